"""Whether each entry of a campaign counts, and why not (Annex 3, 3.1.3.3)."""

from collections.abc import Sequence

from .acceleration import run_acceleration
from .campaign import Campaign
from .result import RunStatus
from .runs import PassBy
from .series import Series
from .validity import Screened, taken_out
from .worksheet import Worksheet

_UNUSED = {
    "wot": "Its test, gear and test speed are not among those chosen (Annex 3, 3.1.2.1.4).",
    "asep": "ASEP is judged once the test of Annex 3 is complete.",
    "rolling": "It shows the tyre sound left on the rollers (Annex 8, 2.2).",
}
_UNUSED["crs"] = _UNUSED["wot"]


def count_series(chosen: Sequence[Series], grounds: Sequence[Series], sheet: Worksheet) -> None:
    """`chosen` give the levels, and `grounds` steered the choice of gears."""
    for series in grounds:
        sheet.notes |= {s.index: "It serves the choice of gears (Annex 3, 3.1.2.1.4)." for s in series.valid}
    for series in chosen:
        sheet.notes |= {s.index: _passed_over(s, series) for s in series.valid}
        for side, four in series.four.items():
            sheet.count(four, side)


def statuses(campaign: Campaign, screened: Sequence[Screened], sheet: Worksheet) -> list[RunStatus]:
    found = [
        RunStatus.of(i, taken_out(run), sheet.counting, id=run.id) for i, run in enumerate(campaign.runs)
    ]
    for s in screened:
        accelerates = isinstance(s.run, PassBy) and s.run.kind == "wot" and campaign.vehicle.is_light
        found[s.index] = RunStatus.of(
            s.index,
            s.reasons,
            sheet.counting,
            id=s.run.id,
            a_wot=float(run_acceleration(s.run, campaign.vehicle)) if accelerates else None,
            note=None
            if s.reasons
            else sheet.notes.get(s.index, _UNUSED.get(s.run.kind, "No figure rests on it.")),
        )
    return found


def _passed_over(s: Screened, series: Series) -> str | None:
    sides: dict[str, list[str]] = {}
    for side in s.levels:
        if (four := series.four.get(side)) is None:
            sides.setdefault("there are not yet four in a row within 2 dB", []).append(side)
        elif s.index < four[0].index:
            sides.setdefault("it and the next three lie over 2 dB apart", []).append(side)
        elif s.index > four[-1].index:
            sides.setdefault("four earlier runs already count", []).append(side)
    return (
        " ".join(f"On the {' and '.join(where)}, {why} (Annex 3, 3.1.3.3)." for why, where in sides.items())
        or None
    )
