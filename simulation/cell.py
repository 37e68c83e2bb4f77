"""The whole simulated cell, on free loopback ports."""

import json
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomli_w

from ..drivers.config import CellConfig, Microphone, MqttConfig, StorageConfig
from ..drivers.dyno_config import DynoConfig
from ..drivers.mqtt import Broker
from ..drivers.tasks import background
from .broker import embedded_broker
from .dyno_server import DEFAULT_MAP, DynoServer
from .nodes import Node, ambient_sensor
from .outdoor import OutdoorPass, outdoor_pass
from .person import Person
from .rollers import Rollers, State
from .sound import Array, reach, strengths
from .vehicles import PETROL, Vehicle

_NAME = "simulated"


def array(
    spacing_m: float = 1.5, from_m: float = -15, to_m: float = 15, sides: str = "LR"
) -> list[Microphone]:
    places = np.arange(from_m, to_m + 1e-6, spacing_m).round(3)
    return [
        Microphone(id=f"{side}{number:02}", group="array", x_m=x_m, y_m=7.5 if side == "L" else -7.5, z_m=1.2)
        for side in sides
        for number, x_m in enumerate(places.tolist(), start=1)
    ]


class SimulatedCell:
    """`dyno` is a `[dyno]` section without its url. There is one node for each of `clock_offsets_s`."""

    def __init__(
        self,
        vehicle: Vehicle = PETROL,
        seed: int = 1,
        microphones: Sequence[Microphone] | None = None,
        dyno: Mapping[str, Any] = DEFAULT_MAP,
        broker_port: int | None = None,
        clock_offsets_s: Sequence[float] = (1_800_000_000.0, -7_200.0),
    ) -> None:
        self._vehicle, self._seed, self._microphones = vehicle, seed, tuple(microphones or array())
        self._dyno, self._broker_port, self._clock_offsets_s = dyno, broker_port, clock_offsets_s
        self._parts = AsyncExitStack()
        self.turned = False
        """The vehicle stands with its middle at room x = 0, and faces -x when turned."""

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as parts:
            enter = parts.enter_async_context
            self.rollers = Rollers(self._vehicle, self._seed)
            self.person = Person(self.rollers)
            dyno = DynoConfig.model_validate({"url": "tcp://127.0.0.1", **self._dyno})
            self.dyno = DynoServer(self.rollers, dyno, self._seed)
            url = f"tcp://127.0.0.1:{await enter(self.dyno.listening())}"
            port = self._broker_port or await enter(embedded_broker())
            mqtt = MqttConfig(host="127.0.0.1", port=port, prefix=f"hemicell/{_NAME}")
            self.config = CellConfig(
                name=_NAME,
                simulated=True,
                storage=StorageConfig(url=StorageConfig().url),
                mqtt=mqtt,
                dyno=dyno.model_copy(update={"url": url}),
                microphones=self._microphones,
            )
            self.nodes: list[Node] = []
            for number, offset_s in enumerate(self._clock_offsets_s):
                client, own = Broker(mqtt), self._microphones[number :: len(self._clock_offsets_s)]
                self.nodes.append(node := Node(f"node{number + 1}", own, client, mqtt.prefix, offset_s))
                await enter(client)
                await enter(background(node.run(self.rollers, self._field, self._seed), "simulated node"))
            await enter(
                background(ambient_sensor(await enter(Broker(mqtt)), mqtt.prefix), "simulated sensor")
            )
            self._parts = parts.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._parts.aclose()

    def campaign(self) -> dict[str, Any]:
        """The body of an R51 campaign for the vehicle as it stands."""
        vehicle = self._vehicle
        return {
            "rules": "r51-03",
            "vehicle": vehicle.description(),
            "placement": {"front_x_m": vehicle.length_m / (-2 if self.turned else 2), "turned": self.turned},
            "road_load": dict(zip(("f0_n", "f1_n_per_kmh", "f2_n_per_kmh2"), vehicle.road_load, strict=True)),
            "tyre": vehicle.tyre(),
        }

    def outdoor_pass(self, t: float, x_m: float) -> OutdoorPass:
        return outdoor_pass(self._vehicle, self.rollers.history, self._seed, t, x_m)

    def write_files(self, directory: Path) -> None:
        """cell.toml comes last and whole, so a script may take it as the sign that the cell is listening."""
        directory.mkdir(parents=True, exist_ok=True)
        (directory / "r51.json").write_text(json.dumps(self.campaign(), indent=2) + "\n", encoding="utf-8")
        draft = directory / "cell.toml.part"
        draft.write_text(
            tomli_w.dumps(self.config.model_dump(mode="json", exclude_unset=True)), encoding="utf-8"
        )
        draft.replace(directory / "cell.toml")

    def _field(self, states: Sequence[State], microphones: Sequence[Microphone]) -> Array:
        facing, sources = -1 if self.turned else 1, self._vehicle.sources
        points = [(facing * m.x_m - self._vehicle.length_m / 2, facing * m.y_m, m.z_m) for m in microphones]
        return strengths(sources, states, self._seed) @ reach(sources, np.array(points)).T
