"""The levels and the frequency axis of a `LogSpectrum`."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runs import BIN_WIDTH, LOWEST_BIN_HZ, LogSpectrum

Floats = NDArray[np.floating[Any]]

_STEP_DB = 0.5
_RANGE_DB = 80
"""What lies further below the loudest bin is leakage or rounding noise, and is read as a flat floor."""


def hz_at(bins: Any) -> Any:
    """The frequency of a bin, or of each in an array. Bins may be fractions."""
    return LOWEST_BIN_HZ * np.exp(BIN_WIDTH * bins)


def bin_at(hz: float) -> int:
    return round(np.log(hz / LOWEST_BIN_HZ) / BIN_WIDTH)


def packed(levels_db: Floats) -> LogSpectrum:
    top_db = round(float(np.clip(levels_db.max(), -50, 200)), 1)
    steps = np.round(np.clip(top_db - levels_db, 0, _RANGE_DB) / _STEP_DB).astype(np.uint8)
    return LogSpectrum(top_db=top_db, below_top=base64.b64encode(steps.tobytes()).decode())


def levels_of(spectrum: LogSpectrum) -> Floats:
    """The level in each bin, in dB."""
    steps = np.frombuffer(base64.b64decode(spectrum.below_top), np.uint8)
    return spectrum.top_db - _STEP_DB * steps.astype(np.float64)


def total_db(levels_db: Floats) -> float:
    return float(10 * np.log10(np.sum(10 ** (levels_db / 10))))
