"""The dyno's controller: a Modbus server that shows the rollers through any register map."""

import asyncio
import random
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerBase, FramerSocket
from pymodbus.pdu import DecodePDU

from ..drivers.dyno_config import CounterSignal, DynoConfig, FlagSignal, Signal, mapped
from ..drivers.registers import decode, encode, kmh_per_unit, wrap_span
from .rollers import Rollers

_TABLES = {
    1: "coil",
    5: "coil",
    15: "coil",
    2: "discrete",
    3: "holding",
    6: "holding",
    16: "holding",
    4: "input",
}
_SPEED_NOISE_KMH = 0.005
_BEFORE_WRAP = {"distance": 100.0, "clock": 20.0}  # so that every session sees both counters wrap

DEFAULT_MAP: dict[str, Any] = {
    "control": "full",
    "background_db": 41.0,
    "read": {
        "speed": {"table": "input", "address": 0, "type": "float32"},
        "engine_speed": {"table": "input", "address": 2},
        "pedal": {"table": "input", "address": 3, "scale": 0.1},
        "distance": {"table": "input", "address": 4, "type": "uint32", "scale": 0.001},
        "clock": {"table": "input", "address": 6, "type": "uint32", "scale": 0.0001},
        "emergency_stop": {"table": "input", "address": 8, "bit": 0},
        "door_open": {"table": "input", "address": 8, "bit": 1},
        "fault": {"table": "input", "address": 8, "bit": 2},
    },
    "write": {
        "mode": {"table": "holding", "address": 0},
        "speed": {"table": "holding", "address": 1, "type": "float32"},
        "f0": {"table": "holding", "address": 3, "type": "float32"},
        "f1": {"table": "holding", "address": 5, "type": "float32"},
        "f2": {"table": "holding", "address": 7, "type": "float32"},
        "test_mass": {"table": "holding", "address": 9},
        "pedal": {"table": "holding", "address": 10, "scale": 0.1},
        "gear": {"table": "holding", "address": 11},
        "heartbeat": {"table": "holding", "address": 12},
    },
}


class DynoServer:
    def __init__(self, rollers: Rollers, config: DynoConfig, seed: int) -> None:
        self._rollers, self._config, self._random = rollers, config, random.Random(seed)
        self._inputs, self._outputs = mapped(config.read), mapped(config.write) if config.write else {}
        signals = [*self._inputs.values(), *self._outputs.values()]
        self._words = {(signal.table, address): 0 for signal in signals for address in signal.addresses}
        self._started = rollers.advance().t
        self.writes = 0
        """Write requests received, refused ones too."""

    @asynccontextmanager
    async def listening(self, port: int = 0) -> AsyncIterator[int]:
        """Serve Modbus TCP on a loopback port."""
        clients: dict[asyncio.StreamWriter, asyncio.Task[Any] | None] = {}

        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            clients[writer] = asyncio.current_task()
            framer, received = FramerSocket(DecodePDU(True)), bytearray()
            with suppress(ConnectionError):
                while data := await reader.read(1024):
                    received += data
                    writer.write(await self.answer(framer, received))
            writer.close()
            del clients[writer]

        async with await asyncio.start_server(serve, "127.0.0.1", port) as server:
            try:
                yield server.sockets[0].getsockname()[1]
            finally:
                server.close()
                for writer in clients:
                    writer.close()
                await asyncio.gather(*filter(None, clients.values()))

    async def answer(self, framer: FramerBase, received: bytearray) -> bytes:
        """Take a whole request off `received`, if there is one, and return the reply."""
        used, request = framer.handleFrame(bytes(received), 0, 0)
        del received[:used]
        if request is None:
            return b""
        reply = await request.datastore_update(cast(Any, self), request.dev_id)
        reply.transaction_id, reply.dev_id = request.transaction_id, request.dev_id
        return framer.buildFrame(reply)

    async def async_getValues(
        self, _: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        """With `async_setValues`, the data store that pymodbus's requests act on."""
        keys = [(_TABLES.get(function, ""), address + i) for i in range(count)]
        if not all(key in self._words for key in keys):
            return ExcCodes.ILLEGAL_ADDRESS
        self._sample()
        return [self._words[key] for key in keys]

    async def async_setValues(
        self, _: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        self.writes += 1
        written = {(_TABLES.get(function, ""), address + i): int(value) for i, value in enumerate(values)}
        if not written.keys() <= self._words.keys():
            return ExcCodes.ILLEGAL_ADDRESS
        self._words |= written
        self._rollers.advance()
        for name, signal in self._outputs.items():
            if (signal.table, signal.address) in written:
                self._command(name, decode(signal, self._held(signal)))
        return None

    def _command(self, name: str, value: float) -> None:
        rollers, config = self._rollers, self._config
        assert config.write
        if name == "mode":
            rollers.mode = (
                "speed" if value == config.modes.speed else "road" if value == config.modes.road else "stop"
            )
        elif name == "speed":
            rollers.set_point_kmh = value * kmh_per_unit(config.write.speed, config.roller_diameter_m)
        elif name == "pedal":
            rollers.pedal_pct = min(max(value, 0), 100)
        elif name == "gear":
            rollers.gear = round(value)
        elif name == "heartbeat":
            rollers.heartbeat(value)
        else:
            setattr(rollers, name, value)

    def _sample(self) -> None:
        state = self._rollers.advance()
        kmh = state.speed_kmh and abs(self._random.gauss(state.speed_kmh, _SPEED_NOISE_KMH))
        values = {
            "speed": kmh / kmh_per_unit(self._config.read.speed, self._config.roller_diameter_m),
            "engine_speed": state.rpm,
            "pedal": state.pedal_pct,
            "distance": state.distance_m,
            "clock": state.t - self._started,
        }
        for name, signal in self._inputs.items():
            value = (
                getattr(self._rollers, name) != signal.invert
                if isinstance(signal, FlagSignal)
                else values[name]
            )
            if isinstance(signal, CounterSignal) and (span := wrap_span(signal)):
                counts = round(span / signal.scale)
                lowest = -counts // 2 if signal.type.startswith("int") and not signal.wraps_at else 0
                value = (round((value - _BEFORE_WRAP[name]) / signal.scale) % counts + lowest) * signal.scale
            for address, word in zip(
                signal.addresses, encode(signal, value, self._held(signal)), strict=True
            ):
                self._words[signal.table, address] = word

    def _held(self, signal: Signal) -> list[int]:
        return [self._words[signal.table, address] for address in signal.addresses]
