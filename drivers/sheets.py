"""The cells of a table's file, whichever format it was saved in."""

import csv
import io
import re
import zipfile

from .code_pages import Decoded
from .sheet_grid import MOST_COLUMNS, MOST_ROWS, Grid
from .validation import InputError

ENDINGS = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
_MOST_UNPACKED_BYTES = 100_000_000
_DELIMITERS = ";\t,|"
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_ANEW = "open it in a spreadsheet program, and save it as xlsx or CSV"
_OTHER_FORMATS = {
    r"<\?xml.*(schemas-microsoft-com:office:spreadsheet|mso-application)": "an XML Spreadsheet 2003 file",
    r"<\?xml.*opendocument": "a flat OpenDocument file",
    r"(<|MIME-Version:).*<(html|table)\b": "an HTML page, whatever its name ends in",
    r"<\?xml": "an XML file",
    r"%PDF-": "a PDF file",
}


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _OLE))


def workbook_grids(raw: bytes, most_rows: int) -> list[Grid]:
    """Return each sheet of an xlsx, xls or ods file, up to `most_rows` rows with content."""
    kind = "xls" if raw.startswith(_OLE) else "xlsx"
    try:
        if kind == "xls":
            if "EncryptedPackage".encode("utf-16-le") in raw:
                raise InputError("it is encrypted; save it without a password")
            from .sheet_xls import xls_sheets  # the libraries are slow to load, and most tables are text

            return xls_sheets(raw, most_rows)
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise InputError(f"it unpacks to over {_MOST_UNPACKED_BYTES // 1_000_000} MB")
            names = archive.namelist()
            if "xl/workbook.bin" in names:
                raise InputError(f"this is a binary workbook (xlsb); {_SAVE_ANEW}")
            if "mimetype" in names:
                kind = "ods"
                if "META-INF/manifest.xml" in names and b"encryption-data" in archive.read(
                    "META-INF/manifest.xml"
                ):
                    raise InputError("it is encrypted; save it without a password")
                from .sheet_ods import ods_sheets

                return ods_sheets(archive, most_rows)
            from .sheet_xlsx import xlsx_sheets

            return xlsx_sheets(archive, most_rows)
    except InputError:
        raise
    except Exception as error:  # the libraries let out those of zipfile, struct and the XML parser
        raise InputError(f"it is not a readable {kind} file ({error!s:.200}); {_SAVE_ANEW}") from None


def text_grids(decoded: Decoded) -> list[Grid]:
    """Return the text split at each delimiter that it has."""
    text = re.sub(r'\A"?sep=."?(?=\n)', "", decoded.text)  # a line that tells Excel the delimiter
    if not text.strip():
        raise InputError("the file is empty")
    for start, name in _OTHER_FORMATS.items():
        if re.match(start, text[:20_000].lstrip(), re.DOTALL | re.IGNORECASE):
            raise InputError(f"this is {name}; {_SAVE_ANEW}")
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"it has over {MOST_ROWS} rows")
    found = []
    for delimiter in (d for d in _DELIMITERS if d in text):
        try:
            rows = csv.reader(
                io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=False
            )
            found.append(Grid("", [list(row) for row in rows], delimiter, is_garbled=not decoded.encoding))
        except csv.Error as error:
            raise InputError(f"it is not a table: {error}") from None
        if found[-1].width > MOST_COLUMNS:
            raise InputError(f"it has over {MOST_COLUMNS} columns")
    return found
