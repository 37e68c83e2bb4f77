"""When the driver releases the pedal and the gearbox changes gear, which is when a vehicle pops or clunks."""

import numpy as np
from scipy.ndimage import find_objects, label

from .bursts import Span
from .track import Track

_STEP_S, _EARLY_S = 0.01, 0.05
_ACCELERATING_MS2 = 0.2
_SHIFT_S, _AROUND_SHIFT_S = 0.3, 0.15
_RATIO_STEP, _ENGINE_STEP = 0.08, 0.05


def after_release(track: Track, start: float, due: float, end: float) -> list[Span]:
    """Return the time from the release of the pedal on, unless the pedal stays down until `end`.

    Without a pedal signal, it is taken as released when that is `due`, or when the acceleration ends sooner.
    """
    t = np.arange(start, end + _STEP_S, _STEP_S)
    has_pedal = "pedal_pct" in track.signals
    effort = np.interp(t, track.t, track.signals["pedal_pct"]) if has_pedal else track.acceleration(t)
    held = float(np.median(effort[t <= max(due, start)]))
    released = np.inf if has_pedal else due
    if held > (0 if has_pedal else _ACCELERATING_MS2) and effort[-1] < held / 2:
        released = min(released, float(t[effort >= held / 2][-1]))
    return [(released - _EARLY_S, np.inf)] if released < np.inf else []


def gear_changes(track: Track, start: float, end: float) -> list[Span]:
    """Return when the engine speed steps, both by itself and against the vehicle's speed.

    In a fixed gear the ratio of the two stays, and with a stepless transmission the engine speed does.
    """
    if "engine_rpm" not in track.signals:
        return []
    t = np.arange(start - 1, end + _SHIFT_S, _STEP_S)
    ends = t + np.array([[-_SHIFT_S / 2], [_SHIFT_S / 2]])
    rpm, kmh = np.interp(ends, track.t, track.signals["engine_rpm"]), track.speed_kmh(ends)
    engine, vehicle = (np.diff(np.log(np.maximum(speeds, 1)), axis=0)[0] for speeds in (rpm, kmh))
    is_step = (
        (np.abs(engine - vehicle) > _RATIO_STEP) & (np.abs(engine) > _ENGINE_STEP) & (rpm.min(axis=0) > 0)
    )
    steps = [t[span] for (span,) in find_objects(label(is_step)[0])]  # type: ignore[index]
    return [(float(step[0]) - _AROUND_SHIFT_S, float(step[-1]) + _AROUND_SHIFT_S) for step in steps]
