"""The HTTP routes."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Query, Request, Response
from fastapi.routing import APIRoute
from fastapi.sse import EventSourceResponse, ServerSentEvent
from pydantic import StringConstraints

from ..drivers.clock import now
from ..drivers.config import CellConfig
from ..drivers.validation import Model
from ..service.cell import Amendment, Cell, Status
from ..service.planning import NextStep
from ..service.records import CampaignRecord, Run, Trace
from ..service.requests import RunRequest
from ..service.rules.campaign import Campaign, Setup
from ..service.rules.result import Result
from ..service.unattended import Unattended
from . import examples

_STATUS_EVERY_S = 0.1


class Problem(Model):
    detail: str


class Readiness(Model):
    ready: bool
    causes: list[str]


class Discard(Model):
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]


class Conditions(Model):
    cell: CellConfig
    campaign: Setup


class _WithoutNulls(APIRoute):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options | {"response_model_exclude_none": True})


async def _cell(request: Request) -> Cell:
    return request.app.state.cell


TheCell = Annotated[Cell, Depends(_cell)]
Wait = Annotated[float, Query(ge=0, le=3600, description="Wait up to this many seconds for the end.")]

health = APIRouter(tags=["health"])
api = APIRouter(
    prefix="/api/v1",
    route_class=_WithoutNulls,
    responses={status: {"model": Problem} for status in (404, 409, 422, 503)},
)


@health.get("/healthz")
async def alive() -> dict[str, bool]:
    return {"alive": True}


@health.get("/readyz", responses={503: {"model": Readiness}})
async def ready(cell: TheCell, response: Response) -> Readiness:
    """The dyno answers, and every microphone was heard in the last second."""
    causes = cell.problems()
    response.status_code = 503 if causes else 200
    return Readiness(ready=not causes, causes=causes)


@api.get("/status", tags=["cell"])
async def status(cell: TheCell) -> Status:
    return cell.status()


@api.post("/stop", tags=["cell"])
async def stop(cell: TheCell) -> Status:
    """End whatever runs, release the pedal and stop the rollers."""
    return await cell.stop()


@api.get("/events", tags=["cell"], response_class=EventSourceResponse)
async def events(cell: TheCell, request: Request) -> AsyncIterator[ServerSentEvent]:
    """`status` ten times a second, and `run` and `unattended` whenever one changes."""
    with cell.events.listen() as queue:
        due = now()
        while not request.app.state.closing:
            try:
                async with asyncio.timeout_at(due):
                    name, data = await queue.get()
            except TimeoutError:
                name, data, due = "status", cell.status(), now() + _STATUS_EVERY_S
            yield ServerSentEvent(event=name, raw_data=data.model_dump_json(exclude_none=True))


@api.post("/campaigns", status_code=201, tags=["campaigns"])
async def create_campaign(
    cell: TheCell, setup: Annotated[Setup, Body(openapi_examples=examples.CAMPAIGNS)]
) -> CampaignRecord:
    return await cell.store.add_campaign(setup)


@api.get("/campaigns", tags=["campaigns"])
async def list_campaigns(
    cell: TheCell,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> list[CampaignRecord]:
    """The newest first."""
    return await cell.store.campaigns(limit, offset)


@api.get("/campaigns/{campaign_id}", tags=["campaigns"])
async def get_campaign(cell: TheCell, campaign_id: str) -> CampaignRecord:
    return await cell.store.campaign(campaign_id)


@api.patch("/campaigns/{campaign_id}", tags=["campaigns"])
async def amend_campaign(cell: TheCell, campaign_id: str, amendment: Amendment) -> CampaignRecord:
    """Move or turn the vehicle. Before the first pass-by, also set the tyre data and the road load."""
    return await cell.amend(campaign_id, amendment)


@api.get("/campaigns/{campaign_id}/next", tags=["campaigns"])
async def next_step(cell: TheCell, campaign_id: str) -> NextStep:
    return await cell.next_step(campaign_id)


@api.get("/campaigns/{campaign_id}/result", tags=["campaigns"])
async def result(cell: TheCell, campaign_id: str) -> Result:
    return (await cell.judged(campaign_id)).result


@api.get("/campaigns/{campaign_id}/readings", tags=["campaigns"])
async def campaign_file(cell: TheCell, campaign_id: str) -> Campaign:
    """The campaign as a file for `hemicell evaluate`."""
    return (await cell.judged(campaign_id)).campaign


@api.post("/campaigns/{campaign_id}/unattended", status_code=202, tags=["campaigns"])
async def start_unattended(cell: TheCell, campaign_id: str) -> Unattended:
    """Measure all that the campaign still needs."""
    return await cell.start_unattended(campaign_id)


@api.get("/campaigns/{campaign_id}/unattended", tags=["campaigns"])
async def get_unattended(cell: TheCell, campaign_id: str, wait: Wait = 0) -> Unattended:
    return await cell.unattended(campaign_id, wait)


@api.post("/campaigns/{campaign_id}/runs", status_code=202, tags=["runs"])
async def start_run(
    cell: TheCell, campaign_id: str, request: Annotated[RunRequest, Body(openapi_examples=examples.RUNS)]
) -> Run:
    return await cell.start_run(campaign_id, request)


@api.get("/campaigns/{campaign_id}/runs", tags=["runs"])
async def list_runs(cell: TheCell, campaign_id: str) -> list[Run]:
    return (await cell.judged(campaign_id)).runs


@api.get("/runs/{run_id}", tags=["runs"])
async def get_run(cell: TheCell, run_id: str, wait: Wait = 0) -> Run:
    return await cell.run(run_id, wait)


@api.get("/runs/{run_id}/trace", tags=["runs"])
async def trace(cell: TheCell, run_id: str) -> Trace:
    return await cell.trace(run_id)


@api.get("/runs/{run_id}/recording.npz", tags=["runs"], response_class=Response)
async def recording(cell: TheCell, run_id: str) -> Response:
    return Response(await cell.store.recording(run_id), media_type="application/octet-stream")


@api.get("/runs/{run_id}/conditions", tags=["runs"])
async def conditions(cell: TheCell, run_id: str) -> Conditions:
    """The cell's configuration and the campaign as they were when the run was made."""
    config, setup = await cell.store.conditions(run_id)
    return Conditions(cell=config, campaign=setup)


@api.post("/runs/{run_id}/trigger", tags=["runs"])
async def trigger(cell: TheCell, run_id: str) -> Run:
    """Put the reference point on AA' now."""
    return await cell.trigger(run_id)


@api.post("/runs/{run_id}/abort", tags=["runs"])
async def abort(cell: TheCell, run_id: str) -> Run:
    return await cell.abort(run_id)


@api.post("/runs/{run_id}/discard", tags=["runs"])
async def discard(cell: TheCell, run_id: str, body: Discard) -> Run:
    """Take a run out of the result. It stays stored."""
    return await cell.discard(run_id, body.reason)
