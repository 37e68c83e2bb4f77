"""A server that can be taken away and brought back on the same port."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from typing import Self


class Plug:
    def __init__(self, server: Callable[[int], AbstractAsyncContextManager[int]]) -> None:
        self._server, self._running, self.port = server, AsyncExitStack(), 0

    async def __aenter__(self) -> Self:
        self.port = await self._running.enter_async_context(self._server(self.port))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._running.aclose()

    @asynccontextmanager
    async def pulled(self) -> AsyncIterator[None]:
        await self._running.aclose()
        try:
            yield
        finally:
            await self.__aenter__()
