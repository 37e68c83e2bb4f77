"""Conformity of production (Annex 6), and replacement silencers (Annex IX of the EU regulation)."""

import json

import pytest
from typer.testing import CliRunner

from hemicell.api.cli import app
from hemicell.drivers.validation import InputError
from support.r51 import CAR, crs, judge, wot

SILENCER = {"approval_db": 71, "approval_stationary_db": 80}


def at(level_db):
    return wot(3, 1.6, level_db) + crs(3, level_db)


@pytest.mark.parametrize(
    ("earlier_db", "level_db", "verdict"),
    [
        ([], 69.4, "pass"),  # the limit is 68
        ([], 69.5, "incomplete"),
        ([70], 69, "incomplete"),
        ([70], 70, "fail"),
        ([70, 69], 69, "pass"),
        ([70, 69], 70, "fail"),
        ([70, 70], 69, "fail"),
    ],
)
def test_a_vehicle_over_the_limit_by_more_than_1_db_calls_for_two_more(earlier_db, level_db, verdict):
    result = judge(at(level_db), production={"earlier": [{"l_urban_db": db} for db in earlier_db]})
    assert (result.verdict, result.production.vehicle) == (verdict, len(earlier_db) + 1)


def test_the_approvals_own_gears_k_and_kp():
    runs = wot(3, 1.6, 72) + wot(4, 1.2, 68) + crs(3, 66) + crs(4, 64)
    assert judge(runs).gears == [3]
    result = judge(runs, production={"gears": [3, 4], "k": 0.25, "kp": 0.4})
    assert (result.l_wot_rep_db, result.l_crs_rep_db, result.l_urban_decimal_db) == (69, 64.5, 67.2)


@pytest.mark.parametrize(
    ("given", "verdict"),
    [
        ({}, "pass"),
        ({"approval_db": 70}, "fail"),
        ({"approval_db": 70, "original_db": 71}, "pass"),
        ({"approval_db": None, "original_db": 70.9}, "fail"),
        ({"approval_stationary_db": 79}, "fail"),
        ({"back_pressure_kpa": 25, "original_back_pressure_kpa": 20}, "pass"),
        ({"back_pressure_kpa": 25.1, "original_back_pressure_kpa": 20}, "fail"),
    ],
)
def test_a_replacement_silencer(given, verdict):
    runs = at(72) + [{"kind": "stationary", "level_db": 82}] * 3
    assert judge(runs, rules="eu-540", silencer=SILENCER | given).verdict == verdict


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"production": {}}, "determined anew"),
        ({"production": {"kp": 0}}, "type approval: kP ("),
        ({"production": {"gears": [3]}}, "type approval: the gears ("),
    ],
)
def test_the_result_says_what_came_from_the_approval(more, said):
    assert any(said in text for text in judge(at(68), **more).warnings)


def test_an_earlier_vehicle_may_have_failed_on_compressed_air_alone():
    result = judge(at(68), production={"earlier": [{"l_urban_db": 68, "air_passed": False}]})
    assert result.verdict == "incomplete" and "third vehicle" in result.missing[0]


@pytest.mark.parametrize(("original_db", "verdict"), [(80.4, "pass"), (80.3, "fail")])
def test_a_stationary_silencer_against_the_original(original_db, verdict):
    runs = at(72) + [{"kind": "stationary", "level_db": 82.4}] * 3
    silencer = {"approval_db": 71, "original_stationary_db": original_db}
    assert judge(runs, rules="eu-540", silencer=silencer).verdict == verdict


def test_an_earlier_vehicle_may_have_failed_on_asep_alone():
    result = judge(at(68), production={"earlier": [{"l_urban_db": 68, "asep_passed": False}]})
    assert result.verdict == "incomplete" and "third vehicle" in result.missing[0]


@pytest.mark.parametrize(("speeds", "level_db"), [({}, 72), ({"v_test": [40]}, 66)])
def test_a_slower_set_of_runs_counts_only_if_the_approval_was_that_slow(speeds, level_db):
    slow = wot(3, 1.6, 66, v_test=40) + crs(3, 66, v_test=40)
    assert judge(at(72) + slow, production={"gears": [3]} | speeds).l_urban_db == level_db
    assert (judge(slow, production={"gears": [3]} | speeds).l_urban_db is None) == (not speeds)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"production": {"gears": [3], "v_test": [45, 50]}}, "one speed for each"),
        ({"rules": "eu-540", "silencer": SILENCER | {"back_pressure_kpa": 90}}, "go together"),
    ],
)
def test_half_of_what_belongs_together_is_refused(more, said):
    with pytest.raises(InputError, match=said):
        judge([], **more)


@pytest.mark.parametrize(
    ("given", "margin_db"), [({}, 0.5), ({"approval_db": 69}, -1.5), ({"original_db": 72}, 1.05)]
)
def test_a_silencers_margin_is_that_of_its_more_lenient_comparison(given, margin_db):
    """72.5 would round to 2 dB over an approval of 71, and 73.05 to 1.1 dB over an original of 72.0."""
    assert judge(at(72), rules="eu-540", silencer=SILENCER | given).margin_db == margin_db


def test_a_quiet_mode_does_not_stand_for_a_loud_one():
    runs = [run | {"mode": mode} for mode, db in (("quiet", 70), ("sport", 78)) for run in at(db)]
    standing = [{"kind": "stationary", "level_db": 80}] * 3
    assert judge(runs[:8] + standing, rules="eu-540", silencer=SILENCER).verdict == "pass"
    result = judge(runs + standing, rules="eu-540", silencer=SILENCER)
    assert result.verdict == "incomplete" and "quiet and sport" in result.missing[0]


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"production": {}}, "limit 69 dB(A): PASS"),
        ({"rules": "eu-540", "silencer": SILENCER}, "as a replacement silencer: PASS"),
    ],
)
def test_the_command_names_the_limit_that_was_applied(tmp_path, more, said):
    runs = at(69) + [{"kind": "stationary", "level_db": 80}] * 3
    (file := tmp_path / "car.json").write_text(
        json.dumps({"rules": "r51-03", "vehicle": CAR, "runs": runs} | more)
    )
    assert f"L_urban 69 dB(A) (69.0), {said}" in CliRunner().invoke(app, ["evaluate", str(file)]).stdout
