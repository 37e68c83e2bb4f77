"""Streaming filters: A-weighting, one-third octaves and Fast. Samples run along the last axis."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Samples = NDArray[np.float64]

BAND_CENTRES_HZ = 1000 * 10 ** (np.arange(-8, 8) / 10)
"""The exact centres of the bands named 160 to 5000 Hz."""

_HIGH_PASS_POLES_HZ = (20.598997, 20.598997, 107.65265, 737.86223)
_LOW_PASS_HZ = 12194.217
_A_AT_1_KHZ_DB = -2.0
_FAST_S = 0.125


class Sections:
    """Second-order sections that remember where the last block left them."""

    def __init__(self, sos: object, channels: int) -> None:
        self._sos = np.asarray(sos, dtype=float)
        self._state = np.zeros((len(self._sos), channels, 2))

    def __call__(self, block: Samples) -> Samples:
        filtered, self._state = signal.sosfilt(self._sos, block, zi=self._state)
        return np.asarray(filtered)


class AWeighting:
    """The bilinear transform would read low at the top, so the upper pair of poles is an FIR filter."""

    def __init__(self, rate: int, channels: int) -> None:
        poles = -2 * np.pi * np.array(_HIGH_PASS_POLES_HZ)
        high_pass = signal.bilinear_zpk(np.zeros(4), poles, 10 ** (-_A_AT_1_KHZ_DB / 20), rate)
        self._high_pass = Sections(signal.zpk2sos(*high_pass), channels)
        hz = np.linspace(0, rate / 2, 513)
        gain = 1 / (1 + (hz / _LOW_PASS_HZ) ** 2)
        self._taps = signal.firwin2(2 * (rate // 3000) + 1, hz, gain, window=None, fs=rate)  # type: ignore[arg-type]
        self._state = np.zeros((channels, len(self._taps) - 1))

    def __call__(self, block: Samples) -> Samples:
        filtered, self._state = signal.lfilter(self._taps, [1.0], self._high_pass(block), zi=self._state)
        return np.asarray(filtered)


def band_filters(rate: int, channels: int) -> list[Sections]:
    edges = BAND_CENTRES_HZ[:, np.newaxis] * 10 ** np.array([-0.05, 0.05])
    return [Sections(signal.butter(4, band, "bandpass", output="sos", fs=rate), channels) for band in edges]


def fast_weighting(rate: int, channels: int) -> Sections:
    a = np.exp(-1 / (rate * _FAST_S))
    return Sections([[1 - a, 0, 0, 1, -a, 0]], channels)
