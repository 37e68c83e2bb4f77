"""One connection, used from one thread so that the event loop never waits for a disk or a server."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from alembic.util import CommandError
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from ..errors import ConflictError, StorageError
from . import journal
from .database import claim, failure, file_of, migrate, open_engine

logger = logging.getLogger(__name__)

T = TypeVar("T")
Write = Callable[[Connection], None]

_RETRY_S, _PROBE_S = 5.0, 2.0


class Session:
    def __init__(self, url: str, cell: str) -> None:
        self.engine, self._cell = open_engine(url), cell
        self.file = file_of(self.engine)
        self.problem: str | None = None
        """Why the server cannot be used."""
        self._writer = self.engine.execution_options(writes=True)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="storage")
        self._failure: Exception | None = None
        self._owed: list[Write] = []
        self._in_doubt: tuple[int, journal.Head] | None = None
        self._paying: asyncio.Task[None] | None = None
        self._probing: asyncio.Task[None] | None = None

    async def open(self) -> None:
        """Claim the cell, and migrate. A ConflictError if another service has it."""
        is_served = claim(self.engine, self._cell)
        try:
            await self.commit(migrate)
        except BaseException as error:
            await self.close()
            if isinstance(error.__cause__, ConflictError):
                raise error.__cause__ from None
            raise
        if is_served:
            self._probing = asyncio.create_task(self._keep_claim(), name="database claim")

    async def close(self) -> None:
        for task in filter(None, (self._paying, self._probing)):
            task.cancel()
        try:
            await self.commit()
        except StorageError as error:
            if self._owed:
                logger.error("%d records were never written. %s", len(self._owed), error)
        await asyncio.get_running_loop().run_in_executor(self._thread, self.engine.dispose)
        self._thread.shutdown()

    async def read(self, work: Callable[[Connection], T]) -> T:
        def transaction() -> T:
            with self.engine.begin() as connection:
                return work(connection)

        return await self._in_thread(transaction)

    async def commit(self, *writes: Write) -> None:
        """What is owed goes first, so that the log keeps its order."""

        def transaction() -> None:
            if not (self._owed or writes):
                return
            with self._writer.begin() as connection:
                self._settle_doubt(connection)
                owed = self._owed.copy()
                for write in (*owed, *writes):
                    write(connection)
                if owed and (head := journal.head(connection, self._cell)):
                    self._in_doubt = len(owed), head
            self._in_doubt = None
            del self._owed[: len(owed)]

        await asyncio.shield(self._in_thread(transaction))

    def _settle_doubt(self, connection: Connection) -> None:
        """A commit whose answer was lost may have been made. Then it must not be made again."""
        if self._in_doubt and journal.holds(connection, self._in_doubt[1]):
            del self._owed[: self._in_doubt[0]]
        self._in_doubt = None

    def owe(self, write: Write) -> None:
        async def keep_trying() -> None:
            while self._owed:
                try:
                    await self.commit()
                except StorageError as error:
                    logger.error("Records are waiting to be written. %s", error)
                    await asyncio.sleep(_RETRY_S)

        self._owed.append(write)
        if self._paying is None or self._paying.done():
            self._paying = asyncio.create_task(keep_trying(), name="owed records")

    async def _keep_claim(self) -> None:
        """A server that restarts forgets it, and each new connection takes it again."""
        while True:
            await asyncio.sleep(_PROBE_S)
            try:
                await self.read(lambda _: None)
                self.problem = None
            except StorageError as error:
                if self.problem != str(error):
                    logger.error("%s", error)
                self.problem = str(error)

    async def _in_thread(self, work: Callable[[], T]) -> T:
        """Whoever waited behind a lost connection shares it, or the deadlines would add up."""
        known = self._failure

        def attempt() -> T:
            if self._failure and self._failure is not known:
                raise failure(self.engine, self._failure)
            try:
                return work()
            except (SQLAlchemyError, CommandError, ConflictError) as error:
                is_lost = getattr(error, "connection_invalidated", False) or not getattr(
                    error, "statement", None
                )
                if is_lost and self.engine.name == "postgresql":
                    self._failure = error
                raise failure(self.engine, error) from error

        return await asyncio.get_running_loop().run_in_executor(self._thread, attempt)
