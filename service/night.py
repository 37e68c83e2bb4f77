"""A queue of campaigns, measured one after another with nobody there."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Literal

from ..drivers.validation import Model
from .errors import ConflictError, StorageError, UnfitError
from .events import Events
from .storage.journal import actor

log = logging.getLogger(__name__)

LONGEST = 100


class QueueEntry(Model):
    campaign_id: str
    queued_by: str
    state: Literal["waiting", "running", "complete", "stopped"] = "waiting"
    reason: str | None = None
    """Why it stopped short."""
    verdict: str | None = None


class Queue(Model):
    state: Literal["idle", "running", "halted"]
    reason: str | None
    """Why it halted."""
    entries: list[QueueEntry]


class Night:
    """`measure` gives a campaign's verdict and why it stopped short."""

    def __init__(self, measure: Callable[[str], Awaitable[tuple[str, str | None]]], events: Events) -> None:
        self._measure, self._events = measure, events
        self._entries: list[QueueEntry] = []
        self._halted: str | None = None
        self.task: asyncio.Task[None] | None = None

    @property
    def queue(self) -> Queue:
        state = "running" if self.task else "halted" if self._halted else "idle"
        return Queue(state=state, reason=self._halted, entries=list(self._entries))

    @property
    def waiting(self) -> list[str]:
        return [entry.campaign_id for entry in self._entries if entry.state == "waiting"]

    def refuse(self, campaign_ids: Sequence[str]) -> None:
        pending = [entry.campaign_id for entry in self._entries if entry.state in ("waiting", "running")]
        if twice := [one for n, one in enumerate(campaign_ids) if one in (*pending, *campaign_ids[:n])]:
            raise ConflictError(f"Campaign {twice[0]} would be in the queue twice.")
        if self.task and len(self._entries) + len(campaign_ids) > LONGEST:
            raise ConflictError(f"The queue holds at most {LONGEST} campaigns.")

    def add(self, campaign_ids: Sequence[str]) -> None:
        """Those that `refuse` has just let through."""
        if self.task is None:
            self._entries, self._halted = [], None
            self.task = asyncio.create_task(self._work(), name="queue")
        self._entries += [QueueEntry(campaign_id=one, queued_by=actor.get()) for one in campaign_ids]
        self._announce()

    def drop_waiting(self) -> None:
        self._entries = [entry for entry in self._entries if entry.state != "waiting"]
        self._announce()

    def halt(self, reason: str) -> None:
        """Nothing is left waiting: by the next start, another vehicle may stand on the rollers."""
        if task := self.task:
            self.task, self._halted = None, reason
            for number, entry in enumerate(self._entries):
                if entry.state in ("waiting", "running"):
                    why = reason if entry.state == "running" else "Not started, since the queue halted."
                    self._entries[number] = entry.model_copy(update={"state": "stopped", "reason": why})
            self._announce()
            task.cancel()

    async def wait(self, wait_s: float | None) -> Queue:
        if self.task:
            await asyncio.wait([self.task], timeout=wait_s)
        return self.queue

    async def _work(self) -> None:
        while entry := next((entry for entry in self._entries if entry.state == "waiting"), None):
            number = self._entries.index(entry)
            self._change(number, state="running")
            actor.set(entry.queued_by)
            try:
                verdict, reason = await self._measure(entry.campaign_id)
            except (ConflictError, StorageError, UnfitError) as error:
                return self.halt(str(error))
            except Exception as error:
                log.exception("The queue failed")
                return self.halt(f"Internal error: {error!r}.")
            self._change(number, state="stopped" if reason else "complete", reason=reason, verdict=verdict)
        self.task = None
        return self._announce()

    def _change(self, number: int, **changes: object) -> None:
        self._entries[number] = self._entries[number].model_copy(update=changes)
        self._announce()

    def _announce(self) -> None:
        self._events.publish("queue", self.queue)
