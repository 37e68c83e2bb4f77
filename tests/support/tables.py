"""Tables in the layouts and formats that labs keep, and reading them with their warnings."""

import csv
import io
import re

import openpyxl

from hemicell.drivers.table_hints import TableHints
from hemicell.drivers.table_notes import taking_notes
from hemicell.service.exports import template
from hemicell.service.imports import READERS


def read(file, table="runs", sheet="", **hints):
    """Return the data, and the warnings as one text."""
    raw = file.encode() if isinstance(file, str) else file
    with taking_notes() as notes:
        return READERS[table](raw, "t", sheet, TableHints(**hints)), "\n".join(notes.warnings)


def rows_of(text):
    """Return the cells of lines with semicolons, numbers as numbers."""
    return [[_typed(cell) for cell in line.split(";")] for line in text.splitlines()]


def template_rows(table):
    lines = template(table, False).decode("utf-8-sig").splitlines()
    return [list(map(_typed, row)) for row in csv.reader(lines)]


def _typed(cell):
    if re.fullmatch(r"-?\d+(\.\d+)?", cell):
        return float(cell) if "." in cell else int(cell)
    return cell or None


def as_csv(rows, merges=(), encoding="utf-8"):
    """A merged cell is saved as its first."""
    text = io.StringIO()
    csv.writer(text, delimiter=";").writerows(rows)
    return text.getvalue().encode(encoding)


def as_xlsx(rows, merges=(), formats=None, hidden=(), struck=(), comments=()):
    """`merges` are (top, left, bottom, right), and the others go by row or (row, column), all from 0."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    for row in rows:
        sheet.append(list(row))
    for top, left, bottom, right in merges:
        sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    for (row, column), unit in (formats or {}).items():
        sheet.cell(row + 1, column + 1).number_format = f'0.0" {unit}"'
    for row in hidden:
        sheet.row_dimensions[row + 1].hidden = True
    for row, column in struck:
        sheet.cell(row + 1, column + 1).font = openpyxl.styles.Font(strike=True)
    for row, column in comments:
        sheet.cell(row + 1, column + 1).comment = openpyxl.comments.Comment("door", "me")
    book.save(file)
    return file.getvalue()


def as_xls(rows, merges=(), formats=None, hidden=(), struck=()):
    import xlwt

    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Sheet", cell_overwrite_ok=True)
    for top, left, bottom, right in merges:
        sheet.merge(top, bottom, left, right)
    for down, row in enumerate(rows):
        for across, cell in enumerate(row):
            unit = (formats or {}).get((down, across))
            font = "font: struck_out on" * ((down, across) in struck)
            if cell == "#REF!":
                sheet.row(down).set_cell_error(across, cell)
            elif cell is not None:
                style = xlwt.easyxf(font, f'0.0" {unit}"' if unit else None) if font or unit else None
                sheet.write(down, across, cell, style or xlwt.Style.default_style)
    for row in hidden:
        sheet.row(row).hidden = True
    book.save(file)
    return file.getvalue()


def as_ods(rows, merges=(), formats=None, hidden=(), struck=(), comments=()):
    """Like LibreOffice, it writes equal neighbours once, and a million empty rows at the end."""
    from odf import number, office, style, table, text
    from odf.opendocument import OpenDocumentSpreadsheet

    book, file, sheet = OpenDocumentSpreadsheet(), io.BytesIO(), table.Table(name="Sheet")
    book.automaticstyles.addElement(out := style.Style(name="struck", family="table-cell"))
    out.addElement(style.TextProperties(textlinethroughstyle="solid"))
    for unit in set((formats or {}).values()):
        book.styles.addElement(shown := number.NumberStyle(name=f"N{unit}"))
        shown.addElement(number.Number(decimalplaces=1))
        shown.addElement(number.Text(text=f" {unit}"))
        book.automaticstyles.addElement(style.Style(name=unit, family="table-cell", datastylename=f"N{unit}"))
    spans = {(top, left): (bottom - top + 1, right - left + 1) for top, left, bottom, right in merges}
    covered = {(r, c) for a, b, y, z in merges for r in range(a, y + 1) for c in range(b, z + 1)} - set(spans)
    for down, row in enumerate(rows):
        sheet.addElement(line := table.TableRow(visibility="collapse" if down in hidden else "visible"))
        last, count = (), 0
        for across, value in enumerate(row):
            at = (down, across)
            look = "struck" if at in struck else (formats or {}).get(at)
            if (own := (value, look, spans.get(at), at in covered, at in comments)) == last and not own[2]:
                line.lastChild.setAttribute("numbercolumnsrepeated", count := count + 1)
                continue
            last, count = own, 1
            keys = {"stylename": look} if look else {}
            if at in spans:
                keys |= {"numberrowsspanned": spans[at][0], "numbercolumnsspanned": spans[at][1]}
            if value == "#REF!":
                keys |= {"formula": "of:=#REF!", "valuetype": "float", "value": 0}
            elif isinstance(value, int | float):
                keys |= {"valuetype": "float", "value": value}
            line.addElement(cell := (table.CoveredTableCell if at in covered else table.TableCell)(**keys))
            if at in comments:
                cell.addElement(note := office.Annotation())
                note.addElement(text.P(text="door"))
            if value is not None:
                cell.addElement(text.P(text=str(value)))
    sheet.addElement(rest := table.TableRow(numberrowsrepeated=1_048_000))
    rest.addElement(table.TableCell(numbercolumnsrepeated=16_384))
    book.spreadsheet.addElement(sheet)
    book.save(file)
    return file.getvalue()


WORKBOOKS = {"xlsx": as_xlsx, "xls": as_xls, "ods": as_ods}
FORMATS = {"csv": as_csv} | WORKBOOKS
