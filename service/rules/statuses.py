"""Whether each entry of a campaign counts, and why not (Annex 3, 3.1.3.3)."""

from collections.abc import Iterable, Mapping, Sequence

from .acceleration import run_acceleration
from .campaign import Campaign
from .result import RunStatus
from .runs import Ambient, Background, Calibration, PassBy, Side
from .series import Series
from .validity import Screened, checks, taken_out
from .worksheet import Worksheet

Places = Mapping[Side, Sequence[int]]

_NOT_CHOSEN = "Its test, gear and test speed are not among those chosen (Annex 3, 3.1.2.1.4)."


def count_series(chosen: Sequence[Series], grounds: Sequence[Series], sheet: Worksheet) -> None:
    """`chosen` give the levels, and `grounds` steered the choice of gears."""
    for series in grounds:
        sheet.leave_out(series.valid, "It serves the choice of gears (Annex 3, 3.1.2.1.4).")
    for series in chosen:
        places: Places = {side: [s.index for s in four] for side, four in series.four.items()}
        sheet.notes |= {s.index: passed_over(s.index, s.levels, places, "3.1.3.3") for s in series.valid}
        for side, four in series.four.items():
            sheet.count(four, side)


def statuses(campaign: Campaign, screened: Sequence[Screened], sheet: Worksheet) -> list[RunStatus]:
    notes = _unused_checks(campaign, screened)
    found = [
        RunStatus.of(i, taken_out(run), sheet.counting, id=run.id, note=notes.get(i))
        for i, run in enumerate(campaign.runs)
    ]
    for s in screened:
        accelerates = isinstance(s.run, PassBy) and s.run.kind == "wot" and campaign.vehicle.is_light
        default = _NOT_CHOSEN if s.run.kind in ("wot", "crs") else None
        found[s.index] = RunStatus.of(
            s.index,
            s.reasons,
            sheet.counting,
            id=s.run.id,
            a_wot=float(run_acceleration(s.run, campaign.vehicle)) if accelerates else None,
            note=None if s.reasons else sheet.notes.get(s.index, default),
        )
    return found


def _unused_checks(campaign: Campaign, screened: Sequence[Screened]) -> dict[int, str]:
    """Return a note for each check that others of its kind separate from every run."""
    notes: dict[int, str] = {}
    measured = [s.index for s in screened]
    for kind in (Ambient, Calibration, Background) if measured else ():
        places = list(checks(campaign.runs, kind))
        for at, index in enumerate(places):
            since, until = places[at - 1] if at else -1, next(iter(places[at + 1 :]), None)
            comes_before = until is None or any(index < other < until for other in measured)
            if not (comes_before or any(since < other < index for other in measured)):
                notes[index] = "The next check of its kind took its place before any run was made."
    return notes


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


def by_side(whys: Mapping[Side, str], paragraph: str, annex: int = 3) -> str | None:
    where = {why: " and ".join(side for side in whys if whys[side] == why) for why in whys.values()}
    sentences = (f"On the {sides}, {why} (Annex {annex}, {paragraph})." for why, sides in where.items())
    return " ".join(sentences) or None
