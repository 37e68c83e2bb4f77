"""Whether the dyno's signals read as rollers, an engine and a clock can."""

from typing import NamedTuple

import numpy as np

from ...drivers.dyno import FROZEN_S, STANDSTILL_KMH
from ...drivers.registers import kmh_per_unit, wrap_span
from ...drivers.signals import CounterSignal, Signal, SpeedSignal
from ..acoustics.plateaus import plateaus
from ..recording import Floats
from .reader import Polls

UNITS = {"speed": "km/h", "engine_speed": "1/min", "pedal": "%", "distance": "m", "clock": "s"}

_RANGES = {"speed": (-400, 400), "engine_speed": (-50, 30_000), "pedal": (-5, 105)}
_STEP_KMH, _STEP_KMH_PER_S = 5.0, 50.0
_STATED_SHARE = 0.1  # a speedometer's
_COUNTER_SHARE, _UPDATE_S = 0.01, 0.1
_CREEP_KMH = 2.0


class Judge(NamedTuple):
    """Each method returns what is wrong, if anything."""

    polls: Polls
    roller_diameter_m: float | None
    stated_kmh: float | None

    def values(self, signal: Signal) -> tuple[Floats, Floats]:
        """A speed in km/h, and a counter without its wraps."""
        t, values = self.polls.series(signal)
        values = np.where(np.isfinite(values), values.clip(-1e100, 1e100), values)  # lest their sums overflow
        if isinstance(signal, SpeedSignal):
            return t, values * kmh_per_unit(signal, self.roller_diameter_m)
        if isinstance(signal, CounterSignal) and (span := wrap_span(signal)) and np.isfinite(values).all():
            return t, np.unwrap(values, period=span)
        return t, values

    def mean_kmh(self, speed: Signal) -> float:
        return float(np.abs(self.values(speed)[1]).mean())

    def alone(self, name: str, signal: Signal) -> str | None:
        t, values = self.values(signal)
        if len(t) < 2:
            return "was not read"
        if not np.isfinite(values).all():
            return f"reads {values[~np.isfinite(values)][0]}"
        low, high = _RANGES.get(name, (-np.inf, np.inf))
        if len(beyond := values[(values < low) | (values > high)]):
            return f"reads {beyond[0]:.5g} {UNITS[name]}"
        if 0 < np.abs(values).max() < 1e-20:
            return f"reads {np.abs(values).max():.2g}, which is next to 0 but is not 0"
        if name == "clock":
            gained, passed = values[-1] - values[0], t[-1] - t[0]
            if abs(gained - passed) > self._slack(signal, passed, 1) or (np.diff(values) < 0).any():
                return f"gains {gained:.4g} s in {passed:.2f} s"
            if plateaus(t, values, t[0], t[-1], FROZEN_S):
                return f"stands still for over {FROZEN_S:g} s at a time, which counts as frozen"
        if name == "distance":
            steps_m, most_m = np.abs(np.diff(values)), _RANGES["speed"][1] / 3.6 * (np.diff(t) + _UPDATE_S)
            if (steps_m > most_m + abs(signal.scale)).any():
                return f"jumps by {steps_m.max():.4g} m between two polls"
        if name == "speed":
            steps_kmh = np.abs(np.diff(values))
            if (steps_kmh > _STEP_KMH + _STEP_KMH_PER_S * np.diff(t)).any():
                return f"jumps by {steps_kmh.max():.4g} km/h between two polls"
            kmh, stated = self.mean_kmh(signal), self.stated_kmh
            if stated is not None and abs(kmh - stated) > _STATED_SHARE * stated + STANDSTILL_KMH:
                return f"reads {kmh:.4g} km/h, not the {stated:g} km/h that you gave"
        return None

    def travelled_m(self, speed: Signal, distance: Signal) -> tuple[float, float]:
        """By the speed, and by the counter."""
        (t, kmh), (counted_t, metres) = self.values(speed), self.values(distance)
        by_speed = np.trapezoid(np.interp(counted_t, t, np.abs(kmh)), counted_t) / 3.6
        return float(by_speed), float(abs(metres[-1] - metres[0]))

    def together(self, speed: Signal, distance: Signal) -> str | None:
        if flaw := self.alone("speed", speed) or self.alone("distance", distance):
            return flaw
        by_speed, counted = self.travelled_m(speed, distance)
        kmh = self.mean_kmh(speed)
        step = 0 if "float" in speed.type else abs(speed.scale)
        if isinstance(speed, SpeedSignal):
            step *= kmh_per_unit(speed, self.roller_diameter_m)
        unsure_kmh = min(step, _CREEP_KMH) + STANDSTILL_KMH * (kmh < STANDSTILL_KMH)
        noise_m = unsure_kmh / 3.6 * np.ptp(self.values(distance)[0])
        if abs(by_speed - counted) <= self._slack(distance, by_speed, kmh / 3.6) + noise_m:
            return None
        return f"gives {by_speed:.4g} m at {kmh:.4g} km/h, while the distance counter gains {counted:.4g} m"

    def is_lively(self, name: str, signal: Signal) -> bool:
        """A register that reads 0 is plausible as almost anything, so it is no evidence."""
        values = self.values(signal)[1]
        if isinstance(signal, CounterSignal):
            return len(np.unique(values)) > 2
        return bool(np.abs(values).max() >= {"speed": _CREEP_KMH, "engine_speed": 300}.get(name, 1))

    def _slack(self, counter: Signal, gain: float, per_s: float) -> float:
        """A counter has steps, is updated now and then, and is read at a time that we know only so well."""
        step = 0 if "float" in counter.type else abs(counter.scale)
        return _COUNTER_SHARE * gain + step + per_s * (_UPDATE_S + max(self.polls.round_trips_s))
