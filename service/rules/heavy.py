"""The pass-by of a heavy vehicle (Annex 3, 3.1.2.2 and 3.1.3.4.2)."""

from collections.abc import Sequence
from decimal import Decimal

from .acceleration import engine_window
from .campaign import Campaign
from .gears import Choice
from .heavy_gears import choose, contenders, plan
from .heavy_tests import tests_of
from .light import Motion, side_result
from .loading import loading
from .result import GearResult, Need
from .runs import SIDES, PassBy, Side
from .series import Condition, Series
from .statuses import count_series
from .urban import Urban, mean_level
from .validity import Screened
from .worksheet import Worksheet, mean_of

_RULE, _GEARS = "3.1.3.4.2", "3.1.2.2.1"


def judge_heavy(campaign: Campaign, valid: Sequence[Screened[PassBy]], sheet: Worksheet) -> Motion:
    vehicle, load = campaign.vehicle, loading(campaign.vehicle)
    sheet.note("Test mass", load.test_kg, "kg", load.working, "2.2.2.3")
    sheet.note(
        "Extra loading", load.extra_kg, "kg", "the test mass less the unladen vehicle and driver", "2.2.2.3"
    )
    if window := engine_window(vehicle):
        sheet.note("n_target_BB", window[1], "1/min", f"from {window[0]:.0f}, at 35 ± 5 km/h", "3.1.2.2")
    motion = Motion(
        {"target_mass_kg": load.target_kg, "test_mass_kg": load.test_kg, "extra_load_kg": load.extra_kg}
    )

    if (approved := campaign.production) and (approved.gears or approved.kp is not None):
        sheet.warnings.append("The approval's gears, k and kP serve light vehicles only (Annex 6, 2.1).")

    if vehicle.wot_pedal_pct < 100:
        sheet.missing.append(
            f"Runs with the pedal fully down, not at {vehicle.wot_pedal_pct:g} %: a defined partial load is"
            " for light vehicles only (Annex 3, 3.1.2.2.2)."
        )

    tests, disregarded = tests_of(vehicle, valid, sheet)
    choice = choose(campaign, [test for test in tests if test.used])
    planned = _planned(campaign, tests, choice)
    set_aside = {c.gear for c in disregarded if not campaign.measured_in_cell}
    planned = planned and [c for c in planned if c.gear not in set_aside]
    by_condition = {test.condition: test for test in tests}
    wanted = [by_condition.get(c) or Series(c, [], vehicle) for c in planned or () if c not in disregarded]
    if choice and not choice.unshown and not any(test.valid and test.need for test in wanted):
        # A sound choice stands, whatever was planned; but not half of a planned pair.
        wanted = wanted if len(wanted) == 2 and any(test.used for test in wanted) else []
    chosen = choice.series if choice else []
    deciding = list(dict.fromkeys([*chosen, *contenders(campaign, tests, choice)])) if choice else []
    sheet.needs += [need for test in dict.fromkeys([*wanted, *deciding]) if (need := test.need)]
    unread = [str(s.index + 1) for test in deciding for s in test.used if window and s.run.n_bb is None]
    if unread:
        sheet.missing.append(
            f"n_bb of run {', '.join(unread)}: the choice of tests needs the mean of four (Annex 3, 3.1.2.2)."
        )
    for test in tests:
        state = "is not the one that counts" if chosen else "does not make a result by itself"
        sheet.leave_out(test.valid, f"Its test, {test.condition}, {state} (Annex 3, {_GEARS}).")
    count_series(chosen, [], sheet)
    motion.wot, motion.used = chosen, [s for test in chosen for s in test.used]
    if choice is None and not sheet.needs:
        _say_what_lacks(campaign, tests, planned is None, sheet)
    if choice is None or sheet.needs or unread:
        return motion

    sheet.not_checked += choice.unshown
    for test in chosen:
        if test.condition.gear:
            sheet.note("Gear", Decimal(test.condition.gear), "", choice.why, _GEARS)
        sheet.note(
            f"v_BB{test.label}", test.v_bb, "km/h", f"mean of {len(test.used)} runs", "3.1.2.2", test.used
        )
        if test.n_bb is not None:
            sheet.note(f"n_BB{test.label}", test.n_bb, "1/min", choice.why, "3.1.2.2", test.used)
    means: dict[tuple[Series, Side], Decimal] = {
        (test, side): mean_level(test, side, "L_wot", _RULE, sheet) for side in SIDES for test in chosen
    }

    def urban(side: Side | None) -> Urban:
        taken = [
            max((key for key in means if key[0] is test and side in (None, key[1])), key=means.__getitem__)
            for test in chosen
        ]
        levels = [means[key] for key in taken]
        level_db = sum(levels, Decimal(0)) / len(levels)
        sheet.note(f"L_urban, {side or 'of the higher sides'}", level_db, "dB", mean_of(levels), _RULE)
        return Urban(side, level_db, level_db, terms=tuple((Decimal(1) / len(taken), *key) for key in taken))

    sides = [urban(None)] if campaign.edition.is_older else [urban(side) for side in SIDES]
    motion.urban = max(sides, key=lambda one: one.l_urban)
    motion.figures |= {
        "gears": [test.condition.gear for test in chosen if test.condition.gear] or None,
        "per_side": {one.side: side_result(one) for one in sides if one.side},
        "per_gear": [
            GearResult.model_validate(
                {"gear": test.condition.gear, "v_bb": test.v_bb, "n_bb": test.n_bb}
                | {"l_wot_db": {side: means[test, side] for side in SIDES}, "l_crs_db": {}}
            )
            for test in chosen
        ],
    }
    return motion


def _planned(campaign: Campaign, tests: Sequence[Series], choice: Choice | None) -> list[Condition] | None:
    """Return the tests that are due. A file owes only the gears that its ratios show to meet the targets."""
    if campaign.measured_in_cell:
        return plan(campaign, [test for test in tests if test.used])
    if not (choice and choice.unshown and campaign.vehicle.rpm_per_kmh and choice.series[0].condition.gear):
        return []
    measured = {test.condition.gear for test in tests}
    return [condition for condition in plan(campaign, []) or () if condition.gear not in measured]


def _say_what_lacks(
    campaign: Campaign, tests: Sequence[Series], lacks_ratios: bool, sheet: Worksheet
) -> None:
    if unfinished := [need for test in tests if not test.used and (need := test.need)]:
        sheet.needs.append(unfinished[-1])
        return
    window = engine_window(campaign.vehicle)
    engine = f" and n_BB from {window[0]:.0f} to {window[1]:.0f} 1/min" if window else ""
    text = f"Four runs with v_BB from 30 to 40 km/h{engine}, or those in their place (Annex 3, 3.1.2.2.1)."
    if lacks_ratios:
        sheet.missing.append(f"{text} With vehicle.rpm_per_kmh, the cell would choose the gears.")
    elif campaign.measured_in_cell:
        sheet.missing.append(f"{text} The planned runs did not meet that; check vehicle.rpm_per_kmh.")
    else:
        sheet.needs.append(Need(kind="wot", text=text, sides=list(SIDES), runs_missing=4))
