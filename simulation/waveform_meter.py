"""The simulator's own sound level meter, for the truth: A-weighting and time weighting F (IEC 61672-1)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.signal import lfilter

Signal = NDArray[np.floating]
Response = NDArray[np.complexfloating]

REFERENCE_PA = 20e-6
FAST_S = 0.125

_POLES_HZ = (20.6, 20.6, 107.7, 737.9, 12194.0, 12194.0)
_RINGING_S = 0.2  # of silence after a signal, so that a filter's tail does not wrap round to its start


def pascal(level_db: float) -> float:
    return REFERENCE_PA * 10 ** (level_db / 20)


def a_weighting(hz: ArrayLike) -> Response:
    """The complex gain of the analogue A-weighting network, which is 0 dB at 1 kHz."""

    def network(s: Response) -> Response:
        gain = (s * s) ** 2
        for pole_hz in _POLES_HZ:
            gain = gain / (s + pole_hz)
        return gain

    return network(1j * np.asarray(hz, float)) / abs(network(np.array(1000j)))


def filtered(signal: Signal, rate: int, response: Callable[[Signal], Response | Signal]) -> Signal:
    """The signal, or each row of it, after a filter whose gain is given against frequency."""
    count = signal.shape[-1]
    padded = fft.next_fast_len(count + round(_RINGING_S * rate), real=True) or count
    spectrum = np.asarray(fft.rfft(signal, padded))
    spectrum *= response(np.fft.rfftfreq(padded, 1 / rate)).astype(spectrum.dtype)
    return np.asarray(fft.irfft(spectrum, padded))[..., :count]


def fast_energy(pressure: Signal, rate: int) -> Signal:
    """10^(L_AF / 10) at each sample of a pressure in pascal. The meter starts from silence."""
    kept = np.exp(-1 / (FAST_S * rate))
    squares = (filtered(pressure, rate, a_weighting) / REFERENCE_PA) ** 2
    return np.asarray(lfilter([1 - kept], [1, -kept], squares))
