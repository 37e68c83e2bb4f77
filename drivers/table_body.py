"""The rows under a table's header. Each cell that has content is read, or is named in a warning."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from .sheet_grid import text_of
from .table_columns import IGNORED, LABEL, NOTE, Column, Vocabulary
from .table_headers import Header, Heading
from .table_notes import listed, warn
from .table_rows import Row
from .table_summaries import is_mean_word, is_summary_label
from .table_values import is_number, number_in, value_of
from .validation import InputError

_FREE_TEXT = ("note", "mode", "outlet", "event", "discard", "direction")
"""A mode may be called Max."""


class Body:
    def __init__(self, header: Header, vocabulary: Vocabulary, source: str) -> None:
        self._header, self._grid, self._vocabulary, self._source = header, header.grid, vocabulary, source
        self._read: dict[int, tuple[Column, Heading]] = {
            at: (one.column, one) for at, one in header.headings.items() if one.column and one.is_read
        }
        self._names: dict[str, str] = {}
        for column, one in self._read.values():
            if column.key in self._names:
                raise InputError(
                    f"{source}, {self._grid.row_name(one.parts[-1].at[0] if one.parts else header.rows[0])}:"
                    f" {self._names[column.key]} and {one.name} are both {column.key};"
                    ' keep one, or give the other as "ignore" under columns'
                )
            self._names[column.key] = one.name
        labels = [at for at, one in header.headings.items() if one.column and one.column.is_label]
        labels.sort(key=lambda at: at not in self._read)
        first = min(header.headings)
        unknown_first = [at for at in (first - 1, first) if at >= 0 and self._column(at) is None]
        self._label_at = next(iter(labels or unknown_first[-1:]), None)
        self._header_width = max(len(self._grid.rows[row]) for row in header.rows)
        widths = (len(row) for row in self._grid.rows[header.rows.stop :] if any(row))
        self._narrowest = min((width for width in widths if width >= self._header_width), default=math.inf)
        self._unread: dict[int, str] = {}
        self.left_out: list[tuple[Row, str]] = []
        """Each with what it is instead of a run."""

    def _column(self, at: int) -> Column | None:
        return self._header.headings[at].column if at in self._header.headings else None

    def rows(self, most: int) -> list[Row]:
        """Return the rows that have values. Raise OverflowError as soon as there are more than `most`."""
        rows: list[Row] = []
        for index, cells in self._lines():
            row = Row(self._source, self._grid.row_name(index), {}, self._names, index)
            first = next(iter(cells.values()))
            if first.startswith("# "):
                self.left_out.append((row, f"a comment: {first:.40}"))
            elif rows and (label := self._summary_label(cells)):
                self.left_out.append((row, f"a summary: {label:.20}"))
            else:
                self._check_width(row, cells)
                self._fill(row, cells)
                if rows and self._continues(row, cells):
                    self._add_to(rows[-1], row, cells)
                elif row.values or row.problem:
                    rows.append(row)
                elif any(at in self._read or at == self._label_at for at in cells):
                    self.left_out.append((row, f"no values: {first:.40}"))
            if len(rows) > most:
                raise OverflowError
        while len(rows) > 1 and (text := self._footer(rows[-1])):
            self.left_out.append((rows.pop(), f"text under the table: {text:.40}"))
        return rows

    def _lines(self) -> Iterator[tuple[int, dict[int, str]]]:
        """Yield the rows with content, but not a repeated header."""
        grid = self._grid
        header = [grid.texts(row) for row in self._header.rows]
        for index in range(self._header.rows.stop, len(grid.rows)):
            cells = grid.texts(index)
            if grid.merges:
                cells = {at: text for at, text in cells.items() if (index, at) not in grid.covered}
            for at in cells if grid.delimiter else ():
                if _swallows_rows(str(grid.rows[index][at]), grid.delimiter, len(self._read)):
                    raise InputError(
                        f"{self._source}, {grid.row_name(index)}, {grid.column_name(at)}:"
                        " a quotation mark is not closed in its row"
                    )
            if cells and cells not in header:
                yield index, cells

    def _summary_label(self, cells: dict[int, str]) -> str:
        first = next(iter(cells))
        for at in (first, self._label_at):
            if at in cells and not cells[at][0].isdigit():
                column = self._column(at)
                is_free = column is not None and column.key in _FREE_TEXT
                if is_mean_word(cells[at]) or (not is_free and is_summary_label(cells[at])):
                    return cells[at]
        return ""

    def _check_width(self, row: Row, cells: dict[int, str]) -> None:
        grid = self._grid
        if grid.delimiter and not grid.is_turned:
            line = grid.rows[row.index]
            is_split = grid.delimiter == "," and len(line) > self._narrowest and _has_split_number(line)
            if max(cells) >= self._header_width or is_split:
                raise InputError(
                    f"{row.place} has more cells than the header."
                    " With decimal commas, separate them by semicolons"
                )

    def _cell(self, index: int, at: int) -> object:
        """Return the cell. One that is merged downwards holds for each of its rows."""
        origin = self._grid.covered.get((index, at))
        if origin is None:
            return self._grid.cell(index, at)
        is_from_above = origin[1] == at and origin[0] >= self._header.rows.stop
        return self._grid.cell(*origin) if is_from_above else None

    def _fill(self, row: Row, cells: dict[int, str]) -> None:
        if self._label_at is not None:
            row.label = text_of(self._cell(row.index, self._label_at))
        for at in cells.keys() - self._read.keys():
            self._unread.setdefault(at, cells[at])
            row.notes.append(cells[at])
        for at, (column, heading) in self._read.items():
            if not (text := text_of(cell := self._cell(row.index, at))):
                continue
            own = self._vocabulary.own_words.get(column.key, {})
            try:
                value = value_of(cell, column, heading.unit, own, self._grid.is_garbled)
            except ValueError as error:
                row.problem = row.problem or str(row.refusal(column.key, str(error)))
                row.has_unknown_word |= at == next(iter(cells)) and text.isalpha()
                continue
            if value is not None:
                row.values[column.key], row.texts[column.key] = value, text
                if column.key in ("kind", "side") and value not in column.words.values():
                    row.has_unknown_word = True
                if isinstance(value, float):
                    is_converted = heading.unit and not (own or column.words) and value != cell
                    row.numbers[column.key] = (
                        number_in(cell, column, heading.unit)[0] if is_converted else value
                    )

    def _continues(self, row: Row, cells: dict[int, str]) -> bool:
        """Return whether the row is the lower part of a run that is merged over several."""
        if not self._grid.merges:
            return False
        numeric = {at: column for at, (column, _) in self._read.items() if column.key in row.values}
        numeric = {at: column for at, column in numeric.items() if column.units or column.is_label}
        merged = [column for at, column in numeric.items() if at not in cells]
        has_own = len(merged) < len(numeric)
        return any(column.is_reading for column in merged) or (bool(merged) and not has_own)

    def _add_to(self, run: Row, row: Row, cells: dict[int, str]) -> None:
        run.problem = run.problem or row.problem
        for key in (self._read[at][0].key for at in cells if at in self._read):
            if key not in row.values or run.values.get(key) == row.values[key]:
                continue
            if key == "discard" and run.values.get(key) and row.values[key]:
                run.values[key] = f"{run.values[key]} {row.values[key]}"
            elif key in run.values:
                raise row.refusal(key, f"the run is merged with {run.name}, which has another value here")
            else:
                run.values[key], run.texts[key] = row.values[key], row.texts[key]

    def _footer(self, row: Row) -> str:
        """Return the text of a last row that has one cell, such as a signature."""
        texts = list(self._grid.texts(row.index).values())
        is_text = (
            len(texts) == 1
            and not is_number(texts[0])
            and (row.problem or row.has_unknown_word or " " in row.label)
        )
        return texts[0] if is_text else ""

    def warn_of_the_rest(self) -> None:
        """Name the columns and rows that are not read, and what is read though a person might not see it."""
        self._warn_of_columns()
        grid, source = self._grid, self._source
        if self.left_out:
            places = (
                f"{row.name} ({why})" for row, why in sorted(self.left_out, key=lambda one: one[0].index)
            )
            warn(f"{source}: these {grid.row_word}s are not read: {listed(places)}")
        unseen = grid.hidden_rows | {row for row, _ in grid.struck}
        body = range(self._header.rows.stop, len(grid.rows))
        unseen -= {row.index for row, _ in self.left_out}
        if ids := [grid.row_id(index) for index in sorted(unseen) if index in body and grid.texts(index)]:
            warn(
                f"{source}: these {grid.row_word}s are hidden or struck out, and read like the others:"
                f" {listed(ids)}"
            )
        if hidden := [one.name for at, (_, one) in self._read.items() if at in grid.hidden_columns]:
            warn(f"{source}: these are hidden, and read like the others: {listed(hidden)}")
        if grid.commented:
            places = (grid.cell_name(*at) for at in sorted(grid.commented))
            warn(f"{source}: the comments on these cells are not read: {listed(places)}")
        if under := [grid.cell_name(*at) for at in sorted(grid.covered) if text_of(grid.cell(*at))]:
            warn(f"{source}: these cells lie under a merged cell, and are not read: {listed(under)}")

    def _warn_of_columns(self) -> None:
        grid, groups = self._grid, defaultdict(list)
        for at in sorted((self._unread.keys() | self._header.headings.keys()) - self._read.keys()):
            heading, column = self._header.headings.get(at), self._column(at)
            if heading is None or not heading.text:
                if at in self._unread:
                    groups["are without a header"].append(f"{grid.column_id(at)} ({self._unread[at]!r:.40})")
            elif column is None:
                groups["are not known"].append(f"{heading.text:.60}")
            elif at in self._unread and not (column is LABEL and at == self._label_at):
                why = {IGNORED: "are to be ignored", NOTE: "are notes"}.get(column, "are further numbers")
                groups[why].append(f"{heading.text:.60} ({self._unread[at]!r:.40})")
        for why, names in groups.items():
            advice = ". To have one read, give its key under columns" * (
                why in ("are without a header", "are not known")
            )
            warn(f"{self._source}: these {grid.column_word}s {why}, and not read: {listed(names)}{advice}")


def _swallows_rows(text: str, delimiter: str, width: int) -> bool:
    """After a stray quotation mark, the next rows are lines of one cell."""
    if "\n" not in text:
        return False
    lines = (line.split(delimiter) for line in text.split("\n")[1:])
    return any(len(line) >= width and any(map(is_number, map(str.strip, line))) for line in lines)


def _has_split_number(row: list[object]) -> bool:
    return any(text_of(a).lstrip("-").isdigit() and text_of(b).isdigit() for a, b in pairwise(row))
