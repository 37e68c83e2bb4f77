"""Finding a run's acceleration in a recorded speed, among a run-up before it and whatever follows."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from ..recording import Floats

STEP_S = 0.01

_SMOOTHING_STEPS, _STEADY_STEPS, _PULL_STEPS = 31, 21, 150
_LEAST_GAIN_KMH, _ROLLING_KMH = 1.5, 5.0
_CALM_SHARE = 0.25  # of the acceleration just before the top
_SEARCH_STEPS, _FIT_STEPS = 70, 130
_LAGS_S = (0.001, 0.04, 0.08, 0.13, 0.2, 0.3)


class Acceleration(NamedTuple):
    top_s: float
    """When it ends."""
    start_s: float | None
    """None unless a steady speed comes before it."""


def find_acceleration(t: Floats, kmh: Floats) -> Acceleration | None:
    """The one that ends fastest, of those that begin from a steady speed if any do. `t` rises by STEP_S."""
    smooth = uniform_filter1d(uniform_filter1d(kmh, _SMOOTHING_STEPS, mode="nearest"), 15, mode="nearest")
    tops = find_peaks(np.append(smooth, smooth.min()), prominence=_LEAST_GAIN_KMH)[0].tolist()
    found = [(top, _steady_before(smooth, since, top)) for since, top in zip([0, *tops], tops, strict=False)]
    if not found:
        return None

    def rank(one: tuple[int, range | None]) -> tuple[bool, float]:
        return bool(one[1] and smooth[one[1][-1]] > _ROLLING_KMH), smooth[one[0]]

    top, steady = max(found, key=rank)
    return Acceleration(float(t[top]), _start_s(t, kmh, steady, top) if steady else None)


def _steady_before(smooth: Floats, since: int, top: int) -> range | None:
    """The last stretch without acceleration."""
    slopes = np.gradient(smooth)[since:top]
    if not len(slopes):
        return None
    # The speed may linger at its top, so the acceleration is judged where it has nearly got there.
    near = int(np.flatnonzero(smooth[since:top] < smooth[top] - _LEAST_GAIN_KMH / 2).max(initial=0))
    pull = slopes[max(near - _PULL_STEPS, 0) : near + 1].max()
    calm = maximum_filter1d(slopes, _STEADY_STEPS, mode="nearest")[:near] < _CALM_SHARE * pull
    if not calm.any():
        return None
    last = int(np.flatnonzero(calm)[-1])
    first = int(np.flatnonzero(~calm[:last]).max(initial=-1)) + 1
    return range(since + first, since + last + 1)


def _start_s(t: Floats, kmh: Floats, steady: range, top: int) -> float:
    """Fit a straight line, from which an acceleration rises with a lag and then changes evenly.

    A fit to the speed itself is not misled by ripple, steps or noise, as the speed's slope would be.
    """
    window = slice(max(steady[-1] - _FIT_STEPS, steady[0]), min(steady[-1] + _FIT_STEPS, top))
    own_t, own_kmh = t[window], kmh[window]

    def misfit(start_s: float, lag_s: float) -> float:
        u = np.maximum(own_t - start_s, 0)
        terms = np.column_stack([np.ones_like(u), own_t - start_s, u + lag_s * np.expm1(-u / lag_s), u**2])
        return float(np.sum((terms @ np.linalg.lstsq(terms, own_kmh)[0] - own_kmh) ** 2))

    starts_s = own_t[np.abs(own_t - t[steady[-1]]) <= _SEARCH_STEPS * STEP_S].tolist()
    return min((misfit(start_s, lag_s), start_s) for start_s in starts_s for lag_s in _LAGS_S)[1]
