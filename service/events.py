"""News from the cell, for any number of listeners. One who falls behind loses the oldest."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import BaseModel

Event = tuple[str, BaseModel]


class Events:
    def __init__(self) -> None:
        self._queues: set[asyncio.Queue[Event]] = set()

    def publish(self, name: str, data: BaseModel) -> None:
        for queue in self._queues:
            if queue.full():
                queue.get_nowait()
            queue.put_nowait((name, data))

    @contextmanager
    def listen(self) -> Iterator[asyncio.Queue[Event]]:
        queue: asyncio.Queue[Event] = asyncio.Queue(256)
        self._queues.add(queue)
        try:
            yield queue
        finally:
            self._queues.remove(queue)
