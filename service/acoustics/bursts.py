"""Short bursts of sound, such as a slammed door or an exhaust pop, and how much each raises a reading."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

from ..recording import Floats
from ..rules.peaks import MOST_NAMED
from .bounds import exceeds
from .channels import Channel
from .levels import FAST_S, apply_fast, decibels, energy, undo_fast

Span = tuple[float, float]
Read = Callable[[Mapping[str, Channel]], ArrayLike]
"""Makes the levels that count, in dB, from the microphones' channels."""

UNCHANGED_DB = 0.1

_STEP_S = 0.01
_CONTEXT_S = 3.0
_LINGERS_S = 1.5  # by then a Fast meter has fallen by 50 dB
_SMOOTHING_STEPS = 5  # evens out the firing pulses of an engine, down to idle
_USUAL_STEPS = 41  # a median over so many ignores what lasted under 0.15 s before it was smoothed
_RISE_STEPS = 15
_ONSET_STEPS, _ONSET_SHARE = 3, 0.55
_SIMILAR_BURSTS, _SIMILAR_SHARE = 2, 0.5
_KNOCKS, _KNOCK_SHARE = 6, 0.1
_TRAVEL_S = 0.08  # other microphones receive a burst up to this much sooner or later
_BESIDE_S = 0.15
_MOST_SWING_DB = 6.0  # of the overall level, so that the pauses of a pulsing sound do not hide a door


class Burst(NamedTuple):
    start: float
    end: float
    microphones: tuple[str, ...]
    """Those at which it stands out."""


def is_during(t: float, spans: Sequence[Span]) -> bool:
    return any(first <= t <= last for first, last in spans)


class Bursts:
    """The bursts that lift a Fast level by over `max_peak_db`, in or just before each microphone's window.

    One that begins within the spans `own` is the vehicle's. They are looked for in the overall level,
    and in the `bands` whose indices are given for a microphone. There a burst must lift the level by
    that much more than it swings anyway. So it must in the overall level, if the run `is_steady`.
    """

    def __init__(
        self,
        received: Mapping[str, Channel],
        windows: Mapping[str, Span],
        max_peak_db: float,
        own: Sequence[Span] = (),
        bands: Mapping[str, Sequence[int]] | None = None,
        is_steady: bool = False,
    ) -> None:
        self._is_steady = is_steady
        self._received, self._windows, self._own = received, windows, own
        self._courses: dict[tuple[str, int | None], _Course] = {}
        found = _merged(
            Burst(start, end, (mic,))
            for mic, window in windows.items()
            for band in (None, *(bands or {}).get(mic, ()))
            for start, end in self._course(mic, band).bursts(max_peak_db + self._swing_db(mic, band), own)
            if window[0] - _LINGERS_S <= end and start <= window[1]
        )
        self.found = [self._loudest_first(burst) for burst in found]

    def _loudest_first(self, burst: Burst) -> Burst:
        """Where a reason cannot name all the microphones, it names those nearest to the source."""
        if len(burst.microphones) <= MOST_NAMED:
            return burst
        span = burst.start, burst.end + _TRAVEL_S
        levels_db = {mic: self._received[mic].within(*span).max(initial=0) for mic in burst.microphones}
        return burst._replace(microphones=tuple(sorted(levels_db, key=lambda mic: -levels_db[mic])))

    def raised_db(self, read: Read) -> list[float]:
        """Return how much each burst raises any of the levels of `read`: 0 unless by over 0.1 dB."""
        own = [burst for burst in self.found if is_during(burst.start, self._own)]
        stray = [burst for burst in self.found if burst not in own]
        raised = self._shares(read, stray, []) | self._shares(read, own, stray)
        return [raised.get(burst, 0.0) for burst in self.found]

    def _swing_db(self, mic: str, band: int | None) -> float:
        """Return how far a band's level usually ranges. One band of a rough sound is far from steady."""
        if band is None and not self._is_steady:
            return 0
        channel, (start, end) = self._received[mic], self._windows[mic]
        levels_db = _levels_db(channel, band)[(channel.t >= start) & (channel.t <= end)]
        low_db, middle_db = np.percentile(levels_db, (5, 50))  # the upper half holds the burst itself
        swing_db = 2 * float(middle_db - low_db)
        return min(swing_db, _MOST_SWING_DB) if band is None else swing_db

    def _shares(self, read: Read, bursts: list[Burst], left_out: list[Burst]) -> dict[Burst, float]:
        """Each burst is put back by itself, since two of them may hide each other."""
        if not bursts:
            return {}
        calm_db = np.asarray(read(self._without([*left_out, *bursts])))

        def raised_by(kept: list[Burst]) -> float:
            others = [burst for burst in bursts if burst not in kept]
            return float(np.max(np.asarray(read(self._without([*left_out, *others]))) - calm_db, initial=0))

        if not exceeds(together_db := raised_by(bursts), UNCHANGED_DB):
            return {}
        each = {burst: raised_by([burst]) for burst in bursts} if bursts[1:] else {}
        alone = {burst: db for burst, db in each.items() if exceeds(db, UNCHANGED_DB)}
        return alone or dict.fromkeys(bursts, together_db)

    def _without(self, bursts: list[Burst]) -> dict[str, Channel]:
        """A burst that stands out at one microphone is taken out wherever else it can be made out."""
        calmed = dict(self._received)
        for mic in self._windows if bursts else ():
            channel = calmed[mic]
            laf_db, bands_db = self._calmed(mic, None, bursts), channel.bands_db
            if bands_db is not None:
                bands_db = np.column_stack([self._calmed(mic, b, bursts) for b in range(bands_db.shape[1])])
            calmed[mic] = replace(channel, laf_db=laf_db, bands_db=bands_db)
        return calmed

    def _calmed(self, mic: str, band: int | None, bursts: list[Burst]) -> Floats:
        channel = self._received[mic]
        levels_db = _levels_db(channel, band)
        for burst in sorted(bursts):
            start, end = burst.start - _TRAVEL_S, burst.end + _TRAVEL_S
            if self._course(mic, band).stirs(start, end):
                levels_db = _bridged(channel.t, levels_db, start, end)
        return levels_db

    def _course(self, mic: str, band: int | None) -> "_Course":
        if (mic, band) not in self._courses:
            channel = self._received[mic]
            self._courses[mic, band] = _Course(channel.t, _levels_db(channel, band), self._windows[mic])
        return self._courses[mic, band]


def _levels_db(channel: Channel, band: int | None) -> Floats:
    return channel.laf_db if band is None or channel.bands_db is None else channel.bands_db[:, band]


class _Course:
    """One Fast level around a window, beside what it would be if the sound kept to its running median."""

    def __init__(self, t: Floats, levels_db: Floats, window: Span) -> None:
        near = (t >= window[0] - _CONTEXT_S) & (t <= window[1] + _CONTEXT_S) & ~np.isnan(levels_db)
        t, levels_db = t[near], levels_db[near]
        grid = np.arange(t[0], t[-1], _STEP_S) if len(t) else t
        self._t = self._fast = self._rise = np.empty(0)
        if len(grid) <= _USUAL_STEPS:
            return
        fast = np.interp(grid, t, energy(levels_db))
        self._t, self._fast, self._sound = grid[1:], fast[1:], undo_fast(fast, _STEP_S)
        self._onset_steps = _ONSET_STEPS + max(round(len(grid) / len(t)) - 1, 0)  # a slow meter blurs it
        self._usual = median_filter(uniform_filter1d(self._sound, _SMOOTHING_STEPS), _USUAL_STEPS)
        excess = self._fast - apply_fast(self._usual, _STEP_S, fast[0])
        self._rise = excess - minimum_filter1d(excess, _RISE_STEPS, origin=_RISE_STEPS // 2, mode="nearest")

    def bursts(self, max_peak_db: float, own: Sequence[Span]) -> Iterator[Span]:
        """Yield the sudden ones, unless others like them make them part of a knocking or pulsing sound."""
        is_high = self._rise > self._fast * (1 - 10 ** (-max_peak_db / 10))
        if not is_high.any():  # as nearly always
            return
        tops = np.flatnonzero(self._rise == maximum_filter1d(self._rise, 2 * _RISE_STEPS + 1))
        # The vehicle's own pops do not make a slammed door any more usual.
        ordinary = tops[[not is_during(t, own) for t in self._t[tops]]]
        for top in tops[is_high[tops]].tolist():
            others = ordinary[(ordinary != top) & (np.abs(ordinary - top) <= _CONTEXT_S / _STEP_S)]
            similar = np.count_nonzero(self._rise[others] >= _SIMILAR_SHARE * self._rise[top])
            if similar < _SIMILAR_BURSTS and not self._is_knock(top) and (span := self._sudden(top)):
                yield span

    def _is_knock(self, top: int) -> bool:
        """Return whether it is one hard firing among many, and over as quickly as they are."""
        excess, leading = self._sound - self._usual, slice(max(top - _RISE_STEPS, 0), top + 3)
        lasting = minimum_filter1d(excess, _ONSET_STEPS)[leading] > 2 * self._usual[leading]
        is_pulse = (excess == maximum_filter1d(excess, _SMOOTHING_STEPS)) & (excess > self._usual)
        is_pulse[leading] = False
        knocks = np.count_nonzero(excess[is_pulse] >= _KNOCK_SHARE * excess[leading].max())
        return bool(knocks >= _KNOCKS and not lasting.any())

    def _sudden(self, top: int) -> Span | None:
        """The span of the sound that led to that top. None if it swelled, as a tone does in a resonance."""
        steps = self._onset_steps
        sound = np.convolve(self._sound, np.ones(steps) / steps)[: len(self._sound)]  # up to each time
        leading = np.arange(max(top - _RISE_STEPS - steps, steps), top + 1)
        if not len(leading):
            return None
        jumps = sound[leading] - sound[leading - steps]
        steepest = leading[jumps.argmax()]
        climb = sound[leading].max() - sound[max(steepest - _RISE_STEPS, 0) : steepest].min()
        if jumps.max() < _ONSET_SHARE * climb:
            return None
        onset = leading[np.argmax(jumps >= jumps.max() / 2)]
        end = top + np.argmax(np.append(sound[top:-1] <= self._usual[top:-1], True))
        return float(self._t[onset] - _STEP_S), float(self._t[min(end, top + _USUAL_STEPS)])

    def stirs(self, start: float, end: float) -> bool:
        """Return whether the level rises more steeply in that span than it does by chance."""
        shares, inside = self._rise / self._fast, (self._t >= start) & (self._t <= end)
        return bool(inside.any() and shares[inside].max() > 2 * np.percentile(shares, 75))


def _merged(bursts: Iterator[Burst]) -> list[Burst]:
    """Join those that overlap, or nearly: they are one sound, as several microphones received it."""
    found = list(bursts)
    order = list(dict.fromkeys(mic for burst in found for mic in burst.microphones))
    merged: list[Burst] = []
    for burst in sorted(found):
        if merged and burst.start <= merged[-1].end + _TRAVEL_S:
            earlier = merged.pop()
            microphones = sorted({*earlier.microphones, *burst.microphones}, key=order.index)
            burst = Burst(earlier.start, max(earlier.end, burst.end), tuple(microphones))
        merged.append(burst)
    return merged


def _bridged(t: Floats, levels_db: Floats, start: float, end: float) -> Floats:
    """The Fast levels if the sound from `start` to `end` had been the mean of that just before and after."""
    before, first, last, after = np.minimum(
        np.searchsorted(t, [start - _BESIDE_S, start, end, end + _BESIDE_S]), len(t) - 1
    )
    fast = energy(levels_db)
    beside = [
        fast[a : b + 1].mean() + FAST_S * (fast[b] - fast[a]) / (t[b] - t[a])
        for a, b in ((before, first), (last, after))
        if b > a
    ]
    sound = max(float(np.mean(beside)), 0) if beside else fast[first]
    calm = fast.copy()
    during = slice(first, last + 1)
    calm[during] = sound + (fast[first] - sound) * np.exp((t[first] - t[during]) / FAST_S)
    calm[last + 1 :] -= (fast[last] - calm[last]) * np.exp((t[last] - t[last + 1 :]) / FAST_S)
    return np.where(calm < fast, decibels(calm), levels_db)
