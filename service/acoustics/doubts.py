"""Why readings cannot be trusted. Each reason names the device or the microphones."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from ...drivers.config import Limits
from ..recording import Floats
from ..rules.peaks import out_of_character
from ..rules.r138.limits import BANDS_HZ
from .bounds import SLACK, exceeds, reaches
from .bursts import UNCHANGED_DB, Bursts, Read, Span
from .channels import Channel
from .gaps import gap_s
from .plateaus import count_lively, may_rest_by_chance, outlasts_its_noise, plateaus, was_noisy

FROZEN_SPEED_S, _FROZEN_JUMP_KMH = 0.25, 0.3
_STUCK_S, _STUCK_READINGS, _TURNING_S = 0.3, 25, 1.0
_AT_REST_DB, _STEADY_DB = 0.025, 0.15
_SLOWEST_S = 0.055  # twenty readings a second, with room for jitter
_STEP_S, _CROWD_S = 0.01, 120.0
_FALL_S, _FALL_DB = 0.25, 8.4  # a Fast level falls so far only if its input has dropped by about 20 dB
_HELD_DB, _AS_LOUD_DB = 3.0, 6.0


def about_speed(t: Floats, kmh: Floats, start: float, end: float, max_gap_s: float) -> list[str]:
    if gap := gap_s(t, start, end, max_gap_s):
        return [f"The roller speed has a gap of {gap:.2f} s, over {max_gap_s:g} s. Check the dyno's link."]
    for first, last in plateaus(t, kmh, start, end, max(FROZEN_SPEED_S, max_gap_s)):
        noise_stopped = was_noisy(kmh, first) and not may_rest_by_chance(kmh, first, last)
        if kmh[first] and (
            _catches_up(t, kmh, last) or noise_stopped or outlasts_its_noise(kmh, first, last)
        ):
            return [frozen_speed(t[last] - t[first])]
    return []


def _catches_up(t: Floats, kmh: Floats, last: int) -> bool:
    """Return whether the speed jumps after that index, by more than its resolution and its pace explain.

    A speed that is updated ten times a second moves in large steps as soon as the pedal is down.
    """
    steps = np.abs(np.diff(kmh, append=kmh[-1]))
    following = steps[last + 1 : np.searchsorted(t, t[last] + 2 * FROZEN_SPEED_S)]
    pace_kmh = np.median(following[following > 0]) if np.count_nonzero(following) > 1 else 0
    return exceeds(steps[last], max(_FROZEN_JUMP_KMH, 2.5 * steps[steps > 0].min(initial=1), 2 * pace_kmh))


def frozen_speed(seconds: float) -> str:
    return f"The dyno's speed was frozen for {seconds:.2f} s. Check its controller or gateway."


def about_microphones(
    heard: Mapping[str, Channel],
    windows: Mapping[str, Span],
    limits: Limits,
    read: Read | None = None,
    bands_from_db: Mapping[str, Sequence[float]] | None = None,
) -> list[str]:
    """Return the faults of the channels, or else the stray peaks that change the reading.

    `windows` are the start and end of what is read from each microphone. Unless `read` makes another, the
    reading is each one's maximum, and that of each band that reaches that microphone's `bands_from_db`.
    """
    if faults := about_channels(heard, windows, limits):
        return faults
    bands = {
        mic: _loud_bands(heard[mic], span, (bands_from_db or {}).get(mic)) for mic, span in windows.items()
    }
    bursts = Bursts(heard, windows, limits.max_peak_db, bands=bands, is_steady=True)
    if not any(raised_db := bursts.raised_db(read or partial(_maxima, windows, bands))):
        return []
    names = ["the reading"] * len(raised_db) if read else _most_raised(bursts, windows, bands)
    return [
        out_of_character(burst.microphones, limits.max_peak_db, db, what=name)
        for burst, db, name in zip(bursts.found, raised_db, names, strict=True)
        if db
    ]


def _most_raised(bursts: Bursts, windows: Mapping[str, Span], bands: Mapping[str, list[int]]) -> list[str]:
    """Return, for each burst, the name of the level that it raises most: the overall reading or a band."""

    def raised_db(band: int | None) -> Floats:
        only = {mic: [one for one in own if one == band] for mic, own in bands.items()}
        return np.array(bursts.raised_db(partial(_maxima, windows, only)))

    by_name = {"the reading": raised_db(None) + UNCHANGED_DB}
    for band in sorted({band for own in bands.values() for band in own}):
        by_name[f"the {BANDS_HZ[band]} Hz band"] = raised_db(band)
    return [list(by_name)[most] for most in np.argmax(list(by_name.values()), axis=0)]


def _loud_bands(channel: Channel, window: Span, from_db: Sequence[float] | None) -> list[int]:
    if not from_db:
        return []
    return [band for band, level_db in enumerate(channel.band_maxima(*window)) if level_db >= from_db[band]]


def _maxima(
    windows: Mapping[str, Span], bands: Mapping[str, list[int]], heard: Mapping[str, Channel]
) -> Floats:
    return np.concatenate([heard[mic].maxima(*window, bands[mic]) for mic, window in windows.items()])


def about_channels(heard: Mapping[str, Channel], windows: Mapping[str, Span], limits: Limits) -> list[str]:
    """Return what is wrong with each microphone's readings in its window, whatever the sound was."""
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

    def holds(self, start: float, end: float, from_db: float) -> bool:
        """Return whether any microphone is at `from_db` or more at the start, and as loud at the end."""
        t, levels_db = self._grid
        before_db, after_db = levels_db[:, np.searchsorted(t[:-1], [start, end])].T
        return bool(np.any((before_db >= from_db) & (np.abs(after_db - before_db) <= _HELD_DB)))


def _doubts(channel: Channel, crowd: _Crowd, start: float, end: float, limits: Limits) -> Iterator[str]:
    def touched(spans: list[tuple[float, float]]) -> bool:
        return any(first <= end and last >= start for first, last in spans)

    if touched(channel.overloads):  # it comes first, since an overloaded meter may send no level
        yield "overloaded. Choose a higher range."
    if not len(channel.within(start, end)):
        yield "no readings came. Check the node and the broker."
    if gap := gap_s(channel.t, start, end, limits.max_gap_s):
        yield f"a gap of {gap:.2f} s, over {limits.max_gap_s:g} s. Check the node and the network."
    if touched(channel.breaks):
        yield "the node restarted or its clock jumped. Repeat the run."
    steps_s = np.diff(channel.t[(channel.t >= start) & (channel.t <= end)])
    if len(steps_s) and exceeds(step_s := np.median(steps_s), _SLOWEST_S):
        yield f"only {1 / step_s:.0f} readings a second. Set the meter to 20 or more."
    if touched(channel.lags):
        yield "the node's frames came ever later, or its clock drifts. Check the node and the network."
    if _is_stuck(channel, crowd, start, end):
        yield "stuck at one level. Check the channel."
    if _drops_out(channel, crowd, start, end):
        yield "the signal dropped out, while other microphones still received the sound. Check the cable."
    for band, one in channel.corrupt:
        if band is None and one.touches(start, end) and not one.is_bridged(limits.max_gap_s):
            yield f"the level {one.fault(limits.max_gap_s)}. Check the meter, and that it is set to Fast."


def _drops_out(channel: Channel, crowd: _Crowd, start: float, end: float) -> bool:
    """Return whether a sustained sound vanishes here, but goes on at a microphone where it was as loud.

    A sound that really ends, such as a pulse of an AVAS, ends at all the microphones.
    """
    t = channel.t[(channel.t >= start - _FALL_S) & (channel.t < end)]
    if not len(t):
        return False
    before_db, now_db, after_db = (
        np.interp(t + s, channel.t, channel.laf_db) for s in (-_FALL_S, 0, _FALL_S)
    )
    vanishes = (now_db - after_db >= _FALL_DB) & (np.abs(now_db - before_db) <= _HELD_DB)
    return any(
        crowd.holds(at, at + _FALL_S, level_db - _AS_LOUD_DB)
        for at, level_db in zip(t[vanishes], now_db[vanishes], strict=True)
    )


def _is_stuck(channel: Channel, crowd: _Crowd, start: float, end: float) -> bool:
    """A level may hold still, but not all at once after wavering, nor while the others move."""
    for first, last in plateaus(channel.t, channel.laf_db, start, end, _STUCK_S):
        if last - first < _STUCK_READINGS:  # a few coarse readings may agree by chance
            continue
        # In a steady sound the nearest microphones rest, while the background still stirs the far ones.
        was_at_rest = first >= 3 and not reaches(np.ptp(channel.laf_db[first - 3 : first + 1]), _AT_REST_DB)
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
    is_in_tenths = all(np.allclose(side, side.round(1), rtol=0, atol=SLACK) for side in (before, after))
    return eases and is_in_tenths and not exceeds(channel.t[last] - channel.t[first], _TURNING_S)
