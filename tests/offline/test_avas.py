"""Recorded runs to UN R138."""

import numpy as np
import pytest

from support.recordings import (
    FULL_SCALE_DB,
    LENGTH_M,
    RATE,
    VEHICLE,
    Drive,
    evaluated,
    fast_db,
    times,
    tone,
    write_wav,
)

PAIR = [
    {"id": "L", "group": "front", "x_m": 0, "y_m": 2, "channel": 1},
    {"id": "R", "group": "front", "x_m": 0, "y_m": -2, "channel": 2},
]
AT_10 = {"kind": "constant", "method": "D", "speed_kmh": 10, "v_kmh": 10, "recording": "a.wav"}


def result_of(folder, *runs, **acquisition):
    keys = {"microphones": PAIR, "full_scale_db": FULL_SCALE_DB} | acquisition
    vehicle = VEHICLE | {"avas": True}
    return evaluated(folder, {"rules": "r138-02", "vehicle": vehicle, "acquisition": keys, "runs": runs})


def write(path, sound, **others):
    write_wav(path, {"L": sound, "R": sound / 2} | others)


@pytest.mark.parametrize("seconds", [5, 6])
def test_levels_and_bands_of_five_seconds(tmp_path, seconds):
    t = times(seconds)
    write(tmp_path / "a.wav", tone(57, t) + tone(55.8, t, hz=2000))  # A-weighting adds 1.2 dB there
    (run,) = result_of(tmp_path, AT_10)["runs"]
    assert (run["valid"], run["left_db"], run["right_db"]) == (True, 60.0, 54.0)
    assert [run["left_bands_db"][band] for band in (8, 11)] == pytest.approx([57, 57], abs=0.1)


def test_without_a_trigger_the_steady_sound_is_read_and_not_the_steadier_silence(tmp_path):
    t = times(22)
    write(
        tmp_path / "a.wav",
        tone(np.interp(t, [7, 8, 9, 15, 16], [30, 66, 60, 60, 30]) + 0.2 * np.sin(t) * (t > 7), t),
    )
    (run,) = result_of(tmp_path, AT_10)["runs"]
    assert run["left_db"] == 60.2 and "steadiest 5 s" in run["warnings"][0]


def test_on_the_rollers_the_speed_comes_from_its_channel(tmp_path):
    t = times(12)
    write(tmp_path / "a.wav", tone(60, t), speed=np.interp(t, [1, 5], [0, 10.4]) / 100)
    run = {"kind": "constant", "method": "C", "speed_kmh": 10, "recording": "a.wav"}
    (found,) = result_of(tmp_path, run, speed={"channel": 3, "scale": 100})["runs"]
    assert (found["valid"], found["v_kmh"]) == (True, 10.4)
    assert "It needs v_kmh" in result_of(tmp_path, run)["error"]


def test_a_short_recording_and_a_missing_plane_are_named(tmp_path):
    write(tmp_path / "a.wav", tone(60, times(4)))
    assert (
        "a.wav, channels 1 to 2: the recording ends at 4.00 s"
        in result_of(tmp_path, AT_10)["runs"][0]["reasons"][0]
    )
    reverse = AT_10 | {"kind": "reverse", "speed_kmh": 6, "v_kmh": 6}
    assert "rear plane" in result_of(tmp_path, reverse)["error"]
    assert result_of(tmp_path, reverse | {"placement": {"front_x_m": LENGTH_M}})["runs"]


@pytest.mark.parametrize(("pct", "verdict"), [(1.0, "pass"), (0.5, "fail")])
def test_the_frequency_shift(tmp_path, pct, verdict):
    runs = []
    for kmh in (5, 10, 15, 20):
        write(tmp_path / f"{kmh}.wav", tone(60, times(5.5), hz=800 * (1 + pct / 100 * (kmh - 5))))
        runs.append(AT_10 | {"kind": "shift", "speed_kmh": kmh, "v_kmh": kmh, "recording": f"{kmh}.wav"})
    shift = result_of(tmp_path, *runs)["shift"]
    assert (shift["verdict"], shift["left_pct_per_kmh"], shift["right_pct_per_kmh"]) == (verdict, pct, pct)


def test_method_a_reads_up_to_pp_and_a_vehicle_length_further_for_the_maximum(tmp_path):
    drive = Drive(kmh=20, ms2=0, aa_s=1, seconds=4)
    level_db = 60 - 10 * np.log10(1 + ((drive.x_m - 2) / 2) ** 2)
    signals = drive.signals()
    write(tmp_path / "a.wav", tone(level_db, drive.t), roller=signals["roller"], barrier=signals["barrier"])
    run = {"kind": "constant", "method": "A", "speed_kmh": 20, "recording": "a.wav"}
    keys = {"speed": {"channel": 3, "pulses_per_m": 20}, "barrier": {"channel": 4}}
    level, shift = result_of(tmp_path, run, run | {"kind": "shift", "tone_hz": 990}, **keys)["runs"]
    shown_db = fast_db(10 ** (level_db[::32] / 10), 32 / RATE)
    assert level["left_db"] == pytest.approx(shown_db[drive.x_m[::32] <= 0].max(), abs=0.15)
    assert level["left_max_db"] == pytest.approx(shown_db.max(), abs=0.1)
    assert (level["valid"], level["v_kmh"], shift["valid"], shift["v_kmh"]) == (True, 20, True, 20)
    assert shift["left_hz"] == pytest.approx(1000, abs=0.5)
