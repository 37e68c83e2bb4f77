"""What all routes under /api/v1 share."""

import json
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Request
from fastapi.routing import APIRoute

from ...drivers.validation import Model
from ...service.cell import Cell
from ...service.storage.journal import Once, digest
from ..access import operator, viewer


class Problem(Model):
    detail: str


class _WithoutNulls(APIRoute):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options | {"response_model_exclude_none": True})


async def _cell(request: Request) -> Cell:
    return request.app.state.cell


TheCell = Annotated[Cell, Depends(_cell)]
Wait = Annotated[float, Query(ge=0, le=3600, description="Wait up to this many seconds for the end.")]

OPERATOR = [Depends(operator)]


async def _once(
    request: Request,
    idempotency_key: Annotated[
        str | None,
        Header(min_length=1, max_length=200, description="A retry with the same key does nothing anew."),
    ] = None,
) -> Once | None:
    if idempotency_key is None:
        return None
    body = await request.body()
    with suppress(ValueError):
        body = json.loads(body)
    return Once(idempotency_key, digest([request.url.path, digest(body)]))


Keyed = Annotated[Once | None, Depends(_once)]


def router(tag: str) -> APIRouter:
    return APIRouter(
        prefix="/api/v1",
        tags=[tag],
        route_class=_WithoutNulls,
        dependencies=[Depends(viewer)],
        responses={status: {"model": Problem} for status in (401, 403, 404, 409, 422, 503)},
    )
