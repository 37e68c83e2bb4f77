"""The simulator's recorded runs and campaigns, read back with other people's readers."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import pyuff
import soundfile

from hemicell.drivers.validation import InputError
from hemicell.service.rules.campaign import Campaign
from hemicell.service.rules.evaluate import evaluate
from hemicell.simulation import motions
from hemicell.simulation.recorded_runs import (
    SPEED_VALUE,
    Aim,
    Signals,
    car_of,
    random_car,
    write_pass_by,
    write_r51,
    write_r138,
)
from hemicell.simulation.run_plans import accelerations, asep_points
from hemicell.simulation.vehicles import ELECTRIC, PETROL, TRUCK
from hemicell.simulation.waveform_meter import fast_energy

QUICK = {"rate": 25_600, "spacing_m": 10}


def load(written, index=0):
    """The campaign, and one WAV recording's channels by name, with the microphones in pascal."""
    campaign = json.loads(written.campaign.read_text())
    run = campaign["runs"][index]
    acquisition = campaign["acquisition"] | run.get("acquisition", {})
    samples = soundfile.read(written.campaign.parent / run["recording"], always_2d=True)[0].T
    full_scale_pa = 20e-6 * 10 ** (acquisition["full_scale_db"] / 20)
    uses = {mic["id"]: (mic["channel"], full_scale_pa) for mic in acquisition["microphones"]} | {
        name: (keys["channel"], 1) for name, keys in acquisition.items() if isinstance(keys, dict)
    }
    return campaign, {name: samples[n - 1] * scale for name, (n, scale) in uses.items() if n <= len(samples)}


def loudest_db(pressure, rate=25_600):
    return 10 * np.log10(fast_energy(pressure, rate).max())


def test_uff_holds_the_same_run_as_wav(tmp_path):
    car = car_of(ELECTRIC)
    wav, uff = (write_pass_by(tmp_path / form, car, form=form, **QUICK) for form in ("wav", "uff"))
    _, channels = load(wav)
    sets = pyuff.UFF(str(tmp_path / "uff/run-01.uff")).read_sets()
    assert wav.truths == uff.truths and {own["id1"] for own in sets} == set(channels)
    for own in sets:
        assert own["abscissa_inc"] == 1 / 25_600
        assert own["ordinate_axis_units_lab"] == ("Pa" if own["id1"][0] in "LR" else "V")
        assert abs(own["data"] - channels[own["id1"]]).max() < 1e-4
    assert json.loads(uff.campaign.read_text())["acquisition"]["speed"]["channel"] == "speed"


def test_the_channels_agree_with_the_trigger_and_the_truth(tmp_path):
    signals = Signals(speed=SPEED_VALUE, barrier=True)
    written = write_pass_by(tmp_path, car_of(PETROL), signals=signals, **QUICK)
    (campaign, channels), truth = load(written), written.truths[0]
    aa, kmh = round(campaign["runs"][0]["trigger"]["s"] * 25_600), channels["speed"] * 200
    x_m = np.cumsum(kmh) / 3.6 / 25_600
    x_m += -10 - x_m[aa]
    lines = np.searchsorted(x_m, [-10, 0, 14.4])
    speeds = [kmh[line - 100 : line + 100].mean() for line in lines]
    assert speeds == pytest.approx([truth.v_aa, truth.v_pp, truth.v_bb], abs=0.02)
    assert truth.v_pp == pytest.approx(50, abs=0.4) and truth.n_bb == pytest.approx(50 * truth.v_bb)
    assert x_m[channels["pedal"] * 125 - 12.5 > 50][[0, -1]] == pytest.approx([-13, 15.2], abs=0.1)
    assert x_m[channels["barrier"] > 0.25][[0, -1]] == pytest.approx([-10, -5.6], abs=0.01)
    assert aa > 25_600 and np.sum(x_m > 34.4) > 12_800
    places = [mic["x_m"] for mic in campaign["acquisition"]["microphones"]]
    assert (min(places), max(places), campaign["acquisition"]["simulated"]) == (-18, 12, True)


def test_a_loud_run_gets_a_higher_full_scale_and_does_not_clip(tmp_path):
    louder = replace(PETROL, sources=tuple(replace(s, level_db=s.level_db + 45) for s in PETROL.sources))
    usual, loud = (
        load(write_pass_by(tmp_path, car_of(vehicle), **QUICK))[1]["L03"] for vehicle in (PETROL, louder)
    )
    assert loudest_db(loud) - loudest_db(usual) == pytest.approx(45, abs=0.02)


@pytest.mark.parametrize("kind", ["wot", "coast"])
def test_an_outdoor_recording_has_the_tyres_and_the_convected_truth(tmp_path, kind):
    written = write_pass_by(tmp_path, car_of(PETROL), kind=kind, site="outdoor", rate=25_600)
    (campaign, channels), truth = load(written), written.truths[0]
    assert [loudest_db(channels[mic]) for mic in ("L01", "R01")] == pytest.approx(
        [truth.convected_left_db, truth.convected_right_db], abs=0.02
    )
    assert truth.left_db > max(truth.powertrain_left_db + 1, 62) and "placement" not in campaign


def run_of(vehicle, planned, chance):
    """A planned run's entry, with its true speeds and a made-up level."""
    motion = motions.pass_by(vehicle, planned.kind, planned.gear, planned.aim, chance)
    lines = motions.Lines.of(vehicle)
    run = {line: round(motion.at(getattr(lines, line), motion.kmh), 1) for line in ("v_aa", "v_pp", "v_bb")}
    run |= {"v_test": planned.aim.kmh} if planned.aim.line == "v_pp" else {}
    run |= {"kind": planned.kind, "gear": planned.gear, "point": planned.point, "left_db": 65, "right_db": 65}
    return run | {"n_bb": motion.at(lines.v_bb, motion.rpm)}


@pytest.mark.parametrize(
    "vehicle",
    [
        TRUCK,
        replace(TRUCK, rpm_per_kmh=(90, 56, 37, 25), torque_nm=((600, 600), (2100, 600))),
        replace(PETROL, rated_rpm=4600),
        replace(PETROL, rated_rpm=4600, rpm_per_kmh=(125, 72, 50, 28, 22)),
        *(random_car(seed).vehicle for seed in range(4)),
    ],
    ids=lambda vehicle: vehicle.name,
)
def test_the_planned_runs_are_enough_for_a_verdict(vehicle):
    plan, chance = accelerations(vehicle) * 4, np.random.default_rng(1)
    if vehicle.category == "M1":
        plan += [run._replace(kind="crs") for run in plan] + (
            asep_points(vehicle) if vehicle.idle_rpm else []
        )
    runs = [run_of(vehicle, planned, chance) for planned in plan]
    result = evaluate(
        Campaign.model_validate({"rules": "r51-03", "vehicle": vehicle.description(), "runs": runs})
    )
    assert (result.verdict, result.needs) == ("pass", []) and all(run.valid for run in result.runs)


@pytest.mark.system
def test_an_r51_campaign_has_its_checks_around_its_runs(tmp_path):
    written = write_r51(tmp_path, car_of(PETROL), stationary=True, background_db=30, **QUICK)
    campaign, calibration = load(written, 1)
    kinds = [run["kind"] for run in campaign["runs"]]
    assert kinds[:3] + kinds[-2:] == ["ambient", "calibration", "background", "background", "calibration"]
    tests = Counter((run["kind"], run.get("gear")) for run in campaign["runs"][3:-2])
    assert tests == {("wot", 3): 4, ("wot", 4): 4, ("crs", 3): 4, ("crs", 4): 4, ("stationary", None): 3}
    assert list(written.truths) == list(range(3, 19))
    for mic in ("L01", "R04", "EXHAUST"):
        assert 20 * np.log10(calibration[mic].std() / 20e-6) == pytest.approx(94, abs=0.005)
        assert loudest_db(load(written, 2)[1][mic]) == pytest.approx(30.5, abs=0.5)
    held = load(written, 19)[1]["engine_speed"][3 * 25_600 : 4 * 25_600]
    assert np.sum(np.diff(1 * (held > 0.25)) == 1) / 58 * 60 == pytest.approx(3750, rel=0.02)


@pytest.mark.system
@pytest.mark.parametrize("pct_per_kmh", [0, 1.2])
def test_an_avas_plays_a_recording_at_a_rising_pitch(tmp_path, pct_per_kmh):
    soundfile.write(tmp_path / "loop.wav", 0.1 * np.sin(2 * np.pi * 600 * np.arange(8000) / 8000), 8000)
    written = write_r138(tmp_path, recording=tmp_path / "loop.wav", pct_per_kmh=pct_per_kmh, rate=25_600)
    found_hz = {}
    for index, run in enumerate(load(written, 1)[0]["runs"]):
        if run["kind"] == "shift":
            spectrum = abs(np.fft.rfft(load(written, index)[1]["FL3"][: 5 * 25_600]))
            found_hz[run["speed_kmh"]] = spectrum.argmax() / 5
        if run.get("selector") == "park":
            assert loudest_db(load(written, index)[1]["FL3"]) < 27
    assert found_hz == pytest.approx({kmh: 600 + 6 * pct_per_kmh * (kmh - 5) for kmh in (5, 10, 15, 20)})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"form": "mp3"}, "form should be"),
        ({"rate": 8000}, "rate should be"),
        ({"spacing_m": 0}, "spacing_m should be"),
        ({"site": "moon"}, "site should be"),
        ({"kind": "idle"}, "kind should be"),
        ({"kind": "coast"}, "on a track"),
        ({"gear": 7}, "from 1 to 6"),
        ({"gear": 2, "aim": Aim("v_bb", 10)}, "cannot drive"),
    ],
)
def test_a_run_that_cannot_be_made_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        write_pass_by(tmp_path, car_of(PETROL), **keys)
    assert not list(tmp_path.iterdir())


def test_tests_that_do_not_apply_are_refused(tmp_path):
    with pytest.raises(InputError, match="no combustion engine"):
        write_r51(tmp_path, car_of(ELECTRIC), stationary=True)
    with pytest.raises(InputError, match="heavy vehicle"):
        write_r51(tmp_path, car_of(TRUCK), asep=True)
    with pytest.raises(InputError, match="barrier=True"):
        Signals(trigger="barrier")
