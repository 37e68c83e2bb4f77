"""Stationary sound (Annex 3, 3.2) and compressed air noise (Annex 5)."""

import pytest

from support.r51 import judge


def stationary(*levels_db, **more):
    return [{"kind": "stationary", "level_db": level_db} | more for level_db in levels_db]


@pytest.mark.parametrize(
    ("rated_rpm", "target_rpm"), [(4000, 3000), (5000, 3750), (7000, 3750), (8000, 4000)]
)
def test_the_target_engine_speed_holds_to_3_percent(rated_rpm, target_rpm):
    runs = [run for pct in (97, 103, 104) for run in stationary(80, engine_rpm=target_rpm * pct / 100)]
    result = judge(runs, {"rated_engine_speed_rpm": rated_rpm})
    assert result.stationary.target_rpm == target_rpm
    assert [run.valid for run in result.runs] == [True, True, False]


@pytest.mark.parametrize(("rules", "level_db"), [("r51-03", 81), ("eu-540", 81.7)])
def test_the_first_three_within_2_db(rules, level_db):
    """Their mean is 80.5. The EU takes the highest."""
    assert judge(stationary(84, 79.7, 80.1, 81.7, 70), rules=rules).stationary.level_db == level_db


def test_the_loudest_outlet_of_the_loudest_mode_is_reported():
    levels = {("eco", "a"): 78, ("eco", "b"): 79, ("sport", "a"): 85, ("sport", "b"): 83}
    runs = [
        run
        for (mode, outlet), db in levels.items()
        for run in stationary(db, db, db, mode=mode, outlet=outlet)
    ]
    found = judge(runs, stationary={}).stationary
    assert (found.level_db, found.modes) == (85, {"eco": 79, "sport": 85})
    short = judge(runs[:-1], stationary={})
    assert short.stationary.level_db is None and (short.needs[-1].mode, short.needs[-1].outlet) == (
        "sport",
        "b",
    )


@pytest.mark.parametrize(
    ("readings_db", "more", "level_db", "verdict"),
    [
        ([72, 73], {}, 72, "pass"),
        ([70, 72.1], {}, None, "incomplete"),
        ([72.5, 73.5], {}, None, "incomplete"),
        ([72.5, 73.5, 72, 73], {}, 72, "pass"),  # three of the four keep to the limit
        ([72.5, 73.5, 72, 73.2], {}, 72.2, "fail"),
        ([73, 75, 60, 66], {}, None, "incomplete"),  # the further two lie 6 dB apart
        ([73, 75, 60, 72, 73], {}, 72, "pass"),
        ([73.5, 74], {}, 73, "fail"),
        ([73.5, 74], {"production": {}}, 73, "pass"),
    ],
)
def test_compressed_air(readings_db, more, level_db, verdict):
    runs = [{"kind": "compressed_air", "left_db": db, "right_db": 60} for db in readings_db]
    found = judge(runs, **more).compressed_air
    assert (found.level_db, found.verdict) == (level_db, verdict)


@pytest.mark.parametrize(("background_db", "level_db"), [(70, 80), (70.1, None)])
def test_the_background_is_10_db_below_and_is_not_subtracted(background_db, level_db):
    result = judge(stationary(80, 80, 80.3), background_db=background_db)
    assert result.stationary.level_db == level_db
    assert [step.value for step in result.steps if step.name == "Stationary"] == [80.1] * bool(level_db)


def test_an_engine_with_a_fixed_speed_is_held_to_that():
    runs = stationary(80, engine_rpm=2000) + stationary(80, engine_rpm=3750)
    assert [run.valid for run in judge(runs, stationary={"target_rpm": 2000}).runs] == [True, False]


@pytest.mark.parametrize(("first", "unchecked"), [({"invalid": ["A gap."]}, False), ({}, True)])
def test_only_valid_runs_need_their_engine_speed(first, unchecked):
    result = judge(stationary(80, **first) + stationary(80, 80, 80, engine_rpm=3750))
    assert any("engine speed of the stationary" in text for text in result.not_checked) == unchecked


def test_each_event_and_side_of_the_compressed_air_is_judged():
    runs = [
        {"kind": "compressed_air", "event": event, "left_db": 65, "right_db": db}
        for event, db in (("regulator", 66), ("parking brake", 75)) * 2
    ]
    result = judge(runs)
    assert result.compressed_air.level_db == 74
    assert ["parking brake, right" in text for text in result.failures] == [True]


@pytest.mark.parametrize(
    ("events", "unchecked"),
    [([{}], False), ([{"event": "service brake"}], True), ([{"event": name} for name in "abc"], False)],
)
def test_the_regulator_and_both_brakes_are_due(events, unchecked):
    runs = [{"kind": "compressed_air", "left_db": 65, "right_db": 65} | event for event in events * 2]
    assert any("parking brake" in text for text in judge(runs).not_checked) == unchecked
