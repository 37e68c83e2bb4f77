"""Stretches in which a signal does not change at all, as when its source has frozen."""

import numpy as np
from numpy.typing import NDArray

from ..recording import Floats
from .bounds import exceeds, reaches

_LOOK_BACK, _LIVELY_VALUES, _NOISY_TURNS = 20, 6, 3
_HOLDS, _FEWEST_HOLDS, _TIMES_LONGER = 30, 20, 10
_UNLIKELY, _COARSE_REPEATING = 1e-4, 0.65


def plateaus(t: Floats, values: Floats, start: float, end: float, at_least_s: float) -> list[tuple[int, int]]:
    """The first and last index of each that touches `start` to `end`."""
    if not len(t):
        return []
    firsts = _firsts(values)
    lasts = np.append(firsts[1:], len(t)) - 1
    found = reaches(t[lasts] - t[firsts], at_least_s) & reaches(t[lasts], start) & reaches(end, t[firsts])
    return list(zip(firsts[found].tolist(), lasts[found].tolist(), strict=True))


def is_lively(values: Floats) -> bool:
    """More than the flicker of a last digit."""
    return len(set(values.tolist())) >= _LIVELY_VALUES


def count_lively(rows: Floats, over: float) -> int:
    """Of the rows whose range is more than `over`."""
    steps = np.diff(np.sort(rows))
    different = 1 + np.count_nonzero(steps, axis=1)
    return int(np.count_nonzero((different >= _LIVELY_VALUES) & exceeds(steps.sum(axis=1), over)))


def was_noisy(values: Floats, first: int, over: float = 0) -> bool:
    """Just before that index, over a range of more than `over`. Noise does not stop by itself."""
    before = values[max(first - _LOOK_BACK, 0) : first + 1]
    return is_lively(before) and _turns(before) >= _NOISY_TURNS and exceeds(float(np.ptp(before)), over)


def may_rest_by_chance(values: Floats, first: int, last: int) -> bool:
    """Return whether a signal that repeats a value as often as this one did could do so that many times.

    A speed in tenths of a km/h, sampled ten times a second, often does.
    """
    steps = np.abs(np.diff(values))
    before, count = steps[max(first - _LOOK_BACK, 0) : first], steps[steps > 0].min(initial=np.inf)
    repeating = (np.count_nonzero(before == 0) + 1) / (len(before) + 2)
    if len(before) and np.median(before) < 1.5 * count:  # then it repeats more often once it levels off
        repeating = max(repeating, _COARSE_REPEATING)
    return bool(repeating ** (last - first) > _UNLIKELY)


def outlasts_its_noise(values: Floats, first: int, last: int) -> bool:
    """Noise of a few counts, or of a source that is slow to update, rests by chance. But not this long."""
    firsts = _firsts(values[: first + 1])[-_HOLDS - 1 :]
    held, lengths = values[firsts], np.diff(firsts)
    return (
        len(lengths) >= _FEWEST_HOLDS
        and len(set(held.tolist())) > 2  # a flicker between two ends when the value drifts off their border
        and 3 * _turns(held) >= len(lengths)
        and last - first >= _TIMES_LONGER * lengths.max()
    )


def _firsts(values: Floats) -> NDArray[np.intp]:
    """Where each stretch of one value begins."""
    return np.flatnonzero(np.diff(values, prepend=np.nan) != 0)


def _turns(values: Floats) -> int:
    ways = np.sign(np.diff(values))
    return int(np.count_nonzero(np.diff(ways[ways != 0])))
