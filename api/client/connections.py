"""The two clients: how a call's steps reach the service, with or without blocking."""

import json
import math
import os
import ssl
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from itertools import chain
from typing import Any, Self

import httpx

from .calls import Calls
from .errors import RefusedError, UnreachableError
from .replies import Event, Queue, Run, Status, Unattended
from .steps import Pause, Regardless, Send, Step, Steps

_EVENTS: dict[bytes, type[Event]] = {
    b"status": Status,
    b"run": Run,
    b"unattended": Unattended,
    b"queue": Queue,
}
_STREAM = Send("GET", "/api/v1/events")
_CONNECT_S = 3
_KEEP_ALIVE_S = 2  # less than the service's, or a request could meet a connection that is just closing


class _Connection(Calls):
    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        ca: str | os.PathLike[str] | None = None,
        timeout_s: float = 30,
    ) -> None:
        """`ca` is a PEM file, in place of the system's authorities. `timeout_s` is for each reply."""
        self.url, self._timeout_s = _checked(url), timeout_s
        if not 0 < timeout_s < math.inf:
            raise ValueError(f"timeout_s should be a finite time over 0, not {timeout_s}")
        if token and not (token.isascii() and token.isprintable() and " " not in token):
            raise ValueError("The token should be ASCII characters without spaces.")
        is_secure = self.url.lower().startswith("https")
        if ca and not is_secure:
            raise ValueError("A certificate authority needs a URL that starts with https://.")
        try:
            # Loading the system's authorities takes time that a stop over plain HTTP should not spend.
            tls = (
                ssl.create_default_context(cafile=ca)
                if is_secure
                else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            )
        except OSError as error:
            raise ValueError(f"{ca} cannot be used as a certificate authority: {error.strerror}") from None
        self._options: dict[str, Any] = {
            "headers": httpx.Headers({"Authorization": f"Bearer {token}"} if token else {}),  # repr hides it
            "verify": tls,
            "trust_env": False,  # an office's proxy cannot reach the cell, and should not see the token
            "limits": httpx.Limits(keepalive_expiry=_KEEP_ALIVE_S),
        }
        self._open(**self._options)

    def _open(self, **options: Any) -> None:
        raise NotImplementedError

    def _arguments(self, send: Send) -> dict[str, Any]:
        return {
            "method": send.method,
            "url": self.url + send.path,
            "json": send.json,
            "content": send.content,
            "params": send.params,
            "headers": {} if send.key is None else {"Idempotency-Key": send.key},
            "timeout": httpx.Timeout(self._timeout_s + send.wait_s, connect=min(self._timeout_s, _CONNECT_S)),
        }

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except httpx.RequestError as error:
            cause = (
                "timed out" if isinstance(error, httpx.TimeoutException) else str(error) or "connection lost"
            )
            raise UnreachableError(f"No reply from {self.url}: {cause.rstrip('.')}.") from None

    def _answer(self, send: Send, reply: httpx.Response) -> Any:
        body: Any = reply.content
        content_type = reply.headers.get("content-type", "")
        if content_type.startswith("application/json"):
            with suppress(ValueError):
                body = reply.json()
        if reply.is_success:
            if send.as_bytes and content_type.startswith("text/html"):
                raise UnreachableError("The reply is a web page, not a Hemicell service's report.")
            return reply.content if send.as_bytes else body
        detail = isinstance(body, dict) and (body.get("detail") or " ".join(body.get("causes", [])))
        if not detail and reply.status_code in (502, 503, 504):  # a proxy's, so the request's fate is unknown
            raise UnreachableError(f"No reply from {self.url}: {reply.reason_phrase}.")
        raise RefusedError(reply.status_code, str(detail or f"{self.url} answers: {reply.reason_phrase}"))

    def _block(self, steps: Steps[Any], http: httpx.Client) -> Any:
        try:
            step = next(steps)
            while True:
                try:
                    answer = self._take_blocking(step, http)
                except BaseException as error:  # the call may have to stop the cell first
                    step = steps.throw(error)
                else:
                    step = steps.send(answer)
        except StopIteration as end:
            return end.value

    def _take_blocking(self, step: Step, http: httpx.Client) -> Any:
        if isinstance(step, Pause):
            return time.sleep(step.seconds)
        if isinstance(step, Regardless):
            return self._apart(step.steps)
        with self._reaching():
            return self._answer(step, http.request(**self._arguments(step)))

    def _apart(self, steps: Steps[None]) -> None:
        """Over a connection that closing the client does not touch."""
        with httpx.Client(**self._options) as http:
            self._block(steps, http)

    def _ended(self) -> UnreachableError:
        return UnreachableError(f"{self.url} has ended the stream of events.")


class Client(_Connection):
    """Its calls block. Threads may share it."""

    def _open(self, **options: Any) -> None:
        self._http = httpx.Client(**options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    @contextmanager
    def events(self) -> Iterator[Iterator[Event]]:
        """What happens from the start of the block on."""

        def read(reply: httpx.Response) -> Iterator[Event]:
            parser = _Parser()
            with self._reaching():
                for chunk in reply.iter_bytes():
                    yield from parser.feed(chunk)
            raise self._ended()

        with self._reaching():
            reply = self._http.send(self._http.build_request(**self._arguments(_STREAM)), stream=True)
        try:
            if not reply.is_success:
                reply.read()
                self._answer(_STREAM, reply)
            stream = read(reply)
            yield chain([next(stream)], stream)  # only the first event shows that the service is listening
        finally:
            reply.close()

    def _carrying_out(self, call: Callable[..., Steps[Any]]) -> Callable[..., Any]:
        return lambda *args, **keys: self._block(call(*args, **keys), self._http)


class AsyncClient(_Connection):
    """The same calls for asyncio."""

    def _open(self, **options: Any) -> None:
        self._http = httpx.AsyncClient(**options)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    @asynccontextmanager
    async def events(self) -> AsyncIterator[AsyncIterator[Event]]:
        """What happens from the start of the block on."""

        async def read(reply: httpx.Response) -> AsyncIterator[Event]:
            parser = _Parser()
            with self._reaching():
                async for chunk in reply.aiter_bytes():
                    for event in parser.feed(chunk):
                        yield event
            raise self._ended()

        async def chained(first: Event, rest: AsyncIterator[Event]) -> AsyncIterator[Event]:
            yield first
            async for event in rest:
                yield event

        with self._reaching():
            reply = await self._http.send(self._http.build_request(**self._arguments(_STREAM)), stream=True)
        try:
            if not reply.is_success:
                await reply.aread()
                self._answer(_STREAM, reply)
            stream = read(reply)
            yield chained(await anext(stream), stream)
        finally:
            await reply.aclose()

    def _carrying_out(self, call: Callable[..., Steps[Any]]) -> Callable[..., Any]:
        async def method(*args: Any, **keys: Any) -> Any:
            steps = call(*args, **keys)
            try:
                step = next(steps)
                while True:
                    try:
                        answer = await self._take(step)
                    except BaseException as error:
                        step = steps.throw(error)
                    else:
                        step = steps.send(answer)
            except StopIteration as end:
                return end.value

        return method

    async def _take(self, step: Step) -> Any:
        import asyncio  # here, because the commands have no use for it and should start quickly

        if isinstance(step, Pause):
            return await asyncio.sleep(step.seconds)
        if isinstance(step, Regardless):
            return await _uncancelled(lambda: self._apart(step.steps))
        with self._reaching():
            return self._answer(step, await self._http.request(**self._arguments(step)))


async def _uncancelled(work: Callable[[], None]) -> None:
    """A cancellation waits for its end. A task would not do: asyncio.run cancels them all as it leaves."""
    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    cancelled = None
    with ThreadPoolExecutor(1) as own:  # the loop's threads may all be taken
        done = asyncio.wrap_future(own.submit(work))
        while not done.done():
            try:
                await asyncio.wait([done])
            except asyncio.CancelledError as error:  # an anyio scope repeats it at every await
                cancelled = error
    done.result()
    if cancelled:
        raise cancelled


class _Parser:
    """Server-sent events, split as bytes: as text, an operator's words could hold a line end."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, chunk: bytes) -> Iterator[Event]:
        *blocks, self._rest = (self._rest + chunk).split(b"\n\n")
        for block in blocks:
            keys = {key: value for key, _, value in (line.partition(b": ") for line in block.split(b"\n"))}
            if kind := _EVENTS.get(keys.get(b"event", b"")):  # a later service may have more
                yield kind._of(json.loads(keys[b"data"]))


def _checked(url: str) -> str:
    with suppress(httpx.InvalidURL, UnicodeError):
        parts = httpx.URL(url)
        is_plain = not (parts.userinfo or parts.query or parts.fragment) and (parts.port or 0) < 65536
        if parts.scheme in ("http", "https") and parts.host and is_plain:
            return url.rstrip("/").removesuffix("/api/v1")
    raise ValueError("The URL should be like http://127.0.0.1:8080, with no password in it.")
