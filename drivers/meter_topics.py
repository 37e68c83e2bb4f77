"""Meters that publish their own JSON, one reading to a message and one topic to a microphone."""

import asyncio
import math
from collections.abc import Callable, Iterable

import numpy as np

from .clock import now
from .frames import STAMP_JITTER_S, LevelFrame, untimed_overload
from .meter_mapping import Meters, OverloadError, Reading
from .rows import Rows

_FRAME_S, _MOST_READINGS, _LEFT_OVER_S = 0.095, 200, 0.25
_DRIFT = 0.001  # more than any quartz
_NONE = frozenset[str]()


class _Meter:
    """Gathers readings into frames, since a frame for each would take ten times the memory."""

    def __init__(self, mic: str, topic: str, keep: Callable[[LevelFrame], None]) -> None:
        self._mic, self._topic, self._keep = mic, topic, keep
        self._times: list[float] = []
        self._levels_db: list[float] = []
        self._is_overloaded, self._jumps, self._seq = False, 0, 0
        self._newest, self._least_delay_s = -math.inf, math.inf
        self._behind_since: float | None = None
        self.heard_at = self._flagged_at = -math.inf
        self._was_overloaded = False
        """Whether the newest reading was."""

    def take(self, reading: Reading, received: float) -> bool:
        """False for one that is no newer than the last."""
        if reading.t is not None and not self._is_new(reading.t, received):
            if reading.is_overloaded and not (reading.t == self._newest and self._was_overloaded):
                self.mark_overloaded(received)  # it was overtaken, or shares its stamp with another
            return False
        self.heard_at, self._was_overloaded = received, reading.is_overloaded
        self._times.append(received if reading.t is None else reading.t)
        self._levels_db.append(reading.level_db)
        self._is_overloaded |= reading.is_overloaded
        if self._times[-1] - self._times[0] >= _FRAME_S or len(self._times) >= _MOST_READINGS:
            self.flush(received)
        return True

    def mark_overloaded(self, received: float) -> None:
        """Flag the readings beside the message, and also its time of arrival, since no more may follow."""
        self._is_overloaded = True
        if received - self._flagged_at >= STAMP_JITTER_S:
            self._flagged_at = received
            self._keep(untimed_overload(self._topic, [self._mic], received))

    def _is_new(self, t: float, received: float) -> bool:
        """Without a counter, only the times of arrival can tell a clock that jumps from lost messages."""
        if t <= self._newest:
            self._behind_since = received if self._behind_since is None else self._behind_since
            if received - self._behind_since < STAMP_JITTER_S:  # duplicates come in a rush, or between others
                return False
            has_jumped = True
        else:
            has_jumped = self._newest > -math.inf and received - t < self._least_delay_s - STAMP_JITTER_S
        if has_jumped:
            self.flush(received)
            self._jumps, self._least_delay_s = self._jumps + 1, math.inf
        self._least_delay_s = min(self._least_delay_s + _DRIFT * (received - self.heard_at), received - t)
        self._newest, self._behind_since = t, None
        return True

    def flush(self, received: float) -> None:
        if not (times := self._times):
            return
        frame = LevelFrame(
            node=self._topic,
            boot=f"clock {self._jumps}",
            seq=self._seq,
            t=times[0],
            dt=(times[-1] - times[0]) / max(len(times) - 1, 1),
            laf=Rows((self._mic,), np.array([self._levels_db])),
            bands={},
            overload=frozenset([self._mic]) if self._is_overloaded else _NONE,
            received=received,
            steps_s=np.array(times) - times[0],
        )
        self._times, self._levels_db, self._is_overloaded, self._seq = [], [], False, self._seq + 1
        self._keep(frame)


class MeterTopics:
    """Each meter becomes a node of its own, named by its topic."""

    def __init__(self, config: Meters, ids: Iterable[str], keep: Callable[[LevelFrame], None]) -> None:
        self._config = config
        self._meters = {config.topic_of(mic): _Meter(mic, config.topic_of(mic), keep) for mic in ids}
        self._sweep: asyncio.TimerHandle | None = None

    def take(self, topic: str, payload: bytes) -> str | None:
        """Why the message is ignored, if it is; or a ValueError."""
        if (meter := self._meters.get(topic)) is None:
            return "foreign"
        if self._sweep is None:
            self._sweep = asyncio.get_running_loop().call_later(_LEFT_OVER_S, self._flush_left_overs)
        try:
            reading = self._config.parse(payload)
        except OverloadError:  # the hole may be too short for a gap, and lies at the very peak
            meter.mark_overloaded(now())
            raise
        return None if meter.take(reading, now()) else "duplicate"

    def _flush_left_overs(self) -> None:
        """The last readings of a meter that has fallen silent."""
        self._sweep, t = None, now()
        for meter in self._meters.values():
            if t - meter.heard_at >= _LEFT_OVER_S:
                meter.flush(t)
            elif self._sweep is None:
                self._sweep = asyncio.get_running_loop().call_later(_LEFT_OVER_S, self._flush_left_overs)
