"""An event loop whose clock runs faster than life.

Time stands still while callbacks run, and jumps to the next timer once no socket has anything to say.
A simulated cell and a service on this loop talk over real sockets as fast as the processor allows, and
a busy machine slows them down without making a gap in their data.
"""

import asyncio
import selectors
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

_SHORTEST_WAIT_S = 0.001  # epoll cannot wait for less, so shorter waits are saved up
_THREAD_S = 0.005
"""What a job in a thread takes at least, so that the cell goes on meanwhile as it does in life."""
_PATIENCE_S = 2.0
"""Real time. A job that takes longer may be waiting for the clock, or hang and need to be timed out."""


class _JumpingSelector(selectors.DefaultSelector):
    def __init__(self, speed_up: float) -> None:
        super().__init__()
        self.speed_up = speed_up
        self.now = 0.0
        self.jobs: dict[object, float] = {}
        """What threads are at work on, and the real time until which the clock waits for it."""
        self._owed_s = 0.0
        self._left = time.monotonic()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return super().select(None)
        events = super().select(0)
        if events or timeout <= 0:
            return events
        started = time.monotonic()
        if (held_s := max(self.jobs.values(), default=started) - started) > 0:
            return super().select(held_s)
        # A thread needs real time, and must not be timed out by a clock that races ahead of it.
        speed_up = 1.0 if self.jobs else self.speed_up
        credit_s = max(self._owed_s - (started - self._left), 0.0)
        wait_s = credit_s + timeout / speed_up
        if wait_s >= _SHORTEST_WAIT_S:
            events = super().select(wait_s)
        self._left = time.monotonic()
        waited_s = self._left - started
        self.now += min(timeout, waited_s * speed_up) if events else timeout
        self._owed_s = 0.0 if events else wait_s - waited_s
        return events


class FastLoop(asyncio.SelectorEventLoop):
    """Runs at most `speed_up` times faster than life, and waits `patience_s` for each job in a thread."""

    def __init__(self, speed_up: float, patience_s: float = 0) -> None:
        self._jumper, self._patience_s = _JumpingSelector(speed_up), patience_s
        super().__init__(self._jumper)

    def time(self) -> float:
        return self._jumper.now

    def run_in_executor(self, executor: Any, func: Callable[..., T], *args: Any) -> asyncio.Future[T]:  # type: ignore[override]
        job = super().run_in_executor(executor, func, *args)
        self._jumper.jobs[job] = time.monotonic() + self._patience_s
        job.add_done_callback(self._jumper.jobs.pop)
        return self.create_task(self._outcome(job))

    async def _outcome(self, job: asyncio.Future[T]) -> T:
        return (await asyncio.gather(job, asyncio.sleep(_THREAD_S)))[0]


def run_fast(main: Coroutine[Any, Any, T], speed_up: float = 100) -> T:
    """Like `asyncio.run`, on a FastLoop whose timeline does not depend on the computer's speed."""
    with asyncio.Runner(loop_factory=lambda: FastLoop(speed_up, _PATIENCE_S)) as runner:
        return runner.run(main)
