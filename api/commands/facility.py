"""The commands for the facility file of UN R51, Annex 8, 1."""

import json
import os
import select
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..remarks import remarks
from .common import Encoding, refusals
from .connected import URL, Ca, Exit, Url, attending, connected, exit_by, fail

if TYPE_CHECKING:
    from ..client import Client, Run


def fit_road_load(
    table: Annotated[str, typer.Argument(help="Speed against time: hemicell template coast-down FILE.")],
    mass_kg: Annotated[float, typer.Option(help="As it coasted, plus the equivalent of what rotates.")],
    encoding: Encoding = None,
) -> None:
    """Fit f0, f1 and f2 to a coast-down on a track, and print them as JSON."""
    from ...drivers.documents import read_part
    from ...drivers.table_notes import taking_notes
    from ...drivers.validation import validate
    from ...service.facility.road_load import CoastDown
    from ...service.imports import coasts_from

    with refusals(), taking_notes() as notes:
        runs = coasts_from(*read_part(Path(), {"table": table, "encoding": encoding}))
        fit = validate(CoastDown, {"mass_kg": mass_kg, "runs": runs}, table).fit()
    for warning in notes.warnings:
        typer.echo(warning, err=True)
    typer.echo(fit.model_copy(update={"warnings": [*notes.warnings, *fit.warnings]}).model_dump_json())


def facility(
    file: Annotated[Path, typer.Argument(help='A .toml or .json file with rules = "facility".')],
    file_id: Annotated[
        str | None, typer.Option("--id", help="Bring this stored file up to date, and go on with it.")
    ] = None,
    repeat_failed: Annotated[bool, typer.Option("--repeat-failed", help="After a repair.")] = False,
    report: Annotated[Path | None, typer.Option(help="Write the report to this PDF.")] = None,
    url: Url = URL,
    ca: Ca = None,
) -> None:
    """Measure what a facility file needs, asking before each run. Exits 1 if it fails, 4 if incomplete."""
    from ..files import write_new

    if report and report.suffix.lower() != ".pdf":
        fail("--report takes a name that ends in .pdf.")
    if repeat_failed and not file_id:
        fail("--repeat-failed needs --id.")
    setup = _setup(file)
    with connected(url, ca) as client:
        file_id = _updated(client, file_id, setup) if file_id else client.create_campaign(setup).id
        typer.echo(f"Facility file {file_id}. To go on with it later: --id {file_id}", err=True)
        with attending(client, file_id, every_run=True):
            doubt = _work_through(client, file_id, _failed(client, file_id) if repeat_failed else [])
        result, pdf = client.result(file_id), report and client.report(file_id)
    show_facility(result.raw)
    if report and pdf:
        with refusals():
            write_new(report, pdf, replace=True)
        typer.echo(f"Report: {report}")
    if doubt:
        fail(f"Stopped short: {doubt}", Exit.UNFINISHED)
    raise exit_by(result.verdict)


def show_facility(raw: dict[str, Any]) -> None:
    from ...service.facility.evaluate import in_words
    from ...service.facility.result import Result

    result = Result.model_validate(raw)
    for check in result.checks.values():
        typer.echo(f"{check.title}: {check.verdict}")
        for figure in check.figures:
            typer.echo(f"  {in_words(figure)}")
    for line in remarks(result):
        typer.echo(line)
    if result.background_db is not None:
        typer.echo(f"For [dyno] in cell.toml: background_db = {result.background_db}")
    typer.echo(f"Facility file: {result.verdict.upper()}")


def _setup(file: Path) -> dict[str, Any]:
    """With the tables and campaigns that it names read in."""
    from ...service.imports import load_campaign

    with refusals():
        found = load_campaign(file)
    if found.rules != "facility" or found.runs:
        fail(f'{file}: should have rules = "facility", and no runs')
    return json.loads(found.model_dump_json(exclude={"runs", "measured_in_cell"}, exclude_none=True))


def _updated(client: "Client", file_id: str, setup: dict[str, Any]) -> str:
    if not file_id.isalnum():
        fail(f"--id should be the id of a stored facility file, not {file_id!r}.")
    stored = client.request("GET", path := f"/api/v1/campaigns/{file_id}")
    if (stored["rules"], stored["vehicle"]) != (setup["rules"], setup["vehicle"]):
        fail(f"{file_id} is not a facility file with this vehicle. Leave --id out to open a new one.")
    if gone := [key for key in ("road_load", "coast_down") if key in stored and key not in setup]:
        fail(f"{gone[0]} can be changed, but not taken out of a stored file.")
    if stored.get("table_warnings"):
        setup = {"table_warnings": []} | setup
    if changes := {key: value for key, value in setup.items() if value != stored.get(key)}:
        client.request("PATCH", path, json=changes)
    return file_id


def _failed(client: "Client", file_id: str) -> list[dict[str, Any]]:
    result = client.result(file_id).raw
    checks = (check for check in result["checks"].values() if check["verdict"] == "fail")
    return [client.run(result["runs"][i]["id"]).raw["request"] for check in checks for i in check["runs"]]


def _work_through(client: "Client", file_id: str, repeats: list[dict[str, Any]]) -> str | None:
    """Why not to the end, if so. A run that this cell cannot make does not hold up the others."""
    from ..client import RefusedError

    unfit: list[dict[str, Any]] = []
    doubts: list[str] = []
    while todo := repeats or [need for need in _needs(client, file_id) if need not in unfit]:
        if not _is_prepared(client, request := todo.pop(0)):
            return " ".join([*doubts, "Nobody said that the room is ready."])
        try:
            run = client.start_run(file_id, **request)
        except RefusedError as error:
            if error.status != 422:
                raise
            typer.echo(f"  Left out. {error.detail}", err=True)
            unfit.append(request)
            doubts.append(error.detail)
            continue
        if not (run := _fired(client, run)).valid:
            return " ".join([*doubts, *run.reasons])
    return " ".join(dict.fromkeys(doubts)) or None


def _needs(client: "Client", file_id: str) -> list[dict[str, Any]]:
    needs = client.result(file_id).raw["needs"]
    return [{key: value for key, value in need.items() if key != "text"} for need in needs]


def _is_prepared(client: "Client", request: dict[str, Any]) -> bool:
    """Asked before the run starts, because from then on an open door is a fault."""
    from pydantic import TypeAdapter

    from ...drivers.dyno import STANDSTILL_KMH
    from ...service.facility.prompts import before_the_start
    from ...service.requests import FacilityRequest

    def turning() -> bool:
        return abs(client.status().v_kmh or 0) >= STANDSTILL_KMH

    if turning():
        typer.echo("Stay out of the room until the rollers stand. Stop them if you work the dyno.", err=True)
        while turning():
            time.sleep(0.1)
    task = before_the_start(TypeAdapter(FacilityRequest).validate_python(request))
    typer.echo(f"Next: {request['kind']}. {task}", err=True)
    return _enter_after("  Press Enter to start and fire the run, or Ctrl-C to stop.")


def _fired(client: "Client", run: "Run") -> "Run":
    from ..client import RefusedError

    while run.state == "preparing":
        run = client.run(run.id, wait_s=0.1)
    try:
        if run.state == "armed":
            client.trigger(run.id)
    except RefusedError as error:
        if error.status != 409:  # it has ended, or was fired from the dashboard
            raise
    return client.run(run.id, wait_s=float("inf"))


def _enter_after(prompt: str) -> bool:
    """False if nobody is there. What came before the prompt must not start the rollers, so it is dropped."""
    keys = sys.stdin.fileno()  # read unbuffered, or a second Enter would wait in Python's buffer
    if sys.platform == "win32":
        import msvcrt

        if not os.isatty(keys):  # a pipe cannot be emptied here
            return False
        while msvcrt.kbhit():
            msvcrt.getwch()
    elif os.isatty(keys):
        import termios

        termios.tcflush(keys, termios.TCIFLUSH)
    else:
        while select.select([keys], [], [], 0)[0]:
            if not os.read(keys, 65536):
                return False
    typer.echo(prompt, err=True)
    while typed := os.read(keys, 65536):
        if b"\n" in typed:
            return True
    return False
