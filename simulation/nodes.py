"""Meter nodes and an ambient sensor: real MQTT clients, each node with its own wrong clock."""

import asyncio
import itertools
import json
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from ..drivers.clock import now
from ..drivers.config import MqttConfig
from ..drivers.frames import ambient_topic, levels_topic
from ..drivers.mqtt import Broker, BrokerError
from .calibrators import Calibrators
from .rollers import STEP_S, Rollers, State
from .room import Room
from .sound import BACKGROUND, Array, FastMeter
from .uplink import Uplink

_STEPS_PER_FRAME, _STEPS_PER_READING = 20, 2
_DELAY_S = (0.001, 0.02)


class Node:
    def __init__(
        self,
        name: str,
        mic_ids: Sequence[str],
        mqtt: MqttConfig,
        clock_offset_s: float,
        resolution_db: float,
        chance: np.random.Generator,
    ) -> None:
        self.mic_ids, self._clock_offset_s, self._resolution_db = mic_ids, clock_offset_s, resolution_db
        self._topic, self._chance = levels_topic(mqtt.prefix, name), chance
        self._phase_s = chance.uniform(0, STEP_S)
        self._meter = FastMeter(np.full(len(mic_ids), BACKGROUND))
        self.broker = Broker(mqtt)
        self.calibrators = Calibrators(mic_ids, self.broker, mqtt.prefix)

    async def run(self, rollers: Rollers, room: Room) -> None:
        boot = secrets.token_hex(4)  # not seeded: a second start must not look like duplicates of the first
        first_step = rollers.steps + int(self._chance.integers(_STEPS_PER_FRAME))
        async with asyncio.TaskGroup() as stragglers:
            uplink = Uplink(
                self.broker,
                self.mic_ids,
                _STEPS_PER_FRAME * STEP_S,
                rollers,
                stragglers,
                self._clock_offset_s,
            )
            for seq, step in enumerate(itertools.count(first_step, _STEPS_PER_FRAME)):
                last_reading = rollers.started + (step + _STEPS_PER_FRAME - 1) * STEP_S + self._phase_s
                await asyncio.sleep(last_reading + self._chance.uniform(*_DELAY_S) - now())
                if not (states := rollers.states(step, _STEPS_PER_FRAME)):
                    continue  # the process was paused for minutes, or real rollers cannot be read
                frame = {
                    "v": 1,
                    "boot": boot,
                    "seq": seq,
                    "t": states[_STEPS_PER_READING - 1].t + self._phase_s,
                    "dt": STEP_S * _STEPS_PER_READING,
                    "laf": dict(zip(self.mic_ids, self._levels_db(states, room).T.tolist(), strict=True)),
                }
                await uplink.publish(self._topic, frame)

    def _levels_db(self, states: Sequence[State], room: Room) -> Array:
        heard, t = room.heard(states, self.mic_ids, self._chance), np.array([state.t for state in states])
        for channel, during, level_db in self.calibrators.sounding(t):
            heard[during, channel] = 10 ** (level_db / 10)
        shown = self._meter.feed(heard, self._phase_s)[_STEPS_PER_READING - 1 :: _STEPS_PER_READING]
        counts = np.round((10 * np.log10(shown) + self.calibrators.gain_error_db) / self._resolution_db)
        return (counts * self._resolution_db).round(6)


async def ambient_sensor(broker: Broker, prefix: str, weather: Mapping[str, float]) -> None:
    while True:
        with suppress(BrokerError):
            await broker.publish(ambient_topic(prefix), json.dumps(weather))
        await asyncio.sleep(1)
