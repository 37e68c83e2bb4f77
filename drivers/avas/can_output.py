"""Speed injection over CAN.

python-can's own periodic sender dies silently on one error and bursts after a stall, so this has its own.
It runs in a thread: a send may block, and the speed has to run down even if the event loop hangs.
"""

import asyncio
import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import can

from ..clock import is_wall_clock, now
from ..tasks import background
from ..validation import InputError
from .can_bus import CanBus
from .can_message import PeriodicMessage
from .config import CanAvas
from .dbc import Dbc, hint
from .injector import Injector, Sent
from .profile import Command

_IDLE_S, _RETRY_S = 0.02, 0.5
_LONGEST_WAIT_S = 0.1  # between slow frames too, the ramp goes on and replies are read
_FRAMES_AT_REST = 3
_FAILURES_TO_REOPEN = 10


class CanInjector(Injector):
    def __init__(self, config: CanAvas) -> None:
        super().__init__(config, f"The CAN bus {config.channel}")
        if config.interface not in can.VALID_INTERFACES:
            known = sorted(can.VALID_INTERFACES)
            raise InputError(
                f"interface: python-can has no {config.interface}{hint(config.interface, known)}"
            )
        logging.getLogger("can").setLevel(logging.ERROR)  # it warns of each bus that failed to open
        self._config, dbc = config, Dbc(config.dbc)
        self._messages = [
            PeriodicMessage(keys, dbc.message(keys.message or ""), config.reverse_is_negative)
            for keys in config.sent
        ]
        self._longest_gap_s = min(
            message.period_s + config.late_s(message.period_s)
            for message, keys in zip(self._messages, config.sent, strict=True)
            if keys.speed_signal
        )
        self.selectors = frozenset(
            state for keys in config.sent for state in keys.states if keys.states[state]
        )
        self.modes = frozenset(mode for keys in config.sent for mode in keys.modes if keys.modes[mode])
        self._bus: CanBus | None = None
        self._due: dict[PeriodicMessage, float] = {}
        self._at_rest: dict[PeriodicMessage, int] = {}
        self._speeds_kmh: dict[PeriodicMessage, tuple[float, float]] = {}
        self._failures = Counter[PeriodicMessage]()

    async def __aenter__(self) -> Self:
        self._tasks.callback(self._close)
        sender = self._send_from_thread() if is_wall_clock() else self._send_from_loop()
        await self._tasks.enter_async_context(background(sender, "can"))
        return self

    async def _send_from_thread(self) -> None:
        closing = threading.Event()

        def send() -> None:
            with suppress(AttributeError, OSError):  # only on Linux, and with the right to it
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
            while not closing.wait(self._tick(time.monotonic) - time.monotonic()):
                pass

        thread = threading.Thread(target=send, name="can", daemon=True)
        thread.start()
        try:
            await asyncio.Future()
        finally:
            closing.set()
            await asyncio.to_thread(thread.join, 5)

    async def _send_from_loop(self) -> None:
        """No thread can follow a clock that jumps."""
        while True:  # noqa: ASYNC110
            await asyncio.sleep(self._tick(now) - now())

    def _tick(self, clock: Callable[[], float]) -> float:
        """Send what is due, and return when to come back."""
        try:
            bus = self._bus = self._bus or CanBus(self._config)
            rested = all(self._at_rest.get(message, 0) >= _FRAMES_AT_REST for message in self._messages)
            if not rested and (step := self._profile.at(clock())):
                self._send_due(bus, *step, clock)
            complaint = bus.complaint(clock())
            self.problem = complaint and self._failure(complaint)
            if complaint:
                self._note_fault(complaint)
                self._at_rest = {}
            elif rested:
                self._due = {}
                if not bus.owes_an_answer:
                    self._at_rest, self._speeds_kmh = {}, {}
                    self._profile.fall_silent()
        except Exception as error:  # each interface has errors of its own
            self.problem = self._failure(_cause(error))
            self._note_fault(_cause(error))
            self._close()
            return clock() + _RETRY_S
        return min(*self._due.values(), clock() + _LONGEST_WAIT_S) if self._due else clock() + _IDLE_S

    def _send_due(self, bus: CanBus, command: Command, at_rest: bool, clock: Callable[[], float]) -> None:
        for message in self._messages:
            due = self._due.setdefault(message, clock())
            if due > clock() + 1e-6:
                continue
            if self._send(bus, message, command, clock):
                self._at_rest[message] = self._at_rest.get(message, 0) + 1 if at_rest else 0
            late_s = clock() - due
            self._note_delay(f"a frame of {message.name}", late_s, self._config.late_s(message.period_s))
            # After a stall the period starts afresh, so that no burst follows.
            self._due[message] = (clock() if late_s > message.period_s / 2 else due) + message.period_s

    def _send(
        self, bus: CanBus, message: PeriodicMessage, command: Command, clock: Callable[[], float]
    ) -> bool:
        try:
            frame, kmh = message.frame(command)
            bus.send(frame, clock())
        except (can.CanError, OSError, ValueError) as error:
            self._note_fault(f"a frame of {message.name} was not sent: {_cause(error)}")
            self._failures[message] += not isinstance(error, ValueError)
            if self._failures[message] >= _FAILURES_TO_REOPEN:
                raise
            return False
        self._failures[message] = 0
        message.count_on()
        if kmh is not None:
            self._speeds_kmh[message] = abs(command.kmh), kmh
            asked_kmh, wire_kmh = zip(*self._speeds_kmh.values(), strict=True)
            self.sent.append(Sent(clock(), min(asked_kmh), max(wire_kmh)))
        return True

    def _close(self) -> None:
        bus, self._bus, self._due, self._at_rest = self._bus, None, {}, {}
        self._failures.clear()
        if bus:
            bus.close()


def _cause(error: BaseException) -> str:
    """python-can wraps the error that says what happened."""
    return str(error.__cause__ or error).rstrip(".") or type(error).__name__
