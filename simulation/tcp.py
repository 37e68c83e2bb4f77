"""A TCP server, on loopback unless told otherwise, that takes its clients with it when it goes."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any


@asynccontextmanager
async def loopback_server(
    serve: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]],
    port: int = 0,
    host: str = "127.0.0.1",
) -> AsyncIterator[int]:
    """The block gets the port."""
    clients: dict[asyncio.StreamWriter, asyncio.Task[Any] | None] = {}

    async def serve_one(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients[writer] = asyncio.current_task()
        with suppress(ConnectionError, asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            await serve(reader, writer)
        writer.close()
        del clients[writer]

    async with await asyncio.start_server(serve_one, host, port) as server:
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            server.close()
            for writer in clients:
                writer.transport.abort()
            await asyncio.gather(*filter(None, clients.values()))
