"""What a vehicle or a sound can do is left as it is, and what it cannot is found."""

import numpy as np
import pytest

from hemicell.service.acoustics.corrupt import ENGINE, LEVEL, PEDAL, SPEED, mended
from hemicell.service.acoustics.levels import apply_fast, decibels

T = np.arange(700) / 100


def driven(*steps):
    """From 43 km/h, with each acceleration in m/s² from its time on."""
    times, accelerations = np.transpose([(0, 0), *steps])
    return 43.21 + 0.036 * np.cumsum(accelerations[np.searchsorted(times, T, "right") - 1])


MOTIONS = {
    "steady": driven(),
    "floored": driven((2, 1.8), (5, -0.3)),
    "a sports car, then the brakes": driven((2, 5), (4, -8), (5, 0)),
    "a gear change": driven((2, 2.5), (3, -0.3), (3.3, 2.4), (3.5, 1.7), (5, -0.3)),
    "driveline shuffle": driven((2, 2)) + 0.11 * np.sin(2 * np.pi * 5 * T) * (T > 2),
}


def polled(kmh, chance, polls=1, count=0.0, noise_kmh=0.005):
    kmh = kmh + chance.normal(0, noise_kmh, len(kmh))
    kmh = (kmh / count).round() * count if count else kmh
    return kmh[((np.arange(len(kmh)) // polls) * polls).astype(int)].astype(np.float32).astype(float)


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_sound_speed_is_left_alone_however_noisy_coarse_or_slow(motion):
    chance = np.random.default_rng(0)
    for polls in (1, 1.5, 2, 5, 10, 20):
        for count, noise_kmh in (
            (0, 0),
            (0, 0.02),
            (0, 0.1),
            (0, 0.3),
            (0.1, 0),
            (0.1, 0.05),
            (1, 0),
            (1, 0.3),
        ):
            kmh = polled(MOTIONS[motion], chance, polls, count, noise_kmh)
            assert mended(T, kmh, SPEED)[1] == [], (polls, count, noise_kmh)


@pytest.mark.parametrize("polls", [1, 5, 10, 20])
@pytest.mark.parametrize("off_kmh", [186, 15, -3, -50])
def test_a_corrupt_poll_gets_the_value_that_was_due(polls, off_kmh):
    kmh = polled(MOTIONS["floored"], np.random.default_rng(0), polls)
    for at in range(295, 325):
        spoilt = kmh.copy()
        spoilt[at] += off_kmh
        values, (found,) = mended(T, spoilt, SPEED)
        assert found.count == 1 and np.abs(values - kmh).max() < 0.03


@pytest.mark.parametrize(("polls", "off_kmh"), [(5, 0.8), (10, -1.2), (20, 2), (20, 186)])
def test_a_corrupt_update_of_a_slow_speed_is_found_whole(polls, off_kmh):
    kmh = polled(MOTIONS["floored"], np.random.default_rng(0), polls)
    kmh[300 : 300 + polls] += off_kmh
    (found,) = mended(T, kmh, SPEED)[1]
    assert found.count == polls and found.is_bridged(0.1) == (polls == 5)


@pytest.mark.parametrize("polls", [1, 2, 10])
def test_gear_changes_a_limiter_a_blip_and_a_pedal_are_left_alone(polls):
    held = np.arange(len(T)) // polls * polls
    shifting = 3000 + 2000 * (T % 1.25)
    limited = np.minimum(3000 + 1500 * T, 6500 + 100 * np.sin(2 * np.pi * 12 * T))
    blipped = np.interp(T, [1, 1.3, 1.7], [800, 4500, 800])
    for rpm in (shifting, limited, blipped):
        assert mended(T, rpm.round()[held], ENGINE)[1] == []
    assert mended(T, 100.0 * ((T > 2) & (T < 2.3) | (T > 2.5))[held], PEDAL)[1] == []


@pytest.mark.parametrize("every", [1, 2, 5])
@pytest.mark.parametrize("count_db", [0.01, 0.1, 1])
def test_no_real_sound_is_corrupt(every, count_db):
    chance = np.random.default_rng(0)
    for _ in range(20):
        sound = 1e5 * chance.exponential(size=len(T)) * (chance.random(len(T)) < chance.uniform(0.05, 1))
        sound[chance.integers(len(T), size=5)] *= 10 ** chance.uniform(0, 6, 5)
        levels_db = (decibels(apply_fast(sound, 0.01, 1e5)) / count_db).round() * count_db
        assert mended(T[::every], levels_db[::every], LEVEL)[1] == []
