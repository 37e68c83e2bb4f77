"""MDF and TDMS files, and what holds for every format: limits, little memory, and damage."""

import os
import struct
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile
from asammdf import MDF, Signal
from nptdms import ChannelObject, TdmsWriter

from hemicell.drivers.validation import InputError
from hemicell.service.files.waveforms import open_waveforms, sha256_of
from support.waveform_files import read, text_lines, uff58, wav

NOISE = np.random.default_rng(1).normal(0, 0.1, (2, 3000)).astype("<f4")


def write_mdf(path, *groups, compression=0):
    with MDF(version="4.10") as mdf:
        for signals in groups:
            mdf.append(signals, acq_name="Front end", common_timebase=True)
        return mdf.save(path.with_suffix(".mf4"), compression=compression).rename(path)


def microphones(sound):
    return [Signal(own, 1 + np.arange(len(own)) / 48_000, "Pa", f"M{n}") for n, own in enumerate(sound)]


def write_tdms(path, sound, segments=1, others=()):
    properties = {
        "wf_increment": 1 / 48_000,
        "unit_string": "Pa",
        "wf_start_time": np.datetime64("2024-05-01"),
    }
    with TdmsWriter(path) as writer:
        for part in np.array_split(sound, segments, axis=1):
            writer.write_segment([ChannelObject("G", f"M{n}", own, properties) for n, own in enumerate(part)])
        if others:
            writer.write_segment(others)
    return path


WRITERS = {
    "wav": lambda path, sound: soundfile.write(path, sound.T, 48_000, "FLOAT", format="WAV"),
    "rf64": lambda path, sound: soundfile.write(path, sound.T, 48_000, "PCM_24", format="RF64"),
    "w64": lambda path, sound: soundfile.write(path, sound.T, 48_000, "PCM_24", format="W64"),
    "flac": lambda path, sound: soundfile.write(path, sound.T, 48_000, "PCM_24", format="FLAC"),
    "uff58": lambda path, sound: path.write_bytes(b"".join(uff58(text_lines(s), len(s)) for s in sound)),
    "uff58b": lambda path, sound: path.write_bytes(
        b"".join(uff58(s.tobytes(), len(s), order=1) for s in sound)
    ),
    "mdf": lambda path, sound: write_mdf(path, microphones(sound)),
    "zipped mdf": lambda path, sound: write_mdf(path, microphones(sound), compression=2),
    "tdms": lambda path, sound: write_tdms(path, sound),
    "tdms in segments": lambda path, sound: write_tdms(path, sound, 7),
}


def test_mdf_with_sound_and_a_can_speed(tmp_path):
    times = 1.5 + np.arange(200) / 50 + np.random.default_rng(1).uniform(0, 0.008, 200)
    scaled = {"val_0": 65_535, "text_0": b"not available", "default_addr": {"a": 0.01, "b": 0.0}}
    can = [
        Signal(np.round(700 * times).astype("u2"), times, "km/h", "Speed", conversion=scaled),
        Signal(np.array([b"D"] * 200), times, name="Gear", encoding="utf-8"),
    ]
    channels, warnings, samples = read(write_mdf(tmp_path / "a", microphones(NOISE), can))
    assert [(own.name, own.unit) for own in channels] == [("M0", "Pa"), ("M1", "Pa"), ("Speed", "km/h")]
    assert (channels[0].rate, channels[0].start_s) == (48_000, 0) and np.array_equal(samples[:2], NOISE)
    assert samples[2] == pytest.approx(
        7 * (1 + channels[2].start_s + np.arange(200) / channels[2].rate), abs=0.01
    )
    assert "'Gear'" in warnings


@pytest.mark.parametrize(
    ("times", "invalid", "words"),
    [
        (np.r_[0:1:0.01, 2:3:0.01], None, "no samples for 1.01 s"),
        (np.r_[0:2:0.01], np.r_[:200] == 9, "not a number"),
    ],
)
def test_an_mdf_channel_with_a_gap_or_an_invalid_sample_is_refused(tmp_path, times, invalid, words):
    path = write_mdf(tmp_path / "a", [Signal(times, times, "km/h", "Speed", invalidation_bits=invalid)])
    with pytest.raises(InputError, match=rf"channel 1 \(Speed\) .*{words}"):
        read(path)


def test_mdf_blocks_that_link_in_a_loop_are_refused(tmp_path):
    content = bytearray(write_mdf(tmp_path / "a", microphones(NOISE)).read_bytes())
    struct.pack_into("<Q", content, content.index(b"##DG") + 24, content.index(b"##DG"))
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match="the link to byte"):
        read(tmp_path / "a")


def test_tdms_with_a_later_slower_channel_and_a_table(tmp_path):
    later = {
        "wf_increment": 0.1,
        "wf_start_time": np.datetime64("2024-05-01T00:00:02"),
        "wf_start_offset": 0.5,
    }
    others = [
        ChannelObject("G", "Speed", np.arange(9, dtype="i2"), later),
        ChannelObject("G", "Table", [1.0]),
    ]
    channels, warnings, samples = read(write_tdms(tmp_path / "a", NOISE, 3, others))
    assert [(own.name, own.unit, own.rate, own.start_s) for own in channels[1:]] == [
        ("M1", "Pa", 48_000, 0),
        ("Speed", "", 10, 2.5),
    ]
    assert np.array_equal(samples[:2], NOISE) and list(samples[2]) == list(range(9)) and "'Table'" in warnings


def test_tdms_counts_are_scaled_or_refused(tmp_path):
    scale = {
        "wf_increment": 0.1,
        "unit_string": "Pa",
        "NI_Number_Of_Scales": 1,
        "NI_Scaling_Status": "unscaled",
    }
    scale |= {"NI_Scale[0]_Linear_Slope": 0.5, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    for kind in ("Linear", "Novel"):
        with TdmsWriter(tmp_path / kind) as writer:
            properties = scale | {"NI_Scale[0]_Scale_Type": kind}
            writer.write_segment([ChannelObject("G", "M", np.arange(3, dtype="i2"), properties)])
    assert list(read(tmp_path / "Linear")[2][0]) == [1, 1.5, 2]
    with pytest.raises(InputError, match="cannot be scaled"):
        read(tmp_path / "Novel")


def test_an_mdf_file_that_was_not_closed(tmp_path):
    """Its recorder has not yet written the number of records."""
    content = bytearray(write_mdf(tmp_path / "a", microphones(NOISE)).read_bytes())
    content[:8], content[60] = b"UnFinMF ", 1
    struct.pack_into("<Q", content, content.index(b"##CG") + 80, 0)
    (tmp_path / "a").write_bytes(content)
    _, warnings, samples = read(tmp_path / "a")
    assert np.array_equal(samples, NOISE) and "not closed" in warnings
    assert (tmp_path / "a").read_bytes() == content


@pytest.mark.parametrize(("kind", "library"), [("mdf", "asammdf"), ("tdms", "nptdms")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, kind, library):
    WRITERS[kind](tmp_path / "a", NOISE)
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"hemicell.service.files.{kind}", raising=False)
    with pytest.raises(InputError, match=rf'pip install "\.\[{kind}]"'):
        read(tmp_path / "a")


@pytest.mark.parametrize("kind", ["wav", "rf64", "uff58b", "mdf", "tdms"])
def test_a_file_is_never_held_whole(tmp_path, kind):
    """As doubles, these samples take 64 MB."""
    sound = np.tile(NOISE, (8, 168))
    WRITERS[kind](tmp_path / "a", sound)
    with open_waveforms(tmp_path / "a") as file:
        tracemalloc.start()
        try:
            total = sum(np.abs(block).sum(axis=0) for block in file.blocks(range(16, 0, -1), 4800))
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert total[::-1] == pytest.approx(np.abs(sound).sum(axis=1, dtype=float), rel=1e-5) and peak < 16e6


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_anywhere_is_refused_or_read_right_with_a_warning(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "cut", NOISE)
    content, whole = path.read_bytes(), read(path)[2]
    assert np.allclose(whole, NOISE, atol=1e-5)
    for size in [*range(0, 130, 7), *np.random.default_rng(1).integers(len(content), size=25)]:
        path.write_bytes(content[:size])
        try:
            _, warnings, samples = read(path)
        except InputError as error:
            assert str(error).count(str(path)) == 1
        else:
            assert "cut short" in warnings
            assert all(
                np.array_equal(own, right[: len(own)]) for own, right in zip(samples, whole, strict=False)
            )


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_damaged_header_gives_nothing_but_an_input_error(tmp_path, capsys, kind):
    WRITERS[kind](path := tmp_path / "damaged", NOISE[:, :30])
    content, random, refused = np.fromfile(path, "u1"), np.random.default_rng(1), 0
    for _ in range(25):
        damaged = content.copy()
        damaged[random.integers(len(content), size=3)] = random.choice(
            [0, 32, 45, 57, 255, random.integers(256)], 3
        )
        damaged.tofile(path)
        try:
            channels, _, samples = read(path)
        except InputError as error:
            refused += 1
            assert str(path) in str(error)
        else:
            assert [len(own) for own in samples] == [own.count for own in channels]
    assert refused and not capsys.readouterr().out


def test_what_is_beyond_a_limit_is_refused_from_the_header(tmp_path):
    soundfile.write(path := tmp_path / "a", NOISE.T, 48_000, format="FLAC")
    content = path.read_bytes()
    path.write_bytes(content[:22] + b"\xff" * 4 + content[26:])
    with (
        pytest.raises(InputError, match="announces 4,294,967,295 samples, over the limit"),
        open_waveforms(path),
    ):
        pass
    path.write_bytes(wav(bytes(4002), channels=2001))
    with pytest.raises(InputError, match="limit of 2000 channels"), open_waveforms(path):
        pass
    os.truncate(path, 8_010_000_000)  # sparse
    with pytest.raises(InputError, match=r"8\.01 GB, over the limit of 8 GB"), open_waveforms(path):
        pass
    path.unlink()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "cannot be read"),
        (lambda path: path.mkdir(), "cannot be read"),
        (lambda path: os.mkfifo(path), "not a pipe"),
        (lambda path: path.touch(), "it is empty"),
        (lambda path: path.write_text("time;level"), "nor UFF 58, MDF or TDMS"),
        (lambda path: path.write_bytes(wav(b"")), "it has no samples"),
    ],
)
def test_what_is_no_recording_is_refused(tmp_path, make, words):
    make(tmp_path / "a.wav")
    with pytest.raises(InputError, match=rf"a\.wav: .*{words}"):
        read(tmp_path / "a.wav")


def test_the_hash_is_the_one_that_the_standard_gives_for_abc(tmp_path):
    (tmp_path / "a").write_text("abc")
    assert sha256_of(tmp_path / "a") == "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
