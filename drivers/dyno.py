"""The chassis dynamometer: a steady poll of its inputs, and its commands."""

import asyncio
import math
from collections import deque
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Self

from .clock import now
from .dyno_config import DynoConfig
from .heartbeat import Heartbeat
from .modbus import Link, Priority
from .modbus_errors import LinkError
from .read_back import ReadBack
from .registers import Block, decode, kmh_per_unit, plan_reads, wrap_span
from .sequences import Step
from .signals import CounterSignal, mapped
from .standstill import LEAST_STEP_KMH, STANDSTILL_KMH, StandstillCheck
from .tasks import background

_KEPT_S = 120
_RETRY_S = 0.05
_STATUS_S = 0.01
_OUTAGE_S = 1.0
FROZEN_S = 0.5
_FASTEST_KMH = 1000
_KEPT_VALUE_S = 0.1
_FIELDS = {"engine_speed": "engine_rpm", "pedal": "pedal_pct", "distance": "distance_m", "clock": "clock_s"}
_SWAPPED_WORDS = {"ABCD": "CDAB", "CDAB": "ABCD", "BADC": "DCBA", "DCBA": "BADC"}


class DynoError(Exception):
    """The dyno did not take a command."""


@dataclass(frozen=True, slots=True)
class DynoSample:
    """None stands for a signal that is not mapped. The counters never wrap."""

    t: float
    speed_kmh: float
    engine_rpm: float | None
    pedal_pct: float | None
    distance_m: float | None
    clock_s: float | None
    emergency_stop: bool | None
    door_open: bool | None
    fault: bool | None
    unread: frozenset[str] = frozenset()
    """The fields whose signal was not a number. Each keeps its last value for a moment, and is then None."""


class _ImpossibleSpeedError(LinkError):
    """The dyno has answered, but with a speed that no rollers have."""


class _Counter:
    """A reading that wraps, made to run on."""

    def __init__(self, signal: CounterSignal) -> None:
        self._span, self._wraps = wrap_span(signal) or 0.0, 0
        self._last: float | None = None
        self._read_at = self.moved_at = 0.0

    def unwrapped(self, value: float, t: float) -> float:
        step = 0.0 if self._last is None else value - self._last
        if t - self._read_at > _OUTAGE_S:
            self._wraps += step < 0  # unseen, it may have gone more than half way round
        elif self._span:
            self._wraps -= round(step / self._span)  # rollers that rock back have not gone a whole turn on
        if value != self._last:
            self.moved_at = t
        self._last, self._read_at = value, t
        return value + self._wraps * self._span


class Dyno:
    """Polls from the moment it is entered, and keeps trying while the device is down."""

    def __init__(self, config: DynoConfig) -> None:
        self._config, self._inputs = config, mapped(config.read)
        self._outputs = mapped(config.write) if config.write and config.control == "full" else {}
        self._registers = config.sequence_registers if self._outputs else {}
        self._is_enabled, self._stops = False, 0
        self._link = Link(config)
        blocks = plan_reads(self._inputs.values(), config.max_read_registers, config.join_reads)
        self._blocks = [(block, self._carried(block)) for block in blocks]
        self._counters = {
            name: _Counter(s) for name, s in self._inputs.items() if isinstance(s, CounterSignal)
        }
        self._arrived, beat = asyncio.Event(), self._outputs.get("heartbeat")
        self._heartbeat = beat and Heartbeat(self._link, beat, config.heartbeat_s)
        self._standstill, self._speed_control_since = StandstillCheck(), 0.0
        self._last_other_kmh: float | None = None
        """The last speed whose registers were not all ones."""
        self.impossible_speeds: deque[float] = deque(maxlen=1000)
        """When the latest polls came that gave no sample for that reason."""
        self._last_numbers: dict[str, tuple[float, float]] = {}
        """By signal, when it was last a number, and which."""
        self._raised_at: dict[str, float] = {}
        """The flags of polls that gave no sample, so that the next sample shows them."""
        self.read_back = ReadBack(self._link, config)
        self.longest_command_s = 1 + config.timeout_s + config.connect_delay_s + 4 * config.pause_s
        self._tasks = AsyncExitStack()
        self.controls = bool(self._outputs)
        self.has_pedal, self.has_gear = "pedal" in self._outputs, "gear" in self._outputs
        self.stop_steps = config.sequences.stop if self.controls else ()
        self.has_reset = self.controls and bool(config.sequences.reset)
        self.set_point_kmh: float | None = None
        """While the dyno is under speed control."""
        self.simulates_road, self.pedal_pct = False, 0.0
        self.is_switched_to_manual = False
        self.withholds_heartbeat = False
        self.samples: deque[DynoSample] = deque(maxlen=round(_KEPT_S * config.poll_hz))
        self.problem: str | None = self._failure("no reply yet")

    async def __aenter__(self) -> Self:
        await self._tasks.enter_async_context(background(self._link.serve(), "dyno link"))
        await self._tasks.enter_async_context(background(self._poll(), "dyno poll"))
        if self._heartbeat:
            beating = self._heartbeat.keep_beating(self._may_beat)
            await self._tasks.enter_async_context(background(beating, "dyno heartbeat"))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._tasks.aclose()

    @property
    def latest(self) -> DynoSample | None:
        """None while the dyno does not answer: an old value is not a present one."""
        return None if self.problem else self.samples[-1]

    @property
    def doubt(self) -> str | None:
        """Why rollers that we drive may be turning, though their speed reads as a standstill."""
        return self._standstill.doubt(now()) if self.controls else None

    @property
    def stands(self) -> bool:
        return bool(self.latest and abs(self.latest.speed_kmh) < STANDSTILL_KMH and not self.doubt)

    @property
    def heartbeat_problem(self) -> str | None:
        """Set while the dyno answers, but does not take the heartbeat."""
        if self.problem or not (self._heartbeat and (cause := self._heartbeat.failure)):
            return None
        return self._failure(
            f"the heartbeat is not taken ({cause}), so no watchdog would stop the rollers if the service"
            " died. Check dyno.write.heartbeat"
        )

    async def next_sample(self) -> DynoSample:
        """Waits for as long as it takes."""
        await self._arrived.wait()
        return self.samples[-1]

    async def set_road_load(
        self, f0_n: float, f1_n_per_kmh: float, f2_n_per_kmh2: float, test_mass_kg: float
    ) -> None:
        values = {"f0": f0_n, "f1": f1_n_per_kmh, "f2": f2_n_per_kmh2, "test_mass": test_mass_kg}
        for name, value in values.items():
            await self._write(name, value)

    async def hold_speed(self, kmh: float) -> None:
        """Backwards if negative."""
        modes, stops = self._config.modes, self._stops
        by_mode = modes.reverse if kmh < 0 else None
        await self._enable(stops)
        await self._write_speed(kmh if by_mode is None else -kmh, stops=stops)
        await self._write("mode", modes.speed if by_mode is None else by_mode, stops=stops)
        if self.set_point_kmh is None:
            self._speed_control_since = now()
        self.set_point_kmh, self.simulates_road = kmh, False

    async def simulate_road(self) -> None:
        stops = self._stops
        await self._enable(stops)
        await self._write("mode", self._config.modes.road, stops=stops)
        self.set_point_kmh, self.simulates_road = None, True

    async def reset_drive(self) -> None:
        await self._go_through("reset", self._stops)

    async def _enable(self, stops: int) -> None:
        """While the set point is still the 0 that the last stop left, so that this alone moves nothing."""
        if not self._is_enabled:
            await self._go_through("enable", stops)
            self._refuse_if_stopped(stops)
            self._is_enabled = True

    async def _go_through(self, sequence: str, stops: int) -> None:
        for number, step in enumerate(getattr(self._config.sequences, sequence), start=1):
            try:
                await self.take_step(step, stops=stops)
            except DynoError as error:
                raise DynoError(f"Could not {sequence} the drive, at step {number}. {error}") from None

    async def take_step(
        self, step: Step, priority: Priority = Priority.COMMAND, stops: int | None = None
    ) -> None:
        if step.write is not None and step.value is not None:
            await self._write(step.write, step.value, priority, stops)
        elif step.wait is not None:
            await self._wait_for(
                step, step.wait, priority if priority < Priority.COMMAND else Priority.POLL, stops
            )
        else:
            await asyncio.sleep(step.longest_s)

    async def _wait_for(self, step: Step, name: str, priority: Priority, stops: int | None) -> None:
        signal, seen = self._config.sequence_registers[name], "no reply came"
        try:
            async with asyncio.timeout(step.longest_s):
                while True:
                    self._refuse_if_stopped(stops)
                    try:
                        words, _ = await self._link.read(Block(signal.table, signal.addresses), priority)
                    except LinkError as error:
                        seen = str(error)
                    else:
                        if step.is_met_by(value := decode(signal, words)):
                            return
                        seen = f"it reads {round(value):#06x}"
                    await asyncio.sleep(_STATUS_S)
        except TimeoutError:
            raise DynoError(self._failure(f"did not {step} within {step.longest_s:g} s; {seen}")) from None

    def _refuse_if_stopped(self, stops: int | None) -> None:
        """What began before a stop writes nothing after it, even if nobody cancels it."""
        if stops not in (None, self._stops):
            raise DynoError("A stop came in between.")

    async def set_pedal(self, pct: float, priority: Priority = Priority.COMMAND) -> None:
        await self._write("pedal", pct, priority)
        self.pedal_pct = pct

    async def set_gear(self, gear: int, priority: Priority = Priority.COMMAND) -> None:
        await self._write("gear", gear, priority)

    def interrupt(self) -> None:
        """A stop is coming: end any sequence, and any command to move that is half given."""
        self._is_enabled, self._stops = False, self._stops + 1

    async def stop_rollers(self, priority: Priority = Priority.COMMAND) -> None:
        self.interrupt()
        if self.set_point_kmh is not None:
            self._standstill.end_speed_control(now(), self._speed_control_since, self.set_point_kmh)
        self.set_point_kmh, self.simulates_road = None, False
        await self._write("mode", self._config.modes.stop, priority)

    async def clear_set_point(self, priority: Priority = Priority.COMMAND) -> None:
        await self._write_speed(0, priority)

    async def _write_speed(
        self, kmh: float, priority: Priority = Priority.COMMAND, stops: int | None = None
    ) -> None:
        write = self._config.write
        value = kmh / kmh_per_unit(write.speed, self._config.roller_diameter_m) if write else 0
        await self._write("speed", value, priority, stops)

    async def _write(
        self, name: str, value: float, priority: Priority = Priority.COMMAND, stops: int | None = None
    ) -> None:
        """`stops` is how many there had been when the command began, if that was before this write."""
        if (signal := self._outputs.get(name) or self._registers.get(name)) is None:
            raise DynoError(f'Setting the dyno\'s {name} needs control = "full" and dyno.write.{name}.')
        if not math.isfinite(value):
            raise DynoError(f"The dyno's {name} cannot be set to {value}.")
        stops = self._stops if stops is None else stops
        try:
            if priority == Priority.COMMAND:  # a stop has its own way of trying again
                # Writing a value twice does no harm, and one lost packet should not end a run.
                with suppress(LinkError):
                    self._refuse_if_stopped(stops)
                    return await self._link.write(signal, value)
                self._refuse_if_stopped(stops)
            await self._link.write(signal, value, priority)
        except (LinkError, ValueError) as error:
            raise DynoError(self._failure(f"{error}; {name} was not set")) from None

    async def resume_heartbeat(self) -> None:
        """Beat at once after a confirmed stop, or the watchdog would refuse the next run's first command."""
        self._standstill.is_suspect = False
        if self.withholds_heartbeat and self._heartbeat:
            await self._heartbeat.beat()
        self.withholds_heartbeat = False

    def _may_beat(self) -> bool:
        """Whether to send the heartbeat. A tripped dyno may want one before any command, even a stop."""
        return not self.withholds_heartbeat or (self.stands and not self._standstill.is_suspect)

    async def _poll(self) -> None:
        due = now()
        while True:
            try:
                self.samples.append(await self._sample())
            except LinkError as error:
                self.problem, due = self._failure(str(error)), now() + _RETRY_S
                if isinstance(error, _ImpossibleSpeedError):
                    self.impossible_speeds.append(now())
                    if self.samples and now() - self.samples[-1].t < _KEPT_VALUE_S:  # the next may be sound
                        due = min(due, now() + 1 / self._config.poll_hz)
            else:
                self.problem, due = None, max(due + 1 / self._config.poll_hz, now())
                self._arrived.set()
                self._arrived.clear()
            await asyncio.sleep(due - now())

    async def _sample(self) -> DynoSample:
        words, t = await self._read_inputs()
        values = {name: decode(signal, words[name]) for name, signal in self._inputs.items()}
        read = self._config.read
        flags = {"emergency_stop": read.emergency_stop, "door_open": read.door_open, "fault": read.fault}
        self._raised_at |= {name: t for name, f in flags.items() if f and bool(values[name]) != f.invert}
        unread = [name for name, value in values.items() if not math.isfinite(value)]
        for name in unread:
            self._refuse_unread(name, values.pop(name), t)
        speed_kmh = self._checked_speed(values["speed"], words["speed"])
        for name in self._counters.keys() & values.keys():
            values[name] = self._counters[name].unwrapped(values[name], t)
        self._last_numbers |= {name: (t, values[name]) for name in _FIELDS if name in values}
        kept = {name: value for name, (at, value) in self._last_numbers.items() if t - at <= _KEPT_VALUE_S}
        if "clock" in self._counters and t - self._counters["clock"].moved_at > FROZEN_S:
            raise LinkError("its clock stands still, so its values are frozen")
        if read.reverse and bool(values["reverse"]) != read.reverse.invert:
            speed_kmh = -abs(speed_kmh)
        self.is_switched_to_manual = bool(read.manual and bool(values["manual"]) != read.manual.invert)
        self._standstill.see(t, speed_kmh, values.get("distance"))
        raised = {name for name, at in self._raised_at.items() if t - at <= FROZEN_S}
        self._raised_at = {}
        return DynoSample(
            t=t,
            speed_kmh=speed_kmh,
            engine_rpm=kept.get("engine_speed"),
            pedal_pct=kept.get("pedal"),
            distance_m=kept.get("distance"),
            clock_s=kept.get("clock"),
            unread=frozenset(_FIELDS[name] for name in unread),
            **{name: name in raised if flag else None for name, flag in flags.items()},
        )

    def _refuse_unread(self, name: str, value: float, t: float) -> None:
        """Raise LinkError unless the sample can do without that signal.

        The guards of rollers that we drive cannot for long. One that never was a number is mapped wrongly.
        """
        last = self._last_numbers.get(name)
        if last is None or (self.controls and t - last[0] > _KEPT_VALUE_S):
            error = _ImpossibleSpeedError if name == "speed" else LinkError
            raise error(f"{name} reads {value}; check its type and order")

    async def _read_inputs(self) -> tuple[dict[str, list[int]], float]:
        """Each input's words, and when those of the speed were read."""
        words, t = {}, 0.0
        for block, carried in self._blocks:
            try:
                read, read_at = await self._link.read(block)
            except LinkError as error:
                raise LinkError(f"{error}; {', '.join(carried)} could not be read") from None
            words |= {name: read[part] for name, part in carried.items()}
            if "speed" in carried:
                t = read_at
        return words, t

    def _carried(self, block: Block) -> dict[str, slice]:
        """Where each input lies in the block's words."""
        start, stop = block.addresses.start, block.addresses.stop
        return {
            name: slice(signal.address - start, signal.addresses.stop - start)
            for name, signal in self._inputs.items()
            if signal.table == block.table and start <= signal.address and signal.addresses.stop <= stop
        }

    def _checked_speed(self, value: float, words: list[int]) -> float:
        """In km/h. With its words in the wrong order, a speed reads as absurdly high or as a standstill."""
        signal = self._config.read.speed
        factor = kmh_per_unit(signal, self._config.roller_diameter_m)
        if abs(value * factor) > _FASTEST_KMH:
            raise _ImpossibleSpeedError(
                f"speed reads {value * factor:.4g} km/h; check its type, order and scale"
            )
        self._refuse_all_ones(value * factor, words)
        if 0 < abs(value / signal.scale) < 1e-40:  # a float whose upper word is empty
            order = _SWAPPED_WORDS[signal.order]
            swapped_kmh = decode(signal.model_copy(update={"order": order}), words) * factor
            if 1 <= abs(swapped_kmh) <= _FASTEST_KMH:
                raise LinkError(f'speed reads next to 0, but {swapped_kmh:.4g} km/h with order = "{order}"')
        return value * factor

    def _refuse_all_ones(self, kmh: float, words: list[int]) -> None:
        """All ones mark a failed encoder. They are also -1 count, but the speed comes to that gradually."""
        before_kmh = self._last_other_kmh
        if set(words) != {0xFFFF} or self._config.trust_all_ones:
            self._last_other_kmh = kmh
        elif self.controls if before_kmh is None else abs(kmh - before_kmh) > LEAST_STEP_KMH:
            if before_kmh and not self._standstill.is_suspect:
                self._standstill.distrust(now(), abs(before_kmh), f"read 0xFFFF at {before_kmh:.1f} km/h")
            raise _ImpossibleSpeedError(
                "speed reads 0xFFFF, the usual mark of a failed encoder. Check the encoder, or set"
                " trust_all_ones = true if the rollers stand and that is a true reading"
            )

    def _failure(self, cause: str) -> str:
        switch = " Its switch is on manual, so it may refuse remote commands." * self.is_switched_to_manual
        return f"The dyno at {self._config.url}: {cause}.{switch}"
