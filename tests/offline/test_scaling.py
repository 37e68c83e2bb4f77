"""Every way from samples to pascal gives the same level, and none is guessed."""

import struct

import numpy as np
import pytest
import pyuff
import soundfile

from support import outside
from support.recordings import FULL_SCALE_DB, RATE, VEHICLE, evaluated, times, tone

LEVEL_DB = 60.0
SOUND = tone(LEVEL_DB, times(10))
FULL_SCALE_PA = 20e-6 * 10 ** (FULL_SCALE_DB / 20)


def background(folder, recording, own=(), **acquisition):
    microphone = {"id": "M", "x_m": 0, "y_m": 7.5, "channel": 1} | dict(own)
    runs = [{"kind": "background", "recording": str(recording)}]
    acquisition = {"microphones": [microphone]} | acquisition
    result = evaluated(
        folder, {"rules": "r51-03", "vehicle": VEHICLE, "acquisition": acquisition, "runs": runs}
    )
    return result["runs"][0] if "runs" in result else result


def uff(path, samples, unit):
    keys = {
        "type": 58,
        "binary": 1,
        "func_type": 1,
        "id1": "Mic A",
        "rsp_node": 1,
        "rsp_dir": 0,
        "ref_node": 1,
    }
    keys |= {
        "ref_dir": 0,
        "abscissa_spacing": 1,
        "abscissa_spec_data_type": 17,
        "ordinate_spec_data_type": 21,
    }
    keys |= {"orddenom_spec_data_type": 0, "ordinate_axis_units_lab": unit}
    pyuff.UFF(str(path)).write_sets(keys | {"data": samples, "x": np.arange(len(samples)) / RATE}, "add")
    return path.name


@pytest.mark.parametrize(
    ("unit", "per_full_scale", "keys"),
    [
        ("Pa", FULL_SCALE_PA, {}),
        ("Pa", FULL_SCALE_PA, {"full_scale_db": 120}),  # which is meant for the campaign's WAV files
        ("mPa", 1000 * FULL_SCALE_PA, {}),
        ("NONE", FULL_SCALE_PA, {"unit": "Pa"}),
        ("V", 0.05 * FULL_SCALE_PA, {"sensitivity_mv_per_pa": 50}),
        ("mV", 12.5 * FULL_SCALE_PA, {"sensitivity_mv_per_pa": 12.5}),
    ],
)
def test_a_file_in_engineering_units(tmp_path, unit, per_full_scale, keys):
    name = uff(tmp_path / "a.uff", SOUND * per_full_scale, unit)
    assert background(tmp_path, name, {"channel": "mic a"}, **keys)["level_db"] == LEVEL_DB


@pytest.mark.parametrize(
    "keys",
    [
        {"full_scale_db": FULL_SCALE_DB},
        {"sensitivity_mv_per_pa": 40, "full_scale_v": 0.04 * FULL_SCALE_PA},
        {"calibrator": {"recording": "cal.wav", "level_db": 104}},
    ],
)
@pytest.mark.parametrize("is_own", [False, True])
def test_a_file_without_a_unit(tmp_path, keys, is_own):
    soundfile.write(tmp_path / "a.wav", SOUND, RATE, "PCM_24")
    soundfile.write(tmp_path / "cal.wav", tone(104, times(3)), RATE, "PCM_24")
    run = (
        background(tmp_path, "a.wav", keys, full_scale_db=77)
        if is_own
        else background(tmp_path, "a.wav", **keys)
    )
    assert run["level_db"] == LEVEL_DB
    assert [file["name"] for file in run["files"]] == ["a.wav", *["cal.wav"] * ("calibrator" in keys)]


def test_floats_in_pascal_may_exceed_one(tmp_path):
    soundfile.write(tmp_path / "a.wav", 100 * SOUND * FULL_SCALE_PA, RATE, "FLOAT")
    assert background(tmp_path, "a.wav", unit="Pa")["level_db"] == LEVEL_DB + 40


def test_a_bext_note_serves_and_a_full_scale_that_differs_from_it_is_reported(tmp_path):
    soundfile.write(file := tmp_path / "a.wav", SOUND, RATE, "PCM_24")
    note, raw = b"0dBFS = 110.0 dBSPL".ljust(602, b"\0"), file.read_bytes()
    body = raw[8:12] + b"bext" + struct.pack("<I", len(note)) + note + raw[12:]
    file.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert background(tmp_path, "a.wav")["level_db"] == LEVEL_DB
    run = background(tmp_path, "a.wav", full_scale_db=113)
    assert run["level_db"] == LEVEL_DB + 3 and "3.0 dB higher than by the file's bext note" in str(
        run["warnings"]
    )


@pytest.mark.parametrize(
    ("unit", "keys", "words"),
    [
        (
            "m/s^2",
            {"full_scale_db": 100},
            "its unit is m/s^2, but microphone M needs a pressure or a voltage",
        ),
        ("V", {}, "microphone M has no calibration"),
        ("NONE", {}, "microphone M has no calibration"),
        (
            "NONE",
            {"sensitivity_mv_per_pa": 50},
            "microphone M has a sensitivity, but the file is not in volts",
        ),
        ("V", {"unit": "Pa"}, "its unit is V, but the channel map says Pa"),
    ],
)
def test_a_scale_that_is_not_settled_is_refused(tmp_path, unit, keys, words):
    name = uff(tmp_path / "a.uff", SOUND[:5000], unit)
    assert f"a.uff, channel 1 (Mic A): {words}" in background(tmp_path, name, **keys)["error"]


def test_a_calibrator_recording_without_its_tone_is_refused(tmp_path):
    soundfile.write(tmp_path / "a.wav", tone(60, times(3), hz=250), RATE)
    error = background(tmp_path, "a.wav", calibrator={"recording": "a.wav"})["error"]
    assert "a.wav, channel 1: microphone M cannot be calibrated" in error


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("noise_1Pa_RMS.uff", "has 2048 samples a second"),
        ("A101_3.WAV", "channel 1 (MKH516 A): microphone M has no calibration"),
        ("Sample_UFF58b_bin.uff", "channel 1 (Mic 01.0Scalar): the recording ends at 1.21 s"),
    ],
)
def test_other_people_s_files_that_give_no_background_say_why(tmp_path, name, words):
    channel = {"channel": "Mic 01"} if name.startswith("Sample") else {}  # its response entity
    assert words in str(background(tmp_path, outside("recordings", name), channel))
