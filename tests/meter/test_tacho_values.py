"""Speeds that a channel holds as a value, and the keys that describe a speed's channel."""

import numpy as np
import pytest
import soundfile

from hemicell.drivers.meter.speed_channels import EngineSpeedChannel, SpeedChannel
from hemicell.drivers.meter.tacho import engine_speed, roller_speed
from hemicell.drivers.validation import InputError, validate
from hemicell.service.acoustics.doubts import about_speed
from support import outside
from support.tachos import SHAPES, Motion, covered, pulses

PASS_BY = Motion((0, 46), (1.5, 46), (3.5, 60.4), (4.5, 58))
KMH, VOLTS = SpeedChannel(channel=1), SpeedChannel(channel="Roller", scale=20)


def sampled(motion, rate):
    return motion.speed(np.arange(round(motion.end_s * rate)) / rate)


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("rate", [1000, 25_600, 44_100])
def test_a_voltage_is_averaged_without_delay(rate, mains_hz):
    x = (sampled(PASS_BY, rate) + 5) / 20
    x += 0.05 * np.sin(2 * np.pi * mains_hz * np.arange(len(x)) / rate)
    x += np.random.default_rng(1).normal(0, 4e-5 * rate**0.5, len(x))
    speed = roller_speed(x, rate, SpeedChannel(channel=1, scale=20, offset=-5), "V")
    assert speed.faults == [] and np.allclose(speed.t, np.arange(451) / 100)
    assert np.abs(speed.values - PASS_BY.speed(speed.t)).max() < 0.05


def test_a_slow_channel_keeps_its_samples():
    speed = roller_speed(sampled(PASS_BY, 10), 10, KMH)
    assert np.allclose(speed.t, np.arange(45) / 10) and np.allclose(speed.values, sampled(PASS_BY, 10))
    assert speed.faults == []


@pytest.mark.parametrize(
    ("file_unit", "keys", "kmh"),
    [
        ("", {}, 10),
        ("NONE", {}, 10),
        ("[KPH]", {}, 10),
        ("m/s", {}, 36),
        ("m·s⁻¹", {"unit": "m/s"}, 36),
        ("mph", {}, 16.09344),
        ("m/s", {"scale": 3.6}, 36),
        ("km/h", {"scale": -1}, -10),
        ("V", {"scale": 2, "offset": 1, "unit": "m/s"}, 75.6),
    ],
)
def test_units_of_the_roller_speed(file_unit, keys, kmh):
    speed = roller_speed(np.full(50, 10), 100, SpeedChannel(channel=1, **keys), file_unit)
    assert speed.values == pytest.approx(kmh)


@pytest.mark.parametrize(
    ("file_unit", "rpm"), [("U/min", 50), ("RPM", 50), ("min^-1", 50), ("Hz", 3000), ("rad/s", 477.4648)]
)
def test_units_of_the_engine_speed(file_unit, rpm):
    speed = engine_speed(np.full(50, 50.0), 100, EngineSpeedChannel(channel=1), file_unit)
    assert speed.values == pytest.approx(rpm)


@pytest.mark.parametrize(
    ("file_unit", "keys", "text"),
    [
        ("V", {}, "its unit is V, not km/h or m/s or mph"),
        ("rpm", {}, "its unit is rpm"),
        ("Pa", {"unit": "km/h"}, "its unit is Pa"),
        ("m/s", {"unit": "km/h"}, "its unit is m/s, but unit says km/h"),
        ("km/h", {"scale": 20}, "already km/h"),
        ("m/s", {"scale": 1}, "already m/s"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(file_unit, keys, text):
    with pytest.raises(InputError, match=text):
        roller_speed(np.ones(50), 100, SpeedChannel(channel=1, **keys), file_unit)


@pytest.mark.parametrize("samples", [[], [np.nan] * 9])
def test_a_channel_without_numbers_is_refused(samples):
    with pytest.raises(InputError, match="no samples"):
        roller_speed(np.array(samples), 100, KMH)


@pytest.mark.parametrize("per_m", [1, 100])
@pytest.mark.parametrize("shape", SHAPES)
def test_pulses_declared_as_a_value_are_a_fault(shape, per_m):
    x = 5 - 5 * pulses(PASS_BY, per_m / 3.6, 16_000, shape, noise=0.003)
    assert covered(roller_speed(x, 16_000, SpeedChannel(channel=1, scale=10))).all()


def test_sound_declared_as_a_value_is_a_fault():
    assert covered(roller_speed(np.random.default_rng(1).normal(0, 0.3, 48_000), 24_000, VOLTS)).all()


def test_noise_and_hum_at_standstill_are_no_fault():
    x = np.random.default_rng(1).normal(0, 0.01, 48_000) + 0.03 * np.sin(np.arange(48_000) * np.pi / 240)
    speed = roller_speed(x, 24_000, VOLTS)
    assert speed.faults == [] and np.abs(speed.values).max() < 0.05


@pytest.mark.parametrize("rate", [20, 100, 8000])
@pytest.mark.parametrize(("start_s", "end_s", "kmh"), [(2, 3, 0), (2, 4.5, 0), (0, 1, 0), (2, 2.5, 80)])
def test_a_jump_is_a_fault_for_as_long_as_it_lasts(start_s, end_s, kmh, rate):
    x = sampled(PASS_BY, rate)
    x[round(start_s * rate) : round(end_s * rate)] = kmh
    speed = roller_speed(x, rate, KMH)
    assert "jumps" in speed.faults[0].text and covered(speed).mean() < 0.7
    assert np.abs(speed.values - PASS_BY.speed(speed.t))[~covered(speed)].max() < 0.05


def test_a_gear_change_and_a_bus_that_updates_slowly_are_no_jumps():
    motion = Motion((0, 800), (0.5, 6000), (1, 6000), (1.15, 4000), (2, 4500))
    assert engine_speed(sampled(motion, 10).repeat(100), 1000, EngineSpeedChannel(channel=1)).faults == []


def test_a_last_digit_that_flickers_and_rests_is_not_frozen_but_a_noisy_voltage_that_stops_is():
    rng = np.random.default_rng(1)
    flicker = np.r_[50 + 0.1 * rng.integers(0, 2, 150), np.full(150, 50)].repeat(157)
    speed = roller_speed(flicker, 8000, KMH)
    assert about_speed(speed.t, speed.values, 0, 5, 0.1) == []
    speed = roller_speed(np.r_[rng.normal(50, 0.3, 24_000), np.full(24_000, 50)], 8000, KMH)
    assert "frozen" in about_speed(speed.t, speed.values, 0, 5, 0.1)[0]


def test_a_real_engine_speed():
    x, rate = soundfile.read(outside("recordings", "accel_with_rpm.wav"))
    speed = engine_speed(x[:, 1], rate, EngineSpeedChannel(channel=2, scale=4821.43))
    assert speed.faults == []
    # The file's speed comes in steps, so compare with its mean over 30 ms.
    means = 4821.43 * x[: len(x) // 441 * 441, 1].reshape(-1, 441).mean(axis=1)
    expected = np.convolve(means, [1, 2, 2, 1], "valid") / 6
    assert np.abs(speed.values[2 : 2 + len(expected)] - expected).max() < 5


@pytest.mark.parametrize(
    ("model", "keys", "text"),
    [
        (SpeedChannel, {"channel": 0}, "channel: should be a channel's number, from 1, or its name, not 0"),
        (SpeedChannel, {"channel": True}, "not True"),
        (SpeedChannel, {"pulses_per_m": 100, "scale": 2}, "pulses take no scale"),
        (SpeedChannel, {"pulses_per_m": 100, "pulses_per_rev": 60}, "not both"),
        (SpeedChannel, {"pulses_per_rev": 60}, "needs either roller_diameter_m or circumference_m"),
        (SpeedChannel, {"roller_diameter_m": 1.6}, "goes only with pulses_per_rev"),
        (SpeedChannel, {"pulses_per_m": 100, "missing_pulses": 2}, "missing_pulses needs pulses_per_rev"),
        (SpeedChannel, {"scale": 0}, "should not be 0"),
        (EngineSpeedChannel, {"pulses_per_rev": 2, "unit": "rpm"}, "pulses take no unit"),
        (EngineSpeedChannel, {"pulses_per_rev": 2, "missing_pulses": 2}, "counts the missing teeth too"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(model, keys, text):
    with pytest.raises(InputError, match=text):
        validate(model, {"channel": 1, **keys}, "campaign.json")
