"""ASEP (6.2.3, Annex 7), against figures worked from the text for the car of `support.asep`."""

import pytest

from support.asep import annex_3, asep, four, run, wanted
from support.r51 import judge, only

UNLOCKED = {"transmission": "unlocked_controlled"}
VAN = {"category": "N1", "rated_power_kw": 90, "mass_running_order_kg": 1800, "max_laden_mass_kg": 2650}
TALL = VAN | {"max_laden_mass_kg": 2600, "r_point_height_mm": 851}
KEI = VAN | {"rated_power_kw": 70, "max_laden_mass_kg": 2000, "engine_capacity_cc": 660}
OLDER = ["eu-540", "r51-asep-draft"]


@pytest.mark.parametrize(
    ("vehicle", "more", "exempt"),
    [
        ({}, {}, False),
        ({"combustion_engine": False}, {}, True),
        ({"category": "M2"}, {}, True),
        (KEI, {}, True),
        (KEI | {"engine_capacity_cc": 661}, {}, False),
        (KEI | {"rated_power_kw": 71}, {}, False),
        (VAN, {}, True),
        (VAN | {"max_laden_mass_kg": 2649}, {}, False),
        (VAN | {"mass_running_order_kg": 1804}, {}, True),  # it is used to 10 kg
        (KEI | {"max_laden_mass_kg": 1996}, {}, False),  # the laden mass is not: 35.07
        (VAN | {"rated_power_kw": 107}, {}, False),
        (TALL, {}, True),
        (TALL | {"r_point_height_mm": 850}, {}, False),
        (TALL | {"category": "M1"}, {}, False),
        (TALL | {"category": "M1", "derived_from_n1": True}, {}, True),
        *((TALL, {"rules": rules}, False) for rules in OLDER),
        ({}, {"asep": {"engine_speed_range_rpm": 825}}, True),
        ({}, {"asep": {"engine_speed_range_rpm": 826}}, False),
    ],
)
def test_who_is_exempt(vehicle, more, exempt):
    for runs in ([], run(36)):
        result = judge(runs, vehicle, **{"limit_db": 68, "asep": {}} | more)
        assert result.asep.verdict == ("exempt" if exempt else "incomplete")


@pytest.mark.parametrize(("power_kw", "rpm"), [(120, 4160), (45, 4950)])
def test_engine_speed_limit(power_kw, rpm):
    assert asep([], {"rated_power_kw": power_kw} | UNLOCKED).asep.limit_rpm == rpm


@pytest.mark.parametrize(
    ("extra", "fault"),
    [
        (run(36, v_aa=20.0), None),
        (run(36, v_aa=19.9), "under 20"),
        (run(60, a=4.98), None),
        (run(60, a=5.03), "over 5.0"),
        (run(70, n_bb=4160), None),
        (run(70, n_bb=4161), "over 4160"),
        (run(70, n_max=4161), "over 4160"),
        (run(80), None),
        (run(80.1), "over 80"),
        (run(60, gear=4), "above gear i"),
    ],
)
def test_control_range(extra, fault):
    result = asep([*four(), extra[0] | {"point": "extra"}])
    assert fault in result.runs[-1].note if fault else result.runs[-1].counts_for
    assert (result.asep.points[-1].limit_db is None) == bool(fault)
    assert result.asep.slopes == {"3": 4.0}


@pytest.mark.parametrize(("rules", "inside"), [("r51-03", False), *((rules, True) for rules in OLDER)])
def test_which_gears_may_reach_80(rules, inside):
    """Gear 2 has only 4060 1/min at 70 km/h."""
    result = asep(run(36, gear=2, ratio=58) + run(71, gear=2, ratio=58) + run(75), rules=rules)
    assert [bool(status.counts_for) for status in result.runs[-2:]] == [True, inside]


@pytest.mark.parametrize(
    ("rules", "v_pp", "a"),
    [("r51-03", 44.8, 1.62), ("r51-03", 44.6, 1.97), *((r, 44.6, 1.62) for r in OLDER)],
)
def test_unstable_acceleration_is_taken_from_pp(rules, v_pp, a):
    assert asep(run(50, v_aa=40.75, v_pp=v_pp), rules=rules).asep.points[0].a_wot == pytest.approx(
        a, abs=0.011
    )


def test_points_are_asked_for_in_turn():
    runs = []
    for point, aim, v_bb in (("P1", 21.5, 36), ("P4", 78.5, 78), ("P2", 50, 53), ("P3", 64, 61)):
        assert wanted(asep(runs)) == [(3, point, aim)]
        runs += run(v_bb, 66, point=point)
    assert wanted(asep(runs)) == []
    missed = asep(runs[:2] + run(53.1, 66, point="P2"))
    assert wanted(missed) == [(3, "P2", 50)]


@pytest.mark.parametrize(("ratio", "aim"), [(80, 50.7), (115, 36)])
def test_p4_is_aimed_below_the_engine_limit_and_never_below_p1(ratio, aim):
    assert (2, "P4", aim) in wanted(asep(run(36, gear=2, ratio=ratio, point="P1")))


@pytest.mark.parametrize("rules", ["r51-03", *OLDER])
def test_a_cell_asks_for_every_gear_from_i_down(rules):
    result = asep(run(36, point="P1"), rules=rules, measured_in_cell=True)
    assert wanted(result)[:3] == [(3, "P4", 68.5), (2, "P1", 21.5), (1, "P1", 21.5)]


@pytest.mark.parametrize(
    "first",
    [
        run(36, gear=1, ratio=120, point="P1"),
        run(54, gear=1, ratio=60, a=4.8, point="P1") + run(68, gear=1, ratio=60, a=5.2, point="P4"),
    ],
    ids=["engine speed at P1", "acceleration at P4"],
)
def test_a_gear_that_cannot_keep_to_the_range_is_invalid(first):
    result = asep(first + four())
    assert (result.asep.invalid_gears, result.asep.verdict, result.needs) == ([1], "pass", [])


def test_unlocked_p1_rises_by_5_kmh():
    tries = run(36, n_bb=4500, point="P1") + run(39.3, n_bb=4300, point="P1")
    assert [wanted(asep(tries[:n], UNLOCKED))[0][2] for n in range(3)] == [21.5, 26.5, 31.5]


def test_named_points_give_the_slope():
    named = [one | {"point": f"P{j}"} for j, one in enumerate(four(), start=1)]
    result = asep(run(71, 60) + named[::3] + run(43, 68) + run(57, 70) + named[1:3])
    assert result.asep.slopes == {"3": 4.0}


@pytest.mark.parametrize(
    ("speeds", "point"),
    [((38, 50, 64, 78), "P1"), ((36, 48, 60, 72), "P4"), ((36, 45, 64, 78), "P2"), ((36, 50, 68, 78), "P3")],
)
def test_unnamed_points_must_meet_their_targets(speeds, point):
    """From 38 km/h at BB' it entered at 24.6."""
    result = asep(four(speeds=speeds))
    assert result.verdict == "incomplete" and [need.point for need in result.needs] == [point]


def test_the_four_points_are_found_in_any_order_and_among_further_runs():
    named = [one | {"point": f"P{j}"} for j, one in enumerate(four(), start=1)]
    for runs in (named, four()[::-1], run(43, 68) + run(75.5, 70) + four()):
        result = asep(runs)
        assert (result.verdict, result.asep.slopes) == ("pass", {"3": 4.0})


def test_a_higher_entry_speed_of_p1_is_named_as_not_checked():
    result = asep(four(speeds=(39, 52, 65, 78)))
    assert result.verdict == "pass" and any("below 26.1 km/h" in text for text in result.not_checked)


@pytest.mark.parametrize(
    ("slope", "found", "limits"), [(4, 4.0, [69.1, 71.2, 74.7, 78.2]), (6, 5.0, [68.4, 71.2, 75.4, 79.6])]
)
def test_slope_assessment(slope, found, limits):
    result = asep(four(slope)).asep
    assert (result.anchor_db, result.anchor_rpm, result.x_db, result.verdict) == (69, 2500, 2.2, "pass")
    assert (result.slopes, [point.limit_db for point in result.points]) == ({"3": found}, limits)


@pytest.mark.parametrize(
    ("repeats", "verdict", "missing"),
    [((), "incomplete", [2]), ((70,), "incomplete", [1]), ((70.8, 70.8), "pass", []), ((71, 71), "fail", [])],
)
def test_a_point_over_its_limit_is_repeated_twice(repeats, verdict, missing):
    """P2 is 72.0 dB at the anchor's engine speed, where the limit is 71.2."""
    result = asep(four(over=(0, 3, 0, 0)) + [run(50.3, db)[0] for db in repeats])
    assert result.verdict == result.asep.verdict == verdict
    assert [(need.v_bb, need.runs_missing) for need in result.needs] == [(50, n) for n in missing]


def test_a_repeat_belongs_to_the_nearest_point():
    """In a low gear the points lie within 2 km/h. The slope is capped, so P4's limit is 81.0."""
    points = (("P1", 36, 75), ("P4", 37.2, 82), ("P2", 36.4, 75), ("P3", 36.8, 75))
    low = [run(v, db, gear=2, ratio=111, point=name)[0] for name, v, db in points]
    base = four(speeds=(36, 47, 58, 69)) + low
    assert wanted(asep(base)) == [(2, None, 37.2)]
    assert asep(base + run(37.1, 78, gear=2, ratio=111) * 2).verdict == "pass"


def test_sides_measured_separately():
    left = only("left", four(3))
    result = asep(left)
    assert [(need.v_bb, need.sides) for need in result.needs] == [(v, ["right"]) for v in (36, 50, 64, 78)]
    both = asep(left + only("right", four(3)))
    assert (both.verdict, both.asep.slopes) == ("pass", {"3": 3.0})
    loud = asep(left + only("right", four(3, over=(0, 3, 0, 0))))
    assert [(need.v_bb, need.sides, need.runs_missing) for need in loud.needs] == [(50, ["right"], 2)]


@pytest.mark.parametrize(
    ("rules", "db", "delta", "verdict"),
    [
        ("r51-03", 77.0, 3.2, "pass"),
        ("r51-03", 77.2, 3.3, "fail"),
        *((rules, 77.0, 3.2, "fail") for rules in OLDER),
        *((rules, 76.6, 3.0, "pass") for rules in OLDER),
    ],
)
def test_urban_assessment(rules, db, delta, verdict):
    """At 2.22 m/s² kP is 0.50, and at 50 km/h nothing is normalized. P2, at 1.63, has kP 0.32."""
    result = asep(four() + run(50, db, a=2.22, point="extra"), rules=rules, asep={"method": "urban"}).asep
    assert [point.delta_urban_db for point in result.points] == [0.1, -0.1, -0.2, -0.4, delta]
    assert result.verdict == verdict


def test_urban_assessment_disregards_a_weak_run():
    result = asep(four() + run(57, 90, a=1.05), asep={"method": "urban"}).asep
    assert (result.points[-1].delta_urban_db, result.verdict) == (None, "pass")


@pytest.mark.parametrize(("rules", "method"), [("r51-03", "urban"), *((rules, "slope") for rules in OLDER)])
def test_a_negative_slope_without_locked_gears(rules, method):
    result = asep(four(-0.5), UNLOCKED, rules=rules)
    assert result.asep.method == method
    assert ((None, "reference", 50) in wanted(result)) == (method == "urban")


@pytest.mark.parametrize(
    ("rules", "transmission", "x_db"),
    [
        ("r51-03", "unlocked_controlled", 3.2),
        ("r51-03", "single", 3.2),
        *((rules, kind, x) for rules in OLDER for kind, x in (("unlocked_controlled", 3), ("single", 2.2))),
    ],
)
def test_x(rules, transmission, x_db):
    assert asep([], {"transmission": transmission, "combustion_engine": True}, rules=rules).asep.x_db == x_db


@pytest.mark.parametrize(("rules", "limit_db"), [("r51-03", None), *((rules, 70.2) for rules in OLDER)])
def test_gear_i_plus_1_has_its_own_anchor_in_the_older_editions(rules, limit_db):
    """k 0.48, L_wot_rep 68.5, kP 0.31, L_urban 67.4: x is 2.6. The second point lies on gear 4's anchor."""
    base = annex_3(3, 1.9, db=69.5) + annex_3(4, 1.36, 2000, 67.6)
    result = asep(four(speeds=(36, 50, 58, 69), gear=4, ratio=40), base=base, rules=rules).asep
    assert (result.anchor_db, result.points[1].limit_db) == (69.5, limit_db)


def test_partial_load():
    """kP = 1 − 1.30 / 1.62 = 0.20, and (68 − 0.20 × 65) / 0.80 = 68.75.

    The full load's exit speed is 3.6 √(1.62 × 20 + 192.9) = 54.04 km/h.
    """
    base = annex_3(a=1.3, db=68.0)
    v_bb = base[0]["v_bb"]
    result = asep(four(), UNLOCKED | {"wot_pedal_pct": 70}, base=base)
    assert (result.asep.anchor_db, result.asep.anchor_rpm) == (68.8, round(2500 * 54.04 / v_bb, -1))
    rise = result.asep.slopes["unlocked"] * (2500 * 61 / v_bb - result.asep.anchor_rpm) / 1000
    assert result.asep.reference.level_db == pytest.approx(68.8 + rise, abs=0.051)


STRONG = {"rated_power_kw": 151, "gear_count": 5, "transmission": "unlocked_controlled"}
VAN_78 = UNLOCKED | {"category": "N1"}


@pytest.mark.parametrize(
    ("vehicle", "limit_db", "older_db"),
    [
        (UNLOCKED, 76, 76),
        (STRONG, 78, 78),
        (STRONG | {"gearbox": "manual"}, 79, 79),
        (STRONG | {"gear_count": 4}, 76, 76),
        (STRONG | {"rated_power_kw": 150}, 76, 76),
        (VAN_78, 78, 76),
        (VAN_78 | {"max_laden_mass_kg": 2010}, 79, 76),
        (UNLOCKED | {"direct_injection_diesel": True}, 77, 76),
        (UNLOCKED | {"off_road": True}, 76, 76),
        (UNLOCKED | {"off_road": True, "max_laden_mass_kg": 2010}, 77, 76),
        (UNLOCKED | {"off_road": True, "max_laden_mass_kg": 2010, "rated_power_kw": 150}, 78, 76),
    ],
)
def test_reference_limit(vehicle, limit_db, older_db):
    found = [
        asep(run(58, point="reference", v_aa=50), vehicle, rules=rules).asep.reference.limit_db
        for rules in ("r51-03", *OLDER)
    ]
    assert found == [limit_db, older_db, older_db]


@pytest.mark.parametrize(
    ("vehicle", "rules", "runs", "gear"),
    [
        ({"gear_count": 5}, "r51-03", [], 3),
        ({"gear_count": 6}, "r51-03", [], 4),
        ({"gear_count": 6}, "r51-03", run(59, gear=4, a=1.88, point="reference", v_aa=55), 4),
        ({"gear_count": 6}, "r51-03", run(59, gear=4, a=1.95, point="reference"), 5),
        ({"gear_count": 6}, "r51-03", run(59, gear=4, a=1.95), 5),
        *(({"gear_count": 6}, rules, [], 3) for rules in OLDER),
        *(({"gear_count": 6, "gearbox": "automatic"}, rules, [], 4) for rules in OLDER),
    ],
)
def test_reference_gear(vehicle, rules, runs, gear):
    assert wanted(asep(runs, vehicle, rules=rules))[-1] == (gear, "reference", 50)


def test_reference_sound_by_simulation():
    """69.0 + 4.0 × (61 × 50 − 2500) / 1000."""
    found = asep(four(), {"gear_count": 5}).asep.reference
    assert (found.method, found.gear, found.level_db) == ("simulation", 3, 71.2)


@pytest.mark.parametrize(
    ("v_aa", "v_bb", "db", "verdict", "aims"),
    [
        (51, 57, 76.0, "pass", []),
        (51, 57, 76.1, "fail", []),
        (51.1, 57, 70, "incomplete", [50]),
        (50, 62.1, 70, "incomplete", [61]),
        (47, 62, 70, "pass", []),
    ],
)
def test_reference_sound_measured(v_aa, v_bb, db, verdict, aims):
    """The negative slope rules out a simulation."""
    result = asep(four(-0.5, over=(-1, -1, -1, -1)) + run(v_bb, db, v_aa=v_aa, point="reference"), UNLOCKED)
    assert (result.asep.verdict, [aim for *_, aim in wanted(result)]) == (verdict, aims)


def test_one_reference_method_is_enough_and_both_sides_are_needed():
    """Around an anchor of 74 dB, the simulation gives 75.7 dB and the direct run's slope limit is 78.4."""
    base, points = annex_3(db=74), four(3, over=(5,) * 4)
    results = [
        asep(points + run(58, db, v_aa=50, point="reference") * 3, {"gear_count": 5}, base, limit_db=72)
        for db in (77, 85)
    ]
    assert [(r.verdict, r.asep.reference.method) for r in results] == [
        ("pass", "simulation"),
        ("fail", "simulation"),
    ]
    assert any("complies by the simulation method" in text for text in results[0].warnings)
    quieter = asep(four() + run(58, 75, v_aa=50, point="reference"), {"gear_count": 5})
    assert quieter.verdict == "pass" and "over its limit as a test point" in quieter.warnings[0]
    left = only("left", run(58, 70, gear=4, v_aa=50, point="reference"))
    assert [need.sides for need in asep(four() + left, {"gear_count": 6}).needs] == [["right"]]


def test_annex_3_is_taken_without_temperature_correction():
    tyre = {"class": "C1"} | {side: {"level_db": 64, "slope_db": 33} for side in ("left", "right")}
    cold = [entry | {"air_c": 5} for entry in annex_3()]
    result = asep(four(), base=cold, site="outdoor", tyre=tyre)
    assert result.l_urban_decimal_db < 67.8
    assert (result.asep.anchor_db, result.asep.x_db) == (69, 2.2)


@pytest.mark.parametrize("rules", OLDER)
@pytest.mark.parametrize(("rpm", "note"), [(3600, None), (4160, "over 70")])
def test_without_locked_gears_the_older_editions_go_to_80_unless_the_engine_limit_was_reached(
    rules, rpm, note
):
    """It shifts up, so the mean of n/v says nothing of its engine speed at 70 km/h."""
    points = {38: 3300, 48: 3400, 59: 3500, 69.5: rpm, 78: 3800}
    runs = [one for kmh, n in points.items() for one in run(kmh, gear=None, ratio=n / kmh)]
    found = asep(runs, UNLOCKED, annex_3(None), rules=rules).runs[-1].note
    assert note in found if note else found is None


@pytest.mark.parametrize(
    ("db", "gear_count", "verdict"),
    [
        (76, None, "pass"),
        (77.5, None, "incomplete"),
        (79.1, None, "fail"),
        (77.5, 5, "pass"),
        (77.5, 4, "fail"),
    ],
)
def test_the_reference_limit_of_a_strong_car_is_not_guessed(db, gear_count, verdict):
    """Over 140 kW and 75 kW/t, a manual with five gears has 79 dB, not 76. The simulation gives 79.2."""
    base, points = annex_3(a=1.8, db=77), four(over=(8, 8, 8, 8), speeds=(36, 49, 62, 75))
    runs = points + run(60, db, a=2.1, point="reference")
    car = {"rated_power_kw": 160, "gear_count": gear_count}
    assert asep(runs, car, base, rules="eu-540", limit_db=80).asep.verdict == verdict


@pytest.mark.parametrize(("rules", "more_db"), [("r51-03", 0), ("eu-540", 0), ("r51-asep-draft", 1)])
def test_only_the_draft_gives_asep_a_further_db_in_production(rules, more_db):
    def limits(**more):
        found = asep(four(), {"gear_count": 5}, rules=rules, **more).asep
        return [found.x_db, found.delta_urban_limit_db, found.reference.limit_db]

    assert limits(production={}) == pytest.approx([db + more_db for db in limits()])


def test_the_anchor_needs_all_four_engine_speeds():
    first, *rest = annex_3()
    result = asep(four(), base=[first | {"n_bb": None}, *rest])
    assert result.asep.verdict == "incomplete" and "n_bb of every run" in result.missing[0]


@pytest.mark.parametrize(("gears", "lacking"), [((1, 3), [2]), ((2, 3), [])])
def test_a_file_may_leave_out_the_lowest_gears_only(gears, lacking):
    low = four(speeds=(36, 42, 48, 54), gear=gears[0], ratio=76)
    result = asep(low + four(speeds=(36, 47, 58, 69)))
    assert [need.gear for need in result.needs] == lacking


@pytest.mark.parametrize(("rules", "verdict"), [("r51-03", "pass"), *((rules, "fail") for rules in OLDER)])
def test_an_anchor_outside_the_control_range_leaves_the_reference_sound(rules, verdict):
    """The older texts do not ask that of the anchor."""
    runs = four(over=(0, 0, 0, 20)) + run(58, 70, v_aa=50, point="reference")
    result = asep(runs, UNLOCKED, annex_3(n_bb=4170), rules=rules, asep={"method": "urban"})
    assert result.asep.verdict == verdict and any("anchor point" in text for text in result.warnings)
    assert ("anchor point" in (result.runs[-2].note or "")) == (verdict == "pass")


@pytest.mark.parametrize(("speeds", "verdict"), [((48, 52, 56, 60), "exempt"), ((36, 50, 64, 78), "fail")])
def test_runs_that_contradict_the_documented_range_end_the_exemption(speeds, verdict):
    """0.15 S is 825 1/min, and gear 3 has 50 1/min for each km/h."""
    options = {"engine_speed_range_rpm": 800, "method": "urban"}
    assert asep(four(speeds=speeds, over=(0, 0, 0, 20)), asep=options).asep.verdict == verdict


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        (run(50, pedal_pct=90), None),
        (run(50, pedal_pct=89), "The pedal was at 89 %"),
        (run(50, a=0, pedal_pct=100), "did not accelerate"),
        (run(50, a=0.3), "under a third of a_urban"),
        (run(50, a=0.3, pedal_pct=100), None),
        (run(50, a=0.4), None),
        (run(36, a=-0.2, gear=1, ratio=120, n_max=5600), None),  # the limiter came in
    ],
)
def test_a_run_is_at_full_throttle_even_after_a_test_at_partial_load(entry, said):
    status = asep(entry, {"wot_pedal_pct": 60}).runs[-1]
    assert said in status.reasons[0] if said else status.valid


def test_the_loudest_direct_measurement_of_the_reference_sound_counts():
    runs = [run(58, db, gear=4, v_aa=50, point="reference")[0] for db in (70, 77, 70)]
    result = asep(four() + runs, {"gear_count": 6})
    assert (result.asep.reference.level_db, result.verdict) == (77, "fail")


def test_a_run_that_misses_the_reference_speeds_is_a_point_like_any_other():
    missed = run(64, 90, point="reference")
    assert asep(four() + missed * 3, {"gear_count": 5}).verdict == "fail"
    in_gear_4 = asep(four() + run(64, 90, gear=4, point="reference"), {"gear_count": 6})
    assert in_gear_4.verdict == "incomplete" and "misses its speeds" in in_gear_4.runs[-1].note


def test_a_measured_reference_sound_is_not_passed_over_for_want_of_the_gear_count():
    result = asep(four() + run(58, 90, gear=4, v_aa=50, point="reference"))
    assert result.verdict == "incomplete" and "gear_count" in result.missing[0]
