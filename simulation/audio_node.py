"""The microphones close to the vehicle: real audio, through the real meter."""

import asyncio
import itertools
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from ..drivers.clock import now
from ..drivers.config import Microphone, MqttConfig
from ..drivers.meter.levels import Meter
from ..drivers.meter.node import MeterNode
from ..drivers.mqtt import Broker
from .avas import Avas
from .calibrators import Calibrators
from .room import Room
from .sound import Array
from .uplink import Uplink

_RATE, _BLOCK_S = 32_000, 0.2
_BLOCK = round(_RATE * _BLOCK_S)
_FULL_SCALE_DB = 124.0
_BACKGROUND_DB = 26.0
_WHITE_A_DB = -1.2  # what A-weighting takes off white noise at this rate
_SPEAKER_Y_M, _SPEAKER_Z_M = 0.1, 0.5
_CLOCK_OFFSET_S, _DELAY_S = 86_400.0, 0.005


class AudioNode:
    def __init__(
        self, name: str, microphones: Sequence[Microphone], mqtt: MqttConfig, chance: np.random.Generator
    ) -> None:
        ids, self._chance = [mic.id for mic in microphones], chance
        self._ids = ids
        self._places = np.array([(mic.x_m, mic.y_m, mic.z_m) for mic in microphones])
        self._meter = Meter(_RATE, [_FULL_SCALE_DB] * len(ids))
        self._node = MeterNode(self._meter, mqtt, name, ids, _CLOCK_OFFSET_S)
        self.broker = self._node.broker
        self.calibrators = Calibrators(ids, self.broker, mqtt.prefix)
        self._tones: dict[int, tuple[float, float, float]] = {}
        """Where each tone was left: its phase, frequency and amplitude."""

    async def run(self, avas: Avas, room: Room) -> None:
        started = now()
        async with asyncio.TaskGroup() as stragglers:
            self._node.broker = cast(
                Broker, Uplink(self.broker, self._ids, _BLOCK_S, avas.rollers, stragglers)
            )
            for number in itertools.count(1):
                await asyncio.sleep(started + number * _BLOCK_S + _DELAY_S - now())
                t = started + (number - 1) * _BLOCK_S + np.arange(_BLOCK) / _RATE
                block = self._heard(avas, room, t)
                await self._node.send(block, self._meter.feed(block))

    def _heard(self, avas: Avas, room: Room, t: Array) -> Array:
        """Samples by microphones."""
        x_m, tones = avas.voice()
        metres = np.linalg.norm(self._places - (x_m, _SPEAKER_Y_M, _SPEAKER_Z_M), axis=1)
        hiss = _rms(avas.sound.rolling_db) * (abs(avas.rollers.speed_kmh) / 10) ** 1.5
        noise = math.hypot(_rms(_BACKGROUND_DB), hiss) * 10 ** (-_WHITE_A_DB / 20)
        block = self._chance.uniform(-noise * 3**0.5, noise * 3**0.5, (_BLOCK, len(metres)))
        block += np.outer(self._loudspeaker(tones), 2 / metres)
        start, seconds, burst_db = room.burst
        if (loud := (start <= t) & (t < start + seconds)).any():
            block[loud] += self._chance.normal(0, _rms(burst_db - _WHITE_A_DB), (loud.sum(), 1))
        for channel, during, level_db in self.calibrators.sounding(t):
            block[during, channel] = 2**0.5 * _rms(level_db) * np.sin(2000 * np.pi * t[during])
        block *= 10 ** (self.calibrators.gain_error_db / 20)
        return block.clip(-1, 1)

    def _loudspeaker(self, tones: Sequence[tuple[float, float]]) -> Array:
        """The sound at 2 m. Each tone glides to its new pitch and level, so that nothing clicks."""
        signal, glide = np.zeros(_BLOCK), np.arange(1, _BLOCK + 1) / _BLOCK
        for number, (hz, level_db) in enumerate(tones):
            amplitude = 2**0.5 * _rms(level_db - _a_weighting_db(hz))
            phase, last_hz, last_amplitude = self._tones.get(number, (0.0, hz, 0.0))
            if amplitude or last_amplitude:
                phases = phase + np.cumsum(last_hz + (hz - last_hz) * glide) * (2 * np.pi / _RATE)
                signal += (last_amplitude + (amplitude - last_amplitude) * glide) * np.sin(phases)
                phase = float(phases[-1]) % (2 * np.pi)
            self._tones[number] = phase, hz, amplitude
        return signal


def _rms(level_db: float) -> float:
    return 10 ** ((level_db - _FULL_SCALE_DB) / 20)


def _a_weighting_db(hz: float) -> float:
    """From the curve's formula, so that the meter's filter is not its own measure."""
    f2 = hz**2
    poles = (f2 + 20.6**2) * math.sqrt((f2 + 107.7**2) * (f2 + 737.9**2)) * (f2 + 12194**2)
    return 20 * math.log10(12194**2 * f2**2 / poles) + 2.0
