"""The pieces of a document, as data for report.typ. No string in them is ever read as markup."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

Block = dict[str, Any]
Blocks = list[Block]

NOTHING = "–"
BY_HAND = None
"""A line on which the technical service writes what Hemicell cannot know."""


def number(value: float | None, places: int | None = None, unit: str = "") -> str:
    """A value is padded to `places`, but never rounded: that is for the rules."""
    if value is None:
        return NOTHING
    text = f"{value:.10g}" if places is None or round(value, places) != value else f"{value:.{places}f}"
    return f"{text.replace('-', '−')} {unit}".strip()


def word(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return number(value)
    if isinstance(value, dict):
        return "; ".join(f"{key}: {word(part)}" for key, part in value.items()) or NOTHING
    if isinstance(value, list | tuple):
        return ", ".join(map(word, value)) or NOTHING
    return NOTHING if value is None else str(value)


def spans(numbers: Iterable[int]) -> str:
    """1, 2, 3, 5 as "1–3, 5"."""
    groups = [
        [n for _, n in group] for _, group in groupby(enumerate(sorted(numbers)), lambda p: p[1] - p[0])
    ]
    return ", ".join(str(group[0]) if len(group) == 1 else f"{group[0]}–{group[-1]}" for group in groups)


def heading(text: str, level: int = 1) -> Block:
    return {"kind": "heading", "text": text, "level": level}


def paragraph(text: str) -> Block:
    return {"kind": "paragraph", "text": text}


def prose(text: str) -> Block:
    """Unlike a paragraph, it introduces nothing, and may end a page."""
    return {"kind": "prose", "text": text}


def bullets(title: str, items: Sequence[str]) -> Blocks:
    return [heading(title, 2), {"kind": "bullets", "items": list(items)}] if items else []


def facts(pairs: Iterable[tuple[str, str]]) -> Block:
    """Those without a value are left out."""
    return {"kind": "facts", "rows": [pair for pair in pairs if pair[1] != NOTHING]}


def form(items: Iterable[tuple[str, str, str | None]]) -> Block:
    """Each item's number in the regulation's form, its subject, and its value or BY_HAND."""
    return {"kind": "form", "rows": list(items)}


def table(
    head: Sequence[str], rows: Sequence[Sequence[str]], layout: str, muted: Iterable[int] = ()
) -> Block:
    """`layout` has a letter for each column: l or r for its alignment, w for text that takes the room
    that is left, or h for a hash, which stays in one piece. A column with nothing in it is dropped."""
    kept = [i for i in range(len(head)) if not rows or any(row[i] not in ("", NOTHING) for row in rows)]
    return {
        "kind": "table",
        "head": [head[i] for i in kept],
        "layout": [layout[i] for i in kept],
        "rows": [[row[i] for i in kept] for row in rows],
        "muted": list(muted),
    }
