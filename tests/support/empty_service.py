"""Like fast_service.py, with empty rollers and an operator who brings a loudspeaker. Argument: a folder."""

import asyncio
import socket
import sys
from pathlib import Path

import uvicorn

from hemicell.api.access import Access
from hemicell.api.app import create_app
from hemicell.drivers.config import load_config
from hemicell.service.cell import Cell
from hemicell.simulation.cell import SimulatedCell, array
from hemicell.simulation.fast_loop import FastLoop


async def main(folder):
    def operate(name, run):
        if name == "run":
            simulated.room.loudspeaker = (0, 0, 0, 95) if run.kind == "free_field" else None
            simulated.dyno.response_s = 0.3 * (folder / "sluggish").exists()

    async with SimulatedCell(
        microphones=array(spacing_m=15, sides=["left"]), node_offsets_s=[0]
    ) as simulated:
        simulated.write_files(folder)
        simulated.dyno.is_empty = True
        config = load_config(folder / "cell.toml")
        patient = config.limits.model_copy(update={"armed_s": 3600, "run_s": 14_400})
        async with Cell(config.model_copy(update={"limits": patient})) as cell:
            cell.events.follow(operate)
            app = create_app(cell, Access(cell.config.http))
            listener = socket.create_server(("127.0.0.1", 0))
            print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
            server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_keep_alive=10**6))
            await server.serve([listener])


if __name__ == "__main__":
    with asyncio.Runner(loop_factory=lambda: FastLoop(30)) as runner:
        runner.run(main(Path(sys.argv[1])))
