"""Recording the runs of a facility file."""

import asyncio

from ...drivers.clock import now
from ...drivers.config import CellConfig
from ...drivers.dyno import DynoSample
from ..acoustics.track import AA_M, Course
from ..errors import FaultError, RunError
from ..procedures import triggers
from ..procedures.bench import Bench
from ..procedures.checks import BACKGROUND_S, steady_tones
from ..procedures.driving import Odometer, standstill
from ..procedures.waiting import confirmed, deadline, last_frames
from ..requests import TEST_KMH, EmptyDynoRequest, FreeFieldRequest, ToneRequest
from ..rules import campaign as r51
from ..rules.loading import dyno_mass_kg
from .file import Setup
from .road_load import force_n

STEP_S, BEFORE_STEP_S = 4.0, 1.0
COAST_TO_KMH, COAST_STEP_KMH = 20, 10

_EMPTY = "Make sure that the rollers are empty and that nobody is near them"
_TONE_S, _TONE_WAIT_S, _LEAD_S, _DECAY_S = 10.0, 5.0, 1.0, 2.0
_STEP_MS2, _MOST_STEP_N = 1.0, 5000.0
_COAST_FROM_KMH, _ABOVE_KMH, _COAST_SAMPLE_S = 80, 2, 0.04
_ENGINE_RPM, _GAIN_KMH = 100, 3.0


def as_campaign(setup: Setup, front_x_m: float = 0) -> r51.Setup:
    """What the virtual pass-by needs. Without tyre data, it gives what the array heard."""
    return r51.Setup(rules="r51-03", vehicle=setup.vehicle, placement=r51.Placement(front_x_m=front_x_m))


def step_n(setup: Setup) -> float:
    return float(round(min(_STEP_MS2 * dyno_mass_kg(setup.vehicle), _MOST_STEP_N)))


def coast_from_kmh(config: CellConfig) -> int:
    most_kmh = config.limits.max_speed_kmh - _ABOVE_KMH - _GAIN_KMH
    return min(_COAST_FROM_KMH, int(most_kmh // COAST_STEP_KMH) * COAST_STEP_KMH)


async def tone(bench: Bench, setup: Setup, request: ToneRequest) -> None:
    """A pass-by at 50 km/h with a constant tone on all channels (Annex 3, 1.1)."""
    bench.kept_frames = []
    feed = f"Feed {request.level_db:g} dB to every channel, unless the nodes can do so themselves."
    await confirmed(bench, f"{feed} {_EMPTY}")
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
    await _keep_frames(bench, start, now())
    await asyncio.sleep(asked + _TONE_S + _DECAY_S - now())  # or the next run would hear the tone


async def empty_dyno(bench: Bench, request: EmptyDynoRequest) -> None:
    """The rollers, the ventilation and the exhaust extraction (Annex 3, 2.1.3.1.4)."""
    await confirmed(bench, f"Run the air handling and the exhaust extraction as in a test. {_EMPTY}")
    if request.speed_kmh:
        await _turn(bench, request.speed_kmh)
    elif bench.rollers:
        await standstill(bench, "Stop the rollers.")
    await _listen(bench, "the background")


async def free_field(bench: Bench, request: FreeFieldRequest) -> None:
    task = f"Put a steady, broadband source that radiates evenly at {request.source}. Leave the room empty"
    await confirmed(bench, task)
    await _listen(bench, "the source")


async def dyno_response(bench: Bench, setup: Setup) -> None:
    """From speed control to road simulation, as an acceleration starts, with a constant force as the road."""
    bench.kept_frames = []
    await confirmed(bench, _EMPTY)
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
    load, mass_kg, top_kmh = setup.setting, dyno_mass_kg(setup.vehicle), coast_from_kmh(bench.config)
    assert load
    terms = load.f0_n, load.f1_n_per_kmh, load.f2_n_per_kmh2
    bench.kept_frames, bench.kept_samples = [], (kept := list[DynoSample]())
    by_hand = "Set the dyno to f0 = {:g}, f1 = {:g}, f2 = {:g} and {:g} kg. ".format(*terms, mass_kg)
    await confirmed(bench, by_hand * (not bench.dyno.controls) + _EMPTY)
    if bench.dyno.controls:
        await bench.dyno.set_road_load(*terms, mass_kg)
    await _turn(bench, top_kmh + _ABOVE_KMH)
    bench.cue_kmh = None
    if bench.dyno.controls:
        await bench.dyno.simulate_road()
    else:
        bench.announce("armed", "Switch the dyno to road simulation, and let it coast.")
        async with deadline(bench.config.limits.armed_s, "The rollers did not begin to coast"):
            await bench.sample_where(lambda sample: sample.speed_kmh < top_kmh + _ABOVE_KMH / 4)
    bench.announce("measuring", f"Coasting down to {COAST_TO_KMH} km/h.")
    due_s = sum(mass_kg / 3.6 / force_n(load, kmh) for kmh in range(COAST_TO_KMH, top_kmh + _ABOVE_KMH))
    lowest_kmh = top_kmh + _ABOVE_KMH
    async with deadline(round(2 * due_s + 10), f"The rollers did not slow to {COAST_TO_KMH} km/h"):
        async for sample in bench.samples():
            if bench.dyno.controls:
                _refuse_gain(sample, lowest_kmh := min(lowest_kmh, sample.speed_kmh))
            if not kept or sample.t - kept[-1].t >= _COAST_SAMPLE_S:
                kept.append(sample)
            if kept[-1].speed_kmh < COAST_TO_KMH - 0.5:
                break


async def _turn(bench: Bench, kmh: float) -> None:
    """Bring the empty rollers to a steady speed, or have a person do so."""

    def is_near(sample: DynoSample) -> bool:
        if (sample.engine_rpm or 0) > _ENGINE_RPM:
            raise RunError(
                f"An engine turns at {sample.engine_rpm:.0f} 1/min. Take the vehicle off the rollers."
            )
        return sample.speed_kmh > kmh / 2

    bench.cue_kmh = kmh
    if bench.dyno.controls:
        bench.announce("preparing", f"Running up to {kmh:g} km/h.")
        await bench.dyno.hold_speed(kmh)
    else:
        bench.announce("armed", f"Let the dyno turn at {kmh:g} km/h.")
    async with deadline(bench.config.limits.armed_s, f"The rollers did not settle at {kmh:g} km/h"):
        await bench.sample_where(is_near)
        await triggers.speed_is_steady(bench, kmh, tolerance_kmh=0.5, hold_s=1)


def _refuse_gain(sample: DynoSample, kmh: float) -> None:
    """The run's guards look for this only where there is a driver robot."""
    if sample.speed_kmh > kmh + _GAIN_KMH:
        raise FaultError(f"The empty rollers gain speed, at {sample.speed_kmh:.1f} km/h. Check the drive.")


async def _listen(bench: Bench, what: str) -> None:
    bench.announce("measuring", f"Measuring {what} for {BACKGROUND_S:g} s. Keep quiet.")
    await asyncio.sleep(_DECAY_S)
    start = bench.marks["start_t"] = now()
    bench.record_from = start - _LEAD_S
    await asyncio.sleep(BACKGROUND_S)
    await _keep_frames(bench, start, start + BACKGROUND_S)


async def _keep_frames(bench: Bench, start: float, end: float) -> None:
    """None from before the steady sound began, which would make it look like a channel that has stuck."""
    await last_frames(bench, start, end, bench.ids)
    bench.kept_frames = bench.microphones.frames_since(bench.record_from)
