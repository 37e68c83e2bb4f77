"""A whole campaign on the simulated cell, faster than life."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from ..drivers.config import load_config
from ..drivers.documents import read_document
from ..service.cell import Cell
from ..service.judging import Judged
from ..service.records import Run
from ..service.rules.campaign import Setup
from ..service.unattended import Unattended
from ..simulation.cell import SimulatedCell


async def run_demo(say: Callable[[str], None]) -> Judged:
    with TemporaryDirectory() as name:
        async with SimulatedCell() as simulated:
            simulated.write_files(Path(name))
            async with Cell(load_config(Path(name, "cell.toml"))) as cell:
                async with asyncio.timeout(30):
                    while cell.problems():  # noqa: ASYNC110
                        await asyncio.sleep(0.1)
                campaign = await cell.store.add_campaign(
                    Setup.model_validate(read_document(Path(name, "r51.json")))
                )
                with cell.events.listen() as events:
                    await cell.start_unattended(campaign.id)
                    number = 0
                    while True:
                        _, event = await events.get()
                        if isinstance(event, Run) and event.ended:
                            number += 1
                            say(f"{number:3}  {_summary(event)}")
                        elif isinstance(event, Unattended) and event.state != "running":
                            say(event.reason or "")
                            return await cell.judged(campaign.id)


def _summary(run: Run) -> str:
    if not run.valid:
        return f"{run.kind:12}{' '.join(run.reasons)}"
    if run.levels_db and run.kind == "calibration":
        return f"{run.kind:12}{min(run.levels_db.values()):.2f} to {max(run.levels_db.values()):.2f} dB"
    if run.kind in ("wot", "crs"):
        practice = f", after practice runs: {run.practice_runs}" if run.practice_runs else ""
        return f"{run.kind:12}gear {run.gear}, {run.v_pp} km/h, {run.left_db} / {run.right_db} dB{practice}"
    return f"{run.kind:12}" + (f"{run.level_db} dB" if run.kind == "background" else f"{run.air_c} °C")
