"""From a campaign's needs to its next request, and from a request to its procedure."""

from collections.abc import Sequence
from functools import partial

from pydantic import TypeAdapter

from ...drivers.avas.injector import Injector
from ...drivers.config import CellConfig
from ...drivers.validation import Model
from ..errors import UnfitError
from ..facility import file as facility
from ..facility import planning as facility_planning
from ..facility import result as facility_result
from ..judging import Judged
from ..procedures import checks
from ..procedures.bench import Procedure
from ..records import Run
from ..regulations import Setup, groups_of
from ..requests import (
    CHECKS,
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
from ..rules import result as r51_result
from ..rules.r138 import campaign as r138
from ..rules.r138 import result as r138_result
from . import avas, pass_by, standing

_REQUEST: TypeAdapter[RunRequest] = TypeAdapter(RunRequest)


class NextStep(Model):
    text: str
    request: RunRequest | None = None
    """What to post to the campaign's runs. Absent when it is complete, or when a person must act first."""


def next_step(config: CellConfig, injector: Injector | None, judged: Judged) -> NextStep:
    campaign, result = judged.campaign, judged.result
    if not result.needs:
        return NextStep(text=" ".join(result.missing) or "The campaign is complete.")
    if isinstance(result, facility_result.Result):
        keys = result.needs[0].model_dump(exclude={"text"}, exclude_none=True)
        return NextStep(text=result.needs[0].text, request=_REQUEST.validate_python(keys))
    if (need := result.needs[0]).kind in CHECKS:
        request: dict[str, object] = {"kind": need.kind}
        if need.kind == "calibration":  # with the same calibrator, or the difference would be no drift
            made = (run.request for run in reversed(judged.runs) if run.valid)
            request |= next(({"level_db": r.level_db} for r in made if isinstance(r, CalibrationRequest)), {})
        return NextStep(text=need.text, request=_REQUEST.validate_python(request))
    if isinstance(campaign, r138.Campaign):
        assert isinstance(result, r138_result.Result)
        text, run = avas.next_run(config, injector, campaign, result.needs, judged.runs)
    else:
        assert isinstance(campaign, r51.Campaign) and isinstance(result, r51_result.Result)
        if (first := result.needs[0]).kind in ("stationary", "compressed_air"):
            return NextStep(text=first.text, request=standing.next_run(campaign, first, judged.runs))
        text, run = pass_by.next_run(config, campaign, result.needs, judged.runs)
    return NextStep(text=text, request=run)


def prepare(
    config: CellConfig, setup: Setup, request: RunRequest, earlier: Sequence[Run]
) -> tuple[RunRequest, Procedure]:
    """The request with its defaults filled in, and its procedure."""
    ids = [mic.id for mic in config.group(*groups_of(setup))]
    if not ids and not isinstance(request, AmbientRequest):
        groups = " or ".join(f'"{group}"' for group in groups_of(setup)[:2])
        raise UnfitError(f"This cell has no microphones with group = {groups}.")
    match request, setup:
        case _, facility.Setup():
            if not isinstance(request, FacilityRequest):
                raise UnfitError(f"A facility file has no {request.kind} runs.")
            return request, facility_planning.prepare(config, setup, request)
        case AmbientRequest(), _:
            return request, partial(checks.ambient, request=request)
        case BackgroundRequest(), _:
            return request, partial(checks.background, request=request)
        case CalibrationRequest(), _:
            if request.levels_db is not None and (odd := request.levels_db.keys() ^ ids):
                raise UnfitError(
                    f"levels_db needs exactly this test's microphones; check {', '.join(sorted(odd))}."
                )
            return request, partial(checks.calibration, request=request)
        case PassByRequest(), r51.Setup():
            return pass_by.prepare(config, setup, request, earlier)
        case StationaryRequest(), r51.Setup():
            return standing.prepare_stationary(config, setup, request)
        case AirRequest(), r51.Setup():
            return standing.prepare_air(config, setup, request)
        case AvasRequest(), r138.Setup():
            return avas.prepare(config, setup, request)
    raise UnfitError(f"A campaign to {setup.rules} has no {request.kind} runs.")
