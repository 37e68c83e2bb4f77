"""The sheets of an Excel 97-2003 workbook."""

import io
from typing import Any

import xlrd

from .sheet_grid import Grid, unit_of_format, with_unit


def xls_sheets(raw: bytes, most_rows: int) -> list[Grid]:
    book = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return [_grid(book, sheet, most_rows) for sheet in book.sheets()]


def _grid(book: Any, sheet: Any, most_rows: int) -> Grid:
    grid = Grid(
        sheet.name,
        is_hidden=sheet.visibility != 0,
        hidden_rows={at for at, row in sheet.rowinfo_map.items() if row.hidden},
        hidden_columns={at for at, column in sheet.colinfo_map.items() if column.hidden},
        commented=set(sheet.cell_note_map),
        merges=[((top, left), (bottom - 1, right - 1)) for top, bottom, left, right in sheet.merged_cells],
    )
    for number in range(sheet.nrows):
        row: dict[int, object] = {}
        for at, cell in enumerate(sheet.row(number)):
            if cell.value != "":
                style = book.xf_list[cell.xf_index]
                row[at] = _value(book, cell, style)
                if book.font_list[style.font_index].struck_out:
                    grid.struck.add((number, at))
        grid.put(number, row, most_rows)
        if grid.is_cut:
            break
    return grid


def _value(book: Any, cell: Any, style: Any) -> object:
    match cell.ctype:
        case xlrd.XL_CELL_NUMBER:
            shown = book.format_map.get(style.format_key)
            return with_unit(cell.value, unit_of_format((shown and shown.format_str) or ""))
        case xlrd.XL_CELL_DATE:
            try:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            except OverflowError:
                return "#VALUE!"
        case xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        case xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    return cell.value
