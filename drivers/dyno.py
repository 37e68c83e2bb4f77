"""The chassis dynamometer: a steady poll of its inputs, and its commands."""

import asyncio
import itertools
import math
from collections import deque
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Self

from .clock import now
from .dyno_config import CounterSignal, DynoConfig, FlagSignal, mapped
from .modbus import Link, LinkError
from .registers import decode, kmh_per_unit, plan_reads, wrap_span
from .tasks import background

_KEPT_S = 60
_RETRY_S = 0.05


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


class Dyno:
    """Polls from the moment it is entered, and keeps trying while the device is down."""

    def __init__(self, config: DynoConfig) -> None:
        self._config, self._inputs = config, mapped(config.read)
        self._outputs = mapped(config.write) if config.write and config.control == "full" else {}
        self._link = Link(config.url, config.device_id, config.timeout_s)
        self._blocks = plan_reads(self._inputs.values())
        self._counters: dict[str, float] = {}
        self._arrived = asyncio.Event()
        self._tasks = AsyncExitStack()
        self.controls = bool(self._outputs)
        self.has_pedal, self.has_gear = "pedal" in self._outputs, "gear" in self._outputs
        self.samples: deque[DynoSample] = deque(maxlen=round(_KEPT_S * config.poll_hz))
        self.problem: str | None = self._failure("no reply yet")

    async def __aenter__(self) -> Self:
        await self._tasks.enter_async_context(background(self._link.serve(), "dyno link"))
        await self._tasks.enter_async_context(background(self._poll(), "dyno poll"))
        if "heartbeat" in self._outputs:
            await self._tasks.enter_async_context(background(self._beat(), "dyno heartbeat"))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._tasks.aclose()

    @property
    def latest(self) -> DynoSample | None:
        """None while the dyno does not answer: an old value is not a present one."""
        return None if self.problem else self.samples[-1]

    async def next_sample(self) -> DynoSample:
        await self._arrived.wait()
        return self.samples[-1]

    async def set_road_load(
        self, f0_n: float, f1_n_per_kmh: float, f2_n_per_kmh2: float, mass_kg: float
    ) -> None:
        for name, value in {
            "f0": f0_n,
            "f1": f1_n_per_kmh,
            "f2": f2_n_per_kmh2,
            "test_mass": mass_kg,
        }.items():
            await self._write(name, value)

    async def hold_speed(self, kmh: float) -> None:
        await self._write_speed(kmh)
        await self._write("mode", self._config.modes.speed)

    async def simulate_road(self) -> None:
        await self._write("mode", self._config.modes.road)

    async def set_pedal(self, pct: float) -> None:
        await self._write("pedal", pct)

    async def set_gear(self, gear: int) -> None:
        await self._write("gear", gear)

    async def stop_rollers(self) -> None:
        try:
            await self._write("mode", self._config.modes.stop)
        finally:
            await self._write_speed(0)

    async def _write_speed(self, kmh: float) -> None:
        write = self._config.write
        await self._write(
            "speed", kmh / kmh_per_unit(write.speed, self._config.roller_diameter_m) if write else 0
        )

    async def _write(self, name: str, value: float) -> None:
        if name not in self._outputs:
            raise DynoError(f'Setting the dyno\'s {name} needs control = "full" and dyno.write.{name}.')
        try:
            # Writing a value twice does no harm, and one lost packet should not end a run.
            with suppress(LinkError):
                return await self._link.write(self._outputs[name], value)
            await self._link.write(self._outputs[name], value)
        except (LinkError, ValueError) as error:
            raise DynoError(self._failure(f"{error}; {name} was not set")) from None

    async def _beat(self) -> None:
        signal = self._outputs["heartbeat"]
        for raw in itertools.cycle(range(2 if signal.is_binary or signal.bit is not None else 32768)):
            with suppress(DynoError):  # the poll reports a dead link, and the watchdog does the rest
                await self._write("heartbeat", raw * signal.scale + signal.offset)
            await asyncio.sleep(self._config.heartbeat_s)

    async def _poll(self) -> None:
        due = now()
        while True:
            try:
                self.samples.append(await self._sample())
            except LinkError as error:
                self.problem, due = self._failure(str(error)), now() + _RETRY_S
            else:
                self.problem, due = None, max(due + 1 / self._config.poll_hz, now())
                self._arrived.set()
                self._arrived.clear()
            await asyncio.sleep(due - now())

    async def _sample(self) -> DynoSample:
        speed, words, t = self._config.read.speed, {}, 0.0
        for block in self._blocks:
            read, read_at = await self._link.read(block)
            words |= {
                (block.table, address): word for address, word in zip(block.addresses, read, strict=True)
            }
            if block.table == speed.table and speed.address in block.addresses:
                t = read_at
        values = {}
        for name, signal in self._inputs.items():
            value = decode(signal, [words[signal.table, address] for address in signal.addresses])
            if not math.isfinite(value):
                raise LinkError(f"{name} reads {value}; check its type and order")
            if isinstance(signal, FlagSignal):
                value = bool(value) != signal.invert
            elif isinstance(signal, CounterSignal):
                value = self._unwrapped(name, value, wrap_span(signal))
            values[name] = value
        return DynoSample(
            t,
            values["speed"] * kmh_per_unit(speed, self._config.roller_diameter_m),
            *map(values.get, ("engine_speed", "pedal", "distance", "clock")),
            *map(values.get, ("emergency_stop", "door_open", "fault")),
        )

    def _unwrapped(self, name: str, value: float, span: float | None) -> float:
        if span:
            value += span * round((self._counters.get(name, value) - value) / span)
        self._counters[name] = value
        return value

    def _failure(self, cause: str) -> str:
        return f"The dyno at {self._config.url}: {cause}."
