"""From audio frames to a spectrum and its tones (UN R138, Annex 3, 4.5)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ...drivers.audio import FULL_SCALE, AudioFrame
from ..recording import Floats
from ..rules.r138.limits import TONE_RANGE_HZ
from ..rules.r138.runs import BINS, MOST_TONES, LogSpectrum, Tone
from ..rules.r138.spectra import hz_at, packed
from .channels import STAMP_JITTER_S
from .levels import decibels

_SEGMENT_S, _OVERLAP = 2.0, 0.75
_HANN_BINS = 1.5  # its noise bandwidth
_FLOOR_BINS, _LOBE_BINS = 201, 3
_ABOVE_FLOOR_DB, _ABOVE_VALLEY_DB, _BELOW_LOUDEST_DB = 12.0, 6.0, 50.0


class AudioError(Exception):
    """The audio of a microphone cannot be trusted."""


class Clip(NamedTuple):
    rate: int
    full_scale_db: float
    samples: Floats
    """With full scale at 1."""


class Spectrum(NamedTuple):
    hz: Floats
    level_db: Floats
    """Unweighted. A tone's peak reads as its level, to within the 1.4 dB that a Hann window may lose."""


def clip(frames: Sequence[AudioFrame], mic: str, start: float, seconds: float) -> Clip:
    """Unbroken audio from `start`. One lost sample would smear a tone, so no gap is allowed."""
    own = sorted((frame for frame in frames if frame.mic == mic), key=lambda frame: (frame.boot, frame.seq))
    if not own:
        raise AudioError(f"Microphone {mic} sent no audio. Its node has to answer requests to listen.")
    stretches = [[own[0]]]
    for earlier, later in pairwise(own):
        alike = all(
            getattr(earlier, key) == getattr(later, key) for key in ("node", "boot", "rate", "full_scale_db")
        )
        if alike and later.seq == earlier.seq + 1 and abs(later.t - _end_t(earlier)) <= STAMP_JITTER_S:
            stretches[-1].append(later)
        else:
            stretches.append([later])
    for stretch in stretches:
        rate, samples = stretch[0].rate, np.concatenate([frame.samples for frame in stretch])
        offset = min(frame.received - _end_t(frame) for frame in stretch)
        first, count = round((start - stretch[0].t - offset) * rate), round(seconds * rate)
        if 0 <= first <= len(samples) - count:
            found = samples[first : first + count] / FULL_SCALE
            is_flagged = any(
                frame.is_overloaded and frame.t + offset < start + seconds and _end_t(frame) + offset > start
                for frame in stretch
            )
            if is_flagged or np.abs(found).max() >= 0.999:
                raise AudioError(f"Microphone {mic} was overloaded. Choose a higher range.")
            return Clip(rate, stretch[0].full_scale_db, found)
    raise AudioError(f"Microphone {mic} has a gap in its audio. Check its node and network.")


def _end_t(frame: AudioFrame) -> float:
    return frame.t + len(frame.samples) / frame.rate


def spectrum(audio: Clip, top_hz: float = TONE_RANGE_HZ[1]) -> Spectrum:
    """The mean auto power spectrum, by default up to the end of the 5000 Hz band.

    Its steps are 0.5 Hz. A clip under 4 s gets wider steps, so that five windows are still averaged.
    """
    from scipy.signal import welch  # 50 MB that a cell without an AVAS test never needs

    size = min(round(_SEGMENT_S * audio.rate), len(audio.samples) // 8 * 4)
    hz, power = welch(audio.samples, audio.rate, "hann", size, round(_OVERLAP * size), scaling="spectrum")
    kept = hz <= top_hz + 1
    return Spectrum(hz[kept], decibels(power[kept] * 10 ** (audio.full_scale_db / 10)))


def log_spectrum(audio: Clip) -> LogSpectrum:
    """The spectrum on the logarithmic axis on which the rules compare one speed with another."""
    edges_hz = hz_at(np.arange(BINS + 1) - 0.5)
    hz, level_db = spectrum(audio, edges_hz[-1])
    below = np.interp(edges_hz, hz + hz[1] / 2, np.cumsum(10 ** (level_db / 10)) / _HANN_BINS)
    return packed(decibels(np.diff(below)))


def tones(heard: Spectrum) -> list[Tone]:
    """The loudest peaks within the bands of Table 3, from the lowest up."""
    from scipy.signal import find_peaks

    floor_db = median_filter(heard.level_db, _FLOOR_BINS, mode="nearest")
    peaks, _ = find_peaks(
        heard.level_db,
        height=floor_db + _ABOVE_FLOOR_DB,
        distance=_LOBE_BINS + 1,
        prominence=_ABOVE_VALLEY_DB,
    )
    power, found = 10 ** (heard.level_db / 10), []
    for peak in peaks:
        lobe = slice(_foot(power, peak, -1), _foot(power, peak, 1) + 1)
        # The centre of the power is exact for a pure tone, and is the mean of one that wavers.
        hz = float(np.average(heard.hz[lobe], weights=power[lobe]))
        if TONE_RANGE_HZ[0] <= hz <= TONE_RANGE_HZ[1]:
            level_db = float(np.clip(10 * np.log10(power[lobe].sum() / _HANN_BINS), -50, 200))
            found.append(Tone(hz=round(hz, 2), level_db=round(level_db, 1)))
    loudest = sorted(found, key=lambda tone: -tone.level_db)[:MOST_TONES]
    kept = [tone for tone in loudest if tone.level_db >= loudest[0].level_db - _BELOW_LOUDEST_DB]
    return sorted(kept, key=lambda tone: tone.hz)


def _foot(power: Floats, peak: int, step: int) -> int:
    """The last bin before the level rises again towards another tone, or is 30 dB down."""
    at = peak
    while 0 <= at + step < len(power) and power[at] > power[peak] / 1000:
        if power[at + step] > power[at] and power[at] < power[peak] / 4:
            break
        at += step
    return at
