"""Whether each entry of a campaign counts, and why not (Annex 3, 3.1.3.3)."""

from bisect import bisect
from collections.abc import Iterable, Mapping, Sequence

from .acceleration import run_acceleration
from .campaign import Campaign
from .result import RunStatus
from .runs import Ambient, Background, BaseEntry, Calibration, Measured, PassBy, Side
from .series import Series
from .validity import Screened, checks, taken_out
from .worksheet import Worksheet

Places = Mapping[Side, Sequence[int]]

_CHECK_NAMES = {
    "Calibration": "calibration check",
    "Background": "background measurement",
    "Ambient": "ambient entry",
}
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
    notes = idle_checks(campaign.runs, dict.fromkeys((Calibration, Background, Ambient), Measured))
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


def idle_checks(
    runs: Sequence[BaseEntry], serves: Mapping[type[BaseEntry], type[BaseEntry]]
) -> dict[int, str]:
    """Return, by place, why no run rests on a check. `serves` says which runs each kind of check is for."""
    notes: dict[int, str] = {}
    for kind, served in serves.items():
        places, name = list(checks(runs, kind)), _CHECK_NAMES[kind.__name__]
        # Each run falls between two checks of a kind: gap n lies before the check at places[n].
        gaps = {bisect(places, index) for index, run in enumerate(runs) if isinstance(run, served)}
        for n, place in enumerate(places):
            if n + 1 in gaps or (n in gaps and (n == 0 or kind is not Ambient)):
                continue
            if n + 1 < len(places):
                notes[place] = f"The next {name} replaced it before any run was held against it."
            elif gaps:
                notes[place] = f"No run is held against it yet: the runs so far rest on an earlier {name}."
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
