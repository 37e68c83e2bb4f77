"""The meter's filters, as second-order sections."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Samples = NDArray[np.float64]

LOWEST_RATE, HIGHEST_RATE = 25_600, 384_000
"""The sample rates that the filters are tested for."""

BAND_CENTRES_HZ = 1000 * 10 ** (np.arange(-8, 8) / 10)
"""The exact centres of the bands named 160 to 5000 Hz."""

KEPT = 0.3
"""The halving filter is flat up to this share of the halved rate."""

_A_POLES_HZ = (20.598997, 20.598997, 107.65265, 737.86223, 12194.217, 12194.217)
_A_AT_1_KHZ_DB = -2.0
_A_UP_TO_HZ = 12_600
_FITTED = 0.85  # of half the rate
_FAST_S = 0.125


def a_weighting(rate: float) -> Samples:
    poles = -2 * np.pi * np.array(_A_POLES_HZ)
    gain = poles[-1] ** 2 * 10 ** (-_A_AT_1_KHZ_DB / 20)
    if _FITTED * rate / 2 < _A_UP_TO_HZ:  # to follow the curve right up to half the rate takes more zeros
        return _matched(poles, gain, rate, up_to=1, more_zeros=6)
    return _matched(poles, gain, rate)


def band(centre_hz: float, rate: float) -> Samples:
    edges = 2 * np.pi * centre_hz * 10 ** np.array([-0.05, 0.05])
    _, poles, gain = signal.butter(4, edges, "bandpass", analog=True, output="zpk")  # type: ignore[misc]
    return _matched(np.asarray(poles), float(gain), rate)


def halving() -> Samples:
    """Goes before every other sample is dropped. It is 110 dB down from twice `KEPT`."""
    return np.asarray(signal.ellip(8, 0.002, 110, KEPT, output="sos"))


def fast(rate: float) -> Samples:
    """For mean squares that come at this rate."""
    kept = np.exp(-1 / (rate * _FAST_S))
    return np.array([[1 - kept, 0, 0, 1, -kept, 0]])


def _matched(
    poles: NDArray[np.inexact], gain: float, rate: float, up_to: float = _FITTED, more_zeros: int = 4
) -> Samples:
    """The analogue filter with these poles and four zeros at 0 Hz.

    The bilinear transform would bend its curve towards the top. So the poles are mapped exactly, and
    more zeros are fitted to the power that is then still amiss, as a series of cosines.
    """
    angles = np.linspace(0.01, up_to, 200) * np.pi
    mapped = np.exp(poles / rate)
    wanted = signal.freqs_zpk(np.zeros(4), poles, gain, angles * rate)[1]  # type: ignore[arg-type]
    amiss = np.abs(wanted / signal.freqz_zpk(np.ones(4), mapped, 1, angles)[1]) ** 2  # type: ignore[arg-type]
    cosines = np.cos(np.outer(angles, np.arange(more_zeros + 1))) / amiss[:, np.newaxis]
    series = np.linalg.lstsq(cosines, np.ones_like(angles))[0]
    roots = np.roots([*series[:0:-1], 2 * series[0], *series[1:]])
    zeros = roots[np.abs(roots) < 1]
    scale = np.sqrt(series.sum()) / np.abs(np.prod(1 - zeros))
    return signal.zpk2sos([1, 1, 1, 1, *zeros], mapped, scale)
