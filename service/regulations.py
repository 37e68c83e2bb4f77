"""The regulations side by side: what a campaign is under each, and what judges it."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, get_args

from pydantic import Field, TypeAdapter

from ..drivers.config import Group
from ..drivers.validation import InputError, Model, validate
from .facility import evaluate as facility_evaluate
from .facility import file as facility
from .facility import measured as facility_runs
from .facility import result as facility_result
from .rules import campaign as r51
from .rules import evaluate as r51_evaluate
from .rules import result as r51_result
from .rules import runs as r51_runs
from .rules.r138 import campaign as r138
from .rules.r138 import evaluate as r138_evaluate
from .rules.r138 import result as r138_result
from .rules.r138 import runs as r138_runs

Setup = Annotated[r51.Setup | r138.Setup | facility.Setup, Field(discriminator="rules")]
Campaign = r51.Campaign | r138.Campaign | facility.Campaign
Result = r51_result.Result | r138_result.Result | facility_result.Result

SETUP: TypeAdapter[Setup] = TypeAdapter(Setup)
SIMULATED = "Measured in a simulated cell."


class Regulation(NamedTuple):
    campaign: type[Campaign]
    evaluate: Callable[[Any], Result]
    entries: Mapping[str, type[r51_runs.BaseEntry]]
    """By the kind of run."""


def _by(key: str, model: type[Model]) -> tuple[str, ...]:
    return get_args(model.model_fields[key].annotation)


def _entries(entry: Any) -> dict[str, type[r51_runs.BaseEntry]]:
    models = get_args(get_args(entry)[0]) if get_args(entry) else [entry]
    return {kind: model for model in models for kind in _by("kind", model)}


REGULATIONS = {
    name: regulation
    for regulation in (
        Regulation(r51.Campaign, r51_evaluate.evaluate, _entries(r51_runs.Entry)),
        Regulation(r138.Campaign, r138_evaluate.evaluate, _entries(r138_runs.Entry)),
        Regulation(facility.Campaign, facility_evaluate.evaluate, _entries(facility_runs.Entry)),
    )
    for name in _by("rules", regulation.campaign)
}


def groups_of(setup: Setup) -> tuple[Group, ...]:
    """The microphones that the campaign reads."""
    if isinstance(setup, r138.Setup):
        return "front", "rear", "ahead", "behind"
    if isinstance(setup, facility.Setup):
        return ("array",)
    wanted: dict[Group, bool] = {
        "array": True,
        "exhaust": bool(setup.stationary),
        "air": setup.vehicle.air_brakes,
    }
    return tuple(group for group, is_read in wanted.items() if is_read)


def evaluate(campaign: Campaign) -> Result:
    result = REGULATIONS[campaign.rules].evaluate(campaign)
    valid = (run for run, status in zip(campaign.runs, result.runs, strict=True) if status.valid)
    caveats = dict.fromkeys(warning for run in valid for warning in run.warnings)
    simulated = dict.fromkeys(w for run in campaign.runs for w in run.warnings if says_simulated(w))
    others = (warning for warning in caveats if warning not in simulated)
    of_tables = campaign.table_warnings or ()
    return result.model_copy(update={"warnings": [*of_tables, *result.warnings, *others, *simulated]})


def says_simulated(warning: str) -> bool:
    return "in a simulated cell" in warning.lower()


def read_campaign(document: object, source: str) -> Campaign:
    """The campaign under the rules that `document` names, or an InputError that starts with `source`."""
    if not isinstance(document, dict):
        raise InputError(f"{source}: should be a table of keys and values")
    name = document.get("rules")
    if not isinstance(name, str) or name not in REGULATIONS:
        problem = "this key is required and should" if name is None else "should"
        given = "" if name is None else f", not {name!r:.60}"
        raise InputError(f"{source}: rules: {problem} be one of {', '.join(REGULATIONS)}{given}")
    return validate(REGULATIONS[name].campaign, document, source)
