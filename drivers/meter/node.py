"""A meter as an MQTT node."""

import asyncio
import json
import logging
import secrets
from collections.abc import Sequence
from itertools import count

from ..clock import now
from ..config import MqttConfig
from ..frames import levels_topic
from ..mqtt import Broker, BrokerError
from ..validation import InputError
from .levels import Meter, Readings
from .sources import Audio

log = logging.getLogger(__name__)

_CONNECT_S = 5.0


async def publish(audio: Audio, meter: Meter, mqtt: MqttConfig, node: str, ids: Sequence[str]) -> None:
    """Send a frame for each block. A file is played at its own pace, and time is counted in samples."""

    def measure() -> Readings | None:
        block = next(audio.blocks, None)
        return None if block is None else meter.feed(block)

    async with Broker(mqtt) as broker:
        give_up = now() + _CONNECT_S
        while broker.problem and not audio.is_live:  # a sound card cannot wait
            if now() > give_up:
                raise InputError(broker.problem)
            await asyncio.sleep(0.02)
        boot, started, sent, problem = secrets.token_hex(4), now(), 0, None
        for seq in count():
            if (readings := await asyncio.to_thread(measure)) is None:
                return
            levels_db = readings.levels_db.round(2)
            frame = {
                "v": 1,
                "boot": boot,
                "seq": seq,
                "t": (sent + 1) * meter.dt,
                "dt": meter.dt,
                "laf": dict(zip(ids, levels_db[:, 0].tolist(), strict=True)),
                "bands": dict(zip(ids, levels_db[:, 1:].swapaxes(1, 2).tolist(), strict=True)),
                "overload": [mic for mic, over in zip(ids, readings.overload, strict=True) if over],
            }
            sent += levels_db.shape[2]
            if not audio.is_live:
                await asyncio.sleep(started + sent * meter.dt - now())
            try:
                if levels_db.size:
                    await broker.publish(levels_topic(mqtt.prefix, node), json.dumps(frame))
                problem = None
            except BrokerError as error:
                if problem != (problem := str(error)):
                    log.warning("Frames are being lost. %s", problem)
