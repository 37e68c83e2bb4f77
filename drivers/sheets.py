"""The cells of a CSV or xlsx file, as people save them."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from .documents import decode_text
from .validation import InputError

MOST_ROWS, _MOST_COLUMNS, _MOST_UNPACKED_BYTES = 100_000, 200, 100_000_000
_DELIMITERS = ";\t,|"


class Grid(NamedTuple):
    name: str
    """Of the sheet, if the file has sheets."""
    rows: list[list[object]]
    is_garbled: bool = False
    """Its code page is unknown, so only ASCII can be trusted."""


class Formula(str):
    """One whose value was never saved."""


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
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"it has over {MOST_ROWS} rows")
    for delimiter in (d for d in _DELIMITERS if d in text):
        try:
            rows = csv.reader(
                io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=False
            )
            yield Grid("", [list(row) for row in rows], is_garbled)
        except csv.Error as error:
            raise InputError(f"it is not a table: {error}") from None


def _sheets(raw: bytes) -> list[Grid]:
    import openpyxl  # slow to load, and most tables are text

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise InputError(f"it unpacks to over {_MOST_UNPACKED_BYTES // 1_000_000} MB")
        with warnings.catch_warnings(action="ignore"):
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only)
                for only in (True, False)
            ]
        found = []
        for values, formulas in zip(*(book.worksheets for book in books), strict=True):
            rows: list[list[object]] = []
            for sheet in (values, formulas):
                sheet.reset_dimensions()  # some programs write the wrong ones
            both = (sheet.iter_rows(max_col=_MOST_COLUMNS, values_only=True) for sheet in (values, formulas))
            for shown, typed in zip(*both, strict=True):
                if len(rows) >= MOST_ROWS:
                    raise InputError(f"it has over {MOST_ROWS} rows")
                rows.append([Formula(b) if a is None and b else a for a, b in zip(shown, typed, strict=True)])
            found.append(Grid(values.title, rows))
        return found
    except InputError:
        raise
    except Exception as error:  # openpyxl lets out those of zipfile and of its XML parser
        raise InputError(f"it is not a readable xlsx file: {error}") from None
