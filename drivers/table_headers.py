"""Where a sheet's header is, and which column each of its headings stands for.

A header is up to three rows, in which a heading may stand over several columns, and a row of units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

from .sheet_grid import MOST_CELLS, At, Grid, text_of
from .table_columns import FOR_PEOPLE, Column, Match, Vocabulary, plain, split_unit, unit_of
from .table_values import is_number
from .validation import InputError

_WITHIN, _MOST_HEADINGS, _TALLEST = 50, 200, 3
_INITIALS = (("l", "r"), ("g", "d"))
"""Together they are left and right. Alone, L is a level."""


class _Part(NamedTuple):
    """One of the cells that head a column."""

    text: str
    at: At
    is_spread: bool = False
    """It stands to the left, before empty cells, as a merged cell does that was saved as CSV."""
    side: str = ""
    """If it is a side's initial."""

    @property
    def name(self) -> str:
        return self.side or split_unit(self.text)[0]


@dataclass
class Heading:
    text: str
    place: str
    column: Column | None = None
    unit: str = ""
    parts: list[_Part] = field(default_factory=list)
    understood: list[_Part] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"{self.place} ({self.text:.60})" if self.text else self.place

    @property
    def is_read(self) -> bool:
        return self.column is not None and self.column not in FOR_PEOPLE


@dataclass
class Header:
    grid: Grid
    rows: range
    headings: dict[int, Heading]

    @property
    def score(self) -> int:
        """How many different columns it has that are read."""
        return len({one.column for one in self.headings.values() if one.is_read})

    def not_understood(self) -> list[At]:
        """Return its cells that stand over a known column, and say nothing that is known of any."""
        known = [one for one in self.headings.values() if one.column]
        others = (one for one in self.headings.values() if not one.column)
        named = {part.at for one in known for part in one.understood}
        named |= {part.at for one in others for part in one.parts if not part.is_spread}
        return sorted({part.at for one in known for part in one.parts} - named)


def find_header(grid: Grid, vocabulary: Vocabulary) -> Header | None:
    """Return the header with the most known columns. It may run down the sheet, with a run in each column."""
    across = _best(grid, vocabulary)
    if len(grid.rows) <= _MOST_HEADINGS and len(grid.rows) * grid.width <= MOST_CELLS:
        down = _best(grid.turned(), vocabulary)
        is_better = down and down.score > (across.score if across else 0)
        if down and is_better and not _has_readings(down.grid, down.rows[-1], vocabulary):
            return down
    return across


def unknown_header(grid: Grid, vocabulary: Vocabulary) -> Header | None:
    """Return the row that looks most like a header, for the user to map: the first with the most words."""
    counts = [
        sum(not is_number(t) for t in grid.texts(row).values()) for row in range(len(grid.rows[:_WITHIN]))
    ]
    if max(counts, default=0) < 2:
        return None
    top = counts.index(max(counts))
    return _header(grid, range(top, top + 1), vocabulary)


def known_in(grid: Grid, row: int, vocabulary: Vocabulary) -> list[int]:
    """Return the columns that would be read if this row alone were the header."""
    found = _header(grid, range(row, row + 1), vocabulary, _MOST_HEADINGS)
    return [at for at, one in found.headings.items() if one.is_read]


def _best(grid: Grid, vocabulary: Vocabulary) -> Header | None:
    best, count = None, len(grid.rows[:_WITHIN])
    may_head = [bool(grid.texts(row)) and not _has_readings(grid, row, vocabulary) for row in range(count)]
    for last in range(count):
        for first in range(last, max(last - _TALLEST, -1), -1):
            if first < last and not (may_head[first] and may_head[last]):
                break
            header = _header(grid, range(first, last + 1), vocabulary, _MOST_HEADINGS)
            if (
                not best
                or header.score > best.score
                or (header.score == best.score and _extends(header, best, vocabulary))
            ):
                best = header
    return _header(grid, best.rows, vocabulary) if best and best.score >= 2 else None


def _extends(header: Header, other: Header, vocabulary: Vocabulary) -> bool:
    """Return whether it is `other` with any further row above, or with a row of known words below."""
    last = header.rows[-1]
    if last == other.rows[-1]:
        return True
    known = {part.at[1] for one in header.headings.values() for part in one.understood if part.at[0] == last}
    is_next = header.rows == range(other.rows.start, other.rows.stop + 1)
    cells = header.grid.texts(last)
    are_units = all(unit_of(text) in vocabulary.units for text in cells.values())
    return is_next and cells.keys() <= known and not are_units


def _has_readings(grid: Grid, row: int, vocabulary: Vocabulary) -> bool:
    """Return whether the row has numbers, other than the frequencies of bands and the unit 1/min."""
    texts = map(text_of, grid.rows[row][:_MOST_HEADINGS])
    numbers = [text for text in texts if is_number(text) and unit_of(text) not in vocabulary.units]
    return bool(numbers) and 2 * sum(bool(vocabulary.match(text)) for text in numbers) <= len(numbers)


def _header(grid: Grid, rows: range, vocabulary: Vocabulary, most: int | None = None) -> Header:
    width = max(len(grid.rows[row][:most]) for row in rows)
    stacks: dict[int, list[_Part]] = {at: [] for at in range(width)}
    for row in reversed(rows):
        for at, part in list(_parts(grid, row, stacks)):
            if all(part.at != lower.at for lower in stacks[at]):
                stacks[at].insert(0, part)
    headings = {
        at: _heading(parts, grid.column_name(at), vocabulary) for at, parts in stacks.items() if parts
    }
    return Header(grid, rows, headings)


def _parts(grid: Grid, row: int, below: dict[int, list[_Part]]) -> Iterator[tuple[int, _Part]]:
    """Yield the cell of this row that heads each column."""
    origins = {at: grid.covered.get((row, at), (row, at)) for at in below}
    texts = {at: text_of(grid.cell(*origin)) for at, origin in origins.items()}
    names = {plain(split_unit(text)[0]) for text in texts.values() if text}
    sides = {
        a: b for pair in _INITIALS if names >= set(pair) for a, b in zip(pair, ("left", "right"), strict=True)
    }
    is_merged_across = any(origin[1] != at for at, origin in origins.items())
    group = None
    for at, text in texts.items():
        if text:
            part = _Part(text, origins[at], side=sides.get(plain(split_unit(text)[0]), "") if sides else "")
            is_over_another = bool(below[at]) and below[at][0].at != part.at
            group = part._replace(is_spread=True) if is_over_another and not is_merged_across else None
            yield at, part
        elif group and below[at]:
            yield at, group
        else:
            group = None


def _heading(parts: list[_Part], place: str, vocabulary: Vocabulary) -> Heading:
    shown = [part for part in parts if not part.is_spread]
    text = " ".join(" ".join(part.text for part in shown).split())
    if given := vocabulary.given(text, text):
        return Heading(text, place, *given, parts, shown)
    for used, (column, unit) in _matches(parts, vocabulary):
        text = " ".join(" ".join(p.text for p in parts if p in used or p is parts[-1]).split())
        return Heading(text, place, column, unit, parts, list(used))
    return Heading(text, place, parts=parts)


def _matches(parts: list[_Part], vocabulary: Vocabulary) -> Iterator[tuple[tuple[_Part, ...], Match]]:
    """Yield the ways to read a column's headings, the best first: "Engine speed" over "BB'" is not v_BB."""
    named = [part for part in parts if part.name.strip() and unit_of(part.text) not in vocabulary.units]
    lowest = (named or parts)[-1]
    for size in range(len(parts), 1, -1):
        for used in combinations(parts, size):
            if lowest in used and all(part.name.strip() for part in used):
                for order in (used, used[::-1]):
                    if found := vocabulary.match(" ".join(part.name for part in order)):
                        yield used, found
    own = vocabulary.given(lowest.text, lowest.text) or vocabulary.match(
        f"{lowest.side} [{split_unit(lowest.text)[1]}]" if lowest.side else lowest.text
    )
    if own and own.column not in FOR_PEOPLE and not lowest.is_spread:
        yield (lowest,), own
    for upper in (part for part in parts if part is not lowest and not part.is_spread):
        if (found := vocabulary.match(upper.text)) and found.column.words:  # "discard" over "reason"
            yield (upper,), found
    if own and not lowest.is_spread:
        yield (lowest,), own


def completed(header: Header, vocabulary: Vocabulary, source: str) -> Header:
    """Return the header with the columns that the user mapped by place, and with each column's unit."""
    grid, headings = header.grid, dict(header.headings)
    for at in range(grid.width):
        one = headings.get(at, Heading("", grid.column_name(at)))
        if given := vocabulary.given(one.place, one.text) or (
            one.text and vocabulary.given(one.text, one.text)
        ):
            own = [part for part in one.parts if not part.is_spread]
            headings[at] = replace(one, column=given.column, unit=given.unit, understood=own)
    header = Header(grid, header.rows, dict(sorted(headings.items())))
    numeric = {at: one for at, one in header.headings.items() if one.column and one.column.units}
    below = next((row for row in range(header.rows.stop, len(grid.rows)) if grid.texts(row)), None)
    if below is not None and _are_units(cells := grid.texts(below), numeric):
        header.rows = range(header.rows.start, below + 1)
        for at in cells.keys() & numeric.keys():
            _set_unit(numeric[at], unit_of(cells[at]), f"{source}, {grid.row_name(below)}", vocabulary)
        for at in cells.keys() - numeric.keys():
            one = header.headings.setdefault(at, Heading(cells[at], grid.column_name(at)))
            if unit_of(cells[at]):
                one.parts = [*one.parts, _Part(cells[at], (below, at))]
    for one in header.headings.values():
        if one.column and not one.column.units:
            one.understood += (part for part in one.parts if one.column.unit_in(part.text) is not None)
    _take_units_from_headings(header, numeric, vocabulary, source)
    return header


def _are_units(cells: dict[int, str], numeric: dict[int, Heading]) -> bool:
    texts = [(plain(cells[at]), _units(one)) for at, one in numeric.items() if at in cells]
    return any(text in units for text, units in texts) and not any(
        text[:1].isdigit() and text not in units for text, units in texts
    )


def _units(heading: Heading) -> dict[str, float]:
    return dict((heading.column and heading.column.units) or {})


def _set_unit(heading: Heading, unit: str, place: str, vocabulary: Vocabulary) -> None:
    if vocabulary.has_given_unit(heading.place, heading.text):
        return
    units = _units(heading)
    if unit and heading.unit and units.get(unit) != units.get(heading.unit):
        raise InputError(f"{place}, {heading.name}: it has two units, {heading.unit!r:.20} and {unit!r:.20}")
    heading.unit = unit or heading.unit


def _take_units_from_headings(
    header: Header, numeric: dict[int, Heading], vocabulary: Vocabulary, source: str
) -> None:
    """Give each column the unit of the headings over it. Refuse one that may or may not be meant for it."""
    grid, converting = header.grid, []
    above = next((row for row in reversed(range(header.rows.start)) if grid.texts(row)), None)
    for at, one in numeric.items():
        assert one.column
        units, doubtful = _units(one), []
        for part in reversed(one.parts):
            unit = split_unit(part.text)[1] or unit_of(part.text)
            is_unit_alone = not part.name.strip() or unit_of(part.text) in vocabulary.units
            if part in one.understood:
                unit = split_unit(part.text)[1] if len(one.understood) > 1 else ""
            elif (of_quantity := one.column.unit_in(part.text)) is not None:
                unit = of_quantity
                one.understood.append(part)
            elif part.is_spread or not (is_unit_alone or unit in units):
                doubtful += [part] * (units.get(unit, 1) != 1)
                continue
            elif is_unit_alone:
                one.understood.append(part)
            if not one.unit and units.get(unit, 1) != 1 and part.at[0] < one.parts[-1].at[0]:
                converting.append((one.column.units, part))
            _set_unit(one, unit, f"{source}, {grid.row_name(part.at[0])}", vocabulary)
        if above is not None:
            origin = grid.covered.get((above, at), (above, at))
            text = text_of(grid.cell(*origin))
            doubtful += [_Part(text, origin)] * (units.get(split_unit(text)[1] or unit_of(text), 1) != 1)
        if doubtful and not one.unit:
            raise _unit_in_doubt(grid, doubtful[0], one, source)
    for units, part in converting:  # such as a heading in the middle of its group, and not merged
        for one in numeric.values():
            if one.column and one.column.units is units and not one.unit:
                raise _unit_in_doubt(grid, part, one, source)


def _unit_in_doubt(grid: Grid, part: _Part, heading: Heading, source: str) -> InputError:
    return InputError(
        f"{source}, {grid.row_name(part.at[0])}, {grid.column_name(part.at[1])}: {part.text!r:.40} is above"
        f" the header, and may or may not be the unit of {heading.name}; put the unit in each header"
    )
