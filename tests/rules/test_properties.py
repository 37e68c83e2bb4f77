"""Properties of every campaign to UN R51, in each of its editions."""

from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from hemicell.service.rules.editions import EDITIONS
from support.asep import four, run
from support.cases import CHECKS, serves
from support.r51 import crs, judge, wot

SIDES = ("left", "right")
TRUCK = {"category": "N3", "rated_power_kw": 300, "mass_running_order_kg": 7500, "max_laden_mass_kg": 26_000}
TYRE = {side: {"level_db": 58, "slope_db": 30} for side in SIDES}
OFFSETS = st.sampled_from([0, 0, 0.3, 0.8, 1.5, -0.6, 2.5, -3, 7])
ODDITIES = st.sampled_from(
    [{}] * 20
    + [{"left_db": None}, {"right_db": None}, {"discard": "A door."}, {"invalid": ["A gap."]}, {"air_c": 41}]
)
OTHER_ENTRIES = st.one_of(
    st.builds(lambda db: {"kind": "calibration", "levels_db": {"L": db}}, st.sampled_from([94, 94.4, 94.8])),
    st.builds(lambda db: {"kind": "background", "level_db": db}, st.sampled_from([30, 53, 57])),
    st.builds(lambda c: {"kind": "ambient", "air_c": c}, st.sampled_from([20, 3, 41])),
    st.builds(lambda db: {"kind": "rolling", "v_pp": 50, "left_db": db}, st.sampled_from([40, 57])),
    st.just({"kind": "unread", "test": "asep", "invalid": ["The file is cut short."]}),
)


@st.composite
def varied(draw, runs, scatter=OFFSETS, oddities=ODDITIES):
    """Draw those runs with other levels, and now and then with a side lacking or taken out."""
    found = []
    for one in runs:
        keys = [key for key in ("left_db", "right_db", "level_db") if key in one]
        oddity = {k: v for k, v in draw(oddities).items() if v is not None or k in one}
        found.append(one | {key: round(one[key] + draw(scatter), 1) for key in keys} | oddity)
    return found


def several(draw, one, counts=(4, 5, 6, 8, 2)):
    return [one] * draw(st.sampled_from(counts))


@st.composite
def standing(draw):
    stationary = {"kind": "stationary", "level_db": 80, "mode": draw(st.sampled_from(["default", "sport"]))}
    air = {"kind": "compressed_air", "left_db": draw(st.sampled_from([70, 72.6])), "right_db": 70}
    return draw(varied(several(draw, stationary, (0, 0, 2, 3, 5)) + several(draw, air, (0, 0, 1, 2, 4, 6))))


@st.composite
def further(draw, is_locked):
    """Draw runs of ASEP and RD-ASEP, and coast-by runs."""
    runs = []
    for mode in draw(st.sampled_from([[], [None], [None], ["comfort", "sport"]])):
        points = four(mode=mode)
        if draw(st.booleans()):
            points = [one | {"point": f"P{j}"} for j, one in enumerate(points, start=1)]
        others = run(57, 71, point="extra") + run(58, 75, v_aa=50, point="reference") + run(85, 75)
        others += run(60, 70, a=0.9) + (run(60, gear=4) + run(40, gear=1, ratio=120)) * is_locked
        later = draw(st.lists(st.sampled_from(points * 2 + others), max_size=6))
        runs += points[draw(st.sampled_from([0, 0, 0, 1])) :] + [one | {"mode": mode} for one in later]
        runs += [one | {"mode": mode} for one in run(57, 76) * draw(st.sampled_from([0, 3, 4]))]
    real = [run(kmh, 69, a=0.8)[0] | {"kind": "rd_asep"} for kmh in (30, 45, 60, 75, 110)]
    strongest = run(50, 75, ratio=80, a=3, point="reference")[0] | {"kind": "rd_asep"}
    runs += draw(st.sampled_from([[], [], real, [strongest, *real, strongest]]))
    coasts = [{"kind": "coast", "v_pp": v, "left_db": 45 + v / 4, "right_db": 58} for v in range(40, 61, 3)]
    return draw(
        varied(runs + draw(st.sampled_from([[], [], coasts, coasts[:3]])), st.sampled_from([0, 0, 1, 3, 6]))
    )


@st.composite
def light(draw, is_whole=False):
    """With `is_whole`, the test of Annex 3 is complete, so that ASEP is evaluated."""
    transmission = draw(st.sampled_from(["locked", "locked", "unlocked_controlled", "single"]))
    gears = draw(st.sampled_from([{3: 1.62}, {3: 1.62, 2: 2.6}, {3: 1.9, 4: 1.3}]))
    if transmission != "locked":
        gears = {None: 1.62}
    runs, wot_db = [], draw(st.sampled_from([68, 69, 70]))
    for gear, a in gears.items():
        runs += several(draw, wot(gear, a, wot_db, n_bb=2500)[0]) + several(draw, crs(gear, 65, n_bb=2300)[0])
    scatter = draw(st.sampled_from([OFFSETS, st.sampled_from([0, 0.3, 0.8])]))
    if is_whole:
        runs, scatter = runs * 2, st.sampled_from([0, 0.3, 0.8])
    runs = draw(varied(runs, scatter, st.just({}) if is_whole else ODDITIES)) + draw(
        further(transmission == "locked")
    )
    vehicle = {"transmission": transmission, "gear_count": draw(st.sampled_from([5, 6, None]))}
    vehicle["rated_power_kw"] = draw(st.sampled_from([120] * 9 + [30]))
    return runs, vehicle, {"asep": draw(st.sampled_from([None, None, {"method": "urban"}])), "limit_db": 68}


@st.composite
def heavy(draw):
    transmission, runs = draw(st.sampled_from(["locked", "unlocked", "single"])), []
    for gear in draw(st.sampled_from([[6], [6], [6, 7]])):
        kmh, rpm = (
            draw(st.sampled_from([27, 32, 35, 38, 43])),
            draw(st.sampled_from([1750, 1750, 1600, 2100])),
        )
        for one in several(draw, {"kind": "wot", "gear": gear, "n_bb": rpm, "left_db": 77, "right_db": 76}):
            runs.append(one | {"v_bb": kmh + draw(st.sampled_from([0, 0, 0, 1, 5, -6]))})
    vehicle = TRUCK | {"transmission": transmission, "rated_engine_speed_rpm": 2000}
    return draw(varied(runs)), vehicle, {"limit_db": 77}


@st.composite
def campaigns(draw):
    runs, vehicle, keys = draw(st.one_of(light(is_whole=True), light(), heavy()))
    runs = [{"kind": "ambient", "air_c": 20}, *runs, *draw(standing())]
    for entry in draw(st.lists(OTHER_ENTRIES, max_size=draw(st.sampled_from([0, 0, 4])))):
        runs.insert(draw(st.sampled_from([0, len(runs), len(runs) // 2])), entry)
    site = draw(st.sampled_from([{}, {}, {"site": "outdoor", "tyre": TYRE}]))
    return runs, vehicle, keys | site | {"rules": draw(st.sampled_from(["r51-03", *EDITIONS]))}


@given(campaigns(), st.booleans())
def test_every_entry_is_used_or_has_its_reason(campaign, in_cell):
    runs, vehicle, keys = campaign
    result = judge(runs, vehicle, measured_in_cell=in_cell, **keys)
    for index, (entry, status) in enumerate(zip(runs, result.runs, strict=True)):
        if status.reasons:
            assert not status.valid and not status.counts_for
        elif entry["kind"] in CHECKS:
            assert bool(status.note) != serves(runs, index)
        else:
            measured = {side for side in SIDES if entry.get(f"{side}_db", entry.get("level_db")) is not None}
            assert status.note or measured <= set(status.counts_for), entry


def basis(result):
    """Return what the regulation itself derives from the levels, other than the figures that it limits."""
    slopes = {name: mode.slopes for name, mode in result.asep.modes.items()} if result.asep else {}
    repeats = [step.runs for step in result.steps if "repeated" in step.name]
    return [status.counts_for for status in result.runs], slopes, repeats


@settings(max_examples=25, suppress_health_check=[HealthCheck.filter_too_much])
@given(campaigns(), st.data())
def test_making_a_run_that_is_used_louder_never_turns_fail_into_pass(campaign, data):
    """The regulation has three exceptions of its own, and nothing else may hide behind them.

    Other runs may become the first four within 2 dB (Annex 3, 3.1.3.3), or the repeats (Annex 7, 3.5). One of
    the four points may steepen the slope (Annex 7, 3.2). And the runs of Annex 3 set the limits of ASEP and
    RD-ASEP, as coast-by runs set the correction, so against those they are not held to a maximum.
    """
    runs, vehicle, keys = campaign
    before = judge(runs, vehicle, **keys)
    used = [
        s.index for s in before.runs if s.counts_for and runs[s.index]["kind"] not in ("coast", "rolling")
    ]
    fails_real = before.rd_asep and before.rd_asep.verdict == "fail"
    assume(used and (before.verdict == "fail" or fails_real))
    for index in data.draw(st.lists(st.sampled_from(used), min_size=1, max_size=3, unique=True)):
        entry, more_db = runs[index], data.draw(st.sampled_from([0.1, 0.5, 1, 2, 6]))
        sides = data.draw(st.sampled_from([SIDES, SIDES[:1], SIDES[1:]]))
        levels = [key for key in (*(f"{side}_db" for side in sides), "level_db") if entry.get(key)]
        louder = entry | {key: round(entry[key] + more_db, 1) for key in levels}
        after = judge([*runs[:index], louder, *runs[index + 1 :]], vehicle, **keys)
        if basis(after) != basis(before):
            continue
        sets_limits = entry["kind"] in ("wot", "crs")
        if any(not (sets_limits and text.startswith("ASEP")) for text in before.failures):
            assert after.verdict == "fail"
        if fails_real and not sets_limits:
            assert after.rd_asep.verdict == "fail"
