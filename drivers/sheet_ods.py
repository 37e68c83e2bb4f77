"""The sheets of an OpenDocument workbook, as LibreOffice saves it."""

import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

from .sheet_grid import MOST_COLUMNS, MOST_ROWS, Formula, Grid, with_unit
from .validation import InputError

_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_SPACES = {f"{_TEXT}s": " ", f"{_TEXT}tab": " ", f"{_TEXT}line-break": "\n"}
_STYLES = (f"{_STYLE}style", f"{_NUMBER}number-style", f"{_NUMBER}percentage-style")


def ods_sheets(archive: zipfile.ZipFile, most_rows: int) -> list[Grid]:
    book = _Book(most_rows)
    for name in ["styles.xml"] * ("styles.xml" in archive.namelist()) + ["content.xml"]:
        with archive.open(name) as part:
            for event, element in iterparse(part, ("start", "end")):
                if event == "end":
                    book.read(element)
                elif element.tag == f"{_TABLE}table":
                    book.begin_sheet(element)
    return book.grids


class _Book:
    """Builds the grids from the file's elements, as each one ends."""

    def __init__(self, most_rows: int) -> None:
        self.grids: list[Grid] = []
        self._most_rows = most_rows
        self._styles: dict[str | None, Element] = {}
        self._looks: dict[str | None, tuple[str, bool]] = {}
        self._column_styles: list[str | None] = []
        self._row = 0

    def begin_sheet(self, table: Element) -> None:
        is_hidden = self._property(table.get(f"{_TABLE}style-name"), f"{_TABLE}display") == "false"
        name = table.get(f"{_TABLE}name") or f"Sheet{len(self.grids) + 1}"
        self.grids.append(Grid(name, is_hidden=is_hidden))
        self._column_styles, self._row = [], 0

    def read(self, element: Element) -> None:
        if element.tag in _STYLES:
            self._styles[element.get(f"{_STYLE}name")] = element
        elif element.tag == f"{_TABLE}table-column":
            first = len(self._column_styles)
            count = min(_count(element, "columns-repeated"), MOST_COLUMNS - first)
            self._column_styles += [element.get(f"{_TABLE}default-cell-style-name")] * count
            if _is_hidden(element):
                self.grids[-1].hidden_columns.update(range(first, first + count))
        elif element.tag == f"{_TABLE}table-row":
            if not self.grids[-1].is_cut:
                self._read_row(element, self.grids[-1])
            self._row += _count(element, "rows-repeated")
            element.clear()

    def _read_row(self, row: Element, grid: Grid) -> None:
        cells: dict[int, object] = {}
        struck, at = [], 0
        for cell in row:
            count = _count(cell, "columns-repeated")
            down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
            if down * across > 1:
                grid.merges.append(((self._row, at), (self._row + down - 1, at + across - 1)))
            if cell.find(f"{_OFFICE}annotation") is not None:
                grid.commented.add((self._row, at))
            if (value := _value(cell)) != "":
                if at + count > MOST_COLUMNS:
                    raise InputError(f"the sheet {grid.name!r} has over {MOST_COLUMNS} columns")
                for own in range(at, at + count):
                    unit, is_struck = self._look(cell, row, own)
                    cells[own] = with_unit(value, unit) if isinstance(value, float) else value
                    struck += [own] * is_struck
            at += count
        for number in range(self._row, self._row + min(_count(row, "rows-repeated"), MOST_ROWS + 1)):
            if not cells or grid.is_cut:
                break
            grid.put(number, cells, self._most_rows)
            grid.struck.update((number, own) for own in struck)
            grid.hidden_rows.update([number] * _is_hidden(row))

    def _look(self, cell: Element, row: Element, column: int) -> tuple[str, bool]:
        """Return the unit that the cell shows after a number, and whether it is struck out."""
        name = cell.get(f"{_TABLE}style-name") or row.get(f"{_TABLE}default-cell-style-name")
        name = name or next(iter(self._column_styles[column : column + 1]), None)
        if name not in self._looks:
            number_format = self._styles.get(self._property(name, f"{_STYLE}data-style-name") or "")
            last = [] if number_format is None else number_format.findall(f"{_NUMBER}*")[1:][-1:]
            self._looks[name] = (
                "".join(part.text or "" for part in last if part.tag == f"{_NUMBER}text"),
                self._property(name, f"{_STYLE}text-line-through-style") not in (None, "none"),
            )
        unit, is_struck = self._looks[name]
        return "%" if cell.get(f"{_OFFICE}value-type") == "percentage" else unit, is_struck

    def _property(self, name: str | None, attribute: str) -> str | None:
        """Return an attribute of the style, or else of the nearest style that it is based on."""
        for _ in range(10):
            if name is None or (style := self._styles.get(name)) is None:
                break
            for part in style.iter():
                if attribute in part.attrib:
                    return part.get(attribute)
            name = style.get(f"{_STYLE}parent-style-name")
        return None


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _is_hidden(element: Element) -> bool:
    return element.get(f"{_TABLE}visibility", "visible") != "visible"


def _value(cell: Element) -> object:
    kind = cell.get(f"{_OFFICE}value-type")
    paragraphs = cell.findall(f"{_TEXT}p")
    text = "\n".join("".join(_texts(paragraph)) for paragraph in paragraphs)
    if cell.get(_CALC_TYPE) == "error" or (cell.get(f"{_TABLE}formula") and text.startswith(("#", "Err:"))):
        return text if text.startswith("Err:") or text.endswith(("!", "?")) else "#N/A"
    if kind in ("float", "percentage", "currency"):
        return float(cell.get(f"{_OFFICE}value", text))
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    if kind in ("date", "time"):  # as it is shown, it might pass for a number
        return cell.get(f"{_OFFICE}{kind}-value", text)
    if kind is None and not paragraphs and cell.get(f"{_TABLE}formula"):
        return Formula("=")
    return text or cell.get(f"{_OFFICE}string-value", "")


def _texts(element: Element) -> Iterator[str]:
    yield _SPACES.get(element.tag, element.text or "")
    for part in element:
        yield from _texts(part)
        yield part.tail or ""
