"""The clock that runs faster than life."""

import asyncio
import threading
import time

import pytest

from hemicell.drivers.clock import now
from hemicell.simulation.fast_loop import run_fast


def test_the_timeline_does_not_depend_on_how_long_a_thread_works():
    async def timeline(work_s):
        job, ticks = asyncio.ensure_future(asyncio.to_thread(time.sleep, work_s)), []
        while not job.done():
            await asyncio.sleep(0.002)
            ticks.append(now())
        return ticks

    quick, slow = (run_fast(timeline(work_s)) for work_s in (0, 0.05))
    assert quick == slow and len(quick) > 1


async def test_a_thread_that_hangs_is_timed_out():
    release = threading.Event()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(asyncio.to_thread(release.wait, 60), 0.1)
    release.set()
    assert now() == pytest.approx(0.1)
