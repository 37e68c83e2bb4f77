"""The waveform of a warning sound at one steady speed: an `AvasSound`'s tones, or a recording."""

import math
from pathlib import Path

import numpy as np

from ..drivers.avas.config import Selector
from .avas import AvasSound
from .propagation import Emitter
from .source_sounds import recorded_loop, times
from .vehicles import Source
from .waveform_meter import a_weighting, pascal

RECORDED_AT_KMH = 5
"""A recording has its own pitch at this speed, which is the reference of the frequency shift."""

_SECONDS = 5.6
_TO_1_M_DB = 6.0 - 3.0  # a tone's level is given at 2 m, with the floor's energy in it


def loudspeaker(
    sound: AvasSound,
    recording: Path | None,
    pct_per_kmh: float,
    length_m: float,
    kmh: float,
    selector: Selector,
    rate: int,
    chance: np.random.Generator,
) -> Emitter:
    """The loudspeaker at the end that leads. A recording is as loud as the sound's tones together."""
    t = times(_SECONDS, rate)
    signal = np.zeros(len(t))
    if recording:
        pitch = 1 + pct_per_kmh / 100 * (kmh - RECORDED_AT_KMH)
        loop = recorded_loop(recording, pitch, rate)
        rms_pa = math.hypot(*(pascal(tone.level_db) for tone in sound.tones))
        # Each run plays nearly the same stretch, or a long and uneven loop would not repeat within 2 dB.
        signal += rms_pa * loop.play(np.full(len(t), pitch), rate, chance.uniform(0, 0.1))
    for tone in () if recording else sound.tones:
        hz = tone.hz + tone.hz_per_kmh * kmh
        peak_pa = math.sqrt(2) * pascal(tone.level_db) / abs(a_weighting(hz))
        signal += peak_pa * np.sin(math.tau * (hz * t + chance.uniform()))
    low, high = sound.silent_kmh or (math.inf, math.inf)
    is_on = (selector != "park" or sound.sounds_in_park) and not low <= kmh <= high
    gain_db = _TO_1_M_DB + sound.gain_db + sound.db_per_kmh * kmh + chance.normal(0, 0.1)
    place = Source(0.3 - length_m if selector == "reverse" else -0.3, 0, 0.5, 0, 0, 0, 0, 0)
    return Emitter(place, is_on * 10 ** (gain_db / 20) * signal, rate)
