"""Files that come in, and are judged or read without being stored."""

import asyncio
import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import Body, Query, Request, Response

from ...drivers.documents import parse_document
from ...drivers.table_hints import TableHints
from ...drivers.table_notes import as_notes, taking_notes
from ...drivers.validation import InputError, validate
from ...service import exports, imports, regulations
from ...service.regulations import Result
from .common import router

api = router("files")

Table = Literal["runs", "r138-runs", "coast-by", "coast-down", "tyre-curve", "tyre-traces", "microphones"]
MEDIA = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_MOST_HEADER_BYTES = 3000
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
async def read_table(
    request: Request,
    table: Table,
    sheet: str = "",
    encoding: Annotated[str, Query(description="Of a CSV file, such as GBK or Windows-1250.")] = "",
    columns: Annotated[str, Query(description='JSON: your headers and our keys, {"vlevo": "left_db"}.')] = "",
    words: Annotated[str, Query(description='JSON: your words by key, {"valid": {"X": "no"}}.')] = "",
    preview: Annotated[bool, Query(description="Also say how it was understood, even if refused.")] = False,
) -> Any:
    """The body is a CSV, xlsx, xls or ods file. The reply is what it says, as it would stand in a campaign.

    The header Hemicell-Warnings is a JSON list of what was not read. With `preview`, the reply has those
    `data` or else a `refusal`, all `warnings`, and the table's `columns` and first `rows`.
    """
    given = {"columns": _parsed("columns", columns), "words": _parsed("words", words)}
    hints = validate(TableHints, given | {"encoding": encoding}, "query")
    return await asyncio.to_thread(_table_reply, table, await request.body(), sheet, hints, preview)


def _parsed(name: str, text: str) -> Any:
    return parse_document(text, Path(name), is_json=True) if text else {}


def _table_reply(table: Table, raw: bytes, sheet: str, hints: TableHints, preview: bool) -> Response:
    with taking_notes() as notes:
        try:
            outcome = {"data": imports.READERS[table](raw, "The table", sheet, hints)}
        except InputError as error:
            outcome = {"refusal": str(error)}
    if preview:
        status, reply = 200, outcome | {"warnings": notes.warnings} | asdict(notes.view)
    elif "data" in outcome:
        status, reply = 200, outcome["data"]
    else:
        status, reply = 422, {"detail": outcome["refusal"] + as_notes(notes.warnings)}
    body = json.dumps(reply, ensure_ascii=False, separators=(",", ":"), default=str).encode(errors="replace")
    return Response(body, status, {"Hemicell-Warnings": _as_header(notes.warnings)}, "application/json")


def _as_header(warnings: list[str]) -> str:
    """Return as many as a proxy lets through in one header."""
    count = len(warnings)
    while len(json.dumps(warnings[:count])) > _MOST_HEADER_BYTES:
        count -= 1
    if count == len(warnings):
        return json.dumps(warnings)
    rest = f"{warnings[count]:.60}... Ask with preview=true to see all {len(warnings)} warnings."
    return json.dumps([*warnings[:count], rest])


@api.get("/tables/{table}/template.{ending}", response_class=Response)
async def template(table: Table, ending: Literal["csv", "xlsx"]) -> Response:
    return Response(
        await asyncio.to_thread(exports.template, table, ending == "xlsx"), media_type=MEDIA[ending]
    )
