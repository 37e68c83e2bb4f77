"""Takes the delay out of a speed that is held between regular updates, as one from a CAN bus is."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_closing, grey_opening, maximum_filter1d

from .design import Samples
from .tacho_shafts import Indices

_FINE_HZ = 1000
_WIDTHS_S = (0.004, 0.02)  # of the average in which steps are sought; the second takes out hum and more noise
_RINGING_S, _RINGING = 0.03, 0.35  # this near to a step, this share of its height is no step of its own
_FEWEST_STEPS = 5


class Held(NamedTuple):
    values: Samples
    interval_s: float
    """From one update to the next."""


class _Steps(NamedTuple):
    at: Indices
    """The first sample of each new value."""
    noise: float
    """The rms by which the samples change where there is no step."""
    interval: float
    """Samples from one update to the next, whether or not it changes the value."""


def between_updates(samples: Samples, rate: float, t: Samples, tolerance: float) -> Held | None:
    """Return the values at `t`, interpolated between the updates, or None if no regular updates show.

    `tolerance` is the shaft's, in the unit of the samples.
    """
    size = max(1, int(rate / _FINE_HZ))
    fine = samples[: len(samples) // size * size].reshape(-1, size).mean(axis=1, dtype=float)
    fine_hz = rate / size
    for width in sorted({max(1, round(width_s * fine_hz)) for width_s in _WIDTHS_S}):
        if len(fine) < 4 * _FEWEST_STEPS * width:
            break
        level = np.pad(np.convolve(fine, np.full(width, 1 / width), "valid"), (width, width), "edge")
        changes = level[width:-1] - level[: -width - 1]
        if steps := _find_steps(changes[: len(fine)], width, fine_hz, tolerance):
            level = level[width - width // 2 :][: len(fine)]
            values = _joined(level, steps, (t * rate + 0.5) / size, tolerance)
            return None if values is None else Held(values, steps.interval / fine_hz)
    return None


def _find_steps(changes: Samples, width: int, rate: float, tolerance: float) -> _Steps | None:
    """Return the steps, if they come at a regular interval and the value is flat between them."""
    sizes = np.abs(changes)
    noise = 1.5 * float(np.quantile(sizes, 0.45))
    is_step = (sizes > max(5 * noise, tolerance / 20)) & (sizes == maximum_filter1d(sizes, 2 * width - 1))
    is_step &= sizes > _RINGING * maximum_filter1d(sizes, 2 * int(_RINGING_S * rate) + 1)
    at = np.flatnonzero(is_step)
    at = at[np.diff(at, prepend=-width) >= width]
    if len(at) <= _FEWEST_STEPS:
        return None
    apart = np.diff(at)
    shortest = np.quantile(apart, 0.25, method="lower")
    is_next = np.abs(apart - shortest) <= max(0.3 * shortest, 1 if shortest > 2 else 0)
    interval = float(apart[is_next].mean())
    if is_next.sum() < _FEWEST_STEPS or interval < max(2, 2.5 * width - 1):
        return None
    counts = apart / interval
    is_regular = np.abs(apart - counts.round().clip(1) * interval) <= max(0.2 * interval, 1)
    first, span = at[:-1][is_next], apart[is_next]
    between = np.maximum(sizes[first + (span + 2) // 3], sizes[first + 2 * span // 3])
    is_flat = between < 0.25 * sizes[first] + 2 * noise
    if is_regular[counts < 4.5].mean() < 0.85 or is_flat.mean() < 0.7:
        return None
    return _Steps(at, noise, interval)


def _joined(level: Samples, steps: _Steps, wanted: Samples, tolerance: float) -> Samples | None:
    """Return the values at these places among the samples, interpolated from update to update.

    Return None if all steps are equally high, as those of a last digit are, or hardly above the noise.
    """
    at, interval = steps.at, steps.interval
    lead, tail = np.ceil(at[0] / interval), np.ceil((len(level) - at[-1]) / interval)
    counts = np.r_[lead, (np.diff(at) / interval).round().clip(1), tail].astype(np.intp)
    numbers = np.r_[0, np.cumsum(counts)]
    marks = np.r_[at[0] - lead * interval, at, at[-1] + tail * interval]
    updates = np.interp(np.arange(numbers[-1] + 1), numbers, marks)
    picks = updates[:-1, None] + np.diff(updates)[:, None] * np.linspace(0.35, 0.8, 32)
    holds = level[picks.astype(np.intp).clip(0, len(level) - 1)]
    values = np.median(holds, axis=1)
    drifts, rises = holds[:-1, -1] - holds[:-1, 0], np.diff(values)
    if drifts @ rises > 0.1 * (rises @ rises):  # smaller steps lie unseen between those that were found
        return None
    heights = np.abs(rises)[numbers[1:-1] - 1]
    usual = np.median(heights)
    real = heights[heights > usual / 5]
    differs = np.abs(real - usual) > 0.13 * usual + 2 * steps.noise
    # One or two odd steps may be chance, but not the first, with which a steady acceleration sets in.
    if usual <= 7 * steps.noise or (differs.sum() < 3 and not differs[0]):
        return None

    # The check for a frozen speed reads the flicker of a steady speed and the jump after a rest.
    # So both stay steps.
    trend = np.convolve(np.pad(values, 2, "edge"), np.repeat([1 / 3, -1 / 3], 3), "valid")
    is_ramp = grey_closing(grey_opening(np.abs(trend), 3), 5) > 1.25 * tolerance
    for step in np.flatnonzero((heights > 1.45 * tolerance) & (counts[:-1] > 1) & is_ramp.any()):
        first, after = numbers[step : step + 2]
        pace = np.abs(np.diff(values[after : after + 4])).max(initial=0)
        rest = np.median(values[first:after])
        is_off = np.abs(values[first:after] - rest) > steps.noise + tolerance / 100
        first += np.flatnonzero(is_off).max(initial=-1) + 1
        is_frozen = after - first > 2 and heights[step] > max(2.5 * real.min(), 2 * pace)
        is_ramp[after - 1] = not is_frozen
        if is_frozen:
            values[first:after] = rest
    slopes = np.diff(values) * is_ramp
    slopes = np.append(slopes, slopes[-1] * is_ramp[-2])  # the last update has no next one to lead to
    place = np.interp(wanted, updates, np.arange(len(updates)))
    own = np.minimum(place.astype(np.intp), len(values) - 1)
    return values[own] + _risen(slopes, own, place - own, tolerance)


def _risen(slopes: Samples, own: Indices, share: Samples, tolerance: float) -> Samples:
    """Return how far the value has risen at that share of the way from update `own` to the next.

    Where the pedal moves between two updates, a straight line would cut the corner. There, the slopes
    on both sides go on until they meet.
    """
    earlier, before, slope, after, later = (np.pad(slopes, 2, "edge")[own + k] for k in range(5))
    is_corner = np.abs(after - before) > tolerance + 1.5 * (np.abs(before - earlier) + np.abs(later - after))
    is_corner &= ((slope - before) * (after - slope) > 0) & (slope != 0)
    corner = (after - slope) / np.where(is_corner, after - before, 1)
    bent = np.where(share < corner, before * share, slope - after * (1 - share))
    return np.where(is_corner, bent, slope * share)
