"""Passing the virtual track, with the pedal down or at a constant speed (Annex 3, 3.1.2; Annexes 7 and 9)."""

import asyncio
import math

from ...drivers.clock import now
from ..acoustics.track import AA_M, PP_M, Course
from ..requests import ManualTrigger, PassByRequest, PedalTrigger, SpeedTrigger, SteadyTrigger, Trigger
from ..rules.acceleration import Targets
from ..rules.campaign import Setup
from ..rules.validity import pedal_rule
from . import triggers
from .bench import Bench
from .driving import Odometer, corrected_entry_kmh, hold_with_pedal, load_vehicle, run_up
from .waiting import deadline, last_frames

_PRE_ROLL_S = 2.0
_TRACK_S = 25.0
_PRACTICE_RUNS = 2
_NEAR_KMH = 2.0  # from so near, one correction is good to a fraction of the tolerance
_BELOW_TRIGGER_KMH = 3.0
_HEAVY_MS2 = 0.7


async def pass_by(bench: Bench, setup: Setup, request: PassByRequest, entry_kmh: float | None) -> None:
    """`entry_kmh` is what earlier runs in this gear suggest, if there were any."""
    drive = _Drive(bench, setup, request)
    if bench.dyno.controls:
        await load_vehicle(bench)
    if request.kind == "rolling":
        await drive.turned_by_the_dyno()
    elif not bench.dyno.has_pedal:
        await drive.with_person(entry_kmh)
    elif request.accelerates:
        async with asyncio.TaskGroup() as tasks:
            limiter = tasks.create_task(drive.spare_the_engine(), name="engine speed")
            await drive.accelerate_with_robot(entry_kmh)
            limiter.cancel()
    else:
        await drive.cruise_with_robot()
    bench.note_ambient(since=bench.marks["anchor_t"])
    await last_frames(bench, bench.marks["anchor_t"], now(), [mic.id for mic in bench.config.group("array")])


def line_m(setup: Setup, line: str) -> float:
    return {"v_aa": AA_M, "v_pp": PP_M, "v_bb": Course.of(setup).bb_m}[line]


def first_guess_kmh(setup: Setup, request: PassByRequest, from_x_m: float) -> float:
    """The entry speed if the vehicle were to accelerate at a_wot_ref, or as heavy ones do."""
    a = float(Targets.of(setup).a_ref) if setup.vehicle.is_light else _HEAVY_MS2
    line, kmh = request.aim
    gained = 2 * a * (request.pedal_pct or 100) / 100 * (line_m(setup, line) - from_x_m) * 3.6**2
    return math.sqrt(max(kmh**2 - gained, kmh**2 / 4))


class _Drive:
    def __init__(self, bench: Bench, setup: Setup, request: PassByRequest) -> None:
        assert request.trigger
        self._bench, self._setup, self._request, self._course = bench, setup, request, Course.of(setup)
        self._trigger: Trigger = request.trigger
        self._line, self._kmh = request.aim
        self._pedal_pct = request.pedal_pct or pedal_rule(request.kind, setup.vehicle)[0]
        self._anchor_m = AA_M - (getattr(request.trigger, "pre_acceleration_m", None) or 0)

    async def with_person(self, entry_kmh: float | None) -> None:
        request, trigger = self._request, self._trigger
        if self._bench.dyno.controls:
            await self._bench.dyno.simulate_road()
        gear = f" in gear {request.gear}" if request.gear else ""
        pedal = f" with the pedal at {self._pedal_pct:g} %" if self._pedal_pct < 100 else ""
        if not request.accelerates:
            task = f"Hold {self._kmh:g} km/h{gear}."
        elif isinstance(trigger, SpeedTrigger):
            task = f"Accelerate{gear}{pedal} from below {trigger.kmh:g} km/h."
        else:
            entry_kmh = entry_kmh or first_guess_kmh(self._setup, request, self._anchor_m)
            task = f"Hold {entry_kmh:.1f} km/h{gear}, then accelerate{pedal}."
        self._bench.cue_kmh = entry_kmh if request.accelerates else self._kmh
        await self._to_the_end(await self._start(task))

    async def accelerate_with_robot(self, entry_kmh: float | None) -> None:
        bench, trigger = self._bench, self._trigger
        if isinstance(trigger, SpeedTrigger):
            entry_kmh = max(trigger.kmh - _BELOW_TRIGGER_KMH, 0)
        elif isinstance(trigger, PedalTrigger) and trigger.entry_kmh:
            entry_kmh = trigger.entry_kmh
        elif entry_kmh is None:
            entry_kmh = await self._practise()
        bench.cue_kmh = entry_kmh
        bench.announce("preparing", f"Running up to {entry_kmh:.1f} km/h.")
        await run_up(bench, entry_kmh, self._request.gear)
        bench.marks.pop("lifted", None)
        if isinstance(trigger, PedalTrigger):
            bench.marks["entry_kmh"] = entry_kmh
            odometer = self._anchor(await self._floor_it())
        elif isinstance(trigger, ManualTrigger):
            odometer = await self._start(f"Holding {entry_kmh:.1f} km/h.")
            await self._floor_it()
        else:
            await self._floor_it()
            async with deadline(_TRACK_S, "The vehicle did not reach the trigger's speed at full throttle"):
                odometer = await self._start("Accelerating.")
        await self._to_the_end(odometer)

    async def cruise_with_robot(self) -> None:
        bench = self._bench
        bench.cue_kmh = self._kmh
        bench.announce("preparing", f"Running up to {self._kmh:g} km/h.")
        await run_up(bench, self._kmh, self._request.gear)
        await bench.dyno.simulate_road()
        async with asyncio.TaskGroup() as tasks:
            robot = tasks.create_task(hold_with_pedal(bench, self._kmh), name="driver robot")
            await self._to_the_end(await self._start(f"Settling at {self._kmh:g} km/h."))
            robot.cancel()

    async def turned_by_the_dyno(self) -> None:
        """In neutral, so that only the tyres are heard (Annex 8, 2.2)."""
        self._bench.cue_kmh = self._kmh
        if self._bench.dyno.controls:
            await self._bench.dyno.hold_speed(self._kmh)
        task = f"Switch the engine off in neutral, and let the dyno turn at {self._kmh:g} km/h."
        await self._to_the_end(await self._start(task))

    async def spare_the_engine(self) -> None:
        """Beyond S only a light vehicle's test of Annex 3 has any use, so elsewhere the robot lets go."""
        vehicle, bench = self._setup.vehicle, self._bench
        if not (vehicle.has_engine and vehicle.rated_engine_speed_rpm):
            return
        if vehicle.is_light and self._request.kind == "wot":
            return
        async for sample in bench.samples():
            if bench.dyno.pedal_pct and (sample.engine_rpm or 0) > vehicle.rated_engine_speed_rpm:
                bench.marks["lifted"] = 1
                await bench.dyno.set_pedal(0)

    async def _practise(self) -> float:
        """Preliminary runs as far as the target's line, which are disregarded (Annex 3, 3.1.1)."""
        bench, x_m = self._bench, line_m(self._setup, self._line)
        entry_kmh = first_guess_kmh(self._setup, self._request, self._anchor_m)
        for number in range(1, _PRACTICE_RUNS + 1) if x_m > self._anchor_m else ():
            bench.announce("preparing", f"Practice run {number} from {entry_kmh:.1f} km/h.")
            await run_up(bench, entry_kmh, self._request.gear)
            async with deadline(_TRACK_S, "The vehicle did not reach the line of its target speed"):
                kmh = (await Odometer(bench, await self._floor_it(), self._anchor_m).reach(x_m)).speed_kmh
            bench.marks["practice_runs"], bench.x_m = number, None
            entry_kmh = corrected_entry_kmh(entry_kmh, kmh, self._kmh)
            if abs(kmh - self._kmh) <= _NEAR_KMH:
                break
        return entry_kmh

    async def _floor_it(self) -> float:
        await self._bench.dyno.simulate_road()
        sent = now()
        await self._bench.dyno.set_pedal(self._pedal_pct)
        return (sent + now()) / 2

    async def _start(self, task: str) -> Odometer:
        bench, trigger = self._bench, self._trigger
        bench.announce("armed", task)
        async with deadline(bench.config.limits.armed_s, f"The {trigger.kind} trigger did not come"):
            match trigger:
                case SpeedTrigger():
                    bench.marks["anchor_kmh"] = trigger.kmh
                    t = await triggers.speed_rises_through(bench, trigger.kmh)
                case PedalTrigger():
                    t = await triggers.pedal_goes_down(bench, self._pedal_pct)
                case SteadyTrigger():
                    tolerance_kmh = 0.5 if bench.dyno.has_pedal else 1.0
                    t = await triggers.speed_is_steady(bench, self._kmh, tolerance_kmh, trigger.hold_s)
                case ManualTrigger():
                    t = await bench.manual_trigger
        return self._anchor(t)

    def _anchor(self, t: float) -> Odometer:
        self._bench.marks |= {"anchor_t": t, "anchor_x_m": self._anchor_m}
        self._bench.record_from = t - _PRE_ROLL_S
        self._bench.announce("measuring", "On the track.")
        return Odometer(self._bench, t, self._anchor_m)

    async def _to_the_end(self, odometer: Odometer) -> None:
        bench = self._bench
        async with deadline(_TRACK_S, "The vehicle did not reach the end of the reading"):
            if self._request.accelerates:
                await odometer.reach(self._course.release_m)
                if bench.dyno.has_pedal:
                    await bench.dyno.set_pedal(0)
                bench.announce("measuring", "Past BB': pedal up.")
            # The last metre keeps the end of the reading between two samples.
            await odometer.reach(self._course.recorded_m + 1)
