"""Whether each entry of a campaign counts, and why not (Annex 3, 3.1.3.3)."""

from collections.abc import Sequence

from .acceleration import run_acceleration
from .campaign import Campaign
from .result import RunStatus
from .runs import Side
from .series import Series
from .validity import Screened, taken_out


def statuses(
    campaign: Campaign, screened: Sequence[Screened], chosen: Sequence[Series], grounds: Sequence[Series]
) -> list[RunStatus]:
    """`chosen` give the levels, and `grounds` steered the choice of gears."""
    counting: set[tuple[int, Side]] = {
        (s.index, side) for series in chosen for side, four in series.four.items() for s in four
    }
    notes = {s.index: "It serves the choice of gears (Annex 3, 3.1.2.1.4)." for g in grounds for s in g.valid}
    notes |= {s.index: _passed_over(s, series) for series in chosen for s in series.valid}
    found = [RunStatus.of(i, taken_out(run), counting, id=run.id) for i, run in enumerate(campaign.runs)]
    for s in screened:
        unused = (
            "ASEP runs are no part of L_urban (Annex 7)."
            if s.run.kind == "asep"
            else "Its test, gear and test speed are not among those chosen (Annex 3, 3.1.2.1.4)."
        )
        found[s.index] = RunStatus.of(
            s.index,
            s.reasons,
            counting,
            id=s.run.id,
            a_wot=float(run_acceleration(s.run, campaign.vehicle)) if s.run.kind == "wot" else None,
            note=None if s.reasons else notes.get(s.index, unused),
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
