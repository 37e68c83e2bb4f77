"""How a vehicle is driven in one recorded run: a pass-by, a coast-by or the stationary test."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import root_scalar

from ..drivers.validation import InputError
from .propagation import LEAD_S
from .rollers import STEP_S
from .sound import Array
from .vehicles import Vehicle

Kind = Literal["wot", "crs", "asep", "coast"]

AA_M, PP_M, BB_M = -10.0, 0.0, 10.0

_APPROACH_S, _RUN_OUT_S, _FOOT_S = 1.5, 0.6, 0.1
_SLOWEST_KMH = 8.0  # engine braking ends here, as at idle speed
_WANDER_KMH, _WANDER_HZ = 0.08, 0.3  # of a driver who holds a speed


class Aim(NamedTuple):
    """The speed that a run is to have at one of the lines."""

    line: Literal["v_aa", "v_pp", "v_bb"]
    kmh: float


@dataclass(frozen=True)
class Motion:
    """Columns against the time `t` from the recording's first sample."""

    t: Array
    x_m: Array
    """The track position of the reference point."""
    kmh: Array
    rpm: Array
    pedal_pct: Array
    load: Array
    """From 0 to 1: the pedal after its lag."""

    @property
    def ms2(self) -> Array:
        return np.gradient(self.kmh / 3.6, self.t)

    @property
    def lift_off_s(self) -> float | None:
        """When the pedal is suddenly released, if it is."""
        released = np.flatnonzero((self.pedal_pct[:-1] > 0) & (self.pedal_pct[1:] == 0))
        return float(self.t[released[0] + 1]) if len(released) else None

    def at(self, x_m: float, column: Array) -> float:
        return float(np.interp(x_m, self.x_m, column))


class Lines(NamedTuple):
    """Track positions of the reference point (UN R51, Annex 3, 3.1.2.1.5 and 3.1.2.2.2)."""

    v_aa: float
    v_pp: float
    v_bb: float
    release: float
    end: float
    """Of the reading."""

    @staticmethod
    def of(vehicle: Vehicle) -> "Lines":
        if is_heavy(vehicle):
            return Lines(AA_M, PP_M, BB_M, BB_M + 5, BB_M + 5)
        rear_on_bb_m = BB_M + vehicle.length_m - vehicle.reference_behind_front_m
        return Lines(AA_M, PP_M, rear_on_bb_m, rear_on_bb_m, rear_on_bb_m + 20)


def is_heavy(vehicle: Vehicle) -> bool:
    return vehicle.category != "M1"


def pre_acceleration_m(vehicle: Vehicle, kind: Kind) -> float:
    """ASEP has none, since a low gear would be past 23 km/h at AA' even from rest."""
    return vehicle.pre_acceleration_m if kind == "wot" else 0.0


def _surplus_n(vehicle: Vehicle, kmh: float, gear: int, load: float) -> float:
    f0, f1, f2 = vehicle.road_load
    return vehicle.drive_n(kmh, gear, load) - f0 - f1 * kmh - f2 * kmh**2


def _driven(
    vehicle: Vehicle, kind: Kind, gear: int, entry_kmh: float, torque_share: float, until_m: float = math.inf
) -> Motion:
    lines, gear = Lines.of(vehicle), 0 if kind == "coast" else gear
    closed_n, open_n = (_surplus_n(vehicle, entry_kmh, gear, load) for load in (0, 1))
    cruising = min(closed_n / (closed_n - open_n), 1) if open_n > closed_n else 0.0
    t, kmh, load, pedal, rows = -LEAD_S, entry_kmh, cruising, cruising, []
    x_m = AA_M - pre_acceleration_m(vehicle, kind) - (_APPROACH_S + LEAD_S) * kmh / 3.6
    # The pedal passes half way at the point of pre-acceleration.
    pressed_s, ends_s = _APPROACH_S - max(0.5 - cruising, 0) * _FOOT_S, math.inf
    lag = math.exp(-STEP_S / vehicle.pedal_lag_s)
    while t <= ends_s:
        if kind in ("wot", "asep") and x_m >= lines.release:
            pedal = max(pedal - STEP_S / _FOOT_S, 0)
        elif kind in ("wot", "asep"):
            pedal = min(cruising + max(t - pressed_s, 0) / _FOOT_S, 1)
        rows.append((t, x_m, kmh, vehicle.engine_rpm(kmh, gear) if gear else 0, 100 * pedal, load))
        if x_m >= until_m:
            break
        if x_m >= lines.end:
            ends_s = min(ends_s, t + _RUN_OUT_S)
        load = lag * load + (1 - lag) * pedal
        t += STEP_S
        if kind == "crs" or (kind != "coast" and t < pressed_s):
            gain_kmh = entry_kmh + _WANDER_KMH * math.sin(math.tau * _WANDER_HZ * (t + LEAD_S)) - kmh
        else:
            surplus_n = _surplus_n(vehicle, kmh, gear, load * torque_share)
            gain_kmh = max(surplus_n / vehicle.mass_kg * 3.6 * STEP_S, _SLOWEST_KMH - kmh)
        x_m, kmh = x_m + (kmh + gain_kmh / 2) / 3.6 * STEP_S, kmh + gain_kmh
    return Motion(*np.array(rows).T)


@lru_cache(maxsize=256)
def _entry_kmh(vehicle: Vehicle, kind: Kind, gear: int, aim: Aim) -> float:
    line_m = getattr(Lines.of(vehicle), aim.line)

    def excess(entry_squared: float) -> float:
        """Squares of speeds, which are nearly in line with each other."""
        motion = _driven(vehicle, kind, gear, math.sqrt(entry_squared), 1, line_m)
        return motion.at(line_m, motion.kmh) ** 2 - aim.kmh**2

    try:
        squared = root_scalar(excess, bracket=(_SLOWEST_KMH**2, (aim.kmh + 10) ** 2), xtol=1).root
    except ValueError:
        raise InputError(
            f"{vehicle.name} cannot drive a {kind} run with {aim.line} at {aim.kmh:g} km/h in gear {gear}."
            " Choose another gear or speed."
        ) from None
    return math.sqrt(squared)


def pass_by(
    vehicle: Vehicle, kind: Kind, gear: int, aim: Aim, chance: np.random.Generator | None = None
) -> Motion:
    """One passage. With `chance`, the entry speed is up to 0.4 % off and the torque up to 1 %."""
    speed_share, torque_share = 1 + chance.uniform(-1, 1, 2) * (0.004, 0.01) if chance else (1, 1)
    entry_kmh = _entry_kmh(vehicle, kind, gear, aim) * float(speed_share)
    return _driven(vehicle, kind, gear, entry_kmh, float(torque_share))


def revving(vehicle: Vehicle, chance: np.random.Generator) -> Motion:
    """The stationary test: from idle to the target engine speed for 2 s, and back (Annex 3, 3.2.5.3.2)."""
    rated_rpm, idle_rpm = vehicle.rated_rpm, vehicle.idle_rpm
    target_rpm = 0.75 * rated_rpm if rated_rpm <= 5000 else 3750 if rated_rpm < 7500 else rated_rpm / 2
    t, release_s = np.arange(-LEAD_S, 7.5, STEP_S), 4.5
    held = chance.uniform(0.99, 1.01) + 0.003 * np.sin(math.tau * 0.7 * t)
    raised = np.clip((t - 0.5) / 2, 0, 1)
    rpm = idle_rpm + (target_rpm * held - idle_rpm) * raised * np.exp(-np.maximum(t - release_s, 0) / 0.5)
    load = 0.2 * raised * np.clip(1 - (t - release_s) / _FOOT_S, 0, 1)
    return Motion(t, np.zeros_like(t), np.zeros_like(t), rpm, 100 * load, load)
