"""One condition's sound against Tables 2a and 2b."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from ..rounding import mean, round_half_up, tenths
from ..runs import SIDES
from ..statuses import Places, passed_over
from .bands import bands_met, judge_bands
from .campaign import Campaign
from .findings import Findings
from .limits import BACKGROUND_MARGIN_DB, PARK, Condition
from .result import ConditionResult
from .runs import Sound
from .series import Series
from .validity import Screened


def judge_condition(campaign: Campaign, series: Series, waived: bool, found: Findings) -> ConditionResult:
    """6.2.1, 6.2.2 and 6.2.4. `waived` lifts Table 3."""
    condition = series.condition
    if condition == PARK:
        return _judge_park(series, found)
    if series.is_exempt:
        paragraph = "6.2.2.1.1" if condition.selector == "reverse" else "6.2.1.1.3"
        found.warnings.append(
            found.say(f"exempt, since the combustion engine spoilt ten tries in a row ({paragraph}).")
        )
        found.notes = {s.index: f"Its condition is exempt ({paragraph})." for s in series.valid}
        return ConditionResult(verdict="exempt", title=condition.title)

    chosen: Places = {side: [s.index for s in four] for side, four in series.four.items()}
    other = f"Only the runs by method {series.method} count for this condition (Annex 3, 3.3.1)."
    found.notes = {s.index: other for s in series.valid}
    found.notes |= {s.index: passed_over(s.index, s.run.levels(), chosen, "3.4") for s in series.alike}
    figures: dict[str, Any] = {key: series.on_centre_line(key) for key in ("ahead_db", "behind_db")}
    figures |= {"title": condition.title, "minimum_bands_db": condition.bands_db or None}
    for side, four in series.four.items():
        found.counting |= {(s.index, side) for s in four}
        working = f"mean of {', '.join(str(s.run.levels()[side]) for s in four)}"
        found.note(side, series.level(side), "dB", working, "Annex 3, 3.5.2", four)
        figures |= {f"{side}_db": series.level(side), f"{side}_bands_db": series.bands(side) or None}
        if condition.bands_db and series.bands(side):
            _, figures[f"{side}_bands_met_hz"] = bands_met(series, side)
    if not series.is_complete:
        sides = " and ".join(side for side in SIDES if side not in series.four)
        runs = "a valid run" if condition.is_swept else "four valid runs in a row within 2 dB"
        by = f" by method {series.method}" if len(series.alike) < len(series.valid) else ""
        _need(f"{runs}, {sides} ({len(series.alike)} valid so far{by}).", condition, found)
        return ConditionResult(verdict=found.verdict, **figures)

    by_warning = campaign.vehicle.reverse_warning and condition.selector == "reverse"
    figures |= _judge_minimum(series, by_warning, found)
    if campaign.vehicle.has_avas and not by_warning:
        figures |= _judge_maximum(campaign, series, found)
    if condition.bands_db and not waived:
        for side in SIDES:
            judge_bands(series, side, found)
    return ConditionResult(verdict=found.verdict, **figures)


def _need(text: str, condition: Condition, found: Findings) -> None:
    found.need(text, kind=condition.kind, speed_kmh=condition.speed_kmh, selector=condition.selector)


def _judge_minimum(series: Series, by_warning: bool, found: Findings) -> dict[str, int | None]:
    """6.2.8. A reverse warning has to exceed the minimum, not just reach it (6.2)."""
    level, minimum = series.reported_db, series.condition.minimum_db
    found.note("level", level, "dB", "the lower side, rounded", "Annex 3, 3.5")
    if minimum is not None:
        minimum, paragraph = (minimum + 1, "6.2") if by_warning else (minimum, "6.2.8")
        if level < minimum:
            found.failures.append(found.say(f"{level} dB is under the minimum of {minimum} ({paragraph})."))
            if all(map(_is_silent, series.used)):
                found.warnings.append(
                    found.say("only the room was heard. Check that the AVAS had its speed.")
                )
    return {"level_db": level, "minimum_db": minimum}


def _judge_maximum(campaign: Campaign, series: Series, found: Findings) -> dict[str, int]:
    """6.2.8."""
    assert series.condition.maximum_db is not None
    runs = [s.run for s in series.used]
    readings = {f"on the {side}": series.maxima(side) for side in SIDES}
    if ahead := [tenths(run.ahead_db) for run in runs if run.ahead_db is not None]:
        readings["ahead"] = ahead
    places = {place: mean(levels, 1) for place, levels in readings.items()}
    if any(run.ahead_db is None for run in runs):
        found.not_checked.append("The maximum at the microphone ahead, in every run that counts (6.2.8).")
    if any(
        run.method == "A" and run.speed_kmh and not (run.left_max_db and run.right_max_db) for run in runs
    ):
        found.not_checked.append("The maximum until the whole vehicle has passed PP' (Annex 3, 3.4).")
    place = max(places, key=places.__getitem__)
    highest, maximum = int(round_half_up(places[place], 0)), series.condition.maximum_db
    found.note("highest", highest, "dB", f"{places[place]:.1f} {place}, rounded", "6.2.8")
    if tolerance := _production_tolerance_db(campaign, series):
        found.note("maximum", maximum + tolerance, "dB", f"{maximum} + {tolerance} in production", "8.2")
        maximum += tolerance
    count = 1 if series.condition.is_swept else 4
    doubtful = [place for place, levels in readings.items() if _is_doubtful(levels, count, maximum)]
    for place in doubtful:
        found.missing.append(
            found.say(
                f"four readings {place} within 2 dB, since {', '.join(f'{db:.1f}' for db in readings[place])}"
                f" dB cannot decide the maximum of {maximum} (Annex 3, 3.4). Discard the runs at fault and"
                " repeat them."
            )
        )
    place = max((place for place in places if place not in doubtful), key=places.__getitem__, default=None)
    if place and (level := int(round_half_up(places[place], 0))) > maximum:
        found.failures.append(found.say(f"{level} dB {place} is over the maximum of {maximum} (6.2.8)."))
    if (behind_db := series.on_centre_line("behind_db")) and round_half_up(behind_db, 0) > maximum:
        found.warnings.append(found.say(f"{behind_db} dB behind is over {maximum}, but is not judged."))
    return {"highest_db": highest, "maximum_db": maximum}


def _is_doubtful(levels: Sequence[Decimal], count: int, maximum: int) -> bool:
    """Some are over the maximum, but they are too few, or a stray one may have moved their mean across it."""
    over = [round_half_up(level, 0) > maximum for level in levels]
    return any(over) and (len(levels) < count or (not all(over) and max(levels) - min(levels) > 2))


def _production_tolerance_db(campaign: Campaign, series: Series) -> int:
    """8.2."""
    if not campaign.production:
        return 0
    on_track = all(s.run.method == "A" for s in series.used)
    return 2 if on_track and campaign.production.approval_method in ("B", "D") else 1


def _judge_park(series: Series, found: Findings) -> ConditionResult:
    """No AVAS sound in P (6.2.4). A level alone cannot tell the AVAS from a fan, but it can show silence."""
    found.counting |= {(s.index, side) for s in series.valid for side in s.run.levels()}
    heard = {s.run.avas_heard for s in series.valid}
    sides = {side for s in series.valid for side in s.run.levels()}
    if True in heard:
        found.failures.append(found.say("the AVAS sounds (6.2.4)."))
    elif not series.valid:
        _need("a valid run (6.2.4).", PARK, found)
    elif False not in heard and not (len(sides) == len(SIDES) and all(map(_is_silent, series.valid))):
        found.missing.append(
            found.say(
                f"a valid run that gives avas_heard, or stays less than {BACKGROUND_MARGIN_DB} dB above a"
                " measured background on both sides (6.2.4)."
            )
        )
    return ConditionResult(verdict=found.verdict, title=PARK.title)


def _is_silent(s: Screened[Sound]) -> bool:
    levels = [*s.run.levels().values(), *(tenths(db) for db in (s.run.ahead_db, s.run.behind_db) if db)]
    return s.background_db is not None and max(levels) - s.background_db < BACKGROUND_MARGIN_DB
