"""The microphones' recent frames, from any number of nodes, and the ambient sensor."""

import json
import logging
import math
from collections import Counter, OrderedDict, deque
from dataclasses import replace
from itertools import takewhile

import numpy as np

from .clock import now
from .config import CellConfig
from .frames import (
    MAX_FRAME_BYTES,
    UNTIMED,
    AmbientReading,
    CalibrateFrame,
    LevelFrame,
    ambient_topic,
    calibrate_topic,
    levels_topic,
    parse_ambient,
    parse_levels,
    untimed_overload,
)
from .listener import Listener
from .meter_topics import MeterTopics
from .mqtt import Broker
from .rows import Rows

log = logging.getLogger(__name__)

_KEPT_S, _KEPT_BYTES = 60.0, 64_000_000
_FRAME_OVERHEAD_BYTES, _ARRAY_OVERHEAD_BYTES = 1500, 250
_LARGE_FRAME_BYTES, _LARGE_BYTES_PER_S = 64_000, 2_000_000
_HEARD_S, _AMBIENT_S, _COMPLAINT_S = 1.0, 120.0, 10.0


class Microphones:
    def __init__(self, broker: Broker, config: CellConfig) -> None:
        self._broker, self._prefix = broker, config.mqtt.prefix
        self._ids = frozenset(mic.id for mic in config.microphones)
        self._quoted_ids = {
            json.dumps(mic, ensure_ascii=a).encode() for mic in self._ids for a in (True, False)
        }
        self._frames: OrderedDict[tuple[str, str, int], LevelFrame] = OrderedDict()
        self._bytes = 0
        self._ambient: deque[AmbientReading] = deque(maxlen=2000)
        self.audio = Listener(broker, self._prefix, self._on_malformed)
        self._complained_at = self._large_paid_at = float("-inf")
        self.ignored: Counter[str] = Counter()
        """Frames by cause: duplicate, malformed (even in part), retained, flood, or foreign (not ours)."""
        self.last_malformed: str | None = None
        """Its topic, and what is wrong with it."""
        if config.meters:
            self._meters = MeterTopics(config.meters, self._ids, self._keep)
            broker.subscribe(config.meters.wildcard, self._on_meter, self._on_retained)
        broker.subscribe(levels_topic(self._prefix, "+"), self._on_levels, self._on_retained)
        broker.subscribe(ambient_topic(self._prefix), self._on_ambient, self._on_retained)

    def frames_since(self, t: float) -> list[LevelFrame]:
        """Those received after `t`, in the order of arrival."""
        return list(takewhile(lambda frame: frame.received > t, reversed(self._frames.values())))[::-1]

    def latest_db(self) -> dict[str, float]:
        """The level of each microphone that was heard in the last second."""
        latest: dict[tuple[str, ...], Rows] = {}
        for frame in self.frames_since(now() - _HEARD_S):
            rows = Rows.of(frame.laf)
            latest[rows.ids] = rows
        found: dict[str, float] = {}
        for ids, rows in latest.items():
            found.update(zip(ids, rows.block[:, -1].tolist(), strict=True))
        if not math.isnan(sum(found.values())):
            return found
        return {
            mic: float(known[-1])
            for frame in self.frames_since(now() - _HEARD_S)
            for mic, levels in frame.laf.items()
            if len(known := levels[~np.isnan(levels)])
        }

    def silent(self) -> list[str]:
        return sorted(self._ids - self.latest_db().keys())

    @property
    def ambient(self) -> AmbientReading | None:
        """The newest value of each quantity, or None if no temperature has come for two minutes."""
        values: dict[str, float] = {}
        for reading in takewhile(lambda one: now() - one.received <= _AMBIENT_S, reversed(self._ambient)):
            values = {name: value for name, value in vars(reading).items() if value is not None} | values
        return AmbientReading(**values) if "air_c" in values else None

    def highest_wind_ms(self, since: float) -> float | None:
        """Of the readings since then, and the one that stood at that time."""
        winds = [(r.received, r.wind_ms) for r in self._ambient if r.wind_ms is not None]
        earlier = [wind_ms for t, wind_ms in winds if since - _AMBIENT_S <= t <= since][-1:]
        return max([*earlier, *(wind_ms for t, wind_ms in winds if t > since)], default=None)

    async def request_calibration(self, level_db: float, seconds: float) -> None:
        frame = CalibrateFrame(level_db=level_db, seconds=seconds)
        await self._broker.publish(calibrate_topic(self._prefix), frame.model_dump_json())

    def _on_levels(self, topic: str, payload: bytes) -> None:
        if len(payload) > _LARGE_FRAME_BYTES and not any(name in payload for name in self._quoted_ids):
            self.ignored["foreign"] += 1
            return
        if self._is_flood(payload):
            self.ignored["flood"] += 1
            return
        try:
            frame, flaw = parse_levels(topic.split("/")[-2], payload, now(), self._ids)
        except ValueError as error:
            self._on_malformed(topic, error)
            return
        if flaw:
            self._on_malformed(topic, flaw)
        if frame is None:
            self.ignored["foreign"] += 1
        elif frame.boot == UNTIMED or (first := self._frames.get(_key(frame))) is None:
            self._keep(frame)
        elif _known(frame) > _known(first) or frame.overload - first.overload:
            self._complete(first, frame)
        else:
            self.ignored["duplicate"] += 1

    def _complete(self, first: LevelFrame, again: LevelFrame) -> None:
        """Keep the fuller of two copies of a frame, with the overload flags of both."""
        fuller, overload = max(first, again, key=_known), first.overload | again.overload
        self._frames[_key(first)] = kept = replace(fuller, overload=overload, received=first.received)
        self._bytes += _size(kept) - _size(first)
        if lacking := overload - kept.laf.keys():
            self._keep(untimed_overload(again.node, lacking, again.received))

    def _on_meter(self, topic: str, payload: bytes) -> None:
        try:
            if cause := self._meters.take(topic, payload):
                self.ignored[cause] += 1
        except ValueError as error:
            self._on_malformed(topic, error)

    def _keep(self, frame: LevelFrame) -> None:
        while _key(frame) in self._frames:  # untimed flags that came in one instant
            frame = replace(frame, seq=frame.seq + 1)
        self._frames[_key(frame)] = frame
        self._bytes += _size(frame)
        oldest = frame.received - _KEPT_S
        while self._bytes > _KEPT_BYTES or next(iter(self._frames.values())).received < oldest:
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
            reading, flaw = parse_ambient(payload, now())
            self._ambient.append(reading)
        except ValueError as error:
            flaw = str(error)
        if flaw:
            self._on_malformed(topic, flaw)

    def _on_retained(self, _topic: str, _payload: bytes) -> None:
        self.ignored["retained"] += 1

    def _on_malformed(self, topic: str, error: ValueError | str) -> None:
        self.ignored["malformed"] += 1
        if now() - self._complained_at > _COMPLAINT_S:
            self._complained_at = now()
            self.last_malformed = f"{topic!r:.200}: {' '.join(str(error).split()):.300}"
            log.warning("Ignoring a frame, or a part of it, on %s", self.last_malformed)


def _key(frame: LevelFrame) -> tuple[str, str, int]:
    return frame.node, frame.boot, frame.seq


def _known(frame: LevelFrame) -> int:
    """Return how many of its readings are levels."""
    return sum(int(np.isfinite(a).sum()) for a in (Rows.of(frame.laf).block, *frame.bands.values()))


def _size(frame: LevelFrame) -> int:
    """Roughly the memory that it takes."""
    arrays = (Rows.of(frame.laf).block, *frame.bands.values())
    return _FRAME_OVERHEAD_BYTES + len(frame.node) + sum(a.nbytes + _ARRAY_OVERHEAD_BYTES for a in arrays)
