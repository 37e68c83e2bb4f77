"""Speeds that are held between regular updates, as from a CAN bus."""

import numpy as np
import pytest
from scipy import signal

from hemicell.drivers.meter.speed_channels import EngineSpeedChannel, SpeedChannel
from hemicell.drivers.meter.tacho import engine_speed, roller_speed
from hemicell.service.acoustics.doubts import about_speed
from support.tachos import Motion, covered

PASS_BY = Motion((0, 46), (2, 46), (4, 56.8), (6, 53))
KMH = SpeedChannel(channel=1)


def held(motion, rate, interval_s=0.1, digit=0.1, scatter=0.0, frozen=(0, 0), jitter_s=0.0, seed=0):
    """`scatter` is the noise of the source, and `frozen` the time in which no update arrives."""
    rng = np.random.default_rng(seed)
    updates = np.arange(-rng.uniform(0.1, 1) * interval_s, motion.end_s, interval_s)
    updates += rng.uniform(-jitter_s, jitter_s, len(updates))
    updates = updates[(updates <= frozen[0]) | (updates >= frozen[1])]
    values = ((motion.speed(updates) + rng.normal(0, scatter, len(updates))) / digit).round() * digit
    return values[np.searchsorted(updates, np.arange(round(motion.end_s * rate)) / rate) - 1]


def errors(speed, motion=PASS_BY, start_s=2.2, end_s=3.8):
    return (speed.values - motion.speed(speed.t))[(speed.t > start_s) & (speed.t < end_s)]


def reasons(speed):
    return about_speed(speed.t, speed.values, 0.5, 5.5, 0.1)


@pytest.mark.parametrize("interval_s", [0.04, 0.05, 0.1])
@pytest.mark.parametrize("rate", [100, 1000, 25_600])
def test_a_held_speed_is_not_late(rate, interval_s):
    speed = roller_speed(held(PASS_BY, rate, interval_s, jitter_s=0.001), rate, KMH)
    assert speed.faults == speed.repairs == reasons(speed) == []
    assert abs(errors(speed).mean()) < 0.04 and np.abs(errors(speed)).max() < 0.09


@pytest.mark.parametrize(
    ("noise", "hum", "filter_hz"), [(0.1, 0, 0), (0.02, 0.1, 0), (0, 0, 80), (0.03, 0, 400)]
)
def test_noise_hum_and_ringing_do_not_hide_the_updates(noise, hum, filter_hz):
    x = held(PASS_BY, 8000)
    if filter_hz:
        x = 46 + signal.sosfilt(signal.butter(4, filter_hz, fs=8000, output="sos"), x - 46)
    x += np.random.default_rng(1).normal(0, noise, len(x)) + hum * np.sin(np.arange(len(x)) * np.pi / 80)
    speed = roller_speed(x / 10, 8000, SpeedChannel(channel=1, scale=10))
    assert speed.faults == reasons(speed) == []
    assert np.abs(errors(speed)).max() < 0.1


def test_a_held_engine_speed_is_not_late():
    motion = Motion((0, 800), (2, 800), (4, 3800), (6, 800))
    speed = engine_speed(held(motion, 8000, digit=1), 8000, EngineSpeedChannel(channel=1))
    assert speed.faults == [] and np.abs(errors(speed, motion)).max() < 3


@pytest.mark.parametrize("rate", [100, 8000])
@pytest.mark.parametrize("interval_s", [0.2, 0.3])
def test_slow_updates_are_a_fault(interval_s, rate):
    speed = roller_speed(held(PASS_BY, rate, interval_s), rate, KMH)
    assert covered(speed).all() and f"updated only every {interval_s:.2f} s" in speed.faults[0].text


@pytest.mark.parametrize(("rate", "noise"), [(100, 0), (8000, 0), (8000, 0.03)])
def test_a_speed_that_freezes_stays_flat(rate, noise):
    x = held(PASS_BY, rate, frozen=(2.8, 3.25))
    speed = roller_speed(x + np.random.default_rng(1).normal(0, noise, len(x)), rate, KMH)
    assert np.ptp(speed.values[282:324]) == 0 and "frozen" in reasons(speed)[0]


@pytest.mark.parametrize("scatter", [0, 0.03, 0.1])
@pytest.mark.parametrize("motion", [PASS_BY, Motion((0, 50.03), (6, 50.1))])
def test_a_steady_speed_is_not_frozen(motion, scatter):
    for seed in range(10):
        speed = roller_speed(held(motion, 1000, scatter=scatter, seed=seed), 1000, KMH)
        assert speed.faults == reasons(speed) == []


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("digit", [0.1, 1])
def test_the_steps_of_the_last_digit_are_no_updates(digit, noise):
    motion = Motion((0, 30), (6, 30 + 24 * digit))
    x = held(motion, 2000, 0.0005, digit) + np.random.default_rng(1).normal(0, noise, 12_000)
    speed = roller_speed(x, 2000, KMH)
    assert speed.faults == [] and abs(errors(speed, motion, 1, 5).mean()) < 0.05 * digit


def test_a_ripple_is_no_series_of_updates():
    t = np.arange(12_000) / 2000
    x = 50 + 0.3 * np.sin(2 * np.pi * 3 * t) * np.clip(t - 4, 0, 1)
    speed = roller_speed(x, 2000, KMH)
    assert speed.faults == [] and np.abs(speed.values - np.interp(speed.t, t, x))[:-5].max() < 0.02


def test_a_last_digit_that_flickers_as_it_changes_is_no_update():
    speed = roller_speed(held(PASS_BY, 4000, 1 / 4000, digit=0.5, scatter=0.03), 4000, KMH)
    assert speed.faults == [] and abs(errors(speed).mean()) < 0.03


def test_the_peak_between_two_updates_is_not_cut_off():
    for seed in range(5):
        speed = roller_speed(held(PASS_BY, 1000, digit=0.01, seed=seed), 1000, KMH)
        assert np.abs(errors(speed, PASS_BY, 0, 5.8)).max() < 0.05


def test_the_higher_steps_alone_standing_out_of_the_noise_are_no_slow_updates():
    motion = Motion((0, 46), (2, 46), (4, 50.5), (6, 46))
    for seed in range(20):
        x = held(motion, 100, 0.05, seed=seed) + np.random.default_rng(seed).normal(0, 0.02, 600)
        assert roller_speed(x, 100, KMH).faults == []
