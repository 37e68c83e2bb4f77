"""Whether a cell can make a run of a facility file, and by which procedure."""

from functools import partial
from math import dist

from ...drivers.config import CellConfig
from ..acoustics.pass_by import lines
from ..errors import UnfitError
from ..planning.pass_by import check_load
from ..procedures.bench import Procedure
from ..requests import (
    TEST_KMH,
    DynoRequest,
    EmptyDynoRequest,
    FacilityRequest,
    FreeFieldRequest,
    ToneRequest,
    moves,
)
from ..rules.campaign import Placement, RoadLoad
from . import procedures
from .file import Setup
from .free_field import NEAREST_M
from .road_load import force_n

_OVER_KMH = 5


def prepare(config: CellConfig, setup: Setup, request: FacilityRequest) -> Procedure:
    return partial(procedures.when_ready, request=request, work=_work(config, setup, request))


def _work(config: CellConfig, setup: Setup, request: FacilityRequest) -> Procedure:
    if moves(request):
        _check_speed(config, request.speed_kmh if isinstance(request, EmptyDynoRequest) else TEST_KMH)
    if isinstance(request, ToneRequest | FreeFieldRequest) and not lines(config, Placement(front_x_m=0)):
        raise UnfitError(f"A {request.kind} run needs a line of at least two array microphones.")
    match request:
        case ToneRequest():
            return partial(procedures.tone, setup=setup, request=request)
        case EmptyDynoRequest():
            return partial(procedures.empty_dyno, request=request)
        case FreeFieldRequest():
            source = request.source.x_m, request.source.y_m, request.source.z_m
            for mic in config.group("array"):
                if dist(source, (mic.x_m, mic.y_m, mic.z_m)) < NEAREST_M:
                    raise UnfitError(f"source should be at least {NEAREST_M:g} m from microphone {mic.id}.")
            return procedures.free_field
        case DynoRequest(kind="dyno_response"):
            _check_step(config, setup)
            return partial(procedures.dyno_response, setup=setup)
        case _:
            _check_coast(config, setup)
            return partial(procedures.coast_down, setup=setup)


def _check_speed(config: CellConfig, kmh: int) -> None:
    if config.dyno is None:
        raise UnfitError("This run needs rollers, and cell.toml has no [dyno].")
    if kmh + _OVER_KMH > config.limits.max_speed_kmh:
        raise UnfitError(f"A run at {kmh} km/h needs limits.max_speed_kmh of at least {kmh + _OVER_KMH}.")


def _check_step(config: CellConfig, setup: Setup) -> None:
    assert config.dyno
    if config.dyno.control != "full" or not config.dyno.write:
        raise UnfitError(
            'Only a service with dyno.control = "full" can time the dyno\'s response. Otherwise name the'
            " document that shows it, as elsewhere.dyno_response."
        )
    step = RoadLoad(f0_n=procedures.step_n(setup), f1_n_per_kmh=0, f2_n_per_kmh2=0)
    check_load(config, step, setup.vehicle)


def _check_coast(config: CellConfig, setup: Setup) -> None:
    if (load := setup.setting) is None:
        raise UnfitError("The file needs road_load or coast_down, from which the dyno is set.")
    check_load(config, load, setup.vehicle)
    for kmh in range(procedures.COAST_TO_KMH - 1, procedures.coast_from_kmh(config) + _OVER_KMH):
        if force_n(load, kmh) < 1:
            raise UnfitError(
                f"The road load is {force_n(load, kmh):.0f} N at {kmh} km/h, so nothing would slow."
            )
