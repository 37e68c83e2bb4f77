"""Driving the rollers and the driver robot, and following the vehicle along the virtual track."""

import asyncio
import math

from ...drivers.avas.config import Selector
from ...drivers.config import CellConfig
from ...drivers.dyno import STANDSTILL_KMH, DynoSample
from ..errors import RunError
from ..rules.loading import dyno_mass_kg
from .bench import Bench
from .waiting import deadline

_RUN_UP_S = 60.0
_SETTLE_S = 0.5
_DRIVE = 1
_ROBOT_STEP_S = 0.05


class Odometer:
    """The live position, for the pedal and the display. Readings use the recording instead."""

    def __init__(self, bench: Bench, t: float, x_m: float) -> None:
        self._bench, self.t, self._x_m = bench, t, x_m
        self._kmh: float | None = None

    async def reach(self, x_m: float) -> DynoSample:
        def arrived(sample: DynoSample) -> bool:
            mean_kmh = (sample.speed_kmh + (self._kmh or sample.speed_kmh)) / 2
            self._x_m += mean_kmh / 3.6 * (sample.t - self.t)
            self.t, self._kmh, self._bench.x_m = sample.t, sample.speed_kmh, self._x_m
            if sample.speed_kmh < STANDSTILL_KMH:
                raise RunError(f"The rollers stood still at x = {self._x_m:.1f} m, before the reading ended.")
            return self._x_m >= x_m

        return await self._bench.plausible_where(arrived, self.t)


async def load_vehicle(bench: Bench) -> None:
    """Give the dyno the road load and the test mass (Annex 3, 2.2.2.1)."""
    load, vehicle = bench.setup.road_load, bench.setup.vehicle
    assert load
    mass_kg = dyno_mass_kg(vehicle)
    await bench.dyno.set_road_load(load.f0_n, load.f1_n_per_kmh, load.f2_n_per_kmh2, mass_kg)


def gear_for(config: CellConfig, selector: Selector) -> int | None:
    """What the robot needs for that position, or None if a person has to select it."""
    dyno = config.dyno
    if not (dyno and dyno.control == "full" and dyno.write and dyno.write.gear):
        return None
    return {"drive": _DRIVE, "reverse": dyno.robot.reverse_gear, "park": dyno.robot.park_gear}[selector]


async def standstill(bench: Bench, task: str) -> None:
    bench.announce("armed", task)
    async with deadline(bench.config.limits.armed_s, "The rollers did not stand still"):
        await bench.plausible_where(lambda sample: abs(sample.speed_kmh) < STANDSTILL_KMH)


async def run_up(bench: Bench, kmh: float, gear: int | None) -> None:
    """Bring the rollers to `kmh` under speed control, with the pedal up and the gear in."""
    await bench.dyno.set_pedal(0)
    await bench.dyno.hold_speed(kmh)
    async with deadline(_RUN_UP_S, f"The rollers did not reach {kmh:.1f} km/h"):
        await bench.plausible_where(lambda sample: abs(abs(sample.speed_kmh) - abs(kmh)) <= 0.3)
    if bench.dyno.has_gear:
        is_chosen = kmh < 0 or bench.setup.vehicle.transmission == "locked"
        await bench.dyno.set_gear(gear if gear and is_chosen else _DRIVE)
    await asyncio.sleep(_SETTLE_S)


async def hold_with_pedal(bench: Bench, kmh: float) -> None:
    """Hold `kmh` against the road load until cancelled, so that the engine works as it would outdoors."""
    assert bench.config.dyno
    gains, held_pct, last_t = bench.config.dyno.robot, 0.0, None
    while True:
        sample = await bench.plausible_where(lambda _: True)
        error_kmh = abs(kmh) - abs(sample.speed_kmh)
        held_pct += gains.pedal_pct_per_kmh_s * error_kmh * (sample.t - (last_t or sample.t))
        held_pct, last_t = _pedal_range(held_pct), sample.t
        await bench.dyno.set_pedal(_pedal_range(held_pct + gains.pedal_pct_per_kmh * error_kmh))
        await asyncio.sleep(_ROBOT_STEP_S)


def _pedal_range(pct: float) -> float:
    return min(max(pct, 0.0), 100.0)


def corrected_entry_kmh(entry_kmh: float, reached_kmh: float, wanted_kmh: float) -> float:
    """For a line further on: the same force over the same distance adds the same v²."""
    return math.sqrt(max(entry_kmh**2 + wanted_kmh**2 - reached_kmh**2, 25.0))
