"""What one cell of a table means: a word, a text, or a number in the unit of its column's key."""

import math
import re
import unicodedata
from collections.abc import Mapping

from .sheet_grid import Formula, Quantity, text_of
from .table_columns import NOTHING, SECONDS, Column, plain, word_of
from .table_hints import GIVE_ENCODING

_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[AV]|Err:\d{3}")
_NUMBER = re.compile(r"([-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)")
_PLAIN_NUMBER = re.compile(r"-?\d{1,9}(?:\.\d\d?)?")
_LONGEST_NUMBER, _LARGEST = 100, 1e15
_MINUTES = re.compile(r"(\d{1,3}):([0-5]\d(?:[.,]\d+)?)")


def is_number(text: str) -> bool:
    """Return whether the text is a number, with or without a unit."""
    return len(text) <= _LONGEST_NUMBER and bool(_NUMBER.fullmatch(text))


def value_of(cell: object, column: Column, unit: str, own: Mapping[str, object], is_garbled: bool) -> object:
    """Return the cell's value, or None if it has none. Raise ValueError if it could be misread.

    `unit` is that of its header, and `own` are the user's words for the column.
    """
    text = text_of(cell)
    if isinstance(cell, Formula):
        raise ValueError("its formula has no value; open the file in a spreadsheet program and save it")
    if _ERROR.fullmatch(text):
        raise ValueError(f"it holds the error {text:.20} of a formula")
    if own and word_of(text) in own:
        text = text_of(cell := own[word_of(text)])
    if is_garbled and column.units is None and not text.isascii():
        raise ValueError(f"its text is in an unknown encoding; {GIVE_ENCODING}")
    if column.words and (word := word_of(text)) in column.meanings:
        if isinstance(meaning := column.meanings[word], ValueError):
            raise ValueError(f"{text!r:.40} {meaning}")
        return meaning
    if text.casefold() in NOTHING:
        return None
    if column.units is None:
        return text
    number, unit = number_in(cell, column, unit)
    if unit and unit not in column.units:
        known = ", ".join(filter(str.isascii, column.units))
        raise ValueError(f"the unit {unit!r:.20} is not known here; it may be {known}")
    if not abs(number) < _LARGEST:
        raise ValueError(f"{text!r:.40} is too large")
    return round(number * column.units.get(unit, 1), 9)


def number_in(cell: object, column: Column, unit: str) -> tuple[float, str]:
    """Return the number as it is written, and its own unit or else `unit`. Raise ValueError if it is none."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        number = float(cell) if abs(cell) < _LARGEST else math.inf
        return number, (plain(cell.unit) if isinstance(cell, Quantity) else "") or unit
    text, units = text_of(cell), column.units or {}
    if isinstance(cell, str) and len(text) <= _LONGEST_NUMBER:
        if _PLAIN_NUMBER.fullmatch(point := text.replace(",", ".")):
            return float(point), unit
        usual = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
        if units is SECONDS and (clock := _MINUTES.fullmatch(usual)):
            return int(clock[1]) * 60 + float(clock[2].replace(",", ".")), "s"
        parts = _NUMBER.fullmatch(usual.replace(" 1/min", " rpm"))
        if parts and not re.match(r"\W*\d", parts[2]):  # a date, a time of day or a range
            unit = plain(parts[2]) or parts[2] or unit
            return _number(parts[1].strip(), column.is_large, units.get(unit, 1)), unit
    raise ValueError(f"{text!r:.40} is not a number")


def _number(text: str, is_large: bool, factor: float) -> float:
    grouped = re.fullmatch(r"([-+]?\d{1,3}(?:([.,' ])\d{3})(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", text)
    is_grouped = grouped and (grouped[3] or grouped[2] in "' " or text.count(grouped[2]) > 1)
    if grouped and not is_grouped and 0 < (lead := abs(int(text[:-4]))) < 100:
        is_grouped = is_large and factor == 1
        if factor <= 0.01 or (is_grouped and lead >= 20):  # millimetres, say, or an electric motor
            raise ValueError(
                f"{text!r} may have thousands or decimals; write it without a separator,"
                " or with other than three decimals"
            )
    if grouped and is_grouped:
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{text!r:.40} is not a number") from None
