"""What a front end records beside its microphones: pulses or values of speed, as shares of full scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

from .sound import Array

_HIGH = 0.5
_COUPLING_HZ = 7.0


@dataclass(frozen=True)
class Pulses:
    """A toothed wheel's square wave."""

    per_unit: int
    """Teeth in a metre of the roller or in a revolution of the engine, with the missing ones."""
    missing: int = 0
    inverted: bool = False
    ac_coupled: bool = False
    noise: float = 0.002
    """Its rms, where a pulse is 0.5 high."""
    unevenness: float = 0.0
    """The standard deviation of a tooth's place, as a share of the pitch. It repeats with each turn."""

    def samples(self, t: Array, per_s: Array, rate: int, chance: np.random.Generator) -> Array:
        """From metres or revolutions per second at the times `t`."""
        steps = np.diff(t) * (per_s[1:] + per_s[:-1]) / 2
        passed = (chance.uniform() + np.append(0, np.cumsum(steps))) * self.per_unit
        teeth = np.arange(np.ceil(passed[0]), np.floor(passed[-1])).astype(int)
        teeth = teeth[teeth % self.per_unit < self.per_unit - self.missing]
        off = np.clip(chance.normal(0, self.unevenness, self.per_unit), -0.2, 0.2)[teeth % self.per_unit]
        edges = np.interp(((teeth + 0.25 + off)[:, None] + (0, 0.5)).ravel(), passed, t)
        # A sample is the mean over two sample periods, so that an edge keeps its time between the samples.
        knots = np.append(t[0], edges)
        high_s = np.append(0, np.cumsum(np.diff(knots) * (np.arange(len(edges)) % 2)))
        so_far = np.interp(np.arange(-1, int(t[-1] * rate) + 1) / rate, knots, high_s)
        signal = (so_far[2:] - so_far[:-2]) * rate / 2 * (-_HIGH if self.inverted else _HIGH)
        if self.ac_coupled:
            kept = np.exp(-2 * np.pi * _COUPLING_HZ / rate)
            signal = np.asarray(lfilter([kept, -kept], [1, -kept], signal - signal[: rate // 20].mean()))
        return signal + self.noise * chance.standard_normal(len(signal))

    def keys(self, unit: str) -> dict[str, Any]:
        """Its keys in `acquisition`, where `unit` is m or rev."""
        return {f"pulses_per_{unit}": self.per_unit} | (
            {"missing_pulses": self.missing} if self.missing else {}
        )


@dataclass(frozen=True)
class Value:
    """An analogue output: the value is a sample times `scale`, plus `offset`."""

    scale: float
    offset: float = 0.0
    noise: float = 0.0001
    """Its rms, as a share of full scale."""

    def samples(self, t: Array, values: Array, rate: int, chance: np.random.Generator) -> Array:
        signal = np.interp(np.arange(int(t[-1] * rate)) / rate, t, (values - self.offset) / self.scale)
        return signal + self.noise * chance.standard_normal(len(signal))

    def keys(self, _unit: str = "") -> dict[str, Any]:
        return {"scale": self.scale, "offset": self.offset}


ROLLER, CRANKSHAFT = Pulses(100), Pulses(60, missing=2)
SPEED_VALUE, ENGINE_SPEED_VALUE = Value(200), Value(16_000)
PEDAL = Value(125, -12.5)
BARRIER = Value(2)
"""Half of full scale while the vehicle interrupts the beam."""
