"""Annex 3, Appendices 2 and 3."""

from math import log10

import pytest

from hemicell.drivers.validation import InputError, validate
from hemicell.service.tyre_sets import Measurements, fit
from support.r51 import SINGLE, crs, judge, wot


def tyre(level_db, slope_db=0, **more):
    return {side: {"level_db": level_db, "slope_db": slope_db} for side in ("left", "right")} | more


def outdoors(air_c=20, **more):
    runs = wot(None, 1.6, air_c=air_c) + crs(None, air_c=air_c)
    return judge(runs, SINGLE, site="outdoor", **more)


@pytest.mark.parametrize(
    ("air_c", "tyre_class", "that_day_db"),
    [
        (20, "C1", 63),
        (35, "C1", 63 - 3.4 * log10(38 / 23)),
        (35, "C2", 63 - 3.4 * log10(50 / 35)),
        (-4, "C2", 63 + 3.4 * log10(35 / 15)),
    ],
)
def test_case_1_brings_the_tyres_to_20_degrees(air_c, tyre_class, that_day_db):
    result = outdoors(air_c, tyre=tyre(63, **{"class": tyre_class}))
    assert result.l_crs_rep_db == round(10 * log10(10**6.6 - 10 ** (that_day_db / 10) + 10**6.3), 1)


def test_case_2_exchanges_the_track():
    result = outdoors(tyre=tyre(63), reference_tyre=tyre(60))
    assert (result.l_wot_rep_db, result.l_crs_rep_db) == (
        69.5,
        64.8,
    )  # 10 lg(10^7 − 10^6.3 + 10^6), and 10^6.6


def test_without_tyre_data_there_is_no_verdict():
    result = outdoors()
    assert result.verdict == "incomplete" and result.needs[0].kind == "coast"


@pytest.mark.parametrize(("rules", "level_db"), [("r51-03", 69.1), ("r51-03-s8", 70.7)])
def test_tyres_louder_than_an_acceleration_run(rules, level_db):
    """At a mean of 55 km/h they have 69 + 40 lg 1.1 = 70.66 dB. The power train is then taken as 50 dB."""
    runs = wot(None, 1.6, air_c=20, v_aa=52, v_bb=60) + crs(None, 69.5, air_c=20)
    assert judge(runs, SINGLE, site="outdoor", rules=rules, tyre=tyre(69, 40)).l_wot_rep_db == level_db


@pytest.mark.parametrize(
    ("weather", "valid"),
    [
        ({"wind_ms": 5}, True),
        ({"wind_ms": 5.1}, False),
        ({"air_c": 40, "surface_c": 60}, True),
        ({"air_c": 40.1}, False),
        ({"surface_c": 60.1}, False),
        ({"air_c": 6, "surface_c": 4.9}, False),
        ({"air_c": 2, "surface_c": 1}, True),
        ({"air_c": 2}, True),  # at the manufacturer's request
    ],
)
def test_wind_and_temperature(weather, valid):
    assert judge(wot(3, 1.6, **weather), site="outdoor").runs[0].valid == valid


def test_coast_by_runs_give_the_level_and_slope_at_20_degrees():
    def coast(kmh):
        level_db = round(64 + 32 * log10(kmh / 50) - 3.4 * log10(33 / 23), 1)
        return {"kind": "coast", "v_pp": kmh, "air_c": 30, "left_db": level_db}

    runs = [coast(kmh) for kmh in (39.9, 40, 44, 48, 52, 56, 60)]
    left = judge(runs, site="outdoor").tyre["left"]
    assert (left.level_db, left.runs) == (64, 6) and left.slope_db == pytest.approx(32, abs=0.5)
    assert left.worst_db <= 0.06 and judge(runs[:-1], site="outdoor").tyre is None


def test_case_2_takes_each_tyre_at_its_own_reference_speed():
    """At 50 km/h the other track has 57 + 31 lg 1.25 = 60.0 dB."""
    result = outdoors(tyre=tyre(63), reference_tyre=tyre(57, 31, reference_speed_kmh=40))
    assert result.l_crs_rep_db == 64.8


def test_tyres_louder_than_a_constant_speed_run():
    """The power train is taken as 46 dB, and 10 lg(10^4.6 + 10^6.61) = 66.14."""
    assert outdoors(0, tyre=tyre(66.1)).l_crs_rep_db == 66.1
    assert outdoors(0, tyre=tyre(64)).l_crs_rep_db == 64.1  # 67.0 dB that day; 10 lg(10^4.6 + 10^6.4)


def test_a_run_without_its_temperature_cannot_be_corrected():
    result = outdoors(None, tyre=tyre(63))
    assert result.l_urban_db is None and "air temperature of runs 1, 2" in result.missing[0]


def test_coast_by_runs_go_before_stated_tyre_data():
    runs = wot(None, 1.6, air_c=20) + crs(None, air_c=20) + coast_by(dict.fromkeys(ON_A_LINE, 63))
    assert judge(runs, SINGLE, site="outdoor", tyre=tyre(50), reference_tyre=tyre(60)).l_crs_rep_db == 64.8


@pytest.mark.parametrize(
    ("last_c", "more", "unchecked"),
    [
        (None, {"site": "outdoor"}, True),
        (0, {"site": "outdoor"}, False),
        (None, {"site": "indoor"}, False),
        (None, {"site": "outdoor", "rules": "eu-540"}, False),
    ],
)
def test_one_run_without_its_surface_temperature_is_reported(last_c, more, unchecked):
    """Annex 3, 2.1.3.2.2 bounds it outdoors. The EU's Annex II, 3.1.2 bounds only the air."""
    runs = wot(None, 1.6, air_c=20, surface_c=25) + crs(None, air_c=20, surface_c=25)
    runs[-1] = runs[-1] | {"surface_c": last_c, "air_c": 2 if last_c == 0 else 20}
    result = judge(runs, SINGLE, tyre=tyre(60), **more)
    assert result.l_urban_db is not None
    assert ("Surface temperature (Annex 3, 2.1.3.2.2)." in result.not_checked) == unchecked
    assert sum("Surface" in text for text in result.not_checked) == unchecked


def coast_by(levels_db, **more):
    return [
        {"kind": "coast", "v_pp": kmh, "air_c": 20, "left_db": db, "right_db": db} | more
        for kmh, db in levels_db.items()
    ]


ON_A_LINE = {kmh: round(63 + 32 * log10(kmh / 50), 1) for kmh in range(40, 61, 4)}


@pytest.mark.parametrize(
    ("levels_db", "said"),
    [
        ({49.8: 64.6, 49.9: 64.8, 50: 65, 50.1: 65.3, 50.2: 65.4, 50.3: 65.5}, "span 0.5 km/h"),
        (ON_A_LINE | {52: 83.5}, "run 12 lies"),
        ({kmh: round(63 + 120 * log10(kmh / 50), 1) for kmh in ON_A_LINE}, "no tyre has their slope"),
    ],
)
def test_doubtful_coast_by_runs_correct_nothing(levels_db, said):
    runs = wot(None, 1.6, air_c=20) + crs(None, air_c=20)
    assert judge(runs + coast_by(ON_A_LINE), SINGLE, site="outdoor").l_urban_db
    result = judge(runs + coast_by(levels_db), SINGLE, site="outdoor")
    assert result.l_urban_db is None and result.needs[0].kind == "coast" and said in result.warnings[0]
    with pytest.raises(InputError, match="are not used"):
        fit(Measurements.model_validate({"coast_by": coast_by(levels_db)}))


def test_a_fit_does_not_replace_levels_that_were_given_with_it():
    with pytest.raises(InputError, match="either its levels"):
        validate(Measurements, {"tyre": tyre(63), "coast_by": coast_by(ON_A_LINE)}, "body")


def test_a_coast_by_is_outdoors_whatever_the_campaigns_site():
    assert "wind" in judge(coast_by({50: 63}, wind_ms=5.1)).runs[0].reasons[0]


@pytest.mark.parametrize(("kmh", "warned"), [(50, False), (80, True)])
def test_the_tyres_reference_speed_should_be_the_test_speed(kmh, warned):
    warnings = outdoors(tyre=tyre(60, reference_speed_kmh=kmh)).warnings
    assert any("should be the test speed" in text for text in warnings) == warned


def test_a_gear_has_no_level_that_is_yet_to_be_corrected():
    [gear] = outdoors(35).per_gear
    assert (gear.l_wot_db, gear.l_crs_db) == ({}, {})
    runs = wot(None, 1.6, air_c=35) + crs(None, air_c=35, left_db=None)
    [gear] = judge(runs, SINGLE, site="outdoor", tyre=tyre(63)).per_gear
    # At 35 °C the tyres gave 62.26 dB: 10 lg(10^7 − 10^6.226 + 10^6.3), and likewise with 10^6.6.
    assert (gear.l_wot_db, gear.l_crs_db) == ({"right": 70.1}, {"right": 66.3})


def test_false_is_not_a_reading_of_0():
    with pytest.raises(InputError, match="background_db: should be a number, not false"):
        judge([], background_db=False)
    with pytest.raises(InputError, match=r"runs\[0\].wind_ms: should be a number"):
        judge(wot(3, 1.6, wind_ms=False))
    with pytest.raises(InputError, match=r"runs\[0\].gear: should be a number, not true"):
        judge(wot(True, 1.6))
