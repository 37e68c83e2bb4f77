"""The report: its sections in order, typeset by typst."""

import json
from collections.abc import Iterator
from pathlib import Path

from ..facility.file import Campaign as FacilityFile
from ..facility.result import Result as FacilityResult
from ..records import timestamp
from ..rules.campaign import Campaign as R51Campaign
from ..rules.r138.result import Result as R138Result
from ..rules.result import Result as R51Result
from ..runner import VERSION
from . import conditions, facility, interpretations, r51, r138
from .blocks import Block, Blocks, bullets, facts, heading, paragraph, word
from .dossier import Dossier
from .runs import all_runs
from .tyres import tyre_data

_TEMPLATE = Path(__file__).with_name("report.typ")
_MEANINGS = {
    "Incomplete": "Not all that the campaign needs has been measured.",
    "Simulated": "Some or all readings come from a simulated cell, and say nothing of a real vehicle.",
    "For development only": "The test departs from the regulation, as the warnings say.",
}
_OF_A_FACILITY = {
    "Incomplete": "Not all that Annex 8, 1 asks for is on file.",
    "Simulated": "Some or all readings come from a simulated cell, and say nothing of a real one.",
}


def as_pdf(dossier: Dossier) -> bytes:
    """Takes a second or so: keep it off the event loop."""
    import typst  # slow to load

    inputs = {"document": json.dumps(_document(dossier)), "readings": dossier.readings.decode()}
    return typst.compile(_TEMPLATE.read_bytes(), sys_inputs=inputs, ignore_system_fonts=True)


def _document(dossier: Dossier) -> Block:
    campaign, result = dossier.campaign, dossier.result
    name, overview, meanings = campaign.vehicle.name, [], _MEANINGS
    failed, lacking = "Requirements not met", "Still to be measured"
    if isinstance(campaign, FacilityFile):
        assert isinstance(result, FacilityResult)
        title, rules, headline = "Facility file", "UN R51.03, Annex 8, 1", facility.headline(result)
        summary, overview = [("Vehicle whose load is simulated", name)], facility.overview(result)
        cells = list(dict.fromkeys(cell.name for cell in dossier.cells))
        name = f"Cell: {word(cells)}" if cells else "Readings from a file"
        meanings, failed, lacking = _MEANINGS | _OF_A_FACILITY, "Bounds not kept", "Still missing"
        body = facility.sections(dossier, campaign, result)
    elif isinstance(campaign, R51Campaign):
        assert isinstance(result, R51Result)
        title, rules = "Pass-by sound test report", campaign.edition.title
        headline = r51.headline(campaign, result)
        summary, results = r51.summary(campaign, result), r51.results(dossier, campaign, result)
        tyres, readings = tyre_data(dossier, campaign, result), interpretations.of_r51(campaign, result)
        body = _of_a_test(dossier, results, tyres, readings)
    else:
        assert isinstance(result, R138Result)
        title, rules, headline = "Minimum sound (AVAS) test report", "UN R138.02", r138.headline(result)
        summary, results = r138.summary(dossier, campaign, result), r138.results(dossier, campaign, result)
        body = _of_a_test(dossier, results, [], interpretations.of_r138(campaign))
    name = " ".join(name.split())
    return {
        "title": title,
        "subject": name,
        "running_title": name if len(name) <= 50 else f"{name[:49]}…",
        "rules": rules,
        "caveats": dossier.caveats,
        "software": f"Hemicell {VERSION}",
        "sha256": dossier.sha256,
        "blocks": [
            {"kind": "verdict", "verdict": result.verdict, "text": headline},
            heading("Summary"),
            facts([("Rules", rules), *summary, *_origin(dossier)]),
            *overview,
            *bullets("Standing of this report", [meanings[caveat] for caveat in dossier.caveats]),
            *bullets(failed, result.failures),
            *bullets(lacking, result.missing),
            *bullets("Warnings", result.warnings),
            *bullets("Not checked", result.not_checked),
            *body,
            *_closing(dossier),
        ],
    }


def _of_a_test(dossier: Dossier, results: Blocks, tyres: Blocks, readings: list[str]) -> Blocks:
    return [
        *conditions.vehicle(dossier),
        *results,
        *conditions.instruments(dossier),
        *conditions.checks(dossier),
        *tyres,
        *all_runs(dossier),
        *conditions.calculation(dossier),
        heading("How the regulation was read"),
        {"kind": "bullets", "items": readings},
    ]


def _origin(dossier: Dossier) -> Iterator[tuple[str, str]]:
    source = "recordings, listed with the runs" if dossier.recorded else "readings from a file"
    yield "Campaign", dossier.record.id if dossier.record else source
    if runs := dossier.runs:
        yield (
            "Measured",
            f"{_minute(runs[0].started_at)} to {_minute(runs[-1].ended_at or runs[-1].started_at)}",
        )
        yield "Runs started by", word(sorted({run.started_by for run in runs if run.started_by}))
        yield "Measured with", f"Hemicell {word(sorted({run.software_version for run in runs}))}"
    yield "Report made", f"{_minute(timestamp())}, with Hemicell {VERSION}"


def _closing(dossier: Dossier) -> Blocks:
    return [
        heading("Data and signatures"),
        paragraph(
            "The data that were judged are attached to this PDF as readings.json. Their SHA-256 stands at the"
            " foot of every page. To check it, save the attachment and run “sha256sum readings.json”."
            " “hemicell evaluate readings.json” repeats the calculation."
            + (" The raw recordings stay in the cell's database." if dossier.record else "")
        ),
        {"kind": "signatures", "roles": ["Tested by", "Checked by", "Technical service"]},
    ]


def _minute(stamp: str) -> str:
    return f"{stamp[:16].replace('T', ' ')} UTC"
