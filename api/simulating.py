"""The simulated cell in real time."""

import asyncio
import os
import sys
import webbrowser
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from subprocess import PIPE
from tempfile import TemporaryDirectory
from threading import Thread
from typing import TYPE_CHECKING, Any

from ..drivers.config import load_config
from ..drivers.tasks import background
from ..drivers.validation import InputError
from ..simulation.vehicles import VEHICLES
from .process import keep_time, on_signal

if TYPE_CHECKING:
    from ..simulation.avas import Avas


async def simulate(directory: Path, vehicle: str, seed: int, say: Callable[[str], None]) -> None:
    # The service has no need of a broker in memory.
    from ..simulation.avas import SOUND
    from ..simulation.cell import SimulatedCell, array, planes

    signalled, microphones = on_signal(), [*array(), *planes(VEHICLES[vehicle].length_m)]
    async with SimulatedCell(VEHICLES[vehicle], seed, microphones, avas=SOUND) as cell:
        _write(cell.write_files, directory)
        keep_time()
        say(f"The simulated cell is running. Next: hemicell serve --config {directory / 'cell.toml'}")
        await signalled


async def simulate_devices(
    file: Path, directory: Path | None, vehicle: str, say: Callable[[str], None], **options: Any
) -> None:
    """`options` are those of SimulatedDevices."""
    from ..simulation.devices import SimulatedDevices

    signalled, config = on_signal(), load_config(file)
    async with AsyncExitStack() as running:
        try:
            cell = SimulatedDevices(config, vehicle=VEHICLES[vehicle], **options)
            await running.enter_async_context(cell)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        if directory:
            _write(cell.write_campaigns, directory)
        keep_time()
        for device in cell.simulated:
            host, port = cell.addresses.get(device, ("", 0))
            warning = "" if host.startswith("127.") else ", open to the network without a password"
            say(f"Simulated: {device}" + (f" on {host}:{port}{warning}" if host else ""))
        if cell.real:
            moves = "dyno" in cell.real and config.dyno and config.dyno.control == "full"
            say(f"Not simulated: {', '.join(cell.real)}." + " The service will move that dyno." * bool(moves))
        say(f"Running. Next: hemicell serve --config {file}")
        if "avas" in cell.simulated:
            await running.enter_async_context(background(_tell_of(cell.avas, say), "AVAS"))
        await asyncio.wait([signalled, cell.clash], return_when=asyncio.FIRST_COMPLETED)
        if cell.clash.done():
            raise InputError(f"{file}: {cell.clash.result()}")


async def _tell_of(avas: "Avas", say: Callable[[str], None]) -> None:
    """Without simulated microphones, nothing else shows what it has understood."""
    last = (0.0, None)
    while True:
        await asyncio.sleep(0.5)
        kmh, selector, _ = avas.driving
        if last != (last := (round(kmh, 1), selector)):
            say(f"AVAS: {kmh:.1f} km/h, {selector or 'neutral'}")


def _write(files: Callable[[Path], None], directory: Path) -> None:
    try:
        files(directory)
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}") from None


async def serve_simulated(port: int | None, say: Callable[[str], None]) -> None:
    """The simulator has a process of its own, so that neither holds up the other."""

    def announce(line: str) -> None:
        say(line)
        if sys.stdout.isatty() and (os.name == "nt" or sys.platform == "darwin" or "DISPLAY" in os.environ):
            Thread(target=webbrowser.open, args=line.split()[-1:], daemon=True).start()

    from .serving import serve

    with TemporaryDirectory() as name:
        command = ("-c", "from hemicell.api.cli import app; app()", "simulate", "--dir", name)
        simulator = await asyncio.create_subprocess_exec(sys.executable, *command, stdout=PIPE)
        try:
            if not (simulator.stdout and await simulator.stdout.readline()):
                raise InputError("The simulated cell did not start.")
            await serve(load_config(Path(name, "cell.toml")), Path(name), port, announce)
        finally:
            with suppress(ProcessLookupError):
                simulator.terminate()
            await simulator.wait()
