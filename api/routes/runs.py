"""Runs and what they recorded."""

from typing import Annotated

from fastapi import Body, Response
from pydantic import StringConstraints

from ...drivers.config import CellConfig
from ...drivers.validation import Model
from ...service import replay
from ...service.records import Observation, Run, Spectra, Trace
from ...service.regulations import Setup
from ...service.requests import RunRequest
from ...service.rules.runs import Side
from .. import examples
from .common import OPERATOR, Keyed, TheCell, Wait, router

api = router("runs")


class Discard(Model):
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]


class Conditions(Model):
    cell: CellConfig
    campaign: Setup


@api.post("/campaigns/{campaign_id}/runs", status_code=202, dependencies=OPERATOR)
async def start_run(
    cell: TheCell,
    campaign_id: str,
    once: Keyed,
    request: Annotated[RunRequest, Body(openapi_examples=examples.RUNS)],
) -> Run:
    return await cell.start_run(campaign_id, request, once)


@api.get("/campaigns/{campaign_id}/runs")
async def list_runs(cell: TheCell, campaign_id: str) -> list[Run]:
    return (await cell.judged(campaign_id)).runs


@api.get("/runs/{run_id}")
async def get_run(cell: TheCell, run_id: str, wait: Wait = 0) -> Run:
    return await cell.run(run_id, wait)


@api.get("/runs/{run_id}/trace")
async def trace(cell: TheCell, run_id: str) -> Trace:
    return await replay.trace(cell.store, run_id)


@api.get("/runs/{run_id}/spectra")
async def spectra(cell: TheCell, run_id: str) -> Spectra:
    return await replay.spectra(cell.store, run_id)


@api.get("/runs/{run_id}/audio/{side}.wav", response_class=Response)
async def audio(cell: TheCell, run_id: str, side: Side) -> Response:
    """The five seconds that a shift run's spectrum was made from."""
    return Response(await replay.wav(cell.store, run_id, side), media_type="audio/wav")


@api.get("/runs/{run_id}/recording.npz", response_class=Response)
async def recording(cell: TheCell, run_id: str) -> Response:
    return Response(await cell.store.recording(run_id), media_type="application/octet-stream")


@api.get("/runs/{run_id}/conditions")
async def conditions(cell: TheCell, run_id: str) -> Conditions:
    """The cell's configuration and the campaign as they were when the run was made."""
    config, setup = await cell.store.conditions(run_id)
    return Conditions(cell=config, campaign=setup)


@api.post("/runs/{run_id}/trigger", dependencies=OPERATOR)
async def trigger(cell: TheCell, run_id: str) -> Run:
    """Put the reference point on AA' now, or say that the vehicle is ready for an AVAS test."""
    return await cell.trigger(run_id)


@api.post("/runs/{run_id}/abort")
async def abort(cell: TheCell, run_id: str) -> Run:
    return await cell.abort(run_id)


@api.post("/runs/{run_id}/discard", dependencies=OPERATOR)
async def discard(cell: TheCell, run_id: str, body: Discard) -> Run:
    """Take a run out of the result. It stays stored."""
    return await cell.discard(run_id, body.reason)


@api.post("/runs/{run_id}/observation", dependencies=OPERATOR)
async def observe(cell: TheCell, run_id: str, observation: Observation) -> Run:
    """Say that the combustion engine ran, or whether the AVAS sounded in P."""
    return await cell.observe(run_id, observation)
