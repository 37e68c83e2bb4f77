"""A table whose columns are found by their headers. What could be misread is refused with its place."""

import logging
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError

from .sheets import Formula, Grid, Quantity, grids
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
_SUMMARY = re.compile(rf"(?i)({'|'.join(_SUMMARIES)})\b|((min|max)(imum)?|median|std|std?\W*dev|ø)\W*$")
_RUN_NUMBERS = {"run", "runno", "no", "nr", "number"}
_FREE_TEXT = (_FOR_PEOPLE - _RUN_NUMBERS - {"time", "date"}) | {"mode", "outlet", "event", "discard"}
_GARBLED_DEGREES = re.compile(r"[^\x00-\x7f]+C\b|¡[æÉ]|\ufffdŽ")  # the last: ℃ in GBK, cp949 and cp932
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[AV]|Err:\d{3}")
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
    """What people write in it for a value of ours. A ValueError refuses the word."""


class Row(NamedTuple):
    place: str
    values: dict[str, Any]
    headers: Mapping[str, str]

    def checked(self, adapter: TypeAdapter[T], annotation: object) -> T:
        try:
            return adapter.validate_python(self.values)
        except ValidationError as error:
            problem = explain(error.errors()[:1], annotation, self.values)
            key, _, rest = re.sub(r"^'kind' ", "kind: ", problem).partition(": ")
            where = f", column {self.headers[key]}: {rest}" if key in self.headers else f": {problem}"
            raise InputError(f"{self.place}{where}") from None


class _Found(NamedTuple):
    column: Column
    header: str
    unit: str


def read_table(raw: bytes, source: str, columns: Sequence[Column], sheet: str = "") -> list[Row]:
    """`sheet` chooses among several of a workbook that have such a table."""
    try:
        every = list(grids(raw))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if sheet and sheet not in (sheets := [grid.name for grid in every]):
        others = ", ".join(map(repr, filter(None, sheets))) or "none"
        raise InputError(f"{source}: there is no sheet {sheet!r}; it has {others:.300}")
    tables = [table for grid in every if sheet in ("", grid.name) and (table := _header(grid, columns))]
    if not tables:
        example = ", ".join(column.key for column in columns[:6])
        raise InputError(
            f"{source}: no row {f'of the sheet {sheet!r} ' * bool(sheet)}has headers such as {example}"
        )
    tables.sort(key=lambda table: -len(table[2]))
    if tables[0][0].name and len(tables) > 1 and len(tables[1][2]) * 2 > len(tables[0][2]):
        names = " and ".join(repr(table[0].name) for table in tables[:2])
        raise InputError(f"{source}: the sheets {names} both have such a table; choose one as FILE#SHEET")
    for other in (table[0].name for table in tables[1:] if table[0].name):
        remarks.get()(f"{source}: the sheet {other!r} is not read; if it has readings, name it as FILE#SHEET")
    _check_above(*tables[0], columns, source)
    return list(_rows(*tables[0], source))


def _plain(text: object) -> str:
    """Letters of every script stay: Δv is not v, nor µs s."""
    text = _GARBLED_DEGREES.sub("C", re.sub(r"(?i)^n ?°(?!\s*C)", "no", str(text)))
    return re.sub(r"[^\w%]|[_ʹʼ]", "", unicodedata.normalize("NFKD", text).casefold())


def _unit(text: str) -> str:
    """The signs for inches and feet are units too."""
    bare = text.strip("[]() ")
    return "" if bare.casefold() in _NOTHING else _plain(bare) or re.sub(r"[^\"'″′]", "", bare)


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else re.sub(r"[\u200b\ufeff]", "", str(cell)).strip()


def _match(cell: object, columns: Sequence[Column]) -> _Found | None:
    header = _text(cell)
    bracket = _BRACKETED.search(header)
    name, unit = (
        (header[: bracket.start()], _unit(bracket[1] or bracket[2] or "")) if bracket else (header, "")
    )
    whole, name = _plain(header), _plain(name)
    for column in columns:
        names = (_plain(column.key), *column.names.split())
        if whole in names and whole != name:  # the brackets are part of the name: v (AA'), engine [rpm]
            return _Found(column, header, unit if unit in (column.units or ()) else "")
        if name in names and (unit != "a" or not name.endswith("db")):
            return _Found(column, header, unit)
        for own in sorted(column.units or (), key=len, reverse=True):  # x_mm is not x_m in metres
            if any(whole in (f"{known}{own}", f"{known}in{own}") for known in names):
                return _Found(column, header, own)
    return None


def _known(row: Sequence[object], columns: Sequence[Column]) -> dict[int, _Found]:
    return {
        at: match for at, cell in enumerate(row[:200]) if _text(cell) and (match := _match(cell, columns))
    }


def _header(grid: Grid, columns: Sequence[Column]) -> tuple[Grid, int, dict[int, _Found]] | None:
    """The row with the most known headers, since a title above it may have some too."""
    best: tuple[Grid, int, dict[int, _Found]] = grid, 0, {}
    for number, row in enumerate(grid.rows[:_HEADER_WITHIN]):
        if len(found := _known(row, columns)) > len(best[2]):
            best = grid, number, found
    return best if len(best[2]) >= 2 else None


def _check_above(
    grid: Grid, top: int, found: dict[int, _Found], columns: Sequence[Column], source: str
) -> None:
    """What stands above the header is not read, so it must be neither a table nor a column's unit."""
    for number, row in enumerate(grid.rows[:top], start=1):
        known = _known(row, columns)
        under = (cell for below in grid.rows[number:top] for at, cell in enumerate(below) if at in known)
        if len(known) >= 2 and any(_NUMBER.fullmatch(_text(cell)) for cell in under):
            if len(known) * 2 > len(found):
                raise InputError(
                    f"{source}: rows {number} and {top + 1} both head a table; keep one in a file or sheet"
                )
            remarks.get()(
                f"{source}: row {number} and the rows up to the header in row {top + 1} are not read"
            )
    for at, cell in enumerate(grid.rows[top - 1] if top else ()):
        if (one := found.get(at)) and one.column.units and not one.unit:
            bracket = _BRACKETED.search(_text(cell))
            if one.column.units.get(_unit(bracket[0] if bracket else _text(cell)), 1) != 1:
                raise InputError(
                    f"{source}, row {top}, column {_letters(at)}: {_text(cell)!r:.40} is above the header;"
                    " put the unit in each header, or in a row under them"
                )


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
    has_rows, unseen, plain = False, [], dict(enumerate(map(_plain, header)))
    widths = (len(row) for row in grid.rows[top + 1 :] if len(row) >= len(header) and any(row))
    narrowest = min(widths, default=math.inf)
    for number, row in enumerate(grid.rows[top + 1 :], start=top + 2):
        place, cells = (
            f"{source}, row {number}",
            {at: _text(cell) for at, cell in enumerate(row) if _text(cell)},
        )
        if number == top + 2 and grid.name:  # headers that are merged with the row of units
            cells = {at: text for at, text in cells.items() if text != header[at]}
        for at in cells:
            if _swallows_rows(str(row[at]), grid.delimiter, len(found)):
                raise InputError(f"{place}, column {_letters(at)}: a quotation mark is not closed in its row")
        if (
            not cells
            or next(iter(cells.values())).startswith("# ")
            or list(cells.values()) == list(filter(None, header))
        ):
            continue
        if has_rows and (label := _summary(cells, plain)):
            remarks.get()(f"{place} is a summary ({label:.20}), and not read")
            continue
        if not has_rows and _are_units(cells, found):
            found = {
                at: _with_unit(one, _unit(cells.get(at, "")), f"{place}, column {names[one.column.key]}")
                for at, one in found.items()
            }
            continue
        is_split = grid.delimiter == "," and len(row) > narrowest and _has_split_number(row)
        if not grid.name and (max(cells) >= len(header) or is_split):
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
            unseen += [str(number)] * (number in grid.unseen)
            yield Row(place, values, names)
    if not has_rows:
        raise InputError(f"{source}: there are no rows under the header")
    if unseen:
        remarks.get()(
            f"{source}: these rows are hidden or struck out, and read like the others:"
            f" {', '.join(unseen):.300}"
        )


def _swallows_rows(text: str, delimiter: str, width: int) -> bool:
    """After a stray quotation mark, the next rows are lines of one cell."""
    lines = (line.split(delimiter) for line in text.split("\n")[1:] if delimiter)
    return any(len(line) >= width and any(map(_NUMBER.fullmatch, map(str.strip, line))) for line in lines)


def _has_split_number(row: Sequence[object]) -> bool:
    return any(_text(a).lstrip("-").isdigit() and _text(b).isdigit() for a, b in pairwise(row))


def _summary(cells: Mapping[int, str], headers: Mapping[int, str]) -> str:
    """Its label, if the row is one. A mode may be called Max."""
    first = next(iter(cells))
    for at, text in cells.items():
        may_label = headers.get(at) in _RUN_NUMBERS or (at == first and headers.get(at) not in _FREE_TEXT)
        if (may_label and _SUMMARY.match(text)) or (at == first and _plain(text) in _SUMMARIES):
            return text
    return ""


def _with_unit(one: _Found, unit: str, place: str) -> _Found:
    units = one.column.units
    if units and unit and one.unit and units.get(unit) != units.get(one.unit):
        raise InputError(f"{place}: it has two units, {one.unit!r:.20} and {unit!r:.20}")
    return one._replace(unit=unit or one.unit)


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
    if _ERROR.fullmatch(text):
        raise ValueError(f"it holds the error {text:.20} of a formula")
    if (
        column.words
        and not text.startswith("#")
        and (word := _plain(re.sub(r"[.,]0+$", "", text))) in column.words
    ):
        if isinstance(meaning := column.words[word], ValueError):
            raise ValueError(f"{text!r:.40} {meaning}")
        return meaning
    if text.casefold() in _NOTHING:
        return None
    if column.units is None:
        if is_garbled and not text.isascii():
            raise ValueError("its text is in an unknown encoding; save the file as UTF-8")
        return text
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        number, unit = float(cell), (_plain(cell.unit) if isinstance(cell, Quantity) else "") or found.unit
    elif isinstance(cell, str) and (
        parts := _NUMBER.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-"))
    ):
        unit = _plain(parts[2]) or parts[2] or found.unit
        number = _number(parts[1].strip(), column.is_large, column.units.get(unit, 1))
    else:
        raise ValueError(f"{text!r:.40} is not a number")
    if unit and unit not in column.units:
        raise ValueError(
            f"the unit {unit!r:.20} is not known here; it may be {', '.join(column.units) or 'none'}"
        )
    if not math.isfinite(number):
        raise ValueError(f"{text!r:.40} is too large")
    return round(number * column.units.get(unit, 1), 9)


def _number(text: str, is_large: bool, factor: float) -> float:
    grouped = re.fullmatch(r"([-+]?\d{1,3}(?:([.,' ])\d{3})(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", text)
    is_grouped = grouped and (grouped[3] or grouped[2] in "' " or text.count(grouped[2]) > 1)
    if grouped and not is_grouped and 0 < (lead := abs(int(text[:-4]))) < 100:
        is_grouped = is_large and factor == 1
        if factor <= 0.01 or (is_grouped and lead >= 20):  # millimetres, say, or an electric motor
            raise ValueError(
                f"{text!r} may have thousands or decimals; write it without a separator,"
                " or with other than three decimals"
            )
    if grouped and is_grouped:
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{text!r:.40} is not a number") from None


def _letters(at: int) -> str:
    return (_letters(at // 26 - 1) if at >= 26 else "") + chr(ord("A") + at % 26)
