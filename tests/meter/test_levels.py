"""The meter against the formulas of IEC 61672-1, a Butterworth band, and a type-approved meter."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from hemicell.drivers.meter.levels import Meter
from hemicell.drivers.meter.sources import audio_file

CENTRES_HZ = 1000 * 10 ** (np.arange(-8, 8) / 10)


def a_curve_db(hz):
    f2 = hz**2
    poles = (f2 + 20.6**2) * np.sqrt((f2 + 107.7**2) * (f2 + 737.9**2)) * (f2 + 12194**2)
    return 20 * np.log10(12194**2 * f2**2 / poles) + 2.0


def sines(hz, rate, seconds):
    """A channel for each frequency, with an RMS value of 0.1."""
    return 0.1 * np.sqrt(2) * np.sin(2 * np.pi * np.outer(np.arange(round(seconds * rate)) / rate, hz))


def settled_db(hz, rate):
    """The mean of the readings after 1.5 s, at a full scale that makes each sine 80 dB."""
    return Meter(rate, [100] * len(hz)).feed(sines(hz, rate, 1.7)).levels_db[:, :, 150:].mean(axis=2)


@pytest.mark.parametrize("rate", [44_100, 48_000, 51_200])
def test_the_a_curve_from_20_hz_to_12_5_khz(rate):
    hz = 1000 * 10 ** (np.arange(-17, 12) / 10)
    errors = settled_db(hz, rate)[:, 0] - 80 - a_curve_db(hz)
    print(f"worst error {np.abs(errors).max():.3f} dB")
    assert np.abs(errors).max() <= 0.2


@pytest.mark.parametrize(
    ("bands_away", "tolerance_db"), [(0, 0.1), (-0.5, 0.1), (0.5, 0.1), (-1, 0.6), (1, 0.6)]
)
def test_each_band_has_the_shape_of_a_fourth_order_butterworth(bands_away, tolerance_db):
    ratio = 10 ** (bands_away / 10)
    shape_db = -10 * np.log10(1 + ((ratio - 1 / ratio) / (10**0.05 - 10**-0.05)) ** 8)
    hz = CENTRES_HZ * ratio
    errors = np.diag(settled_db(hz, 48_000)[:, 1:]) - 80 - a_curve_db(hz) - shape_db
    print(f"worst error {np.abs(errors).max():.3f} dB")
    assert np.abs(errors).max() <= tolerance_db


@pytest.mark.parametrize("burst_s", [0.5, 0.2, 0.02, 0.002])
def test_the_fast_response_to_a_4_khz_burst(burst_s):
    meter = Meter(48_000, [100])
    decay_db = meter.feed(np.pad(sines([4000], 48_000, burst_s), ((0, 48_000), (0, 0)))).levels_db[0, 0]
    error = (
        meter.summary()[0]["lafmax_db"] - 80 - a_curve_db(4000) - 10 * np.log10(1 - np.exp(-burst_s / 0.125))
    )
    print(f"worst error {abs(error):.3f} dB")
    assert abs(error) <= 0.1
    assert decay_db[-51] - decay_db[-1] == pytest.approx(10 * np.log10(np.e) * 0.5 / 0.125, abs=0.01)


@pytest.mark.parametrize("size", [7, 441, 5000])
def test_the_size_of_the_blocks_does_not_matter(size):
    noise = np.random.default_rng(1).normal(0, 0.1, (6000, 2))
    whole, parts = Meter(44_100, [100, 110]), Meter(44_100, [100, 110])
    readings = [parts.feed(noise[at : at + size]).levels_db for at in range(0, len(noise), size)]
    assert np.concatenate(readings, axis=2) == pytest.approx(whole.feed(noise).levels_db, abs=1e-6)
    assert parts.summary() == whole.summary()


@pytest.mark.parametrize("name", ["sine-1khz.wav", "pink-noise.wav"])
def test_against_a_type_approved_meter(name):
    if "HEMICELL_OUTSIDE_DATA" not in os.environ:
        pytest.skip("HEMICELL_OUTSIDE_DATA does not name a folder with the reference recordings")
    folder = Path(os.environ["HEMICELL_OUTSIDE_DATA"], "meter")
    shown = json.loads((folder / "readings.json").read_text())
    with audio_file(folder / name) as audio:
        meter = Meter(audio.rate, [shown["full_scale_db"]])
        for block in audio.blocks:
            meter.feed(block)
    ours, theirs = meter.summary()[0], shown[name]
    overall = [ours[key] - theirs[key] for key in ("laeq_db", "lafmax_db")]
    bands = [0]
    if "bands_lzeq_db" in theirs:
        bands = np.subtract(ours["bands_laeq_db"], theirs["bands_lzeq_db"]) - a_curve_db(CENTRES_HZ)
    print(f"worst error {np.abs(overall).max():.3f} dB overall, {np.abs(bands).max():.3f} dB in a band")
    assert np.abs(overall).max() <= 0.15 and np.abs(bands).max() <= 0.3
