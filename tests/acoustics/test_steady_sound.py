"""In a steady sound a healthy microphone may rest on one value, and must be told from one that is stuck."""

import numpy as np
import pytest

from hemicell.drivers.config import Limits
from hemicell.service.acoustics.channels import Channel
from hemicell.service.acoustics.doubts import about_microphones
from hemicell.service.acoustics.levels import apply_fast, decibels

T = np.arange(400) / 100
STUCK = ["Microphone near: stuck at one level. Check the channel."]


def doubts(levels_db):
    heard = {mic: Channel(mic, T, own.round(2)) for mic, own in levels_db.items()}
    return about_microphones(heard, dict.fromkeys(heard, (1.6, 3.8)), Limits())


@pytest.mark.parametrize("over_background_db", [14, 15, 16])
def test_a_background_that_stirs_only_the_far_microphones_casts_no_doubt(over_background_db):
    chance = np.random.default_rng(0)
    for _ in range(20):
        levels_db = {}
        for x_m in np.arange(-15, 15.1, 1.5):
            source = 10 ** (over_background_db / 10) * 7.5**2 / (7.5**2 + x_m**2)
            background = apply_fast(chance.gamma(20, 1 / 20, len(T)), 0.01, 1)
            levels_db[f"at {x_m}"] = 36 + decibels(source + background)
        assert not doubts(levels_db)


def test_a_level_at_rest_is_stuck_once_the_others_move_or_if_it_never_lived():
    came_to_rest, wave = np.where(T < 1, 52.49, 52.48), np.sin(2 * np.pi * T)
    assert not doubts({"near": came_to_rest, "far": 46 + 0.05 * wave})
    assert doubts({"near": came_to_rest, "far": 46 + 0.1 * wave}) == STUCK
    assert doubts({"near": np.where(T < 1, 52.6, 52.48), "far": 46 + 0.05 * wave}) == STUCK
    assert doubts({"near": np.full(len(T), 52.48), "far": 46 + 0.05 * wave}) == STUCK


def test_a_level_that_settles_with_its_last_digit_flickering_is_not_noise_that_stopped():
    flicker = 0.01 * (np.arange(len(T)) % 2) * (T < 2)
    assert not doubts({"near": 52 + 0.3 * np.minimum(T, 2) + flicker})
    assert doubts({"near": 52 + 0.3 * np.minimum(T, 2) + 20 * flicker * (T < 1.95)}) == STUCK
