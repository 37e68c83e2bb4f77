"""What the readers of tables have to say beside the data: their warnings, and how they understood a table."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from .validation import InputError

log = logging.getLogger(__name__)

_MOST_WARNINGS, _MOST_LISTED = 100, 20


@dataclass
class ColumnView:
    place: str
    """Such as "column C"."""
    header: str
    key: str | None = None
    """What it is read as."""
    unit: str = ""
    examples: list[str] = field(default_factory=list)
    """Its first few different cells."""


@dataclass
class RowView:
    place: str
    values: dict[str, Any]
    """By key, in the unit of the key."""
    left_out: str = ""
    """Why, if it is."""


@dataclass
class TableView:
    """A table as it was understood, as far as the reader came."""

    encoding: str = ""
    sheet: str = ""
    sheets: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    """Those that a column of this table may have."""
    choices: dict[str, list[str]] = field(default_factory=dict)
    """For a column of words, what a word may stand for."""
    columns: list[ColumnView] = field(default_factory=list)
    rows: list[RowView] = field(default_factory=list)
    """The first of them."""
    row_count: int = 0


@dataclass
class Notes:
    warnings: list[str] = field(default_factory=list)
    view: TableView = field(default_factory=TableView)
    """Of the table that was read last."""


_notes: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextmanager
def taking_notes() -> Iterator[Notes]:
    """Collect the warnings of the tables that are read within. An InputError then ends with them.

    An outer `taking_notes` gets them too. Without any, they are logged.
    """
    notes = Notes()
    token = _notes.set(notes)
    try:
        yield notes
    except InputError as error:
        raise InputError(f"{error}{as_notes(notes.warnings)}") from None
    finally:
        _notes.reset(token)
    for warning in notes.warnings if _notes.get() else ():
        warn(warning)


def as_notes(warnings: Iterable[str]) -> str:
    """Return the warnings as lines to put after the message of a refusal."""
    return "".join(f"\nNote: {warning}" for warning in warnings)


def warn(warning: str) -> None:
    if (notes := _notes.get()) is None:
        log.warning(warning)
    elif len(notes.warnings) == _MOST_WARNINGS:
        notes.warnings.append(f"The tables have more than these {_MOST_WARNINGS} warnings.")
    elif len(notes.warnings) < _MOST_WARNINGS and warning not in notes.warnings:
        notes.warnings.append(warning)


def new_view() -> TableView:
    """Return the view for the reader of a table to fill in."""
    view = TableView()
    if notes := _notes.get():
        notes.view = view
    return view


def listed(items: Iterable[str]) -> str:
    """Join the items for a message. Of very many, the rest are counted."""
    every = list(items)
    rest = len(every) - _MOST_LISTED
    return ", ".join(every[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")
