"""One condition's sound against Tables 2a and 2b."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any, get_args

from ..rounding import mean, round_half_up, tenths
from ..runs import SIDES
from ..statuses import Places, passed_over
from .bands import bands_met, judge_bands
from .campaign import Campaign
from .findings import Findings
from .limits import BACKGROUND_MARGIN_DB, PARK, Condition
from .result import ConditionResult
from .runs import Sound
from .series import CentreLine, Series
from .validity import Screened


def judge_condition(campaign: Campaign, series: Series, waived: bool, found: Findings) -> ConditionResult:
    """6.2.1, 6.2.2 and 6.2.4. `waived` lifts Table 3."""
    condition = series.condition
    if condition.must_be_silent:
        return _check_silence(series, found)
    if series.is_exempt:
        paragraph = "6.2.2.1.1" if condition.selector == "reverse" else "6.2.1.1.3"
        found.warnings.append(
            found.say(f"exempt, since the combustion engine spoilt ten tries in a row ({paragraph}).")
        )
        found.notes = {s.index: f"Its condition is exempt ({paragraph})." for s in series.valid}
        return ConditionResult(verdict="exempt", title=condition.title)

    other = f"Only the runs by method {series.method} count for this condition (Annex 3, 3.3.1)."
    found.notes = {s.index: other for s in series.valid} | _why_not_used(series)
    figures: dict[str, Any] = {"title": condition.title, "minimum_bands_db": condition.bands_db or None}
    for key in get_args(CentreLine):
        levels = list(series.on_centre_line(key).values())
        figures[key] = mean(levels, 1) if levels else None
    for side, four in series.four.items():
        found.counting |= {(s.index, side) for s in four}
        how = "mean" if series.is_averaged(side) or len(four) == 1 else "lowest"
        working = f"{how} of {', '.join(map(str, series.readings(side)))}"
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

    figures |= _hold_against_limits(campaign, series, waived, found)
    found.require_placement(series.used)
    if found.verdict == "pass" and not (campaign.method and campaign.method in series.method.split()):
        for rival in series.by_other_methods():
            if rival.four:
                _hold_against_limits(campaign, rival, waived, aside := Findings(found.title, found.mode))
                found.require_one_method(series.method, rival.method, aside, "3.3.1")
    return ConditionResult(verdict=found.verdict, **figures)


def _why_not_used(series: Series) -> dict[int, str | None]:
    """Return, by place, why a valid run by the method that counts is left out, wholly or in part."""
    chosen: Places = {side: [s.index for s in four] for side, four in series.four.items()}
    for_ahead = series.on_centre_line("ahead_db").keys() - {s.index for s in series.used}
    notes = {}
    for s in series.alike:
        levels = s.run.levels()
        whys = [passed_over(s.index, levels, chosen, "3.4")]
        if s.index in for_ahead:
            whys.append("Its reading ahead counts, since the runs that are used have fewer than four.")
        whys += [
            f"Its {key} is not used, since it has no {side}_db, by which the runs are chosen (Annex 3, 3.4)."
            for side in SIDES
            for key in (f"{side}_max_db", f"{side}_bands_db")
            if side not in levels and getattr(s.run, key)
        ]
        notes[s.index] = " ".join(filter(None, whys)) or None
    return notes


def _hold_against_limits(campaign: Campaign, series: Series, waived: bool, found: Findings) -> dict[str, Any]:
    """Evaluate the sides that have their runs against Tables 2a, 2b and 3, and return the figures."""
    by_warning = campaign.vehicle.reverse_warning and series.condition.selector == "reverse"
    figures = _judge_minimum(series, by_warning, found)
    if campaign.vehicle.has_avas and not by_warning:
        figures |= _judge_maximum(campaign, series, found)
    if series.condition.bands_db and not waived:
        for side in series.four:
            judge_bands(series, side, found)
    return figures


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
    count = 4 if all(map(series.is_averaged, series.four)) else 1
    readings = {f"on the {side}": series.maxima(side) for side in series.four}
    if ahead := list(series.on_centre_line("ahead_db").values()):
        readings["ahead"] = ahead if count > 1 else [max(ahead)]
    places = {place: mean(levels, 1) for place, levels in readings.items()}
    if len(ahead) < count:
        found.not_checked.append("The maximum at the microphone ahead, in every run that counts (6.2.8).")
    if any(
        s.run.method == "A" and s.run.speed_kmh and not getattr(s.run, f"{side}_max_db")
        for side, four in series.four.items()
        for s in four
    ):
        found.not_checked.append("The maximum until the whole vehicle has passed PP' (Annex 3, 3.4).")
    place = max(places, key=places.__getitem__)
    highest, maximum = int(round_half_up(places[place], 0)), series.condition.maximum_db
    found.note("highest", highest, "dB", f"{places[place]:.1f} {place}, rounded", "6.2.8")
    if tolerance := _production_tolerance_db(campaign, series):
        found.note("maximum", maximum + tolerance, "dB", f"{maximum} + {tolerance} in production", "8.2")
        maximum += tolerance
    needed = {place: len(levels) for place, levels in readings.items()} | {"ahead": count}
    doubtful = [place for place, levels in readings.items() if _is_doubtful(levels, needed[place], maximum)]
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
    behind = list(series.on_centre_line("behind_db").values())
    if behind and round_half_up(behind_db := mean(behind, 1), 0) > maximum:
        found.warnings.append(
            found.say(
                f"{behind_db} dB behind is over {maximum}. It does not decide, since the maximum applies at"
                " the sides and at the front (6.2.8; Annex 3, 3.5.2)."
            )
        )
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


def _check_silence(series: Series, found: Findings) -> ConditionResult:
    """Check that the AVAS is silent in P (6.2.4), or going forward above 50 km/h (6.2).

    A level alone cannot tell the AVAS from a fan or a tyre, but it can show silence.
    """
    paragraph = "6.2.4" if series.condition == PARK else "6.2"
    found.counting |= {(s.index, side) for s in series.valid for side in s.run.levels() or SIDES}
    heard = {s.run.avas_heard for s in series.valid}
    sides = {side for s in series.valid for side in s.run.levels()}
    if True in heard:
        found.failures.append(found.say(f"the AVAS sounds ({paragraph})."))
    elif not series.valid:
        _need(f"a valid run ({paragraph}).", series.condition, found)
    elif False not in heard and not (len(sides) == len(SIDES) and all(map(_is_silent, series.valid))):
        found.missing.append(
            found.say(
                f"a valid run that gives avas_heard, or stays less than {BACKGROUND_MARGIN_DB} dB above a"
                f" measured background on both sides ({paragraph})."
            )
        )
    elif False not in heard:
        found.require_placement(series.valid)
    return ConditionResult(verdict=found.verdict, title=series.condition.title)


def _is_silent(s: Screened[Sound]) -> bool:
    levels = [*s.run.maxima().values(), *(tenths(db) for db in (s.run.ahead_db, s.run.behind_db) if db)]
    return s.background_db is not None and max(levels) - s.background_db < BACKGROUND_MARGIN_DB
