"""The tyre database."""

import asyncio
from typing import Annotated

from fastapi import Query

from ...service import tyre_sets
from ...service.rules.tyres import TyreName, TyreSetName
from ...service.tyre_sets import Fitted, Measurements, NewTyreSet, TyreSet
from .common import OPERATOR, TheCell, router

api = router("tyres")


@api.get("/tyres")
async def list_tyre_sets(cell: TheCell) -> list[TyreSet]:
    """Every version of each, the newest first."""
    return await cell.store.tyre_sets()


@api.post("/tyres", status_code=201, dependencies=OPERATOR)
async def save_tyre_set(cell: TheCell, new: NewTyreSet) -> TyreSet:
    return await cell.store.add_tyre_set(new)


@api.post("/tyres/fit")
async def fit_tyre(measurements: Measurements) -> Fitted:
    """With a name added, the reply can be saved."""
    return await asyncio.to_thread(tyre_sets.fit, measurements)


@api.get("/tyres/{name:path}")
async def get_tyre_set(
    cell: TheCell, name: TyreName, version: Annotated[int | None, Query(ge=1, le=1_000_000)] = None
) -> TyreSet:
    return await cell.store.tyre_set(TyreSetName(name=name, version=version))
