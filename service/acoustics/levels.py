"""Decibels, energy and the Fast time weighting."""

import numpy as np
from scipy.linalg import solve_banded

from ..recording import Floats

FAST_S = 0.125

_SILENCE = 1e-10


def energy(level_db: Floats) -> Floats:
    return 10 ** (level_db / 10)


def decibels(energies: Floats) -> Floats:
    return 10 * np.log10(np.maximum(energies, _SILENCE))


def added(one_db: Floats, other_db: Floats) -> Floats:
    return decibels(energy(one_db) + energy(other_db))


def apply_fast(energies: Floats, dt: float, start: float) -> Floats:
    """What a Fast meter that shows `start` shows after each further step of `dt`."""
    a = np.exp(-dt / FAST_S)
    # y[n] - a y[n-1] = (1 - a) x[n]. scipy.signal has a filter for this, but takes 50 MB to load.
    steps, inputs = np.empty((2, len(energies) + 1)), np.concatenate([[start], (1 - a) * energies])
    steps[0], steps[1] = 1, -a
    return solve_banded((1, 0), steps, inputs, overwrite_ab=True, overwrite_b=True, check_finite=False)[1:]


def undo_fast(energies: Floats, dt: float) -> Floats:
    """The mean input between each two Fast readings, along the last axis.

    Coarse readings make it noisy and at times negative. `apply_fast` cancels that, so it must not be clipped.
    """
    a = np.exp(-dt / FAST_S)
    return (energies[..., 1:] - a * energies[..., :-1]) / (1 - a)
