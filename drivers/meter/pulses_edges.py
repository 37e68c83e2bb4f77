"""Finds the time of each pulse in a waveform, whatever its shape, polarity and height.

A pulse is a peak that stands out from the valleys on both sides. That needs no trigger level, so a
baseline that droops or wanders does no harm.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, minimum_filter1d, uniform_filter1d

from .design import Samples
from .tacho_shafts import Indices

MAINS_HZ = (50, 60)
FAINT = 0.2  # in volts or of full scale: a lower swing may be what an idle input picks up
_SHARE = 0.3  # of the pulses nearby: ringing stays below it, and teeth beside the gap's large swing above
_LEVEL = 0.65  # of an edge: past the middle, where an AC-coupled signal rests between its spikes
_PEAK_SIGMAS, _TRAIN_SIGMAS, _CLEAR_SIGMAS = 7, 11, 36
_CHUNK = 1 << 17
_INDEX = (1 << 32) - 1

Keys = NDArray[np.int64]  # a sample's height above its index, so that a minimum also tells where it is


class Edges(NamedTuple):
    t: Samples
    """Seconds from the first sample, one for each pulse."""
    swings: Samples
    """The height of each pulse."""
    is_flat: bool = True
    """The channel holds nothing but noise and hum."""
    is_buried: bool = False
    """There is a signal, but it is too close to the noise to be counted."""
    is_rounded: bool = False
    """The edges are as slow as a sine's."""
    is_sound: bool = False
    """The height wavers from wave to wave by more than noise and hum explain, as no pickup's does."""
    hum: float = 0
    """The swing of the mains hum."""
    mains_hz: int = MAINS_HZ[0]


def find_edges(x: Samples, rate: float) -> Edges:
    """Return the rising or the falling edges of the pulses, whichever are the more regular."""
    if len(x) < 16 or not (span := float(np.ptp(x))):
        return Edges(np.empty(0), np.empty(0))
    noise, has_tone = _noise(x)
    x, noise = _smoothed(x, noise)
    hum, mains_hz = _hum(x, rate)
    if span > FAINT and hum > span / 2.5:  # the pulses themselves come at that frequency
        hum = 0
    peaks, valleys = _pulses(x, max(_PEAK_SIGMAS * noise + 1.1 * hum, span / 1000), span)
    depths = x[valleys].astype(float)
    swings = x[peaks] - (depths[:-1] + depths[1:]) / 2
    lowest = _TRAIN_SIGMAS * noise + 1.5 * hum + min(hum, span / 10)
    clear = swings > 1.5 * lowest
    if not clear.all():
        clear |= (median_filter(swings, 9, mode="mirror") > lowest) & (swings > 0.65 * lowest)
    is_flat = span < 1.5 * lowest
    if not clear.any():
        return Edges(np.empty(0), np.empty(0), is_flat, has_tone and span > 1.5 * hum + FAINT / 4)
    rising, falling = (valleys[:-1][clear], peaks[clear]), (peaks[clear], valleys[1:][clear])
    start, end = min(rising, falling, key=lambda legs: _roughness(x, *legs))
    at, swings = _crossings(x, start, end, _LEVEL), swings[clear]
    some = np.linspace(0, len(at) - 1, 31).astype(int)
    rise = _crossings(x, start[some], end[some], _LEVEL + 0.15) - at[some]
    periods = np.gradient(at)[some] if len(at) > 1 else np.inf
    is_rounded = bool(np.median(rise / periods) > 0.03)
    explained = (2 * noise + hum / 2) / np.median(swings[some]) + 2.5 / np.median(periods) ** 2
    is_sound = is_rounded and _wavering(swings) > 0.015 + explained
    whole = (at > 7 * rise[0]) & (at < len(x) - 1 - 5 * rise[-1])  # the recording may cut an edge short
    return Edges(at[whole] / rate, swings[whole], is_flat, False, is_rounded, bool(is_sound), hum, mains_hz)


def _wavering(swings: Samples) -> float:
    """Return by what share the pulses' height usually differs from that of like pulses on both sides."""
    if len(swings) < 40:
        return 0
    at, lags = np.linspace(8, len(swings) - 9, 300).astype(int), np.arange(1, 9)[:, None]
    return float(
        np.median(np.abs((swings[at - lags] + swings[at + lags]) / 2 / swings[at] - 1), axis=1).min()
    )


def _noise(x: Samples) -> tuple[float, bool]:
    """Return the rms of the broadband noise, and whether a fast tone stands out from it.

    Fast pulses spoil the estimate from neighbouring samples, and narrow ones that from the spectrum.
    """
    size = min(512, len(x))
    pieces = x[np.linspace(0, len(x) - size, 16).astype(int)[:, None] + np.arange(size)].astype(float)
    if np.count_nonzero(is_live := np.ptp(pieces, axis=1) > 0) >= 4:  # a dropout has no noise
        pieces = pieces[is_live]
    steps = float(np.median(np.abs(np.diff(pieces[:, : size // 2])))) / 0.954
    window = np.hanning(size)
    power = np.abs(np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * window)) ** 2
    floor = float(np.quantile(np.median(power, axis=0), 0.2)) / 0.51
    has_tone = np.median(power[:, 4:].max(axis=1)) > 40 * floor
    noise = min(steps, (floor / (window @ window)) ** 0.5)
    # Fast pulses with jitter spoil both. They have no high crests, as noise would.
    swings, changes = np.ptp(pieces, axis=1), np.diff(pieces).std(axis=1)
    is_pulses = (swings < 4.5 * pieces.std(axis=1)) & (changes > swings / 5)
    if is_pulses.sum() >= 3:
        noise = min(noise, np.median(swings[is_pulses]) / (_TRAIN_SIGMAS + 9))
    return float(noise), bool(has_tone)


def _smoothed(x: Samples, noise: float) -> tuple[Samples, float]:
    """Return the moving average in which the pulses stand out best, and its noise."""
    if not noise or len(x) < 4096:
        return x, noise

    def blocks(values: Samples) -> Samples:
        return values[: len(values) // 1024 * 1024].reshape(-1, 1024)

    some = blocks(x)[:: len(x) // 32768 + 1].astype(float)
    if np.ptp(some, axis=1).max() > _CLEAR_SIGMAS * noise:  # as nearly always
        return x, noise
    best = (float(np.ptp(blocks(x), axis=1).max()) / noise, x, noise)
    for width in (3, 9, 27):
        tried = uniform_filter1d(some, width)
        wipes_out = (some - tried).var(axis=1) > 1.5 * noise**2 + 0.2 * tried.var(axis=1)
        if best[0] > _CLEAR_SIGMAS or wipes_out.any():
            break
        smooth = uniform_filter1d(x, width, output=np.float32)
        rest = max(_noise(smooth[::width])[0], noise / width**0.5)
        if (clearance := float(np.ptp(blocks(smooth), axis=1).max()) / rest) > 1.15 * best[0]:
            best = (clearance, smooth, rest)
    return best[1], best[2]


def _hum(x: Samples, rate: float) -> tuple[float, int]:
    """Return the swing and frequency of the mains hum: the least that a few stretches of 0.2 s show."""
    size = round(0.2 * rate)
    if rate < 1000 or len(x) < size:
        return 0, MAINS_HZ[0]
    step = max(1, size // 1000)
    blocks = np.array([x[start : start + size] for start in np.linspace(0, len(x) - size, 8).astype(int)])
    blocks = blocks[:, : size // step * step].reshape(8, -1, step) @ np.full(step, 1 / step)
    window = np.hanning(blocks.shape[1])
    lines = np.abs(np.fft.rfft((blocks - blocks.mean(axis=1, keepdims=True)) * window)) * 4 / window.sum()
    found = []
    for hz in MAINS_HZ:
        at = np.arange(1, 8) * hz // 5
        is_line = lines[:, at] > 1.2 * np.maximum(lines[:, at - 1], lines[:, at + 1])
        least = np.where(is_line, lines[:, at], np.inf).min(axis=0)
        is_steady = least < 1.5 * np.sort(lines[:, at], axis=0)[1]  # unlike pulses that pass this frequency
        found.append((float(least[is_steady].sum()), hz))
    return max(found)


def _pulses(x: Samples, floor: float, span: float) -> tuple[Indices, Indices]:
    """Return the indices of the pulses' peaks, and of the valleys before, between and after them.

    The search starts from the highest pulses and follows their height down, as an inductive pickup's
    falls with speed. It does not step down to hum or ringing that is much lower than the pulses nearby.
    """
    low, scale = float(x.min()), 2**29 / span
    unit = scale * 2**32

    def turns(values: Samples, index: Indices | int) -> tuple[Keys, Keys]:
        rises = np.zeros(len(values) + 1, bool)
        np.greater(values[1:], values[:-1], out=rises[1:-1])
        rises[-1] = True
        at = np.flatnonzero(rises[1:] != rises[:-1])
        keys = ((values[at] - low) * scale).astype(np.int64) << 32
        keys += at + index if isinstance(index, int) else index[at]
        return keys[1::2], keys[::2]

    kept = []
    for start in range(0, len(x), _CHUNK):
        chunk = x[start : start + _CHUNK]
        # Where fast pulses never pause, their ringing can go at once, which saves time below.
        least = np.ptp(chunk[: len(chunk) // 512 * 512].reshape(-1, 512), axis=1).min(initial=span)
        peaks, valleys = _prune(
            *turns(chunk, start), max(floor, _SHARE / 1.5 * least * (len(chunk) >= 512)) * unit
        )
        both = np.empty(2 * len(peaks) + 3, np.int64)
        both[0], both[1::2], both[2:-1:2], both[-1] = start, valleys, peaks, min(start + _CHUNK, len(x)) - 1
        kept.append(both & _INDEX)
    index = np.concatenate(kept)
    candidates = peaks, valleys = _prune(*turns(x[index], index), floor * unit, ends=True)
    legs = peaks - np.minimum(valleys[:-1], valleys[1:])
    if len(peaks) > 4 and (peaks - np.maximum(valleys[:-1], valleys[1:])).min() < _SHARE * legs.max():
        top = np.partition(legs, -4)[-4]  # a few clicks may be higher than the pulses
        depth = _SHARE * (top if top > 2 * floor * unit else legs.max())
        count = -1
        for _ in range(8):
            peaks, valleys = _prune(*candidates, depth, ends=True)
            if len(peaks) in (0, count, len(candidates[0])):
                break
            count = len(peaks)
            heights = median_filter((peaks - np.maximum(valleys[:-1], valleys[1:])) / 1.0, 5, mode="mirror")
            depth = _SHARE * np.interp(candidates[0] & _INDEX, peaks & _INDEX, minimum_filter1d(heights, 9))
    return peaks & _INDEX, valleys & _INDEX


def _prune(peaks: Keys, valleys: Keys, depth: float | Samples, ends: bool = False) -> tuple[Keys, Keys]:
    """Drop each peak from which a higher one, or with `ends` an end, is reached by a dip under `depth`."""
    depths = np.asarray(depth).astype(np.int64)
    while len(peaks):
        left, right = peaks - valleys[:-1] < depths, peaks - valleys[1:] < depths
        rises = peaks[1:] > peaks[:-1]
        left[1:] &= ~rises
        right[:-1] &= rises
        left[0] &= ends
        right[-1] &= ends
        keep = np.flatnonzero(~(left | right))
        if len(keep) == len(peaks):
            break
        peaks, valleys = peaks[keep], np.minimum.reduceat(valleys, np.concatenate(([0], keep + 1)))
        depths = depths[keep] if depths.ndim else depths
    return peaks, valleys


def _crossings(x: Samples, start: Indices, end: Indices, share: float) -> Samples:
    """Return where each edge has made that share of its way, to a fraction of a sample."""
    first, last = x[start], x[end]
    level, rises = first + share * (last - first), bool(last[0] > first[0])
    before, width = start.copy(), end - start
    todo = slice(None)
    while len(own := width[todo]):  # by halving, and after a few rounds only the long edges
        for _ in range(4):
            half = own >> 1
            ahead = (x[before[todo] + half] < level[todo]) == rises
            before[todo] += half * ahead
            own = half + (own & 1) * ahead
        width[todo] = own
        todo = np.flatnonzero(width > 1)
    a, b = x[before], x[before + 1]
    return np.add(before, np.clip((level - a) / np.where(a == b, 1, b - a), 0, 1), dtype=float)


def _roughness(x: Samples, start: Indices, end: Indices) -> float:
    """Return how much the times between these edges scatter, from a sample of them."""
    if len(start) < 4:
        return 0
    firsts = np.linspace(0, len(start) - 4, min(len(start), 100)).astype(int)
    picks = np.add.outer(firsts, np.arange(4)).ravel()
    intervals = np.diff(_crossings(x, start[picks], end[picks], _LEVEL).reshape(-1, 4))
    return float(np.minimum(np.abs(np.diff(np.log(intervals + 1e-9), 2)), 0.5).mean())
