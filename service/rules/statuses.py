"""Whether each entry of a campaign counts, and why not (Annex 3, 3.1.3.3)."""

from collections.abc import Iterable, Mapping, Sequence

from .acceleration import run_acceleration
from .campaign import Campaign
from .result import RunStatus
from .runs import PassBy, Side
from .series import Series
from .validity import Screened, taken_out
from .worksheet import Worksheet

Places = Mapping[Side, Sequence[int]]

_UNUSED = {
    "wot": "Its test, gear and test speed are not among those chosen (Annex 3, 3.1.2.1.4).",
    "asep": "ASEP is judged once the test of Annex 3 is complete.",
}
_UNUSED["crs"] = _UNUSED["wot"]


def count_series(chosen: Sequence[Series], grounds: Sequence[Series], sheet: Worksheet) -> None:
    """`chosen` give the levels, and `grounds` steered the choice of gears."""
    for series in grounds:
        sheet.notes |= {s.index: "It serves the choice of gears (Annex 3, 3.1.2.1.4)." for s in series.valid}
    for series in chosen:
        places: Places = {side: [s.index for s in four] for side, four in series.four.items()}
        sheet.notes |= {s.index: passed_over(s.index, s.levels, places, "3.1.3.3") for s in series.valid}
        for side, four in series.four.items():
            sheet.count(four, side)


def statuses(campaign: Campaign, screened: Sequence[Screened], sheet: Worksheet) -> list[RunStatus]:
    found = [
        RunStatus.of(i, taken_out(run), sheet.counting, id=run.id) for i, run in enumerate(campaign.runs)
    ]
    unused: dict[str, str | None] = {**_UNUSED}
    if campaign.site == "indoor":  # then they are a check, like the background
        unused["rolling"] = campaign.rolling_sound and "rolling_sound is given in its place (Annex 8, 2.2)."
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
            else sheet.notes.get(s.index, unused.get(s.run.kind, "No figure rests on it.")),
        )
    return found


def passed_over(index: int, heard: Iterable[Side], chosen: Places, paragraph: str) -> str | None:
    """Why the run at `index` is not among those chosen, on each side that it measured."""
    whys: dict[Side, str] = {}
    for side in heard:
        if not (places := chosen.get(side)):
            whys[side] = "there are not yet four in a row within 2 dB"
        elif index < places[0]:
            whys[side] = "it and the next three lie over 2 dB apart"
        elif index > places[-1]:
            whys[side] = "four earlier runs already count" if places[1:] else "an earlier run already counts"
    return by_side(whys, paragraph)


def by_side(whys: Mapping[Side, str], paragraph: str) -> str | None:
    where = {why: " and ".join(side for side in whys if whys[side] == why) for why in whys.values()}
    return " ".join(f"On the {sides}, {why} (Annex 3, {paragraph})." for why, sides in where.items()) or None
