"""The whole simulated cell, on free loopback ports."""

import asyncio
import json
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomli_w

from ..drivers.clock import now
from ..drivers.config import CellConfig, Microphone, MqttConfig
from ..drivers.dyno_config import DynoConfig
from ..drivers.mqtt import Broker, BrokerError
from ..drivers.tasks import background
from ..drivers.validation import validate
from . import outdoor
from .broker import embedded_broker
from .dyno_server import modbus_server
from .nodes import Node, ambient_sensor
from .person import Person
from .register_bank import DEFAULT_MAP, RegisterBank
from .rollers import Rollers, State
from .room import Room, array
from .sound import BACKGROUND_DB
from .vehicles import PETROL, Vehicle

__all__ = ["SimulatedCell", "array"]

_NAME = "simulated"
_CONNECT_S = 10


class SimulatedCell:
    """`dyno` is a `[dyno]` section, whose url is not used. There is one node for each of `node_offsets_s`."""

    config: CellConfig
    dyno: Rollers
    driver: Person

    def __init__(
        self,
        vehicle: Vehicle = PETROL,
        seed: int = 1,
        microphones: Sequence[Microphone] | None = None,
        dyno: DynoConfig | Mapping[str, Any] | None = None,
        broker_port: int | None = None,
        node_offsets_s: Sequence[float] = (1_800_000_000.0, -7_200.0),
        turned: bool = False,
        resolution_db: float = 0.01,
    ) -> None:
        self._vehicle, self._seed, self._microphones = vehicle, seed, tuple(microphones or array())
        section = dyno.model_dump(exclude_unset=True) if isinstance(dyno, DynoConfig) else dyno or DEFAULT_MAP
        self._map = validate(
            DynoConfig, {"background_db": BACKGROUND_DB, **section, "url": "tcp://127.0.0.1"}, "dyno"
        )
        self._broker_port, self._resolution_db = broker_port, resolution_db
        self._node_offsets_s = node_offsets_s[: len(self._microphones)]
        self._room = Room(vehicle, self._microphones, seed, turned)
        self._node_of: dict[str, Node] = {}
        self._parts = AsyncExitStack()

    async def __aenter__(self) -> Self:
        self.dyno = Rollers(self._vehicle, self._seed)
        self.driver = Person(self.dyno)
        async with AsyncExitStack() as parts:
            bank = RegisterBank(self.dyno, self._map, self._seed)
            dyno_port = await parts.enter_async_context(modbus_server(bank, self._map.device_id))
            broker_port = self._broker_port or await parts.enter_async_context(embedded_broker())
            self.config = CellConfig(
                name=_NAME,
                simulated=True,
                mqtt=MqttConfig(host="127.0.0.1", port=broker_port, prefix=f"hemicell/{_NAME}"),
                dyno=self._map.model_copy(update={"url": f"tcp://127.0.0.1:{dyno_port}"}),
                microphones=self._microphones,
            )
            await self._start_nodes(parts)
            self._parts = parts.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._parts.aclose()

    def campaign(self) -> dict[str, Any]:
        """The body of an R51 campaign for the vehicle as it stands."""
        f0, f1, f2 = self._vehicle.road_load
        return {
            "rules": "r51-03",
            "vehicle": self._vehicle.description(),
            "placement": self._room.placement(),
            "road_load": {"f0_n": f0, "f1_n_per_kmh": f1, "f2_n_per_kmh2": f2},
            "tyre": self._vehicle.tyre(),
        }

    def write_files(self, directory: Path) -> None:
        """cell.toml comes last and whole, so a script may take it as the sign that the cell is listening."""
        directory.mkdir(parents=True, exist_ok=True)
        (directory / "r51.json").write_text(json.dumps(self.campaign(), indent=2) + "\n", encoding="utf-8")
        config = self.config.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        config["storage"] = self.config.storage.model_dump(mode="json", exclude_none=True)
        draft = directory / "cell.toml.part"
        draft.write_text(tomli_w.dumps(config), encoding="utf-8")
        draft.replace(directory / "cell.toml")

    def turn_vehicle(self) -> None:
        self._room.turned = not self._room.turned

    def set_gain_error(self, mic_id: str, error_db: float) -> None:
        self._node_of[mic_id].set_gain_error(mic_id, error_db)

    def place_calibrator(self, mic_id: str, level_db: float) -> None:
        self._node_of[mic_id].feed_tone(mic_id, level_db)

    def remove_calibrator(self, mic_id: str) -> None:
        self._node_of[mic_id].end_tone(mic_id)

    def outdoor_pass(self, t: float, x_m: float) -> outdoor.OutdoorPass:
        """The truth of the pass in which the reference point was at track position `x_m` at time `t`."""
        return outdoor.outdoor_pass(self._vehicle, self._history(), self._seed, t, x_m)

    def time_speed_rose_through(self, kmh: float) -> float:
        """The latest such instant."""
        return outdoor.time_speed_rose_through(self._history(), kmh)

    def time_pedal_pressed(self) -> float:
        """The latest instant at which the commanded pedal went over 50 %."""
        if self.dyno.pedal_pressed_at is None:
            raise ValueError("The pedal has not been pressed.")
        return self.dyno.pedal_pressed_at

    def _history(self) -> list[State]:
        self.dyno.advance()
        return list(self.dyno.history)

    async def _start_nodes(self, parts: AsyncExitStack) -> None:
        mqtt, ids = self.config.mqtt, [mic.id for mic in self._microphones]
        for index, offset_s in enumerate(self._node_offsets_s):
            name, own = f"node{index + 1}", ids[index :: len(self._node_offsets_s)]
            chance = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=[index]))
            node = Node(name, own, mqtt, offset_s, self._resolution_db, chance)
            self._node_of |= dict.fromkeys(own, node)
            await _connect(parts, node.broker)
            await parts.enter_async_context(background(node.run(self.dyno, self._room), f"simulated {name}"))
        sensor = Broker(mqtt)
        await _connect(parts, sensor)
        await parts.enter_async_context(background(ambient_sensor(sensor, mqtt.prefix), "simulated sensor"))


async def _connect(parts: AsyncExitStack, client: Broker) -> None:
    await parts.enter_async_context(client)
    give_up = now() + _CONNECT_S
    while client.problem:
        if now() > give_up:
            raise BrokerError(client.problem)
        await asyncio.sleep(0.01)
