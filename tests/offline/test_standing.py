"""Recorded checks, stationary sound and compressed air."""

import numpy as np
import pytest

from support.recordings import FULL_SCALE_DB, RATE, VEHICLE, evaluated, times, tone, write_wav

PAIR = [{"id": "L", "x_m": 0, "y_m": 7.5, "channel": 1}, {"id": "R", "x_m": 0, "y_m": -7.5, "channel": 2}]


def runs_of(folder, *runs, **acquisition):
    keys = {"microphones": PAIR, "full_scale_db": FULL_SCALE_DB} | acquisition
    result = evaluated(folder, {"rules": "r51-03", "vehicle": VEHICLE, "acquisition": keys, "runs": runs})
    return result["runs"]


def test_a_calibrator_that_goes_from_one_microphone_to_the_next_shows_a_drift(tmp_path):
    t = times(7)
    for name, right_db in (("before", 94.1), ("after", 93.4)):
        levels = {"L": np.where(t < 3, 94, 30), "R": np.where(t > 4, right_db, 30)}
        write_wav(tmp_path / f"{name}.wav", {mic: tone(level_db, t) for mic, level_db in levels.items()})
    typed = {"kind": "wot", "v_aa": 46, "v_pp": 50, "v_bb": 55, "left_db": 70}
    checks = ({"kind": "calibration", "recording": f"{name}.wav"} for name in ("before", "after"))
    before, run, after = runs_of(tmp_path, next(checks), typed, next(checks))
    assert before["levels_db"] == pytest.approx({"L": 94, "R": 94.1}, abs=0.02)
    assert (
        "Microphone R drifted 0.7" in run["reasons"][0]
        and "R read 93.40 dB from a 94 dB calibrator" in after["warnings"][0]
    )


def test_a_microphone_that_the_calibrator_missed_is_named(tmp_path):
    write_wav(tmp_path / "a.wav", {"L": tone(104, times(3)), "R": tone(40, times(3), hz=100)})
    (run,) = runs_of(tmp_path, {"kind": "calibration", "level_db": 104, "recording": "a.wav"})
    assert list(run["levels_db"]) == ["L"]
    assert [w.partition(" is left out")[0] for w in run["warnings"]] == ["a.wav, channel 2: microphone R"]


@pytest.mark.parametrize(("seconds", "trigger", "level_db"), [(10, None, 43), (25, None, 43), (25, 14, 50)])
def test_a_background_is_the_maximum_of_ten_seconds(tmp_path, seconds, trigger, level_db):
    t = times(seconds)
    write_wav(tmp_path / "a.wav", {"L": tone(40, t), "R": tone(np.interp(t, [11, 13], [43, 50]), t)})
    run = {"kind": "background", "recording": "a.wav", "trigger": trigger and {"kind": "time", "s": trigger}}
    assert runs_of(tmp_path, run)[0]["level_db"] == level_db


def stationary(folder, held_rpm=3750, hold_s=2.0, seconds=10):
    """The sound rises by 1 dB for 100 1/min, and is louder still in a blip before the test."""
    t = times(seconds)
    rpm = np.interp(
        t, [0.3, 0.6, 1, 2, 4, 4 + hold_s, 5.5 + hold_s], [800, 4500, 800, 800, held_rpm, held_rpm, 800]
    )
    write_wav(folder / "a.wav", {"sound": tone(45 + rpm / 100, t), "rpm": rpm / 10_000})
    outlet = {"id": "X", "group": "exhaust", "x_m": -2.5, "y_m": 0.8, "z_m": 0.3, "channel": 1}
    keys = {"microphones": [outlet], "engine_speed": {"channel": 2, "scale": 10_000}}
    return runs_of(folder, {"kind": "stationary", "recording": "a.wav", "acquisition": keys})[0]


def test_stationary_sound_is_read_from_the_last_second_held_down_to_idle(tmp_path):
    run = stationary(tmp_path)
    assert (run["valid"], run["level_db"], run["outlet"]) == (True, 82.5, "X")
    assert run["engine_rpm"] == pytest.approx(3750, abs=5)
    assert (run["start_s"], run["end_s"]) == pytest.approx((5, 7.5), abs=0.05)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"held_rpm": 3400}, "not 3750 ± 3 %"),
        ({"held_rpm": 4000}, "not held at 3750 ± 3 %"),
        ({"hold_s": 0.4}, "not held at 3750 ± 3 % for a second"),
        ({"seconds": 7}, "a.wav, channel 2: the recording ends at"),
        ({"seconds": 5.8}, "a.wav, channel 2: the recording ends before the pedal is released"),
    ],
)
def test_a_stationary_run_that_is_not_as_prescribed_is_invalid(tmp_path, changes, words):
    run = stationary(tmp_path, **changes)
    assert not run["valid"] and words in run["reasons"][0]


def test_compressed_air_is_the_maximum_of_the_recording(tmp_path):
    t = times(4)
    hiss = tone(np.where((t > 2.005) & (t < 2.13), 75, 20), t)
    write_wav(tmp_path / "a.wav", {"L": hiss, "R": hiss / 2}, RATE)
    (run,) = runs_of(
        tmp_path,
        {"kind": "compressed_air", "recording": "a.wav"},
        microphones=[m | {"group": "air"} for m in PAIR],
    )
    assert (run["left_db"], run["right_db"]) == (73.0, 67.0)  # one time constant reaches 1 - 1/e
