"""AVAS sounds whose pitch is known, as two microphones receive them in a room, and their shift result."""

import numpy as np
import soundfile
from scipy.signal import butter, resample, sosfreqz

from hemicell.service.acoustics.spectrum import Clip
from hemicell.service.readings.shift import read_tones
from hemicell.service.regulations import evaluate, read_campaign
from hemicell.service.requests import AvasRequest

from . import outside
from .recordings import VEHICLE

RATE = 25_600
T = np.arange(5 * RATE) / RATE
HZ = np.fft.rfftfreq(len(T), 1 / RATE)
SPEEDS = (5, 10, 15, 20)
ENGINES = ("935", "944", "f360", "lotus", "nsx", "turbo1")


def pitch(pct_per_kmh, kmh):
    """The ratio for which equation (1) gives exactly `pct_per_kmh`."""
    return 1 + pct_per_kmh / 100 * (kmh - 5)


def at_level(samples, level_db):
    """Full scale is 120 dB."""
    return samples / samples.std() * 10 ** ((level_db - 120) / 20)


def sine(hz, level_db, vibrato=0.0, vibrato_hz=5.0):
    phase = 2 * np.pi * hz * T + vibrato * hz / vibrato_hz * np.sin(2 * np.pi * vibrato_hz * T)
    return at_level(np.sin(phase + hz), level_db)


def noise_band(chance, hz, width, level_db, order=4):
    edges = hz * np.exp([-width / 2, width / 2])
    _, gain = sosfreqz(butter(order, edges, "bandpass", fs=RATE, output="sos"), HZ, fs=RATE)
    return at_level(np.fft.irfft(np.fft.rfft(chance.normal(size=len(T))) * gain), level_db)


def engine_loop(name):
    """A function that plays the loop at a pitch, from some place in it."""
    samples, rate = soundfile.read(outside("engines", f"{name}.wav"))

    def play(chance, ratio, level_db):
        loop = resample(samples, round(len(samples) * RATE / rate / ratio))
        return at_level(np.resize(np.roll(loop, chance.integers(len(loop))), len(T)), level_db)

    return play


def colouring(chance):
    """The floor's reflection, and three fixed resonances of the loudspeaker of up to 9 dB."""
    gain = 1 + chance.uniform(0.5, 0.8) * np.exp(-2j * np.pi * HZ * chance.uniform(0.3, 0.7) / 343)
    for hz in np.exp(chance.uniform(np.log(200), np.log(4000), 3)):
        detuning = chance.uniform(3, 10) * (HZ / hz - hz / np.maximum(HZ, 1))
        gain = gain * (1 + chance.uniform(0.4, 1.8) / (1 + 1j * detuning))
    return gain


def measured(chance, sound, coloured=True, room_db=35, tone_hz=lambda kmh: None):
    """The four shift runs of `sound(kmh)`, which grows 6 dB louder from the first speed to the last."""
    gains = {side: colouring(chance) if coloured else 1 for side in ("left", "right")}
    runs = []
    for kmh in SPEEDS:
        source, clips = np.fft.rfft(sound(kmh)) * 10 ** (0.4 * (kmh - 5) / 20), {}
        for side, gain in gains.items():
            pink = np.fft.rfft(chance.normal(size=len(T))) / np.sqrt(np.maximum(HZ, 50))
            clips[side] = Clip(RATE, 120, np.fft.irfft(source * gain) + at_level(np.fft.irfft(pink), room_db))
        found = {"reasons": []}
        read_tones(AvasRequest(kind="shift", speed_kmh=kmh, tone_hz=tone_hz(kmh)), clips, found)
        found["invalid"] = found.pop("reasons")
        runs.append({"kind": "shift", "method": "D", "speed_kmh": kmh, "v_kmh": kmh} | found)
    return runs


def lists_only(runs):
    """As the first release stored them."""
    return [{key: value for key, value in run.items() if not key.endswith("_spectrum")} for run in runs]


def result(runs, **more):
    return evaluate(read_campaign({"rules": "r138-02", "vehicle": VEHICLE, "runs": runs} | more, "file"))
