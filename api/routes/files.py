"""Files that come in, and are judged or read without being stored."""

import asyncio
import json
from typing import Annotated, Any, Literal

from fastapi import Body, Request, Response

from ...drivers import tables
from ...service import exports, imports, regulations
from ...service.regulations import Result
from .common import router

api = router("files")

Table = Literal["runs", "r138-runs", "coast-by", "coast-down", "tyre-curve", "tyre-traces", "microphones"]
MEDIA = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_ANY_FILE = {"requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string"}}}}}


@api.post("/evaluate")
async def evaluate(campaign: Annotated[dict[str, Any], Body()]) -> Result:
    """Judge a campaign that has its `runs`, as `hemicell evaluate` does."""
    return await asyncio.to_thread(lambda: regulations.evaluate(imports.posted_campaign(campaign)))


@api.post("/campaign-file", openapi_extra=_ANY_FILE)
async def read_campaign_file(request: Request) -> Any:
    """The body is a JSON or TOML file in any usual encoding. The reply is its data, not yet checked."""
    return await asyncio.to_thread(imports.document_from, await request.body())


@api.post("/tables/{table}", openapi_extra=_ANY_FILE)
async def read_table(request: Request, response: Response, table: Table, sheet: str = "") -> Any:
    """The body is a CSV or xlsx file. The reply is what it says, as it would stand in a campaign.

    The header Hemicell-Warnings is a JSON list of what was not read.
    """
    warnings: list[str] = []
    told = tables.remarks.set(warnings.append)
    try:
        found = await asyncio.to_thread(imports.READERS[table], await request.body(), "The table", sheet)
    finally:
        tables.remarks.reset(told)
    response.headers["Hemicell-Warnings"] = json.dumps(warnings[:5])
    return found


@api.get("/tables/{table}/template.{ending}", response_class=Response)
async def template(table: Table, ending: Literal["csv", "xlsx"]) -> Response:
    return Response(
        await asyncio.to_thread(exports.template, table, ending == "xlsx"), media_type=MEDIA[ending]
    )
