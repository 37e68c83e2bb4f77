"""The FastAPI application around a cell."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from fastapi_standalone_docs import StandaloneDocs
from starlette.datastructures import MutableHeaders
from starlette.middleware.body_limit import RequestBodyLimitMiddleware
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..drivers.tasks import background
from ..drivers.validation import InputError, explain
from ..service.cell import Cell
from ..service.errors import ConflictError, NotFoundError, StorageError, UnfitError
from ..service.runner import VERSION
from . import logs
from .access import Access
from .metrics import Metrics
from .mqtt_news import News
from .routes import campaigns, facility, files, queue, reports, runs, tyres
from .routes import cell as cell_routes

_STATUS = {NotFoundError: 404, ConflictError: 409, UnfitError: 422, InputError: 422, StorageError: 503}
_MOST_BODY_BYTES = 2_000_000
_DASHBOARD = Path(__file__).with_name("dashboard")
_OWN_FILES_ONLY = {"Content-Security-Policy": "default-src 'self'; media-src blob:; base-uri 'none'"}


class _Dashboard(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"  # or an upgrade would mix old scripts with new
        if path.endswith(".js"):  # Windows may know them as plain text, which browsers refuse to run
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


class _Framing:
    """Says what the limit on a body is, and keeps other pages from putting ours in a frame."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        too_large = False

        async def amended(message: Message) -> None:
            nonlocal too_large
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["X-Frame-Options"] = "SAMEORIGIN"
                if too_large := message["status"] == 413:
                    detail = f"body: larger than the limit of {_MOST_BODY_BYTES // 1_000_000} MB"
                    await JSONResponse({"detail": detail}, 413)(scope, receive, send)
            if not too_large:
                await send(message)

        await self._app(scope, receive, amended)


def create_app(cell: Cell, access: Access, examples: dict[str, object] | None = None) -> FastAPI:
    news = News(cell)
    cell.events.follow(logs.news())

    @asynccontextmanager
    async def while_served(_: FastAPI) -> AsyncIterator[None]:
        async with news.published(), background(logs.watch_devices(cell), "device log"):
            yield

    app = FastAPI(title="Hemicell", version=VERSION, redoc_url=None, lifespan=while_served)
    app.state.cell, app.state.access, app.state.closing = cell, access, False
    app.state.examples, app.state.metrics = examples or {}, Metrics(cell)
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=_MOST_BODY_BYTES)
    app.add_middleware(_Framing)
    if origins := cell.config.http.allowed_origins:
        app.add_middleware(CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"])
    for routes in (
        cell_routes.health,
        cell_routes.api,
        campaigns.api,
        runs.api,
        queue.api,
        tyres.api,
        facility.api,
        files.api,
        reports.api,
    ):
        app.include_router(routes)
    page = _DASHBOARD / "index.html"
    app.add_api_route("/", lambda: FileResponse(page, headers=_OWN_FILES_ONLY), include_in_schema=False)
    app.mount("/dashboard", _Dashboard(directory=_DASHBOARD))
    for error in _STATUS:
        app.add_exception_handler(error, _refusal)
    app.add_exception_handler(RequestValidationError, _bad_request)
    StandaloneDocs(app)  # labs are often offline
    return app


async def _refusal(_: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"detail": str(error).encode(errors="replace").decode()}, _STATUS[type(error)])


async def _bad_request(request: Request, error: Exception) -> JSONResponse:
    assert isinstance(error, RequestValidationError)
    problems, body = error.errors(), request.scope["route"].body_field
    place, *key = problems[0]["loc"]
    if problems[0]["type"] == "json_invalid":
        detail = f"body: not valid JSON: {problems[0]['ctx']['error']} at character {key[0]}"
    elif place != "body":
        detail = f"{key[0]}: {problems[0]['msg']}"
    elif error.body is None or isinstance(error.body, bytes):
        detail = "body: should be JSON, sent with Content-Type: application/json"
    else:
        inside = [problem | {"loc": problem["loc"][1:]} for problem in problems]
        detail = f"body: {explain(inside, body.field_info.annotation, error.body)}"
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, 422)
