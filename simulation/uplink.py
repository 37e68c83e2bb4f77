"""A node's way to the broker, on which the faults of nodes and microphones befall its frames."""

import asyncio
import json
import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ..drivers.mqtt import Broker, BrokerError
from .faults import Fault, Faults
from .rollers import Rollers

_LATE_S, _CLOCK_STEP_S, _DRIFT = 0.4, 0.7, 0.05
_OVERTAKEN = 1.5  # frames


class Uplink:
    """Stands in for the broker. `frame_s` is the time between two frames."""

    def __init__(
        self,
        broker: Broker,
        mic_ids: Sequence[str],
        frame_s: float,
        rollers: Rollers,
        tasks: asyncio.TaskGroup,
        clock_offset_s: float = 0,
    ) -> None:
        self._broker, self._mic_ids, self._frame_s = broker, mic_ids, frame_s
        self._rollers, self._tasks = rollers, tasks
        self._boot, self._first_seq, self._clock_offset_s = "", 0, clock_offset_s
        self._stuck_at: dict[str, Any] = {}

    async def publish(self, topic: str, payload: str | bytes | dict[str, Any]) -> None:
        if not self._rollers.states(self._rollers.steps, 1):
            return None  # the speed of real rollers is not known, and so neither is the sound
        faults = self._rollers.faults if self._rollers.faults.microphone in self._mic_ids else Faults()
        if Fault.microphone_stuck not in faults:
            self._stuck_at = {}
        if not (faults or self._boot or self._clock_offset_s or isinstance(payload, dict)):
            return await self._send(topic, payload)
        frame = payload if isinstance(payload, dict) else json.loads(payload)
        if Fault.node_reboot in faults:
            self._boot, self._first_seq = secrets.token_hex(4), frame["seq"] + 1
            return None
        payload = json.dumps(self._spoilt(frame, faults))
        if Fault.frames_late in faults or (Fault.frames_reordered in faults and frame["seq"] % 2):
            delay_s = _LATE_S if Fault.frames_late in faults else _OVERTAKEN * self._frame_s
            self._tasks.create_task(self._send(topic, payload, delay_s))
        elif Fault.frames_missing not in faults:
            for _ in range(1 + (Fault.frames_duplicated in faults)):
                await self._send(topic, payload)
        return None

    def _spoilt(self, frame: dict[str, Any], faults: Faults) -> dict[str, Any]:
        mic, has_levels = faults.microphone, "laf" in frame
        self._clock_offset_s -= _DRIFT * self._frame_s * (has_levels and Fault.clock_drift in faults)
        frame["t"] += self._clock_offset_s + _CLOCK_STEP_S * (Fault.clock_step in faults)
        frame |= {"boot": self._boot or frame["boot"], "seq": frame["seq"] - self._first_seq}
        for key in frame.keys() & {"laf", "bands", "pcm"}:
            if Fault.microphone_missing in faults or (Fault.microphone_stuck in faults and key == "pcm"):
                frame[key].pop(mic, None)
            elif Fault.microphone_stuck in faults:
                frame[key][mic] = [self._stuck_at.setdefault(key, frame[key][mic][0])] * len(frame[key][mic])
        if has_levels and Fault.microphone_overloaded in faults:
            frame["overload"] = sorted({mic, *frame.get("overload", [])})
        return frame

    async def _send(self, topic: str, payload: str | bytes, delay_s: float = 0) -> None:
        if delay_s:
            await asyncio.sleep(delay_s)
        with suppress(BrokerError):
            await self._broker.publish(topic, payload)
