"""The service as a process."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uvicorn

from ..drivers.config import CellConfig, HttpConfig
from ..drivers.documents import read_document
from ..drivers.validation import InputError
from ..service.cell import Cell
from .access import Access, is_loopback
from .app import create_app
from .process import keep_time, on_signal

log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn would raise a signal again on leaving, before the cell is made safe."""
        yield


async def serve(config: CellConfig, folder: Path, port: int | None, say: Callable[[str], None]) -> None:
    """`folder` is that of cell.toml."""
    signalled, host = on_signal(), config.http.host
    access, tls = Access(config.http), _tls(config.http)
    port = config.http.port if port is None else port
    with listen(host, port) as listener:
        async with Cell(config) as cell:
            app = create_app(cell, access, _examples(folder) if config.simulated else {})
            # Left to the first request, this would hold up the dyno's poll and a stop for a second.
            await asyncio.to_thread(app.openapi)
            server = _Server(
                uvicorn.Config(
                    app, log_config=None, log_level="warning", timeout_graceful_shutdown=2, ws="none", **tls
                )
            )
            serving = asyncio.create_task(server.serve([listener]), name="http")
            keep_time()
            say(f"Serving {config.name} at http{'s' * bool(tls)}://{host}:{listener.getsockname()[1]}")
            await asyncio.wait([serving, signalled], return_when=asyncio.FIRST_COMPLETED)
            app.state.closing = server.should_exit = True
            await cell.shut_down()
            await serving


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}:{port} (http.host and http.port): {error.strerror}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a small reply may wait 40 ms
    return listener


def _examples(folder: Path) -> dict[str, object]:
    """The campaigns that the simulator has written."""
    return {
        name: read_document(file) for name in ("r51", "r138") if (file := folder / f"{name}.json").exists()
    }


def _tls(http: HttpConfig) -> dict[str, Any]:
    """uvicorn's arguments. It would find a bad file only once the cell is running."""
    if http.tls_certificate is None:
        if not is_loopback(http.host):
            log.warning("Tokens cross the network in the clear. Set http.tls_certificate.")
        return {}
    try:
        ssl.create_default_context(ssl.Purpose.CLIENT_AUTH).load_cert_chain(
            http.tls_certificate, http.tls_key, ""
        )
    except OSError as error:
        problem = f"{http.tls_certificate} cannot be used: {error.strerror}"
        raise InputError(f"http.tls_certificate and tls_key: {problem}") from None
    return {"ssl_certfile": http.tls_certificate, "ssl_keyfile": http.tls_key}
