"""Modbus TCP on loopback, from pymodbus's framer and PDUs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from .register_bank import TABLES, RegisterBank

_HEADER_BYTES = 6  # the last two give the length of the rest


@asynccontextmanager
async def modbus_server(bank: RegisterBank, device_id: int, port: int = 0) -> AsyncIterator[int]:
    """Serve `bank` for the length of the block, which gets the port."""
    framer = FramerSocket(DecodePDU(is_server=True))
    clients: dict[asyncio.StreamWriter, asyncio.Task[Any] | None] = {}

    async def answer(asked_id: int, data: bytes) -> ModbusPDU:
        if asked_id != device_id:
            return ExceptionResponse(data[0], ExcCodes.GATEWAY_NO_RESPONSE)
        if data[0] not in TABLES:
            return ExceptionResponse(data[0], ExcCodes.ILLEGAL_FUNCTION)
        if (request := framer.decoder.decode(data)) is None:
            return ExceptionResponse(data[0], ExcCodes.ILLEGAL_VALUE)
        return await request.datastore_update(cast(Any, bank), device_id)

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients[writer] = asyncio.current_task()
        with suppress(ConnectionError, asyncio.IncompleteReadError):
            while True:
                header = await reader.readexactly(_HEADER_BYTES)
                rest = await reader.readexactly(int.from_bytes(header[-2:]))
                _, asked_id, transaction_id, data = framer.decode(header + rest)
                if not data:
                    break
                reply = await answer(asked_id, data)
                reply.dev_id, reply.transaction_id = asked_id, transaction_id
                writer.write(framer.buildFrame(reply))
                await writer.drain()
        writer.close()
        del clients[writer]

    async with await asyncio.start_server(serve, "127.0.0.1", port) as server:
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            server.close()
            for writer in clients:
                writer.transport.abort()
            await asyncio.gather(*filter(None, clients.values()))
