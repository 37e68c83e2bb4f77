"""The injected speed over time: a ramp up, a hold that must be renewed, and a ramp to rest."""

import threading
from typing import NamedTuple

from .config import Selector

LEASE_S = 1.0
"""A speed that is not renewed for so long runs down by itself."""

_LONGEST_STEP_S = 0.5  # after a stall the ramp goes on, and does not jump


class Command(NamedTuple):
    kmh: float
    selector: Selector
    mode: str | None


class Profile:
    """Shared by the procedure and the sender, which may be a thread. It goes by the times it is given."""

    def __init__(self, ramp_kmh_per_s: float) -> None:
        self._ramp, self._lock = ramp_kmh_per_s, threading.Lock()
        self._target: Command | None = None
        self._kmh = self._t = self._expires = 0.0

    @property
    def is_active(self) -> bool:
        return self._target is not None

    def start(self, target: Command, t: float) -> None:
        with self._lock:
            self._target, self._kmh, self._t, self._expires = target, 0.0, t, t + LEASE_S

    def renew(self, t: float) -> bool:
        """False once it has expired: what has begun to run down does not resume."""
        with self._lock:
            if alive := self._target is not None and t <= self._expires:
                self._expires = t + LEASE_S
            return alive

    def release(self) -> None:
        with self._lock:
            self._expires = float("-inf")

    def at(self, t: float) -> tuple[Command, bool] | None:
        """What to send now and whether that is the state of rest, or None while silent."""
        with self._lock:
            if self._target is None:
                return None
            held = t <= self._expires
            if not held and self._kmh == 0:
                return Command(0.0, "park", self._target.mode), True
            step, self._t = self._ramp * min(max(t - self._t, 0), _LONGEST_STEP_S), t
            self._kmh = min(max(self._target.kmh if held else 0.0, self._kmh - step), self._kmh + step)
            return self._target._replace(kmh=self._kmh), False

    def fall_silent(self) -> None:
        """For the sender, once the state of rest has gone out."""
        with self._lock:
            self._target = None
