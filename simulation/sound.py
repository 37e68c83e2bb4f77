"""The sound field: directional point sources in a free field, and a Fast meter. Energies are 10^(L/10)."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .rollers import STEP_S, State
from .vehicles import Source

Array = NDArray[np.float64]

BACKGROUND_DB = 36.0
BACKGROUND = 10 ** (BACKGROUND_DB / 10)

_SCATTER_DB = 0.25
_FAST_S = 0.125
_BLOCK = 32


def strengths(sources: Sequence[Source], states: Sequence[State], seed: int) -> Array:
    """Each source's energy at 1 m in each state: states by sources."""
    t, rpm, load, kmh = np.array([(s.t, s.engine_rpm, s.load, s.speed_kmh) for s in states]).T[..., None]
    level_db, per_decade_db, load_db, swing_db, swing_hz, from_rpm, on_rollers = np.array(
        [
            (s.level_db, s.per_decade_db, s.load_db, s.swing_db, s.swing_hz, s.from_rpm, s.on_rollers)
            for s in sources
        ]
    ).T
    scatter_db = np.array([_scatter_db(seed, state.starts, len(sources)) for state in states])
    levels_db = level_db + scatter_db + load_db * load + swing_db * np.sin(2 * np.pi * swing_hz * t)
    pace = np.where(on_rollers, np.abs(kmh) / 50, rpm / 3000)
    return (rpm >= from_rpm) * pace ** (per_decade_db / 10) * 10 ** (levels_db / 10)


@lru_cache(maxsize=64)
def _scatter_db(seed: int, starts: int, count: int) -> Array:
    return np.random.default_rng([seed, starts]).normal(0, _SCATTER_DB, count)


def reach(sources: Sequence[Source], points: Array) -> Array:
    """The share of each source's strength at each (x, y, z) from the vehicle's front: points by sources."""
    columns = []
    for source in sources:
        x, y, z = (points - (source.x_m, source.y_m, source.z_m)).T
        gain_db = source.directivity_db * np.cos(np.arctan2(y, x) - np.radians(source.towards_deg))
        columns.append(10 ** (gain_db / 10) / (x**2 + y**2 + z**2))
    return np.array(columns).T


def _fast_weights() -> Array:
    """Each reading of a block as a weighted sum of the last reading, the last input and its own inputs."""
    kept, rows = np.exp(-STEP_S / _FAST_S), []
    shown, *inputs = np.eye(_BLOCK + 2)
    for before, after in pairwise(inputs):
        # The mean of the step's two ends, or the meter would run half a step early.
        rows.append(shown := kept * shown + (1 - kept) * (before + after) / 2)
    return np.array(rows)


_WEIGHTS = _fast_weights()


class FastMeter:
    """Time weighting F on any number of channels, which start settled on `energies`."""

    def __init__(self, energies: Array) -> None:
        self._shown = self._heard = energies

    def feed(self, energies: Array, later_s: float = 0.0) -> Array:
        """What it shows `later_s`, less than a step, after each of `energies`: steps by channels."""
        readings = np.empty_like(energies)
        for start in range(0, len(energies), _BLOCK):
            block = energies[start : start + _BLOCK]
            shown = _WEIGHTS[: len(block), : len(block) + 2] @ np.vstack([self._shown, self._heard, block])
            readings[start : start + _BLOCK], self._shown, self._heard = shown, shown[-1], block[-1]
        return energies + (readings - energies) * np.exp(-later_s / _FAST_S)
