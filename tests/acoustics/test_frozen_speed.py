"""A steady speed whose noise spans only a few counts: freezing must be told from resting by chance."""

import numpy as np
import pytest

from hemicell.service.acoustics.doubts import about_speed

T, COUNT_KMH, TRIES = np.arange(900) / 100, 0.0036, 200


def counts(chance, noise, polls_per_update):
    """They drift slowly, so that the speed is now in the middle of a count and now between two."""
    drift = chance.uniform(0, 1) + chance.uniform(-0.5, 0.5) * T
    return np.repeat((drift + chance.normal(0, noise, len(T))).round()[::polls_per_update], polls_per_update)


def doubts(counts):
    return about_speed(T, 50 + COUNT_KMH * counts, 5.0, 8.5, 0.1)


@pytest.mark.parametrize(("noise", "polls_per_update"), [(1, 1), (1.4, 1), (5, 1), (1.4, 4), (5, 4)])
def test_a_noisy_speed_that_stops_for_good_is_frozen(noise, polls_per_update):
    chance = np.random.default_rng(0)
    for _ in range(TRIES):
        read = counts(chance, noise, polls_per_update)
        read[400:] = read[400]
        assert "speed was frozen" in "".join(doubts(read))


@pytest.mark.parametrize("noise", [0, 0.1, 0.2, 0.3, 0.4, 0.6, 1])
@pytest.mark.parametrize("polls_per_update", [1, 4])
def test_a_healthy_speed_may_rest_on_one_count(noise, polls_per_update):
    chance = np.random.default_rng(0)
    assert not any(doubts(counts(chance, noise, polls_per_update)) for _ in range(TRIES))


def in_tenths(kmh, precision, clock_s=0.0):
    """Polled every 10 ms from a dyno that updates it every 100 ms."""
    return T + clock_s, np.repeat(kmh[::10].round(1), 10).astype(precision).astype(float)


def floored(entry_kmh, kmh_per_s):
    """Steady, then at full throttle from 5 s, and coasting from 7 s."""
    return entry_kmh + kmh_per_s * np.clip(T - 5, 0, 2) - np.maximum(T - 7, 0)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("kmh_per_s", [3, 5.5, 9])
def test_a_speed_in_tenths_may_leave_a_steady_value_as_fast_as_it_goes_on(precision, kmh_per_s):
    for entry_kmh in np.arange(200, 700) / 10:
        assert not about_speed(*in_tenths(floored(entry_kmh, kmh_per_s), precision), 5.0, 8.5, 0.1)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize(("step_kmh", "is_frozen"), [(0.3, False), (0.4, True)])
def test_a_lone_step_of_three_tenths_is_within_the_bound_at_any_speed(precision, step_kmh, is_frozen):
    for kmh in np.arange(200, 1400, 3) / 10:
        stepping = kmh + 0.1 * (T > 1) + step_kmh * (T > 6)
        assert bool(about_speed(*in_tenths(stepping, precision), 5.0, 8.5, 0.1)) == is_frozen


@pytest.mark.parametrize("kmh_per_s", [2, 3, 5.5, 9])
@pytest.mark.parametrize("updates", [3, 4, 8])
def test_a_speed_in_tenths_that_misses_updates_is_frozen(kmh_per_s, updates):
    for entry_kmh in np.arange(400, 500) / 10:
        t, kmh = in_tenths(floored(entry_kmh, kmh_per_s), np.float32)
        kmh[560 : 560 + 10 * updates] = kmh[560]
        assert "speed was frozen" in "".join(about_speed(t, kmh, 5.0, 8.5, 0.1))


@pytest.mark.parametrize("clock_s", [0, 0.1, 1234.567, 1.8e9])
def test_a_freeze_of_exactly_a_quarter_of_a_second_is_seen_whenever_it_comes(clock_s):
    for first in range(760, 820):
        kmh = 20 + 5 * T
        kmh[first : first + 26] = kmh[first]
        t = (T + clock_s).astype(np.float32 if clock_s < 1 else float).astype(float)
        assert about_speed(t, kmh, clock_s + 5, clock_s + 8.5, 0.1)


@pytest.mark.parametrize("every", [5, 10])
def test_a_wavering_speed_that_is_sampled_slowly_rests_by_chance_only_if_it_is_coarse(every):
    chance = np.random.default_rng(0)
    for _ in range(20):
        kmh = 50 + 0.3 * np.sin(T + chance.uniform(0, 6)) + chance.normal(0, 0.06, len(T))
        t, coarse = in_tenths(kmh, np.float64)
        assert not about_speed(t[::every], coarse[::every], 5.0, 8.5, 0.1)
        kmh[600:640] = kmh[600]
        assert "speed was frozen" in "".join(about_speed(t[::every], kmh[::every], 5.0, 8.5, 0.1))
