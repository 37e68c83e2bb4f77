"""Waits that end, and say what they waited for."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ...drivers.clock import now
from ..acoustics.channels import channels
from ..acoustics.gaps import gap_s
from ..errors import RunError
from .bench import Bench

_LATE_FRAMES_S = 2.0


@asynccontextmanager
async def deadline(seconds: float, failure: str) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise RunError(f"{failure} within {seconds:g} s.") from None


async def last_frames(bench: Bench, start: float, end: float) -> None:
    """Wait for the array's readings from `start` to `end`. What does not come is a gap in the recording."""
    ids, max_gap_s = [mic.id for mic in bench.config.group("array")], bench.config.limits.max_gap_s
    while now() < end + _LATE_FRAMES_S:
        await asyncio.sleep(0.05)
        heard = channels(bench.microphones.frames_since(bench.record_from), ids, max_gap_s).values()
        if all(len(c.t) and c.t[-1] >= end and not gap_s(c.t, start, end, max_gap_s) for c in heard):
            return
