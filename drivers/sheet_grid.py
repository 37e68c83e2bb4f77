"""The cells of one sheet, with what a person who looks at it would also see."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest

from .validation import InputError

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 100_000, 16_384, 5_000_000
_UNIT_IN_FORMAT = re.compile(r'(?:General|[0#?.,]+)(?:\\? )*(%|(?:"[^"]*"|\\.)+)')

At = tuple[int, int]
"""A row and a column, counted from 0."""


class Formula(str):
    """A formula whose value was never saved."""


class Quantity(float):
    """A number whose format shows a unit after it."""

    unit: str


def with_unit(number: float, unit: str) -> float:
    """Return the number as its cell shows it, with `unit` after it."""
    if not (unit := unit.strip()):
        return number
    shown = Quantity(number * 100 if unit == "%" else number)
    shown.unit = unit
    return shown


def unit_of_format(number_format: str) -> str:
    """Return the text that an Excel number format shows after the number."""
    shown = _UNIT_IN_FORMAT.match(number_format)
    return re.sub(r'["\\]', "", shown[1]) if shown else ""


def text_of(cell: object) -> str:
    if isinstance(cell, str):
        return (cell if cell.isascii() else re.sub(r"[\u200b\ufeff]", "", cell)).strip()
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell)


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


@dataclass
class Grid:
    name: str = ""
    """Of the sheet, if the file has sheets."""
    rows: list[list[object]] = field(default_factory=list)
    delimiter: str = ""
    is_garbled: bool = False
    """Its code page is unknown, so only ASCII can be trusted."""
    is_hidden: bool = False
    is_cut: bool = False
    """It has more rows than any table of the kind that is sought, and the rest was not loaded."""
    is_turned: bool = False
    """`rows` are the sheet's columns."""
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    struck: set[At] = field(default_factory=set)
    commented: set[At] = field(default_factory=set)
    merges: list[tuple[At, At]] = field(default_factory=list)
    """The first and last cell of each merged range."""
    _cells: int = 0
    _filled_rows: int = 0

    def put(self, row: int, cells: dict[int, object], most_rows: int) -> None:
        """Add a workbook's row, or set `is_cut`. Cells that have only a format cost nothing."""
        cells = {at: cell for at, cell in cells.items() if cell is not None and cell != ""}
        if not cells:
            return
        width = max(cells) + 1
        self._cells += width
        self._filled_rows += 1
        if row >= MOST_ROWS or self._filled_rows > most_rows:
            self.is_cut = True
        elif width > MOST_COLUMNS or self._cells > MOST_CELLS:
            raise InputError(f"the sheet {self.name!r} has over {MOST_CELLS} cells or {MOST_COLUMNS} columns")
        else:
            self.rows += ([] for _ in range(row + 1 - len(self.rows)))
            self.rows[row] = [cells.get(at) for at in range(width)]

    def cell(self, row: int, column: int) -> object:
        return self.rows[row][column] if row < len(self.rows) and column < len(self.rows[row]) else None

    def texts(self, row: int) -> dict[int, str]:
        """Return the cells of the row that have content, by column."""
        return {at: text for at, cell in enumerate(self.rows[row]) if (text := text_of(cell))}

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    @cached_property
    def covered(self) -> dict[At, At]:
        """For each cell that a merged cell covers, where that one begins."""
        found: dict[At, At] = {}
        count = 0
        for first, last in self.merges:
            rows = range(first[0], min(last[0] + 1, len(self.rows)))
            columns = range(first[1], min(last[1] + 1, self.width))
            if (count := count + len(rows) * len(columns)) > MOST_CELLS:
                raise InputError(f"the sheet {self.name!r} has over {MOST_CELLS} merged cells")
            found |= {(row, at): first for row in rows for at in columns if (row, at) != first}
        return found

    def turned(self) -> "Grid":
        """Return the same sheet with its columns as rows."""
        return replace(
            self,
            rows=[list(column) for column in zip_longest(*self.rows)],
            is_turned=True,
            hidden_rows=self.hidden_columns,
            hidden_columns=self.hidden_rows,
            struck={(b, a) for a, b in self.struck},
            commented={(b, a) for a, b in self.commented},
            merges=[((b, a), (d, c)) for (a, b), (c, d) in self.merges],
        )

    @property
    def row_word(self) -> str:
        return "column" if self.is_turned else "row"

    @property
    def column_word(self) -> str:
        return "row" if self.is_turned else "column"

    def row_id(self, row: int) -> str:
        return letters(row) if self.is_turned else str(row + 1)

    def column_id(self, column: int) -> str:
        return str(column + 1) if self.is_turned else letters(column)

    def row_name(self, row: int) -> str:
        return f"{self.row_word} {self.row_id(row)}"

    def column_name(self, column: int) -> str:
        return f"{self.column_word} {self.column_id(column)}"

    def cell_name(self, row: int, column: int) -> str:
        return f"{letters(row)}{column + 1}" if self.is_turned else f"{letters(column)}{row + 1}"
