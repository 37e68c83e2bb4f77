"""The one owner of the cell: it runs one procedure at a time, and ends each in the safe state."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from importlib.metadata import version

from ..drivers.avas.injector import Injector
from ..drivers.clock import now
from ..drivers.config import CellConfig
from ..drivers.dyno import Dyno, DynoError
from ..drivers.microphones import Microphones
from ..drivers.mqtt import BrokerError
from . import guards
from .errors import ConflictError, FaultError, RunError, SpoiltError, StorageError
from .events import Events
from .latch import Latch
from .procedures.bench import Bench, Phase, Procedure
from .procedures.waiting import deadline
from .readings.any_run import readings
from .recording import Recording
from .records import Ending, Run, new_id, timestamp
from .regulations import Setup
from .requests import AvasRequest, BackgroundRequest, ManualTrigger, RunRequest, moves
from .safe_state import SafeState
from .storage.journal import Once, actor
from .storage.store import Store
from .watch import Watch, fresh_sample

log = logging.getLogger(__name__)

VERSION = version("hemicell")

_AS_REQUESTED = {
    "gear",
    "v_test",
    "point",
    "pedal_pct",
    "outlet",
    "event",
    "method",
    "speed_kmh",
    "selector",
    "mode",
}
_CANCEL_S = 0.1


@dataclass
class Active:
    run: Run
    bench: Bench
    abort: asyncio.Future[str]
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    is_guarded: bool = False


class Runner:
    def __init__(
        self,
        config: CellConfig,
        dyno: Dyno | None,
        injector: Injector | None,
        microphones: Microphones,
        store: Store,
        events: Events,
        judge: Callable[[Run], Awaitable[Run]],
        latch: Latch,
    ) -> None:
        self._config, self._dyno, self._injector, self._microphones = config, dyno, injector, microphones
        self._store, self._events, self._judge = store, events, judge
        self._task: asyncio.Task[None] | None = None
        self.active: Active | None = None
        self.safe_state = SafeState(dyno, injector, config.limits.follow_s)
        self._latch = latch
        self.watch = Watch(dyno, injector, config.limits, self.safe_state, latch, self.stop, self._is_guarded)

    async def start(
        self, campaign_id: str, setup: Setup, request: RunRequest, procedure: Procedure, once: Once | None
    ) -> Run:
        self.refuse_if_unready()
        if problem := moves(request) and (self._against_moving(request) or self._against_injection(request)):
            raise ConflictError(problem)
        run = Run(
            id=new_id(),
            campaign_id=campaign_id,
            kind=request.kind,
            request=request,
            started_at=timestamp(),
            started_by=actor.get(),
            software_version=VERSION,
            **request.model_dump(include=_AS_REQUESTED),
        )
        bench = Bench(self._config, setup, self._microphones, self._dyno, self._injector, self._announce)
        self.active = active = Active(run, bench, asyncio.get_running_loop().create_future())
        stored = asyncio.create_task(self._store.add_run(run, setup, self._config, once))
        self._task = asyncio.create_task(self._conduct(active, procedure, stored), name=f"run {run.id}")
        await asyncio.shield(stored)
        return run

    def refuse_if_unready(self) -> None:
        if self.active:
            raise ConflictError(f"Run {self.active.run.id} is active. Wait for it, or abort it.")
        if problem := self._latch.problem:
            raise ConflictError(problem)

    def _against_moving(self, request: RunRequest) -> str | None:
        # For a background with turning rollers, it is a person who has set them turning.
        manual_problem = None if isinstance(request, BackgroundRequest) else self.watch.problem
        heartbeat_problem = self._dyno.heartbeat_problem if self._dyno else None
        return manual_problem or self.safe_state.problem or heartbeat_problem

    def _against_injection(self, request: RunRequest) -> str | None:
        if not _injects(request):
            return None
        if self._dyno and not self.safe_state.stopping:
            if (sample := self._dyno.latest) is None:
                return f"No speed is injected unless the rollers are seen to stand. {self._dyno.problem}"
            if causes := guards.before_a_run(sample, injecting=True):
                return " ".join(causes)
        return self._injector.problem if self._injector else None

    def trigger(self, run_id: str) -> bool:
        """Fire the run's manual trigger, if that is what it waits for."""
        active = self.active
        if not (active and active.run.id == run_id and active.run.state == "armed"):
            return False
        if not active.bench.manual_trigger.done():
            active.bench.manual_trigger.set_result(now())
        request = active.run.request
        return isinstance(getattr(request, "trigger", None), ManualTrigger) or bool(
            getattr(request, "confirm_mode", False)
        )

    async def abort(self, reason: str) -> None:
        """End the active run, if any. A second abort only waits for the first."""
        if active := self.active:
            if not active.abort.done():
                active.abort.set_result(reason)
            await active.ended.wait()

    async def stop(self, reason: str) -> None:
        """Abort, and command the safe state even if no run has moved anything."""
        await asyncio.gather(self.abort(reason), *([] if self._is_moving else [self.safe_state.command()]))

    async def close(self) -> None:
        await self.safe_state.close()

    async def hand_over(self) -> None:
        """Let a person move the cell, until the next stop."""
        commands = self.safe_state.commands
        await self.safe_state.reached()
        if commands != self.safe_state.commands:
            raise ConflictError("The cell was stopped before it could be switched to manual.")
        if self.active and moves(self.active.run.request):
            self.refuse_if_unready()
        if self.safe_state.problem:
            raise ConflictError(self.safe_state.problem)
        self.watch.hand_over()

    async def reset(self) -> None:
        """Clear the latched fault, if its cause has gone."""
        async with self.safe_state.one_reset:
            if self._latch.cause and (dyno := self._dyno) and dyno.controls:
                sample, causes = await fresh_sample(dyno), []
                if sample and dyno.has_reset:
                    causes = guards.before_a_reset(sample) or await self.safe_state.reset_drive()
                    sample = await fresh_sample(dyno)
                causes += guards.at_any_time(sample, self._config.limits) if sample else [dyno.problem or ""]
                if cause := " ".join(filter(None, dict.fromkeys([*causes, self.safe_state.problem]))):
                    raise ConflictError(f"The fault cannot be reset yet. {cause}")
            await self._latch.reset()

    @property
    def _is_moving(self) -> bool:
        """Whether a procedure is at work that will be followed by the safe state."""
        return bool(self.active and moves(self.active.run.request) and self.active.bench.is_in_use)

    def _is_guarded(self) -> bool:
        return bool(self._is_moving and self.active and self.active.is_guarded)

    async def _conduct(self, active: Active, procedure: Procedure, stored: Awaitable[None]) -> None:
        recording = None
        try:
            await stored
            state, reasons = await self._perform(active, procedure)
            active.bench.marks |= {"cut_short": 1} if reasons else {}
            recording = active.bench.recording()
            run = active.run.end(state, reasons=reasons) if reasons else await self._read(active, recording)
            await self._store.end_run(run, recording)
        except StorageError as error:
            log.error("Run %s was not stored: %s", active.run.id, error)
            active.run = active.run.end("error", reasons=[str(error)])
            if recording:
                await self._store.end_run_later(active.run, recording)
        else:
            active.run = await self._judged(run)
        finally:
            self.active = None
            active.ended.set()
            self._events.publish("run", active.run)

    async def _perform(self, active: Active, procedure: Procedure) -> tuple[Ending, list[str]]:
        moving, active.bench.is_in_use = moves(active.run.request), True
        work = asyncio.create_task(self._guarded(active, procedure), name="procedure")
        try:
            await asyncio.wait([work, active.abort], return_when=asyncio.FIRST_COMPLETED)
        finally:
            work.cancel()
            await asyncio.wait([work], timeout=_CANCEL_S)
            active.bench.is_in_use = False  # a procedure that lives on can no longer reach the devices
            work.add_done_callback(lambda late: late.cancelled() or late.exception())
            has_ended = work.done() and not work.cancelled()  # whatever it does during the stop
            error = work.exception() if has_ended else None
            if moving and error and _is_fault(error):
                self._latch.trip(" ".join(_explain(error)))
            elif moving and active.is_guarded and self._dyno and self._dyno.doubt:
                self._latch.trip(self._dyno.doubt)  # the procedure took it for a standstill first
            if moving:
                await self.safe_state.command()
                self._latch.write_to_log()
        if not has_ended:
            return "aborted", [active.abort.result()]
        if error is None:
            return "done", []
        _, worse = BaseExceptionGroup("", [error]).split(SpoiltError)
        if worse and worse.split(_EXPECTED)[1]:
            log.error("A run failed", exc_info=error)
        return "error" if worse else "done", _explain(error)

    async def _guarded(self, active: Active, procedure: Procedure) -> None:
        bench, request, run_s = active.bench, active.run.request, self._config.limits.run_s
        if active.abort.done():
            await asyncio.Future()
        if self.safe_state.stopping:
            self._announce("preparing", "Waiting for the rollers to stop.")
            await self.safe_state.reached()
        if moves(request) and (problem := self._against_moving(request) or self._latch.problem):
            raise RunError(problem)
        async with deadline(run_s, "The run did not end"), asyncio.TaskGroup() as tasks:
            watch = None
            if moves(request) and self._dyno:
                # Nothing moves until a fresh sample has shown the interlocks clear.
                if causes := guards.before_a_run(await bench.sample_where(lambda _: True), _injects(request)):
                    raise RunError(" ".join(causes))
                watch = tasks.create_task(_watch(bench, _injects(request)), name="guards")
            active.is_guarded = True
            await procedure(bench)
            if watch:
                watch.cancel()

    async def _read(self, active: Active, recording: Recording) -> Run:
        run, setup = active.run, active.bench.setup
        try:
            return run.end(
                "done", **await asyncio.to_thread(readings, run.request, recording, self._config, setup)
            )
        except Exception as error:  # the recording must be kept whatever is wrong with it
            log.exception("A recording could not be read")
            return run.end("error", reasons=_explain(error))

    async def _judged(self, run: Run) -> Run:
        try:
            return await self._judge(run)
        except StorageError as error:  # it is stored, but no rule has vouched for it
            return run.model_copy(update={"valid": False, "reasons": [*run.reasons, str(error)]})

    def _announce(self, phase: Phase, message: str) -> None:
        assert self.active
        self.active.run = self.active.run.model_copy(update={"state": phase, "message": message})
        self._events.publish("run", self.active.run)


_EXPECTED = (RunError, DynoError, BrokerError)


def _injects(request: RunRequest) -> bool:
    return isinstance(request, AvasRequest) and request.is_injected


async def _watch(bench: Bench, injecting: bool) -> None:
    run_guards = guards.RunGuards(bench, injecting)
    async for sample in bench.samples():
        if cause := run_guards.tripped(sample):
            raise FaultError(cause)


def _is_fault(error: BaseException) -> bool:
    """Anything but a run that merely could not go on."""
    if isinstance(error, BaseExceptionGroup):
        return any(map(_is_fault, error.exceptions))
    return isinstance(error, FaultError) or not isinstance(error, RunError)


def _explain(error: BaseException) -> list[str]:
    if isinstance(error, BaseExceptionGroup):
        return list(dict.fromkeys(reason for inner in error.exceptions for reason in _explain(inner)))
    return [str(error) if isinstance(error, _EXPECTED) else f"Internal error: {error!r}."]
