"""Requirements of Annexes 3 and 8 that a file's readings can break. The car is that of `support.r51`."""

import pytest

from hemicell.service.rules.rolling import SUBTRACTED
from hemicell.service.rules.vehicle import Vehicle
from support.r51 import CAR, SINGLE, check, crs, judge, only, wot

PASSING = wot(None, 1.6, 68) + crs(None, 65)
TYRE = {side: {"level_db": 60, "slope_db": 30} for side in ("left", "right")}


def rolling(*runs):
    return [{"kind": "rolling", "v_pp": kmh, "left_db": db, "right_db": db - 5} for kmh, db in runs]


def names(result, said):
    return any(said in text for text in result.not_checked)


@pytest.mark.parametrize(
    ("made", "verdict", "is_named"),
    [
        pytest.param([], "pass", True, id="none"),
        pytest.param([(50, 55)], "pass", False, id="10.0 dB below"),
        pytest.param([(50, 55.1)], "incomplete", False, id="9.9 dB below"),
        pytest.param([(40, 55.1)], "incomplete", True, id="too loud at a lower speed already"),
        pytest.param([(40, 50)], "pass", True, id="quiet at a lower speed"),
        pytest.param([(60, 55)], "pass", False, id="quiet even at a higher speed"),
        pytest.param([(60, 56)], "pass", True, id="loud at a higher speed"),
        pytest.param([(40, 60), (50, 63), (60, 65)], "incomplete", True, id="three runs correct no file"),
    ],
)
def test_the_tyre_sound_on_the_rollers_is_10_db_below(made, verdict, is_named):
    for runs in (rolling(*made) + PASSING, PASSING + rolling(*made)):
        result = judge(runs, SINGLE)
        assert (result.verdict, names(result, "left on the rollers")) == (verdict, is_named)


def test_or_it_was_subtracted():
    loud = rolling((50, 63))
    by_the_cell = judge(loud + [run | {"warnings": [SUBTRACTED]} for run in PASSING], SINGLE)
    elsewhere = judge(loud + PASSING, SINGLE, rolling_corrected=True)
    assert (by_the_cell.verdict, names(by_the_cell, "left on the rollers")) == ("pass", False)
    assert (elsewhere.verdict, names(elsewhere, "left on the rollers")) == ("pass", True)


def test_a_cell_asks_for_the_runs_that_it_needs_to_subtract_it():
    needs = judge(rolling((50, 63)) + PASSING, SINGLE, measured_in_cell=True).needs
    assert [need.v_pp for need in needs if need.kind == "rolling"] == [40, 60]


@pytest.mark.parametrize(
    ("vehicle", "pedal_pct", "valid"), [({}, 90, True), ({}, 89, False), ({"wot_pedal_pct": 60}, 54, True)]
)
def test_the_pedal_of_a_file_is_checked_as_a_cell_checks_it(vehicle, pedal_pct, valid):
    assert judge(wot(None, 1.6, pedal_pct=pedal_pct), SINGLE | vehicle).runs[0].valid == valid


@pytest.mark.parametrize(
    ("a", "verdict"), [(1.1, "incomplete"), (1.11, "pass"), (1.62, "pass"), (1.63, "incomplete")]
)
def test_a_partial_load_gives_from_a_urban_to_a_wot_ref(a, verdict):
    assert judge(wot(None, a, 68) + crs(None, 65), SINGLE | {"wot_pedal_pct": 60}).verdict == verdict


@pytest.mark.parametrize(("rules", "verdict"), [("r51-03", "incomplete"), ("eu-540", "pass")])
def test_outdoors_both_sides_are_measured_at_once(rules, verdict):
    runs = check("ambient", air_c=20) + only("left", PASSING) + only("right", PASSING)
    assert judge(runs, SINGLE, site="outdoor", tyre=TYRE, rules=rules).verdict == verdict


@pytest.mark.parametrize(
    ("speeds", "verdict"), [((40, 44, 48, 52, 56, 60), "pass"), ((40, 42, 44, 46, 48, 51), "incomplete")]
)
def test_coast_by_runs_cover_their_range(speeds, verdict):
    coasts = [{"kind": "coast", "v_pp": v, "left_db": 45 + v / 4, "right_db": 45 + v / 4} for v in speeds]
    assert judge(check("ambient", air_c=20) + coasts + PASSING, SINGLE, site="outdoor").verdict == verdict


@pytest.mark.parametrize(
    ("recorded", "said"),
    [
        ({}, "The relative humidity and the barometric pressure,"),
        ({"humidity_pct": 0}, "The barometric pressure,"),
        ({"humidity_pct": 40, "pressure_hpa": 990}, None),
    ],
)
def test_humidity_and_pressure_are_recorded(recorded, said):
    result = judge(check("ambient", air_c=20, **recorded) + PASSING, SINGLE)
    assert names(result, said) if said else not names(result, "must be recorded")


@pytest.mark.parametrize(("air_c", "is_named"), [(40, False), (45, True)])
def test_a_temperature_out_of_range_after_the_runs_is_named(air_c, is_named):
    result = judge(check("ambient", air_c=20) + PASSING + check("ambient", air_c=air_c), SINGLE)
    assert names(result, "That the weather held during runs 2, 3") == is_named


def test_a_check_that_another_replaced_says_so():
    checks = [check("background", level_db=db)[0] for db in (60, 30, 31, 32)]
    result = judge(checks[:2] + PASSING + checks[2:], SINGLE)
    assert [bool(status.note) for status in (*result.runs[:2], *result.runs[-2:])] == [
        True,
        False,
        False,
        True,
    ]


def test_a_cell_does_not_demand_compressed_air_noise_indoors():
    van = SINGLE | {"air_brakes": True, "max_laden_mass_kg": 3000}
    result = judge(PASSING, van, measured_in_cell=True)
    assert "compressed_air" not in [need.kind for need in result.needs] and names(result, "Annex 5")


def test_the_vehicle_length_is_rounded_before_it_is_halved():
    """2.24: l_veh is 4.49 m, so l is 2.25 m and not 2.24."""
    assert Vehicle(**CAR | {"length_m": 4.485, "reference_point": "mid"}).l_m == 2.25
