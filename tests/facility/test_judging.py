"""The road-load fit, the tables, and the bounds, without a cell."""

import json
import math

import numpy as np
import pytest

from hemicell.drivers.config import CellConfig
from hemicell.drivers.frames import LevelFrame
from hemicell.drivers.validation import InputError, validate
from hemicell.service.facility.evaluate import PARTS
from hemicell.service.facility.road_load import CoastDown
from hemicell.service.imports import coasts_from
from hemicell.service.readings.any_run import readings
from hemicell.service.recording import Recording
from hemicell.service.regulations import evaluate, read_campaign
from hemicell.service.reports.facility import headline
from hemicell.service.requests import DynoRequest, FreeFieldRequest
from hemicell.simulation.cell import array
from hemicell.simulation.vehicles import TRUCK
from support.facility import FILE, LOAD, coast, coast_down, coast_s, pair
from support.lab import SPEED_ONLY
from support.processes import hemicell


def judged(**keys):
    return evaluate(read_campaign(FILE | keys, "test"))


def terms(runs, mass_kg=1500):
    fit = validate(CoastDown, {"mass_kg": mass_kg, "runs": runs}, "test").fit()
    return list(fit.road_load.model_dump().values())


def test_a_row_for_every_10_kmh_gives_the_coefficients():
    assert terms([coast()]) == pytest.approx([140, 0.6, 0.034], rel=0.005)
    assert terms([coast()], mass_kg=3000) == pytest.approx([280, 1.2, 0.068], rel=0.005)


def test_two_directions_cancel_a_slope_and_a_wind_whatever_the_number_of_runs():
    def windy(run, direction, way):  # 0.2 % of 1500 kg, and f2 (v ± 8)²
        return coast(run, direction, f0=140 + way * 29.4 + 0.034 * 64, f1=0.6 + way * 16 * 0.034)

    runs = [windy("1", "up", 1), windy("2", "up", 1), windy("3", "down", -1)]
    assert terms(runs) == pytest.approx([140 + 0.034 * 64, 0.6, 0.034], rel=0.005)
    assert "a slope or a wind" in judged(coast_down={"mass_kg": 1500, "runs": runs[:2]}).warnings[0]


def test_a_loggers_noisy_table_in_split_runs():
    rows, chance = ["Coast-down of 3 May", "Time;Velocity", "ms;m/s"], np.random.default_rng(1)
    for high, low in ((110, 55), (65, 15)):
        speeds = np.linspace(high, low, 2000)
        times = np.array([coast_s(high, kmh) for kmh in speeds])
        t = np.arange(0, times[-1], 0.05)
        noisy = np.interp(t, times, speeds) + chance.normal(0, 0.1, len(t))
        rows += [f"{s * 1000:.0f};{kmh / 3.6:.3f}".replace(".", ",") for s, kmh in zip(t, noisy, strict=True)]
    runs = coasts_from("\n".join(rows).encode(), "log.csv")
    assert [(run["run"], len(run["t_s"])) for run in runs] == [("1", 300), ("2", 300)]
    for kmh in (20, 50, 100):
        assert np.polyval(terms(runs)[::-1], kmh) == pytest.approx(140 + 0.6 * kmh + 0.034 * kmh**2, abs=1)


def test_a_run_may_be_named_in_its_first_row_only():
    text = "run,dir,t,v\nA,N,100,90\n,,110,80\n,,120,71\n,,130,63\nB,S,0,90\n,,10,80\n,,20,71\n,,30,63"
    same = {"t_s": [0, 10, 20, 30], "v_kmh": [90, 80, 71, 63]}
    assert coasts_from(text.encode(), "t") == [same | {"run": r, "direction": d} for r, d in ("AN", "BS")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,v\n0,50\n1,60\n2,55\n3,45", "row 2 and on: the speed rises, 1 s into it"),
        ("t,v\n0,50\n1,50\n2,50\n3,50", "does not fall"),
        ("t,v\n0,50\n9,20\n20,0\n30,0", "stands at its end"),
        ("run,t,v\n1,0,50\n1,2,49\n1,1,48", "row 4: the time should rise"),
        ("t,v\n0,50\n1,\n2,48", "row 3: needs v_kmh"),
        ("t,v\n0,50\n1,49", "at least 4 items"),
        ("t,v\n0,50\n10,45\n20,41\n30,38", "span at least 30 km/h, not 12.0"),
        ("t,v\n0,90\n30,80\n45,60\n50,20", "no road load"),
    ],
)
def test_what_is_no_coast_down_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        terms(coasts_from(text.encode(), "t.csv"))


def test_the_template_is_fitted_from_the_command_line(tmp_path):
    table = tmp_path / "track.xlsx"
    assert hemicell("template", "coast-down", table).returncode == 0
    fit = json.loads(hemicell("fit-road-load", table, "--mass-kg", "1545").stdout)
    assert fit["road_load"] == pytest.approx(LOAD, rel=0.01) and not fit["warnings"]
    refused = hemicell("fit-road-load", table, "--mass-kg", "1.5")
    assert refused.returncode == 2 and "mass_kg" in refused.stderr


@pytest.mark.parametrize(("more_n", "verdict"), [(9, "pass"), (11, "fail"), (-11, "fail")])
def test_a_setting_that_is_not_the_tracks(more_n, verdict):
    check = judged(coast_down=coast_down(), road_load=LOAD | {"f0_n": 140 + more_n}).checks["road_load"]
    assert check.verdict == verdict and check.figures[0].value == pytest.approx(more_n, abs=0.3)


def test_a_large_force_has_its_bound_in_per_cent():
    truck = {"coast_down": coast_down(f0=900), "road_load": LOAD | {"f0_n": 920}}
    assert judged(**truck).checks["road_load"].figures[0].bound == pytest.approx(0.03 * 925.6, abs=0.1)
    [failure] = judged(**truck, bounds={"force_pct": 1}).failures
    assert "the lab's bound is ± 10 N" in failure


@pytest.mark.parametrize(
    ("louder_db", "verdict"), [(0, "pass"), (1.0, "pass"), (1.2, "fail"), (-1.2, "fail")]
)
def test_indoor_against_outdoor(louder_db, verdict):
    result = judged(comparisons=[pair(louder_db)])
    differences = result.comparisons[0].differences
    assert len(differences) == 2 * 2 * 2 + 1  # tests, gears and sides, and L_urban
    assert {one.difference_db for one in differences} == {louder_db}
    assert result.checks["comparisons"].verdict == verdict
    assert all("Hemicell's default bound is ± 1 dB" in failure for failure in result.failures)


def test_campaigns_that_cannot_be_compared():
    both = pair()
    short = both | {"outdoor": both["outdoor"] | {"runs": both["outdoor"]["runs"][:3]}}
    result = judged(comparisons=[short])
    assert result.checks["comparisons"].verdict == "incomplete" and "outdoor campaign" in result.missing[-1]
    with pytest.raises(InputError, match='outdoor should be a campaign with site = "outdoor"'):
        judged(comparisons=[both | {"outdoor": both["indoor"]}])


def compared(both):
    result = judged(comparisons=[both])
    return result.checks["comparisons"].verdict, result.missing[-1]


@pytest.mark.parametrize(
    "change",
    [
        {"rated_power_kw": 160},
        {"category": "M1"},
        {"mass_running_order_kg": 2010},
        {"length_m": 4.6},
        {"transmission": "unlocked_controlled"},
    ],
)
def test_two_vehicles_are_no_comparison(change):
    both = pair()
    both["outdoor"]["vehicle"] = both["outdoor"]["vehicle"] | change
    verdict, missing = compared(both)
    assert verdict == "incomplete" and f"differ in {next(iter(change))}" in missing


def test_a_campaign_over_its_limit_is_compared_only_if_it_is_whole():
    both = pair()
    both["outdoor"]["limit_db"] = 60
    assert compared(both)[0] == "pass"
    for run in both["outdoor"]["runs"]:
        run["mode"] = run["kind"]
    verdict, missing = compared(both)
    assert verdict == "incomplete" and "One campaign for each mode" in missing


def test_other_gears_do_not_pass_on_l_urban_alone():
    both = pair()
    for run in both["outdoor"]["runs"]:
        run["gear"] += 2
    verdict, missing = compared(both)
    assert verdict == "incomplete" and "L_wot in gear 3, left" in missing and "gear 6" in missing


@pytest.mark.parametrize(
    ("track", "words"),
    [
        (coast_down() | {"mass_kg": 150}, "mass_kg should be 1350 to"),
        (coast_down() | {"mass_kg": 15_000}, "not 15000"),
        ({"runs": [coast("1"), coast("2"), coast("3", f0=600)]}, "scatter by"),
    ],
)
def test_a_fit_that_is_not_the_vehicles_neither_passes_nor_sets_the_dyno(track, words):
    result = judged(road_load=None, coast_down={"mass_kg": 1500} | track)
    assert result.checks["road_load"].verdict == "incomplete" and words in " ".join(result.missing)
    assert "coast_down" not in [need.kind for need in result.needs]


@pytest.mark.parametrize(
    ("way", "speeds"), [("south", range(60, 19, -10)), ("north", range(25, 9, -5))], ids=["one way", "a gap"]
)
def test_the_test_speeds_are_coasted_in_each_direction(way, speeds):
    runs = [coast("1", "north", range(130, 89, -10)), coast("2", way, speeds)]
    check = judged(coast_down={"mass_kg": 1500, "runs": runs}).checks["road_load"]
    assert check.verdict == "incomplete" and all("at 20 km/h" in figure.name for figure in check.figures)


def read(kind, t, kmh, dyno=None, **signals):
    config = CellConfig(name="c", mqtt={"prefix": "p"}, microphones=array(), dyno=dyno)
    noisy = kmh + np.random.default_rng(1).normal(0, 0.02, len(t))
    recording = Recording({"t": t, "speed_kmh": noisy, **signals}, [], {"step_t": 0})
    return readings(DynoRequest(kind=kind), recording, config, read_campaign(FILE, "test"))


STEP_T = np.arange(-1.2, 4.2, 0.01)
SINCE_S = np.maximum(STEP_T, 0)


@pytest.mark.parametrize(
    ("off_kmh", "failing"),
    [
        (3.6 * 0.14 * (1 - np.exp(-SINCE_S / 0.14)), {}),
        (-8 * np.minimum(SINCE_S / 0.5, 1), {"Response time": -8 / 3.6, "Swing of the speed": -8}),
        (2.5 * np.sin(2 * np.pi * SINCE_S) * (SINCE_S < 2), {"Swing of the speed": 2.5}),
    ],
    ids=["lag", "drop", "ringing"],
)
def test_a_dyno_may_lag_but_neither_drop_nor_ring(off_kmh, failing):
    found = read("dyno_response", STEP_T, 50 - 3.6 * SINCE_S + off_kmh)["facility"].model_dump()
    figures = judged(runs=[{"kind": "dyno_response", "facility": found}]).checks["dyno_response"].figures
    sizes = {name: abs(value) for name, value in failing.items()}
    assert {f.name: abs(f.value) for f in figures if not f.passed} == pytest.approx(sizes, abs=0.11)


def test_a_recording_with_a_turning_engine_is_spoilt():
    found = read("dyno_response", STEP_T, 50 - 3.6 * SINCE_S, engine_rpm=800.0 * (STEP_T > 3))
    assert found["reasons"] == ["An engine turns at 800 1/min. Take the vehicle off the rollers."]


@pytest.mark.parametrize(("held_kmh", "held_s"), [(80, 0), (80, 3), (79.5, 2), (75, 3)])
def test_a_coast_down_that_a_person_held_up_is_spoilt(held_kmh, held_s):
    speeds = np.linspace(80.5, 19, 1000)
    times = np.array([coast_s(80.5, kmh) + held_s * (kmh < held_kmh) for kmh in speeds])
    t = np.arange(0, times[-1], 0.05)
    found = read("coast_down", t, np.interp(t, times, speeds), SPEED_ONLY | {"url": "tcp://127.0.0.1:502"})
    assert ("did not coast freely" in " ".join(found.get("reasons", []))) == bool(held_s)
    assert ("facility" in found) != bool(held_s)


@pytest.mark.parametrize(
    ("vehicle", "kmh", "is_enough"),
    [(FILE["vehicle"], 5, False), (FILE["vehicle"], 35, False), (TRUCK.description(), 35, True)],
)
def test_the_background_is_heard_up_to_the_test_speed(vehicle, kmh, is_enough):
    heard = [{"kind": "empty_dyno", "speed_kmh": v, "levels_db": {"L01": 36 + v / 5}} for v in (0, kmh)]
    runs = [{"kind": "empty_dyno", "facility": one} for one in heard]
    result = judged(vehicle=vehicle, speeds_kmh=[kmh], runs=runs)
    found = result.checks["empty_dyno"].verdict, result.background_db
    assert found == (("pass", 43) if is_enough else ("incomplete", None))


def test_a_file_that_only_names_other_documents_is_incomplete():
    result = judged(elsewhere=dict.fromkeys(PARTS, "Report 3"))
    assert result.verdict == "incomplete" and headline(result) == "Nothing was measured here."


def test_each_next_step_says_how_to_prepare_and_how_fast_the_rollers_will_run():
    needs = judged().needs
    assert [need.kind for need in needs[-2:]] == ["coast_down", "dyno_response"]
    for need, kmh in zip(needs, (50, 0, 35, 50, 0, 82, 50), strict=True):
        assert (f"keep it shut. The rollers will run up to {kmh} km/h" in need.text) == bool(kmh)
        assert ("loudspeaker out" in need.text) == (need.kind != "free_field")
        assert ("tone off" in need.text) == (need.kind != "tone")


def test_another_document_fills_a_gap_but_does_not_undo_a_failure():
    result = judged(elsewhere={"dyno_response": "Certificate 17"})
    assert result.checks["dyno_response"].verdict == "elsewhere"
    assert "dyno_response" not in [need.kind for need in result.needs]
    assert result.not_checked[0] == "Dyno response: see Certificate 17"
    assert judged(comparisons=[pair(2)], elsewhere={"comparisons": "Report 3"}).verdict == "fail"


def banded_run(microphones, far_db):
    """Ten seconds from a node that sends bands. `far_db` is added to each band of the first microphone."""
    config = CellConfig(name="c", mqtt={"prefix": "p"}, microphones=microphones)
    free = {mic.id: 95 - 20 * math.log10(math.hypot(mic.x_m, mic.y_m, mic.z_m)) for mic in microphones}
    laf = {mic: np.full(10, db) for mic, db in free.items()}
    bands = {mic: np.full((10, 16), db - 12) for mic, db in free.items()}
    bands[microphones[0].id] += far_db
    frames = [
        LevelFrame("n", "b", i, i / 10, 0.01, laf, bands, frozenset(), i / 10 + 0.1) for i in range(120)
    ]
    request, setup = FreeFieldRequest(kind="free_field"), read_campaign(FILE, "test")
    found = readings(request, Recording({}, frames, {"start_t": 1}), config, setup)
    return {"kind": "free_field", "facility": found["facility"].model_dump()}


@pytest.mark.parametrize(
    ("band", "db", "failure"),
    [(6, 3.5, None), (6, 3.6, "L01, 630 Hz: +3.6 dB"), (7, -3.0, None), (7, -3.1, "L01, 800 Hz: -3.1 dB")],
)
def test_each_band_of_the_free_field_has_its_bound(band, db, failure):
    result = judged(runs=[banded_run(array(spacing_m=5), np.eye(16)[band] * db)])
    assert [failure in text for text in result.failures] == ([True] if failure else [])
    assert result.checks["free_field"].verdict == ("fail" if failure else "incomplete")  # no background yet


def test_an_array_too_short_to_show_a_decay_proves_nothing():
    [status] = judged(runs=[banded_run(array(spacing_m=3, from_x_m=-6, to_x_m=6), 0)]).runs
    assert not status.valid and "falls by only 2.1 dB along the left line" in status.reasons[0]
