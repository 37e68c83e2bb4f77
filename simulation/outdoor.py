"""The truth: what microphones beside a track would have read had the same sources moved past them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .rollers import STEP_S, State
from .room import HEIGHT_M, LINE_Y_M, Side
from .sound import BACKGROUND, Array, FastMeter, reach, strengths
from .vehicles import Vehicle

_AA_M, _PP_M, _BB_M, _END_M = -10.0, 0.0, 10.0, 30.0
_LEAD_IN_STEPS = round(2 / STEP_S)  # after which a Fast meter has forgotten how it started


@dataclass(frozen=True)
class OutdoorPass:
    """Curves over the reading window, and the readings at the lines."""

    x_m: Array
    v_kmh: Array
    powertrain_left_db: Array
    powertrain_right_db: Array
    left_db: Array
    right_db: Array
    v_aa: float
    v_pp: float
    v_bb: float
    n_bb: float


def outdoor_pass(vehicle: Vehicle, history: Sequence[State], seed: int, t: float, x_m: float) -> OutdoorPass:
    """The pass in which the reference point was at track position `x_m` at time `t`."""
    times, distance_m, kmh, acceleration, rpm, *_ = np.array(history).T
    track_m = distance_m - np.interp(t, times, distance_m) + x_m
    to_rear_m = vehicle.length_m - vehicle.reference_behind_front_m
    bb_m, end_m = (_BB_M + to_rear_m, _END_M + to_rear_m) if vehicle.category == "M1" else (_BB_M, _BB_M + 5)
    if not (times[0] <= t <= times[-1] and track_m[0] <= _AA_M and track_m[-1] >= end_m):
        raise ValueError(
            f"The pass needs t = {t:.2f} s and x from {_AA_M:g} to {end_m:g} m. The history has t from"
            f" {times[0]:.2f} to {times[-1]:.2f} s and x from {track_m[0]:.1f} to {track_m[-1]:.1f} m."
        )
    first, last = np.searchsorted(track_m, _AA_M, side="right"), np.searchsorted(track_m, end_m)
    heard = slice(max(int(first) - _LEAD_IN_STEPS, 0), int(last) + 1)
    window_m = np.concatenate([[_AA_M], track_m[first:last], [end_m]])
    v_kmh, a = np.interp(window_m, track_m, kmh), np.interp(window_m, track_m, acceleration)
    emitted = strengths(vehicle.sources, history[heard], seed) * [not s.on_rollers for s in vehicle.sources]

    def levels_db(side: Side) -> tuple[Array, Array]:
        ahead_m = -(track_m[heard] + vehicle.reference_behind_front_m)
        microphone = np.column_stack(np.broadcast_arrays(ahead_m, LINE_Y_M[side], HEIGHT_M))
        energies = np.sum(emitted * reach(vehicle.sources, microphone), axis=1, keepdims=True) + BACKGROUND
        powertrain = np.interp(window_m, track_m[heard], FastMeter(energies[0]).feed(energies)[:, 0])
        tyres = tyre_energy(vehicle.tyre(), side, window_m, v_kmh, np.maximum(a, 0))
        return 10 * np.log10(powertrain), 10 * np.log10(powertrain + tyres)

    (powertrain_left_db, left_db), (powertrain_right_db, right_db) = levels_db("left"), levels_db("right")
    v_aa, v_pp, v_bb = np.interp([_AA_M, _PP_M, bb_m], track_m, kmh).tolist()
    n_bb = float(np.interp(bb_m, track_m, rpm))
    return OutdoorPass(
        window_m, v_kmh, powertrain_left_db, powertrain_right_db, left_db, right_db, v_aa, v_pp, v_bb, n_bb
    )


def time_speed_rose_through(history: Sequence[State], kmh: float) -> float:
    for after, before in pairwise(reversed(history)):
        if before.speed_kmh < kmh <= after.speed_kmh:
            return before.t + STEP_S * (kmh - before.speed_kmh) / (after.speed_kmh - before.speed_kmh)
    raise ValueError(f"The speed has not risen through {kmh:g} km/h lately.")


def tyre_energy(tyre: dict[str, Any], side: Side, x_m: Array, v_kmh: Array, a: Array) -> Array:
    """The table holds Fast-weighted readings already, so this does not go through the meter."""
    at_m, alpha_db, beta_db = np.array(
        [(point["x_m"], point["alpha_db"], point["beta_db"]) for point in tyre[side]["positions"]]
    ).T
    at_50_db = np.interp(x_m, at_m, alpha_db) + 2 * tyre["zeta"] * a**2 + tyre["zeta"] * a
    return 10 ** (at_50_db / 10) * (v_kmh / 50) ** (np.interp(x_m, at_m, beta_db) / 10)
