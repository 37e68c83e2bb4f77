"""RD-ASEP (Annex 9), against the formulas of its Appendix 4 in plain floats.

Annex 3 gave 69.0 dB at 56.0 km/h, 2800 1/min and 1.62 m/s², and 65.0 dB at 2500 1/min, so kP is 0.31.
"""

from decimal import Decimal
from math import log10

import pytest

from hemicell.service.rules.rd_asep_model import performance_of
from support.r51 import SINGLE, crs, judge, only, wot

ANNEX_3 = wot(3, 1.62, 69.0, n_bb=2800, v_aa=47.9, v_bb=56.0) + crs(3, 65.0, n_bb=2500)
# Slow and light; a constant speed; beyond the anchor's performance; fast at a low engine speed.
DRIVES = [(30, 1500, 0.5), (50, 2500, 0), (70, 4200, 1.7), (95, 2700, 0.6), (35, 3500, 3)]


def run(v_bb, n_bb, a, db=40.0, **more):
    v_pp = round((v_bb**2 - 259.2 * a) ** 0.5, 1)
    speeds = {"v_aa": v_pp, "v_pp": v_pp, "v_bb": v_bb, "n_bb": n_bb}
    return [{"kind": "rd_asep", **speeds, "left_db": db, "right_db": db - 1} | more]


REFERENCE = run(40, 4000, 3.7, point="reference", v_pp=25.3)  # 3.70 m/s²

# 15 conditions, none like another or like those of Annex 3.
DIFFERENT = [run(25 + 5 * step, 4200 - 200 * step, 0.6)[0] for step in range(15)]


def rd(runs, vehicle=None, base=ANNEX_3, **options):
    return judge(base + REFERENCE + runs, vehicle, rd_asep=options, limit_db=68)


def expected(
    entry, l_acc=69, n_acc=2800, l_crs=65, n_crs=2500, x=0.9, electric=False, avas=False, a_acc=1.62
):
    v, n, k_ref = entry["v_bb"], entry["n_bb"], 10
    if electric:
        x, k_ref = 0.95, round(40 / 1.33, 2)
    if electric or not n:
        n = round(v / 30 * 1000, -1)
    a = round((v**2 - entry["v_pp"] ** 2) / 259.2, 2)
    pt_hi, dyn_hi = (85, 75) if electric else (115, 105)
    tr, pt = l_crs + 10 * log10(x), l_crs + 10 * log10(1 - x)
    rest = 10 ** (l_acc / 10) - 10 ** (tr / 10) * (56 / 50) ** 2
    rest -= 10 ** (pt / 10) * ((n_acc + 5000) / (n_crs + 5000)) ** 6
    delta = 10 * log10(rest) - (pt - 15) if rest > 0 and round(l_acc - l_crs, 1) >= 1.1 else 10
    va, va_anchor = round(v / 3.6 * a, 1), round(56 / 3.6 * a_acc, 1)
    delta += min(8 * log10(va / va_anchor), 10) if va > va_anchor else 0
    load = a / (k_ref / round(v / n * 1000, 2) * 3.7)
    delta = delta * (1 - 0.17 / (load + 0.4)) / (1 - 0.17 / 1.4) + 0.3
    parts = (
        tr + (20 if v <= 50 else 40) * log10(v / 50),
        pt + (60 if n <= n_crs else pt_hi) * log10((n + 5000) / (n_crs + 5000)),
        pt - 15 + (50 if n <= n_acc else dyn_hi) * log10((n + 5000) / (n_acc + 5000)) + delta,
    )
    tolerance = (l_acc - 58) * (1 - (v / 50) ** 0.75) if avas and v <= 50 else 0
    return 10 * log10(sum(10 ** (part / 10) for part in parts)) + tolerance + 2


def agrees(vehicle, base, options, model, drives=DRIVES):
    runs = [run(*drive)[0] for drive in drives]
    found = [point.expected_db for point in rd(runs, vehicle, base, **options).rd_asep.points]
    assert found == pytest.approx([expected(entry, **model) for entry in runs], abs=0.051)


@pytest.mark.parametrize(
    ("vehicle", "options", "model"),
    [
        ({}, {}, {}),
        ({"avas": True}, {}, {"avas": True}),
        ({}, {"tyre_db": 63.0}, {"x": 10**-0.2}),
        (SINGLE, {}, {"electric": True, "n_acc": 1870, "n_crs": 1670}),
    ],
    ids=["combustion", "avas", "measured tyres", "electric"],
)
def test_expected_level(vehicle, options, model):
    agrees(vehicle, ANNEX_3, options, model)


@pytest.mark.parametrize(("db", "n_crs"), [(66.0, 2500), (66.1, 2500), (66.1, 1200)])
def test_dynamic_delta_is_10_db_if_the_anchors_are_close(db, n_crs):
    base = [entry | {"left_db": db, "right_db": db} for entry in ANNEX_3[:4]] + crs(3, 65.0, n_bb=n_crs)
    agrees({}, base, {}, {"l_acc": db, "n_crs": n_crs})


COUPLED = {"coupled": True, "wot_rpm_per_kmh": 45, "crs_rpm_per_kmh": 25}


@pytest.mark.parametrize(
    ("in_wot", "in_crs", "gears", "model"),
    [
        (True, True, COUPLED, {}),
        (True, False, COUPLED, {"l_crs": 65.5, "n_crs": 1250}),
        (False, True, COUPLED, {"l_acc": 69.3, "n_acc": 2520}),  # (68 − 0.31 × 65) / 0.69
        (False, False, COUPLED, {"l_acc": 69.1, "n_acc": 2520, "l_crs": 65.5, "n_crs": 1250}),
        (True, True, {}, {}),
        (True, False, {}, {"l_crs": 65.5, "n_crs": 1670}),
        (False, True, {}, {"l_acc": 69.3, "n_acc": 2800}),
        (False, False, {}, {"l_acc": 69.1, "n_acc": 2500, "l_crs": 65.5, "n_crs": 1670}),
    ],
)
def test_hybrid_cases(in_wot, in_crs, gears, model):
    base = [
        entry | {"n_bb": entry["n_bb"] * (in_wot if entry["kind"] == "wot" else in_crs)} for entry in ANNEX_3
    ]
    options = {"propulsion": "hybrid", "engine_in_wot": in_wot, "engine_in_crs": in_crs} | gears
    agrees({}, base, options, model, [*DRIVES, (45, 0, 1)])


@pytest.mark.parametrize(
    ("vehicle", "n_bb", "model"),
    [
        ({}, 3360, {"n_acc": 3360, "n_crs": 3000}),
        ({}, None, {"n_acc": 2800, "n_crs": 2500}),
        ({"transmission": "unlocked_controlled"}, 3360, {"n_acc": 3360, "n_crs": 1670}),
        ({"combustion_engine": False}, None, {"electric": True, "n_acc": 2800, "n_crs": 2500}),
        (SINGLE, None, {"electric": True, "n_acc": 1870, "n_crs": 1670}),
    ],
)
def test_virtual_constant_speed_test_below_a_pmr_of_25(vehicle, n_bb, model):
    base = wot(3, 0.73, 69.0, n_bb=n_bb, v_aa=52.5, v_bb=56.0)
    agrees(vehicle | {"rated_power_kw": 30}, base, {}, model | {"l_crs": 67.9, "a_acc": 0.73})


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        (run(100, 3000, 0.5), None),
        (run(100.1, 3000, 0.5), "speed"),
        (run(30, 3000, 2, v_aa=0), "speed"),
        (run(50, 3000, -0.1), "acceleration"),
        (run(33, 3000, 4.1), "acceleration"),
        (run(63, 3000, 2, v_pp=58.8), None),  # 34.5 m²/s³
        (run(63, 3000, 2, v_pp=58.7), "performance"),  # 35.4
        (run(50, 4400, 1), None),
        (run(50, 4410, 1), "80 %"),
        (run(50, 3000, 1, n_max=4410), "80 %"),
        (run(50, None, 1), "no n_bb"),
    ],
)
def test_control_range(entry, fault):
    result = rd(entry)
    assert len(result.rd_asep.points) == (not fault)
    assert not fault or fault in result.runs[-1].note


@pytest.mark.parametrize(
    ("excesses", "case", "verdict"),
    [
        ([0] * 15, 1, "pass"),
        ([2, 2] + [0] * 13, 2, "pass"),
        ([0.1] * 3 + [0] * 12, 3, "fail"),
        ([2.1] + [0] * 14, 4, "fail"),
        ([2.1], 4, "fail"),
        ([0] * 14, None, "incomplete"),
    ],
)
def test_compliance_cases(excesses, case, verdict):
    levels = (round(round(expected(one), 1) + db, 1) for one, db in zip(DIFFERENT, excesses, strict=False))
    result = rd([one | {"left_db": db} for one, db in zip(DIFFERENT, levels, strict=False)])
    assert (result.rd_asep.case, result.rd_asep.verdict) == (case, verdict)
    assert result.verdict == "pass"  # no bearing on the approval


@pytest.mark.parametrize(
    ("runs", "options", "lacking"),
    [
        (REFERENCE, {}, "the test of Annex 3"),
        (ANNEX_3, {}, "a_MAX_REF"),
        ([*ANNEX_3, REFERENCE[0] | {"pedal_pct": 75}], {}, "a_MAX_REF"),
        (ANNEX_3[:4] + crs(3, 65.0) + REFERENCE, {}, "n_bb"),
        (ANNEX_3 + REFERENCE, {"tyre_db": 65}, "tyre_db"),
    ],
)
def test_what_the_model_lacks(runs, options, lacking):
    result = judge(runs, rd_asep=options).rd_asep
    assert result.verdict == "incomplete" and lacking in result.missing


@pytest.mark.parametrize(
    ("runs", "vehicle", "site", "warnings"),
    [
        ([], {}, "outdoor", []),
        ([], {}, "indoor", ["for development only"]),
        ([], {"category": "M2"}, "outdoor", ["M1 and N1"]),
        (only("left", run(*DRIVES[0])), {}, "indoor", ["for development only", "lacks the right side"]),
    ],
)
def test_warnings(runs, vehicle, site, warnings):
    result = judge(ANNEX_3 + REFERENCE + runs, vehicle, site=site)
    found = [text for text in result.warnings if "RD-ASEP" in text]
    assert all(part in text for part, text in zip(warnings, found, strict=True))


@pytest.mark.parametrize(("db", "verdict"), [(40, "incomplete"), (90, "fail")])
def test_a_run_with_one_side_can_fail_but_is_not_one_of_the_15(db, verdict):
    result = rd(DIFFERENT[:14] + only("left", run(*DRIVES[0], db=db))).rd_asep
    assert result.verdict == verdict and len(result.points) == 15


@pytest.mark.parametrize(
    ("propulsion", "verdict"), [("combustion", "incomplete"), ("hybrid", "incomplete"), ("electric", "pass")]
)
def test_the_control_range_of_an_engine_needs_its_rated_speed(propulsion, verdict):
    runs = [one | {"n_bb": 6000} for one in DIFFERENT]
    result = rd(runs, {"rated_engine_speed_rpm": None}, propulsion=propulsion).rd_asep
    assert result.verdict == verdict
    assert verdict == "pass" or "rated_engine_speed_rpm" in result.missing


def test_a_hybrid_run_without_n_bb_is_not_taken_to_be_electric():
    result = rd(run(45, None, 1), propulsion="hybrid")
    assert not result.rd_asep.points and "no n_bb" in result.runs[-1].note


@pytest.mark.parametrize("n_bb", [None, 0])
@pytest.mark.parametrize("at", [0, 4], ids=["wot", "crs"])
def test_an_anchor_needs_the_engine_speed_of_all_four_runs(at, n_bb):
    base = [*ANNEX_3[:at], ANNEX_3[at] | {"n_bb": n_bb}, *ANNEX_3[at + 1 :]]
    result = rd(run(*DRIVES[0]) * 15, base=base).rd_asep
    assert result.verdict == "incomplete" and "n_bb" in result.missing


@pytest.mark.parametrize(
    ("last", "said"),
    [
        (DIFFERENT[14], None),
        (run(31.5, 4150, 0.6)[0], "an earlier run"),  # the second is at 30 km/h and 4000 1/min
        (run(30, 2400, 0.6)[0], None),
        (DIFFERENT[1] | {"mode": "sport"}, None),
        (run(50, 2500, 0)[0], "the test of Annex 3"),
        (DIFFERENT[14] | {"pedal_pct": 35}, None),
        (DIFFERENT[14] | {"pedal_pct": 37}, "a step of 25 %"),
        (run(60, 1500, 0, pedal_pct=12)[0], None),
    ],
)
def test_the_15_conditions_differ_and_keep_to_the_pedal_steps(last, said):
    result = rd([one | {"mode": "comfort"} for one in DIFFERENT[:14]] + [last])
    assert result.rd_asep.verdict == ("incomplete" if said else "pass") and len(result.rd_asep.points) == 15
    assert not said or any(said in text and "run 24" in text for text in result.warnings)


def test_the_cases_hold_over_all_modes_together():
    """4.3 allows any mode, and 4.4 asks for 15 conditions in total."""
    runs = [one | {"mode": f"mode {at % 3}"} for at, one in enumerate(DIFFERENT)]
    assert rd(runs).rd_asep.verdict == "pass"
    runs[:3] = [one | {"left_db": round(round(expected(one), 1) + 0.5, 1)} for one in runs[:3]]
    found = rd(runs).rd_asep
    assert (found.case, [point.mode for point in found.points[:3]]) == (3, ["mode 0", "mode 1", "mode 2"])


@pytest.mark.parametrize(
    ("in_d", "lacking"), [(5, None), (0, "5 more runs in D"), (6, "1 more run in locked")]
)
def test_a_lockable_automatic_needs_5_runs_in_d_and_10_locked(in_d, lacking):
    runs = [one | {"gear": None if at < in_d else 3} for at, one in enumerate(DIFFERENT)]
    found = rd(runs, {"gearbox": "automatic"}).rd_asep
    assert lacking in found.missing if lacking else found.verdict == "pass"


def test_every_tie_of_the_performance_rounds_up():
    """v·a = v a / 3.6. In tenths of a km/h and hundredths of a m/s², a tie leaves 180 of 360."""
    ties = [(v, a) for v in range(10, 1001) for a in range(401) if v * a % 360 == 180]
    assert len(ties) > 6000
    for v, a in ties:
        assert performance_of(Decimal(v) / 10, Decimal(a) / 100) * 10 == v * a // 360 + 1


def test_the_conditions_differ_in_engine_speed():
    found = rd([one | {"n_bb": 3000 + 50 * at} for at, one in enumerate(DIFFERENT)]).rd_asep
    assert found.verdict == "incomplete" and "span 700 1/min" in found.missing
