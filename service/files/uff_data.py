"""The numbers of a UFF dataset 58, as text or binary: how many there are, and their values."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import BinaryIO

import numpy as np

from ...drivers.meter.design import Samples
from ...drivers.meter.waveforms import read_at, size_of
from ...drivers.validation import InputError
from .channel_files import Pieces

_PIECE_BYTES = 1 << 17
_LONGEST_LINE = 1000
_TEXT_END = re.compile(rb"\n *-1[ \t]*(?:\r?\n|\r?\Z)")
_BINARY_END = re.compile(rb"    -1 *(?:\r?\n|\r?\Z)")
_EXPONENTS = bytes.maketrans(b"Dd", b"ee")
_REGULAR_FIELD = re.compile(rb" *[-+ ]\d\.(\d{1,14})[eE][-+]\d\d")
_POWERS = np.array([float(10**power) for power in range(23)])  # those that are exact
_BARE_EXPONENT = re.compile(rb"(?<=\d)(?=[-+]\d{3}$)")  # Fortran drops the E from 1.0E-100


def find_end(raw: BinaryIO, start: int, is_binary: bool) -> tuple[int, int | None]:
    """Return where the data from `start` end, and where their closing -1 does, or None if there is none."""
    pattern, size = (_BINARY_END if is_binary else _TEXT_END), size_of(raw)
    for position in range(start - (not is_binary), size, _PIECE_BYTES):
        found = pattern.search(read_at(raw, position, _PIECE_BYTES + _LONGEST_LINE))
        if found and found.start() < _PIECE_BYTES:
            return position + found.start() + (not is_binary), position + found.end()
    return size, None


class BinaryData:
    """The `count` samples of a dataset 58b. The next dataset comes at `after`, unless that is None."""

    def __init__(self, raw: BinaryIO, channel: str, announced: int, kinds: Sequence[str]) -> None:
        """`kinds` are the numpy types that a sample, with its time if it has one, may have been stored as."""
        self._raw, self._start, self.count = raw, raw.tell(), announced
        for self._kind in map(np.dtype, kinds):
            end = self._start + announced * self._kind.itemsize
            tail = read_at(raw, end, _LONGEST_LINE)
            if found := _BINARY_END.match(tail, len(tail) - len(tail.lstrip(b"\r\n"))):
                self.after: int | None = end + found.end()
                return
        self._kind = np.dtype(kinds[0])
        end, self.after = find_end(raw, self._start, is_binary=True)
        self.count, rest = divmod(end - self._start, self._kind.itemsize)
        is_whole = self.after is None or read_at(raw, end - rest, rest) in (b"", b"\n", b"\r\n")
        if self.after is None and self.count - announced in (1, 2):
            self.count = announced  # the file ends within the closing -1
        if self.count > announced or not is_whole:
            raise InputError(
                f"{channel} is damaged: it has {end - self._start} bytes, where {announced} samples take"
                f" {announced * self._kind.itemsize}. Copying a binary file as text does this"
            )

    def column(self, index: int) -> Pieces:
        """The samples (-1) or their times (0)."""
        size = self._kind.itemsize
        for first in range(0, self.count, _PIECE_BYTES // size):
            data = read_at(
                self._raw, self._start + first * size, min(_PIECE_BYTES // size, self.count - first) * size
            )
            rows = np.frombuffer(data, self._kind, len(data) // size)
            yield rows[self._kind.names[index]] if self._kind.names else rows


class TextData:
    """The `count` samples of a dataset 58. The next dataset comes at `after`, unless that is None."""

    def __init__(
        self, raw: BinaryIO, channel: str, announced: int, widths: Sequence[int], columns: int
    ) -> None:
        """`widths` are those of the fields of a line. A sample has two `columns` if it has its own time."""
        self._raw, self._channel, self._start, self._columns = raw, channel, raw.tell(), columns
        self._fields = list(pairwise([0, *accumulate(widths)]))
        self.count = announced
        if not self._ends_as_announced():
            self._end, self.after = find_end(raw, self._start, is_binary=False)
            self.count = sum(map(len, self._numbers())) // columns
            if 0 < self.count - announced < len(widths):
                self.count = announced  # zeros fill the last line

    def column(self, index: int) -> Pieces:
        """The samples (-1) or their times (0)."""
        done, wanted = 0, self.count * self._columns
        for numbers in self._numbers():
            yield numbers[: max(wanted - done, 0)][(index - done) % self._columns :: self._columns]
            done += len(numbers)
        if not 0 <= done - wanted < len(self._fields) * self._columns:
            raise InputError(f"{self._channel} is damaged: it has {done} numbers in place of {wanted}")

    def _ends_as_announced(self) -> bool:
        """Find the end without reading all, if the lines are as many and as long as they should be."""
        length = len(self._raw.readline(_LONGEST_LINE))
        lines, on_last = divmod(self.count * self._columns - 1, len(self._fields))
        last = self._start + max(lines, 0) * length
        tail = read_at(self._raw, last - 1, 2 * _LONGEST_LINE)
        found = _TEXT_END.match(tail, max(tail.find(b"\n", 1), 0))
        if not (self.count and found and tail.startswith(b"\n")):
            return False
        self._end, self.after = last + found.start(), last - 1 + found.end()
        return on_last < len(self._parse(tail[1 : found.start()])) <= len(self._fields)

    def _numbers(self) -> Iterator[Samples]:
        position = self._start
        while text := read_at(self._raw, position, min(_PIECE_BYTES, self._end - position)):
            if whole := text.rfind(b"\n") + 1:
                text = text[:whole]
            elif len(text) < _LONGEST_LINE:
                return  # the file ends within this line, perhaps within a number
            else:
                raise InputError(f"{self._channel} is damaged: its numbers are not in lines")
            position += len(text)
            yield self._parse(text)

    def _parse(self, text: bytes) -> Samples:
        text = text.translate(_EXPONENTS)
        if (numbers := _in_columns(text, len(self._fields), self._fields[0][1])) is not None:
            return numbers
        try:
            return np.array(text.split(), float)
        except ValueError:
            return np.array([number for line in text.splitlines() for number in self._parse_line(line)])

    def _parse_line(self, line: bytes) -> list[float]:
        """Numbers that touch are parted at their signs, or else at the columns of the standard."""
        by_sign = re.sub(rb"(?<=\d)(?=[-+]\d*\.)", b" ", line).split()
        by_column = [field for first, end in self._fields if (field := line[first:end].strip())]
        for fields in (by_sign, by_column) if len(line.rstrip()) <= self._fields[-1][1] else (by_sign,):
            try:
                return [float(_BARE_EXPONENT.sub(b"e", field)) for field in fields]
            except ValueError:
                continue
        shown = line.decode("latin-1").strip()[:80]
        raise InputError(f"{self._channel} has a sample that is not a number, in the line {shown!r}")


def _in_columns(text: bytes, per_line: int, width: int) -> Samples | None:
    """Parse lines in which all numbers have the same layout, column by column. None for any other text.

    This gives exactly what `float` does, several times sooner.
    """
    length, layout = text.find(b"\n") + 1, _REGULAR_FIELD.fullmatch(text[:width])
    if not layout or length <= per_line * width or len(text) % length:
        return None
    lines = np.frombuffer(text, np.uint8).reshape(-1, length)
    columns = lines[:, : per_line * width].reshape(-1, width).T.copy()
    point, mark = layout.start(1) - 1, layout.end(1)
    digits = columns[[point - 1, *range(point + 1, mark), -2, -1]] - ord("0")
    is_negative, is_small = columns[point - 2] == ord("-"), columns[mark + 1] == ord("-")
    if not (
        digits.max() <= 9
        and lines[:, per_line * width :].max() <= ord(" ")
        and np.all(columns[: point - 2] == ord(" "))
        and np.all(columns[[point, mark]] == columns[[point, mark], :1])
        and np.all(is_negative | (columns[point - 2] == ord(" ")) | (columns[point - 2] == ord("+")))
        and np.all(is_small | (columns[mark + 1] == ord("+")))
    ):
        return None
    whole = np.zeros(len(is_small))
    for digit in digits[:-2]:
        whole *= 10
        whole += digit
    power = (10 * digits[-2] + digits[-1]) * (1 - 2 * is_small) - len(layout[1])
    if np.abs(power).max() >= len(_POWERS):
        return None
    return (1 - 2 * is_negative) * whole * _POWERS[np.maximum(power, 0)] / _POWERS[np.maximum(-power, 0)]
