"""A simulated speed may be high but never low (UN R138, Annex 3, 3.3.2.2), so it is rounded away from 0."""

import math

import numpy as np

_SLACK = 1e-9  # 10 / 0.01 must not become 1001 steps


def raw_upwards(value: float, scale: float, offset: float, float_bits: int | None = None) -> float:
    """The raw number nearest to `value` that does not stand for less. `float_bits` is None for an integer."""
    raw, rising = (value - offset) / scale, (value > 0) == (scale > 0)
    if float_bits == 32:
        near = np.float32(raw)
        short = value and (float(near) < raw if rising else float(near) > raw)
        return float(np.nextafter(near, np.float32(math.inf if rising else -math.inf)) if short else near)
    if float_bits:
        return raw
    if not value:
        return round(raw)
    return math.ceil(raw - _SLACK) if rising else math.floor(raw + _SLACK)
