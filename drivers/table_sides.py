"""Runs whose left and right side stand on separate rows, joined into one row each."""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any

from .table_columns import Column
from .table_notes import listed, warn
from .table_rows import Row, say_what_it_means

_OTHER = {"left": "right", "right": "left"}
_MARKS = ("discard", "valid")


def join_sides(rows: list[Row], columns: Sequence[Column]) -> list[Row]:
    """Return the runs. Two rows are one run if they are of opposite sides and agree in all else.

    The second may leave empty what the row above it says. Any other row is a run with one side.
    """
    keys = {column.key: column.of_side for column in columns if column.of_side}
    if not keys or not rows or "side" not in rows[0].headers:
        return rows
    sided = {key.format(side) for key in keys.values() for side in _OTHER}
    runs: list[Row] = []
    alone: dict[int, str] = {}
    waiting: defaultdict[object, deque[int]] = defaultdict(deque)
    last_joined, apart, half_marked, half_valid = -1, [], [], []

    def shared(row: Row) -> dict[str, Any]:
        values = {key: value for key, value in row.values.items() if key not in sided and key not in _MARKS}
        return values | ({"": row.label} if row.label else {})

    for row in rows:
        if not (side := _move_to_its_side(row, keys)):
            runs.append(row)
            continue
        own = shared(row)
        queue = waiting[_OTHER[side], frozenset(own.items())]
        while queue and (queue[0] not in alone or (not row.label and queue[0] < last_joined)):
            queue.popleft()
        at, is_beside = len(runs) - 1, alone.get(len(runs) - 1) == _OTHER[side]
        if queue:
            at = queue.popleft()
        elif not (is_beside and all(shared(runs[at]).get(key, own[key]) == own[key] for key in own)):
            if is_beside and row.label and row.label == runs[at].label:
                apart.append(f"{runs[at].name} and {row.name}")
            alone[len(runs)] = side
            waiting[side, frozenset(own.items())].append(len(runs))
            runs.append(row)
            continue
        first, last_joined = runs[at], at
        del alone[at]
        if any(first.values[key] != row.values[key] for key in first.values.keys() & row.values.keys()):
            row.values = {key: value for key, value in shared(first).items() if key} | row.values
            runs.append(row)  # such as one side that is valid, and one that is not
            half_valid += [f"{first.name} and {row.name}"] * (_is_marked(first) != _is_marked(row))
            continue
        if shared(first) == own and _is_marked(first) != _is_marked(row):
            half_marked.append(f"{first.name} and {row.name}")
        first.values |= row.values
        first.texts |= row.texts
        first.numbers |= row.numbers
        first.headers = {**first.headers, **row.headers}
        first.label, first.problem = first.label or row.label, first.problem or row.problem
    if apart:
        warn(
            f"{rows[0].source}: these have the same run number but differ in more than the side, so each is"
            f" read as a run with one side: {listed(apart)}"
        )
    if half_marked:
        warn(f"{rows[0].source}: one side is marked, and the whole run taken out: {listed(half_marked)}")
    if half_valid:
        warn(f"{rows[0].source}: one side is taken out, and the other still counts: {listed(half_valid)}")
    return runs


def _is_marked(row: Row) -> bool:
    return bool(row.values.get("discard")) or row.values.get("valid") is False


def _move_to_its_side(row: Row, keys: dict[str, str]) -> str | None:
    """Give the row's readings the keys of its side, and return the side."""
    side = row.values.pop("side", None)
    if side is not None and side not in _OTHER:
        problem = f"should be left or right, not {side!r:.40}; {say_what_it_means('side')}"
        row.problem = row.problem or str(row.refusal("side", problem))
        return None
    for key in keys.keys() & row.values.keys() if side else ():
        if (own := keys[key].format(side)) in row.values:
            raise row.refusal(key, f"{own} is in {row.headers[own]} too; keep one")
        row.values[own] = row.values.pop(key)
        row.headers = {**row.headers, own: row.headers[key]}
        if key in row.numbers:
            row.numbers[own] = row.numbers.pop(key)
    return side
