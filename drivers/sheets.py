"""The cells of a CSV or xlsx file, as people save them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from .documents import decode_text
from .validation import InputError

MOST_ROWS, _MOST_COLUMNS, _MOST_UNPACKED_BYTES = 100_000, 200, 100_000_000
_DELIMITERS = ";\t,|"
# Read as a stream, a sheet tells neither of these.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row(?=[^<>]* hidden="(?:1|true)")[^<>]* r="(\d+)"')
_UNIT_IN_FORMAT = re.compile(r'(?:General|[0#?.,]+)(?:\\? )*(%|(?:"[^"]*"|\\.)+)')


class Grid(NamedTuple):
    name: str
    """Of the sheet, if the file has sheets."""
    rows: list[list[object]]
    is_garbled: bool = False
    """Its code page is unknown, so only ASCII can be trusted."""
    delimiter: str = ""
    unseen: frozenset[int] = frozenset()
    """The numbers of the rows that are hidden or struck out."""


class Formula(str):
    """One whose value was never saved."""


class Quantity(float):
    """A number whose format shows a unit after it."""

    unit: str


def grids(raw: bytes) -> Iterator[Grid]:
    """Each sheet of a workbook, or a text split at each delimiter that it has."""
    if raw.startswith(b"PK\x03\x04"):
        yield from _sheets(raw)
        return
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    try:
        text, is_garbled = decode_text(raw), False
    except InputError:
        text, is_garbled = decode_text(raw, garbling_is_harmless=True), True
    if not text.strip():
        raise InputError("the file is empty")
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"it has over {MOST_ROWS} rows")
    for delimiter in (d for d in _DELIMITERS if d in text):
        try:
            rows = csv.reader(
                io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=False
            )
            yield Grid("", [list(row) for row in rows], is_garbled, delimiter)
        except csv.Error as error:
            raise InputError(f"it is not a table: {error}") from None


def _sheets(raw: bytes) -> list[Grid]:
    import openpyxl  # slow to load, and most tables are text

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise InputError(f"it unpacks to over {_MOST_UNPACKED_BYTES // 1_000_000} MB")
            if "mimetype" in archive.namelist():
                raise InputError("this is an OpenDocument file; save it as xlsx or CSV")
            # A program that cannot calculate writes 0 for each formula, and asks Excel to do it.
            is_uncalculated = "xl/workbook.xml" in archive.namelist() and (
                b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            )
        with warnings.catch_warnings(action="ignore"):
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only)
                for only in (True, False)
            ]
            sheets = zip(*(book.worksheets for book in books), strict=True)
            return [_sheet(values, formulas, is_uncalculated) for values, formulas in sheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets out those of zipfile and of its XML parser
        raise InputError(f"it is not a readable xlsx file: {error}") from None


def _sheet(values: Any, formulas: Any, is_uncalculated: bool) -> Grid:
    with values._get_source() as source:
        xml = source.read()
    rows: list[list[object]] = []
    unseen = set(map(int, _HIDDEN.findall(xml)))
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs write the wrong ones
    both = (
        values.iter_rows(max_col=_MOST_COLUMNS),
        formulas.iter_rows(max_col=_MOST_COLUMNS, values_only=True),
    )
    for shown, typed in zip(*both, strict=True):
        if len(rows) >= MOST_ROWS:
            raise InputError(f"it has over {MOST_ROWS} rows")
        pairs = zip(shown, typed, strict=True)
        rows.append([None if b is None else _cell(a, b, is_uncalculated) for a, b in pairs])
        if any(cell.value is not None and cell.font.strike for cell in shown):
            unseen.add(len(rows))
    _fill_merged(rows, xml)
    return Grid(values.title, rows, unseen=frozenset(unseen))


def _cell(cell: Any, typed: object, is_uncalculated: bool) -> object:
    value = cell.value
    if value is None:
        return Formula(typed) if typed and cell.data_type != "str" else None  # "str": it gave an empty text
    if is_uncalculated and value == 0 and typed != 0:
        return Formula(typed)
    if type(value) in (int, float) and (shown := _UNIT_IN_FORMAT.match(cell.number_format)):
        value = Quantity(value * 100 if shown[1] == "%" else value)
        value.unit = re.sub(r'["\\]', "", shown[1]).strip()
    return value


def _fill_merged(rows: list[list[object]], xml: bytes) -> None:
    """A cell that is merged downwards holds for each of its rows, but makes no row of an empty one."""
    from openpyxl.worksheet.cell_range import CellRange

    for cells in _MERGED.findall(xml):
        span = CellRange(cells.decode())
        at = span.min_col - 1
        for row in rows[span.min_row : span.max_row] if at < _MOST_COLUMNS else ():
            if any(cell is not None for cell in row):
                row[at] = rows[span.min_row - 1][at]
