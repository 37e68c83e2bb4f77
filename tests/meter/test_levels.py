"""The meter against the formulas of IEC 61672-1, a Butterworth band, and a type-approved meter."""

import json

import numpy as np
import pytest

from hemicell.drivers.meter.levels import Meter
from hemicell.drivers.meter.sources import audio_file
from support import outside

CENTRES_HZ = 1000 * 10 ** (np.arange(-8, 8) / 10)
RATES = [25_600, 32_000, 44_100, 48_000, 51_200, 65_536]


def a_curve_db(hz):
    f2 = hz**2
    poles = (f2 + 20.6**2) * np.sqrt((f2 + 107.7**2) * (f2 + 737.9**2)) * (f2 + 12194**2)
    return 20 * np.log10(12194**2 * f2**2 / poles) + 2.0


def butterworth_db(ratio):
    """A one-third octave of the fourth order, at this ratio to its centre."""
    return -10 * np.log10(1 + ((ratio - 1 / ratio) / (10**0.05 - 10**-0.05)) ** 8)


def sines(hz, rate, seconds):
    """A channel for each frequency, with an RMS value of 0.1."""
    return 0.1 * np.sqrt(2) * np.sin(2 * np.pi * np.outer(np.arange(round(seconds * rate)) / rate, hz))


def settled_db(hz, rate):
    """The mean of the readings after 1.5 s, at a full scale that makes each sine 80 dB."""
    return Meter(rate, [100] * len(hz)).feed(sines(hz, rate, 1.7)).levels_db[:, :, 150:].mean(axis=2)


@pytest.mark.parametrize("rate", [*RATES, 384_000])
def test_the_a_curve_from_20_hz_to_12_5_khz(rate):
    hz = 1000 * 10 ** (np.arange(-17, 12) / 10)
    errors = settled_db(hz, rate)[:, 0] - 80 - a_curve_db(hz)
    print(f"worst error {np.abs(errors).max():.3f} dB")
    assert np.abs(errors).max() <= 0.2


@pytest.mark.parametrize("rate", [*RATES, 192_000])
@pytest.mark.parametrize("bands_away", [0, -0.5, 0.5, -1, 1])
def test_each_band_has_the_shape_of_a_fourth_order_butterworth(bands_away, rate):
    ratio = 10 ** (bands_away / 10)
    hz = CENTRES_HZ * ratio
    errors = np.diag(settled_db(hz, rate)[:, 1:]) - 80 - a_curve_db(hz) - butterworth_db(ratio)
    print(f"worst error {np.abs(errors).max():.3f} dB")
    assert np.abs(errors).max() <= 0.1


@pytest.mark.parametrize("rate", RATES)
def test_a_loud_high_tone_does_not_show_in_a_low_band(rate):
    """These are the tones that a halved rate would fold onto a band's centre, and a sweep between them."""
    folded = np.concatenate([rate / 2**halvings - CENTRES_HZ for halvings in range(1, 5)])
    hz = np.concatenate([folded[folded > 1000], np.geomspace(1000, 0.499 * rate, 40)])
    samples = sines(hz, rate, 0.5)
    samples *= np.hanning(len(samples))[:, np.newaxis]  # a sudden start would really be in every band
    loudest_db = Meter(rate, [140] * len(hz)).feed(samples).levels_db.max(axis=2)
    bands_db = loudest_db[:, 1:] - loudest_db[:, :1]
    analogue_db = butterworth_db(hz[:, np.newaxis] / CENTRES_HZ)
    excess_db = (bands_db - analogue_db)[bands_db > -100].max()
    print(f"worst excess {excess_db:.2f} dB")
    assert excess_db <= 3  # a digital filter's skirt levels off towards half the rate


@pytest.mark.parametrize("rate", RATES)
def test_the_bands_keep_time_with_analogue_ones(rate):
    """Halving the rate delays the low bands. That shows in the decay after a tone, at 34.7 dB/s."""
    samples = np.pad(sines(CENTRES_HZ, rate, 1.5), ((0, rate // 2), (0, 0)))
    levels_db = Meter(rate, [100] * 16).feed(samples).levels_db
    fall_db = np.diagonal(levels_db[:, 1:, 140:150].mean(axis=2) - levels_db[:, 1:, 189])
    delay_s = 0.4 - fall_db / (10 * np.log10(np.e) / 0.125)
    analogue_s = 2.613 / (np.pi * CENTRES_HZ * (10**0.05 - 10**-0.05))  # the group delay at the centre
    print(f"worst delay {1000 * np.abs(delay_s - analogue_s).max():.1f} ms")
    assert np.abs(delay_s - analogue_s).max() <= 0.005


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("burst_s", [0.5, 0.2, 0.02, 0.002])
def test_the_fast_response_to_a_4_khz_burst(burst_s, rate):
    meter = Meter(rate, [100])
    decay_db = meter.feed(np.pad(sines([4000], rate, burst_s), ((0, rate), (0, 0)))).levels_db[0, 0]
    error = (
        meter.summary()[0]["lafmax_db"] - 80 - a_curve_db(4000) - 10 * np.log10(1 - np.exp(-burst_s / 0.125))
    )
    print(f"worst error {abs(error):.3f} dB")
    assert abs(error) <= 0.1
    assert decay_db[-51] - decay_db[-1] == pytest.approx(
        10 * np.log10(np.e) * 50 * meter.dt / 0.125, abs=0.01
    )


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("size", [1, 7, 441, 5000])
def test_the_size_of_the_blocks_does_not_matter(size, rate):
    noise = np.random.default_rng(1).normal(0, 0.1, (6000, 2))
    whole, parts = Meter(rate, [100, 110]), Meter(rate, [100, 110])
    readings = [parts.feed(noise[at : at + size]).levels_db for at in range(0, len(noise), size)]
    assert np.concatenate(readings, axis=2) == pytest.approx(whole.feed(noise).levels_db, abs=1e-6)
    assert parts.summary() == whole.summary()
    assert sum(part.shape[2] for part in readings) == len(noise) // round(rate / 100)


@pytest.mark.parametrize("rate", [*RATES, 384_000])
def test_an_offset_does_not_start_with_a_click(rate):
    """The A-curve passes nothing at 0 Hz, which leaves the 25 dB tone."""
    meter = Meter(rate, [120])
    meter.feed(sines([1000], rate, 1) * 10 ** (-75 / 20) + 0.01)
    found = meter.summary()[0]
    assert (found["laeq_db"], found["lafmax_db"]) == pytest.approx((25, 25), abs=0.05)


def test_a_recording_that_starts_on_the_crest_of_a_rumble():
    """70 dB at 10 Hz are -0.4 dB once A-weighted, and add 0.01 dB to the 25 dB tone."""
    meter = Meter(48_000, [120])
    meter.feed(sines([1000, 10], 48_000, 2)[1200:] @ 10 ** (np.array([[-75], [-30]]) / 20))
    assert meter.summary()[0]["lafmax_db"] == pytest.approx(25.01, abs=0.1)


@pytest.mark.parametrize("rate", [48_000, 51_199.7])
def test_the_overall_level_is_the_same_without_the_bands(rate):
    noise = np.random.default_rng(1).normal(0, 0.1, (20_000, 2))
    alone = Meter(rate, [100, 110], bands=False).feed(noise).levels_db
    assert alone == pytest.approx(Meter(rate, [100, 110]).feed(noise).levels_db[:, :1], abs=1e-9)


@pytest.mark.parametrize("name", ["sine-1khz.wav", "pink-noise.wav"])
def test_against_a_type_approved_meter(name):
    folder = outside("meter")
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
