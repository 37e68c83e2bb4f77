"""The readings of whichever kind a run is."""

from math import inf
from typing import Any

from ...drivers.config import CellConfig
from ..acoustics.screening import Screened
from ..facility import file as facility
from ..facility import readings as facility_readings
from ..recording import Recording
from ..regulations import SIMULATED, Setup
from ..requests import (
    AirRequest,
    AmbientRequest,
    AvasRequest,
    BackgroundRequest,
    CalibrationRequest,
    FacilityRequest,
    PassByRequest,
    RunRequest,
    StationaryRequest,
)
from ..rules import campaign as r51
from ..rules.r138 import campaign as r138
from ..rules.rounding import rounded
from . import avas, checks, pass_by, standing

_AMBIENT = ("air_c", "humidity_pct", "pressure_hpa", "wind_ms")
_BEFORE_S = 1.0  # no run reads further back from its first mark


def readings(
    request: RunRequest, recording: Recording, config: CellConfig, setup: Setup, vetted: bool = False
) -> dict[str, Any]:
    """The fields of the run, with `reasons` where the measurement itself is in doubt."""
    sensor = {name: rounded(recording.marks[name], 1) for name in _AMBIENT if name in recording.marks}
    recording = Screened.of(recording, config.limits.max_gap_s)
    match request, setup:
        case PassByRequest(), r51.Setup():
            found = pass_by.readings(request, recording, config, setup, vetted)
        case StationaryRequest(), r51.Setup():
            found = standing.stationary(request, recording, config, setup)
        case AirRequest(), r51.Setup():
            found = standing.compressed_air(request, recording, config, setup)
        case AvasRequest(), r138.Setup():
            found = avas.readings(request, recording, config, setup)
        case _, facility.Setup() if isinstance(request, FacilityRequest):
            found = facility_readings.readings(request, recording, config, setup)
        case CalibrationRequest(), _:
            sensor, found = {}, checks.calibration(request, recording)
        case BackgroundRequest(), _:
            sensor, found = {}, checks.background(recording, config, setup)
        case AmbientRequest(), _:
            found = request.model_dump(include=set(_AMBIENT), exclude_none=True)
        case _:
            raise AssertionError("a run of another regulation is refused before it starts")
    simulated = [SIMULATED] if config.simulated else []
    first_t = min((t for name, t in recording.marks.items() if name.endswith("_t")), default=-inf)
    left_out = recording.warnings(since=first_t - _BEFORE_S)
    return sensor | found | {"warnings": [*found.get("warnings", ()), *left_out, *simulated]}
