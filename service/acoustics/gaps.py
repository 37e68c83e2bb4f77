"""Holes in a series of samples."""

import numpy as np

from ..recording import Floats

_ROUNDING_S = 1e-5  # what a float loses on a clock that counts from 1970


def gap_s(t: Floats, start: float, end: float, allowed_s: float) -> float | None:
    """The longest wait for a sample that touches `start` to `end`, if it is more than allowed."""
    edges = np.concatenate([[min(start, t[0])], t, [max(end, t[-1])]]) if len(t) else np.array([start, end])
    waits = np.diff(edges)[(edges[1:] > start) & (edges[:-1] < end)]
    longest = float(waits.max(initial=0))
    return longest if longest > allowed_s + _ROUNDING_S else None
