"""Background tasks whose lifetime is a block."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any


@asynccontextmanager
async def background(work: Coroutine[Any, Any, None], name: str) -> AsyncIterator[None]:
    task = asyncio.create_task(work, name=name)
    try:
        yield
    finally:
        await end(task)


async def end(*tasks: asyncio.Task[None]) -> None:
    """Cancel them and wait. If one has failed, its error is raised."""
    # pymodbus and aiomqtt use asyncio.wait_for, which can swallow a cancellation on Python 3.11.
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=1)
    for task in tasks:
        if not task.cancelled():
            task.result()
