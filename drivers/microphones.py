"""The microphones' recent frames, from any number of nodes, and the ambient sensor."""

import logging
from collections import Counter, OrderedDict
from itertools import takewhile

from .clock import now
from .config import CellConfig
from .frames import (
    MAX_FRAME_BYTES,
    AmbientReading,
    CalibrateFrame,
    LevelFrame,
    ambient_topic,
    calibrate_topic,
    levels_topic,
    parse_ambient,
    parse_levels,
)
from .mqtt import Broker

log = logging.getLogger(__name__)

_KEPT_S, _KEPT_BYTES = 60.0, 64_000_000
_FRAME_OVERHEAD_BYTES, _ARRAY_OVERHEAD_BYTES = 1500, 250
_LARGE_FRAME_BYTES, _LARGE_BYTES_PER_S = 64_000, 2_000_000
_HEARD_S, _AMBIENT_S, _COMPLAINT_S = 1.0, 120.0, 10.0


class Microphones:
    def __init__(self, broker: Broker, config: CellConfig) -> None:
        self._broker, self._prefix = broker, config.mqtt.prefix
        self._ids = frozenset(mic.id for mic in config.microphones)
        self._frames: OrderedDict[tuple[str, str, int], LevelFrame] = OrderedDict()
        self._bytes = 0
        self._ambient: AmbientReading | None = None
        self._complained_at = self._large_paid_at = float("-inf")
        self.ignored: Counter[str] = Counter()
        """Frames by cause: duplicate, malformed, retained, flood, or foreign (no microphone of ours)."""
        broker.subscribe(levels_topic(self._prefix, "+"), self._on_levels, self._on_retained)
        broker.subscribe(ambient_topic(self._prefix), self._on_ambient, self._on_retained)

    def frames_since(self, t: float) -> list[LevelFrame]:
        """Those received after `t`, in the order of arrival."""
        return list(takewhile(lambda frame: frame.received > t, reversed(self._frames.values())))[::-1]

    def latest_db(self) -> dict[str, float]:
        """The level of each microphone that was heard in the last second."""
        recent = self.frames_since(now() - _HEARD_S)
        return {mic: float(levels[-1]) for frame in recent for mic, levels in frame.laf.items()}

    def silent(self) -> list[str]:
        return sorted(self._ids - self.latest_db().keys())

    @property
    def ambient(self) -> AmbientReading | None:
        """The sensor's reading, unless it is over two minutes old."""
        return self._ambient if self._ambient and now() - self._ambient.received <= _AMBIENT_S else None

    async def request_calibration(self, level_db: float, seconds: float) -> None:
        frame = CalibrateFrame(level_db=level_db, seconds=seconds)
        await self._broker.publish(calibrate_topic(self._prefix), frame.model_dump_json())

    def _on_levels(self, topic: str, payload: bytes) -> None:
        if self._is_flood(payload):
            self.ignored["flood"] += 1
            return
        try:
            frame = parse_levels(topic.split("/")[-2], payload, now(), self._ids)
        except ValueError as error:
            self._on_malformed(topic, error)
            return
        if frame is None:
            self.ignored["foreign"] += 1
        elif (key := (frame.node, frame.boot, frame.seq)) in self._frames:
            self.ignored["duplicate"] += 1
        else:
            self._frames[key] = frame
            self._bytes += _size(frame)
            while self._bytes > _KEPT_BYTES or next(iter(self._frames.values())).received < now() - _KEPT_S:
                self._bytes -= _size(self._frames.popitem(last=False)[1])

    def _is_flood(self, payload: bytes) -> bool:
        """Parsing a megabyte holds up the dyno's poll for some 50 ms, so large frames are rationed."""
        if not _LARGE_FRAME_BYTES < len(payload) <= MAX_FRAME_BYTES:
            return False
        paid_at = max(self._large_paid_at, now()) + len(payload) / _LARGE_BYTES_PER_S
        if paid_at > now() + 1:
            return True
        self._large_paid_at = paid_at
        return False

    def _on_ambient(self, topic: str, payload: bytes) -> None:
        try:
            self._ambient = parse_ambient(payload, now())
        except ValueError as error:
            self._on_malformed(topic, error)

    def _on_retained(self, _topic: str, _payload: bytes) -> None:
        self.ignored["retained"] += 1

    def _on_malformed(self, topic: str, error: ValueError) -> None:
        self.ignored["malformed"] += 1
        if now() - self._complained_at > _COMPLAINT_S:
            self._complained_at = now()
            log.warning("Ignoring a frame on %.200r: %.300s", topic, " ".join(str(error).split()))


def _size(frame: LevelFrame) -> int:
    """Roughly the memory that it takes."""
    arrays = (*frame.laf.values(), *frame.bands.values())
    return _FRAME_OVERHEAD_BYTES + len(frame.node) + sum(a.nbytes + _ARRAY_OVERHEAD_BYTES for a in arrays)
