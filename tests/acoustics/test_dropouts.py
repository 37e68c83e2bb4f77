"""A microphone that loses its signal, and sounds that only look like it."""

import numpy as np
import pytest

from hemicell.drivers.config import Limits
from hemicell.service.acoustics.channels import channels
from hemicell.service.acoustics.doubts import about_channels
from support.noises import T, metered, noise


def faults(**sounds):
    return about_channels(channels(metered(sounds), sounds), dict.fromkeys(sounds, (1, 3.5)), Limits())


@pytest.mark.parametrize(("seconds", "floor_db"), [(0.3, -100), (9, -100), (9, 25)])
def test_a_microphone_that_loses_the_sound_is_named(seconds, floor_db):
    chance, is_live = np.random.default_rng(1), (T < 2) | (2 + seconds < T)
    (fault,) = faults(L=noise(chance, 70) * is_live + noise(chance, floor_db), R=noise(chance, 70))
    assert fault.startswith("Microphone L: the signal dropped out")


@pytest.mark.parametrize("is_on", [T < 2, T % 1 < 0.5], ids=["ends", "pulses"])
def test_a_sound_that_stops_at_every_microphone_is_no_dropout(is_on):
    chance = np.random.default_rng(1)
    levels_db = {"L": 70, "R": 66, "far": 30}
    assert not faults(**{mic: noise(chance, db) * is_on + noise(chance, 30) for mic, db in levels_db.items()})
