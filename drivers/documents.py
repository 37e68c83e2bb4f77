"""JSON and TOML files as people save them."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from .code_pages import decode_text
from .table_hints import NamedTable, TableHints
from .validation import InputError, validate

MAX_FILE_BYTES = 10_000_000
_MOST_LEVELS = 253  # a reply cannot hold more
_COMMENT = re.compile(r"\s*(//|/\*|#)")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB")
    return raw


def read_part(owner: Path, named: object, key: str = "table") -> tuple[bytes, str, str, TableHints]:
    """Return the bytes, the name for messages, the sheet and the hints of a table that a file names.

    `named` is the value of `key` in that file: FILE, FILE#SHEET, or the keys of a `NamedTable`.
    """
    keys = {"table": named} if isinstance(named, str) else named
    table = validate(NamedTable, keys, f"{owner}: {key}" if owner.name else key)
    parts = re.fullmatch(r"(?i)(.*?\.(?:xls[xm]?|ods))#(.+)", table.table)
    name, sheet = parts.groups() if parts else (table.table, table.sheet)
    return read_bytes(owner.parent / name), str(owner.parent / name), sheet, table


def read_text(path: Path, garbling_is_harmless: bool = False) -> str:
    raw = read_bytes(path)
    try:
        return decode_text(raw, garbling_is_harmless)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_document(path: Path) -> Any:
    return parse_document(read_text(path), path)


def parse_document(text: str, path: Path, is_json: bool = False) -> Any:
    """The data in a JSON or TOML file. The ending decides which, or else the first character."""
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    suffix = path.suffix.lower()
    is_json = is_json or suffix == ".json" or (suffix != ".toml" and _starts_as_json(text))
    try:
        document = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except ValueError as error:
        problem = str(error)
        if isinstance(error, json.JSONDecodeError) and _COMMENT.match(text, error.pos):
            problem = f"line {error.lineno} has a comment, and JSON has no comments; take it out, or use TOML"
        raise InputError(f"{path}: not valid {'JSON' if is_json else 'TOML'}: {problem}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    if _is_too_deep(document):
        raise InputError(f"{path}: nested too deeply")
    return document


def _starts_as_json(text: str) -> bool:
    """Return whether it begins with a brace, or with a comment of a kind that TOML does not have."""
    lines = (line.lstrip() for line in text.split("\n"))
    return next((line for line in lines if line and line[0] != "#"), "").startswith(("{", "//", "/*"))


def _is_too_deep(document: object) -> bool:
    level = [document]
    for _ in range(_MOST_LEVELS):
        lists = (
            part.values() if isinstance(part, dict) else part
            for part in level
            if isinstance(part, dict | list)
        )
        if not (level := [inner for parts in lists for inner in parts]):
            return False
    return True


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table
