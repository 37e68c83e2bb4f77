"""Planning the pass-bys of UN R51."""

from collections.abc import Sequence
from functools import partial

from ...drivers.config import CellConfig
from ..acoustics.pass_by import lines
from ..acoustics.track import AA_M
from ..errors import UnfitError
from ..procedures.bench import Bench, Procedure
from ..procedures.driving import corrected_entry_kmh
from ..procedures.pass_by import first_guess_kmh, pass_by
from ..procedures.waiting import confirmed
from ..records import Run
from ..requests import PassByRequest, PedalTrigger, SpeedTrigger, SteadyTrigger, Trigger
from ..rules.campaign import RoadLoad, Setup
from ..rules.loading import dyno_mass_kg
from ..rules.result import Need
from ..rules.vehicle import Vehicle

_DRIVEN = ("wot", "crs", "asep", "rd_asep")


def next_run(
    config: CellConfig, setup: Setup, needs: Sequence[Need], earlier: Sequence[Run]
) -> tuple[str, PassByRequest | None]:
    """The first run on a side that the microphones hear, or else how to turn the vehicle."""
    need, placement = needs[0], setup.placement
    if need.sides and placement and (heard := lines(config, placement).keys()):
        within_reach = [need for need in needs if heard & set(need.sides)]
        if not within_reach:
            return (
                f"Turn the vehicle so that its {need.sides[0]} side faces the microphones, and set the"
                f" campaign's placement: turned = {str(not placement.turned).lower()}, and the new front_x_m."
            ), None
        need = within_reach[0]
    if need.kind == "coast":
        return f"{need.text} A cell makes no outdoor runs.", None
    keys = need.model_dump(
        include={"kind", "gear", "v_test", "v_aa", "v_pp", "v_bb", "point", "mode"}, exclude_none=True
    )
    if need.kind != "rolling" and need.mode != _mode_last_selected(earlier):
        keys["confirm_mode"] = True
    return need.text, PassByRequest.model_validate(keys)


def _mode_last_selected(earlier: Sequence[Run]) -> str | None:
    """Return the mode of the latest pass-by, or None for the mode of the test of Annex 3."""
    made = (run for run in reversed(earlier) if run.state == "done" and run.kind in _DRIVEN)
    return last.mode if (last := next(made, None)) and last.kind.endswith("asep") else None


def prepare(
    config: CellConfig, setup: Setup, request: PassByRequest, earlier: Sequence[Run]
) -> tuple[PassByRequest, Procedure]:
    _check_fit(config, setup, request)
    if not setup.vehicle.is_light and request.kind == "wot":
        request = request.model_copy(update={"v_bb": request.v_bb or 35.0})
    trigger = _trigger(config, setup, request, earlier)
    request = request.model_copy(update={"trigger": trigger})
    procedure = partial(
        pass_by, setup=setup, request=request, entry_kmh=_entry_kmh(request, trigger, earlier)
    )
    return request, partial(_in_mode, request.mode, procedure) if request.confirm_mode else procedure


async def _in_mode(mode: str | None, procedure: Procedure, bench: Bench) -> None:
    await confirmed(bench, f"Select the mode {mode}" if mode else "Select the mode of the pass-by test")
    bench.announce("preparing", "Preparing the run.")
    await procedure(bench)


def check_load(config: CellConfig, load: RoadLoad | None, vehicle: Vehicle) -> None:
    """Of any run that gives the dyno a load. A write that fails once the run has begun is a fault."""
    if not (config.dyno and config.dyno.control == "full" and (write := config.dyno.write)):
        return
    if load is None:
        raise UnfitError("The campaign needs road_load, which the service gives to the dyno.")
    values = {"f0": load.f0_n, "f1": load.f1_n_per_kmh, "f2": load.f2_n_per_kmh2}
    for name, value in (values | {"test_mass": dyno_mass_kg(vehicle)}).items():
        if not getattr(write, name).holds(value):
            raise UnfitError(f"{name} = {value:g} does not fit dyno.write.{name}. Check its type and scale.")


def _check_fit(config: CellConfig, setup: Setup, request: PassByRequest) -> None:
    if config.dyno is None:
        raise UnfitError("A pass-by needs rollers, and cell.toml has no [dyno].")
    if setup.site == "outdoor":
        raise UnfitError("A cell makes no outdoor runs. Judge those from a file.")
    is_light = setup.vehicle.is_light
    if request.kind == "wot" and (request.v_aa or request.v_pp or (request.v_bb and is_light)):
        raise UnfitError("wot aims at v_test for a light vehicle, and at v_bb for a heavy one.")
    if not (is_light or request.kind in ("wot", "rolling")):
        raise UnfitError(f"A heavy vehicle has no {request.kind} runs (Annex 3, 3.1.2.2).")
    if request.kind == "asep" and not (
        config.dyno.read.engine_speed and setup.vehicle.rated_engine_speed_rpm
    ):
        raise UnfitError("ASEP needs dyno.read.engine_speed and vehicle.rated_engine_speed_rpm.")
    if setup.placement is None:
        raise UnfitError(
            "The campaign needs placement.front_x_m, the room position of the vehicle's front end."
        )
    if not (sides := lines(config, setup.placement)):
        raise UnfitError("A pass-by needs a line of at least two array microphones.")
    for side in sides if request.kind != "rolling" else ():
        if getattr(setup.tyre, side, None) is None:
            raise UnfitError(f"The campaign needs tyre.{side}: Variant A adds tyre/road sound (Annex 8, 2).")
    check_load(config, setup.road_load, setup.vehicle)
    if setup.vehicle.transmission == "locked" and request.gear is None and request.kind != "rolling":
        raise UnfitError("gear is required: the vehicle is tested with locked gears.")
    if request.gear and setup.vehicle.gear_count and request.gear > setup.vehicle.gear_count:
        raise UnfitError(f"gear should be 1 to {setup.vehicle.gear_count}, the vehicle's gear_count.")


def _trigger(config: CellConfig, setup: Setup, request: PassByRequest, earlier: Sequence[Run]) -> Trigger:
    assert config.dyno
    dyno, vehicle, trigger = config.dyno, setup.vehicle, request.trigger
    robot = dyno.control == "full" and dyno.write and dyno.write.pedal
    if not request.accelerates:
        if isinstance(trigger, PedalTrigger) or (robot and isinstance(trigger, SpeedTrigger)):
            raise UnfitError(
                f"A {trigger.kind} trigger cannot start this constant speed run. Use steady or manual."
            )
        return trigger or SteadyTrigger(kind="steady")
    if isinstance(trigger, SteadyTrigger):
        raise UnfitError("A steady trigger cannot start an acceleration. Use pedal, speed or manual.")
    if robot or dyno.read.pedal:
        trigger = trigger or PedalTrigger(kind="pedal")
    elif isinstance(trigger, PedalTrigger):
        raise UnfitError("A pedal trigger needs dyno.read.pedal. Use a speed or manual trigger.")
    elif trigger is None:
        guess = SpeedTrigger(kind="speed", kmh=round(first_guess_kmh(setup, request, AA_M), 1))
        return guess.model_copy(update={"kmh": _entry_kmh(request, guess, earlier) or guess.kmh})
    if isinstance(trigger, PedalTrigger):
        if trigger.pre_acceleration_m is None:
            return trigger.model_copy(update={"pre_acceleration_m": vehicle.pre_acceleration_m})
        if trigger.pre_acceleration_m and vehicle.transmission == "unlocked":
            raise UnfitError("An unlocked transmission allows no pre-acceleration (Annex 3, 3.1.2.1.2.2).")
    return trigger


def _entry_kmh(request: PassByRequest, trigger: Trigger, earlier: Sequence[Run]) -> float | None:
    """From the latest soundly measured run with the same aim, or else the one that came nearest to it."""

    def start(request: PassByRequest, trigger: Trigger | None) -> tuple[object, ...]:
        return (
            request.gear,
            request.pedal_pct,
            request.mode,
            trigger and trigger.model_dump(include={"kind", "pre_acceleration_m"}),
        )

    line, kmh = request.aim
    alike = [
        run
        for run in reversed(earlier)
        if isinstance(run.request, PassByRequest) and run.next_entry_kmh and not run.reasons
        if start(run.request, run.request.trigger) == start(request, trigger)
    ]
    if same := next((run for run in alike if getattr(run.request, "aim", None) == request.aim), None):
        return same.next_entry_kmh
    if nearest := min(alike, key=lambda run: abs(getattr(run, line) - kmh), default=None):
        return round(corrected_entry_kmh(nearest.entry_kmh or 0, getattr(nearest, line), kmh), 1)
    return None
