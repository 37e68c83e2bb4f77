"""What counts as a tone in one spectrum: a line, a line with its sidebands, or a narrow band of noise."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .limits import TONE_RANGE_HZ
from .runs import BIN_WIDTH, LogSpectrum, Tone
from .spectra import Floats, bin_at, hz_at, levels_of, total_db

_MOST_MODULATION_HZ, _EVEN_WITHIN_HZ = 16, 0.15
_WIDEST_MODULATION, _SIDEBANDS_DB = 1.3, 30
_SMOOTHING_BINS = (81, 41, 19, 9, 5, 3)
_NARROWEST_HZ, _WIDEST = 3.5, 0.6
_SURROUNDINGS_BINS, _LEAST_SIDE_BINS = 1001, 30
_STANDS_OUT_DB, _BELOW_LOUDEST_DB = 9, 50
_STEEP, _FOOT = 0.65, 0.3  # the share of its frame that a steep hump fills; the share of its height used
_EDGE_DB = (12, 20)  # how far below its top a band ends: half its height, within these bounds


class Peak(NamedTuple):
    hz: float
    level_db: float
    width_hz: float = 0
    """Of a band of noise, or from the first sideband to the last."""
    sidebands: int = 0

    @property
    def waver_hz(self) -> float:
        """How far it may stray from one run to the next and still be the same."""
        return max(1.0, 0.006 * self.hz, self.width_hz / 8)


def peaks_of(tones: Sequence[Tone], spectrum: LogSpectrum | None) -> list[Peak]:
    """The tones of one side at one speed, from the lowest up.

    A band of noise takes the place of the chance peaks within it.
    """
    peaks = list(_carriers(sorted(Peak(tone.hz, tone.level_db) for tone in tones)))
    if spectrum:
        levels_db = levels_of(spectrum)
        bands: list[Peak] = []
        ceiling_db = np.full(len(levels_db), -np.inf)

        def stands_out(peak: Peak) -> bool:
            at = bin_at(peak.hz)
            return levels_db[at - 1 : at + 2].max() > ceiling_db[at]

        def is_modulation(band: Peak) -> bool:
            wide = (peak for peak in peaks if peak.width_hz > 0.7 * band.width_hz)
            return any(abs(p.hz - band.hz) < p.width_hz / 2 and p.level_db > band.level_db - 3 for p in wide)

        for bins in _SMOOTHING_BINS:
            for band, span, top_db in _bands(levels_db, bins):
                if top_db > ceiling_db[bin_at(band.hz)] and not is_modulation(band):
                    bands.append(band)
                    ceiling_db[span] = np.maximum(ceiling_db[span], top_db + _STANDS_OUT_DB)
        peaks = [*filter(stands_out, peaks), *bands]
        least_db = max((peak.level_db for peak in peaks), default=0) - _BELOW_LOUDEST_DB
        peaks = [peak for peak in peaks if peak.level_db >= least_db]
    return sorted(peaks)


def _carriers(lines: Sequence[Peak]) -> Iterator[Peak]:
    """Takes three or more close and evenly spaced lines as one tone with vibrato or a pulsing level."""
    left = list(lines)
    while left:
        group = max((_comb(left, second) for second in left[1:4]), key=len, default=[])
        if len(group) < 3 or group[-1].hz > _WIDEST_MODULATION * group[0].hz:
            yield left.pop(0)
            continue
        hz, levels_db = np.array([(line.hz, line.level_db) for line in group]).T
        centre_hz = float(np.average(hz, weights=np.maximum(levels_db - levels_db.max() + _SIDEBANDS_DB, 0)))
        carrier_hz = float(hz[np.abs(hz - centre_hz).argmin()])
        if abs(carrier_hz - centre_hz) < 0.4 * np.diff(hz).min():
            centre_hz = carrier_hz
        yield Peak(round(centre_hz, 2), total_db(levels_db), group[-1].hz - group[0].hz, len(group) - 1)
        left = [line for line in left if line not in group]


def _comb(lines: Sequence[Peak], second: Peak) -> list[Peak]:
    """The lines that go on as the first and `second` begin. Vibrato may leave out a sideband or two."""
    best: list[Peak] = []
    for steps in (1, 2):
        group, count = [lines[0], second], steps
        if not 1 <= (step_hz := (second.hz - lines[0].hz) / steps) <= _MOST_MODULATION_HZ:
            continue
        for line in lines:
            more = round((line.hz - group[-1].hz) / step_hz)
            if 1 <= more <= 3 and abs(line.hz - group[-1].hz - more * step_hz) <= _EVEN_WITHIN_HZ:
                group.append(line)
                count += more
                step_hz = (line.hz - lines[0].hz) / count
        if 2 * (len(group) - 1) > count:
            best = max(best, group, key=len)
    return best


def _bands(levels_db: Floats, bins: int) -> Iterator[tuple[Peak, slice, float]]:
    """Each hump that outlasts a running median over `bins`, with the bins that it covers and its top level.

    The median removes lines. The centre is that of the hump's area in dB. Of a hump with steep flanks only
    the foot is used, which the room's colouring moves far less than it moves the top.
    """
    from scipy.ndimage import median_filter, uniform_filter1d
    from scipy.signal import find_peaks, peak_widths

    smooth_db = uniform_filter1d(median_filter(levels_db, bins, mode="nearest"), bins // 4 * 2 + 1)
    tops, shape = find_peaks(smooth_db, prominence=_STANDS_OUT_DB, wlen=_SURROUNDINGS_BINS)
    heights_db, bases = (
        shape["prominences"],
        (shape["prominences"], shape["left_bases"], shape["right_bases"]),
    )
    edges_db = np.minimum(np.clip(heights_db / 2, *_EDGE_DB), 0.7 * heights_db)
    _, _, lows, highs = peak_widths(smooth_db, tops, 1, (edges_db, *bases[1:]))
    for place in np.argsort(-smooth_db[tops], kind="stable"):
        low, high, top_db = int(lows[place]), int(highs[place]) + 2, float(smooth_db[tops[place]])
        area_db = np.maximum(smooth_db[low:high] - top_db + edges_db[place], 0)
        width = area_db.sum() / edges_db[place]
        is_steep = width > _STEEP * len(area_db)
        foot_db = np.minimum(area_db, _FOOT * edges_db[place]) if is_steep else area_db
        hz = float(hz_at(np.average(np.arange(low, low + len(area_db)), weights=foot_db)))
        if not (max(1.6 * bins, _NARROWEST_HZ / hz / BIN_WIDTH) <= width <= _WIDEST / BIN_WIDTH):
            continue
        reach = max(high - low, _LEAST_SIDE_BINS)
        sides = levels_db[max(0, low - reach) : low + 1], levels_db[high - 2 : high + reach]
        around_db = max(np.percentile(side, 30) for side in sides)
        if top_db - around_db >= _STANDS_OUT_DB and TONE_RANGE_HZ[0] <= hz <= TONE_RANGE_HZ[1]:
            band = Peak(round(hz, 2), total_db(smooth_db[low:high]), float(width * BIN_WIDTH * hz))
            yield band, slice(max(0, low - 2), high + 2), top_db
