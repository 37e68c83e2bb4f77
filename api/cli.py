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


@app.command()
def meter(
    file: Annotated[Path | None, typer.Argument(help="A WAV or FLAC file.")] = None,
    full_scale_db: Annotated[
        list[float] | None, typer.Option(help="The peak level of a sample of 1.0: once, or once per channel.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="A recording of a calibrator on each channel.")
    ] = None,
    calibrator_db: Annotated[float, typer.Option(help="That calibrator's level.")] = 94,
    device: Annotated[
        str | None, typer.Option(help="A sound card's name or number, in place of a file.")
    ] = None,
    channels: Annotated[int, typer.Option(min=1, max=256, help="Of the sound card.")] = 1,
    rate: Annotated[int, typer.Option(help="Of the sound card, in Hz.")] = 48_000,
    seconds: Annotated[
        float | None, typer.Option(min=0.1, max=1e9, help="How long to listen to the card.")
    ] = None,
    publish: Annotated[
        Path | None, typer.Option(help="Send MQTT frames to the cell of this cell.toml.")
    ] = None,
    node: Annotated[str, typer.Option(help="This node's name in the topic.")] = "meter",
    ids: Annotated[str | None, typer.Option(help="Each channel's microphone, as L01,L02.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure A-weighted levels and one-third octaves in a recording or from a sound card."""
    from ..drivers.meter import node as mqtt_node
    from ..drivers.meter.sources import audio_file, sound_card
    from ..drivers.validation import InputError
    from .meter import destination, full_scales, meter_for
    from .terminal import show_levels

    with _refusals():
        if bool(file) == bool(device) or (device and not (seconds or publish)):
            raise InputError("Give either a file, or --device with --seconds or --publish.")
        scales = full_scales(full_scale_db or [], calibration, calibrator_db)
        with audio_file(file) if file else sound_card(device or "", rate, channels, seconds) as audio:
            levels = meter_for(audio, scales)
            if publish:
                mqtt, names = destination(publish, node, ids, audio.channels)
                _run(mqtt_node.publish(audio, levels, mqtt, node, names))
            else:
                for block in audio.blocks:
                    levels.feed(block)
    if as_json:
        typer.echo(json.dumps({"channels": levels.summary()}))
    else:
        show_levels(levels.summary())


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
