"""Indoor against outdoor results of one vehicle (Annex 8, 1 (d))."""

from collections.abc import Iterator

from ..requests import TEST_KMH
from ..rules.campaign import Campaign
from ..rules.evaluate import evaluate
from ..rules.result import Result
from ..rules.rounding import rounded
from ..rules.runs import SIDES
from .result import Compared, Difference

_THE_SAME = ("category", "rated_power_kw", "mass_running_order_kg", "length_m", "transmission")


def compare(indoor: Campaign, outdoor: Campaign) -> tuple[Compared, list[str], list[str]]:
    """With what is missing for it, and warnings."""
    name, missing, warnings = indoor.vehicle.name, [], []
    inside, outside = evaluate(indoor), evaluate(outdoor)
    for campaign, result in ((indoor, inside), (outdoor, outside)):
        which = f"The {campaign.site} campaign of {name}"
        if result.l_urban_decimal_db is None or result.missing:  # a verdict of fail may hide them
            missing.append(f"{which} is incomplete. {' '.join(result.missing[:1])}".strip())
        own = (run for run, status in zip(campaign.runs, result.runs, strict=True) if status.valid)
        warnings += [f"{which}: {text}" for text in dict.fromkeys(w for run in own for w in run.warnings)]
        warnings += [f"{which}: {text}" for text in campaign.table_warnings or ()]
    if unlike := [key for key in _THE_SAME if getattr(indoor.vehicle, key) != getattr(outdoor.vehicle, key)]:
        missing.append(f"Give two campaigns of one vehicle: those of {name} differ in {', '.join(unlike)}.")
    if name != outdoor.vehicle.name:
        warnings.append(f"The outdoor campaign of {name} calls its vehicle {outdoor.vehicle.name}.")
    if indoor.rules != outdoor.rules:
        warnings.append(f"The two campaigns of {name} differ in rules.")
    ours, theirs = ({} if missing else dict(_levels(result)) for result in (inside, outside))
    if alone := [key for key in ours | theirs if key not in ours or key not in theirs]:
        missing.append(
            f"Give two campaigns of {name} in the same gears, with the same sides. Only one has:"
            f" {'; '.join(alone)}."
        )
    differences = [
        Difference(name=key, indoor_db=db, outdoor_db=theirs[key], difference_db=rounded(db - theirs[key], 1))
        for key, db in ours.items()
        if key in theirs
    ]
    return Compared(vehicle=name, differences=differences), missing, warnings


def _levels(result: Result) -> Iterator[tuple[str, float]]:
    """Yield each level under a name of its own. A heavy vehicle may have two tests without a gear."""
    for gear in result.per_gear:
        which = f" in gear {gear.gear}" if gear.gear else ""
        if gear.v_test not in (None, TEST_KMH):
            which += f" at {gear.v_test:g} km/h"
        if len(speeds := sorted(one.v_bb for one in result.per_gear if one.gear == gear.gear)) > 1:
            which += f" in the {'slower' if gear.v_bb == speeds[0] else 'faster'} test"
        for test, levels in (("L_wot", gear.l_wot_db), ("L_crs", gear.l_crs_db)):
            yield from ((f"{test}{which}, {side}", levels[side]) for side in SIDES if side in levels)
    if result.l_urban_decimal_db is not None:
        yield "L_urban", result.l_urban_decimal_db
