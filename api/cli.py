"""The `hemicell` command. Each command imports what it needs, so that the others start quickly."""

import io
import json
import logging
import sys
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(
    help="Control an indoor vehicle-noise test cell.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

AsJson = Annotated[bool, typer.Option("--json", help="Print each result as one line of JSON.")]


class Regulation(StrEnum):
    r51 = "r51"


@app.callback()
def _any_terminal() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # one that lacks a character must not end the command
        sys.stdout.reconfigure(errors="replace")


@app.command()
def demo(
    regulation: Annotated[Regulation, typer.Argument()] = Regulation.r51, as_json: AsJson = False
) -> None:
    """Run a whole campaign on the simulated cell."""
    from ..simulation.fast_loop import run_fast
    from .demo import run_demo
    from .terminal import show

    typer.echo(f"Testing a simulated car to UN {regulation.upper()} over Modbus and MQTT.\n", err=as_json)
    judged = run_fast(run_demo(lambda line: typer.echo(line, err=as_json)))
    if as_json:
        typer.echo(judged.result.model_dump_json(exclude_none=True))
    else:
        show(judged.campaign, judged.result)
    raise typer.Exit(1 if judged.result.verdict == "incomplete" else 0)


@app.command()
def simulate(
    directory: Annotated[Path, typer.Option("--dir", help="Where to write cell.toml and r51.json.")],
) -> None:
    """Run the simulated cell in real time, until signalled."""
    from . import serving

    with _refusals():
        _run(serving.simulate(directory, typer.echo))


@app.command()
def serve(
    config: Annotated[Path, typer.Option(help="The cell's cell.toml.")],
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="In place of http.port.")] = None,
) -> None:
    """Run the service."""
    from ..drivers.config import load_config
    from ..drivers.validation import InputError
    from ..service.errors import StorageError

    with _refusals():
        cell = load_config(config)
        from . import serving

        try:
            _run(serving.serve(cell, port, typer.echo))
        except StorageError as error:
            raise InputError(f"{config}: storage.url: {error}") from None


@app.command()
def evaluate(files: list[Path], as_json: AsJson = False) -> None:
    """Judge campaign files (JSON or TOML) without a cell."""
    from ..drivers.documents import read_document
    from ..drivers.validation import InputError
    from .regulations import read_campaign

    any_bad = False
    for path in files:
        try:
            rules, campaign = read_campaign(read_document(path), str(path))
        except InputError as error:
            any_bad = True
            typer.echo(json.dumps({"error": str(error)}) if as_json else str(error), err=not as_json)
            continue
        if as_json:
            typer.echo(json.dumps(rules.evaluate(campaign).model_dump(mode="json", exclude_none=True)))
        else:
            rules.show(campaign, rules.evaluate(campaign))
    raise typer.Exit(2 if any_bad else 0)


@contextmanager
def _refusals() -> Iterator[None]:
    from ..drivers.validation import InputError

    try:
        yield
    except InputError as error:
        typer.echo(error, err=True)
        raise typer.Exit(2) from None


def _run(main: Coroutine[Any, Any, None]) -> None:
    import asyncio

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs every retry; /readyz says it once
    with asyncio.Runner(
        loop_factory=asyncio.SelectorEventLoop
    ) as runner:  # aiomqtt needs this loop on Windows
        runner.run(main)
