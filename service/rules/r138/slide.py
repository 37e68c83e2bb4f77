"""How a whole sound changes its pitch, from sliding the spectra of the four speeds over each other.

A recorded sample that is played faster keeps every detail of its spectrum, moved by one ratio. That shows
the shift even where no single peak could be told from its neighbours.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np

from .limits import TONE_RANGE_HZ
from .peaks import Peak
from .runs import BIN_WIDTH, BINS, LogSpectrum
from .spectra import Floats, bin_at, hz_at, levels_of, total_db

_DETAIL_BINS, _DETAIL_DB = 41, 6
_FINEST_BINS, _FLOOR_BINS = 9, 151
_MOST_LAG = 800  # a ratio of five
_LAYERS, _LAGS_TRIED = 2, 8
_MEAN_MATCH, _LEAST_MATCH = 4.0, 2.5  # between two speeds, in standard deviations of a chance match
_TONE_DB, _TRACE_DB, _DB_PER_OCTAVE = 9, 4, 3
_SAME_DETAIL = 0.4


class Slide:
    """One layer of the sound, whose spectrum lies `lags` bins higher at each speed than at the first."""

    def __init__(self, lags: Sequence[int], levels_db: Floats, heights_db: Floats, details: Floats) -> None:
        """The arrays go by side, speed and bin."""
        self._lags = lags
        self._levels_db = _aligned(levels_db, lags)
        self._heights_db = _aligned(heights_db, lags)
        self._details = _aligned(_finest(details), lags)

    @property
    def ratios(self) -> Floats:
        return np.exp(BIN_WIDTH * np.array(self._lags))

    def explains(self, side: int, at: int, peak: Peak) -> bool:
        """Whether the other speeds show the same peak where this layer would put it."""
        centre, others = bin_at(peak.hz) - self._lags[at], np.arange(len(self._lags)) != at
        reach = max(2, round(peak.width_hz / peak.hz / BIN_WIDTH / 2))
        if not reach <= centre < BINS - reach:
            return False
        span = slice(centre - reach, centre + reach + 1)
        if reach >= _FINEST_BINS:
            own, rest = self._details[side, at, span], self._details[side, others, span].sum(axis=0)
            return bool(own @ rest > _SAME_DETAIL * np.linalg.norm(own) * np.linalg.norm(rest))
        heights_db = self._heights_db[side, :, span].max(axis=1)
        return bool(np.median(heights_db[others]) >= max(_TRACE_DB, heights_db[at] / 2))

    def tones(self) -> Iterator[list[list[Peak]]]:
        """Each peak that stands out at every speed, by side and speed, the clearest first."""
        from scipy.ndimage import maximum_filter1d
        from scipy.signal import find_peaks

        mean_db = self._heights_db.mean(axis=(0, 1))
        least_db = maximum_filter1d(self._heights_db, 3).min(axis=(0, 1))
        tops, _ = find_peaks(mean_db, height=_TONE_DB, distance=5)
        # A higher tone loses less by the rounding to whole hertz.
        merit_db = mean_db + _DB_PER_OCTAVE * np.log2(hz_at(np.arange(BINS)))
        lowest, highest = map(bin_at, TONE_RANGE_HZ)
        for top in sorted(tops[least_db[tops] >= _TRACE_DB], key=lambda top: -merit_db[top]):
            if lowest < top + min(self._lags) and top + max(self._lags) < highest:
                yield [[self._peak(side, at, top) for at in range(len(self._lags))] for side in (0, 1)]

    def _peak(self, side: int, at: int, top: int) -> Peak:
        bins = np.arange(top - 1, top + 2)
        levels_db = self._levels_db[side, at, bins]
        centre = np.average(bins, weights=10 ** (levels_db / 10)) + self._lags[at]
        return Peak(round(float(hz_at(centre)), 2), total_db(levels_db))


def slides(spectra: Sequence[Sequence[LogSpectrum]]) -> Iterator[Slide]:
    """The layers whose fine detail is the same at all speeds, from the spectra by side and speed."""
    from scipy.ndimage import median_filter

    levels_db = np.array([[levels_of(spectrum) for spectrum in side] for side in spectra])

    def above_median(bins: int) -> Floats:
        rows = [row - median_filter(row, bins, mode="nearest") for row in levels_db.reshape(-1, BINS)]
        return np.reshape(rows, levels_db.shape)

    # The median takes out the loudspeaker's and the room's colouring, and the clipping keeps a few loud
    # tones from outweighing all the rest.
    details = np.clip(above_median(_DETAIL_BINS), -_DETAIL_DB, _DETAIL_DB)
    details -= details.mean(axis=-1, keepdims=True)
    heights_db, rest = above_median(_FLOOR_BINS), details
    for _ in range(_LAYERS):
        if (lags := _best_lags(rest)) is None:
            return
        yield Slide(lags, levels_db, heights_db, details)
        shared = np.median(_aligned(rest, lags), axis=1, keepdims=True).repeat(len(lags), axis=1)
        rest = rest - _aligned(shared, [-lag for lag in lags])
        # Only the finest detail shows a second layer. A filter that sweeps over the first one has none.
        rest = _finest(rest)


def _best_lags(details: Floats) -> tuple[int, ...] | None:
    """The lags at which all the speeds match each other best, if that is well beyond chance."""
    from scipy.signal import correlate, find_peaks

    speeds, match = range(details.shape[1]), {}
    for lower, higher in combinations(speeds, 2):
        sums = np.sum([correlate(side[higher], side[lower], method="fft") for side in details], axis=0)
        sums = sums[BINS - 1 - _MOST_LAG : BINS + _MOST_LAG]
        sums -= np.median(sums)
        match[lower, higher] = sums / max(1.0, 1.48 * float(np.median(np.abs(sums))))

    def likeliest(at: int) -> list[int]:
        tops, _ = find_peaks(match[0, at], height=_LEAST_MATCH)
        return [
            int(top) - _MOST_LAG for top in sorted(tops, key=lambda top: -match[0, at][top])[:_LAGS_TRIED]
        ]

    def score(lags: Sequence[int]) -> float:
        if max(lags) - min(lags) >= _MOST_LAG:
            return 0
        # Each lag is rounded to a whole bin, so the difference of two may be one off.
        places = {(a, b): _MOST_LAG + lags[b] - lags[a] for a, b in match}
        each = [match[pair][place - 1 : place + 2].max() for pair, place in places.items()]
        return sum(each) / len(each) if min(each) >= _LEAST_MATCH else 0

    best = max(product([0], *map(likeliest, speeds[1:])), key=score, default=None)
    return best if best and score(best) >= _MEAN_MATCH else None


def _finest(details: Floats) -> Floats:
    from scipy.ndimage import uniform_filter1d

    return details - uniform_filter1d(details, _FINEST_BINS)


def _aligned(rows: Floats, lags: Sequence[int]) -> Floats:
    """Each speed's bins moved down by its lag, with zeros where nothing was measured."""
    padded = np.pad(rows, ((0, 0), (0, 0), (_MOST_LAG, _MOST_LAG)))
    return np.stack([padded[:, at, _MOST_LAG + lag :][:, :BINS] for at, lag in enumerate(lags)], axis=1)
