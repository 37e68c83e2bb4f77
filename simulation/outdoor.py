"""The truth: what microphones beside a track would have read had the same sources moved past them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .rollers import State
from .sound import BACKGROUND_DB, Array, fast_meter, reach, strengths
from .vehicles import Vehicle


@dataclass(frozen=True)
class OutdoorPass:
    """Curves over the reading window, by side."""

    x_m: Array
    powertrain_db: dict[str, Array]
    total_db: dict[str, Array]
    v_aa: float
    v_pp: float
    v_bb: float


def outdoor_pass(vehicle: Vehicle, history: Sequence[State], seed: int, t: float, x_m: float) -> OutdoorPass:
    """The pass in which the reference point was at track position `x_m` at time `t`."""
    states = [state for state in history if t - 2 <= state.t <= t + 20]
    times, distance_m, kmh, acceleration = np.array([state[:4] for state in states]).T
    track_m = distance_m - np.interp(t, times, distance_m) + x_m
    front_m = track_m + vehicle.reference_behind_front_m
    rear_m = front_m - vehicle.length_m
    window = (track_m >= -10) & (rear_m <= 30)

    tyre, a = vehicle.tyre(), np.maximum(acceleration[window], 0)
    emitted = strengths(vehicle.sources, states, seed)
    powertrain_db, total_db = {}, {}
    for side, y_m in (("left", 7.5), ("right", -7.5)):
        microphone = np.column_stack([-front_m, np.full_like(front_m, y_m), np.full_like(front_m, 1.2)])
        heard = np.sum(emitted * reach(vehicle.sources, microphone), axis=1) + 10 ** (BACKGROUND_DB / 10)
        shown = fast_meter(heard, heard[0])[window]
        at_m, alpha, beta = np.array([list(point.values()) for point in tyre[side]["positions"]]).T
        tyre_db = (
            np.interp(track_m[window], at_m, alpha)
            + np.interp(track_m[window], at_m, beta) * np.log10(kmh[window] / 50)
            + tyre["zeta"] * (2 * a**2 + a)
        )
        powertrain_db[side], total_db[side] = (
            10 * np.log10(shown),
            10 * np.log10(shown + 10 ** (tyre_db / 10)),
        )
    v_aa, v_pp = np.interp([-10, 0], track_m, kmh)
    return OutdoorPass(
        track_m[window], powertrain_db, total_db, v_aa, v_pp, float(np.interp(10, rear_m, kmh))
    )
