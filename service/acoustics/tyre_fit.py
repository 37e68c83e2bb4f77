"""A tyre's curves from traces of level against position, with and without torque (Annex 8, 2.3)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from ...drivers.validation import InputError, Model
from ..recording import Floats
from ..rules.coast_by import warmer_by_db
from ..rules.runs import SIDES, Level, Side, Temperature
from ..rules.tyres import Coefficient, Tyre, TyrePoint, TyreSide

_STEP_M = 0.5
_ROLLING_MS2 = 0.1  # up to this a tyre rolls free
_SPEED_RANGE, _ACCELERATION_STEP = 1.1, 0.2  # less would leave a slope to the noise


class TracePoint(Model):
    run: str
    x_m: Coefficient
    v_kmh: float = Field(ge=1, le=400)
    a_ms2: float = Field(default=0, ge=-10, le=10)
    left_db: Level | None = None
    right_db: Level | None = None
    air_c: Temperature | None = None
    """If given, the level is brought to 20 °C (Annex 3, Appendix 3, 4.2)."""


class Quality(Model):
    """Of one side's fit, over all its readings."""

    runs: int
    torque_runs: int = 0
    scatter_db: float
    """The root mean square of what the fit leaves."""
    worst_db: float


class _Trace(NamedTuple):
    x_m: Floats
    lg_v: Floats
    a: Floats
    level_db: Floats


def fit_traces(points: Sequence[TracePoint], like: Tyre) -> tuple[Tyre, dict[Side, Quality]]:
    """`like` gives the class, the reference speed, and zeta where no trace has torque."""
    sides, qualities, zetas = {}, {}, []
    for side in SIDES:
        if traces := _traces(points, side, like):
            sides[side], qualities[side], zeta = _fit_side(traces, side)
            zetas += [] if zeta is None else [zeta]
    if not sides:
        raise InputError("the traces have neither left_db nor right_db")
    zeta = round(float(np.clip(np.mean(zetas), 0, 1)), 3) if zetas else like.zeta
    return like.model_copy(update={"left": None, "right": None, "zeta": zeta} | sides), qualities


def _traces(points: Sequence[TracePoint], side: Side, like: Tyre) -> list[_Trace]:
    runs: dict[str, list[tuple[float, ...]]] = {}
    for p in points:
        if (level_db := getattr(p, f"{side}_db")) is not None:
            level_db += 0 if p.air_c is None else float(warmer_by_db(p.air_c, like.tyre_class))
            runs.setdefault(p.run, []).append(
                (p.x_m, np.log10(p.v_kmh / like.reference_speed_kmh), p.a_ms2, level_db)
            )
    return [_Trace(*np.array(sorted(own)).T) for own in runs.values()]


def _fit_side(traces: Sequence[_Trace], side: Side) -> tuple[TyreSide, Quality, float | None]:
    first_m, last_m = max(t.x_m[0] for t in traces), min(t.x_m[-1] for t in traces)
    x_m = _STEP_M * np.arange(np.ceil(first_m / _STEP_M), np.floor(last_m / _STEP_M) + 1)
    if len(x_m) < 2:
        raise InputError(f"the {side} traces share no stretch of the track")
    lg_v, a, level_db = (np.array([np.interp(x_m, t.x_m, t[k]) for t in traces]) for k in (1, 2, 3))
    a = np.maximum(a, 0)
    rolling = a.max(axis=1) <= _ROLLING_MS2
    if rolling.sum() < 3 or np.ptp(lg_v[rolling], axis=0).min() < np.log10(_SPEED_RANGE):
        raise InputError(f"the {side} needs three traces without torque whose speeds lie 10 % apart or more")
    beta, alpha = np.array([np.polyfit(lg_v[rolling, i], level_db[rolling, i], 1) for i in range(len(x_m))]).T
    columns, zeta = {"x_m": x_m, "alpha_db": alpha, "beta_db": beta}, None
    left_db = level_db - alpha - beta * lg_v
    if (~rolling).any():
        shape = (2 * a**2 + a)[~rolling]
        zeta = float(np.sum(shape * left_db[~rolling]) / np.sum(shape**2))
        torque_db = zeta * (2 * a**2 + a)
        # With no torque as the third point, two accelerations at every position make a parabola.
        if (
            np.ptp(a[~rolling], axis=0).min() >= _ACCELERATION_STEP
            and a[~rolling].min() >= _ACCELERATION_STEP
        ):
            gamma, delta, epsilon = np.array(
                [np.polyfit(a[:, i], left_db[:, i], 2) for i in range(len(x_m))]
            ).T
            columns |= {"gamma_db": gamma, "delta_db": delta, "epsilon_db": epsilon}
            torque_db = gamma * a**2 + delta * a + epsilon
        left_db = left_db - torque_db
    try:
        positions = [
            TyrePoint(**{key: round(float(c[i]), 3) for key, c in columns.items()}) for i in range(len(x_m))
        ]
    except ValueError:
        raise InputError(f"the {side} traces give no plausible tyre; check their speeds and levels") from None
    quality = Quality(
        runs=len(traces),
        torque_runs=int((~rolling).sum()),
        scatter_db=round(float(np.sqrt(np.mean(left_db**2))), 2),
        worst_db=round(float(np.abs(left_db).max()), 2),
    )
    return TyreSide(positions=positions), quality, zeta
