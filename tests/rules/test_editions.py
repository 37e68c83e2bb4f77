"""Each other edition, on a campaign where it gives another answer than Supplement 9."""

import pytest

from hemicell.drivers.validation import InputError
from support.r51 import SINGLE, crs, judge, wot


def test_before_supplement_9_a_louder_cruise_does_not_take_over():
    runs = wot(None, 1.6, 66) + crs(None, 69)  # kP = 1 − 1.11 / 1.60 = 0.31
    results = [judge(runs, SINGLE, rules=rules) for rules in ("r51-03", "r51-03-s8")]
    assert [(r.l_urban_decimal_db, r.verdict) for r in results] == [(69, "fail"), (66.9, "pass")]


def test_the_eu_takes_the_higher_side_before_it_combines():
    runs = wot(3, 1.6, 70, right_db=68) + crs(3, 62, right_db=66)
    un, eu = (judge(runs, rules=rules) for rules in ("r51-03", "eu-540"))
    assert (un.l_urban_decimal_db, eu.l_urban_decimal_db) == (67.5, 68.8)  # 70 − 0.31 × 8; 70 − 0.31 × 4
    assert eu.steps[0].paragraph == "Annex II, 4.1.2.1.1"


def test_the_draft_allows_3_ms2_and_has_no_limits():
    runs = wot(2, 2.5, 74) + wot(3, 1.3, 68) + crs(2) + crs(3)
    assert judge(runs).gears == [3] and judge(runs, rules="r51-asep-draft", limit_db=70).gears == [2, 3]
    with pytest.raises(InputError, match="limit_db is required"):
        judge(runs, rules="r51-asep-draft")


def un_and_eu(runs, vehicle=None, **more):
    return [judge(runs, vehicle, rules=rules, **more) for rules in ("r51-03", "eu-540")]


def test_the_eu_takes_the_pmr_from_the_test_mass():
    assert [result.pmr for result in un_and_eu([], {"test_mass_kg": 1600})] == [80, 75]


def test_the_eu_has_s_in_place_of_n_max():
    runs = wot(3, 1.6, n_bb=4000) + wot(4, 1.2, n_bb=3000) + crs(3) + crs(4)
    assert [result.gears for result in un_and_eu(runs)] == [[4], [3]]


def test_the_eu_pairs_gear_i_only_with_the_next():
    """At a PMR of 200, a_urban is 1.36 and a_wot_ref 2.25, so gear 2 is gear i, and gear 3 is above 2.0 too.

    Annex II, 4.1.2.1.4.1 (c) lacks the UN's "or i+2", which leaves the first gear below 2.0, with kP = 0.
    """
    runs = wot(2, 2.6, 76) + wot(3, 2.1, 73) + wot(4, 1.3, 70) + crs(2) + crs(4)
    un, eu = un_and_eu(runs, {"rated_power_kw": 300})
    assert (un.gears, eu.gears) == ([2, 4], [4])
    assert (eu.kp, eu.l_urban_decimal_db) == (0, 70)
    runs = wot(2, 2.6, 76) + wot(3, 1.3, 70) + crs(2) + crs(3)
    assert [result.gears for result in un_and_eu(runs, {"rated_power_kw": 300})] == [[2, 3], [2, 3]]


@pytest.mark.parametrize("more", [{"v_test": 47.5}, {"air_c": 4.9}])
def test_the_eu_has_no_reduced_speed_and_no_cold_runs(more):
    results = un_and_eu(wot(3, 1.6, **more), site="outdoor")
    assert [result.runs[0].valid for result in results] == [True, False]


def test_the_eu_needs_constant_speed_runs_at_a_pmr_of_25():
    results = un_and_eu(wot(None, 0.9, 68), SINGLE | {"rated_power_kw": 37.5})
    assert [result.verdict for result in results] == ["pass", "incomplete"]


def test_the_eu_has_no_temperature_correction():
    results = un_and_eu(wot(3, 1.6, air_c=35) + crs(3, air_c=35), site="outdoor")
    assert [result.l_crs_rep_db for result in results] == [None, 66]


def test_the_eu_has_no_indoor_method():
    assert [any("no indoor method" in text for text in r.warnings) for r in un_and_eu([])] == [False, True]


@pytest.mark.parametrize(
    ("vehicle", "more", "said"),
    [
        ({"standard_length": True, "reference_point": "front"}, {}, "no standard length"),
        ({"test_mass_kg": 1600}, {}, "mass in running order of 1500"),
        ({}, {"production": {"kp": 0.3}}, "takes none from the approval"),
    ],
)
def test_what_the_eu_does_not_allow_gives_no_pass(vehicle, more, said):
    un, eu = un_and_eu(wot(None, 1.6, 68) + crs(None), SINGLE | vehicle, **more)
    assert (un.verdict, eu.verdict) == ("pass", "incomplete") and said in eu.missing[0]


@pytest.mark.parametrize(
    ("vehicle", "limits_db"),
    [
        ({"off_road": True}, [69, 68]),  # exactly 2 t
        ({"rated_power_kw": 330, "seats": 2, "r_point_height_mm": 450}, [71, 72]),
        (
            {
                "rated_power_kw": 200,
                "derived_from_n1": True,
                "max_laden_mass_kg": 2600,
                "r_point_height_mm": 900,
            },
            [71, 69],
        ),
        ({"category": "N1", "wheelchair_accessible": True}, [69, 71]),
        (
            {
                "category": "N1",
                "rated_power_kw": 40,
                "engine_capacity_cc": 660,
                "front_axle_to_r_point_mm": 900,
            },
            [71, 69],
        ),
        ({"category": "M3", "max_laden_mass_kg": 9000, "petrol_only": True}, [75, 73]),
    ],
)
def test_the_eu_has_other_footnotes_to_its_limits(vehicle, limits_db):
    assert [result.limit_db for result in un_and_eu([], vehicle)] == limits_db
