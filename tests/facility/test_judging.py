"""The road-load fit, the tables, and the bounds, without a cell."""

import json
import math

import numpy as np
import pytest

from hemicell.drivers.config import CellConfig
from hemicell.drivers.frames import LevelFrame
from hemicell.drivers.validation import InputError, validate
from hemicell.service.facility.readings import readings
from hemicell.service.facility.road_load import CoastDown
from hemicell.service.imports import coasts_from
from hemicell.service.recording import Recording
from hemicell.service.regulations import evaluate, read_campaign
from hemicell.service.requests import FreeFieldRequest
from hemicell.simulation.cell import array
from support.facility import FILE, LOAD, coast, coast_down, coast_s, pair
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
    other = both["outdoor"] | {"vehicle": both["outdoor"]["vehicle"] | {"rated_power_kw": 121}}
    assert "differ in rated_power_kw" in judged(comparisons=[both | {"outdoor": other}]).warnings[0]
    with pytest.raises(InputError, match='outdoor should be a campaign with site = "outdoor"'):
        judged(comparisons=[both | {"outdoor": both["indoor"]}])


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
