"""Annex 3, 2.2.2.3 and 3.1.2.2. With S = 2000, an N3's target is 1700 to 1780 1/min."""

import pytest

from hemicell.drivers.validation import InputError
from support.r51 import judge

TRUCK = {
    "category": "N3",
    "rated_power_kw": 300,
    "mass_running_order_kg": 7500,
    "max_laden_mass_kg": 26_000,
    "rated_engine_speed_rpm": 2000,
}
UNLOCKED, ELECTRIC = {"transmission": "unlocked"}, {"transmission": "single"}


def measured(*tests):
    """Each is a gear, v_BB and n_BB. The first reads 70 dB, the second 74 and the third 78."""
    return [
        {
            "kind": "wot",
            "gear": gear,
            "v_bb": kmh,
            "n_bb": rpm,
            "left_db": 70 + 4 * at,
            "right_db": 69 + 4 * at,
        }
        for at, (gear, kmh, rpm) in enumerate(tests)
        for _ in range(4)
    ]


@pytest.mark.parametrize(
    ("vehicle", "tests", "l_urban"),
    [
        pytest.param({}, [(6, 35, 1790), (7, 40, 1700)], 74, id="locked a"),
        pytest.param({}, [(6, 31, 1750), (7, 38, 1750)], 74, id="locked b"),
        pytest.param({}, [(6, 32, 1750), (7, 38, 1750)], 72, id="locked c"),
        pytest.param({}, [(6, 28, 1750), (7, 42, 1780)], 72, id="locked d"),
        pytest.param({}, [(6, 28, 1750), (7, 42, 1600)], 70, id="locked d, one gear"),
        pytest.param({}, [(6, 32, 1800), (7, 39, 1650), (8, 39, 1400)], 74, id="locked f"),
        pytest.param({}, [(7, 50, 1750)], None, id="far off"),
        pytest.param({"category": "N2"}, [(6, 35, 1750), (7, 38, 1480)], 74, id="70 to 74 % for an N2"),
        pytest.param({"category": "M3"}, [(6, 35, 1480), (7, 38, 1780)], 74, id="85 to 89 % for an M3"),
        pytest.param({"category": "M2"}, [(6, 35, 1750), (7, 38, 1400)], 74, id="70 to 74 % for an M2"),
        pytest.param({}, [(6, 35, 1785), (7, 38, 1784)], 74, id="n_BB to the nearest 10"),
        pytest.param(UNLOCKED, [(None, 35, 1750)], 70, id="unlocked a"),
        pytest.param(UNLOCKED, [(None, 27, 1750), (None, 43, 1750)], 72, id="unlocked b"),
        pytest.param(UNLOCKED, [(None, 35, 1500)], None, id="unlocked needs two more"),
        pytest.param(UNLOCKED, [(None, 27, 1600), (None, 43, 1850)], 70, id="unlocked d"),
        pytest.param(UNLOCKED, [(None, 27, 1820), (None, 43, 1850)], 74, id="unlocked e"),
        pytest.param(
            UNLOCKED, [(None, 35, 1400), (None, 27, 1820), (None, 43, 1850)], 78, id="unlocked e, the nearest"
        ),
        pytest.param(
            UNLOCKED, [(None, 25, 1500), (None, 30, 1650), (None, 43, 1850)], 74, id="unlocked d, the nearest"
        ),
        pytest.param(UNLOCKED | {"engine_speed_limited": True}, [(None, 35, 1500)], 70, id="unlocked f"),
        pytest.param(ELECTRIC, [(None, 35, None)], 70, id="no engine a"),
        pytest.param(ELECTRIC, [(None, 27, None), (None, 43, None)], 72, id="no engine b"),
        pytest.param(ELECTRIC, [(None, 43, None)], 70, id="no engine c"),
    ],
)
def test_which_tests_count(vehicle, tests, l_urban):
    result = judge(measured(*tests), TRUCK | vehicle)
    assert result.l_urban_decimal_db == l_urban and bool(result.missing) == (l_urban is None)


def test_a_gear_that_exceeds_the_rated_speed_is_disregarded():
    runs = measured((6, 35, 1750), (7, 39, 1750))
    result = judge([run | {"n_max": 2010} for run in runs[:4]] + runs[4:], TRUCK)
    assert result.gears == [7] and "rated engine speed" in result.runs[0].note


@pytest.mark.parametrize(
    ("ratios", "planned"),
    [
        ([70, 50, 35], [(2, 34.8)]),  # 1740 1/min, the middle of the target
        ([62, 41], [(1, 28.1), (2, 42.4)]),
        ([90, 30], [(2, 39.5)]),
    ],
)
def test_a_cell_plans_gears_and_speeds_from_the_ratios(ratios, planned):
    needs = judge([], TRUCK | {"rpm_per_kmh": ratios}, measured_in_cell=True).needs
    assert [(need.gear, need.v_bb) for need in needs if need.kind == "wot"] == planned


@pytest.mark.parametrize(
    ("axles", "test_kg", "extra_kg"),
    [
        ({"rear_max_kg": 14_000}, 15_000, 7430),  # 50 kg/kW, less 7500 kg and the driver
        ({"rear_max_kg": 11_500}, 13_700, 6130),  # 0.75 × 11500 + 75 + 5000
        ({"rear_max_kg": 11_500, "other_kg": [2000]}, 13_700, 4130),  # as its two-axle likeness
        ({"rear_max_kg": 11_500, "other_kg": [4000, 4000]}, 15_580, 0),
    ],
)
def test_the_test_mass_and_the_extra_loading(axles, test_kg, extra_kg):
    result = judge([], TRUCK | {"axles": {"front_kg": [5000], "driven_rear_kg": [2500]} | axles})
    assert (result.target_mass_kg, result.test_mass_kg, result.extra_load_kg) == (15_000, test_kg, extra_kg)


def test_the_test_mass_may_be_5_percent_off():
    assert judge([], TRUCK | {"test_mass_kg": 15_750}).verdict == "incomplete"
    with pytest.raises(InputError, match="15000 ± 5 %"):
        judge([], TRUCK | {"test_mass_kg": 15_760})


def test_each_side_is_averaged_over_the_gears_before_the_higher_is_taken():
    runs = measured((6, 28, 1750), (7, 42, 1750))
    runs[:4] = [run | {"right_db": 72} for run in runs[:4]]  # left 70 and 74, right 72 and 73
    un, eu = (judge(runs, TRUCK, rules=rules) for rules in ("r51-03", "eu-540"))
    assert (un.l_urban_decimal_db, un.l_urban_db, un.deciding_side) == (72.5, 73, "right")
    assert eu.l_urban_decimal_db == 73  # the mean of 72 and 74


@pytest.mark.parametrize(
    ("vehicle", "tests", "un", "eu"),
    [
        pytest.param({}, [(6, 24, 1750), (7, 47, 1750)], None, 72, id="no bounds on the two speeds"),
        pytest.param({}, [(6, 28, 1750)], 70, None, id="never one gear off the target speed"),
        pytest.param({}, [(7, 39, 1650)], 70, None, id="never off the target engine speed"),
        pytest.param(UNLOCKED, [(None, 30, 1600), (None, 40, 1850)], 70, 74, id="the higher engine speed"),
        pytest.param(UNLOCKED, [(None, 35, 1500), (None, 30, 1400)], None, None, id="the faster test lacks"),
    ],
)
def test_which_tests_count_in_the_eu(vehicle, tests, un, eu):
    results = [judge(measured(*tests), TRUCK | vehicle, rules=rules) for rules in ("r51-03", "eu-540")]
    assert [result.l_urban_decimal_db for result in results] == [un, eu]


def test_the_eu_compares_the_highest_engine_speeds_from_aa_to_bb():
    runs = measured((None, 30, 1500), (None, 40, 1600))
    runs[:4] = [run | {"n_max": 1900} for run in runs[:4]]  # it shifted up after PP'
    assert judge(runs, TRUCK | UNLOCKED, rules="eu-540").l_urban_db == 70


@pytest.mark.parametrize(("rules", "speeds"), [("r51-03", [27.5, 42.5]), ("eu-540", [30, 40])])
def test_a_cell_asks_for_both_further_speeds_of_an_unlocked_vehicle(rules, speeds):
    def asked(*done):
        runs = [run | {"v_bb_target": kmh} for kmh in done for run in measured((None, kmh, 1500))]
        needs = judge(runs, TRUCK | UNLOCKED, rules=rules, measured_in_cell=True).needs
        return [need.v_bb for need in needs if need.kind == "wot"]

    assert (asked(35), asked(35, speeds[0]), asked(35, *speeds)) == (speeds, speeds[1:], [])


def test_a_cell_does_not_ask_again_for_a_disregarded_gear():
    runs = [run | {"v_bb_target": 34.8} for run in measured((2, 34.8, 2100))]
    result = judge(runs, TRUCK | {"rpm_per_kmh": [70, 50, 35]}, measured_in_cell=True)
    assert not [need for need in result.needs if need.kind == "wot"]
    assert any("check vehicle.rpm_per_kmh" in text for text in result.missing)


def test_the_virtual_vehicle_has_the_heaviest_front_axle():
    axles = {"front_kg": [3000, 3500], "driven_rear_kg": [1500, 1400], "rear_max_kg": 11_500}
    result = judge([], TRUCK | {"axles": axles})
    assert (result.test_mass_kg, result.extra_load_kg) == (12_200, 2730)  # 8625 + 75 + 3500; less 9475


@pytest.mark.parametrize(
    ("vehicle", "test_kg", "extra_kg"),
    [
        pytest.param({"category": "M3", "test_mass_kg": 8250}, 8250, 0, id="a bus in running order"),
        pytest.param({"test_mass_kg": 13_000}, 13_000, 5500, id="limited by an axle that is not given"),
        pytest.param({"test_mass_kg": 14_250}, 14_250, 6750, id="within 5 % of the target"),
        pytest.param(
            {
                "test_mass_kg": 14_000,
                "axles": {"front_kg": [5000], "driven_rear_kg": [2500], "rear_max_kg": 11_500},
            },
            14_000,
            6430,  # less 7500 kg and the driver
            id="within 5 % of the 13700 kg that the rear axle allows",
        ),
    ],
)
def test_another_allowed_test_mass_is_the_one_reported(vehicle, test_kg, extra_kg):
    result = judge([], TRUCK | vehicle)
    assert (result.target_mass_kg, result.test_mass_kg, result.extra_load_kg) == (15_000, test_kg, extra_kg)


def test_a_heavy_vehicle_in_production_has_its_gears_chosen_anew():
    result = judge(measured((6, 35, 1750), (7, 39, 1750)), TRUCK, production={"gears": [7]})
    assert result.gears == [6]
    assert ["light vehicles only" in text for text in result.warnings if "Annex 6" in text] == [True]


def asked_for(result):
    return [(need.gear, need.v_bb, need.runs_missing) for need in result.needs]


@pytest.mark.parametrize(
    ("vehicle", "tests", "counts"),
    [
        pytest.param({}, [(6, 31, 1750), (7, 36, 1750)], True, id="b: nearer to 35 km/h"),
        pytest.param({}, [(6, 32, 1750), (7, 38, 1750)], True, id="c: as near"),
        pytest.param({}, [(6, 28, 1750), (7, 42, 1750)], True, id="d: the other gear"),
        pytest.param({}, [(7, 33, 1500), (7, 38, 1730)], True, id="f: the gear does meet both targets"),
        pytest.param({}, [(8, 39, 1400), (7, 39, 1650)], True, id="f: nearer to the engine speed"),
        pytest.param(
            UNLOCKED, [(None, 27, 1600), (None, 43, 1850), (None, 35, 1750)], True, id="unlocked a before d"
        ),
        pytest.param(ELECTRIC, [(None, 43, None), (None, 27, None)], True, id="no engine b before c"),
        pytest.param({}, [(6, 35, 1750), (7, 39, 1750)], False, id="further from 35 km/h"),
        pytest.param({}, [(6, 28, 1750), (7, 42, 1600)], False, id="off the engine speed"),
        pytest.param(UNLOCKED, [(None, 30, 1750), (None, 35, 1750)], False, id="unlocked a is met"),
        pytest.param(ELECTRIC, [(None, 30, None), (None, 35, None)], False, id="no engine a is met"),
    ],
)
def test_an_unfinished_test_that_would_count_has_to_be_finished(vehicle, tests, counts):
    result = judge(measured(*tests)[:-1], TRUCK | vehicle)
    assert result.verdict == ("incomplete" if counts else "pass")
    assert asked_for(result) == [(*tests[-1][:2], 1)] * counts


@pytest.mark.parametrize(
    ("tests", "without", "verdict"),
    [
        pytest.param([(6, 35, 1750)], [1, 2, 3], "incomplete", id="one of four"),
        pytest.param([(6, 28, 1750), (7, 42, 1750)], [4, 5, 6, 7], "incomplete", id="the other gear of d"),
        pytest.param([(6, 35, 1750), (7, 39, 1750)], [4, 5, 6, 7], "pass", id="a gear that cannot count"),
    ],
)
def test_n_bb_is_the_mean_of_all_four_runs(tests, without, verdict):
    runs = [run | {"n_bb": None} if at in without else run for at, run in enumerate(measured(*tests))]
    result = judge(runs, TRUCK)
    assert result.verdict == verdict
    assert ["n_bb" in text for text in result.missing] == [True] * (verdict == "incomplete")


def test_any_valid_run_above_the_rated_speed_has_its_test_disregarded():
    runs = measured((6, 35, 1750), (7, 39, 1750))
    result = judge([runs[0] | {"n_max": 2010, "left_db": 77, "right_db": 77}, *runs], TRUCK)
    assert result.gears == [7]


def test_two_tests_in_one_gear_are_not_the_two_gears_of_c():
    runs = [run | {"v_bb_target": run["v_bb"]} for run in measured((6, 34.5, 1720), (6, 35.5, 1770))]
    assert judge(runs, TRUCK).gears == [6]


def test_a_later_test_at_the_same_speed_does_not_replace_the_first_four():
    runs = measured((None, 35, None), (None, 35, None))
    runs = [run | {"v_bb_target": 35 if at < 4 else 35.2} for at, run in enumerate(runs)]
    assert judge(runs, TRUCK | ELECTRIC).l_urban_db == 70


@pytest.mark.parametrize(
    "speeds",
    [
        pytest.param([31.2, 35.2, 33, 33], id="exactly 4 km/h from the first"),
        pytest.param([26, 31, 29.9, 31, 31], id="the nearer of two tests"),
    ],
)
def test_runs_without_a_target_are_grouped_by_their_speed(speeds):
    runs = [measured((None, kmh, None))[0] for kmh in speeds]
    assert judge(runs, TRUCK | ELECTRIC).verdict == "pass"


@pytest.mark.parametrize(
    ("vehicle", "speeds", "counts"),
    [
        pytest.param(ELECTRIC, [30, 40, 30, 30, 30], True, id="both ends of 35 ± 5"),
        pytest.param(ELECTRIC, [32, 41, 32, 32, 32], True, id="only the mean must be on target"),
        pytest.param(ELECTRIC, [38, 29, 38, 38, 38], True, id="likewise below it"),
        pytest.param(ELECTRIC, [40.5, 45, 40.5, 40.5, 40.5], True, id="within 40 to 45"),
        pytest.param(UNLOCKED, [32, 37, 32, 32, 32], True, id="on the target engine speed"),
        pytest.param({}, [32, 37, 32, 32, 32], True, id="in a locked gear"),
        pytest.param(ELECTRIC, [39, 45, 39, 39, 39], False, id="it would take the mean off target"),
        pytest.param(ELECTRIC, [35, 20, 35, 35, 35], False, id="far off"),
    ],
)
def test_a_run_at_another_speed_of_the_same_condition_counts(vehicle, speeds, counts):
    """The second run is 1.4 dB louder, which lifts the mean of four from 70.0 to 70.35."""
    runs = [measured((6, kmh, 1750))[0] for kmh in speeds]
    runs[1] |= {"left_db": 71.4}
    result = judge(runs, TRUCK | vehicle)
    assert result.l_urban_decimal_db == (70.4 if counts else 70.0)
    assert counts or "is not the one that counts" in result.runs[1].note


def test_runs_with_targets_of_their_own_within_35_plus_5_are_one_test():
    runs = [measured((None, kmh, None))[0] | {"v_bb_target": kmh} for kmh in (32, 37, 32, 32, 32)]
    assert judge(runs, TRUCK | ELECTRIC).runs[1].counts_for


def test_two_tests_that_were_driven_in_turn_stay_apart():
    slow, fast = measured((None, 27, None)), measured((None, 43, None))
    result = judge([run for pair in zip(slow, fast, strict=True) for run in pair], TRUCK | ELECTRIC)
    assert [gear.v_bb for gear in result.per_gear] == [27, 43]


@pytest.mark.parametrize(("ratios", "lacking"), [(None, []), ([70, 50, 42], [2])])
def test_a_file_needs_the_gear_that_its_ratios_show_to_meet_the_targets(ratios, lacking):
    result = judge(measured((3, 39, 1640)), TRUCK | {"rpm_per_kmh": ratios})
    assert [need.gear for need in result.needs] == lacking
    assert lacking or any("miss the target engine speed too" in text for text in result.not_checked)


@pytest.mark.parametrize(
    ("vehicle", "more"), [({"wot_pedal_pct": 70}, {}), ({}, {"pedal_pct": 70}), ({}, {"v_aa": 35})]
)
def test_a_heavy_vehicle_accelerates_with_the_pedal_fully_down(vehicle, more):
    assert judge([run | more for run in measured((6, 35, 1750))], TRUCK | vehicle).verdict == "incomplete"


def test_each_engine_speed_is_a_whole_number_before_the_mean():
    """3.1.3.4.2: 1784.5 is 1785, which is 1790 to the nearest 10, and over the target of 1780."""
    assert judge(measured((6, 35, 1784.5)), TRUCK).verdict == "incomplete"


@pytest.mark.parametrize("before", [[], measured((6, 27, 1390))], ids=["first", "after another test"])
def test_the_first_four_count_if_their_means_are_on_target(before):
    """Their means are 33.5 km/h and 1720 1/min, although only one of them is on target by itself."""
    speeds = (35.7, 34.2, 31.4, 32.6, 33.6, 33.7)
    runs = [measured((6, kmh, round(kmh * 51.4)))[0] for kmh in speeds]
    runs[0] |= {"left_db": 71.4}
    assert judge(before + runs, TRUCK).l_urban_decimal_db == 70.4


@pytest.mark.parametrize(
    ("vehicle", "kmh", "rpm", "valid"),
    [
        ({}, 35.8, 1770, True),
        ({}, 35.8, 1790, False),
        ({}, 35.7, 1790, True),
        (ELECTRIC, 40, None, True),
        (ELECTRIC, 40.1, None, False),
    ],
)
def test_a_run_that_misses_its_aim_is_invalid_only_if_it_misses_the_targets_too(vehicle, kmh, rpm, valid):
    runs = [run | {"v_bb_target": 35} for run in measured((6, kmh, rpm))]
    assert judge(runs, TRUCK | vehicle).runs[0].valid == valid
