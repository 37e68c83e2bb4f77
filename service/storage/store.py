"""The database, reached from one thread so that the event loop never waits for a disk."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from pydantic import BaseModel
from sqlalchemy import Connection, Executable, Row, create_engine, insert, select, update
from sqlalchemy.exc import SQLAlchemyError

from ...drivers.config import CellConfig
from ..errors import NotFoundError, StorageError
from ..recording import Recording
from ..records import CampaignRecord, Run, new_id, timestamp
from ..rules.campaign import Setup
from .tables import campaigns, discards, recordings, runs

T = TypeVar("T")

_RUNS = select(runs.c.run, discards.c.reason).outerjoin(discards).order_by(runs.c.number)


class Store:
    def __init__(self, url: str) -> None:
        try:
            self._engine = create_engine(url)
        except (SQLAlchemyError, ImportError, ValueError) as error:
            raise StorageError(f'{error}; an example is "sqlite:///hemicell.db"') from None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="storage")

    async def __aenter__(self) -> Self:
        await self._transact(_migrate)
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._engine.dispose)
        self._thread.shutdown()

    async def add_campaign(self, setup: Setup) -> CampaignRecord:
        campaign_id = new_id()
        await self._write(
            insert(campaigns).values(id=campaign_id, created_at=timestamp(), setup=_json(setup))
        )
        return await self.campaign(campaign_id)

    async def amend_campaign(self, campaign_id: str, setup: Setup) -> None:
        """Each run keeps the set-up that it was measured with."""
        await self._write(update(campaigns).where(campaigns.c.id == campaign_id).values(setup=_json(setup)))

    async def campaign(self, campaign_id: str) -> CampaignRecord:
        query = select(campaigns).where(campaigns.c.id == campaign_id)
        return _campaign(await self._one(query, f"campaign {campaign_id}"))

    async def campaigns(self, limit: int, offset: int) -> list[CampaignRecord]:
        query = select(campaigns).order_by(campaigns.c.number.desc()).limit(limit).offset(offset)
        return [_campaign(row) for row in await self._all(query)]

    async def add_run(self, run: Run, setup: Setup, config: CellConfig) -> None:
        cell = config.model_dump(
            mode="json", exclude_none=True, exclude={"storage"}
        )  # a URL may hold a password
        row = {"id": run.id, "campaign_id": run.campaign_id, "run": _json(run)}
        await self._write(insert(runs).values(**row, setup=_json(setup), cell=cell))

    async def end_run(self, run: Run, recording: Recording) -> None:
        data = await asyncio.to_thread(recording.to_bytes)
        await self._write(
            update(runs).where(runs.c.id == run.id).values(run=_json(run)),
            insert(recordings).values(run_id=run.id, data=data),
        )

    async def close_cut_off_runs(self, cell_name: str) -> int:
        """End the runs of this cell that a crash left open, and return how many there were."""
        cut_off = runs.c.id.not_in(select(recordings.c.run_id)), runs.c.cell["name"].as_string() == cell_name
        rows = await self._all(_RUNS.where(*cut_off))
        for row in rows:
            run = _run(row).end("error", reasons=["The service stopped during this run."])
            await self.end_run(run, Recording({}, [], {}))
        return len(rows)

    async def discard(self, run_id: str, reason: str) -> None:
        await self._write(insert(discards).values(run_id=run_id, at=timestamp(), reason=reason))

    async def run(self, run_id: str) -> Run:
        return _run(await self._one(_RUNS.where(runs.c.id == run_id), f"run {run_id}"))

    async def runs(self, campaign_id: str) -> list[Run]:
        return [_run(row) for row in await self._all(_RUNS.where(runs.c.campaign_id == campaign_id))]

    async def conditions(self, run_id: str) -> tuple[CellConfig, Setup]:
        """The cell and the campaign as they were when the run was made."""
        row = await self._one(select(runs.c.cell, runs.c.setup).where(runs.c.id == run_id), f"run {run_id}")
        return CellConfig.model_validate(row.cell), Setup.model_validate(row.setup)

    async def recording(self, run_id: str) -> bytes:
        query = select(recordings.c.data).where(recordings.c.run_id == run_id)
        return (await self._one(query, f"recording of run {run_id}")).data

    async def _one(self, query: Executable, what: str) -> Row[*tuple[Any, ...]]:
        if rows := await self._all(query):
            return rows[0]
        raise NotFoundError(f"There is no {what}.")

    async def _all(self, query: Executable) -> Sequence[Row[*tuple[Any, ...]]]:
        return await self._transact(lambda connection: connection.execute(query).all())

    async def _write(self, *statements: Executable) -> None:
        await self._transact(lambda connection: [connection.execute(s) for s in statements])

    async def _transact(self, work: Callable[[Connection], T]) -> T:
        def transaction() -> T:
            try:
                with self._engine.begin() as connection:
                    return work(connection)
            except (SQLAlchemyError, CommandError) as error:
                cause = getattr(error, "orig", error)
                raise StorageError(f"The database {self._engine.url.database} failed: {cause}.") from error

        return await asyncio.get_running_loop().run_in_executor(self._thread, transaction)


def _migrate(connection: Connection) -> None:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(config, "head")


def _json(model: BaseModel) -> dict[str, Any]:
    return model.model_dump(mode="json", by_alias=True, exclude_none=True)


def _campaign(row: Row[*tuple[Any, ...]]) -> CampaignRecord:
    return CampaignRecord.model_validate(row.setup | {"id": row.id, "created_at": row.created_at})


def _run(row: Row[*tuple[Any, ...]]) -> Run:
    return Run.model_validate(row.run | {"discard": row.reason})
