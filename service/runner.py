"""The one owner of the cell: it runs one procedure at a time, and ends each in the safe state."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Literal

from ..drivers.clock import now
from ..drivers.config import CellConfig
from ..drivers.dyno import Dyno, DynoError
from ..drivers.microphones import Microphones
from ..drivers.mqtt import BrokerError
from .errors import ConflictError, RunError, StorageError
from .events import Events
from .procedures.bench import Bench, Phase
from .readings import readings
from .recording import Recording
from .records import Run, new_id, timestamp
from .requests import ManualTrigger, PassByRequest, RunRequest
from .rules.campaign import Setup
from .safe_state import command_stop, interlocks, stands_still
from .storage.store import Store

log = logging.getLogger(__name__)

VERSION = version("hemicell")

Procedure = Callable[[Bench], Awaitable[None]]


@dataclass
class Active:
    run: Run
    bench: Bench
    abort: asyncio.Future[str]
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Runner:
    def __init__(
        self,
        config: CellConfig,
        dyno: Dyno | None,
        microphones: Microphones,
        store: Store,
        events: Events,
        judge: Callable[[Run], Awaitable[Run]],
    ) -> None:
        self._config, self._dyno, self._microphones = config, dyno, microphones
        self._store, self._events, self._judge = store, events, judge
        self._task: asyncio.Task[None] | None = None
        self._stopping: asyncio.Task[None] | None = None
        self.active: Active | None = None
        self.stop_problem: str | None = None
        """Why the last stop is not confirmed. No run starts until it is."""

    @property
    def stopping(self) -> bool:
        return self._stopping is not None and not self._stopping.done()

    async def start(self, campaign_id: str, setup: Setup, request: RunRequest, procedure: Procedure) -> Run:
        if self.active:
            raise ConflictError(f"Run {self.active.run.id} is active. Wait for it, or abort it.")
        if self.stop_problem:
            raise ConflictError(self.stop_problem)
        run = Run(
            id=new_id(),
            campaign_id=campaign_id,
            kind=request.kind,
            request=request,
            started_at=timestamp(),
            software_version=VERSION,
            **request.model_dump(include={"gear", "v_test"}),
        )
        bench = Bench(self._config, setup, self._microphones, self._dyno, self._announce)
        self.active = active = Active(run, bench, asyncio.get_running_loop().create_future())
        stored = asyncio.create_task(self._store.add_run(run, setup, self._config))
        self._task = asyncio.create_task(self._conduct(active, procedure, stored), name=f"run {run.id}")
        await asyncio.shield(stored)
        return run

    def trigger(self, run_id: str) -> bool:
        """Fire the run's manual trigger, if that is what it waits for."""
        active = self.active
        if not (active and active.run.id == run_id and active.run.state == "armed"):
            return False
        active.bench.manual_trigger_t = active.bench.manual_trigger_t or now()
        return isinstance(getattr(active.run.request, "trigger", None), ManualTrigger)

    async def abort(self, reason: str) -> None:
        """End the active run, if any. A second abort only waits for the first."""
        if active := self.active:
            if not active.abort.done():
                active.abort.set_result(reason)
            await active.ended.wait()

    async def stop(self, reason: str) -> None:
        """Abort, and command the safe state even if no run has moved anything."""
        moving = self.active and isinstance(self.active.run.request, PassByRequest)
        await asyncio.gather(self.abort(reason), *([] if moving else [self._make_safe()]))

    async def close(self) -> None:
        await self.abort("The service was shut down.")
        if self._stopping:
            await asyncio.wait([self._stopping], timeout=2 if self.stop_problem else 20)
            self._stopping.cancel()

    async def _conduct(self, active: Active, procedure: Procedure, stored: Awaitable[None]) -> None:
        try:
            await stored
            try:
                state, reasons = await self._perform(active, procedure)
            finally:
                if isinstance(active.run.request, PassByRequest):
                    await self._make_safe()
            recording = active.bench.recording()
            if state == "done":
                run = await asyncio.to_thread(self._read, active, recording)
            else:
                run = active.run.end(state, reasons=reasons)
            await self._store.end_run(run, recording)
            active.run = await self._judge(run)
        except StorageError as error:
            log.error("Run %s was not stored: %s", active.run.id, error)
            active.run = active.run.end("error", reasons=[str(error)])
        finally:
            self.active = None
            active.ended.set()
            self._events.publish("run", active.run)

    async def _perform(
        self, active: Active, procedure: Procedure
    ) -> tuple[Literal["done", "aborted", "error"], list[str]]:
        work = asyncio.create_task(self._guarded(active, procedure), name="procedure")
        try:
            await asyncio.wait([work, active.abort], return_when=asyncio.FIRST_COMPLETED)
        finally:
            work.cancel()
            await asyncio.wait([work])
        if work.cancelled():
            return "aborted", [active.abort.result()]
        error = work.exception()
        return ("error", _explain(error)) if error else ("done", [])

    async def _guarded(self, active: Active, procedure: Procedure) -> None:
        bench = active.bench
        if self._stopping and self.stopping:
            self._announce("preparing", "Waiting for the rollers to stop.")
            await asyncio.shield(self._stopping)
        if not isinstance(active.run.request, PassByRequest):
            await procedure(bench)
            return
        # Nothing moves until a fresh sample has shown the interlocks clear.
        if tripped := interlocks(await bench.sample_where(lambda _: True)):
            raise RunError(" ".join(tripped))
        async with asyncio.TaskGroup() as tasks:
            watch = tasks.create_task(_watch(bench), name="interlocks")
            await procedure(bench)
            watch.cancel()

    def _read(self, active: Active, recording: Recording) -> Run:
        try:
            return active.run.end(
                "done", **readings(active.run.request, recording, self._config, active.bench.setup)
            )
        except Exception as error:  # the recording must be kept whatever is wrong with it
            return active.run.end("error", reasons=_explain(error))

    async def _make_safe(self) -> None:
        if self._dyno and self._dyno.controls:
            failures = await command_stop(self._dyno)
            if not self.stopping:
                self._stopping = asyncio.create_task(self._confirm(self._dyno, failures), name="stopping")

    async def _confirm(self, dyno: Dyno, failures: list[str]) -> None:
        """Keep commanding the stop until the dyno has taken it and stands still."""
        while failures or not await stands_still(dyno):
            self.stop_problem = " ".join(["The stop is not confirmed.", *(failures or ["The rollers turn."])])
            await asyncio.sleep(0.2)
            failures = await command_stop(dyno)
        self.stop_problem = None

    def _announce(self, phase: Phase, message: str) -> None:
        assert self.active
        self.active.run = self.active.run.model_copy(update={"state": phase, "message": message})
        self._events.publish("run", self.active.run)


async def _watch(bench: Bench) -> None:
    sample = await bench.sample_where(lambda sample: bool(interlocks(sample)))
    raise RunError(" ".join(interlocks(sample)))


def _explain(error: BaseException) -> list[str]:
    if isinstance(error, BaseExceptionGroup):
        return list(dict.fromkeys(reason for inner in error.exceptions for reason in _explain(inner)))
    if isinstance(error, RunError | DynoError | BrokerError):
        return [str(error)]
    log.error("A run failed", exc_info=error)
    return [f"Internal error: {error!r}."]
