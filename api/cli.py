"""The `hemicell` command."""

import io
import sys

import typer

from .commands import commissioning, facility, files, meter, remote, report, service, simulation

app = typer.Typer(
    help="Control an indoor vehicle-noise test cell.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for _command in (
    simulation.demo,
    simulation.simulate,
    commissioning.init,
    commissioning.check,
    service.serve,
    service.verify,
    service.backup,
    remote.status,
    remote.run,
    remote.campaign,
    remote.stop,
    report.report,
    files.evaluate,
    files.channels,
    files.template,
    files.fit_tyre,
    facility.fit_road_load,
    facility.facility,
    meter.meter,
):
    app.command()(_command)


@app.callback()
def _any_terminal() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # one that lacks a character must not end the command
        sys.stdout.reconfigure(errors="replace")
