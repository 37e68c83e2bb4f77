"""A Modbus TCP server, from pymodbus's framer and PDUs."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from .faults import Fault
from .register_bank import TABLES
from .tcp import loopback_server

_HEADER_BYTES = 6  # the last two give the length of the rest
_LATE_S = 0.15


@asynccontextmanager
async def modbus_server(
    bank: object, device_id: int, port: int = 0, faults: Collection[Fault] = (), host: str = "127.0.0.1"
) -> AsyncIterator[int]:
    """Serve `bank`, a pymodbus data store, for the length of the block, which gets the port."""
    framer = FramerSocket(DecodePDU(is_server=True))

    async def answer(asked_id: int, data: bytes) -> ModbusPDU:
        if asked_id != device_id:
            return ExceptionResponse(data[0], ExcCodes.GATEWAY_NO_RESPONSE)
        if Fault.modbus_exception in faults:
            return ExceptionResponse(data[0], ExcCodes.DEVICE_BUSY)
        if data[0] not in TABLES:
            return ExceptionResponse(data[0], ExcCodes.ILLEGAL_FUNCTION)
        if (request := framer.decoder.decode(data)) is None:
            return ExceptionResponse(data[0], ExcCodes.ILLEGAL_VALUE)
        return await request.datastore_update(cast(Any, bank), device_id)

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while True:
            header = await reader.readexactly(_HEADER_BYTES)
            rest = await reader.readexactly(int.from_bytes(header[-2:]))
            _, asked_id, transaction_id, data = framer.decode(header + rest)
            if not data:
                break
            if Fault.modbus_silent in faults or (Fault.modbus_read_hangs in faults and data[0] <= 4):
                continue
            reply = await answer(asked_id, data)
            if Fault.modbus_late_reply in faults:
                await asyncio.sleep(_LATE_S)
            reply.dev_id, reply.transaction_id = asked_id, transaction_id
            writer.write(framer.buildFrame(reply))
            await writer.drain()

    async with loopback_server(serve, port, host) as port:
        yield port
