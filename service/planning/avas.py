"""Planning the runs of UN R138."""

from collections.abc import Sequence
from functools import partial

from ...drivers.avas.config import Selector
from ...drivers.avas.injector import Injector
from ...drivers.config import CellConfig
from ..acoustics.planes import plane_m, planes, stand_for
from ..errors import UnfitError
from ..procedures.avas import steady_sound
from ..procedures.bench import Procedure
from ..procedures.driving import gear_for
from ..records import Run
from ..requests import AvasRequest, ManualTrigger
from ..rules.r138.campaign import Setup
from ..rules.r138.result import Need
from ..rules.r138.runs import DEFAULT_MODE
from .pass_by import check_load


def next_run(
    config: CellConfig, injector: Injector | None, setup: Setup, needs: Sequence[Need], earlier: Sequence[Run]
) -> tuple[str, AvasRequest | None]:
    """The first run that the vehicle stands right for, or else how to move it."""
    runs = [need for need in needs if need.selector]
    need = next((need for need in runs if stand_for(config, setup, need.selector or "drive")), None)
    if need is None:
        return _how_to_move(config, setup, runs[0].selector or "drive"), None
    keys = {"kind", "speed_kmh", "mode", *(["selector"] if need.kind == "standstill" else [])}
    request = AvasRequest.model_validate(need.model_dump(include=keys) | {"method": _method(config, setup)})
    made = [run.request for run in earlier if isinstance(run.request, AvasRequest) and run.state == "done"]
    before = made[-1] if made else None
    if request.is_injected:
        selects = injector is not None and request.position in injector.selectors
    else:  # a person who drives selects the gear on the way
        selects = request.speed_kmh != 0 or gear_for(config, request.position) is not None
    sets_mode = len(setup.modes) < 2 or (request.is_injected and injector and request.mode in injector.modes)
    if not (selects or (before and before.position == request.position)) or not (
        sets_mode or (before and before.mode == request.mode)
    ):
        request = request.model_copy(update={"trigger": ManualTrigger(kind="manual")})
    return need.text, request


def prepare(config: CellConfig, setup: Setup, request: AvasRequest) -> tuple[AvasRequest, Procedure]:
    mode = request.mode or (setup.modes or [DEFAULT_MODE])[0]
    request = request.model_copy(update={"method": request.method or _method(config, setup), "mode": mode})
    if mode not in (modes := setup.modes or [DEFAULT_MODE]):
        raise UnfitError(f"mode should be one of the campaign's modes: {', '.join(modes)}.")
    if (stand := stand_for(config, setup, request.position)) is None:
        raise UnfitError(_how_to_move(config, setup, request.position))
    for side, microphones in stand.sides.items():
        if len(microphones) not in (1, 5):
            raise UnfitError(
                f"The {side} needs one microphone or five, not {len(microphones)} (Annex 3, 3.1)."
            )
    if request.speed_kmh and request.is_injected and config.avas is None:
        raise UnfitError(f"Method {request.method} injects a speed, and cell.toml has no [avas].")
    if request.method == "C":
        _check_rollers(config, setup, request)
    return request, partial(steady_sound, request=request, stand=stand, settle_s=setup.settle_s)


def _method(config: CellConfig, setup: Setup) -> str:
    rolls = config.dyno and not (config.avas and setup.vehicle.has_avas)
    return setup.method or ("B" if setup.site == "outdoor" else "C" if rolls else "D")


def _check_rollers(config: CellConfig, setup: Setup, request: AvasRequest) -> None:
    if (dyno := config.dyno) is None:
        raise UnfitError("Method C needs rollers, and cell.toml has no [dyno].")
    if dyno.control != "full" or dyno.write is None:
        return
    if request.speed_kmh:
        check_load(config, setup.road_load, setup.vehicle)
    if request.position == "reverse" and dyno.write.gear and dyno.robot.reverse_gear is None:
        raise UnfitError("The robot cannot select R without dyno.robot.reverse_gear.")
    cannot_reverse = dyno.modes.reverse is None and not dyno.write.speed.holds(-1)
    if request.kind == "reverse" and dyno.write.pedal and cannot_reverse:
        raise UnfitError("To turn backwards, the dyno needs a signed dyno.write.speed or dyno.modes.reverse.")


def _how_to_move(config: CellConfig, setup: Setup, selector: Selector) -> str:
    end, found = "rear" if selector == "reverse" else "front", planes(config)
    if not found:
        return 'This cell has no microphones with group = "front" or "rear".'
    turned = bool(setup.placement and setup.placement.turned)
    x_m = next(iter(found.values()))
    front_x_m = x_m - plane_m(0, turned, setup.vehicle.length_m, end)
    return (
        f"Move the vehicle so that its {end} plane lies between the microphones at x = {x_m:g} m"
        f" (Annex 3, 3.1), and set the campaign's placement: front_x_m = {round(front_x_m, 3):g}."
    )
