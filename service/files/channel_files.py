"""What UFF, MDF and TDMS files share: each channel has its own samples, unit and time base."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...drivers.meter.design import Samples
from ...drivers.meter.waveforms import Waveform, WaveformFile, label
from ...drivers.validation import InputError
from .time_base import TimeBase, resampled

Pieces = Iterator[NDArray[Any]]
"""One channel's numbers in order, in arrays of any length."""

SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0}
SECONDS |= {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60.0}
"""Units of time, case-folded."""

_MOST_NAMED = 5


class Channel(NamedTuple):
    name: str
    unit: str
    count: int  # type: ignore[assignment]
    time: TimeBase
    other_name: str


class ChannelFile(WaveformFile):
    """A channel whose time base is flawed keeps its number, and is refused only when it is read."""

    def _set_channels(self, found: Sequence[Channel], passed_over: Sequence[str]) -> None:
        names = ", ".join(map(repr, passed_over[:_MOST_NAMED])) + ", ..." * (len(passed_over) > _MOST_NAMED)
        if not found:
            raise InputError(
                f"it has no time records{f', only {names}' if names else ''}. Export the time data"
            )
        if passed_over:
            self.warnings.append(
                f"{self.path}: {len(passed_over)} of its records are not real numbers over time, and get no"
                f" channel number: {names}."
            )
        self._times = [own.time for own in found]
        starts = [time.start_s for time in self._times]
        earliest = min(filter(math.isfinite, starts), default=0.0)
        self.channels = [
            Waveform(number, name, unit, time.rate, count, time.start_s - earliest, other_name=other)
            if math.isfinite(time.start_s)
            else Waveform(number, name, unit, time.rate, min(count, 1), other_name=other)
            for number, (name, unit, count, time, other) in enumerate(found, start=1)
        ]

    def _blocks(self, asked: Sequence[Waveform], size: int) -> Iterator[Samples]:
        for own in asked:
            if flaw := self._times[own.number - 1].flaw:
                raise InputError(f"{label(own.number, own.name)} {flaw}")
        streams = [
            _in_blocks(self._evenly(own.number - 1, pieces), size)
            for own, pieces in zip(asked, self._values([own.number - 1 for own in asked]), strict=True)
        ]
        for parts in zip(*streams, strict=False):
            if len({len(part) for part in parts}) > 1:
                return  # short of the count, which the caller reports
            with np.errstate(invalid="ignore"):
                block = np.array(parts).T.astype(float, "C")
            yield block

    def _evenly(self, index: int, pieces: Pieces) -> Pieces:
        if self._times[index].is_even:
            return pieces
        stamps, values = (np.concatenate(list(own), dtype=float) for own in (self._stamps(index), pieces))
        values[~np.isfinite(values)] = np.nan
        # Interpolation can pass a sample by, and one that is not a number must not go unseen.
        return iter([np.where(np.isnan(values), np.nan, resampled(stamps, values))])

    @abstractmethod
    def _values(self, indices: Sequence[int]) -> list[Pieces]:
        """The samples of these channels, counted from 0. They are taken in step with each other."""

    def _stamps(self, index: int) -> Pieces:
        """The times of an unevenly sampled channel, in a format that has such."""
        return iter(())


def label_text(stored: object) -> str:
    """A name or a unit, trimmed. Empty if it is NONE."""
    text = "".join(char if char.isprintable() else " " for char in str(stored or "")).strip()
    return "" if text.upper() == "NONE" else text


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Make an InputError of whatever a library raises on a damaged file, which can be of any class."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise InputError(f"this {kind} file is cut short or damaged: {cause}") from None


def _in_blocks(pieces: Iterable[NDArray[Any]], size: int) -> Pieces:
    waiting, count = [], 0
    for piece in pieces:
        waiting.append(piece)
        if (count := count + len(piece)) >= size:
            joined = np.concatenate(waiting) if len(waiting) > 1 else piece
            whole = count // size * size
            yield from joined[:whole].reshape(-1, size)
            waiting, count = [joined[whole:]], count - whole
    if count:
        yield np.concatenate(waiting)
