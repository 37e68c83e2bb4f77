"""The dyno's samples as a procedure may act on them, with each impossible step held back for a moment.

The guards never look through this: they act on every sample as it came.
"""

from dataclasses import replace

from ...drivers.dyno import DynoSample
from ..acoustics.corrupt import ENGINE, HELD_S, SPEED

_STEPS = {"speed_kmh": (1.0, SPEED.jump_rate), "engine_rpm": (100.0, ENGINE.rate)}
"""The step that a signal may take at once, and what it may add for each second."""


class _Signal:
    def __init__(self, t: float, value: float, step: float, rate: float) -> None:
        self._step, self._rate = step, rate
        self._value, self._changed_at, self._accepted_at = value, t, t
        self._allowed: float | None = None

    def next(self, t: float, value: float) -> float:
        """Return the value, or the last possible one. A value that lasts is taken, however it came."""
        # The last value may be as old as the time between two of the dyno's own updates.
        seconds = min(t - self._changed_at, t - self._accepted_at + HELD_S)
        self._allowed = self._allowed or self._step + self._rate * seconds
        if abs(value - self._value) <= self._allowed or t - self._accepted_at > HELD_S:
            if value != self._value:
                self._changed_at = t
            self._value, self._accepted_at, self._allowed = value, t, None
        return self._value


class Plausible:
    """Takes the samples in their order."""

    def __init__(self) -> None:
        self._signals: dict[str, _Signal] = {}

    def next(self, sample: DynoSample) -> DynoSample:
        for name, bounds in _STEPS.items():
            if (value := getattr(sample, name)) is not None:
                if name not in self._signals:
                    self._signals[name] = _Signal(sample.t, value, *bounds)
                if (taken := self._signals[name].next(sample.t, value)) != value:
                    sample = replace(sample, **{name: taken})
        return sample
