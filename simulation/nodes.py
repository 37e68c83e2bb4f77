"""Meter nodes and an ambient sensor: real MQTT clients, each node with its own wrong clock."""

import asyncio
import json
import random
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..drivers.clock import now
from ..drivers.config import Microphone
from ..drivers.frames import CalibrateFrame, ambient_topic, calibrate_topic, levels_topic
from ..drivers.mqtt import Broker, BrokerError
from .rollers import STEP_S, Rollers, State
from .sound import BACKGROUND_DB, Array, fast_meter

_FRAME_S, _STEPS_PER_READING = 0.1, 2
_DELAY_S = (0.001, 0.02)

Field = Callable[[Sequence[State], Sequence[Microphone]], Array]


class Node:
    def __init__(
        self, name: str, microphones: Sequence[Microphone], broker: Broker, prefix: str, clock_offset_s: float
    ) -> None:
        self.microphones, self._broker, self._clock_offset_s = microphones, broker, clock_offset_s
        self._name, self._topic = name, levels_topic(prefix, name)
        self._tone_db, self._tone_until = 0.0, float("-inf")
        self.gain_db: dict[str, float] = {}
        """Errors of sensitivity, by microphone."""
        self.calibrator_db: dict[str, float] = {}
        """The microphones that have a calibrator on them."""
        self.electrical_calibration = True
        self.muted: set[str] = set()
        broker.subscribe(calibrate_topic(prefix), self._on_calibrate)

    async def run(self, rollers: Rollers, field: Field, seed: int) -> None:
        chance, ids = random.Random(f"{seed} {self._name}"), [mic.id for mic in self.microphones]
        noise, boot = np.random.default_rng(chance.getrandbits(32)), f"{chance.getrandbits(16):04x}"
        shown = np.full(len(ids), 10 ** (BACKGROUND_DB / 10))
        steps_per_frame = round(_FRAME_S / STEP_S)
        await asyncio.sleep(chance.uniform(0, _FRAME_S))
        due, done, seq = rollers.advance().t, rollers.steps, 0
        while True:
            due, done, seq = due + _FRAME_S, done + steps_per_frame, seq + 1
            await asyncio.sleep(due + chance.uniform(*_DELAY_S) - now())
            rollers.advance()
            states = rollers.latest(rollers.steps - done + steps_per_frame)[:steps_per_frame]
            heard = field(states, self.microphones)
            heard += 10 ** (BACKGROUND_DB / 10) * noise.gamma(10, 0.1, heard.shape)
            if due < self._tone_until:
                heard[:] = 10 ** (self._tone_db / 10)
            for mic, level_db in self.calibrator_db.items():
                heard[:, ids.index(mic)] = 10 ** (level_db / 10)
            readings = fast_meter(heard, shown)
            shown = readings[-1]
            levels = 10 * np.log10(readings[::_STEPS_PER_READING]) + [self.gain_db.get(mic, 0) for mic in ids]
            laf = dict(zip(ids, levels.T.round(2).tolist(), strict=True))
            frame = {
                "v": 1,
                "boot": boot,
                "seq": seq,
                "t": states[0].t + self._clock_offset_s,
                "dt": STEP_S * _STEPS_PER_READING,
                "laf": {mic: values for mic, values in laf.items() if mic not in self.muted},
            }
            with suppress(BrokerError):
                await self._broker.publish(self._topic, json.dumps(frame))

    def _on_calibrate(self, _: str, payload: bytes) -> None:
        if self.electrical_calibration:
            with suppress(ValueError):
                request = CalibrateFrame.model_validate_json(payload)
                self._tone_db, self._tone_until = request.level_db, now() + request.seconds


async def ambient_sensor(broker: Broker, prefix: str) -> None:
    while True:
        with suppress(BrokerError):
            reading = {"air_c": 21.4, "humidity_pct": 45, "pressure_hpa": 1008}
            await broker.publish(ambient_topic(prefix), json.dumps(reading))
        await asyncio.sleep(1)
