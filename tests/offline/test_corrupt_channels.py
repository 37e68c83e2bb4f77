"""Corrupt samples in the channels of a recording."""

import numpy as np
import pytest

from support.recordings import PLACES, RATE, RPM_PER_KMH, Drive, evaluated, indoor_campaign, write_wav

DRIVE = Drive()
TYRE = {side: {"level_db": 68, "slope_db": 30} for side in ("left", "right")}


def read(folder, kmh=0.0, rpm=0.0, at_s=2.2, trigger=None):
    """Both speeds are values from a bus, of which one is off by that much."""
    held = DRIVE.speed_kmh[np.arange(len(DRIVE.t)) // (RATE // 100) * (RATE // 100)]
    is_off = np.abs(DRIVE.t - at_s - 0.005 + 0.5 / RATE) < 0.005
    speeds = {"roller": (held + kmh * is_off) / 400, "crank": (held * RPM_PER_KMH + rpm * is_off) / 10_000}
    write_wav(folder / "run.wav", DRIVE.indoors() | speeds)
    run = {"kind": "wot", "recording": "run.wav", "trigger": trigger or {"kind": "time", "s": DRIVE.aa_s}}
    channels = {"speed": {"channel": 1, "scale": 400}, "engine_speed": {"channel": 2, "scale": 10_000}}
    result = evaluated(folder, indoor_campaign(run, **channels) | {"tyre": TYRE})
    return result["runs"][0], " ".join(result["warnings"])


@pytest.mark.parametrize(
    "spoilt",
    [
        {"kmh": 3, "at_s": 2.25},
        pytest.param({"rpm": 600, "at_s": 3.21}, marks=pytest.mark.system),
        pytest.param(
            {"kmh": -3, "at_s": 1.9, "trigger": {"kind": "speed", "kmh": 46.5}}, marks=pytest.mark.system
        ),
    ],
)
def test_a_small_one_is_left_out_and_reported(tmp_path, spoilt):
    (run, warnings), (clean, _) = read(tmp_path, **spoilt), read(tmp_path, trigger=spoilt.get("trigger"))
    assert run["valid"] and "corrupt samples" in warnings
    for key in ("left_db", "v_aa", "v_pp", "v_bb", "n_bb"):
        assert run[key] == pytest.approx(clean[key], abs=5 if key == "n_bb" else 0.101)


@pytest.mark.system
def test_a_large_one_makes_the_run_invalid(tmp_path):
    assert "the speed jumps and comes back at 2.2" in read(tmp_path, kmh=186)[0]["reasons"][0]


@pytest.mark.parametrize(
    ("at_s", "pascals"),
    [(2.3, [3000]), pytest.param(3.8, [-60, 40, 90], marks=pytest.mark.system)],
    ids=["at the maximum", "after the release"],
)
def test_a_click_in_the_waveforms_is_left_out_and_reported(tmp_path, at_s, pascals):
    channels, at = DRIVE.indoors(), round(at_s * RATE)
    for name, *_ in PLACES[:11]:
        channels[name][at : at + len(pascals)] = np.array(pascals) / 6.32  # the full scale of 110 dB
    write_wav(tmp_path / "run.wav", channels, subtype="FLOAT")
    run = {"kind": "wot", "recording": "run.wav", "trigger": {"kind": "time", "s": DRIVE.aa_s}}
    result = evaluated(tmp_path, indoor_campaign(run))
    assert result["runs"][0]["valid"] and f"were left out at {at_s:.2f} s" in " ".join(result["warnings"])
    assert result["runs"][0]["left_db"] == pytest.approx(DRIVE.outdoor_db(), abs=0.1)
