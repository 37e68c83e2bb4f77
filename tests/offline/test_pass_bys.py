"""Recorded pass-bys, from the file to the readings, indoors and outdoors."""

import hashlib
import json

import numpy as np
import pytest
import soundfile
from pypdf import PdfReader

from hemicell.service.offline.acceleration import find_acceleration
from support.recordings import (
    PLACES,
    RATE,
    RPM_PER_KMH,
    VEHICLE,
    Drive,
    command,
    evaluated,
    indoor_campaign,
    outdoor_campaign,
    times,
    tone,
    write_wav,
)

DRIVE = Drive()
CHANNELS = DRIVE.indoors()
AT_AA = {"kind": "time", "s": DRIVE.aa_s}
WOT = {"kind": "wot", "recording": "run.wav", "trigger": AT_AA}


def read(folder, channels=CHANNELS, run=WOT, **acquisition):
    write_wav(folder / "run.wav", channels)
    result = evaluated(folder, indoor_campaign(run, **acquisition))
    return result["runs"][0] if "runs" in result else result


def assert_true_to(run, drive=DRIVE, kmh=0.06):
    assert run.get("reasons") == [] and run["valid"], run
    assert run["left_db"] == pytest.approx(drive.outdoor_db(), abs=0.1)
    for key, x_m in (("v_aa", -10), ("v_pp", 0), ("v_bb", 14)):
        assert run[key] == pytest.approx(drive.kmh_at(x_m), abs=kmh)


def test_a_run_gives_its_readings_and_names_its_file(tmp_path):
    assert_true_to(run := read(tmp_path))
    assert run["right_db"] == run["left_db"]
    assert run["n_bb"] == pytest.approx(RPM_PER_KMH * DRIVE.kmh_at(14), abs=5)
    sha256 = hashlib.sha256((tmp_path / "run.wav").read_bytes()).hexdigest()
    assert run["files"] == [{"name": "run.wav", "sha256": sha256}]
    assert f"{sha256}  run.wav" in command("evaluate", tmp_path / "campaign.json").stdout


@pytest.mark.parametrize(
    ("trigger", "acquisition", "by"),
    [
        ({"kind": "pedal"}, {"pedal": {"channel": 3, "scale": 200}}, "the pedal"),
        (None, {"pedal": {"channel": 3}}, "the pedal"),
        ({"kind": "barrier"}, {"barrier": {"channel": 4}}, "the light barrier"),
        (None, {}, "the start of the acceleration"),
    ],
)
def test_each_trigger_finds_the_line(tmp_path, trigger, acquisition, by):
    run = read(tmp_path, run=WOT | {"trigger": trigger}, **acquisition)
    assert_true_to(run, kmh=0.12)
    assert run["placed_by"] == by and run["start_s"] == pytest.approx(DRIVE.aa_s, abs=0.02)
    assert any("no trigger" in warning for warning in run["warnings"]) == (not acquisition)


@pytest.mark.parametrize(
    ("signal", "from_s", "seconds", "value"),
    [("barrier", 1.3, 0.0002, -1), ("barrier", 1.0, 0.02, 0), ("pedal", 1.7, 0.03, 0.05)],
)
def test_a_glitch_does_not_move_a_trigger(tmp_path, signal, from_s, seconds, value):
    glitch = np.where((from_s < DRIVE.t) & (from_s + seconds > DRIVE.t), value, CHANNELS[signal])
    mapped = {signal: {"channel": 3 if signal == "pedal" else 4}}
    assert_true_to(read(tmp_path, CHANNELS | {signal: glitch}, WOT | {"trigger": None}, **mapped), kmh=0.12)


def test_a_pedal_channel_of_noise_triggers_nothing(tmp_path):
    noise = np.random.default_rng(1).normal(0, 0.001, len(DRIVE.t))
    run = read(tmp_path, CHANNELS | {"pedal": noise}, WOT | {"trigger": None}, pedal={"channel": 3})
    assert run["reasons"][0].startswith("run.wav, channel 3: the pedal does not pass 50 %")


@pytest.mark.parametrize(
    ("before", "ripple_kmh", "lag_s"),
    [
        (([0, 0.5, 6, 9], [0, 0, 46, 46]), 0, 0.15),
        (([0, 3, 6, 9], [30, 60, 46, 46]), 0, 0.15),
        (([0, 9], [46, 46]), 0.4, 0.001),
    ],
    ids=["from standstill", "after a faster run-up", "with ripple"],
)
def test_the_start_of_an_acceleration_is_found(before, ripple_kmh, lag_s):
    t = np.arange(0, 16, 0.01)
    u = np.clip(t - 9, 0, 2)
    kmh = np.interp(t, *before) + 5.4 * (u + lag_s * np.expm1(-u / lag_s)) + ripple_kmh * np.sin(41 * t)
    kmh += np.interp(t, [11, 13, 16], [0, -25, -12])  # the driver brakes, and sets off for the next run
    assert find_acceleration(t, kmh).start_s == pytest.approx(9, abs=0.05)


def test_a_speed_trigger_puts_that_speed_on_the_line(tmp_path):
    run = read(tmp_path, run=WOT | {"trigger": {"kind": "speed", "kmh": 46.5}})
    assert run["v_aa"] == 46.5 and run["start_s"] == pytest.approx(DRIVE.aa_s + 0.5 / 3.6 / 1.5, abs=0.01)


def test_without_a_trigger_a_constant_speed_is_read_where_it_is_steady(tmp_path):
    drive = Drive(kmh=42, ms2=8 / 3.6 / 2, aa_s=0.5, release_s=2.5, seconds=6.5)
    run = read(tmp_path, drive.indoors(), {"kind": "crs", "recording": "run.wav"})
    assert run["valid"] and (run["v_min"], run["v_max"]) == (50, 50) and run["start_s"] >= 2.45
    assert "steadiest stretch" in " ".join(run["warnings"])


def test_a_pedal_that_is_lifted_early_voids_the_run(tmp_path):
    run = read(
        tmp_path,
        CHANNELS | {"pedal": Drive(release_s=2.5).signals()["pedal"]},
        pedal={"channel": 3, "scale": 200},
    )
    assert not run["valid"] and "run.wav, channel 3: The pedal was at 10 %" in run["reasons"][0]


@pytest.mark.parametrize("form", ["pattern", "list"])
def test_one_file_for_each_channel_at_its_own_rate(tmp_path, form):
    for name, x_m, _ in PLACES:
        rate = 48_000 if x_m < 0 else 32_000
        soundfile.write(
            tmp_path / f"{name}.flac", tone(DRIVE.level_db(x_m), times(5.2, rate)), rate, "PCM_24"
        )
    soundfile.write(tmp_path / "Roller.flac", DRIVE.speed_kmh[:: RATE // 100] / 100, 100, "PCM_24")
    recording = "{channel}.flac" if form == "pattern" else [path.name for path in tmp_path.glob("*.flac")]
    (tmp_path / "mics.csv").write_text(
        "Mic;x [m];y [m]\n" + "".join(f"{n};{x};{y}\n".replace(".", ",") for n, x, y in PLACES)
    )
    campaign = indoor_campaign(
        WOT | {"recording": recording},
        microphones="mics.csv",
        speed={"channel": "Roller", "scale": 100},
        engine_speed=None,
    )
    assert_true_to(run := evaluated(tmp_path, campaign)["runs"][0])
    assert len(run["files"]) == len(PLACES) + 1


def test_a_table_may_give_each_microphone_its_channel_and_scale(tmp_path):
    rows = "".join(
        f"{n},{x},{y},{number},{116 if y < 0 else 110}\n" for number, (n, x, y) in enumerate(PLACES, 5)
    )
    (tmp_path / "mics.csv").write_text(f"id,x,y,Channel,full scale\n{rows}")
    run = read(tmp_path, microphones="mics.csv", full_scale_db=None)
    assert run["right_db"] - run["left_db"] == pytest.approx(6, abs=0.01)


def test_a_turned_vehicle_shows_its_other_side_to_a_single_line(tmp_path):
    line = [{"id": n, "x_m": -x, "y_m": y, "channel": c} for c, (n, x, y) in enumerate(PLACES, 5) if y > 0]
    run = read(tmp_path, run=WOT | {"placement": {"front_x_m": -2, "turned": True}}, microphones=line)
    assert "left_db" not in run and run["right_db"] == pytest.approx(DRIVE.outdoor_db(), abs=0.1)


def test_a_heavy_vehicle_is_read_with_its_reference_point_on_the_line(tmp_path):
    drive = Drive(kmh=30, ms2=0.6, release_s=5)
    write_wav(tmp_path / "run.wav", drive.indoors())
    truck = VEHICLE | {"category": "N3", "mass_running_order_kg": 5000, "max_laden_mass_kg": 18_000}
    run = evaluated(tmp_path, indoor_campaign(WOT) | {"vehicle": truck})["runs"][0]
    assert run["valid"] and run["v_bb"] == pytest.approx(drive.kmh_at(10), abs=0.06)
    assert run["left_db"] == pytest.approx(drive.outdoor_db(last_m=15), abs=0.1)


def test_a_lost_pulse_is_repaired_and_reported_and_a_dropout_voids_the_run(tmp_path):
    def without(pulses):
        first_m = 2.0
        gone = (DRIVE.x_m > first_m - 0.25 / 20) & (DRIVE.x_m < first_m + (pulses - 0.25) / 20)
        return read(tmp_path, CHANNELS | {"roller": np.where(gone, -0.5, CHANNELS["roller"])})

    assert_true_to(run := without(1))
    assert any(warning.startswith("run.wav, channel 1, the speed: ") for warning in run["warnings"])
    run = without(100)
    assert not run["valid"] and run["reasons"][0].startswith("run.wav, channel 1, the speed: ")


def cut(first_s, last_s):
    return {name: samples[round(first_s * RATE) : round(last_s * RATE)] for name, samples in CHANNELS.items()}


@pytest.mark.parametrize(
    ("channels", "aa_s", "words"),
    [
        (cut(0, 3.5), 1.5, "run.wav, channel 1: the recording ends at 3.50 s with the vehicle at x = 18.5 m"),
        (cut(1.3, 9), 0.2, "run.wav, channels 1 to 2, 5 to 26: the recording begins 0.20 s too late"),
        (CHANNELS, 60, "run.wav, channel 1: the trigger is at 60.00 s"),
        (
            CHANNELS | {"L05": np.clip(100 * CHANNELS["L05"], -1, 1)},
            1.5,
            "run.wav, channel 10: Microphone L05: over",
        ),
        (CHANNELS | {"R06": 0 * DRIVE.t}, 1.5, "run.wav, channel 22: no signal"),
        (CHANNELS | {"R06": tone(25, DRIVE.t)}, 1.5, "run.wav, channel 22: microphone R06 reads 4"),
        (
            CHANNELS | {"R06": 3 * CHANNELS["R06"]},
            1.5,
            "run.wav, channel 22: microphone R06 reads 10 dB more",
        ),
        (
            {n: v * (abs(DRIVE.t - 2.5) > 0.03) if n[0] in "LR" else v for n, v in CHANNELS.items()},
            1.5,
            "run.wav, channels 5 to 26: the samples are all zero at 2.4",
        ),
        (CHANNELS | {"crank": 0 * DRIVE.t}, 1.5, "run.wav, channel 2: the engine speed is 0 at BB'"),
        (
            {n: 0 * v if n[0] in "LR" else v for n, v in CHANNELS.items()},
            1.5,
            "run.wav, channels 5 to 26: no signal",
        ),
    ],
    ids=[
        "ends early",
        "begins late",
        "trigger beyond",
        "clipped",
        "dead",
        "unplugged",
        "wrong gain",
        "lost samples",
        "no engine speed",
        "all dead",
    ],
)
def test_a_flawed_recording_voids_its_run_and_names_file_and_channel(tmp_path, channels, aa_s, words):
    run = read(tmp_path, channels, WOT | {"trigger": {"kind": "time", "s": aa_s}})
    assert not run["valid"] and run["reasons"][0].startswith(words)


@pytest.mark.parametrize(("share", "valid"), [(0.5, False), (0.98, True)])
def test_a_file_cut_short_is_named_and_counts_only_if_the_reading_is_whole(tmp_path, share, valid):
    write_wav(file := tmp_path / "run.wav", CHANNELS)
    file.write_bytes(file.read_bytes()[: round(share * file.stat().st_size)])
    run = evaluated(tmp_path, indoor_campaign(WOT))["runs"][0]
    assert run["valid"] == valid
    assert any("run.wav" in text and "cut short" in text for text in run["warnings" if valid else "reasons"])


@pytest.mark.parametrize(
    ("run", "acquisition", "words"),
    [
        (
            {},
            {"speed": {"channel": 40, "pulses_per_m": 20}},
            "run.wav: there is no channel 40 for the speed. It has 26",
        ),
        (
            {},
            {"speed": {"channel": "Roller", "scale": 1}},
            "run.wav: there is no channel 'Roller' for the speed",
        ),
        (
            {},
            {"speed": {"channel": 5, "pulses_per_m": 20}},
            "run.wav, channel 5: the channel map has both microphone L00",
        ),
        ({}, {"speed": None}, "needs acquisition.speed"),
        ({}, {"full_scale_db": None}, "run.wav, channel 5: microphone L00 has no calibration"),
        ({}, {"speed": {"channel": 1, "pulses_per_m": None}}, "acquisition: fill in speed.pulses_per_m"),
        ({"recording": "gone.wav"}, {}, "gone.wav"),
        ({"left_db": 70}, {}, "The recording gives left_db"),
        ({"trigger": {"kind": "barrier"}}, {}, "needs acquisition.barrier"),
        ({"gera": 3}, {}, "runs[0].gera: unknown key (did you mean gear?)"),
        ({"kind": "ambient"}, {}, "runs[0].kind: a recorded run should be one of wot"),
        ({"trigger": {"kind": "pedal"}}, {}, "needs acquisition.pedal"),
        ({"trigger": {"kind": "manual"}}, {}, "should be one of 'time', 'speed', 'pedal', 'barrier'"),
    ],
)
def test_a_mistake_in_the_campaign_is_refused_with_its_cause(tmp_path, run, acquisition, words):
    assert words in read(tmp_path, run=WOT | run, **acquisition)["error"]


def test_a_discarded_run_may_have_lost_its_file_and_a_misspelt_key_is_named(tmp_path):
    run = read(tmp_path, run=WOT | {"recording": "gone.wav", "discard": "A forklift passed."})
    assert "gone.wav" in run["reasons"][0] and "forklift" in run["reasons"][1]
    assert (
        "recordings: unknown key (did you mean recording?)"
        in read(tmp_path, run={"kind": "wot", "recordings": "a"})["error"]
    )


@pytest.mark.parametrize(
    ("full_scale_db", "stated", "valid"), [(110.4, {}, True), (107, {}, False), (107, {"level_db": 91}, True)]
)
def test_a_scale_that_the_calibrator_contradicts_voids_the_runs(tmp_path, full_scale_db, stated, valid):
    write_wav(tmp_path / "run.wav", CHANNELS)
    write_wav(tmp_path / "check.wav", dict.fromkeys(CHANNELS, tone(94, times(2.5))))
    check = {"kind": "calibration", "recording": "check.wav"} | stated
    run = evaluated(tmp_path, indoor_campaign(WOT, check, full_scale_db=full_scale_db))["runs"][0]
    assert (
        run["valid"] == valid
        and ("L00 read 91.00 dB from a 94 dB calibrator" in str(run["reasons"])) != valid
    )


def test_outdoors_a_trigger_that_misses_the_passage_voids_the_run(tmp_path):
    write_wav(tmp_path / "run.wav", Drive(kmh=50, ms2=0, aa_s=2.5).outdoors())
    runs = [{"kind": "coast", "recording": "run.wav", "trigger": {"kind": "time", "s": s}} for s in (1, 2.5)]
    early, right = evaluated(tmp_path, outdoor_campaign(*runs))["runs"]
    assert right["valid"] and "run.wav, channel 5: the left is loudest at the very end" in early["reasons"][0]


def test_runs_from_the_same_samples_mark_the_result(tmp_path):
    write_wav(tmp_path / "run.wav", CHANNELS)
    warnings = evaluated(tmp_path, indoor_campaign(WOT, WOT))["warnings"]
    assert any("For development only: run 2 was read from the same samples as run 1" in w for w in warnings)


def test_a_report_plots_the_runs_names_the_files_and_carries_readings_that_give_the_same_result(tmp_path):
    write_wav(tmp_path / "run.wav", CHANNELS)
    write_wav(tmp_path / "short.wav", cut(0, 3))
    write_wav(tmp_path / "crs.wav", Drive(kmh=50, ms2=0).indoors())
    runs = [
        WOT | {"recording": "short.wav"},
        *[WOT] * 4,
        *[WOT | {"kind": "crs", "recording": "crs.wav"}] * 4,
    ]
    result = evaluated(tmp_path, indoor_campaign(*runs), "--report", tmp_path / "report.pdf")
    assert result["verdict"] == "fail" and result["l_urban_db"] == round(DRIVE.outdoor_db())
    pdf = PdfReader(tmp_path / "report.pdf")
    text = " ".join(" ".join(page.extract_text() for page in pdf.pages).split())
    sha256 = result["runs"][1]["files"][0]["sha256"]
    for words in (
        "(run 2)",
        "power train",
        sha256,
        "short.wav, channel 1: the recording ends",
    ):
        assert words in text
    (tmp_path / "readings.json").write_bytes(pdf.attachments["readings.json"][0])
    again = json.loads(command("evaluate", tmp_path / "readings.json", "--json").stdout)
    assert again == result | {"runs": again["runs"]}


def test_outdoors_one_microphone_a_side_is_read_as_it_is(tmp_path):
    write_wav(tmp_path / "run.wav", DRIVE.outdoors())
    there = {"kind": "wot", "recording": "run.wav"}
    runs = evaluated(tmp_path, outdoor_campaign(there, there | {"placement": {"turned": True}}))["runs"]
    assert_true_to(runs[0])
    assert runs[0]["right_db"] == pytest.approx(runs[0]["left_db"] - 6.02, abs=0.1)
    assert (runs[1]["left_db"], runs[1]["right_db"]) == (runs[0]["right_db"], runs[0]["left_db"])
    assert (
        "Give the run a time trigger" in evaluated(tmp_path, outdoor_campaign(there, barrier=None))["error"]
    )


def test_coast_by_recordings_give_a_tyre_its_level_slope_and_curves(tmp_path):
    runs, speeds = [{"kind": "ambient", "air_c": 20}], (42, 45, 48, 52, 55, 58)
    for kmh in speeds:
        channels = Drive(kmh=kmh, ms2=0, aa_s=1).outdoors()
        write_wav(
            tmp_path / f"{kmh}.wav", channels | {side: channels[side] * (kmh / 50) ** 1.6 for side in "LR"}
        )
        runs.append({"kind": "coast", "recording": f"{kmh}.wav"})
    assert [run["v_pp"] for run in evaluated(tmp_path, outdoor_campaign(*runs))["runs"][1:]] == list(speeds)
    left = json.loads(command("fit-tyre", "--recordings", tmp_path / "campaign.json").stdout)["tyre"]["left"]
    at_50 = Drive(kmh=50, ms2=0)
    assert left["level_db"] == pytest.approx(at_50.outdoor_db(), abs=0.1)
    assert left["slope_db"] == pytest.approx(32, abs=1.5)  # Fast takes a little off the quicker passes
    alpha_db = {point["x_m"]: point["alpha_db"] for point in left["positions"]}
    assert (min(alpha_db), max(alpha_db)) == (-10, 34)
    for x_m in (-8, 3, 20):
        assert alpha_db[x_m] == pytest.approx(at_50.outdoor_db(x_m - 0.02, x_m + 0.02), abs=0.1)


def test_tyre_sound_on_the_rollers_is_taken_off_a_recorded_pass_by(tmp_path):
    runs = [WOT]
    for kmh in (42, 50, 58):
        channels = Drive(kmh=kmh, ms2=0, aa_s=1).indoors()
        write_wav(tmp_path / f"{kmh}.wav", channels | {name: channels[name] / 2 for name, _, _ in PLACES})
        runs.append({"kind": "rolling", "recording": f"{kmh}.wav"})
    write_wav(tmp_path / "run.wav", CHANNELS)
    run = evaluated(tmp_path, indoor_campaign(*runs))["runs"][0]
    assert run["left_db"] == pytest.approx(DRIVE.outdoor_db() + 10 * np.log10(3 / 4), abs=0.1)
