"""Why readings cannot be trusted. Each reason names the device or the microphones."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from ...drivers.config import Limits
from ..recording import Floats
from .channels import Channel
from .gaps import gap_s
from .levels import apply_fast, decibels, undo_fast
from .plateaus import count_lively, outlasts_its_noise, plateaus, was_noisy

FROZEN_SPEED_S, _FROZEN_JUMP_KMH = 0.25, 0.3
_STUCK_S, _STUCK_READINGS, _TURNING_S = 0.3, 25, 1.0
_AT_REST_DB, _STEADY_DB = 0.025, 0.15
_SLOWEST_S = 0.055  # twenty readings a second, with room for jitter
_STEP_S, _CONTEXT_S, _CROWD_S = 0.01, 3.0, 120.0
_PEAK_STEPS = 31  # a median over so many ignores what lasts under 0.15 s
_LIKE_PEAKS, _LIKE_DB = 3, 3.0


def about_speed(t: Floats, kmh: Floats, start: float, end: float, max_gap_s: float) -> list[str]:
    if gap := gap_s(t, start, end, max_gap_s):
        return [f"The roller speed has a gap of {gap:.2f} s, over {max_gap_s:g} s. Check the dyno's link."]
    steps = np.abs(np.diff(kmh, append=kmh[-1]))
    jump_kmh = max(_FROZEN_JUMP_KMH, 2.5 * steps[steps > 0].min(initial=1))
    for first, last in plateaus(t, kmh, start, end, max(FROZEN_SPEED_S, max_gap_s)):
        if kmh[first] and (
            steps[last] > jump_kmh or was_noisy(kmh, first) or outlasts_its_noise(kmh, first, last)
        ):
            return [frozen_speed(t[last] - t[first])]
    return []


def frozen_speed(seconds: float) -> str:
    return f"The dyno's speed was frozen for {seconds:.2f} s. Check its controller or gateway."


def about_microphones(
    heard: Mapping[str, Channel], windows: Mapping[str, tuple[float, float]], limits: Limits
) -> list[str]:
    """`windows` are the start and end of what is read from each."""
    ids: defaultdict[str, list[str]] = defaultdict(list)
    crowd = _Crowd(heard)
    for mic, (start, end) in windows.items():
        if doubt := next(_doubts(heard[mic], crowd, start, end, limits), None):
            ids[doubt].append(mic)
    return [f"Microphone{'s' * (len(own) > 1)} {', '.join(own)}: {doubt}" for doubt, own in ids.items()]


class _Crowd:
    """All the microphones on one grid of time, so that one look shows how many of them move."""

    def __init__(self, heard: Mapping[str, Channel]) -> None:
        self._heard, self.others = [one for one in heard.values() if len(one.t)], len(heard) - 1

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        end = max(one.t[-1] for one in self._heard)
        t = np.arange(max(min(one.t[0] for one in self._heard), end - _CROWD_S), end, _STEP_S)
        times = {id(one.t): one.t for one in self._heard}  # a node's microphones share theirs
        picks = {key: np.searchsorted(own[:-1], t) for key, own in times.items()}
        return t, np.array([one.laf_db[picks[id(one.t)]] for one in self._heard])

    def moving(self, start: float, end: float, over_db: float) -> int:
        t, levels_db = self._grid
        return count_lively(levels_db[:, np.searchsorted(t, start) : np.searchsorted(t, end)], over_db)


def _doubts(channel: Channel, crowd: _Crowd, start: float, end: float, limits: Limits) -> Iterator[str]:
    def touched(spans: list[tuple[float, float]]) -> bool:
        return any(first <= end and last >= start for first, last in spans)

    if not len(channel.within(start, end)):
        yield "no readings came. Check the node and the broker."
    if gap := gap_s(channel.t, start, end, limits.max_gap_s):
        yield f"a gap of {gap:.2f} s, over {limits.max_gap_s:g} s. Check the node and the network."
    if touched(channel.breaks):
        yield "the node restarted or its clock jumped. Repeat the run."
    steps_s = np.diff(channel.t[(channel.t >= start) & (channel.t <= end)])
    if len(steps_s) and (step_s := np.median(steps_s)) > _SLOWEST_S:
        yield f"only {1 / step_s:.0f} readings a second. Set the meter to 20 or more."
    if touched(channel.lags):
        yield "the node's frames came ever later, or its clock drifts. Check the node and the network."
    if touched(channel.overloads):
        yield "overloaded. Choose a higher range."
    if _is_stuck(channel, crowd, start, end):
        yield "stuck at one level. Check the channel."
    if _has_odd_peak(channel, start, end, limits.max_peak_db):
        yield f"a peak of over {limits.max_peak_db:g} dB, out of character with the sound. Repeat the run."


def _is_stuck(channel: Channel, crowd: _Crowd, start: float, end: float) -> bool:
    """A level may hold still, but not all at once after wavering, nor while the others move."""
    for first, last in plateaus(channel.t, channel.laf_db, start, end, _STUCK_S):
        if last - first < _STUCK_READINGS:  # a few coarse readings may agree by chance
            continue
        # In a steady sound the nearest microphones rest, while the background still stirs the far ones.
        was_at_rest = first >= 3 and np.ptp(channel.laf_db[first - 3 : first + 1]) < _AT_REST_DB
        over_db = _STEADY_DB if was_at_rest else 0
        moving = crowd.moving(channel.t[first], channel.t[last], over_db)
        is_odd = 3 * moving >= crowd.others > 0 or was_noisy(channel.laf_db, first, over_db)
        if is_odd and not _is_a_turning_point(channel, first, last):
            return True
    return False


def _is_a_turning_point(channel: Channel, first: int, last: int) -> bool:
    """In tenths of a dB, a level that turns or levels off rests on one value, and eases on and off it."""
    before, after = channel.laf_db[max(first - 3, 0) : first + 1], channel.laf_db[last : last + 4]
    eases = all(len(side) == 4 and 0 < np.ptp(side) < 0.25 for side in (before, after))
    is_in_tenths = all(np.allclose(side, side.round(1), rtol=0, atol=1e-6) for side in (before, after))
    return eases and is_in_tenths and channel.t[last] - channel.t[first] <= _TURNING_S


def _has_odd_peak(channel: Channel, start: float, end: float, max_peak_db: float) -> bool:
    """A short burst that lifts the Fast level, and has no like around it as a pulsing sound would."""
    t = np.arange(max(start - _CONTEXT_S, channel.t[0]), min(end + _CONTEXT_S, channel.t[-1]), _STEP_S)
    if len(t) < _PEAK_STEPS:
        return False
    fast = channel.energy_at(t)
    calm = median_filter(undo_fast(fast, _STEP_S), _PEAK_STEPS, mode="reflect")
    t, level_db = t[1:], decibels(fast[1:])
    excess_db = level_db - decibels(apply_fast(calm, _STEP_S, fast[0]))
    if np.ptp(excess_db) <= max_peak_db:  # as nearly always
        return False
    excess_db -= np.median(excess_db)
    bursts = [span for (span,) in find_objects(label(excess_db > max_peak_db / 2)[0])]  # type: ignore[index]
    tops_db = np.array([level_db[span].max() for span in bursts])
    return any(
        excess_db[span].max() > max_peak_db
        and t[span][0] <= end
        and t[span][-1] >= start
        and np.count_nonzero(tops_db >= top_db - _LIKE_DB) < _LIKE_PEAKS
        for span, top_db in zip(bursts, tops_db, strict=True)
    )
