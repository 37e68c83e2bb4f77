"""Pressure waveforms of engines, motors, doors and pops, and what the real meter reads from them."""

import numpy as np
import soundfile
from scipy.signal import butter, lfilter, sosfilt

from hemicell.drivers.frames import LevelFrame
from hemicell.drivers.meter.levels import Meter

from . import outside

RATE, SECONDS, FULL_SCALE_DB = 25_600, 6.0, 130.0
T = np.arange(round(SECONDS * RATE)) / RATE
FLOORED_S, RELEASED_S = 1.5, 3.3


def at_level(samples, level_db):
    return samples / np.sqrt(np.mean(samples**2)) * 10 ** ((level_db - FULL_SCALE_DB) / 20)


def noise(chance, level_db, hz=(400, 4000), count=None):
    white = chance.normal(size=count or len(T))
    return at_level(sosfilt(butter(2, hz, "bandpass", fs=RATE, output="sos"), white), level_db)


def tone(level_db, hz=1000):
    return at_level(np.sin(2 * np.pi * hz * T), level_db)


def pace(gain):
    """The engine's speed as a share of that at the start: it rises by `gain` a second at full throttle."""
    return 1 + gain * np.clip(T - FLOORED_S, 0, RELEASED_S - FLOORED_S) - 0.02 * np.maximum(T - RELEASED_S, 0)


def load():
    """The gain of an engine that is 8 dB louder at full throttle."""
    edges = [FLOORED_S, FLOORED_S + 0.15, RELEASED_S, RELEASED_S + 0.15]
    return 10 ** (np.interp(T, edges, [-8, 0, 0, -8]) / 20)


def door(chance, at_s, level_db, decay_s=None):
    """Noise that starts at that level and dies away."""
    decay_s = decay_s or chance.uniform(0.02, 0.08)
    return noise(chance, level_db, (200, 3000)) * np.exp(-np.maximum(T - at_s, 0) / decay_s) * (at_s <= T)


def diesel(chance, level_db=70):
    """Each firing rings the block. The cylinders differ, and so does each firing, by 1 to 3 dB."""
    cylinders, rpm = chance.choice([3, 4, 6]), chance.uniform(900, 2600) * pace(chance.uniform(0.05, 0.25))
    firings = np.flatnonzero(np.diff(np.floor(np.cumsum(rpm / 120 * cylinders) / RATE)))
    knocks_db = np.resize(chance.normal(0, 1.5, cylinders), len(firings))
    knocks = np.zeros(len(T))
    knocks[firings] = 10 ** ((knocks_db + chance.normal(0, chance.uniform(1, 3), len(firings))) / 20)
    ringing = lfilter([1], [1, -np.exp(-1 / RATE / chance.uniform(0.001, 0.004))], knocks)
    return at_level(ringing * noise(chance, 0, (800, 4000)), level_db) * load() + noise(chance, level_db - 15)


def whine(chance, level_db=65):
    """A motor's order that sweeps through three resonances, and interferes with its own reflection."""
    hz = chance.uniform(600, 3000) * pace(chance.uniform(0.08, 0.25))
    order = np.sin(2 * np.pi * np.cumsum(hz) / RATE)
    sound = order.copy()
    for centre_hz in chance.uniform(hz.min(), hz.max(), 3):
        width = centre_hz / chance.uniform(15, 60) / 2
        edges = [centre_hz - width, centre_hz + width]
        sound += chance.uniform(1, 5) * sosfilt(butter(1, edges, "bandpass", fs=RATE, output="sos"), order)
    sound += 0.9 * np.roll(sound, round(chance.uniform(0.0002, 0.004) * RATE))
    return at_level(sound, level_db) + noise(chance, level_db - 15)


def recorded(name):
    samples, rate = soundfile.read(outside("engines", f"{name}.wav"))
    return samples - samples.mean(), rate


def engine(chance, name, level_db=70):
    """A recorded loop, played at a pitch that follows the engine."""
    samples, rate = recorded(name)
    speed = chance.uniform(0.6, 1.1) * pace(chance.uniform(0.05, 0.25))
    places = (chance.uniform(0, len(samples)) + np.cumsum(speed) * rate / RATE) % (len(samples) - 1)
    return at_level(np.interp(places, np.arange(len(samples)), samples), level_db) * load()


def backfire(at_s, level_db):
    samples, rate = recorded("backfire")
    return np.interp((T - at_s) * rate, np.arange(len(samples)), at_level(samples, level_db), 0, 0)


def metered(sounds, bands=False):
    """The frames of these microphones' waveforms, from a meter that starts with their first sample."""
    meter = Meter(RATE, [FULL_SCALE_DB] * len(sounds), bands=bands)
    levels_db = meter.feed(np.column_stack(list(sounds.values()))).levels_db
    by_id = dict(zip(sounds, levels_db, strict=True))
    laf = {mic: own[0] for mic, own in by_id.items()}
    spectra = {mic: own[1:].T for mic, own in by_id.items()} if bands else {}
    return [LevelFrame("meter", "", 0, meter.dt, meter.dt, laf, spectra, frozenset(), SECONDS)]
