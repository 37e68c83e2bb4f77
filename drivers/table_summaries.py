"""Rows that sum up or repeat other rows. Taken for a run, an average would stand in for a missing one."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from statistics import fmean

from .table_columns import plain
from .table_notes import listed, warn
from .table_rows import Row

_MEANS = (
    "total totals sum mean average avg summe mittelwert durchschnitt moyenne somme promedio průměr priemer"
    " średnia átlag gemiddelde среднее 平均 平均值 平均値 均值 合计 合計 평균 합계"
)
_SHORT_MEANS = "ave mw mittel schnitt gesamt moy"
"""A mode or a microphone may be called so too."""
_OTHERS = (
    "min max minimum maximum median std stdev stddev σ ø standardabweichung stabw médiane écarttype"
    " 最大 最小 最大值 最小值 最大値 最小値 标准差 최대 최소"
)
_PLAIN_MEANS, _PLAIN_SHORT_MEANS, _PLAIN_OTHERS = (
    frozenset(map(plain, names.split())) for names in (_MEANS, _SHORT_MEANS, _OTHERS)
)
_LOOK_BACK = 30
_SURE_COLUMNS = 3
"""A real run seldom equals the mean in so many columns that vary."""

_Statistic = Callable[[list[float]], float]


def is_mean_word(text: str) -> bool:
    """Return whether the text is a word such as Mean or Total, and nothing else."""
    return plain(text) in _PLAIN_MEANS


def is_summary_label(text: str) -> bool:
    """Return whether the text, as a run's number, says that the row is a summary."""
    first = re.match(r"[^\W\d_]+\b", text.lstrip("([ "))
    begins_so = first is not None and plain(first[0]) in _PLAIN_MEANS | _PLAIN_SHORT_MEANS
    return begins_so or plain(text) in _PLAIN_OTHERS or text in ("⌀", "∅", "x̄")


def without_summaries(rows: list[Row], has_names: bool) -> tuple[list[Row], list[tuple[Row, str]]]:
    """Return the rows that are runs, and those that their numbers show to be summaries, with the reason.

    A real run may equal the mean by chance. Where nothing else tells, the row is read, with a warning.
    With `has_names`, any text may label a row, as a microphone's id does.
    """
    kept: list[Row] = []
    left_out, suspect, odd = [], [], []
    apart = {} if has_names else _apart_from_their_test(rows)
    repeated = set() if has_names else _pasted_twice(rows)
    for row, following in zip(rows, [*rows[1:], None], strict=False):
        is_odd = _breaks_the_numbering(row, kept)
        if name := _statistic_of(row, kept[-_LOOK_BACK:], is_odd):
            left_out.append((row, f"the {name} of those above"))
            continue
        if row.index in repeated:
            left_out.append((row, "the same number and readings as an earlier run"))
            continue
        test = apart.get(row.index, [])
        lacks_number = bool(test) and _is_numbered(test[0])
        if lacks_number and (name := _statistic_of_all(row, test)):
            left_out.append((row, f"the {name} of the numbered runs of its test"))
            continue
        if (is_odd or lacks_number) and not has_names:
            if is_odd and plain(row.label).isalpha() and _are_consecutive(*kept[-2:]):
                row.problem = row.problem or (
                    f"{row.place}: it is called {row.label!r:.40} among numbered runs. If it is a run,"
                    " give it a number; if not, delete it"
                )
            odd.append(f"{row.name} ({row.label:.20})" if row.label else row.name)
        elif not row.problem and (not following or _group(following) != _group(row)):
            candidates = _and_counting(test or _group_above(row, kept))
            above = next((rows for rows in candidates if _is_mean_of(row, rows)), None)
            is_sure = above and _is_sure(row, above)
            if _is_numbered(row):  # a column of numbers may have been filled down over an average
                above = above if is_sure else None
            elif (is_sure or (above and test)) and not has_names:
                left_out.append((row, "the mean of those above; if it is a run, give the runs numbers"))
                continue
            suspect += [row.name] * bool(above)
        kept.append(row)
    for (_, first), *others in _tests(kept) if not has_names else ():
        below = [row for _, row in others]
        suspect += [first.name] * (
            not _is_numbered(first) and _is_mean_of(first, below) and _is_sure(first, below)
        )
    if suspect:
        warn(
            f"{rows[0].source}: these equal the mean of those above or below, but are read like them:"
            f" {listed(suspect)}. Delete any that is an average"
        )
    if odd:
        warn(
            f"{rows[0].source}: these are not numbered like those above or below, but are read: {listed(odd)}"
        )
    return kept, left_out


def _tests(rows: Sequence[Row]) -> Iterator[list[tuple[int, Row]]]:
    """Yield the rows of each test that is short enough to be a series of runs, with their places."""
    tests: defaultdict[tuple[str, ...], list[tuple[int, Row]]] = defaultdict(list)
    for at, row in enumerate(rows):
        tests[tuple(map(str, _group(row)))].append((at, row))
    return (test for test in tests.values() if len(test) <= _LOOK_BACK)


def _apart_from_their_test(rows: Sequence[Row]) -> dict[int, list[Row]]:
    """Return, by index, the other runs of the test of each row that could be their summary elsewhere.

    Such a row lacks the number that most of them have, or stands alone, away from their unbroken series.
    """
    found: dict[int, list[Row]] = {}
    for test in _tests(rows):
        numbered = [row for _, row in test if _is_numbered(row)]
        for at, row in (one for one in test if not _is_numbered(one[1])):
            others = [place for place, _ in test if place != at]
            if 2 * len(numbered) > len(test):
                found[row.index] = numbered
            elif others and not numbered and others[-1] - others[0] < len(others):
                is_alone = at < others[0] - 1 or at > others[-1] + 1
                found |= {row.index: [rows[place] for place in others]} if is_alone else {}
    return found


def _pasted_twice(rows: Sequence[Row]) -> set[int]:
    """Return the indexes of the rows that repeat a numbered run whole, where most numbers differ."""
    found: set[int] = set()
    for test in _tests(rows):
        numbered = [row for _, row in test if _is_numbered(row) and row.numbers]
        if 2 * len({row.label for row in numbered}) > len(numbered):
            seen: list[tuple[str, object]] = []
            for row in numbered:
                found |= {row.index} if (row.label, row.values) in seen else set()
                seen.append((row.label, row.values))
    return found


def _is_numbered(row: Row) -> bool:
    """A label such as "Ka 1-3" has digits, but is no run's number."""
    return bool(re.search(r"\d", row.label)) and not re.search(r"\d\s*(-|–|~|\.\.+)\s*\d", row.label[:100])


def _shape(row: Row) -> str:
    return re.sub(r"\d+[a-z]?", "0", plain(row.label))


def _are_consecutive(first: Row, second: Row) -> bool:
    numbers = [re.findall(r"\d{1,9}", row.label)[-1] for row in (first, second)]
    return int(numbers[1]) == int(numbers[0]) + 1


def _breaks_the_numbering(row: Row, kept: Sequence[Row]) -> bool:
    if (
        len(kept) < 2
        or row.label == kept[-1].label
        or not (_is_numbered(kept[-1]) and _is_numbered(kept[-2]))
    ):
        return False
    shape = _shape(kept[-1])
    return _shape(kept[-2]) == shape and (not _is_numbered(row) or (shape == "0" and _shape(row) != "0"))


def _statistic_of(row: Row, above: list[Row], is_odd: bool) -> str | None:
    """Return which statistic of the last few rows this one holds, if more than its numbers sets it apart."""
    is_odd = is_odd and not (_is_numbered(row) and row.label[0].isdigit())  # "3 again" is a run
    is_called_so = any(map(is_summary_label, row.notes))
    lacks_kind = bool(above) and "kind" in above[-1].values and "kind" not in row.values
    if not (is_odd or is_called_so or ((row.has_unknown_word or lacks_kind) and not _is_numbered(row))):
        return None
    statistics: dict[str, _Statistic] = {"mean": fmean}
    if is_odd and row.label:
        statistics |= {"maximum": max, "minimum": min}
    for name, statistic in statistics.items():
        for rows in _and_counting(above):
            for last in (rows[-count:] for count in range(2, len(rows) + 1)):
                if _equals(row, last, statistic, 1 if name == "mean" else 0) and (
                    is_odd or _varying(row, last)
                ):
                    return name
    return None


def _statistic_of_all(row: Row, runs: list[Row]) -> str | None:
    """Return which statistic of those runs the row holds, if any."""
    for name, statistic, steps in (("mean", fmean, 1), ("maximum", max, 0), ("minimum", min, 0)):
        if any(len(own) > 1 and _equals(row, own, statistic, steps) for own in _and_counting(runs)):
            return name
    return None


def _counts(row: Row) -> bool:
    return not row.values.get("discard") and row.values.get("valid") is not False


def _group(row: Row) -> list[object]:
    return [row.values.get(key) for key in ("kind", "gear", "mode", "speed_kmh", "selector", "side", "group")]


def _group_above(row: Row, kept: Sequence[Row]) -> list[Row]:
    """Return the rows of the same test just above."""
    group = _group(row)
    return list(takewhile(lambda one: _group(one) == group, reversed(kept[-_LOOK_BACK:])))


def _and_counting(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the rows with and without those that are taken out."""
    return rows, list(filter(_counts, rows))


def _varying(row: Row, above: list[Row]) -> int:
    """Return how many columns vary. Those that rise and fall together count as one."""
    columns = ([one.numbers[key] for one in above if key in one.numbers] for key in row.numbers)
    changes = {tuple(round(number - column[0], 6) for number in column) for column in columns}
    return sum(map(any, changes))


def _is_sure(row: Row, runs: list[Row]) -> bool:
    """Return whether a row that equals the mean of those runs can hardly do so by chance."""
    return _varying(row, runs) >= _SURE_COLUMNS or _has_more_decimals(row, runs)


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
