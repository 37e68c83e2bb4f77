"""The long-running commands: the service, and the simulated cell in real time."""

import asyncio
import gc
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from ..drivers.config import CellConfig
from ..drivers.validation import InputError
from ..service.cell import Cell
from .app import create_app


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn would raise a signal again on leaving, before the cell is made safe."""
        yield


async def serve(config: CellConfig, port: int | None, say: Callable[[str], None]) -> None:
    signalled, host = _on_signal(), config.http.host
    port = config.http.port if port is None else port
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}:{port} (http.host and http.port): {error.strerror}"
        ) from None
    with listener:
        async with Cell(config) as cell:
            app = create_app(cell)
            server = _Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2, ws="none"))
            serving = asyncio.create_task(server.serve([listener]), name="http")
            spare_the_collector()
            say(f"Serving {config.name} at http://{host}:{listener.getsockname()[1]}")
            await asyncio.wait([serving, signalled], return_when=asyncio.FIRST_COMPLETED)
            app.state.closing = server.should_exit = True
            if cell.status().state != "idle":
                await cell.stop("The service was shut down.")
            await serving


async def simulate(directory: Path, say: Callable[[str], None]) -> None:
    from ..simulation.cell import SimulatedCell  # the service has no need of a broker in memory

    signalled = _on_signal()
    async with SimulatedCell() as cell:
        try:
            cell.write_files(directory)
        except OSError as error:
            raise InputError(f"{directory}: cannot be written: {error.strerror}") from None
        spare_the_collector()
        say(f"The simulated cell is running. Next: hemicell serve --config {directory / 'cell.toml'}")
        await signalled


def spare_the_collector() -> None:
    """A full garbage collection over all our libraries stops the loop for nearly as long as a gap may be."""
    gc.collect()
    gc.freeze()


def _on_signal() -> asyncio.Future[None]:
    loop = asyncio.get_running_loop()
    signalled: asyncio.Future[None] = loop.create_future()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(
            number,
            lambda *_: loop.call_soon_threadsafe(lambda: signalled.done() or signalled.set_result(None)),
        )
    return signalled
