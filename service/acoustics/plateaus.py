"""Stretches in which a signal does not change at all, as when its source has frozen."""

import numpy as np

from ..recording import Floats

_LOOK_BACK, _LIVELY_VALUES, _NOISY_TURNS = 20, 6, 3


def plateaus(t: Floats, values: Floats, start: float, end: float, at_least_s: float) -> list[tuple[int, int]]:
    """The first and last index of each that touches `start` to `end`."""
    if not len(t):
        return []
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lasts = np.append(firsts[1:], len(t)) - 1
    found = (t[lasts] - t[firsts] >= at_least_s) & (t[lasts] >= start) & (t[firsts] <= end)
    return list(zip(firsts[found].tolist(), lasts[found].tolist(), strict=True))


def is_lively(values: Floats) -> bool:
    """More than the flicker of a last digit."""
    return len(set(values.tolist())) >= _LIVELY_VALUES


def count_lively(rows: Floats, over: float) -> int:
    """Of the rows whose range is more than `over`."""
    steps = np.diff(np.sort(rows))
    different = 1 + np.count_nonzero(steps, axis=1)
    return int(np.count_nonzero((different >= _LIVELY_VALUES) & (steps.sum(axis=1) > over)))


def was_noisy(values: Floats, first: int, over: float = 0) -> bool:
    """Just before that index, over a range of more than `over`. Noise does not stop by itself."""
    before = values[max(first - _LOOK_BACK, 0) : first + 1]
    ways = np.sign(np.diff(before))
    turns = int(np.count_nonzero(np.diff(ways[ways != 0])))
    return is_lively(before) and turns >= _NOISY_TURNS and float(np.ptp(before)) > over
