"""The one monotonic clock that stamps everything.

It is the running event loop's own, so that sleeps and timeouts, ours and our libraries', agree with it.
Another clock is injected by running on another loop, as the simulator does to go faster than life.
"""

import asyncio


def now() -> float:
    """Seconds since an arbitrary instant."""
    return asyncio.get_running_loop().time()


def is_wall_clock() -> bool:
    """Whether `now` is `time.monotonic`, which a thread can read too."""
    return type(asyncio.get_running_loop()).time is asyncio.BaseEventLoop.time
