"""JSON and TOML files as people save them."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from .validation import InputError

MAX_FILE_BYTES = 10_000_000

# Western text has its accents in ones and twos. A longer row of them is another script, and a UTF-8 pair
# is a damaged UTF-8 file; Windows-1252 would garble either. It does not have the last five bytes at all.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB")
    return raw


def read_part(owner: Path, name: str) -> tuple[bytes, str, str]:
    """The table that a file names as FILE or FILE#SHEET: its bytes, its name for messages, and the sheet."""
    parts = re.fullmatch(r"(?i)(.*?\.xlsx)#(.+)", name)
    path, sheet = (owner.parent / parts[1], parts[2]) if parts else (owner.parent / name, "")
    return read_bytes(path), str(path), sheet


def read_text(path: Path, garbling_is_harmless: bool = False) -> str:
    raw = read_bytes(path)
    try:
        return decode_text(raw, garbling_is_harmless)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode_text(raw: bytes, garbling_is_harmless: bool = False) -> str:
    """From UTF-8, UTF-16 or Windows-1252, with plain line ends."""
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8" or (_NOT_WESTERN.search(raw) and not garbling_is_harmless):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is in an unknown encoding; save the file as UTF-8") from None
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_document(path: Path) -> Any:
    return parse_document(read_text(path), path)


def parse_document(text: str, path: Path) -> Any:
    """The data in a JSON or TOML file. The ending decides which, or else the first character."""
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        return json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table
