"""A campaign's runs and result as CSV and xlsx."""

from collections.abc import Iterator

from .. import exports
from ..rules.r138.limits import BANDS_HZ
from ..runner import VERSION
from .dossier import Dossier, Row
from .runs import status, why

_FIRST = ("number", "id", "kind", "status", "reason")
_OF_SPECTRA = ("left_tones", "right_tones", "left_spectrum", "right_spectrum")
_NOT_COLUMNS = ("request", "reasons", "note", "levels_db", "facility", *_OF_SPECTRA)


def runs_csv(dossier: Dossier) -> bytes:
    return exports.as_csv(_runs(dossier))


def results_xlsx(dossier: Dossier) -> bytes:
    result = dossier.result
    about = {"vehicle": dossier.campaign.vehicle.name, "rules": dossier.campaign.rules}
    about |= {
        "caveats": "; ".join(dossier.caveats),
        "software": f"Hemicell {VERSION}",
        "sha256": dossier.sha256,
    }
    figures = result.model_dump(mode="json", exclude_none=True, exclude={"steps", "runs", "needs", "weights"})
    setup = dossier.campaign.model_dump(mode="json", by_alias=True, exclude_none=True, exclude={"runs"})
    steps = [
        [
            step.name,
            step.value,
            step.unit,
            step.working,
            ", ".join(str(i + 1) for i in step.runs),
            step.paragraph,
        ]
        for step in dossier.steps
    ]
    microphones = [
        [row.get("number"), row["kind"], mic, db]
        for row in dossier.rows
        for mic, db in row.get("levels_db", {}).items()
    ]
    facility = [
        (row.get("number"), *leaf)
        for row in dossier.rows
        if "facility" in row
        for leaf in _leaves(row["facility"])
    ]
    return exports.as_xlsx(
        {
            "Result": [("key", "value"), *about.items(), *_leaves(figures)],
            "Runs": _runs(dossier),
            "Calculation": [("name", "value", "unit", "working", "runs", "paragraph"), *steps],
            "Checks": [("number", "kind", "microphone", "level_db"), *microphones],
            "Campaign": [("key", "value"), *_leaves(setup)],
        }
        | ({"Facility": [("number", "key", "value"), *facility]} if facility else {})
    )


def _runs(dossier: Dossier) -> exports.Rows:
    caveats = {"caveats": "; ".join(dossier.caveats)} if dossier.caveats else {}
    rows = [dict(_cells(row)) | {"status": status(row), "reason": why(row)} | caveats for row in dossier.rows]
    keys = list(dict.fromkeys([*_FIRST, *(key for row in rows for key in row)]))
    keys.sort(key=lambda key: "bands_db" in key)
    return [keys, *([row.get(key) for key in keys] for row in rows)]


def _cells(row: Row) -> Iterator[tuple[str, object]]:
    for key, value in row.items():
        if key in ("counts_for", "warnings"):
            yield key, " ".join(value)
        elif key not in _NOT_COLUMNS:
            yield from _leaves(value, key)


def _leaves(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    """Each number or text under a dotted name. Bands go by their frequency, other lists count from 1."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _leaves(part, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list | tuple):
        is_spectrum = "bands_db" in path and len(value) == len(BANDS_HZ)
        for name, part in zip(BANDS_HZ if is_spectrum else range(1, len(value) + 1), value, strict=True):
            yield from _leaves(part, path if len(value) == 1 else f"{path}.{name}")
    else:
        yield path, value
