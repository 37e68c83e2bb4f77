"""Tacho signals made from a motion that is known exactly."""

import numpy as np
from scipy import signal

SHAPES = ("ttl", "square", "sine", "inductive", "spikes", "droop", "differentiated")


class Motion:
    """A speed that runs straight from corner to corner, each given as (seconds, speed)."""

    def __init__(self, *corners):
        self.t, self.v = np.array(corners, float).T
        self.end_s = self.t[-1]

    def speed(self, t):
        return np.interp(t, self.t, self.v)

    def travel(self, t):
        """The integral of the speed."""
        passed = np.r_[0, np.cumsum(np.diff(self.t) * (self.v[1:] + self.v[:-1]) / 2)]
        leg = np.searchsorted(self.t, t, "right").clip(1, len(self.t) - 1) - 1
        return passed[leg] + (t - self.t[leg]) * (self.v[leg] + self.speed(t)) / 2


def pulses(
    motion,
    per_travel,
    rate=24_000,
    shape="ttl",
    *,
    teeth=1,
    missing=0,
    uneven=0.0,
    noise=0.0,
    hum=0.0,
    wander=0.0,
    lost=(),
    extra=(),
    ripple=None,
    seed=0,
):
    """A signal with a swing of about 1. `lost` holds (seconds, pulses), `extra` seconds.

    `uneven` is the largest error of a tooth's place, in pulses. `ripple` gives pulses to add to the phase.
    """
    rng = np.random.default_rng(seed)
    over = 1 if shape in ("sine", "inductive") else 2
    t = np.arange(round(motion.end_s * rate) * over) / (rate * over)
    phase = motion.travel(t) * per_travel + rng.uniform(0, teeth)
    if ripple:
        phase += ripple(phase)
    if uneven:
        phase += np.interp(phase, np.arange(teeth), rng.uniform(-uneven, uneven, teeth), period=teeth)
    number = np.floor(phase)
    part, step = phase - number, np.maximum(np.gradient(phase), 1e-12)
    is_there = number % teeth >= missing
    for at_s, count in lost:
        first = number[round(at_s * rate * over)] + 1
        is_there &= (number < first) | (number >= first + count)
    if over == 1:
        x = np.sin(2 * np.pi * part) / 2 * is_there
        if shape == "inductive":
            if missing:  # one slow, large swing across the gap
                gap = (phase + 0.5) % teeth / (missing + 1)
                x = np.where(gap < 1, -0.9 * np.sin(2 * np.pi * gap), x)
            x *= motion.speed(t) / motion.v.max()
    else:
        width = np.minimum(6 * step, 0.4) if shape == "spikes" else 0.45
        x = (
            ((part - 0.25) / step + 0.5).clip(0, 1) - ((part - 0.25 - width) / step + 0.5).clip(0, 1)
        ) * is_there
    for at_s in extra:  # a short pulse in the next pause
        at = round(at_s * rate * over)
        at += np.argmax((part[at:] > 0.9) & (part[at:] < 0.99))
        x[at : at + 2 * over] = x[max(at - rate, 0) : at + rate].max()
    if over > 1:
        x = signal.resample_poly(x, 1, over, padtype="edge")  # rings, as a converter's filter does
    if shape == "square":
        x -= 0.5
    if hz := {"droop": 10, "differentiated": rate / 25}.get(shape):
        x = signal.lfilter(*signal.butter(1, hz, "high", fs=rate), x - x[0])
    t = t[::over]
    x += hum * np.sin(2 * np.pi * 50.03 * t + 1) + wander * np.sin(2 * np.pi * 0.7 * t)
    return x + noise * rng.standard_normal(len(x))


def covered(speed, findings=None):
    """Which of a decoded speed's times lie in one of its faults."""
    flags = np.zeros(len(speed.t), bool)
    for start_s, end_s, _ in speed.faults if findings is None else findings:
        flags |= (speed.t >= start_s) & (speed.t <= end_s + 1e-9)
    return flags
