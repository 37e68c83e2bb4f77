"""An open CAN bus, and what its adapter says of the frames that it was given."""

import socket
from collections import deque
from contextlib import suppress
from typing import Any

import can
from can.interfaces.slcan import slcanBus

from .config import CanAvas

_SEND_S, _ANSWER_S = 0.02, 0.25
# pyserial also calls a write timed out when it went through, but its thread was held up. The frame's
# count would then go out twice. A late frame is a fault anyway, so this need only end a write that hangs.
_SERIAL_SEND_S = 2.0


class CanBus:
    def __init__(self, config: CanAvas) -> None:
        over_tcp = str(config.channel).startswith("socket://")
        options: dict[str, Any] = {"bitrate": config.bitrate} if config.bitrate else {}
        if config.interface == "slcan":
            options |= {"timeout": 0} | ({"sleep_after_open": 0} if over_tcp else {})
        options.update(config.options)
        self._bus = can.Bus(config.channel, config.interface, ignore_config=True, **options)
        if over_tcp:  # or TCP would hold frames back to send them together
            link = socket.socket(fileno=self._bus.fileno())
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link.detach()
        self._answers = self._was_given_frames = self._is_overdue = False
        self._unanswered: deque[float] = deque(maxlen=10_000)
        """When each frame was sent that has had no reply."""

    @property
    def owes_an_answer(self) -> bool:
        """Not every slcan adapter acknowledges frames. One that has done so has to go on."""
        return self._answers and bool(self._unanswered)

    def send(self, frame: can.Message, t: float) -> None:
        self._bus.send(frame, _SERIAL_SEND_S if isinstance(self._bus, slcanBus) else _SEND_S)
        self._was_given_frames = True
        self._unanswered.append(t)

    def complaint(self, t: float) -> str | None:
        """A write to an slcan adapter succeeds whatever becomes of the frame; only its replies tell."""
        if not isinstance(self._bus, slcanBus):
            return None
        replies = self._bus.serialPortOrig.read(65536)
        taken = replies.lower().count(b"z")
        for _ in range(min(taken + replies.count(b"\a"), len(self._unanswered))):
            self._unanswered.popleft()
        if taken:
            if self._is_overdue:  # it is back, and the replies that it missed may never come
                self._unanswered.clear()
            self._answers, self._is_overdue = True, False
        if b"\a" in replies and self._was_given_frames:
            return "the adapter refused a frame; its transmit queue may be full"
        if self.owes_an_answer and t - self._unanswered[0] > _ANSWER_S:
            self._is_overdue = True
            return "the adapter has stopped answering, or has fallen behind"
        return None

    def close(self) -> None:
        with suppress(Exception):  # one that has gone cannot be told to close
            self._bus.shutdown()
        if isinstance(self._bus, slcanBus):
            self._bus.serialPortOrig.close()
