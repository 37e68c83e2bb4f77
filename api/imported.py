"""What the commands print of a campaign file and of its recordings."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import typer

from ..service.regulations import Campaign, Result
from .commands.facility import show_facility
from .terminal import show

if TYPE_CHECKING:  # a file of readings is evaluated sooner without these
    from ..service.offline.recorded import Recorded
    from ..service.offline.survey import Surveyed


def show_result(
    campaign: Campaign, result: Result, recorded: Mapping[int, "Recorded"], as_json: bool
) -> None:
    """Print the result. In JSON, a recorded run's status also has its readings and files."""
    if as_json:
        document = result.model_dump(mode="json", exclude_none=True)
        for index, run in recorded.items():
            document["runs"][index] = {**run.readings, **document["runs"][index]}
        typer.echo(json.dumps(document))
    elif campaign.rules == "facility":
        show_facility(result.model_dump())
    else:
        files = {file.name: file.sha256 for run in campaign.runs for file in run.files or ()}
        if files:
            typer.echo("Recordings, each after its SHA-256:")
            typer.echo("".join(f"{sha256}  {name}\n" for name, sha256 in files.items()))
        show(campaign, result)


def show_channels(found: Sequence["Surveyed"], acquisition: dict[str, Any], warnings: Sequence[str]) -> None:
    rows = [("No.", "Name", "Unit", "Rate, Hz", "Length, s", "Level", "Looks like")]
    for one in found:
        level = f"rms {one.rms:.4g}, peak {one.peak:.4g}"
        level = level if one.laeq_db is None else f"LAeq {one.laeq_db:.1f} dB, {level}"
        signal = one.signal + ", CLIPPED" * one.overload
        rows.append(
            (str(one.channel), one.name, one.unit, f"{one.rate:g}", f"{one.seconds:.2f}", level, signal)
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    for warning in warnings:
        typer.echo(f"Note: {warning}")
    typer.echo(
        "\nA draft for the campaign file. Check it, and fill in each null, which the file does not tell:\n"
    )
    microphones = ",\n".join(
        f"    {json.dumps(mic, ensure_ascii=False)}" for mic in acquisition["microphones"]
    )
    others = (
        f',\n  "{key}": {json.dumps(value, ensure_ascii=False)}'
        for key, value in acquisition.items()
        if key != "microphones"
    )
    typer.echo(f'"acquisition": {{\n  "microphones": [\n{microphones}\n  ]{"".join(others)}\n}}')
