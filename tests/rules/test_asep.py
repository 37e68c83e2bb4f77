"""ASEP (6.2.3, Annex 7), against figures worked from the text.

The car passes Annex 3 in gear 3 with 69.0 and 65.0 dB at 2500 1/min: kP 0.31 and L_urban 67.8, so that
with a limit of 68, x is 2.2. n_BB_ASEP is 2.0 × 80^−0.222 × 5500 = 4158.
"""

import pytest

from support.r51 import crs, judge, only, wot

UNLOCKED = {"transmission": "unlocked_controlled"}
VAN = {"category": "N1", "rated_power_kw": 90, "mass_running_order_kg": 1800, "max_laden_mass_kg": 2650}
TALL = VAN | {"max_laden_mass_kg": 2600, "r_point_height_mm": 851}
KEI = VAN | {"rated_power_kw": 70, "max_laden_mass_kg": 2000, "engine_capacity_cc": 660}
OLDER = ["eu-540", "r51-asep-draft"]


def annex_3(gear=3, a=1.62, n_bb=2500, db=69.0):
    return wot(gear, a, db, n_bb=n_bb) + crs(gear, 65.0)


def run(v_bb, db=69.0, gear=3, ratio=50, a=1.62, **more):
    v_aa, v_pp = (round((v_bb**2 - 2 * metres * 3.6**2 * a) ** 0.5, 1) for metres in (20, 10))
    speeds = {"v_aa": v_aa, "v_pp": v_pp, "v_bb": v_bb, "n_bb": round(v_bb * ratio)}
    return [{"kind": "asep", "gear": gear, **speeds, "left_db": db - 1, "right_db": db} | more]


def four(slope=4.0, speeds=(36, 50, 64, 78), ratio=50, over=(0, 0, 0, 0), **more):
    """On a line through the anchor."""
    levels = [
        round(69 + slope * (v * ratio - 2500) / 1000 + db, 1) for v, db in zip(speeds, over, strict=True)
    ]
    return [one for v, db in zip(speeds, levels, strict=True) for one in run(v, db, ratio=ratio, **more)]


def asep(runs, vehicle=None, base=None, **more):
    return judge((base or annex_3()) + runs, vehicle, **{"limit_db": 68, "asep": {}} | more)


def wanted(result):
    return [(n.gear, n.point, n.v_aa or n.v_bb) for n in result.needs if n.kind == "asep"]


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


@pytest.mark.parametrize(("power_kw", "rpm"), [(120, 4158), (45, 4950)])
def test_engine_speed_limit(power_kw, rpm):
    assert asep([], {"rated_power_kw": power_kw} | UNLOCKED).asep.limit_rpm == rpm


@pytest.mark.parametrize(
    ("extra", "fault"),
    [
        (run(36, v_aa=20.0), None),
        (run(36, v_aa=19.9), "under 20"),
        (run(60, a=4.98), None),
        (run(60, a=5.03), "over 5.0"),
        (run(70, n_bb=4158), None),
        (run(70, n_bb=4159), "over 4158"),
        (run(70, n_max=4159), "over 4158"),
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


def test_unnamed_points_off_target_are_warned_of():
    assert not [text for text in asep(four()).warnings if "ASEP" in text]
    text = " ".join(asep(four(speeds=(40, 45, 62, 72))).warnings)
    assert all(part in text for part in ("P1 enters", "P2 is over", "P4 is short")) and "P3" not in text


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
    """kP = 1 − 1.30 / 1.62; the full load's exit speed is 3.6 √(1.62 × 20 + 192.9) = 54.04 km/h."""
    base = annex_3(a=1.3, db=68.0)
    v_bb = base[0]["v_bb"]
    result = asep(four(), UNLOCKED | {"wot_pedal_pct": 70}, base=base)
    assert (result.asep.anchor_db, result.asep.anchor_rpm) == (68.7, round(2500 * 54.04 / v_bb, -1))
    rise = result.asep.slopes["unlocked"] * (2500 * 61 / v_bb - result.asep.anchor_rpm) / 1000
    assert result.asep.reference.level_db == pytest.approx(68.7 + rise, abs=0.051)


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
    direct = run(58, 77, v_aa=50, point="reference")
    assert asep(four() + direct, {"gear_count": 5}).verdict == "pass"
    left = only("left", run(58, 70, gear=4, v_aa=50, point="reference"))
    assert [need.sides for need in asep(four() + left, {"gear_count": 6}).needs] == [["right"]]


def test_annex_3_is_taken_without_temperature_correction():
    tyre = {"class": "C1"} | {side: {"level_db": 64, "slope_db": 33} for side in ("left", "right")}
    cold = [entry | {"air_c": 5} for entry in annex_3()]
    result = asep(four(), base=cold, site="outdoor", tyre=tyre)
    assert result.l_urban_decimal_db < 67.8
    assert (result.asep.anchor_db, result.asep.x_db) == (69, 2.2)


@pytest.mark.parametrize("rules", OLDER)
@pytest.mark.parametrize(("rpm", "note"), [(3600, None), (4158, "over 70")])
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
