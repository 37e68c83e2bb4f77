"""What to measure next, and whether this cell can measure what is asked."""

from collections.abc import Sequence
from functools import partial

from pydantic import TypeAdapter

from ..drivers.config import CellConfig
from ..drivers.validation import Model
from .acoustics.pass_by import lines
from .acoustics.track import AA_M
from .errors import UnfitError
from .judging import Judged
from .procedures import checks
from .procedures.pass_by import first_guess_kmh, pass_by
from .records import Run
from .requests import (
    AmbientRequest,
    BackgroundRequest,
    CalibrationRequest,
    PassByRequest,
    PedalTrigger,
    RunRequest,
    SpeedTrigger,
    SteadyTrigger,
    Trigger,
)
from .rules.campaign import Setup
from .runner import Procedure

_REQUEST: TypeAdapter[RunRequest] = TypeAdapter(RunRequest)


class NextStep(Model):
    text: str
    request: RunRequest | None = None
    """What to post to the campaign's runs. Absent when it is complete, or when a person must act first."""


def next_step(config: CellConfig, judged: Judged) -> NextStep:
    needs, placement = judged.result.needs, judged.campaign.placement
    if not needs:
        return NextStep(text="The campaign is complete.")
    need = needs[0]
    if need.sides and placement and (heard := lines(config, placement).keys()):
        within_reach = [need for need in needs if heard & set(need.sides)]
        if not within_reach:
            return NextStep(
                text=f"Turn the vehicle so that its {need.sides[0]} side faces the microphones, and set the"
                f" campaign's placement: turned = {str(not placement.turned).lower()}, and the new front_x_m."
            )
        need = within_reach[0]
    request = need.model_dump(include={"kind", "gear", "v_test"}, exclude_none=True)
    if need.kind == "calibration":  # with the same calibrator as before, or the difference would be no drift
        made = (run.request for run in reversed(judged.runs) if run.valid)
        request |= next(({"level_db": r.level_db} for r in made if isinstance(r, CalibrationRequest)), {})
    return NextStep(text=need.text, request=_REQUEST.validate_python(request))


def prepare(
    config: CellConfig, setup: Setup, request: RunRequest, earlier: Sequence[Run]
) -> tuple[RunRequest, Procedure]:
    """The request with its defaults filled in, and its procedure."""
    ids = [mic.id for mic in config.group("array")]
    if not ids and not isinstance(request, AmbientRequest):
        raise UnfitError('This cell has no microphones with group = "array".')
    match request:
        case AmbientRequest():
            return request, partial(checks.ambient, request=request)
        case BackgroundRequest():
            return request, partial(checks.background, request=request)
        case CalibrationRequest():
            if request.levels_db is not None and (odd := request.levels_db.keys() ^ ids):
                raise UnfitError(
                    f"levels_db needs exactly the array's microphones; check {', '.join(sorted(odd))}."
                )
            return request, partial(checks.calibration, request=request)
        case PassByRequest():
            _check_fit(config, setup, request)
            trigger = _trigger(config, setup, request, earlier)
            request = request.model_copy(update={"trigger": trigger})
            return request, partial(pass_by, request=request, entry_kmh=_entry_kmh(request, trigger, earlier))


def _check_fit(config: CellConfig, setup: Setup, request: PassByRequest) -> None:
    if config.dyno is None:
        raise UnfitError("A pass-by needs rollers, and cell.toml has no [dyno].")
    if setup.placement is None:
        raise UnfitError(
            "The campaign needs placement.front_x_m, the room position of the vehicle's front end."
        )
    if not (sides := lines(config, setup.placement)):
        raise UnfitError("A pass-by needs a line of at least two array microphones.")
    for side in sides:
        if getattr(setup.tyre, side, None) is None:
            raise UnfitError(f"The campaign needs tyre.{side}: Variant A adds tyre/road sound (Annex 8, 2).")
    if config.dyno.control == "full" and setup.road_load is None:
        raise UnfitError("The campaign needs road_load, which the service gives to the dyno.")
    if setup.vehicle.transmission == "locked" and request.gear is None:
        raise UnfitError("gear is required: the vehicle is tested with locked gears.")
    if request.gear and setup.vehicle.gear_count and request.gear > setup.vehicle.gear_count:
        raise UnfitError(f"gear should be 1 to {setup.vehicle.gear_count}, the vehicle's gear_count.")


def _trigger(config: CellConfig, setup: Setup, request: PassByRequest, earlier: Sequence[Run]) -> Trigger:
    assert config.dyno
    dyno, vehicle, trigger = config.dyno, setup.vehicle, request.trigger
    robot = dyno.control == "full" and dyno.write and dyno.write.pedal
    if request.kind == "crs":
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
        guess = SpeedTrigger(kind="speed", kmh=round(first_guess_kmh(vehicle, request.v_test, AA_M), 1))
        return guess.model_copy(update={"kmh": _entry_kmh(request, guess, earlier) or guess.kmh})
    if isinstance(trigger, PedalTrigger):
        if trigger.pre_acceleration_m is None:
            return trigger.model_copy(update={"pre_acceleration_m": vehicle.pre_acceleration_m})
        if trigger.pre_acceleration_m and vehicle.transmission == "unlocked":
            raise UnfitError("An unlocked transmission allows no pre-acceleration (Annex 3, 3.1.2.1.2.2).")
    return trigger


def _entry_kmh(request: PassByRequest, trigger: Trigger, earlier: Sequence[Run]) -> float | None:
    """What the latest soundly measured run of the same kind says the entry speed should be."""

    def kind(request: RunRequest, trigger: Trigger | None) -> tuple[object, ...]:
        start = trigger and trigger.model_dump(include={"kind", "pre_acceleration_m"})
        return request.model_dump(exclude={"trigger"}), start

    for run in reversed(earlier):
        alike = kind(run.request, getattr(run.request, "trigger", None)) == kind(request, trigger)
        if alike and run.next_entry_kmh and not run.reasons:
            return run.next_entry_kmh
    return None
