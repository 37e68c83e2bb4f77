"""Each channel's sensitivity, from a recording of a 1 kHz calibrator."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..validation import InputError
from .design import BAND_CENTRES_HZ, Samples
from .levels import READINGS_PER_S, Meter

_CROSSTALK_DB = 30  # more than measuring microphones differ in sensitivity
_1_KHZ = 1 + int(np.searchsorted(BAND_CENTRES_HZ, 999))
_PASCAL_DB = 94.0  # the scale that the search for flat tops takes, as the true one is not known yet
_FAINTEST_DB = -100.0

_CLIPPED = "the calibrator overloads {}: lower its gain"
_NO_TONE = "{} has no steady second of a 1 kHz tone below full scale"
_CROSSTALK = (
    f"{{}} has only crosstalk: its tone is {_CROSSTALK_DB} dB or more below that on another channel at the"
    " same time. Record the calibrator on it for two seconds or more"
)


def calibrator_levels_db(
    blocks: Iterable[Samples], rate: float, clips_at: Sequence[float | None]
) -> list[float | str]:
    """Return each channel's loudest steady second of a 1 kHz tone, in dB with a full scale of 0 dB.

    For a channel that has none, return the reason, which speaks of the channel as "it".
    """
    return [tone.format("it") if isinstance(tone, str) else tone for tone in _tones(blocks, rate, clips_at)]


def calibrate(
    blocks: Iterable[Samples], rate: float, clips_at: Sequence[float | None], level_db: float
) -> list[float]:
    """Return each channel's full scale, if its tone is `level_db`. Raise InputError if one has no tone."""
    full_scale_db = []
    for number, tone in enumerate(_tones(blocks, rate, clips_at), start=1):
        if isinstance(tone, str):
            raise InputError(tone.format(f"channel {number}"))
        full_scale_db.append(level_db - tone)
    return full_scale_db


def _tones(blocks: Iterable[Samples], rate: float, clips_at: Sequence[float | None]) -> list[float | str]:
    meter = Meter(rate, [_PASCAL_DB] * len(clips_at), clips_at=clips_at)
    levels, overloads = [], []
    for readings in map(meter.feed, blocks):
        levels.append(readings.levels_db[:, [0, _1_KHZ]] - _PASCAL_DB)
        overloads.append(np.repeat(readings.overload[:, np.newaxis], levels[-1].shape[2], axis=1))
    if not levels:
        return [_NO_TONE] * len(clips_at)
    levels_db, overloaded = np.concatenate(levels, axis=2), np.concatenate(overloads, axis=1)
    loudest_band_db = levels_db[:, 1].max(axis=0)
    return [
        _tone(own[0], own[1], over, loudest_band_db) for own, over in zip(levels_db, overloaded, strict=True)
    ]


def _tone(overall_db: Samples, band_db: Samples, over: NDArray[np.bool_], loudest_db: Samples) -> float | str:
    # Clipping puts up to 1.2 dB outside the band. A quieter tone must not be taken in its place.
    if _steady_db(band_db, over & (overall_db - band_db < 3)) is not None:
        return _CLIPPED
    is_tone = (overall_db - band_db < 0.3) & (overall_db > _FAINTEST_DB) & ~over
    if _steady_db(band_db, is_tone) is None:
        return _NO_TONE
    tone_db = _steady_db(band_db, is_tone & (loudest_db - band_db < _CROSSTALK_DB))
    return _CROSSTALK if tone_db is None else tone_db


def _steady_db(levels_db: Samples, counts: NDArray[np.bool_]) -> float | None:
    """The level of the loudest second in which every reading counts, and all lie within 0.1 dB."""
    padded = np.pad(np.where(counts, levels_db, np.nan), (READINGS_PER_S, 0), constant_values=np.nan)
    seconds = sliding_window_view(padded, READINGS_PER_S)
    steady = seconds[np.ptp(seconds, axis=1) <= 0.1]
    return float(steady.mean(axis=1).max()) if len(steady) else None
