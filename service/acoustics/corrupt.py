"""Finding the samples of a signal that nothing real can have given.

A corrupt stretch begins and ends with a step, out and back, of which one is faster than physics allows. A
signal that only rises or only falls has no such pair, however coarse it is or however seldom updated.
"""

from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from ..recording import Floats
from .bounds import exceeds, reaches

Flags = NDArray[np.bool_]

HELD_S = 0.25
"""A value may be this old before it counts as frozen, and a few corrupt samples last no longer."""

_PASSES = 12
_FEWEST_STEPS, _NOISE_QUANTILE, _OVER_NOISE, _OVER_COUNT = 20, 0.8, 5.5, 3.0
_FAR_OVER, _MISMATCH = 3.0, 0.3
_SUSTAINED_STEPS, _TREND_STEPS = 8, 7
_COMMON_SHARE, _RESTING_SHARE = 0.05, 0.2


class Physics(NamedTuple):
    """What a signal can do. Rates are in its unit per second."""

    name: str
    unit: str
    highest: float
    """Either side of zero."""
    least: float
    """With `rate`, the largest step that it can take and then take back."""
    rate: float
    coarsest: float
    """The largest step that may be one count of its resolution."""
    jump: float = inf
    """With `jump_rate`, the largest step that it can take at all."""
    jump_rate: float = 0
    swing: float = inf
    """How far its rate can leave its trend, one way and at once the other."""
    ramp_s: float = HELD_S
    """Steep steps that go on for this long are real."""
    rises_freely: bool = False
    few_s: float = HELD_S
    """How long a corrupt stretch may last."""
    longest_s: float = 1.0
    """The same, for one that is far off and ends as it began."""


SPEED = Physics("roller speed", "km/h", 400, least=0.1, rate=18, coarsest=1, jump=0.2, jump_rate=40, swing=5)
ENGINE = Physics(
    "engine speed", "1/min", 30_000, least=0, rate=8000, coarsest=50, jump=3000, jump_rate=60_000, ramp_s=0.06
)
PEDAL = Physics("pedal", "%", 150, least=5, rate=200, coarsest=1, few_s=0.06, longest_s=0)
DISTANCE = Physics("distance counter", "m", inf, least=0.05, rate=0, coarsest=0, rises_freely=True)
CLOCK = Physics("dyno's clock", "s", inf, least=0.005, rate=0, coarsest=0, rises_freely=True)
LEVEL = Physics("level", "dB", 200, least=0.1, rate=38, coarsest=1, jump=1.5, jump_rate=70, rises_freely=True)
"""A Fast level falls by at most 34.7 dB a second, and no sound in air is louder than 194 dB."""


class Corrupt(NamedTuple):
    """Samples in a row that were left out, or, with a `count` of 0, a jump that never came back."""

    physics: Physics
    start: float
    """With `end`, the times of the sound samples on either side."""
    end: float
    count: int  # type: ignore[assignment]
    value: float
    """The one that is furthest off."""
    usual: float

    def touches(self, start: float, end: float) -> bool:
        return self.start < end and self.end > start

    def is_bridged(self, max_gap_s: float) -> bool:
        """Return whether it is short enough to interpolate over, as a gap of that length would be."""
        return self.count > 0 and not exceeds(self.end - self.start, max_gap_s)

    @property
    def values(self) -> str:
        """The corrupt value beside the usual one, in words."""
        if np.isnan(self.value):
            return "no number"
        return f"{_shown(self.value)} {self.physics.unit}" + f" amid {_shown(self.usual)}" * bool(
            np.isfinite(self.usual)
        )

    def fault(self, max_gap_s: float) -> str:
        """Return why it cannot be bridged, in words that follow the signal's name."""
        seconds = self.end - self.start
        if self.count:
            return (
                f"was corrupt ({self.values}) for {seconds:.2f} s, over the {max_gap_s:g} s that are bridged"
            )
        return (
            f"jumped from {_shown(self.usual)} to {_shown(self.value)} {self.physics.unit} within"
            f" {seconds:.2f} s, faster than is physically possible"
        )


def _shown(value: float) -> str:
    return f"{round(value, 1):.6g}"


def mended(t: Floats, values: Floats, physics: Physics) -> tuple[Floats, list[Corrupt]]:
    """Return the values with the corrupt ones interpolated, and what was found."""
    is_bad = ~(np.abs(values) <= physics.highest)
    steps = _Steps(t[~is_bad], values[~is_bad], physics)
    for _ in range(_PASSES):  # leaving out the worst of a stretch lays bare the rest
        if not ((found := steps.out_and_back()).any() or (found := steps.off_trend()).any()):
            break
        is_bad[np.flatnonzero(~is_bad)[found]] = True
        steps = _Steps(t[~is_bad], values[~is_bad], physics)
    if not is_bad.any():
        return values, steps.jumps()
    filled, findings = values.astype(float), steps.jumps()
    for first, after in np.flatnonzero(np.diff(is_bad, prepend=False, append=False)).reshape(-1, 2).tolist():
        own = slice(first, after)
        filled[own] = _between(t, values, first, after, steps.hold)
        worst = first + int(np.nan_to_num(np.abs(values[own] - np.nan_to_num(filled[own])), nan=-1).argmax())
        start, end = float(t[max(first - 1, 0)]), float(t[min(after, len(t) - 1)])
        findings.append(
            Corrupt(physics, start, end, after - first, float(values[worst]), float(filled[worst]))
        )
    return np.nan_to_num(filled), sorted(findings, key=lambda one: one.start)


def _between(t: Floats, values: Floats, first: int, after: int, hold: float) -> Floats:
    """Return what would have come from `first` up to `after`, if each update lasts for `hold` samples."""
    if first == 0 or after == len(t):
        return np.full(
            after - first, values[first - 1] if first else values[after] if after < len(t) else np.nan
        )
    before, following = values[first - 1], values[after]
    if hold < 1.5:
        return np.interp(t[first:after], t[[first - 1, after]], [before, following])
    since, until, polls = first - 1, after + 1, round(hold)
    while since > max(first - polls, 0) and values[since - 1] == before:
        since -= 1
    while until < min(after + polls, len(t)) and values[until] == following:
        until += 1
    updates = max(round((until - since) / hold) - 1, 1)
    passed = np.minimum((np.arange(first, after) - since) // polls, updates)
    return np.where(passed == updates, following, before + (following - before) * passed / updates)


class _Steps:
    """The changes of a signal from one value to the next."""

    def __init__(self, t: Floats, values: Floats, physics: Physics) -> None:
        self._t, self._values, self._physics = t, values, physics
        self._at = at = np.flatnonzero(np.diff(values)) + 1
        """The first sample after each step."""
        self._sizes = values[at] - values[at - 1]
        self._bound_sizes = -self._sizes if physics.rises_freely else np.abs(self._sizes)
        self.hold = 1.0
        """For how many samples a value usually stays."""
        self._waits_s = self._usual_s = self._own_s = np.empty(0)
        if not len(at):
            return
        waits_s, firsts = np.diff(t), np.append(0, at[:-1])
        rests_s = np.minimum(t[at - 1] - t[firsts], HELD_S)
        # A sample that was late makes the next one seem early.
        waits_s = np.maximum(np.maximum(waits_s[at - 1], waits_s[np.maximum(at - 2, 0)]), np.median(waits_s))
        # A steady value rests for longer than the time between two updates, which the short rests show.
        update_s = np.sort(rests_s)[(3 if physics.rises_freely else 1) * len(at) // 4]
        jitter_s = 0.0
        if np.mean(at - firsts > 1) > _RESTING_SHARE:  # updates that are not in step with the polls
            update_s, jitter_s = max(update_s, np.median(waits_s)), np.median(waits_s)
        self._own_s = waits_s + np.maximum(rests_s, jitter_s)
        self._waits_s, self._usual_s = waits_s, waits_s + np.minimum(rests_s, update_s)
        self.hold = float(np.median(at - firsts))

    def _over(self, least: float, rate: float, seconds: Floats, sizes: Floats | None = None) -> Flags:
        """Return which steps are larger than that time, the signal's resolution and its noise explain."""
        sizes, bound = self._bound_sizes if sizes is None else sizes, least + rate * seconds
        if not (is_over := exceeds(sizes, bound)).any():  # as nearly always
            return is_over
        count = self._count()
        is_over = exceeds(sizes, bound + count)
        # A Fast level cannot fall faster for being noisy, so its noise counts only if such falls are common.
        if self._physics.rises_freely and is_over.sum() < max(_COMMON_SHARE * len(self._t), _FEWEST_STEPS):
            return is_over
        return is_over & exceeds(sizes, self._noise(count) + rate * seconds)

    def _count(self) -> float:
        """Return the signal's resolution, or 0 if its steps show none."""
        gaps = np.diff(np.unique(np.append(np.abs(self._sizes), 0)))
        count = float(gaps[exceeds(gaps, 0)].min(initial=inf))
        return count if reaches(self._physics.coarsest, count) else 0.0

    def _noise(self, count: float) -> float:
        """Return the largest step that noise makes, going by how far the signal usually zigzags."""
        if len(self._sizes) < _FEWEST_STEPS:
            return 2 * count
        sizes = self._sizes - uniform_filter1d(self._sizes, 2 * _TREND_STEPS + 1)
        zigzags = np.minimum(np.abs(sizes[1:]), np.abs(sizes[:-1])) * (sizes[1:] * sizes[:-1] < 0)
        usual = float(np.quantile(zigzags, _NOISE_QUANTILE))
        noise = _OVER_COUNT * count if usual < 1.5 * count else _OVER_NOISE * usual
        return min(noise, 12 * self._physics.coarsest)

    def out_and_back(self) -> Flags:
        """Return which samples lie between an impossible step and the step that takes it back."""
        physics, sizes, at = self._physics, self._sizes, self._at
        is_bad, pairs = np.zeros(len(self._t), bool), []
        if not (is_over := self._over(physics.least, physics.rate, self._usual_s)).any():
            return is_bad
        if not physics.rises_freely:
            beside = np.minimum(np.append(0, sizes[:-1]) / sizes, np.append(sizes[1:], 0) / sizes)
            is_amid = (beside > 0.5) & (3 * self._usual_s > physics.ramp_s)  # three slow updates make a ramp
            is_over &= ~(is_amid | self._goes_on(1) | self._goes_on(-1))
        is_far = np.abs(sizes) > _FAR_OVER * (physics.least + physics.rate * self._usual_s)
        times, trend = self._t[at], np.median(sizes)
        if not physics.rate and trend > 0:  # a counter's own advance is no step back
            sizes, trend = sizes - trend, 0
        for step in np.flatnonzero(is_over).tolist():
            near = np.arange(*np.searchsorted(times, times[step] + np.array([-2, 2])))
            near = near[near != step]
            firsts, afters = np.minimum(at[near], at[step]), np.maximum(at[near], at[step])
            lasts_s, ratios = self._t[afters - 1] - self._t[firsts], -sizes[near] / sizes[step]
            mismatch = np.abs(sizes[near] + sizes[step] - 2 * trend) / abs(sizes[step])
            is_few = reaches(physics.few_s, lasts_s)
            fits = is_few & (ratios >= 0.5) & (ratios <= 2)
            fits |= is_far[step] & (mismatch < _MISMATCH) & (lasts_s < physics.longest_s)
            if not fits.any() and is_far[step]:  # corrupt values that differ, between two that agree
                net = np.abs(self._values[afters] - self._values[firsts - 1])
                mismatch = net / np.minimum(np.abs(sizes[near]), abs(sizes[step]))
                fits = is_few & is_far[near] & (mismatch < 0.5)
            if fits.any():
                costs = np.where(fits, mismatch + 4 * lasts_s / HELD_S, inf)
                pairs.append((float(costs.min()), *sorted((step, int(near[costs.argmin()])))))
        is_used = np.zeros(len(at), bool)
        for _, out, back in sorted(pairs):
            if not is_used[out : back + 1].any():
                is_used[out : back + 1] = is_bad[at[out] : at[back]] = True
        return is_bad

    def _goes_on(self, way: int) -> Flags:
        """Return which steps the signal follows up at a like pace, afterwards (1) or before (-1).

        Hard braking or a blip of the throttle is steep too, but step after step.
        """
        at = self._at - (way < 0)
        seconds = way * np.maximum(2 * self._usual_s, self._physics.ramp_s) * np.array([[0], [0.5], [1]])
        paces = np.diff(np.interp(self._t[at] + seconds, self._t, self._values), axis=0) / np.diff(
            seconds, axis=0
        )
        return np.min(paces * self._usual_s / self._sizes, axis=0) > 0.3

    def off_trend(self) -> Flags:
        """Return the samples of an update that leaves the trend, to which the next one or two return.

        Between slow updates, a vehicle's own acceleration makes steps that are as large.
        """
        at, is_bad = self._at, np.zeros(len(self._t), bool)
        if self._physics.swing == inf or len(at) < _TREND_STEPS:
            return is_bad
        seconds = np.diff(self._t[at], prepend=self._t[0]).clip(1e-6, HELD_S)
        trends = median_filter(self._sizes / seconds, _TREND_STEPS, mode="mirror")
        offs = self._sizes - trends * seconds
        unexplained = np.abs(offs) - 2 * np.abs(trends) * self._waits_s  # an update's time is known to a poll
        over = np.flatnonzero(
            self._over(1.5 * self._physics.least, self._physics.swing, self._usual_s, unexplained)
        )
        for out, back in pairwise(over.tolist()):
            if back - out <= 2 and not is_bad[at[out] - 1] and 0.5 <= -offs[back] / offs[out] <= 2:
                is_bad[at[out] : at[back]] = seconds[out + 1 : back + 1].max() < HELD_S
        return is_bad

    def jumps(self) -> list[Corrupt]:
        """Return the steps, and the runs of steps, that are too fast even though they do not come back."""
        physics, at, t, values = self._physics, self._at, self._t, self._values
        firsts = np.flatnonzero(self._over(physics.jump, physics.jump_rate, self._own_s))
        spans = list(zip(at[firsts] - 1, at[firsts], strict=True))
        if not (spans or physics.rises_freely) and len(at) > _SUSTAINED_STEPS:
            starts, ends = at[:-_SUSTAINED_STEPS] - 1, at[_SUSTAINED_STEPS:]
            seconds = self._own_s[:-_SUSTAINED_STEPS] + t[ends] - t[starts + 1]
            is_over = self._over(
                physics.jump, physics.jump_rate, seconds, np.abs(values[ends] - values[starts])
            )
            spans = list(zip(starts[is_over], ends[is_over], strict=True))
        return [
            Corrupt(physics, float(t[a]), float(t[b]), 0, float(values[b]), float(values[a]))
            for a, b in spans
        ]
