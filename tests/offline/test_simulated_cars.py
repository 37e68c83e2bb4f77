"""Whole campaigns and many cars from the waveform simulator, against its outdoor truth."""

import json
import shutil

import numpy as np
import pytest
from pypdf import PdfReader

from hemicell.simulation.recorded_runs import car_of, random_car, write_pass_by, write_r51, write_r138
from hemicell.simulation.vehicles import PETROL, TRUCK
from support import outside
from support.recordings import command

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]


def evaluate(written, *options):
    result = json.loads(command("evaluate", written.campaign, "--json", *options).stdout)
    assert "error" not in result and [run["reasons"] for run in result["runs"] if not run["valid"]] == []
    return result


def errors(result, written, *keys):
    return np.array(
        [
            [result["runs"][i][key] - getattr(truth, key) for key in keys]
            for i, truth in written.truths.items()
        ]
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_a_hundred_cars_agree_with_the_outdoor_truth_and_no_run_is_invalid(tmp_path):
    """The tyres are silenced, since their sound is the same on both sides of the comparison."""
    levels_db, speeds_kmh = [], []
    for seed in range(100):
        car = random_car(seed, knock=seed % 5 == 0)
        written = write_pass_by(
            tmp_path / "run", car, kind="crs" if seed % 4 == 3 else "wot", seed=seed, rate=25_600
        )
        campaign = json.loads(written.campaign.read_text())
        silent = {side: {"level_db": 0, "slope_db": 30} for side in ("left", "right")}
        written.campaign.write_text(json.dumps(campaign | {"tyre": silent}))
        result = evaluate(written)
        ((index, truth),) = written.truths.items()
        run = result["runs"][index]
        levels_db += [run["left_db"] - truth.powertrain_left_db, run["right_db"] - truth.powertrain_right_db]
        speeds_kmh.append(errors(result, written, "v_aa", "v_pp", "v_bb"))
        shutil.rmtree(tmp_path / "run")
    print(
        f"Maxima: {rms(levels_db):.2f} dB rms, mean {np.mean(levels_db):+.2f}, worst"
        f" {np.abs(levels_db).max():.2f}. Speeds: worst {np.abs(speeds_kmh).max():.2f} km/h."
    )
    assert rms(levels_db) <= 0.25 and np.abs(speeds_kmh).max() <= 0.1


def test_a_campaign_with_a_real_engine_goes_from_files_to_a_verdict_and_a_report(tmp_path):
    written = write_r51(tmp_path, car_of(PETROL, recording=outside("engines", "944.wav")))
    result = evaluate(written, "--report", tmp_path / "report.pdf")
    assert result["verdict"] in ("pass", "fail") and not result["missing"]
    assert rms(errors(result, written, "left_db", "right_db")) <= 0.25
    text = " ".join(page.extract_text() for page in PdfReader(tmp_path / "report.pdf").pages)
    assert f"{result['l_urban_decimal_db']}" in text and "Simulated" in text and "power train" in text


@pytest.mark.parametrize(("pct_per_kmh", "verdict"), [(1.2, "pass"), (0.5, "fail")])
def test_an_avas_that_plays_a_real_engine_goes_from_files_to_a_verdict_and_a_report(
    tmp_path, pct_per_kmh, verdict
):
    written = write_r138(
        tmp_path, recording=outside("engines", "944.wav"), pct_per_kmh=pct_per_kmh, form="uff"
    )
    result = evaluate(written, "--report", tmp_path / "report.pdf")
    assert result["shift"]["verdict"] == result["verdict"] == verdict
    assert verdict.upper() in PdfReader(tmp_path / "report.pdf").pages[0].extract_text()


@pytest.mark.parametrize(
    ("vehicle", "site"), [(TRUCK, "indoor"), (PETROL, "outdoor")], ids=["truck", "outdoors"]
)
def test_other_campaigns_reach_a_verdict(tmp_path, vehicle, site):
    written = write_r51(tmp_path, car_of(vehicle), site=site, form="uff")
    result = evaluate(written, "--report", tmp_path / "report.pdf")
    assert result["verdict"] in ("pass", "fail") and not result["missing"]
    assert rms(errors(result, written, "left_db", "right_db")) <= 0.25


@pytest.mark.parametrize("regulation", ["r51", "r138"])
def test_the_demo_shows_the_whole_path_and_leaves_files_that_give_the_same(tmp_path, monkeypatch, regulation):
    monkeypatch.chdir(tmp_path)
    shown = json.loads(command("demo", regulation, "--recorded", "--dir", "files", "--json").stdout)
    assert shown["verdict"] == "pass" and (tmp_path / f"hemicell-demo-{regulation}.pdf").exists()
    assert json.loads(command("evaluate", "files/campaign.json", "--json").stdout) == shown
    assert "new or empty folder" in command("demo", "--recorded", "--dir", "files").stderr
