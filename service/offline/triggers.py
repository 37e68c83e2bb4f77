"""Where in a recording the vehicle is on the track, by a trigger or else by the way that it was driven."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d

from ...drivers.validation import InputError
from ..acoustics.pass_by import LEAD_IN_S
from ..acoustics.track import AA_M
from ..recording import Floats
from ..requests import SpeedTrigger
from .acceleration import STEP_S, Acceleration, find_acceleration
from .acquisition import Acquisition, BarrierTrigger, PedalTrigger, TimeTrigger, Trigger
from .take import Take, UnreadError

_BOUNCE_S, _PRESSED_S = 0.1, 0.5
_LEAST_KMH = 2.0
_BARRIER_REST_S, _BARRIER_OVER_NOISE = 0.02, 8
_SPIKE_S, _FLICKER_S = 0.0005, 0.05


class Anchor(NamedTuple):
    """The reference point was at `x_m` on the track at `t`."""

    t: float
    x_m: float
    by: str
    """For the report."""
    warning: str | None = None


class Passage(NamedTuple):
    """How a run is driven, as far as finding it in a recording needs to know."""

    accelerates: bool
    end_m: float
    """Of the reading."""
    is_outdoor: bool
    behind_front_m: float = 0
    """The reference point's distance from the end that interrupts a light barrier."""
    pre_acceleration_m: float = 0
    pedal_pct: float = 100
    target_kmh: float | None = None


def anchor(take: Take, acquisition: Acquisition, trigger: Trigger | None, passage: Passage) -> Anchor:
    """Raise UnreadError if the trigger never comes, and InputError if it cannot serve this run."""
    if trigger is None and acquisition.barrier:
        trigger = BarrierTrigger(kind="barrier")
    elif trigger is None and passage.is_outdoor:
        raise InputError(
            "Outdoors the speed does not show where the vehicle is. Give the run a time trigger, or give the"
            " acquisition a barrier."
        )
    elif trigger is None and acquisition.pedal and passage.accelerates:
        trigger = PedalTrigger(kind="pedal")
    match trigger:
        case TimeTrigger():
            return Anchor(trigger.s, AA_M, "the time given")
        case BarrierTrigger():
            if not acquisition.barrier:
                raise InputError("A barrier trigger needs acquisition.barrier.")
            return Anchor(
                _interrupted(take), acquisition.barrier.x_m - passage.behind_front_m, "the light barrier"
            )
        case SpeedTrigger() | PedalTrigger() if not passage.accelerates:
            raise InputError(
                f"A {trigger.kind} trigger cannot start a run without acceleration. Use time, or none."
            )
        case SpeedTrigger():
            speed = take.speeds["speed"]
            if (t := _last_rise(speed.t, speed.values, trigger.kmh, _acceleration(take).top_s)) is None:
                raise UnreadError(
                    f"{take.signals['speed']}: the speed never rises through {trigger.kmh:g} km/h."
                )
            return Anchor(t, AA_M, f"the speed rising through {trigger.kmh:g} km/h")
        case PedalTrigger():
            before_m = (
                passage.pre_acceleration_m
                if trigger.pre_acceleration_m is None
                else trigger.pre_acceleration_m
            )
            return Anchor(_floored(take, passage), AA_M - before_m, "the pedal")
        case None if passage.accelerates:
            warning = (
                "Where an acceleration has no trigger, its start was found in the speed and taken as the"
                " moment at which the pedal went down. If the engine answered later than that, the lines lie"
                " late too, and the readings change with them."
            )
            x_m = AA_M - passage.pre_acceleration_m
            return Anchor(_acceleration_start(take), x_m, "the start of the acceleration", warning)
        case None:
            warning = "Where a run at constant speed has no trigger, its steadiest stretch was read."
            return Anchor(_steadiest(take, passage), AA_M, "the steadiest stretch", warning)


def _acceleration(take: Take) -> Acceleration:
    if (found := find_acceleration(*_even(take))) is None:
        raise UnreadError(f"{take.signals['speed']}: the speed shows no acceleration.")
    return found


def _last_rise(t: Floats, values: Floats, threshold: float, before_s: float) -> float | None:
    rises = np.flatnonzero((values[:-1] < threshold) & (values[1:] >= threshold) & (t[:-1] < before_s))
    if not len(rises):
        return None
    pair = slice(rises[-1], rises[-1] + 2)
    return float(np.interp(threshold, values[pair], t[pair]))


def _floored(take: Take, passage: Passage) -> float:
    if take.pedal is None:
        raise InputError("A pedal trigger needs acquisition.pedal.")
    halfway_pct = 50 if take.pedal_is_switch else passage.pedal_pct / 2
    t, pct = take.pedal
    steps = _BOUNCE_S / (t[1] - t[0]) if len(t) > 1 else 1
    pct = median_filter(pct, round(steps) | 1, mode="nearest")
    down_s = _last_rise(t, pct, halfway_pct, _acceleration(take).top_s - _PRESSED_S)
    if down_s is None or (pct[(t > down_s) & (t <= down_s + _PRESSED_S)] < halfway_pct).any():
        raise UnreadError(
            f"{take.signals['pedal']}: the pedal does not pass {halfway_pct:g} % and stay down as the vehicle"
            " accelerates. Check the channel and its scale, or give another trigger."
        )
    return down_s


def _interrupted(take: Take) -> float:
    """When the signal first leaves the level at which it starts, either way and for more than a flicker."""
    assert take.barrier is not None
    source = take.signals["barrier"]
    rate = source.waveform.rate
    rest = take.barrier[: max(round(_BARRIER_REST_S * rate), 2)]
    away = np.abs(take.barrier - np.median(rest))
    height = minimum_filter1d(away, max(round(_SPIKE_S * rate), 1)).max()
    if height <= _BARRIER_OVER_NOISE * rest.std():
        raise UnreadError(
            f"{source}: the light barrier is never interrupted, or is at the first sample already."
        )
    starts, ends = np.flatnonzero(np.diff(away > height / 2, prepend=False, append=False)).reshape(-1, 2).T
    lengths = ends - starts
    first = starts[np.argmax(lengths >= min(lengths.max() / 5, _FLICKER_S * rate))]
    return source.waveform.start_s + (int(first) - 0.5) / rate


def _even(take: Take) -> tuple[Floats, Floats]:
    speed = take.speeds["speed"]
    t = np.arange(speed.t[0], speed.t[-1] + 1e-9, STEP_S)
    return t, np.interp(t, speed.t, speed.values)


def _acceleration_start(take: Take) -> float:
    if (start_s := _acceleration(take).start_s) is None:
        raise UnreadError(
            f"{take.signals['speed']}: the run has no trigger, and the recording has no steady speed before"
            " the acceleration. Give it a time or speed trigger."
        )
    return start_s


def _steadiest(take: Take, passage: Passage) -> float:
    """The start of the stretch, as long as the reading, that strays least from one speed and the target."""
    t, kmh = _even(take)
    x_m = np.cumsum(np.maximum(kmh, 0)) / 3.6 * STEP_S
    ends = np.searchsorted(x_m, x_m + passage.end_m - AA_M) + 2
    first_s, last_s = take.span_s
    last = min(len(t) - 1, int(np.searchsorted(t, last_s)) - 1)
    fits = np.flatnonzero(
        (t >= max(first_s, t[0]) + LEAD_IN_S + STEP_S) & (ends <= last) & (kmh >= _LEAST_KMH)
    )
    if not len(fits):
        raise UnreadError(
            f"{take.signals['speed']}: the recording ends before the reading does. It covers {x_m[-1]:.1f} m,"
            f" and needs {LEAD_IN_S:g} s before the {passage.end_m - AA_M:g} m that are read."
        )

    def straying_kmh(start: int) -> float:
        own = kmh[start : ends[start]]
        off_kmh = abs(own.mean() - passage.target_kmh) - 1 if passage.target_kmh else 0
        return float(np.ptp(own) + max(off_kmh, 0))

    return float(t[min(fits[::5].tolist(), key=straying_kmh)])
