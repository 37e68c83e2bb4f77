"""`hemicell channels`."""

import json

import numpy as np
import pytest

from support import outside
from support.recordings import (
    FULL_SCALE_DB,
    PLACES,
    PULSES_PER_M,
    Drive,
    command,
    evaluated,
    indoor_campaign,
    times,
    tone,
    write_wav,
)


def surveyed(*files):
    return json.loads(command("channels", *files, "--json").stdout)


def test_a_draft_is_refused_until_its_blanks_are_filled_in_and_then_reads_the_run(tmp_path):
    write_wav(tmp_path / "run.wav", (drive := Drive()).indoors())
    draft = surveyed(tmp_path / "run.wav")["acquisition"]
    printed = command("channels", tmp_path / "run.wav").stdout
    assert json.loads(printed.partition('"acquisition":')[2]) == draft
    campaign = indoor_campaign({"kind": "wot", "recording": "run.wav"}) | {"acquisition": draft}
    assert "fill in microphones[0].x_m" in evaluated(tmp_path, campaign)["error"]
    for mic, (_, x_m, y_m) in zip(draft["microphones"], PLACES, strict=True):
        mic |= {"x_m": x_m, "y_m": y_m}
    draft["full_scale_db"], draft["speed"]["pulses_per_m"] = FULL_SCALE_DB, PULSES_PER_M
    draft["engine_speed"]["pulses_per_rev"] = 2
    assert evaluated(tmp_path, campaign)["runs"][0]["left_db"] == pytest.approx(drive.outdoor_db(), abs=0.1)


def test_files_of_one_channel_each_are_named_after_themselves(tmp_path):
    channels = Drive().outdoors()
    for name in ("L", "R", "barrier"):
        write_wav(tmp_path / f"{name}.wav", {name: channels[name]})
    draft = surveyed(*sorted(tmp_path.iterdir()))["acquisition"]
    assert [mic["channel"] for mic in draft["microphones"]] == ["L", "R"] and draft["barrier"][
        "channel"
    ] == "barrier"


def test_a_channel_that_cannot_be_read_does_not_hide_the_others(tmp_path):
    sound = tone(70, times(1))
    write_wav(
        tmp_path / "a.wav", {"good": sound, "bad": np.where(times(1) > 0.5, np.nan, sound)}, subtype="FLOAT"
    )
    found = surveyed(tmp_path / "a.wav")
    assert [one["channel"] for one in found["channels"]] == [1] and "channel 2" in found["warnings"][0]


def test_other_people_s_files_are_listed_as_their_makers_describe_them():
    (mic,) = surveyed(outside("recordings", "Sample_UFF58b_bin.uff"))["channels"]
    assert (mic["name"], mic["unit"], mic["rate"]) == ("Mic 01.0Scalar", "Pa", 65_536)
    assert mic["rms"] == pytest.approx(0.0143446, rel=1e-5)
    assert [one["name"] for one in surveyed(outside("recordings", "A101_3.WAV"))["channels"]] == [
        "MKH516 A",
        "Boom",
    ]
    car = surveyed(outside("recordings", "accel_with_rpm.wav"))["channels"]
    assert [one["signal"] for one in car] == ["sound", "value"]
    assert "cut short" in surveyed(outside("recordings", "dataset_milestone_in_header.uff"))["warnings"][0]
    assert surveyed(outside("meter", "sine-1khz.wav"))["channels"][0]["laeq_db"] == pytest.approx(
        94, abs=0.15
    )
