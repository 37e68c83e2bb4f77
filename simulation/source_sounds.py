"""The waveform of one source: engine orders or a recording, noise, resonances, diesel knock and pops."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import fft

from ..drivers.validation import InputError
from .motions import Motion
from .propagation import LEAD_S
from .sound import Array
from .vehicles import Source
from .waveform_meter import Response, Signal, a_weighting, fast_energy, filtered, pascal

_TOP_SHARE = 0.45  # of the sample rate; nothing higher is played, as behind an anti-aliasing filter
_LONGEST_LOOP_S = 60
_SCATTER_DB = 0.2
_KNOCK_HZ, _KNOCK_S = (1200, 3500), 0.0015
_POP_HZ, _POP_S = (150, 1500), 0.012
_LINES = 512


class Resonance(NamedTuple):
    hz: float
    q: float
    gain_db: float


@dataclass(frozen=True)
class Sound:
    """What one point source sounds like. Shares are of the A-weighted energy."""

    source: Source
    """Its place and direction, and its A-weighted free-field level against engine speed and load."""
    orders: tuple[tuple[float, float], ...] = ()
    """Each whole or half order, with its unweighted level in dB against the others."""
    recording: Path | None = None
    """A loop that is played in place of the orders, at its own pitch at `usual_rpm`."""
    usual_rpm: float = 3000.0
    """The resonances leave the mean level of the octave around this engine speed as it is."""
    resonances: tuple[Resonance, ...] = ()
    noise_share: float = 0.3
    """Without orders or a recording, the noise is all of the sound."""
    noise_hz: tuple[float, float] = (200.0, 3000.0)
    knock_share: float = 0.0
    firing_order: float = 2.0
    pop_db: float | None = None
    """The Fast maximum at 1 m of a pop, by itself, that follows lift-off."""
    seed: int = 0
    """Decides the phases of the orders, or where in the loop this source is."""


def times(seconds: float, rate: int) -> Array:
    """The time of each of a source's samples, for a recording of that length."""
    return np.arange(-round(LEAD_S * rate), int(seconds * rate)) / rate


def band(hz: Signal, edges_hz: tuple[float, float]) -> Signal:
    """A gain that falls by 6 dB an octave below the band and by 12 dB above it."""
    low, high = edges_hz
    return hz / np.sqrt((hz**2 + low**2) * (1 + (hz / high) ** 4))


def noise(count: int, rate: int, edges_hz: tuple[float, float], chance: np.random.Generator) -> Signal:
    """Gaussian noise in a band, with an expected A-weighted rms of 1."""
    grid = np.linspace(0, rate / 2, 4096)
    rms = np.sqrt(np.mean(abs(band(grid, edges_hz) * a_weighting(grid)) ** 2))
    return filtered(chance.standard_normal(count, np.float32), rate, lambda hz: band(hz, edges_hz) / rms)


def _resonant(resonances: tuple[Resonance, ...], hz: Signal) -> Response:
    gain = np.ones(hz.shape, complex)
    for centre_hz, q, gain_db in resonances:
        ratio = hz / centre_hz
        gain *= 1 + (10 ** (gain_db / 20) - 1) * 1j * ratio / (q * (1 - ratio**2) + 1j * ratio)
    return gain


class Loop:
    """A periodic sound that can be played at any pitch: two turns of a crankshaft, or a recording."""

    def __init__(self, amplitudes: Response, seconds: float, top_hz: float) -> None:
        """`amplitudes` are those of the harmonics of 1 / `seconds`. Any above `top_hz` are left out."""
        amplitudes = amplitudes[: max(int(top_hz * seconds), 2)]
        size = fft.next_fast_len(max(8 * len(amplitudes), 16_384), real=True) or 0
        table = np.asarray(fft.irfft(amplitudes * size / 2, size), np.float32)
        self.seconds, self._table = seconds, np.append(table, table[:2])
        # A recording's many harmonics are lumped into narrow bands, which is enough to weight them.
        firsts = np.unique(np.geomspace(1, len(amplitudes) - 1, _LINES).round().astype(int))
        self._power = np.add.reduceat(abs(amplitudes) ** 2 / 2, firsts)
        self._hz = (firsts + np.append(firsts[1:], len(amplitudes)) - 1) / 2 / seconds

    def weighted_power(self, pitches: Array, resonances: tuple[Resonance, ...] = ()) -> Signal:
        hz = np.outer(pitches, self._hz)
        return abs(a_weighting(hz) * _resonant(resonances, hz)) ** 2 @ self._power

    def play(self, pitch: Array, rate: int, start_s: float) -> Signal:
        """The sound at each sample's `pitch`, where 1 is its own, with an A-weighted rms of 1."""
        place = (start_s + np.cumsum(pitch) / rate) / self.seconds
        place = (place - np.floor(place)) * (len(self._table) - 2)
        index = place.astype(int)
        before = self._table[index]
        pitches = np.linspace(max(pitch.min(), 0.01), max(pitch.max(), 0.02), 32)
        gain = np.interp(pitch, pitches, self.weighted_power(pitches) ** -0.5)
        return (before + (place - index) * (self._table[index + 1] - before)) * gain


def recorded_loop(path: Path, highest_pitch: float, rate: int) -> Loop:
    """The mean of a sound file's channels, to be played at up to `highest_pitch`."""
    top_hz = _TOP_SHARE * rate / 2 ** (math.ceil(2 * math.log2(max(highest_pitch, 0.5))) / 2)
    try:
        return _read_loop(path, path.stat().st_mtime_ns, top_hz)
    except (OSError, soundfile.SoundFileError) as error:
        raise InputError(f"{path} cannot be read as a sound file: {error}") from error


@lru_cache(maxsize=8)
def _read_loop(path: Path, _modified_ns: int, top_hz: float) -> Loop:
    if (seconds := soundfile.info(path).duration) > _LONGEST_LOOP_S:
        raise InputError(f"{path} lasts {seconds:.0f} s, over {_LONGEST_LOOP_S}. Cut a loop from it.")
    samples = soundfile.read(path, always_2d=True)[0].mean(axis=1)
    if len(samples) < 4 or not np.isfinite(samples).all() or not np.ptp(samples):
        raise InputError(f"{path} holds no sound that could be played. Choose another recording.")
    return Loop(np.asarray(fft.rfft(samples - samples.mean())), seconds, top_hz)


def _tonal(sound: Sound, rpm: Array, turns: float, rate: int) -> Signal:
    pitch, own = rpm / sound.usual_rpm, np.random.default_rng(sound.seed)
    turn_s = 60 / sound.usual_rpm
    if sound.recording:
        loop = recorded_loop(sound.recording, pitch.max(), rate)
    else:
        amplitudes = np.zeros(round(2 * max(sound.orders)[0]) + 1, complex)
        for order, level_db in sound.orders:
            amplitudes[round(2 * order)] = 10 ** (level_db / 20) * np.exp(1j * own.uniform(0, math.tau))
        loop = Loop(amplitudes, 2 * turn_s, _TOP_SHARE * rate / max(pitch.max(), 0.01))
    octave = np.geomspace(0.5**0.5, 2**0.5, 48)
    lift = np.mean(loop.weighted_power(octave, sound.resonances) / loop.weighted_power(octave))
    played = loop.play(pitch, rate, own.uniform(0, loop.seconds) + turns * turn_s) / np.sqrt(lift)
    return filtered(played.astype(np.float32), rate, partial(_resonant, sound.resonances))


def _knock(sound: Sound, rpm: Array, turns: float, rate: int, chance: np.random.Generator) -> Signal:
    """A burst of uneven strength at each firing, with an expected A-weighted rms of 1."""
    firings_hz = np.maximum(rpm, 1) / 60 * sound.firing_order
    firings = turns * sound.firing_order + np.cumsum(firings_hz) / rate
    number, apart = firings.astype(int), 1 / (firings_hz * _KNOCK_S)
    strengths = np.sqrt(chance.gamma(4, 1 / 4, number[-1] + 1))
    mean_square = -np.expm1(-2 * apart) / (2 * apart)
    envelope = strengths[number] * np.exp((number - firings) * apart) / np.sqrt(mean_square)
    return envelope * noise(len(rpm), rate, _KNOCK_HZ, chance)


def _pop(level_db: float, rate: int, chance: np.random.Generator) -> Signal:
    count = round(8 * _POP_S * rate)
    decay = np.arange(count) / rate
    burst = noise(count, rate, _POP_HZ, chance) * np.exp(-decay / _POP_S)
    return burst * pascal(level_db) / np.sqrt(fast_energy(burst * pascal(0), rate).max())


def pressure(sound: Sound, motion: Motion, turns: float, rate: int, chance: np.random.Generator) -> Signal:
    """The source's free-field pressure at 1 m. `turns` is the crankshaft's angle at the start."""
    source, t = sound.source, times(motion.t[-1], rate)
    rpm = np.interp(t, motion.t, motion.rpm)
    tonal_share = 1 - sound.noise_share - sound.knock_share if sound.orders or sound.recording else 0
    signal = math.sqrt(1 - tonal_share - sound.knock_share) * noise(len(t), rate, sound.noise_hz, chance)
    if tonal_share:
        signal += math.sqrt(tonal_share) * _tonal(sound, rpm, turns, rate)
    if sound.knock_share:
        signal += math.sqrt(sound.knock_share) * _knock(sound, rpm, turns, rate, chance)
    level_db = source.load_db * motion.load + source.swing_db * np.sin(math.tau * source.swing_hz * motion.t)
    pace = motion.kmh / 50 if source.on_rollers else motion.rpm / 3000
    gain = (motion.rpm >= source.from_rpm) * pace ** (source.per_decade_db / 20) * 10 ** (level_db / 20)
    signal *= np.interp(t, motion.t, gain * pascal(source.level_db + chance.normal(0, _SCATTER_DB)))
    if sound.pop_db is not None and (lift_off_s := motion.lift_off_s) is not None:
        after = signal[np.searchsorted(t, lift_off_s + chance.uniform(0.05, 0.15)) :]
        pop = _pop(sound.pop_db, rate, chance)[: len(after)]
        after[: len(pop)] += pop
    return signal
