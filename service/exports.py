"""Tables for people, as CSV or xlsx. Text stays text in a spreadsheet."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

_TEMPLATES = Path(__file__).with_name("templates")
# A spreadsheet that splits at another separator than the comma does not heed our quotation marks.
_BEFORE_FORMULA = re.compile(
    r'(?:^|(?<=[;|\t\r\n]))(?=[\s"]{0,100}+[=+\-@＝＋－＠])'
    r"|(?<= )(?==\S)"  # after a space, but not in "a = b"
)
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Rows = Sequence[Sequence[object]]


def as_csv(rows: Rows) -> bytes:
    """With a byte order mark, without which Excel garbles UTF-8."""
    text = io.StringIO()
    for row in rows:
        csv.writer(text).writerow(_BEFORE_FORMULA.sub("'", c) if isinstance(c, str) else c for c in row)
    return text.getvalue().encode("utf-8-sig")


def as_xlsx(sheets: Mapping[str, Rows]) -> bytes:
    import openpyxl  # slow to load
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for down, row in enumerate(rows, start=1):
            for across, value in enumerate(row, start=1):
                cell = sheet.cell(down, across, _NOT_XML.sub("", value) if isinstance(value, str) else value)
                if isinstance(value, str):
                    cell.data_type = "s"
                if down == 1:
                    cell.font = Font(bold=True)
                column = sheet.column_dimensions[get_column_letter(across)]
                column.width = min(max(column.width, len(str(value or "")) + 2), 60)
    book.save(file)
    return file.getvalue()


def template(name: str, as_workbook: bool) -> bytes:
    """A few rows of made-up readings under the headers."""
    rows = [
        list(map(_typed, row))
        for row in csv.reader((_TEMPLATES / f"{name}.csv").read_text("utf-8").splitlines())
    ]
    return as_xlsx({name: rows}) if as_workbook else as_csv(rows)


def _typed(cell: str) -> object:
    return (
        (float(cell) if "." in cell else int(cell)) if re.fullmatch(r"-?\d+(\.\d+)?", cell) else cell or None
    )
