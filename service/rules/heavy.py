"""The pass-by of a heavy vehicle (Annex 3, 3.1.2.2 and 3.1.3.4.2)."""

from collections.abc import Sequence
from decimal import Decimal

from .campaign import Campaign
from .heavy_gears import choose, contenders, engine_window, highest_rpm, plan
from .light import Motion, side_result
from .loading import loading
from .result import GearResult, Need
from .rounding import tenths
from .runs import SIDES, PassBy, Side
from .series import Condition, Series
from .statuses import count_series
from .urban import Urban, mean_level
from .validity import Screened
from .worksheet import Worksheet, mean_of

_RULE, _GEARS = "3.1.3.4.2", "3.1.2.2.1"
_SAME_TEST_KMH = 4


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

    tests, disregarded = _tests(campaign, valid, sheet)
    whole = [test for test in tests if test.used]
    choice, planned = choose(campaign, whole), plan(campaign, whole) if campaign.measured_in_cell else []
    by_condition = {test.condition: test for test in tests}
    wanted = [by_condition.get(c) or Series(c, [], vehicle) for c in planned or () if c not in disregarded]
    if choice and not choice.warnings and not any(test.valid and test.need for test in wanted):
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
    count_series(chosen, [test for test in tests if test not in chosen], sheet)
    motion.wot, motion.used = chosen, [s for test in chosen for s in test.used]
    if choice is None and not sheet.needs:
        _say_what_lacks(campaign, tests, planned is None, sheet)
    if choice is None or sheet.needs or unread:
        return motion

    sheet.warnings += choice.warnings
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


def _tests(
    campaign: Campaign, valid: Sequence[Screened[PassBy]], sheet: Worksheet
) -> tuple[list[Series], list[Condition]]:
    """The runs by gear and by the speed that they aimed at, or else came near; and what is disregarded."""
    vehicle, groups = campaign.vehicle, dict[Condition, list[Screened[PassBy]]]()
    for s in valid:
        run, gear = s.run, s.run.gear if vehicle.transmission == "locked" else None
        apart_kmh = {c: abs(tenths(c.v_test) - tenths(run.v_bb)) for c in groups if c.gear == gear}
        near = [c for c, kmh in apart_kmh.items() if kmh <= _SAME_TEST_KMH and not run.v_bb_target]
        own = Condition("wot", gear, run.v_bb_target or run.v_bb)
        groups.setdefault(min(near, key=apart_kmh.__getitem__, default=own), []).append(s)
    tests, disregarded = [], []
    for test in (Series(condition, runs, vehicle) for condition, runs in groups.items()):
        fastest_rpm = highest_rpm(test.valid)
        if test.condition.gear and fastest_rpm > (vehicle.rated_engine_speed_rpm or fastest_rpm):
            note = "Its gear exceeds the rated engine speed, and is disregarded (Annex 3, 3.1.2.2.1.1)."
            sheet.notes |= {s.index: note for s in test.valid}
            disregarded.append(test.condition)
        else:
            tests.append(test)
    return tests, disregarded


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
