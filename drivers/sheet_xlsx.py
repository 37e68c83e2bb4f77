"""The sheets of an xlsx workbook, also in Excel's Strict Open XML."""

import io
import re
import warnings
import zipfile
from typing import Any

import openpyxl
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from .sheet_grid import MOST_COLUMNS, Formula, Grid, unit_of_format, with_unit

_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_EMPTY_FILL = re.compile(rb"<((?:\w+:)?)fill\s*(?:/>|>\s*</\1fill>)")
_COMMENT = re.compile(rb'<(?:\w+:)?comment\s[^<>]*?\bref="([A-Z]+\d+)"')
_TRUE = ("1", "true")


class _Parser(WorkSheetParser):
    """Gives the cells that are in the file, and no others, each with its value and whether it is a formula.

    openpyxl's public stream invents every empty row, and tells neither merged cells nor hidden rows.
    """

    def parse_cell(self, element: Any) -> dict[str, Any]:
        return super().parse_cell(element) | {"is_formula": element.find(FORMULA_TAG) is not None}


def xlsx_sheets(archive: zipfile.ZipFile, most_rows: int) -> list[Grid]:
    # A program that cannot calculate writes 0 for each formula, and asks Excel to do it.
    is_uncalculated = "xl/workbook.xml" in archive.namelist() and (
        b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    )
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(_as_openpyxl_reads_it(archive), read_only=True, keep_links=False)
        return [_grid(book, sheet, is_uncalculated, most_rows) for sheet in book.worksheets]


def _as_openpyxl_reads_it(archive: zipfile.ZipFile) -> io.BytesIO:
    """Return a copy with the usual namespaces in place of the strict ones, and with no empty fill."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            part = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
            if name.endswith("styles.xml"):
                part = _EMPTY_FILL.sub(rb"<\1fill><\1patternFill/></\1fill>", part)
            elif b"<sheetData" in part[:100_000] and b"<dimension" not in part[:100_000]:
                # Without one, openpyxl parses the whole sheet on opening it.
                part = part.replace(b"<sheetData", b'<dimension ref="A1"/><sheetData', 1)
            copy.writestr(name, part)
    return file


def _grid(book: Any, sheet: Any, is_uncalculated: bool, most_rows: int) -> Grid:
    grid = Grid(sheet.title, is_hidden=sheet.sheet_state != "visible")
    styles = dict(enumerate(_style(book, style) for style in book._cell_styles))
    with sheet._get_source() as source:
        parser: Any = _Parser(
            source, sheet._shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats
        )
        for number, cells in parser.parse():
            row: dict[int, object] = {}
            for cell in cells:
                unit, is_struck = styles.get(cell["style_id"] or 0, ("", False))
                row[cell["column"] - 1] = value = _value(cell, unit, is_uncalculated)
                if is_struck and value is not None:
                    grid.struck.add((number - 1, cell["column"] - 1))
            if parser.row_dimensions.pop(str(number), {}).get("hidden") in _TRUE:
                grid.hidden_rows.add(number - 1)
            grid.put(number - 1, row, most_rows)
            if grid.is_cut:
                break
    for columns in parser.column_dimensions.values():
        if columns.get("hidden") in _TRUE:
            last = min(int(columns.get("max", columns["min"])), MOST_COLUMNS)
            grid.hidden_columns.update(range(int(columns["min"]) - 1, last))
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        left, top, right, bottom = ((edge or 1) - 1 for edge in range_boundaries(merged.ref))
        grid.merges.append(((top, left), (bottom, right)))
    if (links := get_rels_path(sheet._worksheet_path)) in book._archive.namelist():
        for link in get_dependents(book._archive, links):
            if link.Type.endswith("/comments") and link.target in book._archive.namelist():
                places = map(bytes.decode, _COMMENT.findall(book._archive.read(link.target)))
                grid.commented |= {(row - 1, at - 1) for row, at in map(coordinate_to_tuple, places)}
    return grid


def _style(book: Any, style: Any) -> tuple[str, bool]:
    """Return the unit that the style shows after a number, and whether it strikes the cell out."""
    own = style.numFmtId - BUILTIN_FORMATS_MAX_SIZE
    shown = book._number_formats[own] if 0 <= own < len(book._number_formats) else None
    is_struck = style.fontId < len(book._fonts) and bool(book._fonts[style.fontId].strike)
    return unit_of_format(shown or BUILTIN_FORMATS.get(style.numFmtId, "")), is_struck


def _value(cell: dict[str, Any], unit: str, is_uncalculated: bool) -> object:
    value: Any = cell["value"]
    if cell["is_formula"]:
        gave_empty_text = cell["data_type"] == "str"
        if (value is None and not gave_empty_text) or (is_uncalculated and value == 0):
            return Formula("=")
    return with_unit(value, unit) if isinstance(value, int | float) and not isinstance(value, bool) else value
