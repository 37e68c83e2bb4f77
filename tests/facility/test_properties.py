"""A facility file drops no valid reading, holds a file to what a cell measures, and rounds its ties up."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hemicell.service.facility.evaluate import PARTS
from hemicell.service.regulations import evaluate, read_campaign
from support.facility import FILE, LOAD, coast_down, pair

MASS_KG = 1500


def evaluated(*runs, **keys):
    """Only the parts that have runs here are owed."""
    elsewhere = {part: "Report 3" for part in PARTS if all(run["kind"] != part for run in runs)}
    return evaluate(read_campaign(FILE | {"runs": list(runs), "elsewhere": elsewhere} | keys, "test"))


def entry(kind, **readings):
    return {"kind": kind, "facility": {"kind": kind, **readings}}


def tone(db=94, sides=("left", "right"), v_kmh=50):
    curves = {side: [(0, db)] for side in sides}
    return entry("tone", reference_db=94, v_kmh=v_kmh, levels_db=dict.fromkeys(sides, 94), pass_by=curves)


def empty(kmh, db=40, sides=("left", "right")):
    return entry("empty_dyno", speed_kmh=kmh, levels_db=dict.fromkeys(sides, db))


def decay(over_db=0, sides=("left", "right"), x_m=0, near_m=2, far_db=65.4):
    """Two microphones on each side, one ten times as far away as the other."""
    microphones = [
        {"id": f"{side} {m}", "side": side, "distance_m": m, "level_db": db}
        for side in sides
        for m, db in ((near_m, round(far_db + 20, 2)), (10 * near_m, round(far_db + over_db, 2)))
    ]
    return entry("free_field", source={"x_m": x_m}, microphones=microphones)


def response(response_s=0.1, mass_kg=MASS_KG, ms2=1, start_s=-1):
    speeds = [(s, round(50 - 3.6 * ms2 * max(s - response_s, 0), 2)) for s in (start_s, 1, 2)]
    keys = {"mass_kg": mass_kg, "force_n": mass_kg, "deceleration_ms2": ms2, "response_s": response_s}
    return entry("dyno_response", speeds=speeds, **keys)


def coasting(over_n=0, top_kmh=80, setting=LOAD, low_kmh=20):
    forces = [(v, round(140 + 0.6 * v + 0.034 * v * v + over_n, 2)) for v in range(top_kmh - 5, low_kmh, -10)]
    return entry("coast_down", mass_kg=MASS_KG, setting=setting, seconds=100, forces=forces)


ROOM = [empty(0), empty(35), empty(50)]
SIDES = st.sampled_from([("left", "right"), ("left", "right"), ("left",), ("right",)])
RUNS = st.lists(
    st.one_of(
        st.builds(tone, st.sampled_from([94, 94.3, 94.4]), SIDES, st.sampled_from([50, 50, 30])),
        st.builds(empty, st.sampled_from([0, 35, 40, 50, 80]), st.sampled_from([40, 50, 50.1, 57]), SIDES),
        st.builds(decay, st.sampled_from([0, 3, 3.1]), SIDES, st.sampled_from([0, 0, 5])),
        st.builds(decay, st.sampled_from([0, 3.1]), far_db=st.just(50)),
        st.builds(response, st.sampled_from([0.1, 0.2]), st.sampled_from([MASS_KG, MASS_KG, 900])),
        st.builds(
            coasting,
            st.sampled_from([0, 10, 11]),
            st.sampled_from([80, 50, 30]),
            st.sampled_from([LOAD, LOAD, LOAD | {"f0_n": 100}]),
        ),
        st.just(tone() | {"discard": "a door"}),
    ),
    min_size=1,
    max_size=7,
)


@given(RUNS)
def test_every_entry_is_used_or_has_its_reason(runs):
    result = evaluated(*runs)
    for run, status in zip(runs, result.runs, strict=True):
        assert sum(map(bool, (status.counts_for, status.reasons, status.note))) == 1
        assert bool(status.counts_for) == (status.index in result.checks[run["kind"]].runs)


def louder(run, db):
    """The whole run; of a decay the far microphones, since the near ones are its reference."""
    own = run["facility"]
    if run["kind"] == "free_field":
        microphones = [
            m | {"level_db": m["level_db"] + db * (m["distance_m"] > 2)} for m in own["microphones"]
        ]
        return entry(**own | {"microphones": microphones})
    own = own | {"levels_db": {mic: level + db for mic, level in own["levels_db"].items()}}
    if run["kind"] == "tone":
        own["pass_by"] = {
            side: [(x, level + db) for x, level in curve] for side, curve in own["pass_by"].items()
        }
    return entry(**own)


@given(RUNS, st.sampled_from([0.1, 1, 10]))
def test_a_louder_run_never_turns_a_reading_that_is_too_high_into_a_pass(runs, db):
    """One exception: a louder background may void a decay that is no longer 10 dB over it."""
    runs = [*ROOM, *runs]
    if (before := evaluated(*runs)).verdict == "fail":
        for at, run in enumerate(runs):
            if before.runs[at].counts_for and run["kind"] in ("tone", "empty_dyno", "free_field"):
                after = evaluated(*runs[:at], louder(run, db), *runs[at + 1 :])
                voided = [why for i in before.checks["free_field"].runs for why in after.runs[i].reasons]
                assert after.verdict != "pass" or (
                    run["kind"] == "empty_dyno" and "10 dB over" in str(voided)
                )


@pytest.mark.parametrize(
    ("failed", "in_part", "in_full"),
    [
        (tone(95), tone(sides=["right"]), tone()),
        (empty(50, 60), empty(50, sides=["right"]), empty(50)),
        (decay(5), decay(sides=["right"]), decay()),
        (coasting(30), coasting(top_kmh=50), coasting()),
    ],
    ids=lambda run: run["kind"],
)
def test_only_a_repeat_in_full_replaces_a_run(failed, in_part, in_full):
    result = evaluated(*ROOM, failed, in_part)
    assert result.verdict == "fail" and any("Run 4 still counts" in text for text in result.warnings)
    assert evaluated(*ROOM, failed, in_full).verdict == "pass"


def test_the_background_counts_at_every_speed_up_to_the_highest_of_the_file():
    result = evaluated(*ROOM, empty(40, 60), empty(80, 70))
    assert (result.verdict, result.background_db) == ("fail", 60)
    assert "above the file's speeds_kmh" in result.runs[-1].note


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (tone(v_kmh=48.9), "not 50 ± 1"),
        (decay(near_m=0.5), "less than 1 m"),
        (response(start_s=0.5), "do not take in the step"),
        (response(mass_kg=900), "not with the test mass"),
        (coasting(low_kmh=70), "no force from 50 to 40 km/h"),
    ],
)
def test_a_file_is_held_to_what_a_cell_measures(run, words):
    result = evaluated(*ROOM, run)
    status = result.runs[-1]
    assert result.verdict == "incomplete" and words in " ".join([*status.reasons, status.note or ""])


@pytest.mark.parametrize(
    ("run", "value"),
    [
        (entry(**tone(93.495)["facility"] | {"reference_db": 93.8}), -0.31),
        (decay(3.05), 3.1),
        (response(ms2=1.0205), 2.1),
        (coasting(10.05, top_kmh=50), 10.1),
    ],
)
def test_a_tie_is_rounded_up_and_so_breaks_its_bound(run, value):
    [figure] = [f for f in evaluated(*ROOM, run).checks[run["kind"]].figures if not f.passed]
    assert math.isclose(figure.value, value)


def test_another_document_does_not_hide_why_data_were_of_no_use():
    both = pair(5)
    both["outdoor"]["runs"] = both["outdoor"]["runs"][:3]
    warnings = " ".join(evaluated(comparisons=[both], coast_down=coast_down() | {"mass_kg": 150}).warnings)
    assert "outdoor campaign" in warnings and "mass_kg should be" in warnings


def test_both_tests_of_a_heavy_vehicle_without_gears_are_compared():
    vehicle = {"category": "N3", "max_laden_mass_kg": 18_000, "transmission": "single"}

    def campaign(site, slower_db):
        runs = [
            {"kind": "wot", "v_bb": kmh, "left_db": db, "right_db": db}
            for kmh, db in ((27, slower_db), (43, 74))
            for _ in range(4)
        ]
        both = pair()[site]
        return both | {"vehicle": both["vehicle"] | vehicle, "runs": runs}

    # L_urban, the mean of both tests, differs by only 0.8 dB.
    result = evaluated(comparisons=[{"indoor": campaign("indoor", 71.6), "outdoor": campaign("outdoor", 70)}])
    assert result.verdict == "fail" and "slower test, left: +1.6 dB" in result.failures[0]
