"""The sound field: directional point sources in a free field, and a Fast meter."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .rollers import STEP_S, State
from .vehicles import Source

Array = NDArray[np.float64]

BACKGROUND_DB = 36.0

_SCATTER_DB = 0.25
_FORGET = float(np.exp(-STEP_S / 0.125))


def strengths(sources: Sequence[Source], states: Sequence[State], seed: int) -> Array:
    """Each source's energy at 1 m in each state: states by sources."""
    t, rpm, load = np.array([(state.t, state.rpm, state.load) for state in states]).T
    scatter_db = np.array([_scatter_db(seed, state.starts, len(sources)) for state in states])
    columns = [
        (rpm / 3000) ** (s.per_decade_db / 10)
        * 10 ** ((s.level_db + s.load_db * load + s.swing_db * np.sin(2 * np.pi * s.swing_hz * t)) / 10)
        for s in sources
    ]
    return np.array(columns).T * 10 ** (scatter_db / 10)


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


def fast_meter(energies: Array, shown: Array) -> Array:
    """What meters that show `shown` show after each further step of `energies`."""
    readings = np.empty_like(energies)
    for step, energy in enumerate(energies):
        shown = readings[step] = energy + (shown - energy) * _FORGET
    return readings
