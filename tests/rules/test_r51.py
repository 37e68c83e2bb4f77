"""What the cases do not reach, worked out from the text."""

from decimal import Decimal
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hemicell.drivers.validation import InputError
from hemicell.service.rules.campaign import Campaign, Setup
from hemicell.service.rules.limits import limit
from hemicell.service.rules.rounding import mean, rounded
from hemicell.service.rules.runs import PassBy
from hemicell.service.rules.series import first_within_2_db
from hemicell.service.rules.validity import reasons_against
from support.r51 import CAR, SINGLE, check, crs, judge, only, wot


def first_need(result):
    return result.needs[0].kind, result.needs[0].gear, result.needs[0].v_test


@pytest.mark.parametrize(
    ("accelerations", "gears"),
    [
        ({3: 1.70}, [3]),
        ({3: 1.54}, [3]),
        ({3: 1.69, 4: 1.58}, [4]),
        ({3: 1.71, 4: 1.53}, [3, 4]),
        ({3: 2.00, 4: 1.20}, [3, 4]),
        ({3: 2.01, 4: 1.11}, [4]),
        ({3: 2.01, 4: 1.10}, [3, 4]),
        ({1: 1.40}, [1]),
        ({5: 2.60, 6: 2.20}, [6]),
    ],
)
def test_gear_choice_at_its_bounds(accelerations, gears):
    runs = [run for gear, a in accelerations.items() for run in wot(gear, a)]
    assert judge(runs, {"gear_count": 6}).gears == gears


@pytest.mark.parametrize(
    ("runs", "need"),
    [
        ([], ("wot", 3, 50)),
        (wot(3, 1.62)[:3], ("wot", 3, 50)),
        (wot(3, 1.9), ("wot", 4, 50)),
        (wot(3, 1.3), ("wot", 2, 50)),
        (wot(3, 1.62), ("crs", 3, 50)),
        (wot(3, 1.62, n_bb=3174), ("crs", 3, 50)),
        (wot(3, 1.62, n_bb=3175), ("wot", 4, 50)),
        (wot(3, 1.62, n_bb=5000)[:3] + wot(3, 1.62)[:1], ("wot", 4, 50)),
        (wot(3, 1.62, n_bb=3200) + wot(4, 1.11), ("crs", 4, 50)),
        (wot(3, 1.62, n_bb=3200) + wot(4, 1.10), ("wot", 3, 47.5)),
    ],
)
def test_the_next_measurement(runs, need):
    result = judge(runs)
    assert result.verdict == "incomplete" and first_need(result) == need


def test_a_reduced_test_speed_holds_for_gear_i_alone():
    runs = (
        wot(3, 1.9, 75, n_bb=3300)
        + wot(4, 1.0, 68)
        + wot(3, 1.9, 72, 47.5, n_bb=3150)
        + crs(3, 69)
        + crs(4, 65)
    )
    assert first_need(judge(runs)) == ("crs", 3, 47.5)
    # k = 0.62 / 0.9 = 0.69; L_wot_rep = 68 + 0.69 × 4 = 70.8; L_crs_rep = 65 + 0.69 × 1 = 65.7;
    # kP = 1 − 1.11 / 1.62 = 0.31; L_urban = 70.8 − 0.31 × 5.1 = 69.219.
    result = judge(runs + crs(3, 66, 47.5))
    assert (result.gears, result.k, result.l_urban_decimal_db, result.verdict) == ([3, 4], 0.69, 69.2, "fail")


def test_too_fast_an_engine_at_40_kmh_allows_the_next_gear_below_a_urban():
    runs = [run for v in (50, 47.5, 45, 42.5, 40) for run in wot(3, 1.62, 75, v, n_bb=3400)]
    result = judge(runs + wot(4, 1.0, 68) + crs(4))
    assert (result.gears, result.kp, result.l_urban_db, result.verdict) == ([4], 0, 68, "pass")


def test_an_unlocked_vehicle_may_lower_its_test_speed():
    fast = wot(None, 1.62, n_bb=3300) + crs(None)
    assert "above n_MAX" in judge(fast, {"transmission": "unlocked_controlled"}).warnings[0]
    slower = judge(fast + wot(None, 1.62, v_test=47.5, n_bb=3100), {"transmission": "unlocked_controlled"})
    assert first_need(slower) == ("crs", None, 47.5) and not slower.warnings
    skipped = judge(fast + wot(None, 1.62, v_test=40, n_bb=2700), {"transmission": "unlocked_controlled"})
    assert any("n_MAX is exceeded at 42.5 km/h" in text for text in skipped.not_checked)


@pytest.mark.parametrize(("rpm", "verdict"), [(3170, "incomplete"), (3300, "pass")])
def test_the_test_speed_is_not_lowered_while_a_run_at_50_keeps_to_n_max(rpm, verdict):
    slower = wot(None, 1.62, 68, v_test=47.5, n_bb=3000) + crs(None, v_test=47.5)
    result = judge(wot(None, 1.62, 72, n_bb=rpm)[:2] + slower, {"transmission": "unlocked_controlled"})
    assert result.verdict == verdict


def test_an_engine_speed_above_n_max_before_bb_is_warned_of():
    assert "reached 4000 1/min" in judge(wot(3, 1.62, n_bb=2800, n_max=4000)).warnings[0]


def test_a_single_gear_has_no_n_max():
    assert not judge(wot(None, 1.62, n_bb=9000), SINGLE).warnings


def test_levels_are_not_extrapolated_when_even_first_gear_is_below_a_wot_ref():
    # PMR 266.7: a_wot_ref 2.45 and a_urban 1.44, so k would be 1.25 / 0.9.
    assert judge(wot(1, 2.1) + wot(2, 1.2), {"rated_power_kw": 400}).gears == [1]


@given(
    st.integers(80, 600),
    st.integers(55, 90),
    st.integers(1, 8),
    st.integers(2500, 12000),
    st.integers(30, 400),
    st.booleans(),
    st.integers(0, 1000),
)
def test_following_the_needs_ends_for_any_gearbox(
    first_a, step_pct, gear_count, first_rpm, power_kw, one_line, seed
):
    runs, scatter = [], Random(seed)
    readings = {
        "ambient": {"air_c": 20},
        "calibration": {"levels_db": {"L01": 94}},
        "background": {"level_db": 40},
    }
    for _ in range(100):
        result = judge(runs, {"gear_count": gear_count, "rated_power_kw": power_kw}, measured_in_cell=True)
        if not result.needs:
            assert result.verdict != "incomplete" and 0 <= (result.k or 0) <= 1
            return
        need = result.needs[0]
        if need.kind in readings:
            runs += check(need.kind, **readings[need.kind])
            continue
        assert need.gear <= gear_count
        share = (step_pct / 100) ** (need.gear - 1) * scatter.uniform(0.98, 1.02)
        a, n_bb = max(first_a / 100 * share, 0.1), first_rpm * share * need.v_test / 50
        four = (
            wot(need.gear, a, 70, need.v_test, n_bb=n_bb)
            if need.kind == "wot"
            else crs(need.gear, 66, need.v_test)
        )
        runs += (only(need.sides[0], four) if one_line else four)[: need.runs_missing]
    pytest.fail("the search does not end")


def wanted(result):
    return [(need.kind, need.gear, need.sides) for need in result.needs]


def test_one_side_foresees_the_gears_but_does_not_settle_them():
    # Gear 3 is above 2.0 and gear 4 between a_urban and 2.0, so (c) gives gear 4 alone.
    both, runs = ["left", "right"], only("left", wot(3, 2.2))
    assert wanted(judge(runs)) == [("wot", 3, ["right"]), ("wot", 4, both)]
    runs += only("left", wot(4, 1.3))
    assert wanted(judge(runs)) == [("wot", 3, ["right"]), ("wot", 4, ["right"]), ("crs", 4, both)]
    runs += only("left", crs(4)) + only("right", wot(4, 1.3))
    assert judge(runs).gears is None
    result = judge(runs + only("right", wot(3, 2.2)))
    assert (result.gears, wanted(result), list(result.per_side)) == ([4], [("crs", 4, ["right"])], ["left"])


@pytest.mark.parametrize(
    ("levels", "missing"),
    [([], 4), ([70, 72], 2), ([70, 72.1], 3), ([70, 71, 72], 1), ([70, 70, 71, 72.1], 2)],
)
def test_how_many_runs_are_missing(levels, missing):
    assert judge([wot(3, 1.62, db)[0] for db in levels]).needs[0].runs_missing == missing


def test_each_run_is_told_why_it_does_not_count():
    runs = wot(2, 2.5)[:1] + wot(3, 1.62, left_db=73)[:1] + wot(3, 1.62) + crs(3)[:1] + crs(3, v_pp=52)[:1]
    statuses = judge(runs).runs
    assert [s.index for s in statuses if "left" in s.counts_for] == [2, 3, 4, 5]
    assert [s.index for s in statuses if "right" in s.counts_for] == [1, 2, 3, 4]
    assert "not among those chosen" in statuses[0].note
    assert statuses[1].note.startswith("On the left, it and the next three lie over 2 dB apart")
    assert statuses[5].note.startswith("On the right, four earlier runs")
    assert statuses[6].note.startswith("On the left and right, there are not yet four")
    assert statuses[2].note is None and statuses[7].note is None
    assert "choice of gears" in judge(wot(3, 2.2) + wot(4, 1.3)).runs[0].note


def test_interim_values_of_a_light_m2():
    # k = (1.62 − 1.2) / (1.9 − 1.2) = 0.60 and kP = 0.31. L_crs_rep = 65 + 0.6 × 2 = 66.2.
    # Left: L_wot_rep = 70 + 0.6 × 4 = 72.4, and L_urban = 72.4 − 0.31 × 6.2 = 70.478.
    # Right: L_wot_rep = 70 + 0.6 × 5 = 73.0, and L_urban = 73.0 − 0.31 × 6.8 = 70.892.
    runs = wot(3, 1.9, 74, right_db=75, n_bb=3004) + wot(4, 1.2) + crs(3, 67) + crs(4, 65)
    result = judge(runs, {"category": "M2", "max_laden_mass_kg": 3500})
    assert [(g.gear, g.a_wot, g.n_bb, g.l_wot_db["right"], g.l_crs_db["left"]) for g in result.per_gear] == [
        (3, 1.9, 3000, 75, 67),
        (4, 1.2, None, 70, 65),
    ]
    assert [(s.l_wot_rep_db, s.l_urban_decimal_db) for s in result.per_side.values()] == [
        (72.4, 70.5),
        (73, 70.9),
    ]
    assert (result.deciding_side, result.l_urban_db, result.limit_db, result.verdict) == (
        "right",
        71,
        71,
        "pass",
    )
    steps = {step.name: step for step in result.steps}
    assert (steps["L_urban, left"].working, steps["L_urban, left"].unit) == (
        "72.4 − 0.31 × (72.4 − 66.2)",
        "dB",
    )
    assert (steps["a_wot, gear 4"].runs, steps["a_wot, gear 4"].unit) == ([4, 5, 6, 7], "m/s²")


@pytest.mark.parametrize(("point", "a"), [("front", 1.54), ("mid", 1.71), ("rear", 1.93)])
def test_the_standard_length(point, a):
    # (55² − 45²) / 3.6² = 77.16, over 2 × 25, 2 × 22.5 and 2 × 20.
    runs = wot(3, 1, v_aa=45, v_bb=55)
    assert judge(runs, {"reference_point": point, "standard_length": True}).runs[0].a_wot == a


def test_constant_speed_is_optional_at_a_pmr_of_25():
    # a_urban = 0.79, so kP = 1 − 0.79 / 1.00 = 0.21 and L_urban = 70 − 0.21 × 4 = 69.16.
    vehicle = SINGLE | {"rated_power_kw": 37.5}
    assert judge(wot(None, 1.0), vehicle).l_urban_decimal_db == 70.0
    assert judge(wot(None, 1.0) + crs(None), vehicle).l_urban_decimal_db == 69.2


@pytest.mark.parametrize(
    ("runs", "valid"),
    [
        (wot(3, 1.6, v_pp=51.04), True),
        (wot(3, 1.6, v_pp=51.05), False),
        (wot(3, 1.6, v_aa=55, v_bb=45), False),
        (crs(3, v_aa=49.0, v_bb=51.0), True),
        (crs(3, v_min=48.9), False),
        (crs(3, air_c=5), True),
        (check("ambient", air_c=40.1) + crs(3), False),
        (check("background", level_db=56.0) + crs(3), True),
        (check("background", level_db=56.1) + crs(3), False),
    ],
)
def test_validity_at_its_bounds(runs, valid):
    assert judge(runs).runs[-1].valid == valid


def test_the_louder_background_corrects_each_reading():
    # 70 − 57.5 = 12.5, which is 13 and takes 0.2 dB off.
    runs = check("background", level_db=40) + wot(None, 1.0) + check("background", level_db=57.5)
    result = judge(runs, SINGLE | {"rated_power_kw": 30})
    assert result.l_wot_rep_db == 69.8
    assert "70.0 − 0.2 for the background" in [step.working for step in result.steps]


def test_a_run_by_itself_gets_every_reason_against_it():
    setup = Setup.model_validate({"rules": "r51-03", "vehicle": CAR, "background_db": 60})
    assert reasons_against(PassBy(**wot(3, 1.62)[0]), setup) == []
    speed, air, room = reasons_against(PassBy(**wot(3, 1.62, right_db=69.9, v_pp=51.4, air_c=4)[0]), setup)
    assert speed == "v_PP was 51.4 km/h, outside 50 ± 1 (Annex 3, 3.1.2.1). Enter 1.4 km/h slower."
    assert "4 °C" in air and "9.9 dB above" in room


def test_a_background_that_voids_runs_is_measured_again_before_more_are_made():
    quiet, loud = (check("background", level_db=db) for db in (40, 61))
    runs = check("calibration", levels_db={"L01": 94}) + quiet + wot(3, 1.62, air_c=20) + loud
    assert judge(runs, measured_in_cell=True).needs[0].kind == "background"
    assert judge(runs + quiet, measured_in_cell=True).needs[0].kind == "wot"


@pytest.mark.parametrize(
    ("after_db", "verdict"), [(94.4, "fail"), (94.41, "incomplete"), (93.39, "incomplete")]
)
def test_drift_voids_the_runs_between_two_checks(after_db, verdict):
    before, after = (check("calibration", levels_db={"L01": db}) for db in (93.9, after_db))
    assert judge(before + wot(3, 1.62) + crs(3) + after).verdict == verdict


def test_a_cell_gives_no_verdict_without_its_checks():
    runs, calibration = wot(3, 1.62) + crs(3), check("calibration", levels_db={"L01": 94})
    checks = check("ambient", air_c=20) + calibration + check("background", level_db=40)
    assert "Calibration" in judge(runs).not_checked[0]
    unchecked = judge(runs, measured_in_cell=True)
    assert (unchecked.verdict, unchecked.l_urban_db) == ("incomplete", 69)
    assert [need.kind for need in judge(checks + runs + calibration, measured_in_cell=True).needs] == [
        "background"
    ]
    assert first_need(judge(runs + checks, measured_in_cell=True)) == ("wot", 3, 50)
    assert judge(checks + runs + checks, measured_in_cell=True).verdict == "fail"


MINI_TRUCK = {
    "category": "N1",
    "rated_power_kw": 70,
    "engine_capacity_cc": 660,
    "front_axle_to_r_point_mm": 1099,
}
SPORTS = {"rated_power_kw": 301, "seats": 4, "r_point_height_mm": 449}
VAN = {"derived_from_n1": True, "max_laden_mass_kg": 2501, "r_point_height_mm": 851}


def heavy(category, kw, **more):
    return {"category": category, "rated_power_kw": kw, "max_laden_mass_kg": 3501, **more}


@pytest.mark.parametrize(
    ("vehicle", "limits"),
    [
        ({"rated_power_kw": 180}, (72, 70, 68)),
        ({"rated_power_kw": 180.1}, (73, 71, 69)),
        ({"rated_power_kw": 240}, (73, 71, 69)),
        (SPORTS | {"rated_power_kw": 300}, (75, 73, 71)),
        (SPORTS | {"seats": 5}, (75, 73, 71)),
        (SPORTS, (75, 74, 72)),
        ({"category": "M2", "max_laden_mass_kg": 2500}, (72, 70, 69)),
        ({"category": "M2", "max_laden_mass_kg": 3500}, (74, 72, 71)),
        (heavy("M2", 135), (75, 73, 72)),
        (heavy("M2", 136), (75, 74, 72)),
        (heavy("M3", 150), (76, 74, 73)),
        (heavy("M3", 250), (78, 77, 76)),
        (heavy("M3", 251), (80, 78, 77)),
        ({"category": "N1", "max_laden_mass_kg": 2500}, (72, 71, 69)),
        ({"category": "N1", "max_laden_mass_kg": 2501}, (74, 73, 71)),
        (heavy("N2", 135), (77, 75, 74)),
        (heavy("N2", 136), (78, 76, 75)),
        (heavy("N3", 150), (79, 77, 76)),
        (heavy("N3", 250), (81, 79, 77)),
        (heavy("N3", 251), (82, 81, 79)),
        (VAN, (74, 73, 71)),
        (VAN | {"r_point_height_mm": 850}, (72, 70, 68)),
        ({"off_road": True}, (73, 71, 69)),
        ({"off_road": True, "max_laden_mass_kg": 1999}, (72, 70, 68)),
        (heavy("N3", 150, off_road=True), (81, 79, 78)),
        ({"wheelchair_accessible": True}, (74, 72, 70)),
        ({"category": "N1", "wheelchair_accessible": True}, (72, 71, 69)),
        ({"category": "N1", "armoured": True}, (74, 73, 71)),
        (heavy("M3", 150, petrol_only=True), (78, 76, 75)),
        (MINI_TRUCK, (74, 73, 71)),
        (MINI_TRUCK | {"rated_power_kw": 71}, (72, 71, 69)),
        (MINI_TRUCK | {"front_axle_to_r_point_mm": 1100}, (72, 71, 69)),
    ],
)
def test_the_limit_table(vehicle, limits):
    assert (
        tuple(limit(Setup(rules="r51-03", vehicle=CAR | vehicle, phase=phase))[0] for phase in (1, 2, 3))
        == limits
    )


@pytest.mark.parametrize(
    ("runs", "vehicle", "words"),
    [
        ([], {"test_mass_kg": 1810}, "test_mass_kg should be from 1350 to 1800"),
        ([], {"mass_running_order_kg": 1490, "test_mass_kg": 1341}, "from 1350 to 1780"),
        ([], {"transmission": "unlocked", "pre_acceleration_m": 2}, "pre_acceleration_m should be 0"),
        ([], {"length_m": 0}, "vehicle.length_m: should be greater than or equal to 1"),
        (crs(None), {}, r"runs\[0\].gear: this key is required"),
        (crs(3, lef_db=1), {}, r"runs\[0\].lef_db: unknown key \(did you mean left_db\?\)"),
        (crs(3, left_db=float("nan")), {}, r"runs\[0\].left_db: should be a finite number"),
    ],
)
def test_bad_campaigns_are_refused(runs, vehicle, words):
    with pytest.raises(InputError, match=f"^car.json: .*{words}"):
        judge(runs, vehicle)


def test_a_campaign_reads_back_from_its_dump():
    side = {"positions": [{"x_m": x_m, "alpha_db": 60, "beta_db": 30} for x_m in (-10, 10)]}
    runs = only("left", wot(3, 1.62, discard="a door")) + check("calibration", levels_db={"L01": 94})
    campaign = Campaign(rules="r51-03", vehicle=CAR, tyre={"class": "C2", "left": side}, runs=runs)
    assert Campaign.model_validate(campaign.model_dump(mode="json", exclude_none=True)) == campaign


def test_a_mean_is_rounded_half_up_in_decimal():
    assert mean([Decimal(level) for level in ("70.1", "70.2", "70.2", "70.1")], 1) == Decimal("70.2")


@given(st.integers(0, 20_000))
def test_hundredths_round_half_up(hundredths):
    assert rounded(hundredths / 100, 1) == (hundredths + 5) // 10 / 10


@given(st.lists(st.integers(690, 720), max_size=10))
def test_the_four_that_count_are_the_earliest_within_2_db(tenths):
    fits = [
        i
        for i in range(len(tenths) - 3)
        if all(abs(a - b) <= 20 for a in tenths[i : i + 4] for b in tenths[i : i + 4])
    ]
    assert first_within_2_db([Decimal(t) / 10 for t in tenths]) == (
        slice(fits[0], fits[0] + 4) if fits else None
    )
