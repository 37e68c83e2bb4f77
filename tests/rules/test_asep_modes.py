"""Each mode, and each run at a point, is evaluated (Annex 7, 2.1 and 3.5). The car is that of `support.asep`.

At 50 km/h its engine is at the anchor's speed, where the slope limit is 71.2 dB.
"""

import pytest

from support.asep import annex_3, asep, four, run, wanted
from support.r51 import only


def at_p2(left_db, right_db, **more):
    return run(50, left_db=left_db, right_db=right_db, **more)


def campaign(first, *later, **more):
    points = four()
    return asep([points[0], *at_p2(*first), *points[2:], *(at_p2(*levels)[0] for levels in later)], **more)


@pytest.mark.parametrize(
    ("first", "later", "verdict", "lacking"),
    [
        pytest.param((69, 69), [(75, 69)] * 3, "fail", [], id="later runs are over"),
        pytest.param((69, 69), [(75, 69)], "incomplete", [(2, [])], id="a later run is over"),
        pytest.param(
            (69, 69), [(69, 69), (72, 69)], "incomplete", [(2, [])], id="earlier runs are no repeats"
        ),
        pytest.param((72, 69), [(70, 69)] * 2, "pass", [], id="the repeats clear it"),
        pytest.param((72, 69), [(70, 69)] * 2 + [(75, 69)] * 3, "fail", [], id="runs after the repeats"),
        pytest.param(
            (75, 69), [(75, 69)] * 2 + [(60, 60)] * 3, "fail", [], id="quiet runs after the repeats"
        ),
        pytest.param((72, 69), [(None, 69)] * 2, "incomplete", [(2, ["left"])], id="on the quiet side"),
        pytest.param((72, 69), [(70, None)] * 2, "pass", [], id="on the loud side"),
        pytest.param((72, 72), [(70, None)] * 2, "incomplete", [(2, ["right"])], id="one of two loud sides"),
        pytest.param(
            (72, 72), [(73, None), (68, None), (None, 68), (None, 73)], "fail", [], id="higher sides"
        ),
        pytest.param((72, 69), [(66, 73)] * 2, "fail", [], id="the other side has become louder"),
        pytest.param(
            (73, None), [(None, 72), (69, None), (69, None)], "incomplete", [(2, ["right"])], id="each side"
        ),
    ],
)
def test_only_the_two_runs_after_an_excess_are_its_repeats(first, later, verdict, lacking):
    result = campaign(first, *later)
    assert result.verdict == verdict
    assert [(need.runs_missing, need.sides) for need in result.needs] == lacking
    assert all(status.counts_for for status in result.runs)


def test_the_urban_method_evaluates_a_later_run_too():
    assert campaign((69, 69), (80, 69), asep={"method": "urban"}).verdict == "fail"


def test_an_extra_sample_may_be_repeated_under_that_name_and_needs_both_sides():
    extra = [run(57, db, point="extra")[0] for db in (74, 70, 70)]
    assert [asep(four() + extra[:count]).verdict for count in (1, 2, 3)] == ["incomplete"] * 2 + ["pass"]
    assert [need.sides for need in asep(four() + only("left", extra[1:2])).needs] == [["right"]]


def test_a_first_point_at_a_higher_entry_speed_is_no_repeat():
    """P1 enters at 21 km/h and is over its limit. The later runs enter at 31."""
    named = [one | {"point": f"P{j}"} for j, one in enumerate(four(over=(6, 0, 0, 0)), start=1)]
    assert asep(named + run(42.5, 60, point="P1") * 2).verdict == "incomplete"


@pytest.mark.parametrize("method", ["slope", "urban"])
def test_every_mode_must_comply(method):
    loud = four(over=(12,) * 4, mode="sport")
    result = asep(four(mode="comfort") + loud * 3, asep={"method": method})
    assert {name: mode.verdict for name, mode in result.asep.modes.items()} == {
        "comfort": "pass",
        "sport": "fail",
    }
    assert (result.verdict, result.asep.deciding_mode) == ("fail", "sport")
    assert result.failures and all(text.startswith("ASEP, mode sport: ") for text in result.failures)
    assert [point.mode for point in result.asep.points] == ["comfort"] * 4 + ["sport"] * 12


def test_each_mode_has_its_own_slope_and_reference_sound():
    result = asep(four(3, mode="comfort") + four(4, mode="sport"), {"gear_count": 5}).asep
    found = [(mode.slopes, mode.reference.level_db) for mode in result.modes.values()]
    assert found == [({"3": 3.0}, 70.7), ({"3": 4.0}, 71.2)]  # 69 + slope × (61 × 50 − 2500) / 1000


def test_runs_in_another_mode_are_no_repeats_and_no_points():
    result = asep(four(over=(0, 3, 0, 0), mode="sport") + four(mode="comfort") * 2)
    assert [(need.mode, need.runs_missing) for need in result.needs] == [("sport", 2)]
    assert wanted(asep(four(mode="sport")[:3] + four()[3:])) == [(3, "P4", 78.5), (3, "P1", 21.5)]


def test_a_mode_that_is_listed_or_has_only_invalid_runs_is_due():
    listed = asep(four(mode="comfort"), asep={"modes": ["comfort", "sport"]})
    invalid = asep(four(mode="comfort") + four(mode="sport", invalid=["A gap."]))
    for result in (listed, invalid):
        assert result.verdict == "incomplete"
        assert [(need.mode, need.point) for need in result.needs] == [("sport", "P1")]
    assert asep(four(mode="comfort") + four(mode="sport", discard="A trial.")).verdict == "pass"


@pytest.mark.parametrize("name", [None, "P2"])
def test_a_run_at_another_engine_speed_is_no_repeat(name):
    """The gearbox kicked down at P2, and did not in the two runs that follow."""
    points = four(gear=None)
    points[1] |= {"n_bb": 3400, "right_db": 79, "point": name}
    later = run(50, 69, gear=None, point=name) * 2
    result = asep(points + later, {"transmission": "unlocked_controlled"}, annex_3(None))
    assert [need.runs_missing for need in result.needs] == [2]


def test_a_mode_that_only_another_test_names_is_not_checked():
    result = asep(four(mode="eco"), base=[one | {"mode": "normal"} for one in annex_3()])
    assert result.verdict == "pass" and any("the mode normal" in text for text in result.not_checked)
