"""What every reader of a waveform file gives: its channels, and their samples in blocks."""

import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..validation import InputError
from .design import Samples

_ABSURD = 1e12  # in any unit; damaged floats are mostly far larger


class FileError(InputError):
    """An InputError whose message already names the file."""


@dataclass(frozen=True)
class Waveform:
    """One channel of a file."""

    number: int
    """From 1."""
    name: str
    """Empty if the file has none."""
    unit: str
    """As the file spells it. Empty if it has none."""
    rate: float
    count: int
    """The samples that are really there."""
    start_s: float = 0.0
    """The time of its first sample, after that of the file's earliest channel."""
    clips_at: float | None = None
    """A sample of this magnitude is an overload. Floats and engineering units have no such bound."""
    full_scale_db: float | None = None
    """The peak level of a sample of 1.0, if the file has a note of it."""
    other_name: str = ""
    """A second name that people know it by: UFF's response entity, or "group/name" in MDF and TDMS."""


class WaveformFile(ABC):
    """An open file. Each warning is a sentence that names it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: Sequence[Waveform] = ()
        self.warnings: list[str] = []

    def blocks(self, numbers: Sequence[int], size: int) -> Iterator[Samples]:
        """Yield `size` samples at a time, by channels in the order asked. The last block may be shorter.

        The channels must be alike in rate, count and start. Raise InputError where they are damaged.
        """
        with naming(self.path):
            if missing := [number for number in numbers if not 1 <= number <= len(self.channels)]:
                raise InputError(f"there is no channel {missing[0]}: it has {len(self.channels)}")
            asked = [self.channels[number - 1] for number in numbers]
            if len({(own.rate, own.count, own.start_s) for own in asked}) != 1:
                raise InputError("its channels differ in rate, length or start, and cannot be read together")
            done, (rate, count) = 0, (asked[0].rate, asked[0].count)
            for block in self._blocks(asked, size):
                if asked[0].clips_at is None and not -_ABSURD < block.min() <= block.max() < _ABSURD:
                    row, column = np.argwhere(~(np.abs(block) < _ABSURD))[0]
                    raise InputError(
                        f"{label(numbers[column], asked[column].name)} has a sample that is not a number,"
                        f" or is absurdly large, at {(done + row) / rate:.3f} s"
                    )
                done += len(block)
                yield block
            if done != count:
                raise InputError(
                    f"it is cut short or damaged after {done / rate:.1f} s of {count / rate:.1f} s"
                )

    def close(self) -> None:  # noqa: B027  (most readers hold only the file that they were given)
        """Free what the reader holds."""

    @abstractmethod
    def _blocks(self, asked: Sequence[Waveform], size: int) -> Iterator[Samples]: ...


def label(number: int, name: str) -> str:
    """A channel as messages name it."""
    return f"channel {number} ({name})" if name else f"channel {number}"


def columns_of(asked: Sequence[Waveform]) -> slice | list[int]:
    """An index for these channels. It is a slice where that will do, which copies nothing."""
    columns = [own.number - 1 for own in asked]
    first, after = columns[0], columns[0] + len(columns)
    return slice(first, after) if columns == list(range(first, after)) else columns


def header_text(raw: bytes) -> str:
    """Decode text that may be UTF-8 or Latin-1."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def read_at(raw: BinaryIO, position: int, size: int) -> bytes:
    raw.seek(position)
    return raw.read(size)


def size_of(raw: BinaryIO) -> int:
    return os.fstat(raw.fileno()).st_size


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before each InputError, and make one of a failure to read."""
    try:
        yield
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"{path}: cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise FileError(f"{path}: {error}") from None


def open_binary(path: Path) -> BinaryIO:
    """Open a file to read. A pipe is refused first, since opening one could wait for ever."""
    with naming(path):
        try:
            mode = path.stat().st_mode
        except ValueError:
            raise InputError("cannot be read: no file can have this name") from None
        if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
            raise InputError("it should be a file, not a pipe or a device")
        return path.open("rb")
