"""Rows that sum up the rows above them. Taken for a run, an average would stand in for a missing one."""

import re
from collections.abc import Callable, Iterator, Sequence
from statistics import fmean

from .table_columns import plain
from .table_notes import listed, warn
from .table_rows import Row

_MEANS = (
    "total totals sum mean average avg ave summe mittelwert mittel mw durchschnitt schnitt gesamt moyenne moy"
    " somme promedio průměr priemer średnia átlag gemiddelde medel среднее"
    " 平均 平均值 平均値 均值 合计 合計 평균 합계"
)
_OTHERS = (
    "min max minimum maximum median std stdev stddev ø ⌀ x̄ standardabweichung stabw médiane écarttype"
    " 最大 最小 最大值 最小值 最大値 最小値 标准差 최대 최소"
)
_PLAIN_MEANS = frozenset(map(plain, _MEANS.split()))
_PLAIN_OTHERS = frozenset(map(plain, _OTHERS.split())) - {"", "x"}
_LOOK_BACK = 30
_SURE_COLUMNS = 3
"""A real run seldom equals the mean in so many columns that vary."""

_Statistic = Callable[[list[float]], float]


def is_mean_word(text: str) -> bool:
    """Return whether the text is a word such as Mean or Total, and nothing else."""
    return plain(text) in _PLAIN_MEANS


def is_summary_label(text: str) -> bool:
    """Return whether the text, as a run's number, says that the row is a summary."""
    first = re.match(r"[^\W\d_]*", text.lstrip("([ "))
    return plain(text) in _PLAIN_OTHERS or text in ("⌀", "x̄") or is_mean_word(first[0] if first else "")


def without_summaries(rows: list[Row], may_be_unlabelled: bool) -> tuple[list[Row], list[tuple[Row, str]]]:
    """Return the rows that are runs, and those that their numbers show to be summaries, with the reason.

    A real run may equal the mean by chance. Where nothing else tells, the row is read, with a warning.
    """
    kept: list[Row] = []
    left_out, suspect, odd = [], [], []
    for row, following in zip(rows, [*rows[1:], None], strict=False):
        if _stands_out(row, kept):
            if name := _statistic_of(row, kept[-_LOOK_BACK:]):
                left_out.append((row, f"the {name} of those above"))
                continue
            if (row.label or not may_be_unlabelled) and _is_unnumbered(row, kept):
                odd.append(f"{row.name} ({row.label:.20})" if row.label else row.name)
        elif not _is_numbered(row) and (following is None or _group(following) != _group(row)):
            above = next((rows for rows in _groups_above(row, kept) if _is_mean_of(row, rows)), None)
            if above and (_varying(row, above) >= _SURE_COLUMNS or _has_more_decimals(row, above)):
                left_out.append((row, "the mean of those above; if it is a run, give the runs numbers"))
                continue
            suspect += [row.name] * bool(above)
        kept.append(row)
    if suspect:
        warn(
            f"{rows[0].source}: these equal the mean of those above, but are read like them:"
            f" {listed(suspect)}. Delete any that is an average, or give the runs numbers"
        )
    if odd:
        warn(f"{rows[0].source}: these are not numbered like those above, but are read: {listed(odd)}")
    return kept, left_out


def _is_numbered(row: Row) -> bool:
    """A label such as "Střed 1-3" has digits, but is no run's number."""
    return bool(re.search(r"\d", row.label)) and not re.search(r"\d\s*(-|–|~|\.\.+)\s*\d", row.label)


def _shape(row: Row) -> str:
    return re.sub(r"\d+[a-z]?", "0", plain(row.label))


def _is_unnumbered(row: Row, kept: Sequence[Row]) -> bool:
    above = kept[-2:]
    is_series = len(above) == 2 and all(map(_is_numbered, above)) and _shape(above[0]) == _shape(above[1])
    is_plain = is_series and _shape(above[0]) == "0"
    return is_series and (not _is_numbered(row) or (is_plain and _shape(row) != "0"))


def _stands_out(row: Row, kept: Sequence[Row]) -> bool:
    """Return whether anything but its numbers sets the row apart from the runs above it."""
    if len(kept) < 2:
        return False
    lacks_kind = "kind" in kept[-1].values and row.values.get("kind") is None
    is_called_so = any(map(is_summary_label, row.notes))
    return (
        bool(row.problem) or lacks_kind or row.has_unknown_word or is_called_so or _is_unnumbered(row, kept)
    )


def _statistic_of(row: Row, above: list[Row]) -> str | None:
    """Return which statistic of the last few rows, or of those that are not taken out, the row holds."""
    statistics: dict[str, _Statistic] = {"mean": fmean, "maximum": max, "minimum": min}
    for name, statistic in statistics.items():
        for rows in (above, list(filter(_counts, above))):
            for count in range(2, len(rows) + 1):
                if _equals(row, rows[-count:], statistic, 1 if name == "mean" else 0):
                    return name
    return None


def _counts(row: Row) -> bool:
    return not row.values.get("discard") and row.values.get("valid") is not False


def _group(row: Row) -> list[object]:
    return [row.values.get(key) for key in ("kind", "gear", "mode", "speed_kmh", "selector", "side", "group")]


def _groups_above(row: Row, kept: Sequence[Row]) -> Iterator[list[Row]]:
    """Yield the rows of the same test just above, with and without those that are taken out."""
    group, above = _group(row), []
    for one in reversed(kept[-_LOOK_BACK:]):
        if _group(one) != group:
            break
        above.append(one)
    yield above
    yield list(filter(_counts, above))


def _varying(row: Row, above: list[Row]) -> int:
    return sum(len({one.numbers.get(key) for one in above}) > 1 for key in row.numbers)


def _is_mean_of(row: Row, above: list[Row]) -> bool:
    return len(above) >= 3 and _equals(row, above, fmean, 0.5) and _varying(row, above) > 0


def _equals(row: Row, above: list[Row], statistic: _Statistic, steps: float) -> bool:
    """Return whether each of the row's numbers is within `steps` last digits of that of the rows above."""
    for key, number in row.numbers.items():
        column = [one.numbers[key] for one in above if key in one.numbers]
        if not column:
            return False
        off = abs(statistic(column) - number) - 1e-9
        if off > 10 or (off > 0 and off > steps * max(min(map(_step, column)), min(_step(number), 0.1))):
            return False
    return bool(row.numbers)


def _step(number: float) -> float:
    """Return the value of the number's last digit."""
    return next(
        (10.0**-places for places in range(-(number >= 1000), 6) if round(number, places) == number), 1e-6
    )


def _has_more_decimals(row: Row, above: list[Row]) -> bool:
    return any(
        _step(number) < min(0.1, *(_step(one.numbers.get(key, 0)) for one in above))
        for key, number in row.numbers.items()
    )
