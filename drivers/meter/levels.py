"""The meter: blocks of samples in, Fast readings out, whatever the size of the blocks."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..validation import InputError
from .design import BAND_CENTRES_HZ, Samples, fast
from .filters import Analyser, Sections

_FLOOR_DB = -100.0  # what digital silence reads
_OVERLOAD = 0.999
_CROSSTALK_DB = 30  # more than measuring microphones differ in sensitivity
_READINGS_PER_S = 100
_SLICES_PER_S = 2000  # at least; between two of them a Fast reading falls by under 0.02 dB
_1_KHZ = 1 + int(np.searchsorted(BAND_CENTRES_HZ, 999))


class Readings(NamedTuple):
    levels_db: Samples
    """By channel, then the overall level and the sixteen bands, then time."""
    overload: NDArray[np.bool_]


class Meter:
    """`full_scale_db` is, for each channel, the peak level of a sample of 1.0."""

    def __init__(self, rate: int, full_scale_db: Sequence[float]) -> None:
        channels = len(full_scale_db)
        self.full_scale_db = np.array(full_scale_db)
        self._step, self._count = round(rate / _READINGS_PER_S), 0
        self._slice = 2 ** int(np.log2(rate / _SLICES_PER_S))
        self._analyser = Analyser(rate, channels, self._slice)
        self._sum, self._max, self._shown = np.zeros((3, 1 + len(BAND_CENTRES_HZ), channels))
        # With this many columns, a longer stride would make BLAS start threads, at a loss.
        self._fast = Sections(fast(rate / self._slice), self._sum.size, stride=8)
        self._waiting = np.empty((0, channels))
        self._overload = np.zeros(channels, dtype=bool)
        self.rate, self.dt = rate, self._step / rate

    def feed(self, block: Samples) -> Readings:
        """The readings that fall due in `block`, which is samples by channels."""
        overload = np.zeros_like(self._overload)
        if max(block.max(), -block.min()) >= _OVERLOAD:  # far quicker than looking at each channel
            overload = np.abs(block).max(axis=0) >= _OVERLOAD
        self._overload |= overload
        samples = np.concatenate([self._waiting, block]) if len(self._waiting) else block
        # Each reading is that at the end of the last whole slice. Here they are counted from `samples`.
        first = len(self._waiting) + self._step - (self._count + len(self._waiting)) % self._step
        due = np.arange(first, len(samples) + 1, self._step) // self._slice
        count = len(samples) // self._slice * self._slice
        if not self._count and len(samples) < self._step:
            count = 0
        elif not self._count:
            self._analyser.rest_at(_offsets(samples[: self._step]))
        self._waiting = samples[count:].copy()
        readings = np.repeat(self._shown[np.newaxis], len(due), axis=0)
        if count:
            shown = self._measure(samples[:count])
            readings[due > 0] = shown[due[due > 0] - 1]
        return Readings(self._decibels(readings), overload)

    def _measure(self, samples: Samples) -> Samples:
        """The Fast mean squares at the end of each slice."""
        slices = len(samples) // self._slice
        squares = np.empty((slices, *self._sum.shape))
        for index, filtered in enumerate(self._analyser(samples)):
            sliced = filtered.reshape(slices, -1, samples.shape[1])
            squares[:, index] = np.einsum("ijk,ijk->ik", sliced, sliced) / sliced.shape[1]
        shown = self._fast(squares.reshape(slices, -1)).reshape(squares.shape)
        self._sum += squares.sum(axis=0) * self._slice
        self._max, self._shown = np.maximum(self._max, shown.max(axis=0)), shown[-1]
        self._count += len(samples)
        return shown

    def summary(self) -> list[dict[str, Any]]:
        """Each channel's levels over all that was fed, to 0.01 dB."""
        leq, most = (
            self._decibels(e).round(2).tolist() for e in (self._sum / max(self._count, 1), self._max)
        )
        return [
            {
                "laeq_db": leq[channel][0],
                "lafmax_db": most[channel][0],
                "bands_laeq_db": leq[channel][1:],
                "bands_lafmax_db": most[channel][1:],
                "overload": bool(self._overload[channel]),
                "full_scale_db": round(float(full_scale_db), 2),
            }
            for channel, full_scale_db in enumerate(self.full_scale_db)
        ]

    def _decibels(self, energies: Samples) -> Samples:
        """The channels move from the last axis to the first."""
        return np.maximum(10 * np.log10(energies + 1e-300) + self.full_scale_db, _FLOOR_DB).T


def _offsets(samples: Samples) -> Samples:
    """Where each channel's DC and rumble start. A step from silence to there would be measured as a click.

    The first sample would hold the sound as well. A line through them all, with tapered weights, does not.
    """
    return np.polyfit(np.arange(len(samples)), samples, 1, w=np.hanning(len(samples)) ** 0.5)[1]


def calibrate(blocks: Iterable[Samples], rate: int, channels: int, level_db: float) -> list[float]:
    """Each channel's full scale, from its loudest second of a steady 1 kHz tone that is `level_db`."""
    meter = Meter(rate, [0.0] * channels)
    fed = [meter.feed(block) for block in blocks]
    overloaded = np.concatenate(
        [np.broadcast_to(r.overload[:, np.newaxis], r.levels_db[:, 0].shape) for r in fed], axis=1
    )
    levels_db = np.concatenate([readings.levels_db[:, [0, _1_KHZ]] for readings in fed], axis=2)
    loudest_band_db, full_scale_db = levels_db[:, 1].max(axis=0), []
    for number, ((overall_db, band_db), over) in enumerate(zip(levels_db, overloaded, strict=True), start=1):
        # Clipping puts up to 1.2 dB outside the band. A quieter tone must not be taken in its place.
        if _steady_db(band_db, over & (overall_db - band_db < 3)) is not None:
            raise InputError(f"the calibrator overloads channel {number}: lower its gain")
        is_tone = (overall_db - band_db < 0.3) & (overall_db > _FLOOR_DB) & ~over
        if _steady_db(band_db, is_tone) is None:
            raise InputError(f"channel {number} has no steady second of a 1 kHz tone below full scale")
        tone_db = _steady_db(band_db, is_tone & (loudest_band_db - band_db < _CROSSTALK_DB))
        if tone_db is None:
            raise InputError(
                f"channel {number} has only crosstalk: its tone is {_CROSSTALK_DB} dB or more below that on"
                " another channel at the same time. Record the calibrator on it for two seconds or more"
            )
        full_scale_db.append(level_db - tone_db)
    return full_scale_db


def _steady_db(levels_db: Samples, counts: NDArray[np.bool_]) -> float | None:
    """The level of the loudest second in which every reading counts, and all lie within 0.1 dB."""
    padded = np.pad(np.where(counts, levels_db, np.nan), (_READINGS_PER_S, 0), constant_values=np.nan)
    seconds = sliding_window_view(padded, _READINGS_PER_S)
    steady = seconds[np.ptp(seconds, axis=1) <= 0.1]
    return float(steady.mean(axis=1).max()) if len(steady) else None
