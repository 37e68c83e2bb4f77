"""Levels that come in steps are held against the bounds of a stuck microphone without rounding errors."""

import numpy as np
import pytest

from hemicell.drivers.config import Limits
from hemicell.service.acoustics.channels import Channel
from hemicell.service.acoustics.doubts import about_microphones

T = np.arange(400) / 100


def faults(near_db, far_db):
    heard = {"near": Channel("near", T, near_db), "far": Channel("far", T, far_db)}
    return about_microphones(heard, {"near": (2.5, 2.9)}, Limits())


@pytest.mark.parametrize(("swing_db", "is_stuck"), [(0.15, False), (0.16, True)])
def test_others_may_move_by_exactly_the_bound_beside_a_level_at_rest(swing_db, is_stuck):
    for far_db in np.arange(4600, 4700) / 100:
        swinging = (far_db + swing_db * np.sin(np.pi * T) ** 2).round(2)
        assert bool(faults(np.where(T < 1, 52.49, 52.48), swinging)) == is_stuck


def test_a_turning_point_in_tenths_is_known_in_single_precision_too():
    turning = (70.33 - (T - 2.7) ** 2).round(1)
    assert not faults(turning.astype(np.float32).astype(float), 60 + T)
