"""Meter nodes and an ambient sensor: real MQTT clients, each node with its own wrong clock."""

import asyncio
import itertools
import json
import math
import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..drivers.clock import now
from ..drivers.config import MqttConfig
from ..drivers.frames import CalibrateFrame, ambient_topic, calibrate_topic, levels_topic
from ..drivers.mqtt import Broker, BrokerError
from .rollers import STEP_S, Rollers, State
from .room import Room
from .sound import BACKGROUND, Array, FastMeter

_STEPS_PER_FRAME, _STEPS_PER_READING = 20, 2
_DELAY_S = (0.001, 0.02)
_AMBIENT = {"air_c": 21.4, "humidity_pct": 45, "pressure_hpa": 1008}


class _Tone(NamedTuple):
    level_db: float
    start: float
    end: float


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
        self._tones: dict[int, _Tone] = {}
        self._gain_db = np.zeros(len(mic_ids))
        self.broker = Broker(mqtt)
        self.broker.subscribe(calibrate_topic(mqtt.prefix), self._on_calibrate)

    def set_gain_error(self, mic_id: str, error_db: float) -> None:
        self._gain_db[self.mic_ids.index(mic_id)] = error_db

    def feed_tone(self, mic_id: str, level_db: float, seconds: float = math.inf) -> None:
        """The channel hears this in place of the room."""
        self._tones[self.mic_ids.index(mic_id)] = _Tone(level_db, now(), now() + seconds)

    def end_tone(self, mic_id: str) -> None:
        channel = self.mic_ids.index(mic_id)
        if tone := self._tones.get(channel):
            self._tones[channel] = tone._replace(end=min(tone.end, now()))

    async def run(self, rollers: Rollers, room: Room) -> None:
        boot = secrets.token_hex(4)  # not seeded: a second start must not look like duplicates of the first
        first_step = rollers.steps + int(self._chance.integers(_STEPS_PER_FRAME))
        for seq, step in enumerate(itertools.count(first_step, _STEPS_PER_FRAME)):
            last_reading = rollers.started + (step + _STEPS_PER_FRAME - 1) * STEP_S + self._phase_s
            await asyncio.sleep(last_reading + self._chance.uniform(*_DELAY_S) - now())
            if not (states := rollers.states(step, _STEPS_PER_FRAME)):
                continue  # the process was paused for minutes
            frame = {
                "v": 1,
                "boot": boot,
                "seq": seq,
                "t": states[_STEPS_PER_READING - 1].t + self._phase_s + self._clock_offset_s,
                "dt": STEP_S * _STEPS_PER_READING,
                "laf": dict(zip(self.mic_ids, self._levels_db(states, room).T.tolist(), strict=True)),
            }
            with suppress(BrokerError):
                await self.broker.publish(self._topic, json.dumps(frame))

    def _levels_db(self, states: Sequence[State], room: Room) -> Array:
        heard, t = room.heard(states, self.mic_ids, self._chance), np.array([state.t for state in states])
        self._tones = {channel: tone for channel, tone in self._tones.items() if tone.end > t[0]}
        for channel, tone in self._tones.items():
            heard[(tone.start <= t) & (t < tone.end), channel] = 10 ** (tone.level_db / 10)
        shown = self._meter.feed(heard, self._phase_s)[_STEPS_PER_READING - 1 :: _STEPS_PER_READING]
        counts = np.round((10 * np.log10(shown) + self._gain_db) / self._resolution_db)
        return (counts * self._resolution_db).round(6)

    def _on_calibrate(self, _: str, payload: bytes) -> None:
        with suppress(ValueError):
            request = CalibrateFrame.model_validate_json(payload)
            if 0 <= request.level_db <= 200:
                for mic_id in self.mic_ids:
                    self.feed_tone(mic_id, request.level_db, request.seconds)


async def ambient_sensor(broker: Broker, prefix: str) -> None:
    while True:
        with suppress(BrokerError):
            await broker.publish(ambient_topic(prefix), json.dumps(_AMBIENT))
        await asyncio.sleep(1)
