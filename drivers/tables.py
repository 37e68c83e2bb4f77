"""A table whose columns are found by their headers.

Each cell that has content is read, or a warning names it. What could be misread is refused with its place.
"""

from collections.abc import Sequence
from itertools import islice

from .code_pages import decode_table
from .sheet_grid import MOST_ROWS, Grid, text_of
from .sheets import is_workbook, text_grids, workbook_grids
from .table_body import Body
from .table_columns import Column, Vocabulary, split_unit, word_of
from .table_headers import Header, completed, find_header, known_in, unknown_header
from .table_hints import GIVE_ENCODING, NO_HINTS, TableHints
from .table_notes import ColumnView, RowView, TableView, listed, new_view, warn
from .table_rows import Row
from .table_sides import join_sides
from .table_summaries import without_summaries
from .table_values import is_number
from .validation import InputError

_ROWS_SHOWN, _COLUMNS_SHOWN, _EXAMPLES = 200, 200, 12


def read_table(
    raw: bytes,
    source: str,
    columns: Sequence[Column],
    sheet: str = "",
    hints: TableHints = NO_HINTS,
    most: int = MOST_ROWS,
) -> list[Row]:
    """Return the table's rows, of which there may be `most`. `sheet` chooses among those of a workbook."""
    view = new_view()
    try:
        vocabulary = Vocabulary(columns, hints)
        view.keys = list(vocabulary.columns)
        view.choices = {column.key: choices for column in columns if (choices := column.choices)}
        # A run may take two rows, and summaries and comments come on top.
        grids = _grids(raw, source, vocabulary, hints, min(3 * most + 100, MOST_ROWS), view)
        header = _choose(grids, sheet, vocabulary, source, view)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    too_long = InputError(f"{source}: it has over {most} {header.grid.row_word}s, the limit for such a table")
    if header.grid.is_cut:
        raise too_long
    _show_columns(header, view)
    header = completed(header, vocabulary, source)
    _show_columns(header, view)
    _check_above(header, vocabulary, source)
    _check_hints(header, hints, source)
    body = Body(header, vocabulary, source)
    has_sides = any(one.column and one.column.key == "side" for one in header.headings.values())
    try:
        rows = join_sides(body.rows(2 * most if has_sides else most + most // 4), columns)
    except OverflowError:
        raise too_long from None
    rows, summaries = without_summaries(rows, any(column.is_label for column in columns))
    body.left_out += summaries
    body.warn_of_the_rest()
    _show_rows(rows, body.left_out, view)
    if len(rows) > most:
        raise too_long
    for row in rows:
        if row.problem:
            raise InputError(row.problem)
    if not rows:
        raise InputError(f"{source}: there are no {header.grid.row_word}s with values after the header")
    return rows


def _grids(
    raw: bytes, source: str, vocabulary: Vocabulary, hints: TableHints, most_rows: int, view: TableView
) -> list[Grid]:
    if is_workbook(raw):
        grids = workbook_grids(raw, most_rows)
        view.sheets = [grid.name for grid in grids]
        return grids
    decoded = decode_table(raw, hints.encoding, vocabulary.knows)
    grids, view.encoding = text_grids(decoded), decoded.encoding
    if decoded.doubt:
        warn(f"{source}: {decoded.doubt}. If that is wrong, {GIVE_ENCODING}")
    return grids


def _choose(grids: list[Grid], sheet: str, vocabulary: Vocabulary, source: str, view: TableView) -> Header:
    """Return the table among a workbook's sheets, or among the ways to split a text."""
    if sheet and sheet not in view.sheets:
        raise InputError(f"there is no sheet {sheet!r}; it has {listed(map(repr, view.sheets)) or 'none'}")
    grids = [grid for grid in grids if sheet in ("", grid.name)]
    headers = [header for grid in grids if (header := find_header(grid, vocabulary))]
    if not headers:
        raise _no_header(grids, sheet, vocabulary, view)
    best, *others = sorted(headers, key=lambda header: (header.grid.is_hidden, -header.score))
    view.sheet = name = best.grid.name
    if (
        name
        and others
        and others[0].grid.is_hidden == best.grid.is_hidden
        and others[0].score * 2 > best.score
    ):
        raise InputError(
            f"the sheets {name!r} and {others[0].grid.name!r} both have such a table;"
            " choose one as FILE#SHEET"
        )
    if best.grid.is_hidden:
        warn(f"{source}: the sheet {name!r} is hidden, and read all the same")
    for other in (grid for grid in grids if grid.name != name and grid.rows):
        warn(
            f"{source}: the {'hidden ' * other.is_hidden}sheet {other.name!r} is not read;"
            " if it has readings, name it as FILE#SHEET"
        )
    return best


def _no_header(grids: list[Grid], sheet: str, vocabulary: Vocabulary, view: TableView) -> InputError:
    example = ", ".join(islice(vocabulary.columns, 6))
    problem = f"no row {f'of the sheet {sheet!r} ' * bool(sheet)}has headers such as {example}"
    if guesses := [header for grid in grids if (header := unknown_header(grid, vocabulary))]:
        best = max(guesses, key=lambda header: (not header.grid.is_hidden, len(header.headings)))
        view.sheet = best.grid.name
        _show_columns(best, view)
        problem += (
            f". If {best.grid.row_name(best.rows[0])} is the header, give the keys of its columns under"
            f" columns: {listed(f'{one.text:.40}' for one in best.headings.values())}"
        )
    return InputError(problem)


def _check_above(header: Header, vocabulary: Vocabulary, source: str) -> None:
    """Name what stands above the header, which is not read. It must not be a table of its own."""
    grid, top = header.grid, header.rows.start
    for row in range(top):
        known = known_in(grid, row, vocabulary)
        under = (text_of(grid.cell(below, at)) for below in range(row + 1, top) for at in known)
        if len(known) >= 2 and any(map(is_number, under)):
            first, second = grid.row_id(row), grid.row_id(top)
            if len(known) * 2 > header.score:
                raise InputError(
                    f"{source}: {grid.row_word}s {first} and {second} both head a table;"
                    " keep one in a file or sheet"
                )
            warn(
                f"{source}: {grid.row_name(row)} and the {grid.row_word}s up to the header in"
                f" {grid.row_name(top)} are not read"
            )
    places = [(row, at) for row in range(top) for at in grid.texts(row)] + header.not_understood()
    if places:
        cells = (f"{grid.cell_name(*at)} ({text_of(grid.cell(*at))!r:.40})" for at in places)
        warn(f"{source}: these cells in or before the header are not read: {listed(cells)}")


def _check_hints(header: Header, hints: TableHints, source: str) -> None:
    names = set()
    for one in header.headings.values():
        texts = (one.place, one.text, *(part.text for part in one.parts), " ".join(p.name for p in one.parts))
        names |= {word_of(name) for text in texts for name in (text, split_unit(text)[0])}
    if lacking := [repr(name) for name in hints.columns if word_of(name) not in names]:
        warn(f"{source}: these headers are given under columns, but are not in the table: {listed(lacking)}")


def _show_columns(header: Header, view: TableView) -> None:
    grid, view.columns = header.grid, []
    body = grid.rows[header.rows.stop :][:_ROWS_SHOWN]
    for at in range(min(grid.width, _COLUMNS_SHOWN)):
        texts = dict.fromkeys(text[:100] for row in body if at < len(row) and (text := text_of(row[at])))
        shown = ColumnView(grid.column_name(at), "", examples=list(texts)[:_EXAMPLES])
        if one := header.headings.get(at):
            shown.header, shown.key, shown.unit = one.text[:300], one.column and one.column.key, one.unit
        view.columns += [shown] * bool(shown.header or texts)


def _show_rows(rows: list[Row], left_out: list[tuple[Row, str]], view: TableView) -> None:
    every = [(row, "") for row in rows[:_ROWS_SHOWN]] + left_out[:_ROWS_SHOWN]
    every.sort(key=lambda one: one[0].index)
    view.rows = [RowView(row.name, row.values, why) for row, why in every[:_ROWS_SHOWN]]
    view.row_count = len(rows) + len(left_out)
