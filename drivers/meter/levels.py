"""The meter: blocks of samples in, Fast readings out, whatever the size of the blocks."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..validation import InputError
from .filters import BAND_CENTRES_HZ, AWeighting, Samples, band_filters, fast_weighting

_FLOOR_DB = -100.0  # what digital silence reads
_OVERLOAD = 0.999
_READINGS_PER_S = 100
_1_KHZ = 1 + int(np.searchsorted(BAND_CENTRES_HZ, 999))


class Readings(NamedTuple):
    levels_db: Samples
    """By channel, then the overall level and the sixteen bands, then time."""
    overload: NDArray[np.bool_]


class Meter:
    """`full_scale_db` is, for each channel, the peak level of a sample of 1.0."""

    def __init__(self, rate: int, full_scale_db: Sequence[float]) -> None:
        channels = len(full_scale_db)
        self._full_scale_db = np.array(full_scale_db)
        self._a_weighting, self._bands = AWeighting(rate, channels), band_filters(rate, channels)
        self._fast = [fast_weighting(rate, channels) for _ in range(1 + len(self._bands))]
        self._step, self._count = round(rate / _READINGS_PER_S), 0
        self._sum, self._max = np.zeros((2, channels, len(self._fast)))
        self._overload = np.zeros(channels, dtype=bool)
        self.dt = self._step / rate

    def feed(self, block: Samples) -> Readings:
        """The readings that fall due in `block`, which is samples by channels."""
        weighted = self._a_weighting(block.T)
        first, due = (self._step - 1 - self._count) % self._step, []
        for index, fast in enumerate(self._fast):
            squares = (self._bands[index - 1](weighted) if index else weighted) ** 2
            shown = fast(squares)
            self._sum[:, index] += squares.sum(axis=1)
            self._max[:, index] = np.maximum(self._max[:, index], shown.max(axis=1))
            due.append(shown[:, first :: self._step].copy())
        self._count += len(block)
        overload = np.abs(block).max(axis=0) >= _OVERLOAD
        self._overload |= overload
        return Readings(self._decibels(np.stack(due, axis=1)), overload)

    def summary(self) -> list[dict[str, Any]]:
        """Each channel's levels over all that was fed, to 0.01 dB."""
        leq, most = (self._decibels(e).round(2).tolist() for e in (self._sum / self._count, self._max))
        return [
            {
                "laeq_db": leq[channel][0],
                "lafmax_db": most[channel][0],
                "bands_laeq_db": leq[channel][1:],
                "bands_lafmax_db": most[channel][1:],
                "overload": bool(self._overload[channel]),
                "full_scale_db": round(float(full_scale_db), 2),
            }
            for channel, full_scale_db in enumerate(self._full_scale_db)
        ]

    def _decibels(self, energies: Samples) -> Samples:
        return np.maximum((10 * np.log10(energies.T + 1e-300) + self._full_scale_db).T, _FLOOR_DB)


def calibrate(blocks: Iterable[Samples], rate: int, channels: int, level_db: float) -> list[float]:
    """Each channel's full scale, from its loudest second of a steady 1 kHz tone that is `level_db`."""
    meter = Meter(rate, [0.0] * channels)
    fed = [meter.feed(block) for block in blocks]
    overloaded = np.concatenate(
        [np.broadcast_to(r.overload[:, np.newaxis], r.levels_db[:, 0].shape) for r in fed], axis=1
    )
    levels_db = np.concatenate([readings.levels_db[:, [0, _1_KHZ]] for readings in fed], axis=2)
    full_scale_db = []
    for channel, (overall_db, band_db) in enumerate(levels_db):
        is_tone = (overall_db - band_db < 0.3) & (overall_db > _FLOOR_DB) & ~overloaded[channel]
        tone_db = np.pad(np.where(is_tone, overall_db, np.nan), (_READINGS_PER_S, 0), constant_values=np.nan)
        seconds = sliding_window_view(tone_db, _READINGS_PER_S)
        steady = seconds[np.ptp(seconds, axis=1) <= 0.1]
        if not len(steady):
            raise InputError(f"channel {channel + 1} has no steady second of a 1 kHz tone below full scale")
        full_scale_db.append(level_db - float(steady.mean(axis=1).max()))
    return full_scale_db
