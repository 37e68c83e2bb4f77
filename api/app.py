"""The FastAPI application around a cell."""

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi_standalone_docs import StandaloneDocs

from ..drivers.validation import explain
from ..service.cell import Cell
from ..service.errors import ConflictError, NotFoundError, StorageError, UnfitError
from ..service.runner import VERSION
from . import routes

_STATUS = {NotFoundError: 404, ConflictError: 409, UnfitError: 422, StorageError: 503}


def create_app(cell: Cell) -> FastAPI:
    app = FastAPI(title="Hemicell", version=VERSION, redoc_url=None)
    app.state.cell, app.state.closing = cell, False
    app.include_router(routes.health)
    app.include_router(routes.api)
    app.add_api_route("/", lambda: RedirectResponse("docs"), include_in_schema=False)
    for error in _STATUS:
        app.add_exception_handler(error, _refusal)
    app.add_exception_handler(RequestValidationError, _bad_request)
    StandaloneDocs(app)  # labs are often offline
    return app


async def _refusal(_: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, _STATUS[type(error)])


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
