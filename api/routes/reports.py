"""Reports and exports."""

import asyncio
from pathlib import PurePath
from typing import Annotated, Any

from fastapi import Body, Response

from ...service import imports
from ...service.cell import Cell
from ...service.errors import ConflictError
from ...service.reports import dossier
from ...service.reports.forms import FORMS
from ...service.reports.mdf import as_mdf
from ...service.reports.pdf import as_pdf
from .common import TheCell, router
from .files import MEDIA

api = router("reports")

_MEDIA = MEDIA | {"pdf": "application/pdf", "mf4": "application/octet-stream"}


def _gives(ending: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {_MEDIA[ending]: {}}}}}


def _file(name: str, data: bytes) -> Response:
    ending = name.rpartition(".")[2]
    disposition = f'{"inline" if ending == "pdf" else "attachment"}; filename="{name}"'
    return Response(data, media_type=_MEDIA[ending], headers={"Content-Disposition": disposition})


async def _written(cell: Cell, campaign_id: str, name: str) -> Response:
    ending = PurePath(name).suffix
    found = await dossier.of_campaign(cell.store, cell.config, campaign_id, traced=ending == ".pdf")
    return _file(f"{campaign_id}-{name}", await asyncio.to_thread(FORMS[ending], found))


@api.get("/campaigns/{campaign_id}/report.pdf", **_gives("pdf"))
async def report(cell: TheCell, campaign_id: str) -> Response:
    return await _written(cell, campaign_id, "report.pdf")


@api.get("/campaigns/{campaign_id}/runs.csv", **_gives("csv"))
async def runs_table(cell: TheCell, campaign_id: str) -> Response:
    """Every run, with those that were left out."""
    return await _written(cell, campaign_id, "runs.csv")


@api.get("/campaigns/{campaign_id}/results.xlsx", **_gives("xlsx"))
async def workbook(cell: TheCell, campaign_id: str) -> Response:
    return await _written(cell, campaign_id, "results.xlsx")


@api.post("/report.pdf", **_gives("pdf"))
async def report_of_file(campaign: Annotated[dict[str, Any], Body()]) -> Response:
    """The report of a campaign that has its `runs`. Nothing is stored."""
    pdf = await asyncio.to_thread(lambda: as_pdf(dossier.of_file(imports.posted_campaign(campaign))))
    return _file("report.pdf", pdf)


@api.get("/runs/{run_id}/recording.mf4", **_gives("mf4"))
async def recording_mdf(cell: TheCell, run_id: str) -> Response:
    """The recording as ASAM MDF 4. Needs the extra `mdf`."""
    run = await cell.store.run(run_id)
    if not (stored := (await cell.store.stored([run_id])).get(run_id)):
        raise ConflictError(f"Run {run_id} has no recording yet. Wait for its end.")
    return _file(f"{run_id}.mf4", await asyncio.to_thread(as_mdf, run, stored))
