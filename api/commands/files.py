"""The commands that work on files alone."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from .common import AsJson, refusals


def evaluate(
    files: list[Path],
    as_json: AsJson = False,
    report: Annotated[Path | None, typer.Option(help="Also write the file's report to this PDF.")] = None,
) -> None:
    """Judge campaign files (JSON or TOML) without a cell."""
    from ...drivers.validation import InputError
    from ...service import regulations
    from ...service.imports import load_campaign
    from ..terminal import show
    from .facility import show_facility

    with refusals():
        if report and (len(files) > 1 or report.suffix.lower() != ".pdf"):
            raise InputError("--report takes one campaign file, and a name that ends in .pdf.")
    any_bad = False
    for path in files:
        try:
            campaign = load_campaign(path)
        except InputError as error:
            any_bad = True
            typer.echo(json.dumps({"error": str(error)}) if as_json else str(error), err=not as_json)
            continue
        if as_json:
            typer.echo(json.dumps(regulations.evaluate(campaign).model_dump(mode="json", exclude_none=True)))
        elif campaign.rules == "facility":
            show_facility(regulations.evaluate(campaign).model_dump())
        else:
            show(campaign, regulations.evaluate(campaign))
        if report:
            from ...service.reports.dossier import of_file
            from ...service.reports.pdf import as_pdf
            from ..files import write_new

            with refusals():
                write_new(report, as_pdf(of_file(campaign)), replace=True)
            typer.echo(f"Report: {report}", err=as_json)
    raise typer.Exit(2 if any_bad else 0)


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
) -> None:
    """Fit tyre data to outdoor measurements, and print them as JSON with the quality of the fit."""
    from ...drivers.documents import read_part
    from ...drivers.validation import validate
    from ...service import imports, tyre_sets

    with refusals():
        given: dict[str, Any] = {"tyre": {"class": tyre_class}}
        for key, path, read in (
            ("coast_by", coast_by, imports.runs_from),
            ("traces", traces, imports.traces_from),
        ):
            given[key] = read(*read_part(Path(), str(path))) if path else []
        fitted = tyre_sets.fit(validate(tyre_sets.Measurements, given, "fit-tyre"))
    typer.echo(json.dumps(({"name": name} if name else {}) | fitted.model_dump(exclude_none=True)))
