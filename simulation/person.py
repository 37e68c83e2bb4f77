"""A person who drives and works the dyno's own panel, for a service that only observes."""

import asyncio
from collections.abc import Callable

from .rollers import Rollers, State

_CRUISE_PEDAL_PCT = 20.0


class Person:
    def __init__(self, rollers: Rollers) -> None:
        self._rollers = rollers

    async def cruise(self, kmh: float, gear: int) -> None:
        """Return once at `kmh`, and keep holding it."""
        rollers = self._rollers
        rollers.advance()
        rollers.mode, rollers.set_point_kmh, rollers.gear, rollers.pedal_pct = (
            "speed",
            kmh,
            gear,
            _CRUISE_PEDAL_PCT,
        )
        await self._until(lambda state: abs(state.speed_kmh - kmh) < 0.01)

    async def full_throttle(self, distance_m: float) -> None:
        start_m = self._rollers.advance().distance_m
        self._rollers.mode, self._rollers.pedal_pct = "road", 100
        await self._until(lambda state: state.distance_m - start_m >= distance_m)
        self._rollers.pedal_pct = 0

    async def _until(self, reached: Callable[[State], bool]) -> None:
        while not reached(self._rollers.advance()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
