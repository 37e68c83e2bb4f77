"""A TCP server, on loopback unless told otherwise, that takes its clients with it when it goes."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

from ..drivers.tasks import end


@asynccontextmanager
async def loopback_server(
    serve: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]],
    port: int = 0,
    host: str = "127.0.0.1",
) -> AsyncIterator[int]:
    """The block gets the port."""
    clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
    is_closing = False

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if is_closing:
            writer.transport.abort()
        else:
            clients[writer] = asyncio.create_task(serve_one(reader, writer))

    async def serve_one(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(ConnectionError, asyncio.IncompleteReadError, asyncio.LimitOverrunError):
                await serve(reader, writer)
        finally:
            writer.close()
        del clients[writer]

    async with await asyncio.start_server(accept, host, port) as server:
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            is_closing = True
            server.close()
            for writer in clients:
                writer.transport.abort()
            await end(*clients.values())
