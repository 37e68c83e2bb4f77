"""A meter as an MQTT node."""

import asyncio
import json
import logging
import secrets
from collections.abc import Sequence
from contextlib import suppress

from ..audio import audio_payload
from ..clock import now
from ..config import MqttConfig
from ..frames import ListenFrame, audio_topic, levels_topic, listen_topic
from ..mqtt import Broker, BrokerError
from ..validation import InputError
from .design import Samples
from .levels import Meter, Readings
from .sources import Audio

log = logging.getLogger(__name__)

_CONNECT_S = 5.0


class MeterNode:
    """Its clock counts samples, from `start_t`."""

    def __init__(
        self, meter: Meter, mqtt: MqttConfig, name: str, ids: Sequence[str], start_t: float = 0
    ) -> None:
        self._meter, self._prefix, self._name, self._ids, self._start_t = (
            meter,
            mqtt.prefix,
            name,
            ids,
            start_t,
        )
        self._boot, self._seq, self._samples, self._readings = secrets.token_hex(4), 0, 0, 0
        self._wanted_until: dict[str, float] = {}
        self.broker = Broker(mqtt)
        self.broker.subscribe(listen_topic(mqtt.prefix), self._on_listen)

    @property
    def seconds(self) -> float:
        """How much audio it has had."""
        return self._samples / self._meter.rate

    async def send(self, block: Samples, readings: Readings) -> None:
        """The levels that the meter made of `block`, and its audio if that is wanted."""
        meter, ids, levels_db = self._meter, self._ids, readings.levels_db.round(2)
        head = {"v": 1, "boot": self._boot, "seq": self._seq}
        levels = head | {
            "t": self._start_t + (self._readings + 1) * meter.dt,
            "dt": meter.dt,
            "laf": dict(zip(ids, levels_db[:, 0].tolist(), strict=True)),
            "bands": dict(zip(ids, levels_db[:, 1:].swapaxes(1, 2).tolist(), strict=True)),
            "overload": [mic for mic, over in zip(ids, readings.overload, strict=True) if over],
        }
        audio_head = head | {"t": self._start_t + self.seconds, "rate": round(meter.rate)}
        self._seq, self._samples = self._seq + 1, self._samples + len(block)
        self._readings += levels_db.shape[2]
        if levels_db.size:
            await self.broker.publish(levels_topic(self._prefix, self._name), json.dumps(levels))
        for channel, mic in enumerate(ids):
            if now() < self._wanted_until.get(mic, float("-inf")):
                scale_db = {mic: float(meter.full_scale_db[channel])}
                payload = audio_payload(audio_head, scale_db, {mic: block[:, channel]})
                await self.broker.publish(audio_topic(self._prefix, self._name), payload)

    def _on_listen(self, _: str, payload: bytes) -> None:
        with suppress(ValueError):
            request = ListenFrame.model_validate_json(payload)
            self._wanted_until |= {mic: now() + request.seconds for mic in self._ids if mic in request.ids}


async def publish(audio: Audio, meter: Meter, mqtt: MqttConfig, name: str, ids: Sequence[str]) -> None:
    """Send a frame for each block. A file is played at its own pace."""

    def measure() -> tuple[Samples, Readings] | None:
        block = next(audio.blocks, None)
        return None if block is None else (block, meter.feed(block))

    node = MeterNode(meter, mqtt, name, ids)
    async with node.broker as broker:
        give_up = now() + _CONNECT_S
        while broker.problem and not audio.is_live:  # a sound card cannot wait
            if now() > give_up:
                raise InputError(broker.problem)
            await asyncio.sleep(0.02)
        started, problem = now(), None
        while measured := await asyncio.to_thread(measure):
            if not audio.is_live:
                await asyncio.sleep(started + node.seconds + len(measured[0]) / audio.rate - now())
            try:
                await node.send(*measured)
                problem = None
            except BrokerError as error:
                if problem != (problem := str(error)):
                    log.warning("Frames are being lost. %s", problem)
