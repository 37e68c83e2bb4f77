"""The microphones' recent frames, from any number of nodes, and the ambient sensor."""

import logging
from collections import OrderedDict
from itertools import takewhile

from .clock import now
from .config import CellConfig
from .frames import (
    MAX_FRAME_BYTES,
    AmbientFrame,
    CalibrateFrame,
    LevelFrame,
    ambient_topic,
    calibrate_topic,
    levels_topic,
    parse_levels,
)
from .mqtt import Broker

log = logging.getLogger(__name__)

_KEPT_S, _KEPT_BYTES, _FRAME_OVERHEAD_BYTES = 60.0, 64_000_000, 1000
_HEARD_S, _AMBIENT_S = 1.0, 120.0


class Microphones:
    def __init__(self, broker: Broker, config: CellConfig) -> None:
        self._broker, self._prefix = broker, config.mqtt.prefix
        self._ids = frozenset(mic.id for mic in config.microphones)
        self._frames: OrderedDict[tuple[str, str, int], tuple[LevelFrame, int]] = OrderedDict()
        self._bytes = 0
        self._ambient: tuple[AmbientFrame, float] | None = None
        self._complained_at = float("-inf")
        broker.subscribe(levels_topic(self._prefix, "+"), self._on_levels)
        broker.subscribe(ambient_topic(self._prefix), self._on_ambient)

    def frames_since(self, t: float) -> list[LevelFrame]:
        """Those received after `t`, in the order of arrival."""
        newest_first = (frame for frame, _ in reversed(self._frames.values()))
        return list(takewhile(lambda frame: frame.received > t, newest_first))[::-1]

    def latest_db(self) -> dict[str, float]:
        """The level of each microphone that was heard in the last second."""
        recent = self.frames_since(now() - _HEARD_S)
        return {mic: float(levels[-1]) for frame in recent for mic, levels in frame.laf.items()}

    def silent(self) -> list[str]:
        return sorted(self._ids - self.latest_db().keys())

    @property
    def ambient(self) -> AmbientFrame | None:
        """The sensor's reading, unless it is over two minutes old."""
        return self._ambient[0] if self._ambient and now() - self._ambient[1] <= _AMBIENT_S else None

    async def request_calibration(self, level_db: float, seconds: float) -> None:
        frame = CalibrateFrame(level_db=level_db, seconds=seconds)
        await self._broker.publish(calibrate_topic(self._prefix), frame.model_dump_json())

    def _on_levels(self, topic: str, payload: bytes) -> None:
        try:
            frame = parse_levels(topic.split("/")[-2], _bounded(payload), now(), self._ids)
        except ValueError as error:
            self._complain(topic, error)
            return
        if (key := (frame.node, frame.boot, frame.seq)) in self._frames:
            return
        size = _FRAME_OVERHEAD_BYTES + len(topic) + 2 * len(payload)
        self._frames[key] = frame, size
        self._bytes += size
        while self._bytes > _KEPT_BYTES or next(iter(self._frames.values()))[0].received < now() - _KEPT_S:
            self._bytes -= self._frames.popitem(last=False)[1][1]

    def _on_ambient(self, topic: str, payload: bytes) -> None:
        try:
            self._ambient = AmbientFrame.model_validate_json(_bounded(payload)), now()
        except ValueError as error:
            self._complain(topic, error)

    def _complain(self, topic: str, error: ValueError) -> None:
        if now() - self._complained_at > 10:
            self._complained_at = now()
            log.warning("Ignoring a frame on %.200r: %.300s", topic, " ".join(str(error).split()))


def _bounded(payload: bytes) -> bytes:
    if len(payload) > MAX_FRAME_BYTES:
        raise ValueError(f"it is over {MAX_FRAME_BYTES} bytes")
    return payload
