"""The tests of UN R51 on a vehicle that stands: near its exhaust, and of its compressed air."""

import asyncio

from ...drivers.clock import now
from ..acoustics.corrupt import HELD_S
from ..requests import AirRequest, StationaryRequest
from ..rules.validity import STATIONARY_TOLERANCE
from .bench import Bench
from .driving import standstill
from .waiting import confirmed, deadline, last_frames

HOLD_S = 1.0
IDLE_S, IDLE_RPM = 0.5, 30  # it is back at idle once it falls by no more than this in that time

_ROBOT_STEP_S, _REVVING_S, _FALLING_S = 0.05, 60.0, 15.0


async def stationary(bench: Bench, request: StationaryRequest, target_rpm: float) -> None:
    """Up to the target engine speed, hold it for a second, and let go (Annex 3, 3.2.5.3.2.2)."""
    dyno, band_rpm = bench.dyno, float(STATIONARY_TOLERANCE) * target_rpm
    if request.trigger:
        await confirmed(bench, f"Select the mode {request.mode}")
    await standstill(bench, "Stop the rollers and select neutral.")
    by_robot = dyno.has_pedal and dyno.has_gear
    bench.announce("armed", f"Raise the engine speed gradually to {target_rpm:.0f} 1/min, and hold it.")
    async with deadline(
        _REVVING_S if by_robot else bench.config.limits.armed_s, "The engine speed was not held"
    ):
        async with asyncio.TaskGroup() as tasks:
            robot = tasks.create_task(_rev(bench, target_rpm), name="driver robot") if by_robot else None
            entered = now()
            async for sample in bench.plausible_samples():
                if abs((sample.engine_rpm or 0) - target_rpm) > band_rpm * (0.7 if robot else 1):
                    entered = sample.t
                elif sample.t - entered >= HOLD_S + 0.1:
                    break
            if robot:
                robot.cancel()
        bench.announce("measuring", "Release the pedal at once.")
        if by_robot:
            await dyno.set_pedal(0)
        left_t = await _leaves(bench, target_rpm, band_rpm)
    bench.marks["release_t"], bench.record_from = left_t, left_t - HOLD_S - 2
    async with deadline(_FALLING_S, "The engine did not return to idle"):
        rpm = float("inf")
        while (latest := (await bench.plausible_where(lambda _: True)).engine_rpm or 0) < rpm - IDLE_RPM:
            rpm = latest
            await asyncio.sleep(IDLE_S)
    end = bench.marks["end_t"] = now()
    bench.note_ambient(since=left_t - HOLD_S)
    await last_frames(bench, left_t - HOLD_S, end, [request.outlet or ""])


async def _leaves(bench: Bench, target_rpm: float, band_rpm: float) -> float:
    """Return when the engine speed left its tolerance, for longer than corrupt samples last."""
    left_t = None
    async for sample in bench.plausible_samples():
        left_t = (left_t or sample.t) if abs((sample.engine_rpm or 0) - target_rpm) > band_rpm else None
        if left_t and sample.t - left_t > HELD_S:
            return left_t
    raise AssertionError("the samples never end")


async def _rev(bench: Bench, target_rpm: float) -> None:
    assert bench.config.dyno
    await bench.dyno.set_gear(0)
    gain, pedal_pct = bench.config.dyno.robot.pedal_pct_per_krpm_s / 1000, 0.0
    while True:
        rpm = (await bench.plausible_where(lambda _: True)).engine_rpm or 0
        pedal_pct = min(max(pedal_pct + gain * (target_rpm - rpm) * _ROBOT_STEP_S, 0), 100)
        await bench.dyno.set_pedal(pedal_pct)
        await asyncio.sleep(_ROBOT_STEP_S)


async def compressed_air(bench: Bench, request: AirRequest) -> None:
    """A person works the regulator and the brakes meanwhile (Annex 5, 1)."""
    if request.trigger:
        await confirmed(bench, "Bring the compressed air up to its highest pressure")
    bench.announce("measuring", f"Vent the regulator and work both brakes within {request.seconds:g} s.")
    start = bench.marks["start_t"] = now()
    bench.record_from = start - 1
    await asyncio.sleep(request.seconds)
    bench.note_ambient(since=start)
    await last_frames(bench, start, start + request.seconds, [mic.id for mic in bench.config.group("air")])
