"""How a long-running command sets its process up."""

import asyncio
import gc
import signal
import sys


def keep_time() -> None:
    """Set the interpreter up for short and even delays."""
    sys.setswitchinterval(0.0002)  # a thread that has a CAN frame to send would wait 5 ms for its turn
    # A full garbage collection over all our libraries stops the loop for nearly as long as a gap may be.
    gc.collect()
    gc.freeze()


def on_signal() -> asyncio.Future[None]:
    loop = asyncio.get_running_loop()
    signalled: asyncio.Future[None] = loop.create_future()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(
            number,
            lambda *_: loop.call_soon_threadsafe(lambda: signalled.done() or signalled.set_result(None)),
        )
    return signalled
