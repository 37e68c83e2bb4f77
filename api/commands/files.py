"""The commands that work on files alone."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from .common import AsJson, Encoding, refusals


def evaluate(
    files: list[Path],
    as_json: AsJson = False,
    report: Annotated[Path | None, typer.Option(help="Also write the file's report to this PDF.")] = None,
) -> None:
    """Evaluate campaign files (JSON or TOML), with readings or recordings, without a cell."""
    from ...drivers.validation import InputError
    from ...service import regulations
    from ...service.imports import import_campaign
    from ..imported import show_result

    with refusals():
        if report and (len(files) > 1 or report.suffix.lower() != ".pdf"):
            raise InputError("--report takes one campaign file, and a name that ends in .pdf.")
    any_bad = False
    for path in files:
        try:
            campaign, recorded = import_campaign(path)
        except InputError as error:
            any_bad = True
            typer.echo(json.dumps({"error": str(error)}) if as_json else str(error), err=not as_json)
            continue
        for warning in campaign.table_warnings or () if as_json else ():
            typer.echo(warning, err=True)
        show_result(campaign, regulations.evaluate(campaign), recorded, as_json)
        if report:
            from ...service.reports.dossier import of_file
            from ...service.reports.pdf import as_pdf
            from ..files import write_new

            with refusals():
                write_new(report, as_pdf(of_file(campaign, recorded)), replace=True)
            typer.echo(f"Report: {report}", err=as_json)
    raise typer.Exit(2 if any_bad else 0)


def channels(
    files: Annotated[list[Path], typer.Argument(help="A recording: one file, or one for each channel.")],
    as_json: AsJson = False,
) -> None:
    """List a recording's channels, and draft a campaign's `acquisition` from them."""
    from ...service.offline.survey import draft, survey
    from ..imported import show_channels

    with refusals():
        found, warnings = survey(files)
    if as_json:
        listed = [channel.model_dump(mode="json") for channel in found]
        typer.echo(json.dumps({"channels": listed, "acquisition": draft(found), "warnings": warnings}))
    else:
        show_channels(found, draft(found), warnings)


def template(
    table: Annotated[
        str,
        typer.Argument(help="runs, r138-runs, coast-by, coast-down, tyre-curve, tyre-traces or microphones."),
    ],
    file: Annotated[Path, typer.Argument(help="The new .csv or .xlsx file.")],
) -> None:
    """Write a table to fill in."""
    from ...drivers.validation import InputError
    from ...service import exports, imports
    from ..files import write_new

    with refusals():
        if table not in imports.READERS:
            raise InputError(f"The table should be one of {', '.join(imports.READERS)}.")
        write_new(file, exports.template(table, file.suffix.lower() == ".xlsx"))


def fit_tyre(
    coast_by: Annotated[Path | None, typer.Option(help="A table of coast-by runs.")] = None,
    traces: Annotated[Path | None, typer.Option(help="A table of levels against position.")] = None,
    tyre_class: Annotated[str, typer.Option("--class", help="C1, C2 or C3.")] = "C1",
    name: Annotated[
        str | None, typer.Option(help="With a name, the output can be posted to /api/v1/tyres.")
    ] = None,
    recordings: Annotated[
        Path | None, typer.Option(help="A campaign file whose recorded coast runs give both.")
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Fit tyre data to outdoor measurements, and print them as JSON with the quality of the fit."""
    from ...drivers.documents import read_part
    from ...drivers.table_notes import taking_notes
    from ...drivers.validation import validate
    from ...service import imports, tyre_sets

    with refusals(), taking_notes() as notes:
        given: dict[str, Any] = {"tyre": {"class": tyre_class}}
        for key, path, read in (
            ("coast_by", coast_by, imports.runs_from),
            ("traces", traces, imports.traces_from),
        ):
            given[key] = read(*read_part(Path(), {"table": str(path), "encoding": encoding})) if path else []
        left_out: list[str] = []
        if recordings:
            from ...service.offline.coast_traces import coast_measurements

            coasts, points, left_out = coast_measurements(
                *imports.import_campaign(recordings), str(recordings)
            )
            given |= {"coast_by": given["coast_by"] + coasts, "traces": given["traces"] + points}
            for line in left_out:
                typer.echo(line, err=True)
        fitted = tyre_sets.fit(validate(tyre_sets.Measurements, given, "fit-tyre"))
        fitted = fitted.model_copy(update={"warnings": [*notes.warnings, *left_out, *fitted.warnings]})
    for warning in notes.warnings:
        typer.echo(warning, err=True)
    typer.echo(json.dumps(({"name": name} if name else {}) | fitted.model_dump(exclude_none=True)))
