"""A fault that stands until someone resets it, across restarts too."""

import logging

from .storage.journal import SERVICE, actor
from .storage.store import Store

log = logging.getLogger(__name__)


class Latch:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.cause: str | None = None

    @property
    def problem(self) -> str | None:
        return self.cause and f"A fault is latched. {self.cause} Mend it, then reset the cell."

    async def load(self) -> None:
        last = await self._store.last_entry("fault", "reset")
        self.cause = str(last.data["cause"]) if last and last.action == "fault" else None

    def trip(self, cause: str) -> None:
        """The first cause is the one that stands."""
        if self.cause is None:
            log.error("Fault: %s", cause, extra={"event": "fault", "cause": cause})
            self.cause = cause
            self._store.note_later("fault", who=SERVICE, cause=cause)

    async def reset(self) -> None:
        if self.cause:
            await self._store.note("reset", cause=self.cause)
            log.info("Reset by %s.", actor.get(), extra={"event": "reset", "who": actor.get()})
            self.cause = None
