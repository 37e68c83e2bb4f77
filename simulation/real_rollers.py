"""The rollers of a dyno outside this process, for simulated microphones to follow. It is only ever read."""

import asyncio
import logging
import math
from collections import deque

from ..drivers.dyno import STANDSTILL_KMH, Dyno, DynoSample
from ..drivers.dyno_config import DynoConfig
from .rollers import REVERSE_GEAR, STEP_S, Rollers, State
from .vehicles import Vehicle

log = logging.getLogger(__name__)

_TO_READ = ("url", "device_id", "timeout_s", "poll_hz", "roller_diameter_m", "read")
_GEAR = 3
_SLOPE_S, _UNHEARD_S = 0.3, 0.5


class RealRollers(Rollers):
    """Without an engine speed, it takes third gear. Without a pedal, the acceleration tells the load."""

    def __init__(self, vehicle: Vehicle, seed: int, config: DynoConfig) -> None:
        # With no outputs in its map, the driver has nothing that it could write.
        self.device = Dyno(DynoConfig(**{key: getattr(config, key) for key in _TO_READ}))
        self._followed = vehicle
        self._recent: deque[DynoSample] = deque()
        super().__init__(vehicle, seed)

    async def follow(self) -> None:
        problem = None
        while True:
            try:
                async with asyncio.timeout(_UNHEARD_S):
                    sample = await self.device.next_sample()
            except TimeoutError:
                if problem != (problem := self.device.problem):
                    log.warning("The simulated microphones are silent without the roller speed. %s", problem)
                continue
            problem, kmh = None, sample.speed_kmh
            self.gear = 0 if abs(kmh) < STANDSTILL_KMH else _GEAR if kmh > 0 else REVERSE_GEAR
            self._recent.append(sample)
            while self._recent[0].t < sample.t - _SLOPE_S:
                self._recent.popleft()

    def states(self, first_step: int, count: int) -> list[State]:
        return [] if self.device.problem else super().states(first_step, count)

    def _step(self, t: float, last: State) -> State:
        if not self._recent:
            return last._replace(t=t)
        vehicle, first, sample = self._followed, self._recent[0], self._recent[-1]
        kmh = sample.speed_kmh if abs(sample.speed_kmh) >= STANDSTILL_KMH else 0.0
        ms2 = (sample.speed_kmh - first.speed_kmh) / 3.6 / max(sample.t - first.t, STEP_S)
        gear = _GEAR if kmh > 0 else 1 if kmh else 0
        pedal_pct = self._needed_pedal_pct(kmh, ms2, gear) if sample.pedal_pct is None else sample.pedal_pct
        pedal_pct, lag = min(max(pedal_pct, 0), 100), math.exp(-STEP_S / vehicle.pedal_lag_s)
        return last._replace(
            t=t,
            distance_m=last.distance_m + kmh / 3.6 * STEP_S,
            speed_kmh=kmh,
            acceleration_ms2=ms2,
            # An empty dyno reads no engine speed.
            engine_rpm=max(sample.engine_rpm or 0, 0) or vehicle.engine_rpm(abs(kmh), gear),
            pedal_pct=pedal_pct,
            load=lag * last.load + (1 - lag) * pedal_pct / 100,
            starts=last.starts + bool(kmh and not last.speed_kmh),
        )

    def _needed_pedal_pct(self, kmh: float, ms2: float, gear: int) -> float:
        vehicle, (f0, f1, f2) = self._followed, self._followed.road_load
        needed_n = vehicle.mass_kg * ms2 * math.copysign(1, kmh) + f0 + f1 * abs(kmh) + f2 * kmh**2
        coasting_n, full_n = (vehicle.drive_n(abs(kmh), gear, load) for load in (0, 1))
        return 100 * (needed_n - coasting_n) / (full_n - coasting_n) if full_n > coasting_n else 0.0
