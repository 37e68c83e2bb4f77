"""A live campaign, judged by the same rules as a file."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import ValidationError

from ..drivers.validation import explain
from .records import Run
from .rules.campaign import Campaign, Setup
from .rules.evaluate import evaluate
from .rules.result import Result
from .rules.runs import Ambient, Background, Calibration, Entry, PassBy

_ENTRIES = {
    "wot": PassBy,
    "crs": PassBy,
    "calibration": Calibration,
    "background": Background,
    "ambient": Ambient,
}


@dataclass(frozen=True)
class Judged:
    campaign: Campaign
    result: Result
    runs: list[Run]
    """Every run, with what the rules say of it."""


def judge(setup: Setup, runs: Sequence[Run]) -> Judged:
    entries: list[Entry] = []
    judged = {run.id: run for run in runs}
    for run in runs:
        if run.state != "done":
            continue
        model = _ENTRIES[run.kind]
        data = run.model_dump(include=set(model.model_fields), exclude_none=True) | {"invalid": run.reasons}
        try:
            entries.append(model.model_validate(data))
        except ValidationError as error:
            reasons = run.reasons or [f"A reading is implausible: {explain(error.errors(), model, data)}."]
            judged[run.id] = run.model_copy(update={"valid": False, "reasons": reasons})
    campaign = Campaign.model_validate({**dict(setup), "runs": entries, "measured_in_cell": True})
    result = evaluate(campaign)
    for entry, status in zip(entries, result.runs, strict=True):
        assert entry.id
        judged[entry.id] = judged[entry.id].model_copy(update=status.model_dump())
    caveats = dict.fromkeys(warning for run in judged.values() if run.valid for warning in run.warnings)
    result = result.model_copy(update={"warnings": [*result.warnings, *caveats]})
    return Judged(campaign, result, list(judged.values()))
