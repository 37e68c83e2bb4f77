"""A table of speed against time, divided into coast-down runs."""

import unicodedata
from typing import Any

import numpy as np

from ...drivers.table_hints import NO_HINTS, TableHints
from ...drivers.table_rows import Row
from ...drivers.tables import read_table
from ...drivers.validation import InputError, validate
from ..facility.road_load import MOST_POINTS, Coast
from .columns import COAST_DOWN

_COAST_NAMES = ("run", "direction")
_NOISE_KMH = 1


def coasts_from(
    raw: bytes, source: str, sheet: str = "", hints: TableHints = NO_HINTS
) -> list[dict[str, Any]]:
    """A run ends where `run` or `direction` changes. Without `run`, also where the time starts anew."""
    runs: list[list[Row]] = []
    spellings: dict[str, str] = {}
    for row in read_table(raw, source, COAST_DOWN, sheet, hints):
        if way := row.values.get("direction"):
            row.values["direction"] = spellings.setdefault(unicodedata.normalize("NFKC", way).casefold(), way)
        if lacking := [key for key in ("t_s", "v_kmh") if key not in row.values]:
            raise InputError(f"{row.place}: needs {' and '.join(lacking)}")
        last = runs[-1][-1].values if runs else {}
        is_new = not last or any(row.values.get(key) not in (None, last.get(key)) for key in _COAST_NAMES)
        if last and is_new and _goes_on(row, last):
            run = f"run {last['run']}" if "run" in last else "a run"
            raise row.refusal(
                "direction",
                f"the direction changes within {run}, from {last.get('direction', '')!r:.40} to {way!r:.40};"
                " write it the same in each of its rows",
            )
        if not is_new and row.values["t_s"] <= last["t_s"]:
            if "run" in row.headers or row.values["v_kmh"] <= last["v_kmh"]:
                raise InputError(f"{row.place}: the time should rise within a run")
            is_new = True
        if is_new:
            runs.append([])
        else:  # people name a run in its first row only
            row.values.update({key: last[key] for key in _COAST_NAMES if key in last})
        runs[-1].append(row)
    return [_coast(rows, number) for number, rows in enumerate(runs, start=1)]


def _goes_on(row: Row, last: dict[str, Any]) -> bool:
    """Return whether the row has no new run number, and the vehicle has coasted on since the last."""
    has_coasted = row.values["t_s"] > last["t_s"] and row.values["v_kmh"] <= last["v_kmh"] + _NOISE_KMH
    return has_coasted and row.values.get("run") in (None, last.get("run"))


def _coast(rows: list[Row], number: int) -> dict[str, Any]:
    """A logger's many rows are averaged in groups."""
    table = np.array([(row.values["t_s"] - rows[0].values["t_s"], row.values["v_kmh"]) for row in rows])
    means = np.array([part.mean(axis=0) for part in np.array_split(table, min(len(rows), MOST_POINTS))])
    t_s, v_kmh = means.round(4).T.tolist()
    keys = {"run": str(number)} | rows[0].values | {"t_s": t_s, "v_kmh": v_kmh}
    return validate(Coast, keys, f"{rows[0].place} and on").model_dump(exclude_none=True)
