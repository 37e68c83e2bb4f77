"""`hemicell meter` on files, a stand-in sound card and a real broker."""

import asyncio
import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from hemicell.api.cli import app
from hemicell.drivers.config import MqttConfig, load_config
from hemicell.drivers.frames import levels_topic
from hemicell.drivers.meter.levels import Meter
from hemicell.drivers.meter.node import publish
from hemicell.drivers.meter.sources import audio_file, sound_card
from hemicell.drivers.microphones import Microphones
from hemicell.drivers.mqtt import Broker
from hemicell.service.acoustics.channels import channels
from hemicell.simulation.broker import embedded_broker
from support import until
from support.processes import hemicell
from support.waveform_files import chunk, uff58, wav

RATE = 48_000


def tone(rms, seconds):
    return np.outer(np.sqrt(2) * np.sin(2 * np.pi * 1000 * np.arange(round(seconds * RATE)) / RATE), rms)


def saved(path, samples, rate=RATE, subtype="PCM_24"):
    soundfile.write(path, samples, rate, subtype)
    return path


def meter(*arguments):
    return CliRunner().invoke(app, ["meter", *map(str, arguments)])


def levels(*arguments):
    done = meter(*arguments, "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)["channels"]


@pytest.mark.parametrize("name", ["a.wav", "ä b.flac"])
def test_levels_overload_and_silence(tmp_path, name):
    file = saved(tmp_path / name, tone([0.1, 0.8, 0], 1).clip(-1, 1))
    quiet, clipped, silent = levels(file, "--full-scale-db", 120)
    assert (quiet["laeq_db"], quiet["bands_lafmax_db"][8]) == pytest.approx((100, 100), abs=0.02)
    assert [channel["overload"] for channel in (quiet, clipped, silent)] == [False, True, False]
    assert silent["lafmax_db"] == -100
    assert "Channel 2, full scale 120.0 dB, OVERLOADED" in meter(file, "--full-scale-db", 120).stdout


def test_a_calibrator_on_one_channel_after_the_other_sets_each_sensitivity(tmp_path):
    handling = np.random.default_rng(1).uniform(-0.9, 0.9, (RATE // 2, 2))
    takes = np.concatenate([tone([0.1, 0], 3), handling, tone([0, 0.05], 4)])
    options = "--calibration", saved(tmp_path / "cal.wav", takes), "--calibrator-db", 114
    found = levels(saved(tmp_path / "a.wav", tone([0.01, 0.01], 1)), *options)
    assert [channel["laeq_db"] for channel in found] == pytest.approx([94, 100.02], abs=0.03)


@pytest.mark.parametrize(
    ("write", "options", "words"),
    [
        (lambda path: None, (), "cannot be read"),
        (lambda path: path.write_text("not audio"), (), "not a readable WAV or FLAC"),
        (lambda path: saved(path, np.zeros((0, 1))), (), "no samples"),
        (lambda path: saved(path, tone([0.1], 0.124)), (), "too short for a level: 124 ms"),
        (lambda path: saved(path, np.zeros(9), 8000), (), "sample rate should be"),
        (lambda path: saved(path, np.full(RATE, np.nan), subtype="FLOAT"), (), "not a number"),
        (lambda path: saved(path, tone([0.8], 1).clip(-1, 1), subtype="ULAW"), (), "floats, not U-Law"),
        (lambda path: saved(path, tone([0.1], 1), subtype="PCM_U8"), (), "not Unsigned 8 bit PCM"),
        (lambda path: saved(path, np.zeros((RATE, 3))), ("--full-scale-db", 1), "3 channels need"),
    ],
)
def test_bad_audio_is_refused(tmp_path, write, options, words):
    write(tmp_path / "a.wav")
    done = meter(tmp_path / "a.wav", "--full-scale-db", 120, *options)
    assert done.exit_code == 2 and words in done.stderr and "a.wav" in done.stderr


def test_a_short_file_is_flagged_beside_its_json(tmp_path):
    done = hemicell(
        "meter", saved(tmp_path / "a.wav", tone([0.1], 0.125)), "--full-scale-db", "120", "--json"
    )
    assert "a.wav is under 0.5 s long" in done.stderr
    assert json.loads(done.stdout)["channels"][0]["lafmax_db"] == pytest.approx(98.01, abs=0.02)  # 1 − 1/e


def test_a_channel_without_the_calibrator_is_named(tmp_path):
    file = saved(tmp_path / "a.wav", tone([0.1, 0], 2))
    assert "channel 2 has no steady second" in meter(file, "--calibration", file).stderr


@pytest.mark.parametrize(
    ("takes", "words"),
    [
        ([([0.1, 0.001], 2)], "channel 2 has only crosstalk"),
        ([([0.1, 0.001], 2), ([0.001, 0.1], 1)], "channel 2 has only crosstalk"),
        ([([0.1, 0.09], 2), ([0.1, 0.9], 2)], "overloads channel 2"),  # switched from 94 to 114 dB
        ([([0.1, 0.1], 2), ([0.1, 9], 2)], "overloads channel 2"),
        ([([0.1], 2)], "as many channels as the audio, 2, not 1"),
        ([([10**-4.5] * 2, 2)], "full scale of 204.0 dB"),  # 114 dB + 90 dB
    ],
)
def test_a_calibration_that_would_give_wrong_levels_is_refused(tmp_path, takes, words):
    calibration = saved(tmp_path / "cal.wav", np.concatenate([tone(*take) for take in takes]).clip(-1, 1))
    file = saved(tmp_path / "a.wav", tone([0.01, 0.01], 1))
    done = meter(file, "--calibration", calibration, "--calibrator-db", 114)
    assert done.exit_code == 2 and words in done.stderr and "cal.wav" in done.stderr


@pytest.mark.parametrize(
    "takes", [[([0.1, 0.001], 2), ([0.001, 0.01], 2)], [([0.1, 0.01], 2)]], ids=["in turn", "together"]
)
def test_microphones_20_db_apart_in_sensitivity_are_calibrated(tmp_path, takes):
    file = saved(tmp_path / "cal.wav", np.concatenate([tone(*take) for take in takes]))
    found = [channel["full_scale_db"] for channel in levels(file, "--calibration", file)]
    assert found == pytest.approx([94 + 20, 94 + 40], abs=0.03)


def test_noise_beside_the_calibrator_does_not_count_as_its_level(tmp_path):
    """A whine 13 dB below the calibrator adds 0.2 dB to the overall level."""
    whine = 0.02 * np.sqrt(2) * np.sin(2 * np.pi * 4000 * np.arange(2 * RATE) / RATE)
    file = saved(tmp_path / "cal.wav", tone([0.1], 2)[:, 0] + whine)
    assert levels(file, "--calibration", file)[0]["full_scale_db"] == pytest.approx(94 + 20, abs=0.03)


class Card:
    """Stands in for `sounddevice.InputStream`, which `with` starts."""

    def __init__(self, monkeypatch, overflowed=False):
        self.overflowed, self.events = overflowed, []
        module = SimpleNamespace(InputStream=lambda *_, **__: self, PortAudioError=OSError)
        monkeypatch.setitem(sys.modules, "sounddevice", module)

    def start(self):
        self.events.append("start")
        return self

    def close(self, *_):
        self.events.append("close")

    def read(self, count):
        assert self.events == ["start"]
        return tone([0.1], count / RATE), self.overflowed

    __enter__, __exit__ = start, close


@pytest.mark.parametrize("overflowed", [False, True])
def test_a_sound_card(monkeypatch, overflowed):
    card = Card(monkeypatch, overflowed)
    done = meter("--device", 0, "--seconds", 1, "--full-scale-db", 120)
    assert "lost samples" in done.stderr if overflowed else "100.00" in done.stdout
    assert card.events == ["start", "close"]


def test_a_sound_card_does_not_fill_its_buffer_before_the_meter_is_ready(monkeypatch):
    card = Card(monkeypatch)
    with sound_card("0", RATE, 1, 1) as audio:
        assert not card.events
        assert sum(map(len, audio.blocks)) == RATE


@pytest.mark.system
@pytest.mark.real_time
async def test_the_service_hears_what_is_published(tmp_path):
    file, cell = saved(tmp_path / "a.wav", tone([0.1, 0.8], 1).clip(-1, 1)), tmp_path / "cell.toml"
    async with embedded_broker() as port:
        mics = '{id = "L01", x_m = 0, y_m = 7.5}, {id = "R01", x_m = 0, y_m = -7.5}'
        cell.write_text(f'name = "c"\nmicrophones = [{mics}]\n[mqtt]\nprefix = "p"\nport = {port}')
        broker = Broker(load_config(cell).mqtt)
        microphones = Microphones(broker, load_config(cell))
        async with broker:
            await until(lambda: not broker.problem)
            await asyncio.to_thread(
                levels, file, "--full-scale-db", 120, "--publish", cell, "--ids", "R01,L01"
            )
            await until(lambda: len(microphones.frames_since(0)) == 10)
    frames = microphones.frames_since(0)
    assert frames[-1].overload == {"L01"} and frames[-1].bands["R01"][-1, 8] == pytest.approx(100, abs=0.02)
    right = channels(frames, ["R01"])["R01"]
    assert np.diff(right.t) == pytest.approx(np.full(99, 0.01)) and right.laf_db[-1] == pytest.approx(
        100, abs=0.02
    )


@pytest.mark.system
async def test_a_meter_that_loses_its_broker_warns_and_comes_back(tmp_path, caplog):
    heard = []
    with audio_file(saved(tmp_path / "a.wav", tone([0.1], 5))) as audio:
        async with embedded_broker() as port:
            mqtt = MqttConfig(prefix="p", port=port)
            playing = asyncio.create_task(publish(audio, Meter(RATE, [120]), mqtt, "meter", ["L01"]))
            await asyncio.sleep(1)
        await until(lambda: "Frames are being lost" in caplog.text)
        async with embedded_broker(port), Broker(mqtt) as listener:
            listener.subscribe(levels_topic("p", "meter"), lambda _, frame: heard.append(json.loads(frame)))
            await playing
            await until(lambda: heard[-1]["seq"] == 49)  # the lost ones count too, so the service sees a gap
    assert heard[0]["seq"] >= 10 and heard[-1]["laf"]["L01"][-1] == pytest.approx(100, abs=0.02)


def test_a_file_that_is_cut_short_is_measured_with_a_warning(tmp_path, caplog):
    file = saved(tmp_path / "a.wav", tone([0.1], 2))
    file.write_bytes(file.read_bytes()[: -3 * RATE])
    assert levels(file, "--full-scale-db", 120)[0]["laeq_db"] == pytest.approx(100, abs=0.02)
    assert "cut short; measuring the 1.00 s" in caplog.text


@pytest.mark.parametrize(("container", "count"), [("WAV", 64), ("RF64", 1), ("W64", 1)])
def test_a_large_recording_that_is_cut_short_gets_the_warning_too(tmp_path, caplog, container, count):
    file = tmp_path / "a.wav"
    soundfile.write(file, tone([0.1] * count, 1), RATE, "FLOAT", format=container)
    levels(file, "--full-scale-db", 120)
    assert not caplog.text
    file.write_bytes(file.read_bytes()[: -4 * count * RATE // 2])
    levels(file, "--full-scale-db", 120)
    assert "cut short; measuring the 0.50 s" in caplog.text


def test_samples_beyond_a_header_that_was_never_brought_up_to_date_get_a_warning(tmp_path, caplog):
    file = saved(tmp_path / "a.wav", tone([0.1], 1))
    file.write_bytes(file.read_bytes() + bytes(3 * RATE))
    levels(file, "--full-scale-db", 120)
    assert "144000 bytes longer than its header says; measuring only the first 1.00 s" in caplog.text


def test_a_flac_file_that_is_cut_short_is_refused(tmp_path):
    file = saved(tmp_path / "a.flac", tone([0.1], 2))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    done = meter(file, "--full-scale-db", 120)
    assert done.exit_code == 2 and "a.flac: it is cut short or damaged after" in done.stderr


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="pipes have no path here")
def test_a_pipe_is_refused():
    out, into = os.pipe()
    with os.fdopen(out, "rb"), os.fdopen(into, "wb", buffering=0) as pipe:
        pipe.write(bytes(100))
        assert "not a pipe" in meter(f"/dev/fd/{out}", "--full-scale-db", 120).stderr


def test_seconds_are_not_ignored_for_a_file(tmp_path):
    done = meter(saved(tmp_path / "a.wav", tone([0.1], 2)), "--full-scale-db", 120, "--seconds", 1)
    assert done.exit_code == 2 and "--seconds is for a sound card" in done.stderr


def test_floats_in_pascal_are_no_overload_and_can_calibrate(tmp_path):
    file = saved(tmp_path / "a.wav", tone([1], 2), subtype="FLOAT")
    (found,) = levels(file, "--calibration", file)
    assert found["full_scale_db"] == pytest.approx(94, abs=0.02) and not found["overload"]


def test_floats_that_clip_are_an_overload(tmp_path):
    file = saved(tmp_path / "a.wav", tone([0.8], 1).clip(-1, 1), subtype="FLOAT")
    assert levels(file, "--full-scale-db", 120)[0]["overload"]


@pytest.mark.parametrize("size", [0, RATE])
def test_a_stale_size_does_not_hide_the_loud_half(tmp_path, caplog, size):
    counts = 32_768 * np.concatenate([tone([0.01], 0.5), tone([0.1], 1)])
    (tmp_path / "a.wav").write_bytes(wav(counts.round().astype("<i2").tobytes(), size=size))
    assert levels(tmp_path / "a.wav", "--full-scale-db", 120)[0]["lafmax_db"] == pytest.approx(100, abs=0.02)
    assert "measuring the 1.50 s" in caplog.text


def test_a_file_may_bring_its_own_scale(tmp_path):
    samples = tone([0.1], 1).astype("<f4").tobytes()
    note = chunk(b"bext", b"0dBFS = 128.1 dBSPL".ljust(602, b"\0"))
    (tmp_path / "a.wav").write_bytes(wav(samples, bits=32, width=4, kind=3, before=note))
    (tmp_path / "a.uff").write_bytes(uff58(samples, RATE, order=1))
    (tmp_path / "b.uff").write_bytes(uff58(samples, RATE, unit="NONE", order=1))
    found = [levels(tmp_path / name)[0]["laeq_db"] for name in ("a.wav", "a.uff")]
    assert found == pytest.approx([108.1, 73.98], abs=0.02)
    assert "Give either --full-scale-db or --calibration" in meter(tmp_path / "b.uff").stderr
