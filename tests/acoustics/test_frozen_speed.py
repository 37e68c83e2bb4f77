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
