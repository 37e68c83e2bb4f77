"""`hemicell meter` on files as recorders and editors leave them. Each holds a tone of 1 kHz."""

import json
import lzma
from pathlib import Path

import pytest

from support.recordings import command

TONE_DB = 76.99  # a sine with its peak at a tenth of a full scale of 100 dB


@pytest.fixture
def saved(tmp_path):
    def unpack(name):
        packed = Path(__file__).with_name("saved") / f"{name}.wav.xz"
        (file := tmp_path / f"{name}.wav").write_bytes(lzma.decompress(packed.read_bytes()))
        return file

    return unpack


@pytest.mark.parametrize(
    ("name", "channels", "warning"),
    [
        ("data-size-stale", 1, "out of date; measuring the 1.20 s that are there"),
        ("arecord-s24le", 1, ""),
        ("rate-25600", 1, ""),
        ("unclosed-recording", 1, "was not closed"),
        ("peak-chunk", 2, ""),
        ("bw64", 1, ""),
        ("riff-size-0", 1, ""),
    ],
)
def test_the_tone_is_measured(saved, caplog, name, channels, warning):
    done = command("meter", saved(name), "--full-scale-db", 100, "--json")
    found = json.loads(done.stdout)["channels"]
    assert [one["lafmax_db"] for one in found] == pytest.approx([TONE_DB] * channels, abs=0.05)
    assert warning in caplog.text and bool(caplog.text) == bool(warning)


@pytest.mark.parametrize("by_calibrator", [False, True])
def test_samples_in_pascal_are_no_overload(saved, by_calibrator):
    scale = ("--calibration", saved("pascal-calibrator")) if by_calibrator else ("--full-scale-db", 93.98)
    (found,) = json.loads(command("meter", saved("pascal-float"), *scale, "--json").stdout)["channels"]
    assert [found["laeq_db"], found["full_scale_db"]] == pytest.approx([94, 94], abs=0.05)
    assert not found["overload"]
