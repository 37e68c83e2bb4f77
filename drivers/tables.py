"""A table whose columns are found by their headers. What could be misread is refused with its place."""

import logging
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError

from .sheets import Formula, Grid, grids
from .validation import InputError, explain

log = logging.getLogger(__name__)

remarks: ContextVar[Callable[[str], None]] = ContextVar("remarks", default=log.warning)
"""Told of what a table has that is not read."""

T = TypeVar("T")

KMH = {"kmh": 1.0, "kph": 1.0, "ms": 3.6, "mph": 1.609344}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
DB: dict[str, float] = dict.fromkeys(("db", "dba", "dbadec", "dbdec"), 1.0)
RPM: dict[str, float] = dict.fromkeys(("rpm", "1min", "min1", "umin", "rmin"), 1.0)
CELSIUS: dict[str, float] = dict.fromkeys(("c", "degc", "oc"), 1.0)

_HEADER_WITHIN = 50
_NOTHING = {"", "-", "--", "–", "—", "n/a", "n.a.", "na"}
_FOR_PEOPLE = {
    "run",
    "runno",
    "no",
    "nr",
    "number",
    "time",
    "date",
    "note",
    "notes",
    "remark",
    "remarks",
    "comment",
    "comments",
}
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "avg", "summe", "mittelwert"}
_GARBLED_DEGREES = re.compile(r"[^\x00-\x7f]+C\b")
_BRACKETED = re.compile(r"\s*(?:\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))\s*$")
_NUMBER = re.compile(r"([-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)")


@dataclass(frozen=True)
class Column:
    key: str
    names: str = ""
    """Other headers for it, without spaces or signs."""
    units: Mapping[str, float] | None = None
    """For a number: each unit's factor. None for text."""
    is_large: bool = False
    """2.780 and 2,780 can only be 2780."""
    words: Mapping[str, object] = field(default_factory=dict)
    """What people write in it for a value of ours."""


class Row(NamedTuple):
    place: str
    values: dict[str, Any]
    headers: Mapping[str, str]

    def checked(self, adapter: TypeAdapter[T], annotation: object) -> T:
        try:
            return adapter.validate_python(self.values)
        except ValidationError as error:
            problem = explain(error.errors()[:1], annotation, self.values)
            key, _, rest = problem.partition(": ")
            where = f", column {self.headers[key]}: {rest}" if key in self.headers else f": {problem}"
            raise InputError(f"{self.place}{where}") from None


class _Found(NamedTuple):
    column: Column
    header: str
    unit: str


def read_table(raw: bytes, source: str, columns: Sequence[Column], sheet: str = "") -> list[Row]:
    """`sheet` chooses among several of a workbook that have such a table."""
    try:
        tables = [
            table for grid in grids(raw) if sheet in ("", grid.name) and (table := _header(grid, columns))
        ]
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if not tables:
        example = ", ".join(column.key for column in columns[:6])
        raise InputError(
            f"{source}: no row {f'of the sheet {sheet!r} ' * bool(sheet)}has headers such as {example}"
        )
    tables.sort(key=lambda table: -len(table[2]))
    if tables[0][0].name and len(tables) > 1 and len(tables[1][2]) * 2 > len(tables[0][2]):
        names = " and ".join(repr(table[0].name) for table in tables[:2])
        raise InputError(f"{source}: the sheets {names} both have such a table; choose one as FILE#SHEET")
    return list(_rows(*tables[0], source))


def _plain(text: object) -> str:
    text = _GARBLED_DEGREES.sub("C", str(text))
    return re.sub(r"[^a-z0-9%]", "", unicodedata.normalize("NFKD", text.casefold()))


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else re.sub(r"[\u200b\ufeff]", "", str(cell)).strip()


def _match(cell: object, columns: Sequence[Column]) -> _Found | None:
    header = _text(cell)
    bracket = _BRACKETED.search(header)
    name, unit = (
        (header[: bracket.start()], _plain(bracket[1] or bracket[2] or "")) if bracket else (header, "")
    )
    for column in columns:
        names = (_plain(column.key), *column.names.split())
        if _plain(name) in names or _plain(header) in names:
            return _Found(column, header, "" if _plain(header) in names else unit)
        for own in column.units or () if not unit else ():
            if any(_plain(header) in (f"{known}{own}", f"{known}in{own}") for known in names):
                return _Found(column, header, own)
    return None


def _header(grid: Grid, columns: Sequence[Column]) -> tuple[Grid, int, dict[int, _Found]] | None:
    """The row with the most known headers, since a title above it may have some too."""
    best: tuple[Grid, int, dict[int, _Found]] = grid, 0, {}
    for number, row in enumerate(grid.rows[:_HEADER_WITHIN]):
        found = {
            at: match for at, cell in enumerate(row[:200]) if _text(cell) and (match := _match(cell, columns))
        }
        if len(found) > len(best[2]):
            best = grid, number, found
    return best if len(best[2]) >= 2 else None


def _rows(grid: Grid, top: int, found: dict[int, _Found], source: str) -> Iterator[Row]:
    header = [_text(cell) for cell in grid.rows[top]]
    names: dict[str, str] = {}
    for at, one in found.items():
        if one.column.key in names:
            both = f"{names[one.column.key]} and {one.header!r}"
            raise InputError(f"{source}, row {top + 1}: {both} are both {one.column.key}")
        names[one.column.key] = f"{_letters(at)} ({one.header})"
    if unknown := [
        h for at, h in enumerate(header) if _plain(h) and at not in found and _plain(h) not in _FOR_PEOPLE
    ]:
        remarks.get()(f"{source}: these columns are not known, and not read: {', '.join(unknown):.300}")
    has_rows = False
    for number, row in enumerate(grid.rows[top + 1 :], start=top + 2):
        place, cells = (
            f"{source}, row {number}",
            {at: _text(cell) for at, cell in enumerate(row) if _text(cell)},
        )
        if (
            not cells
            or next(iter(cells.values())).startswith("# ")
            or list(cells.values()) == list(filter(None, header))
        ):
            continue
        if has_rows and _plain(label := next(iter(cells.values()))) in _SUMMARIES:
            remarks.get()(f"{place} is a summary ({label:.20}), and not read")
            continue
        if not has_rows and _are_units(cells, found):
            found = {
                at: one._replace(unit=_plain(cells.get(at, "")) or one.unit) for at, one in found.items()
            }
            continue
        if not grid.name and max(cells) >= len(header):
            raise InputError(
                f"{place} has more cells than the header. With decimal commas, separate them by semicolons"
            )
        values, has_rows = {}, True
        for at in found.keys() & cells.keys():
            try:
                if (value := _value(row[at], found[at], grid.is_garbled)) is not None:
                    values[found[at].column.key] = value
            except ValueError as error:
                raise InputError(f"{place}, column {names[found[at].column.key]}: {error}") from None
        if values:
            yield Row(place, values, names)
    if not has_rows:
        raise InputError(f"{source}: there are no rows under the header")


def _are_units(cells: Mapping[int, str], found: Mapping[int, _Found]) -> bool:
    numeric = [
        (_plain(text), found[at].column.units or {})
        for at, text in cells.items()
        if at in found and found[at].column.units
    ]
    return any(text in units for text, units in numeric) and not any(
        text[:1].isdigit() and text not in units for text, units in numeric
    )


def _value(cell: object, found: _Found, is_garbled: bool) -> object:
    column, text = found.column, _text(cell)
    if isinstance(cell, Formula):
        raise ValueError("its formula has no value; open the file in a spreadsheet program and save it")
    if _plain(text) in column.words:
        return column.words[_plain(text)]
    if text.casefold() in _NOTHING:
        return None
    if column.units is None:
        if is_garbled and not text.isascii():
            raise ValueError("its text is in an unknown encoding; save the file as UTF-8")
        return text
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        number, unit = float(cell), found.unit
    elif isinstance(cell, str) and (
        parts := _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-"))
    ):
        number, unit = _number(parts[1].strip(), column.is_large), _plain(parts[2]) or parts[2] or found.unit
    else:
        raise ValueError(f"{text!r:.40} is not a number")
    if unit and unit not in column.units:
        raise ValueError(
            f"the unit {unit!r:.20} is not known here; it may be {', '.join(column.units) or 'none'}"
        )
    if not math.isfinite(number):
        raise ValueError(f"{text!r:.40} is too large")
    return round(number * column.units.get(unit, 1), 9)


def _number(text: str, is_large: bool) -> float:
    grouped = re.fullmatch(r"([-+]?\d{1,3}(?:([.,' ])\d{3})(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", text)
    if grouped and (is_large or grouped[3] or grouped[2] in "' "):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{text!r:.40} is not a number") from None


def _letters(at: int) -> str:
    return (_letters(at // 26 - 1) if at >= 26 else "") + chr(ord("A") + at % 26)
