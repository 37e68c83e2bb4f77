"""Decibels, energy and the Fast time weighting."""

import numpy as np
from scipy.signal import lfilter

from ..recording import Floats

FAST_S = 0.125

_SILENCE = 1e-10


def energy(level_db: Floats) -> Floats:
    return 10 ** (level_db / 10)


def decibels(energies: Floats) -> Floats:
    return 10 * np.log10(np.maximum(energies, _SILENCE))


def apply_fast(energies: Floats, dt: float, start: float) -> Floats:
    """What a Fast meter that shows `start` shows after each further step of `dt`."""
    a = np.exp(-dt / FAST_S)
    return np.asarray(lfilter([1 - a], [1, -a], energies, zi=[a * start])[0])


def undo_fast(energies: Floats, dt: float) -> Floats:
    """The mean input between each two Fast readings, along the last axis.

    Coarse readings make it noisy and at times negative. `apply_fast` cancels that, so it must not be clipped.
    """
    a = np.exp(-dt / FAST_S)
    return (energies[..., 1:] - a * energies[..., :-1]) / (1 - a)
