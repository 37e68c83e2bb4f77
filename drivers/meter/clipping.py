"""Overloads: samples at a known full scale, and flat tops at any level."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .design import Samples

PCM_CLIPS_AT = 0.999
"""The magnitude that counts as an overload where full scale is 1.0."""

_FEWEST_EQUAL = 4
_FEWEST_SAMPLES = 256  # shorter blocks are looked at together with what went before
_FEWEST_STEPS = 1000  # a converter of 12 bits clips at 2047
_FEWEST_STEPS_IF_HELD = 64  # for a top of three samples in a row
_COARSEST_STEP_PA = 0.25  # 16 bits with a full scale of 172 dB
_ROUNDING = 2e-5  # of six decimal digits, as in a UFF file
_ONE_SIDED = 0.6  # an extreme below this share of the opposite one is no converter's limit
_SAME_LIMIT = 0.99
_FOLD = 16


class Clipping:
    """Finds the channels that overload. `pascals` is each channel's pressure at a sample of 1.0."""

    def __init__(self, clips_at: Sequence[float | None], pascals: Samples) -> None:
        self._bounds = np.array([np.inf if bound is None else bound for bound in clips_at])
        self._unbounded = np.isinf(self._bounds)
        self._coarsest = _COARSEST_STEP_PA / pascals
        self._reached = {sign: np.zeros(len(clips_at)) for sign in (1, -1)}
        self._before = np.empty((0, len(clips_at)))

    def __call__(self, block: Samples) -> NDArray[np.bool_]:
        tops, bottoms = _extremes(block)
        over = np.maximum(tops.max(axis=0), -bottoms.min(axis=0)) >= self._bounds
        if len(block) < _FEWEST_SAMPLES:
            block = np.concatenate([self._before, block])
            tops, bottoms = _extremes(block)
        self._before = block[-_FEWEST_SAMPLES:].copy()
        for sign, highest, lowest in ((1, tops, bottoms), (-1, -bottoms, tops)):
            top = highest.max(axis=0)
            repeats = ((highest == top).sum(axis=0) > 1) & (top > _ONE_SIDED * np.abs(lowest).max(axis=0))
            # Below full scale, a flat top is no limit of an input that has already passed a higher sample.
            may_be_limit = self._unbounded | (top >= _SAME_LIMIT * self._reached[sign])
            self._reached[sign] = np.maximum(self._reached[sign], top)
            for channel in np.flatnonzero(repeats & may_be_limit & ~over):
                over[channel] = _has_flat_top(sign * block[:, channel], self._coarsest[channel])
        return over


def _extremes(block: Samples) -> tuple[Samples, Samples]:
    """The highest and the lowest of every 16th sample, starting from each of the first 16.

    That is quicker than one extreme for each channel, and shows at no cost whether the extreme repeats.
    """
    whole = len(block) // _FOLD * _FOLD
    if not whole:
        return block, block
    folded, rest = block[:whole].reshape(-1, _FOLD, block.shape[1]), block[whole:]
    return np.concatenate([folded.max(axis=0), rest]), np.concatenate([folded.min(axis=0), rest])


def _has_flat_top(samples: Samples, coarsest_step: float) -> bool:
    """Whether over twice as many samples have the highest value as lie just below it.

    A clean tone repeats its highest value too, but then it repeats the values below as often.
    """
    top = samples.max()
    at_top = samples == top
    if at_top.sum() < _FEWEST_EQUAL:
        return False
    values, counts = np.unique(samples, return_counts=True)
    if not (step := _step(values)):
        return False
    is_held = np.any(at_top[2:] & at_top[1:-1] & at_top[:-2])
    if step > coarsest_step:  # no converter's step: clipping has left only these few values
        if is_held:
            return True
        step = _ROUNDING * top
    fewest_steps = _FEWEST_STEPS_IF_HELD if is_held else _FEWEST_STEPS
    if top < fewest_steps * step or not (lower := values[values < top - 16 * step]).size:
        return False
    near = counts[:-1][values[:-1] >= lower[-1] - 0.01 * top].sum()
    return bool(counts[-1] >= 2 * near + 2)


def _step(values: Samples) -> float:
    """The step of the converter that gave these sorted values, as far as they show one. 0 for a constant."""
    rounding = _ROUNDING * values[-1]
    gaps = np.diff(values)
    if not (gaps := gaps[gaps > rounding]).size:
        return 0.0
    multiples = gaps / gaps.min()
    is_grid = np.all(np.abs(multiples - multiples.round()) <= (1 + multiples) * rounding / gaps.min())
    return float(gaps.min()) if is_grid else rounding
