"""What a campaign's recorded coast-by runs give towards a tyre set (Annex 3, Appendix 3; Annex 8, 2.3)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...drivers.validation import InputError
from ..regulations import Campaign
from ..rules import campaign as r51
from ..rules.coast_by import FEWEST_RUNS
from ..rules.runs import Coast
from ..rules.validity import screen
from .recorded import Recorded

_STEP_M = 0.5

Rows = list[dict[str, Any]]


def coast_measurements(
    campaign: Campaign, recorded: Mapping[int, Recorded], source: str
) -> tuple[Rows, Rows, list[str]]:
    """The valid runs corrected for the background, the points of their traces, and why others are left out.

    With too few runs for Appendix 3, there are only the traces.
    """
    places = [i for i, run in enumerate(campaign.runs) if getattr(run, "test", run.kind) == "coast"]
    if not (isinstance(campaign, r51.Campaign) and recorded.keys() & places):
        raise InputError(f"{source}: it has no coast runs with a recording")
    screened = {s.index: s for s in screen(campaign)}
    coasts, points, left_out = [], [], []
    for index in places:
        if (s := screened.get(index)) is None or s.reasons:
            reasons = s.reasons if s else campaign.runs[index].invalid
            left_out.append(f"Run {index + 1} is left out: {' '.join(reasons)}")
            continue
        assert isinstance(s.run, Coast)
        if s.air_c is None:
            left_out.append(f"Run {index + 1} is left out: it has no air_c, to bring it to 20 °C.")
            continue
        levels = {f"{side}_db": float(level) for side, level in s.levels.items()}
        coasts.append({"kind": "coast", "v_pp": s.run.v_pp, "air_c": s.air_c} | levels)
        if not (index in recorded and (curves := recorded[index].curves)):
            continue
        x_m = _STEP_M * np.arange(
            np.ceil(curves["x_m"][0] / _STEP_M), np.floor(curves["x_m"][-1] / _STEP_M) + 1
        )
        columns = {"x_m": x_m, "v_kmh": np.interp(x_m, curves["x_m"], curves["v_kmh"])}
        for side in s.levels:
            columns[f"{side}_db"] = np.interp(x_m, curves["x_m"], curves[f"{side}_db"]) - float(
                s.corrections.get(side, 0)
            )
        points += [
            {"run": f"recording {index + 1}", "air_c": s.air_c} | dict(zip(columns, values, strict=True))
            for values in zip(*(column.tolist() for column in columns.values()), strict=True)
        ]
    if len(coasts) < FEWEST_RUNS:
        left_out.append(
            f"There is no level_db and slope_db: they need {FEWEST_RUNS} valid runs, not {len(coasts)}."
        )
    return coasts if len(coasts) >= FEWEST_RUNS else [], points, left_out
