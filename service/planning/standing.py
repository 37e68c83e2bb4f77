"""Planning the tests of UN R51 on a vehicle that stands."""

from collections.abc import Sequence
from functools import partial

from ...drivers.config import CellConfig
from ..errors import UnfitError
from ..procedures import standing
from ..procedures.bench import Procedure
from ..records import Run
from ..requests import AirRequest, ManualTrigger, StationaryRequest
from ..rules.campaign import Setup
from ..rules.result import Need
from ..rules.runs import DEFAULT_NAME
from ..rules.validity import stationary_rpm


def next_run(setup: Setup, need: Need, earlier: Sequence[Run]) -> StationaryRequest | AirRequest:
    """A person changes the mode, and builds up the air pressure before each run."""
    manual = ManualTrigger(kind="manual")
    if need.kind == "compressed_air":
        return AirRequest(kind="compressed_air", event=need.event or DEFAULT_NAME, trigger=manual)
    last_mode = next((run.mode for run in reversed(earlier) if run.kind == "stationary"), None)
    changes = setup.stationary and len(setup.stationary.modes) > 1 and need.mode != last_mode
    return StationaryRequest(
        kind="stationary", outlet=need.outlet, mode=need.mode, trigger=manual if changes else None
    )


def prepare_stationary(
    config: CellConfig, setup: Setup, request: StationaryRequest
) -> tuple[StationaryRequest, Procedure]:
    if setup.stationary is None:
        raise UnfitError(
            "The campaign needs the key stationary, so that its checks take in the exhaust microphones."
        )
    outlets, modes = [mic.id for mic in config.group("exhaust")], setup.stationary.modes or [DEFAULT_NAME]
    if not outlets:
        raise UnfitError('This cell has no microphones with group = "exhaust".')
    request = request.model_copy(
        update={"outlet": request.outlet or outlets[0], "mode": request.mode or modes[0]}
    )
    if request.outlet not in outlets or request.mode not in modes:
        raise UnfitError(f"outlet should be one of {', '.join(outlets)}, and mode one of {', '.join(modes)}.")
    if not (config.dyno and config.dyno.read.engine_speed):
        raise UnfitError("The stationary test needs dyno.read.engine_speed.")
    if (target_rpm := stationary_rpm(setup)) is None:
        raise UnfitError("The campaign needs vehicle.rated_engine_speed_rpm or stationary.target_rpm.")
    return request, partial(standing.stationary, request=request, target_rpm=float(target_rpm))


def prepare_air(config: CellConfig, setup: Setup, request: AirRequest) -> tuple[AirRequest, Procedure]:
    if not setup.vehicle.air_brakes:
        raise UnfitError(
            "The campaign needs vehicle.air_brakes, so that its checks take in those microphones."
        )
    if sorted(mic.y_m > 0 for mic in config.group("air")) != [False, True]:
        raise UnfitError('Compressed air noise needs one microphone on each side with group = "air".')
    return request, partial(standing.compressed_air, request=request)
