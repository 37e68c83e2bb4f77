"""Campaign files, and the tables that they name."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..drivers.code_pages import decode_text
from ..drivers.config import microphones_from
from ..drivers.documents import parse_document, read_document, read_part
from ..drivers.sheets import ENDINGS
from ..drivers.table_hints import names_table
from ..drivers.table_notes import taking_notes
from ..drivers.validation import InputError
from .files.coast_down_table import coasts_from
from .files.runs_table import runs_from
from .files.tyre_tables import traces_from, tyre_curve_from
from .regulations import REGULATIONS, Campaign, read_campaign

if TYPE_CHECKING:  # a file of readings is evaluated sooner without it
    from .offline.recorded import Recorded

READERS: dict[str, Callable[..., Any]] = {
    "runs": runs_from,
    "r138-runs": partial(runs_from, rules="r138-02"),
    "coast-by": runs_from,
    "coast-down": coasts_from,
    "tyre-curve": tyre_curve_from,
    "tyre-traces": traces_from,
    "microphones": microphones_from,
}
"""By the name of the table's template. Each takes what `read_part` returns."""


def document_from(raw: bytes) -> Any:
    document = parse_document(decode_text(raw), Path("The file"))
    try:
        json.dumps(document, allow_nan=False, ensure_ascii=False).encode()
    except (TypeError, ValueError) as error:
        raise InputError(f"The file: it holds what no campaign has: {error}") from None
    return document


class Imported(NamedTuple):
    campaign: Campaign
    recorded: Mapping[int, "Recorded"]
    """By their place in `runs`, those that were read from recordings."""


def load_campaign(path: Path, is_part: bool = False) -> Campaign:
    return import_campaign(path, is_part).campaign


def import_campaign(path: Path, is_part: bool = False) -> Imported:
    """A JSON or TOML file, in which `runs`, an entry of `runs` or `tyre.positions` may name a table.

    The tables' warnings become the campaign's `table_warnings`, or end the message of a refusal.
    An entry of `runs` may name a recording in place of its readings.
    """
    if path.suffix.lower() in ENDINGS:
        raise InputError(f'{path}: a table has no vehicle. Name it in a campaign file: runs = "{path.name}"')
    with taking_notes() as notes:
        campaign, recorded = _read(read_document(path), path, is_part)
    if notes.warnings:
        warnings = list(dict.fromkeys([*(campaign.table_warnings or ()), *notes.warnings]))
        campaign = campaign.model_copy(update={"table_warnings": warnings})
    return Imported(campaign, recorded)


def _read(document: Any, path: Path, is_part: bool) -> Imported:
    if isinstance(document, dict) and document.get("rules") == "facility":
        if is_part:
            raise InputError(f"{path}: should be a pass-by campaign, not a facility file")
        _fill_facility(document, path)
    elif isinstance(document, dict) and str(document.get("rules")) in REGULATIONS:
        entries = document.get("runs", [])
        if names_table(entries) or isinstance(entries, list):
            document["runs"] = [
                run
                for entry in (entries if isinstance(entries, list) else [entries])
                for run in (
                    runs_from(*read_part(path, entry, "runs"), rules=document["rules"])
                    if names_table(entry)
                    else [entry]
                )
            ]
        if isinstance(tyre := document.get("tyre"), dict) and names_table(tyre.get("positions")):
            for side, curve in tyre_curve_from(
                *read_part(path, tyre.pop("positions"), "tyre.positions")
            ).items():
                if isinstance(tyre.get(side), dict) and "positions" in tyre[side]:
                    raise InputError(f"{path}: tyre.{side}.positions is in the table too; give only one")
                tyre[side] = tyre[side] | curve if isinstance(tyre.get(side), dict) else curve
        if names_recordings(document):
            from .offline.campaign import read_recorded  # the filters are slow to load

            return Imported(*read_recorded(document, path))
    return Imported(read_campaign(document, str(path)), {})


def names_recordings(document: Mapping[str, Any]) -> bool:
    runs = document.get("runs")
    entries = runs if isinstance(runs, list) else ()
    return "acquisition" in document or any(isinstance(run, dict) and "recording" in run for run in entries)


def posted_campaign(document: dict[str, Any]) -> Campaign:
    """One that came over HTTP. The service opens no file that a request names."""
    if names_recordings(document):
        raise InputError(
            "body: recordings are read from the disk by `hemicell evaluate FILE`. Here each run needs its"
            " readings."
        )
    return read_campaign(document, "body")


def _fill_facility(document: dict[str, Any], path: Path) -> None:
    """`coast_down.runs` may name a table, and a comparison's `indoor` and `outdoor` a campaign file."""
    if isinstance(down := document.get("coast_down"), dict) and names_table(down.get("runs")):
        down["runs"] = coasts_from(*read_part(path, down["runs"], "coast_down.runs"))
    pairs = document.get("comparisons")
    for pair in pairs if isinstance(pairs, list) else ():
        for site in ("indoor", "outdoor") if isinstance(pair, dict) else ():
            if isinstance(pair.get(site), str):
                campaign = load_campaign(path.parent / pair[site], is_part=True)
                pair[site] = campaign.model_dump(mode="json", by_alias=True, exclude_unset=True)
