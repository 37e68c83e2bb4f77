"""A channel's sample rate and start, from its time step or from a time stamp on each sample."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ...drivers.meter.design import Samples

SIX_DIGITS = 1e-5
"""The relative error of a number that was written with six digits."""

_MOST_STAMPS = 2_000_000
_FASTEST_UNEVEN = 5000  # interpolation would dull sound, and move a pulse's edges
_GAP_STEPS = 3.5  # two CAN frames in a row may be lost
_JITTER_STEPS, _JITTER_S = 0.25, 0.001


class TimeBase(NamedTuple):
    rate: float
    start_s: float
    is_even: bool = True
    """If not, the samples are to be interpolated at this rate."""
    flaw: str | None = None
    """Why the samples cannot be used, as words that follow the channel's name."""


def from_step(step_s: float, start_s: float) -> TimeBase:
    if not (1e-9 <= step_s < math.inf and math.isfinite(start_s)):
        return TimeBase(1.0, math.nan, flaw=f"has a time step of {step_s:g} s, from {start_s:g} s")
    return TimeBase(_round_rate(1 / step_s, SIX_DIGITS), start_s)


def from_stamps(pieces: Iterable[Samples], count: int, rounding: float) -> TimeBase:
    """Find the grid that `count` stamps lie on, each with a relative error of up to `rounding`.

    Of a long channel only some stamps are kept. A lost sample still shows, as it moves all that follow.
    """
    every, kept, done, last = -(-count // _MOST_STAMPS), [np.empty(0)], 0, math.nan
    for piece in filter(len, pieces):
        kept.append(np.array(piece[-done % every :: every], float))
        done, last = done + len(piece), float(piece[-1])
    stamps = np.concatenate(kept)
    if done < 2 or not np.all(np.abs(stamps) < 1e12) or not 1e-9 * done < last - stamps[0] < 1e12:
        return TimeBase(1.0, math.nan, flaw="has no time stamps that rise")
    first = float(stamps[0])
    step, error_s = (last - first) / (done - 1), rounding * max(abs(first), abs(last))
    off_s = np.abs(stamps - first - np.arange(len(stamps)) * every * step).max()
    if off_s <= min(_JITTER_STEPS * step, _JITTER_S) + error_s:
        return TimeBase(_round_rate(1 / step, (error_s + off_s) / (last - first) + 1e-12), first)
    return TimeBase(1 / step, first, is_even=False, flaw=_flaw(stamps - first, step, every))


def resampled(stamps: Samples, values: Samples) -> Samples:
    """Interpolate as many values, evenly spaced from the first stamp to the last."""
    return np.interp(np.linspace(stamps[0], stamps[-1], len(stamps)), stamps, values)


def _flaw(times: Samples, step: float, every: int) -> str | None:
    steps = np.diff(times)
    if steps.min() < 0:
        return f"has time stamps that run backwards, {times[steps.argmin()]:.3f} s after its start"
    gaps = np.flatnonzero(
        steps > _GAP_STEPS * np.maximum(median_filter(steps, 21, mode="mirror"), every * step)
    )
    if len(gaps):
        return (
            f"has no samples for {steps[gaps[0]]:.3g} s, from {times[gaps[0]]:.3f} s after its start."
            " Export a stretch without a gap"
        )
    if every > 1 or step < 1 / _FASTEST_UNEVEN:
        return "has lost samples, or is unevenly sampled. Export it at a fixed rate"
    return None


def _round_rate(rate: float, tolerance: float) -> float:
    """The roundest rate that this one can stand for: 65,536 Hz for 65,535.95."""
    for whole in (round(rate, -2), 2.0 ** round(math.log2(rate)), round(rate, 0)):
        if abs(whole - rate) <= tolerance * rate and whole >= 1:
            return whole
    return rate
