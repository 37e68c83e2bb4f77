"""Campaigns and their results."""

from typing import Annotated

from fastapi import Body, Query

from ...service import replay
from ...service.cell import Amendment
from ...service.planning.steps import NextStep
from ...service.records import CampaignRecord
from ...service.regulations import Campaign, Result, Setup
from ...service.rejudging import Alternative, Analysis, Comparison
from ...service.unattended import Unattended
from .. import examples
from .common import OPERATOR, Keyed, TheCell, Wait, router

api = router("campaigns")


@api.post("/campaigns", status_code=201, dependencies=OPERATOR)
async def create_campaign(
    cell: TheCell, once: Keyed, setup: Annotated[Setup, Body(openapi_examples=examples.CAMPAIGNS)]
) -> CampaignRecord:
    return await cell.add_campaign(setup, once)


@api.get("/campaigns")
async def list_campaigns(
    cell: TheCell,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    search: Annotated[str, Query(max_length=200, description="Words of the name, rules, date or id.")] = "",
) -> list[CampaignRecord]:
    """The newest first."""
    return await cell.store.campaigns(limit, offset, search)


@api.get("/campaigns/{campaign_id}")
async def get_campaign(cell: TheCell, campaign_id: str) -> CampaignRecord:
    return await cell.store.campaign(campaign_id)


@api.patch("/campaigns/{campaign_id}", dependencies=OPERATOR)
async def amend_campaign(cell: TheCell, campaign_id: str, amendment: Amendment) -> CampaignRecord:
    """Move or turn the vehicle. Before the first pass-by, also set the tyre data and the road load.

    A facility file takes any of its keys but `rules` and `vehicle`.
    """
    return await cell.amend(campaign_id, amendment)


@api.get("/campaigns/{campaign_id}/next")
async def next_step(cell: TheCell, campaign_id: str) -> NextStep:
    return await cell.next_step(campaign_id)


@api.get("/campaigns/{campaign_id}/result")
async def result(cell: TheCell, campaign_id: str) -> Result:
    return (await cell.judged(campaign_id)).result


@api.post("/campaigns/{campaign_id}/comparison")
async def comparison(cell: TheCell, campaign_id: str, alternative: Alternative) -> Comparison:
    """Judge the recordings again with another tyre, edition or phase. Nothing is stored."""
    return await replay.comparison(cell.store, campaign_id, alternative)


@api.get("/campaigns/{campaign_id}/analysis")
async def analysis(cell: TheCell, campaign_id: str) -> Analysis:
    """The shares of tyre and power train, and the loudest tyre that would pass."""
    return await replay.analysis(cell.store, campaign_id)


@api.get("/campaigns/{campaign_id}/readings")
async def campaign_file(cell: TheCell, campaign_id: str) -> Campaign:
    """The campaign as a file for `hemicell evaluate`."""
    return (await cell.judged(campaign_id)).campaign


@api.post("/campaigns/{campaign_id}/unattended", status_code=202, dependencies=OPERATOR)
async def start_unattended(cell: TheCell, campaign_id: str, once: Keyed) -> Unattended:
    """Measure all that the campaign still needs."""
    return await cell.start_unattended(campaign_id, once)


@api.get("/campaigns/{campaign_id}/unattended")
async def get_unattended(cell: TheCell, campaign_id: str, wait: Wait = 0) -> Unattended:
    return await cell.unattended(campaign_id, wait)
