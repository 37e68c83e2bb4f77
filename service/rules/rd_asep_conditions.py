"""Which RD-ASEP runs are among the 15 operation conditions that the test needs (Annex 9, 4.4)."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from .acceleration import acceleration_from_pp
from .asep_points import Run, are_alike, rpm_of, unmeasured_sides
from .asep_range import is_narrow
from .campaign import Campaign
from .rounding import exact
from .worksheet import Worksheet, numbers_of

_CONDITIONS, _IN_D = 15, 5
_PEDAL_STEP_PCT, _PEDAL_TOLERANCE_PCT = 25, 10
_STEADY_MS2 = Decimal("0.3")  # up to this, a run may have been meant as a constant speed, at any pedal


def lacking_conditions(
    campaign: Campaign, runs: Sequence[Run], of_annex_3: Sequence[Run], has_engine: bool, sheet: Worksheet
) -> str | None:
    """Return what further runs the test needs, if any. A run that is none of the 15 can still fail it."""
    counted: list[Run] = []
    others: defaultdict[str, list[Run]] = defaultdict(list)
    for s in runs:
        if why := _why_not(s, campaign, counted, of_annex_3):
            others[why].append(s)
        else:
            counted.append(s)
    sheet.warnings += [
        f"RD-ASEP: evaluated, but not among the 15 conditions: {numbers_of(own)}. {why}."
        for why, own in others.items()
    ]
    wanted = {"": _CONDITIONS - len(counted)}
    if campaign.vehicle.transmission == "locked" and campaign.vehicle.gearbox == "automatic":
        in_d = sum(s.run.gear is None for s in counted)
        wanted = {" in D": _IN_D - in_d, " in locked gears": _CONDITIONS - _IN_D - (len(counted) - in_d)}
    lacking = [f"{count} more run{'s' * (count > 1)}{how}" for how, count in wanted.items() if count > 0]
    rule = "each with both sides and in a condition of its own (Annex 9, 4.4 and 4.5.3)"
    if lacking:
        return f"{' and '.join(lacking)}, {rule}"
    speeds = [rpm_of(s) for s in counted if s.run.n_bb]
    if has_engine and speeds and is_narrow(campaign, range_rpm := max(speeds) - min(speeds)):
        return f"conditions that differ more in engine speed: they span {range_rpm:f} 1/min (Annex 9, 4.4)"
    return None


def _why_not(s: Run, campaign: Campaign, counted: Sequence[Run], of_annex_3: Sequence[Run]) -> str | None:
    if sides := unmeasured_sides([s]):
        return f"Such a run lacks the {sides[0]} side (Annex 9, 4.5.3)"
    if s.run.pedal_pct is not None and acceleration_from_pp(s.run, campaign.vehicle) > _STEADY_MS2:
        off_pct = exact(s.run.pedal_pct) % _PEDAL_STEP_PCT
        if min(off_pct, _PEDAL_STEP_PCT - off_pct) > _PEDAL_TOLERANCE_PCT:
            return "The pedal was over 10 % from a step of 25 % (Annex 9, 4.4)"
    for earlier, what in ((of_annex_3, "the test of Annex 3"), (counted, "an earlier run")):
        if any(are_alike(s, other) and not _is_other_mode(s, other) for other in earlier):
            return f"The condition does not differ substantially from that of {what} (Annex 9, 4.4)"
    return None


def _is_other_mode(one: Run, other: Run) -> bool:
    return bool(one.run.mode and other.run.mode and one.run.mode != other.run.mode)
