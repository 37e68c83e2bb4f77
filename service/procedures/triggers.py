"""Triggers tie the virtual track to the rollers. Each returns an instant, found between samples."""

import math
from collections import deque

import numpy as np

from ...drivers.clock import now
from ...drivers.dyno import DynoSample
from ..acoustics.corrupt import HELD_S, mended
from ..acoustics.screening import COLUMNS
from .bench import Bench, column

_CONFIRM_KMH = 0.5
_JUST_BEFORE_S, _SETTLED_S, _LOOK_BACK_S = 1e-6, HELD_S + 0.05, 30.0
_STEADY_KMH_PER_S = 0.25
_OFF_SPEED_HOLD_S, _OFF_SPEED_KMH = 4.0, 10.0


async def speed_rises_through(bench: Bench, kmh: float) -> float:
    # Noise crosses a threshold upwards even while the speed falls, so the rise has to go on.
    return await _rises_through(bench, "speed_kmh", kmh, kmh + _CONFIRM_KMH)


async def pedal_goes_down(bench: Bench, pedal_pct: float) -> float:
    halfway_pct = pedal_pct / 2
    return await _rises_through(bench, "pedal_pct", halfway_pct, 1.8 * halfway_pct)


async def _rises_through(bench: Bench, signal: str, threshold: float, confirmed: float) -> float:
    """Return when the signal last rose through `threshold` before it reached `confirmed`.

    A corrupt sample shows only by what follows it, so the instant is settled a moment later.
    """
    since = latest.t if (latest := bench.dyno.latest) else now()
    was_below, due = False, math.inf
    async for sample in bench.samples(since - _JUST_BEFORE_S):
        if (value := getattr(sample, signal)) is not None:
            was_below |= value < threshold
            due = min(due, sample.t + _SETTLED_S) if was_below and value >= confirmed else due
        if sample.t < due:
            continue
        recent = bench.samples_since(max(since - _SETTLED_S, sample.t - _LOOK_BACK_S))
        t = column(recent, "t")
        values, _ = mended(t, column(recent, signal), COLUMNS[signal])
        rises = np.flatnonzero((values[:-1] < threshold) & (values[1:] >= threshold) & (t[1:] > since))
        reached = np.flatnonzero(values >= confirmed)
        if not (len(rises) and len(reached := reached[reached > rises[0]])):
            was_below, due = bool(len(rises) or values[-1] < threshold), math.inf
        elif (due := t[reached[0]] + _SETTLED_S) <= sample.t:
            at = rises[rises < reached[0]][-1]
            return float(np.interp(threshold, values[at : at + 2], t[at : at + 2]))
    raise AssertionError("the samples never end")


async def speed_is_steady(bench: Bench, kmh: float, tolerance_kmh: float, hold_s: float) -> float:
    """Steady at `kmh`. Settling at another speed starts a run too, whose reason says what to change."""
    recent: deque[DynoSample] = deque()
    started = settled = on_speed = now()
    async for sample in bench.plausible_samples():
        recent.append(sample)
        while recent[0].t < sample.t - hold_s:
            recent.popleft()
        off_kmh = abs(sample.speed_kmh - kmh)
        if off_kmh > tolerance_kmh:
            on_speed = sample.t
        if (
            off_kmh > min(_OFF_SPEED_KMH, abs(kmh) / 2)
            or sample.t - started < hold_s
            or not _is_level(recent)
        ):
            settled = sample.t
        elif sample.t - on_speed >= hold_s or sample.t - settled >= _OFF_SPEED_HOLD_S:
            break
    return recent[-1].t


def _is_level(samples: deque[DynoSample]) -> bool:
    half = len(samples) // 2
    if not half:
        return False
    speeds = [sample.speed_kmh for sample in samples]
    change_kmh = (sum(speeds[-half:]) - sum(speeds[:half])) / half
    return abs(change_kmh) <= _STEADY_KMH_PER_S * (samples[-1].t - samples[0].t) / 2
