"""Properties of every campaign to UN R138.02."""

from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from support.cases import CHECKS, serves
from support.r138 import forward, judge, reverse, sound, spectrum, standstill, tone, whole

SIDES = ("left", "right")
READINGS = ("left_db", "right_db", "left_max_db", "right_max_db", "ahead_db", "behind_db")
CONDITIONS = {  # the part of a whole campaign, its run, its minimum and its maximum
    "f10": (forward(10), 50, 75),
    "f20": (forward(20), 56, 75),
    "r6": (reverse(), 47, 75),
    "r0": (standstill(), 47, 69),
    "drive": (standstill(selector="drive"), None, 69),
    "f5": (sound("constant", 5, 0), 45, 75),
    "f40": (sound("constant", 40, 0), None, 75),
    "r15": (sound("reverse", 15, 0), 47, 75),
}
OFFSETS = st.sampled_from([0.9, 0.4, 0.6, 1.5] * 3 + [0, -0.5, -1.2, 2.6, -3, 6])
ODDITIES = st.sampled_from(
    [{}] * 8
    + [
        {"left_db": None},
        {"right_db": None},
        {"method": "D"},
        {"discard": "a door"},
        {"engine_running": True},
    ]
)


@st.composite
def runs_near(draw, run, limit_db, sign):
    """Draw runs of one condition around a limit. A positive `sign` puts most of them above it."""
    runs, extra = [], draw(st.sampled_from(["ahead_db", None, "left_max_db", None, "behind_db"]))
    # The sides may all comply, so that a failure rests on the further reading alone.
    at_the_sides = draw(st.sampled_from([st.just(-0.5), OFFSETS])) if extra and sign > 0 else OFFSETS
    for method in draw(st.sampled_from(["C", "C", "D", "CD"])):
        for _ in range(draw(st.sampled_from([4, 5, 6, 8, 1, 2]))):
            left_db, right_db = (round(limit_db + sign * draw(at_the_sides), 1) for _ in SIDES)
            own = run | {"method": method, "left_db": left_db, "right_db": right_db}
            if "left_bands_db" in run:
                bands = spectrum(dict.fromkeys((500, 2000), min(left_db, 56) - 4))
                own |= {"left_bands_db": bands, "right_bands_db": bands}
            if extra and draw(st.integers(0, 5)) < 5:
                own[extra] = round(limit_db + sign * draw(OFFSETS), 1)
            runs.append(own | draw(ODDITIES))
    return runs


OTHER_ENTRIES = st.one_of(
    st.builds(lambda db: {"kind": "calibration", "levels_db": {"L": db}}, st.sampled_from([94, 94.4, 94.8])),
    st.builds(lambda db: {"kind": "background", "level_db": db}, st.sampled_from([30, 45])),
    st.builds(lambda c: {"kind": "ambient", "air_c": c}, st.sampled_from([20, 21, 41])),
    st.builds(
        tone,
        st.sampled_from([5, 10, 15, 20]),
        st.sampled_from([500, 550]),
        method=st.sampled_from("ACD"),
        mode=st.sampled_from(["default", "sport"]),
    ),
    st.builds(lambda kmh: tone(kmh, None, left_tones=[]), st.sampled_from([5, 20])),
    st.builds(lambda heard: standstill(None, selector="park", avas_heard=heard), st.booleans()),
    st.just(sound("constant", 60, 33)),
    st.just(reverse(mode="sport")),
    st.just({"kind": "unread", "test": "constant", "invalid": ["The file is cut short."]}),
)


@st.composite
def mixed_runs(draw):
    run, minimum_db, maximum_db = CONDITIONS[part := draw(st.sampled_from(list(CONDITIONS)))]
    lost = [run | {"engine_running": True}] * draw(st.sampled_from([0, 0, 10]))
    runs = whole(**{part: lost + draw(runs_near(run, minimum_db or maximum_db, 1))})
    runs = runs[: len(runs) - draw(st.integers(0, 2))]
    for entry in draw(st.lists(OTHER_ENTRIES, max_size=10)):
        runs.insert(draw(st.sampled_from([0, len(runs), len(runs) // 2])), entry)
    return runs


@given(mixed_runs(), st.booleans(), st.booleans())
def test_every_entry_is_used_or_has_its_reason(runs, has_avas, in_cell):
    result = judge(runs, {"avas": has_avas}, measured_in_cell=in_cell)
    for index, (run, status) in enumerate(zip(runs, result.runs, strict=True)):
        if status.reasons:
            assert not status.valid and not status.counts_for
        elif run["kind"] in CHECKS:
            assert bool(status.note) != serves(runs, index)
        else:
            keys = ("db", "hz", "tones")
            measured = {side for side in SIDES if any(run.get(f"{side}_{key}") is not None for key in keys)}
            assert status.note or (status.counts_for and measured <= set(status.counts_for))


def first_fours(runs, result):
    """Return the first four valid runs in a row within 2 dB, for each method and side (Annex 3, 3.4)."""
    valid = {}
    for index, (run, status) in enumerate(zip(runs, result.runs, strict=False)):
        for side in SIDES:
            if status.valid and run[f"{side}_db"] is not None:
                method = "C or D" if run["kind"] == "standstill" else run["method"]
                valid.setdefault((method, side), []).append((Decimal(str(run[f"{side}_db"])), index))
    fours = {}
    for key, own in valid.items():
        rows = (own[start : start + 4] for start in range(len(own) - 3))
        fours[key] = next(([i for _, i in row] for row in rows if max(row)[0] - min(row)[0] <= 2), None)
    return fours


def check_that_a_failure_stands(data, parts, sign):
    """Move each run that is used further past the limit, which is a maximum for a `sign` of 1.

    Two rules of Annex 3 may then give a pass, because they change which runs count. The first four in a row
    within 2 dB may be other runs than before (3.4), and the run may cross the margin of 6 dB over the
    background (2.3.2). Nothing else may.
    """
    run, *limits_db = CONDITIONS[part := data.draw(st.sampled_from(parts))]
    limit_db = limits_db[sign > 0]
    own, rest = data.draw(runs_near(run, limit_db, sign)), whole(**{part: []})
    room = [
        {"kind": "background", "level_db": db} for db in (20, data.draw(st.sampled_from([20, limit_db - 7])))
    ]

    def result_of(runs):  # only these runs lie next to the louder background
        return judge([*runs, room[1], room[0], *rest])

    before = result_of(own)
    if before.verdict != "fail" or any(("maximum" in text) != (sign > 0) for text in before.failures):
        return
    change_db = sign * data.draw(st.sampled_from([5, 2, 1, 0.5, 0.1]))
    keys = data.draw(st.sampled_from([READINGS[2:], READINGS, ("left_db",), ("right_db",)][sign < 0 :]))
    for index in (status.index for status in before.runs[: len(own)] if status.counts_for):
        moved = {key: round(own[index][key] + change_db, 1) for key in keys if own[index].get(key)}
        for side in SIDES:
            if f"{side}_db" in moved and (bands := own[index].get(f"{side}_bands_db")):
                moved[f"{side}_bands_db"] = [round(db + change_db, 1) for db in bands]
        changed = [*own[:index], own[index] | moved, *own[index + 1 :]]
        if (after := result_of(changed)).verdict == "pass":
            is_masked = ["2.3.2" in reason for reason in after.runs[index].reasons] == [True]
            assert is_masked or (
                after.runs[index].valid and first_fours(changed, after) != first_fours(own, before)
            )


@given(st.data())
def test_a_louder_run_never_turns_a_failed_maximum_into_a_pass(data):
    check_that_a_failure_stands(data, list(CONDITIONS), 1)


@given(st.data())
def test_a_quieter_run_never_turns_a_failed_minimum_into_a_pass(data):
    check_that_a_failure_stands(
        data, [part for part, (_, minimum_db, _) in CONDITIONS.items() if minimum_db], -1
    )
