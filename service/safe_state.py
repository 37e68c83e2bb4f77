"""The cell's safe state: pedal up, rollers stopped, gear in neutral."""

import asyncio
from collections.abc import Awaitable, Callable

from ..drivers.dyno import Dyno, DynoError, DynoSample
from .procedures.bench import STANDSTILL_KMH

_COMMAND_S, _STANDSTILL_S = 1.0, 60.0
_INTERLOCKS = {
    "emergency_stop": "The emergency stop is pressed.",
    "door_open": "The chamber's door is open.",
    "fault": "The dyno reports a fault.",
}


def interlocks(sample: DynoSample | None) -> list[str]:
    return [text for name, text in _INTERLOCKS.items() if sample and getattr(sample, name)]


async def command_stop(dyno: Dyno) -> list[str]:
    """Send each command whatever became of the others, and return what failed."""
    steps: dict[str, Callable[[], Awaitable[None]]] = {}
    if dyno.has_pedal:
        steps["release the pedal"] = lambda: dyno.set_pedal(0)
    steps["stop the rollers"] = dyno.stop_rollers
    if dyno.has_gear:
        steps["select neutral"] = lambda: dyno.set_gear(0)
    failures = []
    for name, step in steps.items():
        try:
            async with asyncio.timeout(_COMMAND_S):
                await step()
        except (DynoError, TimeoutError) as error:
            failures.append(f"Could not {name}: {str(error) or 'no answer.'}")
    return failures


async def stands_still(dyno: Dyno) -> bool:
    """Whether the dyno reads back a standstill in time."""
    try:
        async with asyncio.timeout(_STANDSTILL_S):
            while abs((await dyno.next_sample()).speed_kmh) >= STANDSTILL_KMH:
                pass
    except TimeoutError:
        return False
    return True
