"""One Modbus connection, TCP or serial RTU, on which writes go ahead of reads.

It uses pymodbus's messages, framers and serial transport, but not its client: that hides why a
connection failed, sits out the timeout on a dropped one, and on a serial line takes any reply for the
present request's.
"""

import asyncio
import itertools
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import IntEnum
from typing import Any, TypeVar, cast
from urllib.parse import parse_qsl, urlsplit

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest, WriteSingleCoilRequest
from pymodbus.pdu.diag_message import ReturnQueryDataRequest, ReturnQueryDataResponse
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
)
from pymodbus.transport.serialtransport import create_serial_connection

from .clock import now
from .registers import Block, encode
from .signals import SerialLine, Signal

T = TypeVar("T")

_READS = {
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
}
_WRITES = (WriteSingleCoilRequest, WriteMultipleRegistersRequest)
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "no path through the gateway",
    11: "no answer behind the gateway",
}
_HURRIED_S = 0.1
_ECHO_TIMEOUTS = 20  # a device that ignores the echo request must not be shut out for good


class LinkError(Exception):
    """A request got no proper reply."""


class RefusedError(LinkError):
    """The reply was an exception."""

    def __init__(self, code: int, what: str) -> None:
        super().__init__(f"exception {code} ({_EXCEPTIONS.get(code, 'see its manual')}) when {what}")
        self.code = code


class Priority(IntEnum):
    COMMAND = 0
    HEARTBEAT = 1
    POLL = 2


class _Wire(asyncio.Protocol):
    """An open socket or serial port. It drops every frame but the reply to the present request."""

    transport: asyncio.Transport

    def __init__(self, framer: FramerBase) -> None:
        self._framer, self._received = framer, b""
        self._waiting: tuple[ModbusPDU, asyncio.Future[ModbusPDU]] | None = None
        self.lost = False

    def send(self, request: ModbusPDU) -> asyncio.Future[ModbusPDU]:
        if self.lost:
            raise LinkError("the connection was lost")
        reply = asyncio.get_running_loop().create_future()
        self._waiting, self._received = (request, reply), b""
        self.transport.write(self._framer.buildFrame(request))
        return reply

    def data_received(self, data: bytes) -> None:
        self._received = (self._received + data)[-2 * FramerBase.MAX_SIZE :]
        while self._waiting and not self._waiting[1].done():
            request, reply = self._waiting
            try:
                used, pdu = self._framer.handleFrame(self._received, 0, 0)
            except ModbusException:
                reply.set_exception(LinkError("a reply that is not Modbus"))
                return
            if not used:
                return
            self._received = self._received[used:]
            if pdu and _answers(pdu, request):
                reply.set_result(pdu)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True
        if self._waiting and not self._waiting[1].done():
            self._waiting[1].set_exception(LinkError("the connection was lost"))


def _answers(reply: ModbusPDU, request: ModbusPDU) -> bool:
    if (reply.transaction_id, reply.function_code & 0x7F) != (request.transaction_id, request.function_code):
        return False
    if request.dev_id and reply.dev_id != request.dev_id:
        return False
    if isinstance(request, ReturnQueryDataRequest):
        return reply.isError() or (
            isinstance(reply, ReturnQueryDataResponse) and reply.message == request.message
        )
    return reply.isError() or not isinstance(request, _WRITES) or reply.address == request.address


class Link:
    """`serve` does all the talking, so a caller that is cancelled never leaves a request half made."""

    def __init__(self, url: str, device_id: int, timeout_s: float) -> None:
        self._url, self._id, self._timeout_s = urlsplit(url), device_id, timeout_s
        is_serial = self._url.scheme == "rtu"
        self._line = SerialLine.model_validate(dict(parse_qsl(self._url.query))) if is_serial else None
        self._jobs: asyncio.PriorityQueue[tuple[int, int, Callable[[], Awaitable[Any]], asyncio.Future[Any]]]
        self._jobs, self._numbers = asyncio.PriorityQueue(), itertools.count()
        self._wire: _Wire | None = None
        self._owed_since: dict[int, float] = {}
        """By function code, the requests to which a serial device may still send a late reply."""
        self._serving = True
        self._reading: tuple[asyncio.Timeout, float] | None = None

    async def read(self, block: Block) -> tuple[list[int], float]:
        """The block's words, and the time halfway between request and reply."""
        return await self._in_turn(Priority.POLL, lambda: self._read(block))

    async def write(self, signal: Signal, value: float, priority: Priority = Priority.COMMAND) -> None:
        await self._in_turn(priority, lambda: self._write(signal, value))

    def hurry(self) -> None:
        """Give up soon on a read that is waiting, however long the timeout."""
        if self._reading and not self._reading[0].expired():
            waiting, sent = self._reading
            waiting.reschedule(sent + min(self._timeout_s, _HURRIED_S))

    async def serve(self) -> None:
        result = None
        try:
            while True:
                priority, _, job, result = await self._jobs.get()
                if result.cancelled():
                    continue
                try:
                    outcome = await job()
                except (LinkError, ValueError) as error:
                    if not result.cancelled():
                        result.set_exception(error)
                else:
                    if not result.cancelled():
                        result.set_result(outcome)
                if priority == Priority.COMMAND:
                    await asyncio.sleep(0)  # lets the caller queue its next write before a poll can stall
        finally:
            self._serving = False
            self._close()
            for left in [result, *(self._jobs.get_nowait()[-1] for _ in range(self._jobs.qsize()))]:
                if left and not left.done():
                    left.set_exception(LinkError("the link is closed"))

    async def _in_turn(self, priority: Priority, job: Callable[[], Awaitable[T]]) -> T:
        if not self._serving:
            raise LinkError("the link is closed")
        result: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._jobs.put_nowait((priority, next(self._numbers), job, result))
        return await result

    async def _read(self, block: Block) -> tuple[list[int], float]:
        start, count = block.addresses.start, len(block.addresses)
        what = f"reading {block.table} {start}" + (f" to {start + count - 1}" if count > 1 else "")
        reply, t = await self._ask(_READS[block.table](address=start, count=count), what)
        is_binary = block.table in ("coil", "discrete")
        words = [int(bit) for bit in reply.bits[:count]] if is_binary else list(reply.registers)
        if len(words) != count:
            raise LinkError(f"{len(words)} of {count} values came when {what}")
        return list(words), t

    async def _write(self, signal: Signal, value: float) -> None:
        """A bit is read and written back in one turn, or a heartbeat could undo a command beside it."""
        present = None if signal.bit is None else (await self._read(Block(signal.table, signal.addresses)))[0]
        words = encode(signal, value, present)
        if signal.is_binary:
            request = WriteSingleCoilRequest(address=signal.address, bits=[bool(words[0])])
        else:
            request = WriteMultipleRegistersRequest(address=signal.address, registers=words)
        await self._ask(request, f"writing {signal.table} {signal.address}")

    async def _ask(self, request: ModbusPDU, what: str) -> tuple[ModbusPDU, float]:
        if request.function_code in self._owed_since:
            await self._flush_late_replies(request)
        reply, t = await self._exchange(request)
        self._owed_since.clear()  # a device answers in order
        if reply.isError():
            raise RefusedError(reply.exception_code, what)
        return reply, t

    async def _flush_late_replies(self, request: ModbusPDU) -> None:
        """RTU replies have no number. But once an echo comes back, or is refused, no older one can follow."""
        if now() - self._owed_since[request.function_code] > _ECHO_TIMEOUTS * self._timeout_s:
            await self._exchange(request)  # its reply shows only that the device is back
            await asyncio.sleep(self._timeout_s)
            return
        try:
            await self._exchange(ReturnQueryDataRequest(message=(next(self._numbers) % 65536).to_bytes(2)))
        except LinkError:
            if isinstance(request, _WRITES):
                with suppress(LinkError):  # a stop may get through, though no reply can prove it
                    await self._exchange(request)
            raise

    async def _exchange(self, request: ModbusPDU) -> tuple[ModbusPDU, float]:
        wire = self._wire if self._wire and not self._wire.lost else await self._connect()
        request.dev_id = self._id
        if self._line:
            # RTU frames are told apart by a silence of 3.5 characters, and of 1.75 ms at least.
            await asyncio.sleep(max(3.5 * 11 / self._line.baudrate, 0.00175))
        else:
            request.transaction_id = next(self._numbers) % 65535 + 1
        sent = now()
        try:
            async with asyncio.timeout(self._timeout_s) as waiting:
                self._reading = None if isinstance(request, _WRITES) else (waiting, sent)
                return await wire.send(request), (sent + now()) / 2
        except TimeoutError:
            if self._line:
                self._owed_since[request.function_code] = now()
            else:
                self._close()  # it may be open at our end only
            raise LinkError(f"no reply within {self._timeout_s:g} s") from None
        finally:
            self._reading = None

    async def _connect(self) -> _Wire:
        self._close()
        loop, url = asyncio.get_running_loop(), self._url
        wire = _Wire((FramerRTU if self._line else FramerSocket)(DecodePDU(False)))
        try:
            if self._line:
                transport, _ = await create_serial_connection(
                    loop, lambda: wire, url.netloc + url.path, bytesize=8, **self._line.model_dump()
                )
            else:
                async with asyncio.timeout(self._timeout_s):  # asyncio sets TCP_NODELAY itself
                    transport, _ = await loop.create_connection(
                        lambda: wire, url.hostname or "", url.port or 502
                    )
        except TimeoutError:
            raise LinkError(f"no connection within {self._timeout_s:g} s") from None
        except Exception as error:  # pyserial also lets out ValueError and termios.error
            number = error.errno if isinstance(error, OSError) else None
            raise LinkError(
                f"cannot connect ({os.strerror(number) if number and number > 0 else error})"
            ) from None
        wire.transport, self._wire = cast(asyncio.Transport, transport), wire
        return wire

    def _close(self) -> None:
        if self._wire:
            self._wire.transport.abort()
            self._wire = None
