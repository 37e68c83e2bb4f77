"""The rollers with a vehicle on them, advanced in fixed steps whenever someone looks."""

import math
import random
from bisect import bisect_left
from collections import deque
from itertools import islice
from typing import Literal, NamedTuple

from ..drivers.clock import now
from .vehicles import Vehicle

STEP_S = 0.005
WATCHDOG_S = 1.0

_KEPT_S = 120
_RAMP, _BRAKE = 3.0, 3.5  # m/s²
_EFFICIENCY = 0.92
_TORQUE_SCATTER = 0.005


class State(NamedTuple):
    t: float
    distance_m: float
    speed_kmh: float
    acceleration: float
    rpm: float
    pedal_pct: float
    load: float
    starts: int
    """How often the rollers have started from rest. Scatter is drawn anew each time."""


class Rollers:
    """Call `advance` before changing an attribute, so that the change holds from now."""

    def __init__(self, vehicle: Vehicle, seed: int) -> None:
        self._vehicle, self._random, self._started = vehicle, random.Random(seed), now()
        self._torque_share = 1.0
        self._beat: tuple[float, float] | None = None
        self.steps = 0
        self.history = deque([State(now(), 0, 0, 0, 0, 0, 0, 0)], maxlen=round(_KEPT_S / STEP_S))
        self.mode: Literal["stop", "speed", "road"] = "stop"
        self.set_point_kmh = self.pedal_pct = 0.0
        self.gear = 0
        self.f0, self.f1, self.f2 = vehicle.road_load
        self.test_mass = vehicle.mass_kg
        self.emergency_stop = self.door_open = self.fault = False

    def advance(self) -> State:
        while (t := self._started + (self.steps + 1) * STEP_S) <= now():
            self.history.append(self._step(t, self.history[-1]))
            self.steps += 1
        return self.history[-1]

    def latest(self, count: int) -> list[State]:
        return list(islice(reversed(self.history), count))[::-1]

    def heartbeat(self, value: float) -> None:
        """The watchdog is armed by the first beat, and wants a new value every second from then on."""
        if self._beat is None or value != self._beat[0]:
            self._beat = value, now()

    def _step(self, t: float, last: State) -> State:
        if self.emergency_stop or self.fault or (self._beat and t - self._beat[1] > WATCHDOG_S):
            self.mode, self.pedal_pct = "stop", 0.0
        vehicle, kmh = self._vehicle, last.speed_kmh
        load = last.load + (self.pedal_pct / 100 - last.load) * -math.expm1(-STEP_S / vehicle.pedal_lag_s)
        ratio = vehicle.rpm_per_kmh[min(self.gear, len(vehicle.rpm_per_kmh)) - 1] if self.gear > 0 else 0
        rpm = max(ratio * kmh, vehicle.idle_rpm) if self.gear > 0 or kmh else 0.0
        if self.mode == "road":
            torque_nm = load * self._full_torque_nm(rpm) - (1 - load) * vehicle.drag_nm
            drive_n = _EFFICIENCY * torque_nm * ratio * 3.6 * math.tau / 60
            a = (drive_n - self.f0 - self.f1 * kmh - self.f2 * kmh**2) / max(self.test_mass, 1)
        elif self.mode == "speed":
            a = min(max((self.set_point_kmh - kmh) / 3.6 / 0.1, -_RAMP), _RAMP)
        else:
            a = -_BRAKE
        new_kmh = max(kmh + a * STEP_S * 3.6, 0.0)
        starts = last.starts
        if new_kmh and not kmh:
            starts, self._torque_share = starts + 1, self._random.gauss(1, _TORQUE_SCATTER)
        distance_m = last.distance_m + (kmh + new_kmh) / 7.2 * STEP_S
        return State(
            t, distance_m, new_kmh, (new_kmh - kmh) / 3.6 / STEP_S, rpm, self.pedal_pct, load, starts
        )

    def _full_torque_nm(self, rpm: float) -> float:
        curve = self._vehicle.torque_nm
        index = min(max(bisect_left(curve, (rpm,)), 1), len(curve) - 1)
        (n0, t0), (n1, t1) = curve[index - 1], curve[index]
        return self._torque_share * max(t0 + (t1 - t0) * (rpm - n0) / (n1 - n0), 0)
