"""The commands that work a running service."""

import json
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from .common import AsJson, refusals
from .connected import URL, Ca, Exit, Url, attending, connected, exit_by, fail, say_stopping, stopped


def status(url: Url = URL, ca: Ca = None, as_json: AsJson = False) -> None:
    """Show the cell's state. Exits 1 unless it is ready."""
    from .. import summaries

    with connected(url, ca, timeout_s=5) as client:
        found = client.status()
    _show(found.raw, summaries.of_status(found), as_json)
    raise typer.Exit(Exit.FINDING if found.problems else 0)


def stop(url: Url = URL, ca: Ca = None, as_json: AsJson = False) -> None:
    """End whatever runs, and wait for the cell to stand. Exits 1 if it is not seen to."""
    reminder = threading.Timer(1, say_stopping)  # a service that hangs is given up only after a minute
    reminder.daemon = True
    reminder.start()
    try:
        with connected(url, ca, timeout_s=20) as client:
            found, doubt = stopped(client)
    finally:
        reminder.cancel()
    _show(found.raw, [] if doubt else [f"{found.name} is at rest."], as_json)
    if doubt:
        fail(doubt, Exit.FINDING)


def run(
    campaign_id: str,
    kind: Annotated[str, typer.Argument(help="Such as wot, crs, constant or calibration.")],
    keys: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY=VALUE]...", help="Such as gear=3 trigger.kind=speed trigger.kmh=45.2"),
    ] = None,
    url: Url = URL,
    ca: Ca = None,
    as_json: AsJson = False,
) -> None:
    """Make one run. Exits 1 if it is invalid, 4 if it was cut short. Ctrl-C stops the cell."""
    from .. import summaries

    request = _request(keys or [])
    with connected(url, ca) as client:
        client.request("GET", "/healthz")  # a wrong address is then no reason to fear for the cell
        with attending(client, campaign_id, every_run=False):
            made = client.measure(campaign_id, kind, **request)
    outcome = ("valid" if made.valid else "invalid") if made.state == "done" else made.state
    notes = (f"Note: {warning}" for warning in made.warnings)
    _show(made.raw, [summaries.of_run(made), *notes, f"Run {made.id}: {outcome}"], as_json)
    raise typer.Exit(Exit.UNFINISHED if made.state != "done" else 0 if made.valid else Exit.FINDING)


def campaign(
    file_or_id: Annotated[str, typer.Argument(help="A .json or .toml file for a new campaign, or an id.")],
    open_only: Annotated[bool, typer.Option("--open", help="Only open it, and print its id.")] = False,
    url: Url = URL,
    ca: Ca = None,
    as_json: AsJson = False,
) -> None:
    """Measure all that a campaign needs. Exits 1 if it fails, 4 if incomplete. Ctrl-C stops the cell."""
    from .. import summaries

    setup = None if file_or_id.isalnum() and not Path(file_or_id).is_file() else _setup(Path(file_or_id))
    if open_only and setup is None:
        fail(f"--open needs a campaign file, and there is no file {file_or_id}.")
    with connected(url, ca) as client:
        campaign_id = file_or_id
        if setup is None:
            client.request("GET", "/healthz")
        else:
            opened = client.create_campaign(setup)
            campaign_id = opened.id
            if open_only:
                return _show(opened.raw, [opened.id], as_json)
        typer.echo(f"Campaign {campaign_id}", err=True)
        with attending(client, campaign_id, every_run=True):
            progress = client.measure_campaign(campaign_id)
        result = client.result(campaign_id)
    _show({"campaign_id": campaign_id} | result.raw, summaries.of_result(result), as_json)
    if progress.state != "complete":
        fail(f"Stopped short: {progress.reason}", Exit.UNFINISHED)
    raise exit_by(result.verdict)


def _show(raw: object, lines: Iterable[str], as_json: bool) -> None:
    for line in [json.dumps(raw)] if as_json else lines:
        typer.echo(line)


def _setup(file: Path) -> dict[str, Any]:
    from ...drivers.documents import read_document

    with refusals():
        setup = read_document(file)
    if not isinstance(setup, dict):
        fail(f"{file}: should be a table of keys and values")
    return json.loads(json.dumps(setup, default=str))  # TOML has dates


def _request(pairs: list[str]) -> dict[str, Any]:
    """A value is JSON, or else text."""
    request: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not (equals and all(key.split("."))) or key.split(".")[0] in ("kind", "campaign_id", "self"):
            fail(f"{pair!r} should be one of the run's keys with its value, such as gear=3")
        table, (*outer, last) = request, key.split(".")
        for name in outer:
            table = table.setdefault(name, {}) if isinstance(table, dict) else table
        if not isinstance(table, dict) or last in table:
            fail(f"{key} is given twice")
        try:
            table[last] = json.loads(text, parse_constant=str)
        except ValueError:
            table[last] = text
    return request
