"""Tyre/road sound along the track, from what was measured outdoors (Annex 8, 2.3)."""

from functools import lru_cache

import numpy as np

from ..recording import Floats
from ..rules.tyres import Tyre, TyreSide
from ..rules.vehicle import Vehicle
from .levels import apply_fast, decibels
from .line import DISTANCE_M, HEIGHT_M

_WHEELBASE_PER_LENGTH = 0.6
_STEP_M = 0.05
_MOST_DB = 2500  # a corrupt speed makes the run invalid, but must not make an energy overflow


def tyre_road_db(
    tyre: Tyre, side: TyreSide, vehicle: Vehicle, x_m: Floats, v_kmh: Floats, acceleration: Floats
) -> Floats:
    """The Fast level at each position: free rolling at that speed, plus the torque term."""
    a = np.maximum(acceleration, 0)
    speed_term = np.log10(np.maximum(v_kmh, 0.1) / tyre.reference_speed_kmh)
    torque_db = 2 * tyre.zeta * a**2 + tyre.zeta * a
    axles_db = _two_axles_db(vehicle, tyre.reference_speed_kmh, x_m)
    if not side.positions:
        assert side.level_db is not None and side.slope_db is not None
        return side.level_db + axles_db + side.slope_db * speed_term + np.minimum(torque_db, _MOST_DB)

    points = sorted(side.positions, key=lambda point: point.x_m)
    inside_m = np.clip(x_m, points[0].x_m, points[-1].x_m)

    def column(name: str) -> Floats:
        return np.interp(inside_m, [point.x_m for point in points], [getattr(p, name) for p in points])

    if points[0].gamma_db is not None:
        torque_db = column("gamma_db") * a**2 + column("delta_db") * a + column("epsilon_db")
    beyond_db = axles_db - _two_axles_db(vehicle, tyre.reference_speed_kmh, inside_m)
    return column("alpha_db") + beyond_db + column("beta_db") * speed_term + np.minimum(torque_db, _MOST_DB)


def _two_axles_db(vehicle: Vehicle, v_kmh: float, x_m: Floats) -> Floats:
    """The Fast level, relative to its maximum, of two equal sources that pass the microphone."""
    return np.interp(x_m, *_two_axles(vehicle.length_m, vehicle.reference_to_rear_m, v_kmh))


@lru_cache(maxsize=16)
def _two_axles(length_m: float, reference_to_rear_m: float, v_kmh: float) -> tuple[Floats, Floats]:
    path_m = np.arange(-60, 80, _STEP_M)
    middle_m = path_m + length_m / 2 - reference_to_rear_m
    half_m = _WHEELBASE_PER_LENGTH * length_m / 2
    axles_m = middle_m[:, np.newaxis] + [-half_m, half_m]
    heard = np.sum(1 / (axles_m**2 + DISTANCE_M**2 + HEIGHT_M**2), axis=1)
    level_db = decibels(apply_fast(heard, _STEP_M / (v_kmh / 3.6), heard[0]))
    return path_m, level_db - level_db.max()
