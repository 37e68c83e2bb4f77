"""Triggers tie the virtual track to the rollers. Each returns an instant, found between samples."""

from collections import deque

from ...drivers.clock import now
from ...drivers.dyno import DynoSample
from .bench import Bench

_CONFIRM_KMH = 0.5
_STEADY_KMH_PER_S = 0.25
_OFF_SPEED_HOLD_S, _OFF_SPEED_KMH = 4.0, 10.0


async def speed_rises_through(bench: Bench, kmh: float) -> float:
    # Noise crosses a threshold upwards even while the speed falls, so the rise has to go on.
    return await _rises_through(bench, "speed_kmh", kmh, kmh + _CONFIRM_KMH)


async def pedal_goes_down(bench: Bench, pedal_pct: float) -> float:
    halfway_pct = pedal_pct / 2
    return await _rises_through(bench, "pedal_pct", halfway_pct, 1.8 * halfway_pct)


async def _rises_through(bench: Bench, signal: str, threshold: float, confirmed: float) -> float:
    before, crossing = bench.dyno.latest, None
    async for sample in bench.samples(before.t if before else None):
        value = getattr(sample, signal)
        if before and (was := getattr(before, signal)) < threshold <= value:
            crossing = before.t + (sample.t - before.t) * (threshold - was) / (value - was)
        if crossing is not None and value >= confirmed:
            break
        before = sample
    assert crossing is not None
    return crossing


async def speed_is_steady(bench: Bench, kmh: float, tolerance_kmh: float, hold_s: float) -> float:
    """Steady at `kmh`. Settling at another speed starts a run too, whose reason says what to change."""
    recent: deque[DynoSample] = deque()
    started = settled = on_speed = now()
    async for sample in bench.samples():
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
