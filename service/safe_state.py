"""The cell's safe state: pedal up, rollers stopped, gear in neutral, injected speed at 0."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial

from ..drivers.avas.injector import Injector
from ..drivers.dyno import STANDSTILL_KMH, Dyno, DynoError
from .guards import Approach

log = logging.getLogger(__name__)

_COMMAND_S, _RAMP_S, _RETRY_S = 1.0, 15.0, 0.2
_RELEASED_PCT = 5
_BRAKING_KMH = 4.0  # in the time allowed; rollers that only coast lose less


class SafeState:
    def __init__(self, dyno: Dyno | None, injector: Injector | None, follow_s: float) -> None:
        self._dyno, self._injector = dyno if dyno and dyno.controls else None, injector
        self._follow_s, self._commands = follow_s, 0
        self._giving: set[asyncio.Task[None]] = set()
        self._confirming: asyncio.Task[None] | None = None
        self._failures: list[str] = []
        self._resetting, self._in_sequence = asyncio.Lock(), asyncio.Lock()
        self.one_reset = asyncio.Lock()
        """Or a second one could write to the drive under a run that the first has allowed."""
        self.problem: str | None = None
        """Why the last stop is not confirmed. No run starts until it is."""

    @property
    def stopping(self) -> bool:
        return self._confirming is not None and not self._confirming.done()

    async def command(self) -> None:
        """Returns once each command is given or has failed. Nothing that befalls the caller interrupts it."""
        if self._dyno:
            self._dyno.interrupt()
        self._commands += 1
        giving = asyncio.create_task(self._give_commands(), name="stop")
        self._giving.add(giving)
        giving.add_done_callback(self._giving.discard)
        if not self.stopping:
            self._confirming = asyncio.create_task(self._confirm(), name="stopping")
        await asyncio.shield(giving)

    async def reached(self) -> None:
        """Or until it is plain that it has not been."""
        while self._confirming and self.stopping and not self.problem:
            await asyncio.wait([self._confirming], timeout=_RETRY_S)

    async def reset_drive(self) -> list[str]:
        """Its reset sequence, between two stops. Returns why it failed, if it did.

        A drive with a fault may not confirm its stop sequence, so that is not asked of it first.
        """
        assert self._dyno
        commands = self._commands
        try:
            async with self._resetting:
                while self._giving:
                    await asyncio.wait(self._giving)
                if failures := await _zero_the_commands(self._dyno):
                    return failures
                if commands != self._commands:
                    return ["A stop came in between."]
                await self._dyno.reset_drive()
        except DynoError as error:
            return [str(error)]
        finally:
            await self.command()
        if self._confirming:
            await asyncio.wait([self._confirming], timeout=self._follow_s)
        return []

    async def close(self) -> None:
        await self.reached()
        if self._confirming:
            await asyncio.wait([self._confirming], timeout=2)
            self._confirming.cancel()

    async def _confirm(self) -> None:
        """Keep commanding the stop until every device has taken it and the dyno reads it back."""
        while True:
            while self._giving:
                await asyncio.wait(self._giving)
            if not self._failures and self._dyno and (cause := await self._read_back(self._dyno)):
                self._note([cause], dyno_failed=True)
            if self._failures:
                await asyncio.sleep(_RETRY_S)
                async with self._resetting:  # or the repeats would break into every reset
                    await self._give_commands()
            elif not self._giving:
                break
        self.problem = None
        if self._dyno:
            self._dyno.withholds_heartbeat = False

    async def _give_commands(self) -> None:
        rollers, injection = await asyncio.gather(self._stop_rollers(), self._end_injection())
        self._note(rollers + injection, dyno_failed=bool(rollers))

    def _note(self, failures: list[str], dyno_failed: bool) -> None:
        self._failures = failures
        if failures:
            self.problem = " ".join(["The stop is not confirmed.", *failures])
        if self._dyno and dyno_failed:  # so that its watchdog does what we cannot
            self._dyno.withholds_heartbeat = True

    async def _stop_rollers(self) -> list[str]:
        if (dyno := self._dyno) is None:
            return []
        failures = await _zero_the_commands(dyno)
        async with self._in_sequence:  # two stops at once must not mix their words
            for number, step in enumerate(dyno.stop_steps, start=1):
                dyno.hurry()  # a poll may have begun to hang during the step before
                name = f"take step {number} of the stop sequence"
                failures += await _attempt(name, partial(dyno.take_step, step), _COMMAND_S + step.longest_s)
        return failures

    async def _end_injection(self) -> list[str]:
        if (injector := self._injector) is None:
            return []
        failures = await _attempt("end the injection", injector.release, _RAMP_S)
        if injector.is_active and not failures:
            return [f"Could not bring the injected speed to 0. {injector.problem}"]
        return failures

    async def _read_back(self, dyno: Dyno) -> str | None:
        """Waits for as long as the rollers keep slowing down."""
        slowing = Approach(self._follow_s, _BRAKING_KMH)
        while True:
            try:
                async with asyncio.timeout(self._follow_s):
                    sample = await dyno.next_sample()
            except TimeoutError:
                return dyno.problem or "The dyno sends no roller speed."
            is_pressed = dyno.has_pedal and (sample.pedal_pct or 0) > _RELEASED_PCT
            if abs(sample.speed_kmh) < STANDSTILL_KMH and not is_pressed:
                if dyno.withholds_heartbeat:  # or its watchdog would refuse the next run's first command
                    await dyno.beat()
                return None
            if slowing.has_stalled(sample.t, abs(sample.speed_kmh)):
                return f"The dyno reads {sample.speed_kmh:.1f} km/h" + (
                    ", and the pedal down." if is_pressed else "."
                )


async def _zero_the_commands(dyno: Dyno) -> list[str]:
    dyno.hurry()
    failures = await _attempt("release the pedal", lambda: dyno.set_pedal(0)) if dyno.has_pedal else []
    failures += await _attempt("stop the rollers", dyno.stop_rollers)
    failures += await _attempt("clear the set point", dyno.clear_set_point)
    return failures + (await _attempt("select neutral", lambda: dyno.set_gear(0)) if dyno.has_gear else [])


async def _attempt(name: str, step: Callable[[], Awaitable[None]], seconds: float = _COMMAND_S) -> list[str]:
    """Its failure, if any. Whatever that is, the next step must follow."""
    try:
        async with asyncio.timeout(seconds):
            await step()
    except Exception as error:
        if not isinstance(error, DynoError | TimeoutError):
            log.exception("Could not %s", name)
        return [f"Could not {name}: {str(error) or 'no answer.'}"]
    return []
