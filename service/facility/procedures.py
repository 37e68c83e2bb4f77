"""Recording the runs of a facility file."""

import asyncio

from ...drivers.clock import now
from ...drivers.config import CellConfig
from ...drivers.dyno import STANDSTILL_KMH, DynoSample
from ..acoustics.corrupt import HELD_S
from ..acoustics.track import AA_M, Course
from ..errors import FaultError, RunError, SpoiltError
from ..procedures import triggers
from ..procedures.bench import Bench, Procedure
from ..procedures.checks import listen, steady_tones
from ..procedures.driving import Odometer
from ..procedures.plausible import Plausible
from ..procedures.waiting import confirmed, deadline, last_frames
from ..requests import TEST_KMH, EmptyDynoRequest, FacilityRequest, ToneRequest
from ..rules import campaign as r51
from ..rules.loading import dyno_mass_kg
from .file import Setup
from .prompts import ABOVE_KMH, COAST_FROM_KMH, before_the_trigger, top_kmh
from .road_load import force_n

STEP_S, BEFORE_STEP_S = 4.0, 1.0
COAST_TO_KMH, COAST_STEP_KMH = 20, 10

_TONE_S, _TONE_WAIT_S, _LEAD_S, _DECAY_S = 10.0, 5.0, 1.0, 2.0
_STEP_MS2, _MOST_STEP_N = 1.0, 5000.0
_COAST_SAMPLE_S, _GAIN_KMH, _ENGINE_RPM = 0.04, 3.0, 100


def as_campaign(setup: Setup, front_x_m: float = 0) -> r51.Setup:
    """What the virtual pass-by needs. Without tyre data, it gives what the array heard."""
    return r51.Setup(rules="r51-03", vehicle=setup.vehicle, placement=r51.Placement(front_x_m=front_x_m))


def step_n(setup: Setup) -> float:
    return float(round(min(_STEP_MS2 * dyno_mass_kg(setup.vehicle), _MOST_STEP_N)))


def coast_from_kmh(config: CellConfig) -> int:
    most_kmh = config.limits.max_speed_kmh - ABOVE_KMH - _GAIN_KMH
    return min(COAST_FROM_KMH, int(most_kmh // COAST_STEP_KMH) * COAST_STEP_KMH)


def about_engine(rpm: float | None) -> list[str]:
    turns = rpm is not None and rpm > _ENGINE_RPM
    return [f"An engine turns at {rpm:.0f} 1/min. Take the vehicle off the rollers."] if turns else []


async def when_ready(bench: Bench, request: FacilityRequest, work: Procedure) -> None:
    """Do the work on the operator's word, and only for as long as no engine turns."""
    kmh = top_kmh(request, coast_from_kmh(bench.config))
    if bench.rollers and not kmh:  # not yet armed, or a trigger could come before its prompt
        bench.announce("preparing", "Stay out of the room until the rollers stand. Stop them if they turn.")
        async with deadline(bench.config.limits.armed_s, "The rollers did not stand still"):
            await bench.plausible_where(lambda sample: abs(sample.speed_kmh) < STANDSTILL_KMH)
    await confirmed(bench, before_the_trigger(request, kmh))
    if not bench.rollers:
        await work(bench)
        return
    _refuse_engine(await bench.sample_where(lambda _: True))
    async with asyncio.TaskGroup() as tasks:
        watch = tasks.create_task(bench.sample_where(_refuse_engine), name="engine")
        await work(bench)
        watch.cancel()


async def tone(bench: Bench, setup: Setup, request: ToneRequest) -> None:
    """A pass-by at 50 km/h with a constant tone on all channels (Annex 3, 1.1)."""
    bench.kept_frames = []
    await _turn(bench, TEST_KMH)
    await bench.microphones.request_calibration(request.level_db, _TONE_S)
    asked = now()
    while lacking := sorted(bench.ids - steady_tones(bench, bench.ids, request.level_db).keys()):
        if now() > asked + _TONE_WAIT_S:
            raise RunError(f"No steady tone near {request.level_db:g} dB was heard on {', '.join(lacking)}.")
        await asyncio.sleep(0.25)
    bench.record_from = now()
    await asyncio.sleep(_LEAD_S)
    bench.announce("measuring", "On the track.")
    bench.marks |= {"anchor_t": (start := now()), "anchor_x_m": AA_M}
    async with deadline(_TONE_S, "The rollers did not reach the end of the reading"):
        await Odometer(bench, start, AA_M).reach(Course.of(as_campaign(setup)).recorded_m + 1)
    await last_frames(bench, start, now(), bench.ids)
    _keep_frames(bench)
    await asyncio.sleep(asked + _TONE_S + _DECAY_S - now())  # or the next run would hear the tone


async def empty_dyno(bench: Bench, request: EmptyDynoRequest) -> None:
    """The rollers, the ventilation and the exhaust extraction (Annex 3, 2.1.3.1.4)."""
    if request.speed_kmh:
        await _turn(bench, request.speed_kmh)
    await _listen(bench, "the background")


async def free_field(bench: Bench) -> None:
    await _listen(bench, "the source")


async def dyno_response(bench: Bench, setup: Setup) -> None:
    """From speed control to road simulation, as an acceleration starts, with a constant force as the road."""
    bench.kept_frames = []
    await bench.dyno.set_road_load(step_n(setup), 0, 0, dyno_mass_kg(setup.vehicle))
    await _turn(bench, TEST_KMH)
    bench.announce("measuring", f"Braking the test mass with {step_n(setup):g} N.")
    bench.record_from = now()
    await asyncio.sleep(BEFORE_STEP_S + 0.1)
    sent = now()
    await bench.dyno.simulate_road()
    bench.marks["step_t"] = step_t = (sent + now()) / 2
    async for sample in bench.samples():
        _refuse_gain(sample, TEST_KMH)
        if sample.t > step_t + STEP_S + 0.1:
            break


async def coast_down(bench: Bench, setup: Setup) -> None:
    load, mass_kg, from_kmh = setup.setting, dyno_mass_kg(setup.vehicle), coast_from_kmh(bench.config)
    assert load
    terms = load.f0_n, load.f1_n_per_kmh, load.f2_n_per_kmh2
    bench.kept_frames, bench.kept_samples = [], (kept := list[DynoSample]())
    if bench.dyno.controls:
        await bench.dyno.set_road_load(*terms, mass_kg)
    by_hand = "Set the dyno to f0 = {:g}, f1 = {:g}, f2 = {:g} and {:g} kg. ".format(*terms, mass_kg)
    await _turn(bench, from_kmh + ABOVE_KMH, by_hand)
    if (kmh := (await bench.plausible_where(lambda _: True)).speed_kmh) < from_kmh + ABOVE_KMH / 2:
        raise SpoiltError(
            f"The rollers were held at {kmh:.1f} km/h. To coast through {from_kmh}, they must begin at"
            f" {from_kmh + ABOVE_KMH}."
        )
    bench.cue_kmh = None
    if bench.dyno.controls:
        await bench.dyno.simulate_road()
    else:
        bench.announce("armed", "Switch the dyno to road simulation, and let it coast.")
        async with deadline(bench.config.limits.armed_s, "The rollers did not begin to coast"):
            await bench.plausible_where(lambda sample: sample.speed_kmh < from_kmh + ABOVE_KMH / 4)
    bench.announce("measuring", f"Coasting down to {COAST_TO_KMH} km/h.")
    due_s = sum(mass_kg / 3.6 / force_n(load, kmh) for kmh in range(COAST_TO_KMH, from_kmh + ABOVE_KMH))
    lowest_kmh = from_kmh + ABOVE_KMH
    async with deadline(round(2 * due_s + 10), f"The rollers did not slow to {COAST_TO_KMH} km/h"):
        plausible, below = Plausible(), 0
        async for sample in bench.samples():
            kmh = plausible.next(sample).speed_kmh
            if bench.dyno.controls:
                _refuse_gain(sample, lowest_kmh := min(lowest_kmh, kmh))
            if not kept or sample.t - kept[-1].t >= _COAST_SAMPLE_S:
                kept.append(sample)
                below = below + 1 if max(kmh, sample.speed_kmh) < COAST_TO_KMH - 0.5 else 0
            if below * _COAST_SAMPLE_S > HELD_S:
                break


async def _turn(bench: Bench, kmh: float, by_hand: str = "") -> None:
    """Bring the empty rollers to a steady speed, or have a person do so after `by_hand`."""
    bench.cue_kmh = kmh
    if bench.dyno.controls:
        bench.announce("preparing", f"Running up to {kmh:g} km/h.")
        await bench.dyno.hold_speed(kmh)
    else:
        bench.announce("armed", f"{by_hand}Let the dyno turn at {kmh:g} km/h.")
    async with deadline(bench.config.limits.armed_s, f"The rollers did not settle at {kmh:g} km/h"):
        await triggers.speed_is_steady(bench, kmh, tolerance_kmh=0.5, hold_s=1)


def _refuse_engine(sample: DynoSample) -> bool:
    if reasons := about_engine(sample.engine_rpm):
        raise RunError(*reasons)
    return False


def _refuse_gain(sample: DynoSample, kmh: float) -> None:
    """The run's guards look for this only where there is a driver robot."""
    if sample.speed_kmh > kmh + _GAIN_KMH:
        raise FaultError(f"The empty rollers gain speed, at {sample.speed_kmh:.1f} km/h. Check the drive.")


async def _listen(bench: Bench, what: str) -> None:
    bench.announce("preparing", "Keep quiet.")
    await listen(bench, what)
    _keep_frames(bench)


def _keep_frames(bench: Bench) -> None:
    """None from before the steady sound began, which would make it look like a channel that has stuck."""
    bench.kept_frames = bench.microphones.frames_since(bench.record_from)
