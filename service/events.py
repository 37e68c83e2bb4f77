"""News from the cell, for any number of listeners. One who falls behind loses the oldest."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pydantic import BaseModel

Event = tuple[str, BaseModel]


class Events:
    def __init__(self) -> None:
        self._queues: set[asyncio.Queue[Event]] = set()
        self._followers: list[Callable[[str, BaseModel], None]] = []

    def follow(self, follower: Callable[[str, BaseModel], None]) -> None:
        """For one who must miss nothing, and is quick."""
        self._followers.append(follower)

    def publish(self, name: str, data: BaseModel) -> None:
        for queue in self._queues:
            if queue.full():
                queue.get_nowait()
            queue.put_nowait((name, data))
        for follower in self._followers:
            follower(name, data)

    @contextmanager
    def listen(self) -> Iterator[asyncio.Queue[Event]]:
        queue: asyncio.Queue[Event] = asyncio.Queue(256)
        self._queues.add(queue)
        try:
            yield queue
        finally:
            self._queues.remove(queue)
