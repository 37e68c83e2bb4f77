"""The meter: blocks of samples in, Fast readings out, whatever the size of the blocks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .clipping import PCM_CLIPS_AT, Clipping
from .design import BAND_CENTRES_HZ, Samples, fast
from .filters import Analyser, Sections

_FLOOR_DB = -100.0  # what digital silence reads
READINGS_PER_S = 100
_SLICES_PER_S = 2000  # at least; between two of them a Fast reading falls by under 0.02 dB
_REFERENCE_PA = 20e-6


class Readings(NamedTuple):
    levels_db: Samples
    """By channel, then the overall level and the sixteen bands (if asked for), then time."""
    overload: NDArray[np.bool_]


class Meter:
    """Measures A-weighted Fast levels, overall and, with `bands`, in one-third octaves.

    `full_scale_db` is, for each channel, the peak level of a sample of 1.0. `clips_at` is the magnitude that
    overloads it, by default 0.999. Where that is None, as for floats in pascal, only flat tops are overloads.
    """

    def __init__(
        self,
        rate: float,
        full_scale_db: Sequence[float],
        *,
        bands: bool = True,
        clips_at: Sequence[float | None] | None = None,
    ) -> None:
        channels, centres_hz = len(full_scale_db), BAND_CENTRES_HZ if bands else np.empty(0)
        self.full_scale_db = np.array(full_scale_db)
        self._step, self._count = round(rate / READINGS_PER_S), 0
        self._slice = 2 ** int(np.log2(rate / _SLICES_PER_S))
        self._analyser = Analyser(rate, channels, self._slice, centres_hz)
        self._sum, self._max, self._shown = np.zeros((3, 1 + len(centres_hz), channels))
        # With this many columns, a longer stride would make BLAS start threads, at a loss.
        self._fast = Sections(fast(rate / self._slice), self._sum.size, stride=8)
        self._waiting = np.empty((0, channels))
        self._clipping = Clipping(
            [PCM_CLIPS_AT] * channels if clips_at is None else clips_at,
            _REFERENCE_PA * 10 ** (self.full_scale_db / 20),
        )
        self._overload = np.zeros(channels, dtype=bool)
        self.rate, self.dt = rate, self._step / rate

    def feed(self, block: Samples) -> Readings:
        """The readings that fall due in `block`, which is samples by channels."""
        overload = self._clipping(block)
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
