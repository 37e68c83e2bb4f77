"""The service: one cell's devices, runner and campaigns behind one object."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from typing import Literal, Self

from ..drivers.config import CellConfig
from ..drivers.dyno import Dyno
from ..drivers.microphones import Microphones
from ..drivers.mqtt import Broker
from ..drivers.validation import Model
from .errors import ConflictError, StorageError, UnfitError
from .events import Events
from .judging import Judged, judge
from .planning import NextStep, next_step, prepare
from .readings import trace
from .recording import Recording
from .records import CampaignRecord, Run, Trace
from .requests import PassByRequest, RunRequest
from .rules.campaign import Placement, RoadLoad, Setup, Tyre
from .runner import Runner
from .storage.store import Store
from .unattended import Unattended, work_through

log = logging.getLogger(__name__)


class Status(Model):
    name: str
    state: Literal["idle", "running", "stopping"]
    problems: list[str]
    """Why the cell is not ready."""
    run_id: str | None
    x_m: float | None
    v_kmh: float | None
    engine_rpm: float | None
    levels_db: dict[str, float]


class Amendment(Model):
    placement: Placement | None = None
    road_load: RoadLoad | None = None
    tyre: Tyre | None = None


class Cell:
    def __init__(self, config: CellConfig) -> None:
        self.config, self.events, self.store = config, Events(), Store(config.storage.url)
        self._dyno = Dyno(config.dyno) if config.dyno else None
        self._broker = Broker(config.mqtt)
        self._microphones = Microphones(self._broker, config)
        self._runner = Runner(config, self._dyno, self._microphones, self.store, self.events, self._as_judged)
        self._parts = AsyncExitStack()
        self._unattended: asyncio.Task[None] | None = None
        self._stops = 0
        self._progress: dict[str, Unattended] = {}

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as parts:
            await parts.enter_async_context(self.store)
            cut_off = await self.store.close_cut_off_runs(self.config.name)
            for device in filter(None, (self._broker, self._dyno)):
                await parts.enter_async_context(device)
            parts.push_async_callback(self._runner.close)
            parts.callback(self._halt, "The service was shut down.")
            if cut_off:  # our heartbeat must not keep alive what the crashed run was doing
                await self.stop()
            self._parts = parts.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._parts.aclose()

    def problems(self) -> list[str]:
        silent = self._microphones.silent()
        unheard = f"Not heard in the last second: {', '.join(silent)}." if silent else None
        found = (
            self._dyno.problem if self._dyno else None,
            self._broker.problem,
            unheard,
            self._runner.stop_problem,
        )
        return [problem for problem in found if problem]

    def status(self) -> Status:
        active, sample = self._runner.active, self._dyno.latest if self._dyno else None
        return Status(
            name=self.config.name,
            state="running" if active else "stopping" if self._runner.stopping else "idle",
            problems=self.problems(),
            run_id=active.run.id if active else None,
            x_m=active.bench.x_m if active else None,
            v_kmh=sample.speed_kmh if sample else None,
            engine_rpm=sample.engine_rpm if sample else None,
            levels_db=self._microphones.latest_db(),
        )

    async def judged(self, campaign_id: str) -> Judged:
        setup, runs = await self._load(campaign_id)
        active = self._runner.active
        runs = [active.run if active and active.run.id == run.id and not run.ended else run for run in runs]
        return await asyncio.to_thread(judge, setup, runs)

    async def next_step(self, campaign_id: str) -> NextStep:
        return next_step(self.config, await self.judged(campaign_id))

    async def amend(self, campaign_id: str, amendment: Amendment) -> CampaignRecord:
        setup, runs = await self._load(campaign_id)
        changes = {name: value for name, value in amendment if value is not None}
        measured = any(
            isinstance(run.request, PassByRequest) and run.state not in ("aborted", "error") for run in runs
        )
        if measured and any(changes[name] != getattr(setup, name) for name in changes.keys() - {"placement"}):
            raise ConflictError(
                "tyre and road_load cannot change once a pass-by is measured. Start a new campaign."
            )
        await self.store.amend_campaign(campaign_id, setup.model_copy(update=changes))
        return await self.store.campaign(campaign_id)

    async def start_run(self, campaign_id: str, request: RunRequest) -> Run:
        with self._unless_stopped():
            setup, runs = await self._load(campaign_id)
        if self._unattended not in (None, asyncio.current_task()):
            raise ConflictError("A campaign is running unattended. Wait for it, or stop the cell.")
        return await self._runner.start(campaign_id, setup, *prepare(self.config, setup, request, runs))

    async def _as_judged(self, run: Run) -> Run:
        return next(judged for judged in (await self.judged(run.campaign_id)).runs if judged.id == run.id)

    async def run(self, run_id: str, wait_s: float | None = 0) -> Run:
        """The run, once it has ended or `wait_s` is up."""
        if (active := self._runner.active) and active.run.id == run_id:
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await active.ended.wait()
            return active.run
        return await self._as_judged(await self.store.run(run_id))

    async def trace(self, run_id: str) -> Trace:
        run = await self.store.run(run_id)
        if run.state != "done" or not isinstance(run.request, PassByRequest):
            raise ConflictError(
                f"Only a pass-by that is done has a trace; this {run.kind} run is {run.state}."
            )
        data, conditions = await self.store.recording(run_id), await self.store.conditions(run_id)
        return await asyncio.to_thread(lambda: trace(Recording.from_bytes(data), *conditions))

    async def trigger(self, run_id: str) -> Run:
        fired, run = self._runner.trigger(run_id), await self.run(run_id)
        if not fired:
            raise ConflictError(f"Run {run_id} is not waiting for a manual trigger.")
        return run

    async def abort(self, run_id: str) -> Run:
        if self._runner.active and self._runner.active.run.id == run_id:
            await self._runner.abort("Aborted by the operator.")
        return await self.run(run_id)

    async def discard(self, run_id: str, reason: str) -> Run:
        run = await self.store.run(run_id)
        if not run.ended or run.discard:
            raise ConflictError(f"Run {run_id} {'is discarded already' if run.discard else 'has not ended'}.")
        await self.store.discard(run_id, reason)
        return await self.run(run_id)

    async def stop(self, reason: str = "Stopped by the operator.") -> Status:
        self._halt(reason)
        await self._runner.stop(reason)
        return self.status()

    async def start_unattended(self, campaign_id: str) -> Unattended:
        with self._unless_stopped():
            vehicle = (await self.store.campaign(campaign_id)).vehicle
        if (
            vehicle.transmission == "locked"
            and self._dyno
            and self._dyno.has_pedal
            and not self._dyno.has_gear
        ):
            raise UnfitError(
                "The robot cannot change gear without dyno.write.gear. Shift, and start single runs."
            )
        if self._unattended or self._runner.active:
            raise ConflictError("The cell is busy. Wait for it, or stop it.")
        self._unattended = asyncio.create_task(self._work_through(campaign_id), name=campaign_id)
        return self._report(Unattended(campaign_id=campaign_id, state="running"))

    async def unattended(self, campaign_id: str, wait_s: float | None = 0) -> Unattended:
        await self.store.campaign(campaign_id)
        if self._unattended and self._unattended.get_name() == campaign_id:
            await asyncio.wait([self._unattended], timeout=wait_s)
        never = Unattended(
            campaign_id=campaign_id, state="stopped", reason="Not started since the service was."
        )
        return self._progress.get(campaign_id, never)

    async def _load(self, campaign_id: str) -> tuple[Setup, list[Run]]:
        return (await self.store.campaign(campaign_id)).setup(), await self.store.runs(campaign_id)

    @contextmanager
    def _unless_stopped(self) -> Iterator[None]:
        """A start that was asked for before a stop must not go ahead after it."""
        stops = self._stops
        yield
        if self._stops != stops:
            raise ConflictError("The cell was stopped before this could start.")

    async def _work_through(self, campaign_id: str) -> None:
        async def step() -> tuple[NextStep, bool]:
            judged = await self.judged(campaign_id)
            return next_step(self.config, judged), not judged.result.needs

        async def measure(request: RunRequest) -> Run:
            return await self.run((await self.start_run(campaign_id, request)).id, wait_s=None)

        try:
            reason = await work_through(step, measure, self.config.limits.tries)
        except (ConflictError, StorageError, UnfitError) as error:
            reason = str(error)
        except Exception as error:
            log.exception("The unattended campaign failed")
            reason = f"Internal error: {error!r}."
        self._unattended = None
        self._report(
            Unattended(campaign_id=campaign_id, state="stopped" if reason else "complete", reason=reason)
        )

    def _halt(self, reason: str) -> None:
        self._stops += 1
        if task := self._unattended:
            task.cancel()
            self._unattended = None
            self._report(Unattended(campaign_id=task.get_name(), state="stopped", reason=reason))

    def _report(self, progress: Unattended) -> Unattended:
        self._progress[progress.campaign_id] = progress
        self.events.publish("unattended", progress)
        return progress
