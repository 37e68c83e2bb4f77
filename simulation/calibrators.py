"""Calibrators on a node's channels, put there by hand or asked for over MQTT, and errors for them to find."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..drivers.clock import now
from ..drivers.frames import CalibrateFrame, calibrate_topic
from ..drivers.mqtt import Broker
from .sound import Array


class _Tone(NamedTuple):
    level_db: float
    start: float
    end: float


class Calibrators:
    def __init__(self, mic_ids: Sequence[str], broker: Broker, prefix: str) -> None:
        self._mic_ids = mic_ids
        self._tones: dict[int, _Tone] = {}
        self.gain_error_db = np.zeros(len(mic_ids))
        broker.subscribe(calibrate_topic(prefix), self._on_calibrate)

    def set_gain_error(self, mic_id: str, error_db: float) -> None:
        self.gain_error_db[self._mic_ids.index(mic_id)] = error_db

    def place(self, mic_id: str, level_db: float, seconds: float = math.inf) -> None:
        """The channel hears this in place of the room."""
        self._tones[self._mic_ids.index(mic_id)] = _Tone(level_db, now(), now() + seconds)

    def remove(self, mic_id: str) -> None:
        channel = self._mic_ids.index(mic_id)
        if tone := self._tones.get(channel):
            self._tones[channel] = tone._replace(end=min(tone.end, now()))

    def sounding(self, t: Array) -> Iterator[tuple[int, NDArray[np.bool_], float]]:
        """Each channel that has one, at which of the times `t`, and its level."""
        self._tones = {channel: tone for channel, tone in self._tones.items() if tone.end > t[0]}
        for channel, tone in self._tones.items():
            yield channel, (tone.start <= t) & (t < tone.end), tone.level_db

    def _on_calibrate(self, _: str, payload: bytes) -> None:
        with suppress(ValueError):
            request = CalibrateFrame.model_validate_json(payload)
            if 0 <= request.level_db <= 200:
                for mic_id in self._mic_ids:
                    self.place(mic_id, request.level_db, request.seconds)
