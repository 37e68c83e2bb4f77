"""The acceleration test and the constant speed test (Annex 3, 3.1.2.1.5 and 3.1.2.1.6)."""

import asyncio
import math

from ...drivers.clock import now
from ..acoustics.track import AA_M, BB_M, PP_M, READING_PAST_BB_M
from ..requests import ManualTrigger, PassByRequest, PedalTrigger, SpeedTrigger, SteadyTrigger, Trigger
from ..rules.acceleration import pmr, reference_acceleration
from ..rules.campaign import Vehicle
from . import triggers
from .bench import Bench
from .driving import Odometer, corrected_entry_kmh, hold_with_pedal, load_vehicle, run_up
from .waiting import deadline, last_frames

_PRE_ROLL_S = 2.0
_TRACK_S = 25.0
_PRACTICE_RUNS = 2
_NEAR_KMH = 2.0  # from so near, one correction is good to a fraction of the tolerance
_BELOW_TRIGGER_KMH = 3.0


async def pass_by(bench: Bench, request: PassByRequest, entry_kmh: float | None) -> None:
    """`entry_kmh` is what earlier runs in this gear suggest, if there were any."""
    assert request.trigger
    if bench.dyno.controls:
        await load_vehicle(bench)
    if not bench.dyno.has_pedal:
        await _with_person(bench, request, request.trigger, entry_kmh)
    elif request.kind == "wot":
        await _accelerate_with_robot(bench, request, request.trigger, entry_kmh)
    else:
        await _cruise_with_robot(bench, request, request.trigger)
    bench.note_ambient()
    await last_frames(bench, bench.marks["anchor_t"], now())


async def _with_person(
    bench: Bench, request: PassByRequest, trigger: Trigger, entry_kmh: float | None
) -> None:
    if bench.dyno.controls:
        await bench.dyno.simulate_road()
    gear = f" in gear {request.gear}" if request.gear else ""
    if request.kind == "crs":
        task = f"Hold {request.v_test:g} km/h{gear}."
    elif isinstance(trigger, SpeedTrigger):
        task = f"Accelerate{gear} from below {trigger.kmh:g} km/h."
    else:
        entry_kmh = entry_kmh or first_guess_kmh(bench.setup.vehicle, request.v_test, _anchor_x_m(trigger))
        task = f"Hold {entry_kmh:.1f} km/h{gear}, then accelerate."
    odometer = await _start(bench, request, trigger, task)
    await _to_the_end(bench, request, odometer)


async def _accelerate_with_robot(
    bench: Bench, request: PassByRequest, trigger: Trigger, entry_kmh: float | None
) -> None:
    if isinstance(trigger, SpeedTrigger):
        entry_kmh = max(trigger.kmh - _BELOW_TRIGGER_KMH, 0)
    elif isinstance(trigger, PedalTrigger) and trigger.entry_kmh:
        entry_kmh = trigger.entry_kmh
    elif entry_kmh is None:
        entry_kmh = await _practise(bench, request, trigger)
    bench.announce("preparing", f"Running up to {entry_kmh:.1f} km/h.")
    await run_up(bench, entry_kmh, request.gear)
    if isinstance(trigger, PedalTrigger):
        bench.marks["entry_kmh"] = entry_kmh
        odometer = _anchor(bench, await _floor_it(bench), _anchor_x_m(trigger))
    elif isinstance(trigger, ManualTrigger):
        odometer = await _start(bench, request, trigger, f"Holding {entry_kmh:.1f} km/h.")
        await _floor_it(bench)
    else:
        await _floor_it(bench)
        async with deadline(_TRACK_S, "The vehicle did not reach the trigger's speed at full throttle"):
            odometer = await _start(bench, request, trigger, "Accelerating.")
    await _to_the_end(bench, request, odometer)


async def _practise(bench: Bench, request: PassByRequest, trigger: Trigger) -> float:
    """Preliminary runs as far as PP', to find the entry speed. They are disregarded (Annex 3, 3.1.1)."""
    entry_kmh = first_guess_kmh(bench.setup.vehicle, request.v_test, _anchor_x_m(trigger))
    for number in range(1, _PRACTICE_RUNS + 1):
        bench.announce("preparing", f"Practice run {number} from {entry_kmh:.1f} km/h.")
        await run_up(bench, entry_kmh, request.gear)
        async with deadline(_TRACK_S, "The vehicle did not reach PP'"):
            v_pp = (await Odometer(bench, await _floor_it(bench), _anchor_x_m(trigger)).reach(PP_M)).speed_kmh
        bench.marks["practice_runs"], bench.x_m = number, None
        entry_kmh = corrected_entry_kmh(entry_kmh, v_pp, request.v_test)
        if abs(v_pp - request.v_test) <= _NEAR_KMH:
            break
    return entry_kmh


async def _cruise_with_robot(bench: Bench, request: PassByRequest, trigger: Trigger) -> None:
    bench.announce("preparing", f"Running up to {request.v_test:g} km/h.")
    await run_up(bench, request.v_test, request.gear)
    await bench.dyno.simulate_road()
    async with asyncio.TaskGroup() as tasks:
        robot = tasks.create_task(hold_with_pedal(bench, request.v_test), name="driver robot")
        odometer = await _start(bench, request, trigger, f"Settling at {request.v_test:g} km/h.")
        await _to_the_end(bench, request, odometer)
        robot.cancel()


async def _floor_it(bench: Bench) -> float:
    await bench.dyno.simulate_road()
    sent = now()
    await bench.dyno.set_pedal(bench.setup.vehicle.wot_pedal_pct)
    return (sent + now()) / 2


async def _start(bench: Bench, request: PassByRequest, trigger: Trigger, task: str) -> Odometer:
    bench.announce("armed", task)
    async with deadline(bench.config.limits.armed_s, f"The {trigger.kind} trigger did not come"):
        match trigger:
            case SpeedTrigger():
                t = await triggers.speed_rises_through(bench, trigger.kmh)
            case PedalTrigger():
                t = await triggers.pedal_goes_down(bench)
            case SteadyTrigger():
                tolerance_kmh = 0.5 if bench.dyno.has_pedal else 1.0
                t = await triggers.speed_is_steady(bench, request.v_test, tolerance_kmh, trigger.hold_s)
            case ManualTrigger():
                t = await triggers.operator_says_so(bench)
    return _anchor(bench, t, _anchor_x_m(trigger))


def _anchor(bench: Bench, t: float, x_m: float) -> Odometer:
    bench.marks |= {"anchor_t": t, "anchor_x_m": x_m}
    bench.record_from = t - _PRE_ROLL_S
    bench.announce("measuring", "On the track.")
    return Odometer(bench, t, x_m)


async def _to_the_end(bench: Bench, request: PassByRequest, odometer: Odometer) -> None:
    vehicle = bench.setup.vehicle
    async with deadline(_TRACK_S, "The vehicle did not reach the end of the reading"):
        if request.kind == "wot":
            await odometer.reach(BB_M + float(vehicle.l_m))
            if bench.dyno.has_pedal:
                await bench.dyno.set_pedal(0)
            bench.announce("measuring", "Past BB': pedal up.")
        # The last metre keeps the end of the reading between two samples, whatever the live position lacks.
        await odometer.reach(BB_M + READING_PAST_BB_M + vehicle.reference_to_rear_m + 1)


def _anchor_x_m(trigger: Trigger) -> float:
    return AA_M - (trigger.pre_acceleration_m or 0) if isinstance(trigger, PedalTrigger) else AA_M


def first_guess_kmh(vehicle: Vehicle, v_test: float, from_x_m: float) -> float:
    """The entry speed if the vehicle were to accelerate at a_wot_ref."""
    a = float(reference_acceleration(pmr(vehicle)))
    return math.sqrt(max(v_test**2 - 2 * a * (PP_M - from_x_m) * 3.6**2, 400.0))
