"""The commands that need no real cell."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from .common import AsJson, refusals, run


class Regulation(StrEnum):
    r51 = "r51"
    r138 = "r138"


class Device(StrEnum):
    dyno = "dyno"
    microphones = "microphones"
    broker = "broker"
    avas = "avas"


class Vehicle(StrEnum):
    petrol = "petrol"
    electric = "electric"
    truck = "truck"
    flap = "flap"


def demo(
    regulation: Annotated[Regulation, typer.Argument()] = Regulation.r51,
    as_json: AsJson = False,
    serve: Annotated[bool, typer.Option("--serve", help="Open the dashboard on it instead.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The dashboard's.")] = 8080,
    recorded: Annotated[
        bool, typer.Option("--recorded", help="Write the runs as waveform files, and evaluate those instead.")
    ] = False,
    directory: Annotated[
        Path | None,
        typer.Option("--dir", help="With --recorded: keep the files in this new or empty folder."),
    ] = None,
    uff: Annotated[bool, typer.Option("--uff", help="With --recorded: UFF 58b in place of WAV.")] = False,
    source: Annotated[
        Path | None, typer.Option(help="With --recorded: a sound file to play as the engine or the AVAS.")
    ] = None,
) -> None:
    """Run a whole campaign on the simulated cell, or from simulated recordings."""
    from ...drivers.validation import InputError

    with refusals():
        if (recorded and serve) or (not recorded and (directory or uff or source)):
            raise InputError("--dir, --uff and --source need --recorded, which does not go with --serve.")
    if serve:
        from .. import simulating

        with refusals():
            run(simulating.serve_simulated(port, typer.echo))
        return
    from ...simulation.fast_loop import run_fast
    from ..demo import run_demo, run_recorded_demo, write_report
    from ..imported import show_result

    say = partial(typer.echo, err=as_json)
    if recorded:
        with refusals():
            judged = run_recorded_demo(regulation, directory, "uff" if uff else "wav", source, say)
    else:
        say(f"Testing a simulated car to UN {regulation.upper()} over loopback sockets.\n")
        judged = run_fast(run_demo(regulation, say))
    show_result(judged.campaign, judged.result, judged.recorded, as_json)
    typer.echo(f"Report: {write_report(judged, regulation)}", err=as_json)
    raise typer.Exit(1 if judged.result.verdict == "incomplete" else 0)


def simulate(
    directory: Annotated[
        Path | None,
        typer.Option("--dir", help="Where to write r51.json, r138.json and, without --config, cell.toml."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Simulate the devices of this cell.toml, at its addresses.")
    ] = None,
    only: Annotated[
        list[Device] | None,
        typer.Option(metavar="DEVICE", help="Just dyno, microphones, broker or avas. May be repeated."),
    ] = None,
    real_microphone: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Leave this one to a real meter. May be repeated.")
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Listen there, even beyond loopback. Anyone may connect."),
    ] = None,
    vehicle: Vehicle = Vehicle.petrol,
    seed: Annotated[int, typer.Option(min=0, help="Decides all scatter, noise and delays.")] = 1,
) -> None:
    """Run the simulated cell, or some of your cell's devices, in real time until signalled."""
    from ...drivers.validation import InputError
    from .. import simulating

    with refusals():
        if config:
            options = {"only": only or (), "real_microphones": real_microphone or (), "listen": listen}
            run(simulating.simulate_devices(config, directory, vehicle, typer.echo, seed=seed, **options))
        elif only or real_microphone or listen:
            raise InputError("--only, --real-microphone and --listen need --config.")
        elif directory:
            run(simulating.simulate(directory, vehicle, seed, typer.echo))
        else:
            raise InputError(
                "Give --dir for a whole simulated cell, or --config for the devices of your own."
            )
