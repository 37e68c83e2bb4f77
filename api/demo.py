"""A whole campaign on the simulated cell, faster than life, or from simulated recordings."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any, Literal

from ..drivers.config import load_config
from ..drivers.documents import read_document
from ..drivers.validation import InputError
from ..service.cell import Cell
from ..service.imports import import_campaign
from ..service.records import Run
from ..service.regulations import SETUP
from ..service.reports.dossier import Dossier, of_campaign, of_file
from ..service.reports.pdf import as_pdf
from ..service.unattended import Unattended
from ..simulation.avas import SOUND
from ..simulation.cell import SimulatedCell, planes
from ..simulation.vehicles import ELECTRIC, PETROL
from . import client, summaries


async def run_demo(regulation: str, say: Callable[[str], None]) -> Dossier:
    with TemporaryDirectory() as name:
        quiet_car: dict[str, Any] = {
            "vehicle": ELECTRIC,
            "microphones": planes(),
            "avas": SOUND,
            "rollers": False,
        }
        async with SimulatedCell(**quiet_car if regulation == "r138" else {}) as simulated:
            simulated.write_files(Path(name))
            async with Cell(load_config(Path(name, "cell.toml"))) as cell:
                async with asyncio.timeout(30):
                    while cell.problems():  # noqa: ASYNC110
                        await asyncio.sleep(0.1)
                campaign = await cell.add_campaign(
                    SETUP.validate_python(read_document(Path(name, f"{regulation}.json")))
                )
                with cell.events.listen() as events:
                    await cell.start_unattended(campaign.id)
                    number = 0
                    while True:
                        _, event = await events.get()
                        if isinstance(event, Run) and event.ended:
                            number += 1
                            run = client.Run._of(event.model_dump(mode="json", exclude_none=True))
                            say(f"{number:3}  {summaries.of_run(run)}")
                        elif isinstance(event, Unattended) and event.state != "running":
                            say(event.reason or "")
                            return await of_campaign(cell.store, cell.config, campaign.id)


def run_recorded_demo(
    regulation: str,
    folder: Path | None,
    form: Literal["wav", "uff"],
    source: Path | None,
    say: Callable[[str], None],
) -> Dossier:
    """Write the runs as a front end would have saved them, and read them as `hemicell evaluate` does."""
    from ..simulation.recorded_runs import car_of, write_r51, write_r138

    with TemporaryDirectory() as temporary:
        try:
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
                if any(folder.iterdir()):
                    raise InputError(f"{folder}: should be a new or empty folder")
            say(f"Recording a simulated car for UN {regulation.upper()} as {form.upper()} files.")
            if regulation == "r138":
                written = write_r138(folder or Path(temporary), recording=source, form=form)
            else:
                car = car_of(PETROL, recording=source)
                written = write_r51(folder or Path(temporary), car, form=form, rate=25_600, spacing_m=1.5)
        except OSError as error:
            raise InputError(f"{folder or temporary}: cannot be written: {error.strerror}") from None
        say(
            "Reading them, as this would: hemicell evaluate"
            f" {written.campaign if folder else 'campaign.json'}\n"
        )
        return of_file(*import_campaign(written.campaign))


def write_report(dossier: Dossier, regulation: str) -> Path:
    """In the working folder, or else in a temporary one."""
    pdf, path = as_pdf(dossier), Path(f"hemicell-demo-{regulation}.pdf").absolute()
    try:
        path.write_bytes(pdf)
    except OSError:
        path = Path(mkdtemp(prefix="hemicell-"), path.name)
        path.write_bytes(pdf)
    return path
