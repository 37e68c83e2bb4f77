"""One Modbus connection, TCP or serial RTU, on which writes go ahead of reads."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from .clock import now
from .dyno_config import SerialLine, Signal
from .registers import Block, encode

_WRITE, _READ = 0, 1
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
}


class LinkError(Exception):
    """A request got no proper reply."""


class Reply(NamedTuple):
    pdu: ModbusPDU
    t: float
    """Halfway between the request and the reply."""


Request = Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]


class Link:
    """`serve` does all the talking, so a caller that is cancelled never leaves a request half made."""

    def __init__(self, url: str, device_id: int, timeout_s: float) -> None:
        self._url, self._id, self._timeout_s = urlsplit(url), device_id, timeout_s
        self._jobs: asyncio.PriorityQueue[tuple[int, int, Request, asyncio.Future[Reply]]]
        self._jobs, self._order = asyncio.PriorityQueue(), itertools.count()
        self._client: ModbusBaseClient | None = None

    async def read(self, block: Block, priority: int = _READ) -> tuple[list[int], float]:
        """The block's words, and when they were read."""
        start, count = block.addresses.start, len(block.addresses)

        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            method = {
                "holding": client.read_holding_registers,
                "input": client.read_input_registers,
                "coil": client.read_coils,
                "discrete": client.read_discrete_inputs,
            }[block.table]
            return method(start, count=count, device_id=self._id)

        what = f"reading {block.table} {start} to {start + count - 1}"
        pdu, t = await self._ask(priority, request, what)
        words = (
            [int(bit) for bit in pdu.bits[:count]] if block.table in ("coil", "discrete") else pdu.registers
        )
        if len(words) != count:
            raise LinkError(f"{len(words)} values came when {what}")
        return words, t

    async def write(self, signal: Signal, value: float) -> None:
        present = None
        if signal.bit is not None:
            present, _ = await self.read(Block(signal.table, signal.addresses), _WRITE)
        words = encode(signal, value, present)

        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            if signal.is_binary:
                return client.write_coil(signal.address, bool(words[0]), device_id=self._id)
            return client.write_registers(signal.address, words, device_id=self._id)

        await self._ask(_WRITE, request, f"writing {signal.table} {signal.address}")

    async def serve(self) -> None:
        try:
            while True:
                *_, request, reply = await self._jobs.get()
                if reply.cancelled():
                    continue
                try:
                    client = (
                        self._client if self._client and self._client.connected else await self._connect()
                    )
                    sent = now()
                    pdu = await request(client)
                except (ModbusException, OSError, LinkError) as error:
                    if not reply.cancelled():
                        cause = f"no reply within {self._timeout_s:g} s"
                        reply.set_exception(error if isinstance(error, LinkError) else LinkError(cause))
                    await self._outwait_late_reply()
                else:
                    if not reply.cancelled():
                        reply.set_result(Reply(pdu, (sent + now()) / 2))
        finally:
            self._close()

    async def _ask(self, priority: int, request: Request, what: str) -> Reply:
        future: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        self._jobs.put_nowait((priority, next(self._order), request, future))
        reply = await future
        if reply.pdu.isError():
            code = reply.pdu.exception_code
            raise LinkError(f"exception {code} ({_EXCEPTIONS.get(code, 'see its manual')}) when {what}")
        return reply

    async def _connect(self) -> ModbusBaseClient:
        self._close()
        url, common = self._url, {"timeout": self._timeout_s, "retries": 0, "reconnect_delay": 0}
        if url.scheme == "tcp":
            self._client = AsyncModbusTcpClient(url.hostname or "", port=url.port or 502, **common)
        else:
            line = SerialLine.model_validate(dict(parse_qsl(url.query)))
            self._client = AsyncModbusSerialClient(url.netloc + url.path, **line.model_dump(), **common)
        if not await self._client.connect():
            raise LinkError("no connection")
        return self._client

    async def _outwait_late_reply(self) -> None:
        """A reply that comes after its timeout must not be taken for the next one's.

        A new TCP connection cannot receive it. A serial line has to fall quiet; opening it again empties it.
        """
        self._close()
        if self._url.scheme == "rtu":
            await asyncio.sleep(self._timeout_s)

    def _close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None
