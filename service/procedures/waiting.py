"""Waits that end, and say what they waited for."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from ...drivers.clock import now
from ..acoustics.channels import channels
from ..acoustics.gaps import gap_s
from ..acoustics.spectrum import AudioError, clip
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


async def confirmed(bench: Bench, task: str) -> None:
    bench.announce("armed", f"{task}, then fire the trigger.")
    async with deadline(bench.config.limits.armed_s, "The manual trigger did not come"):
        await bench.manual_trigger


async def last_frames(bench: Bench, start: float, end: float, ids: list[str]) -> None:
    """Wait for their readings from `start` to `end`. What does not come is a gap in the recording."""
    max_gap_s, pause_s = bench.config.limits.max_gap_s, max(0.01, len(ids) / 8000)  # a look takes time too
    while now() < end + _LATE_FRAMES_S:
        await asyncio.sleep(pause_s)
        if set(ids).difference(*(frame.laf for frame in bench.microphones.frames_since(end))):
            continue
        heard = channels(bench.microphones.frames_since(bench.record_from), ids).values()
        if all(len(c.t) and c.t[-1] >= end and not gap_s(c.t, start, end, max_gap_s) for c in heard):
            return


async def last_audio(bench: Bench, start: float, seconds: float, ids: list[str]) -> None:
    """Likewise for their audio."""
    while now() < start + seconds + _LATE_FRAMES_S:
        with suppress(AudioError):
            for mic in ids:
                clip(bench.audio, mic, start, seconds)
            return
        await asyncio.sleep(0.2)
