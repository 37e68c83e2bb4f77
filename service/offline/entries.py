"""An entry of `runs` that names a recording: before it is read, and with its readings."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import ValidationError

from ...drivers.validation import InputError, explain, validate
from ..regulations import REGULATIONS
from . import avas, calibration, passages, standing
from .acquisition import RecordingKeys
from .job import Job, Reading

Entry = dict[str, Any]


class Kind(NamedTuple):
    read: Callable[[Job], Reading]
    stand_ins: Entry
    """For the readings that its entry requires, so that the rest can be checked before any file is read."""


KINDS = {
    **dict.fromkeys(
        ("wot", "crs", "asep", "rd_asep"), Kind(passages.pass_by, {"v_aa": 0, "v_pp": 0, "v_bb": 0})
    ),
    "rolling": Kind(passages.pass_by, {"v_pp": 1}),
    "coast": Kind(passages.coast_by, {"v_pp": 1}),
    "stationary": Kind(standing.stationary, {}),
    "compressed_air": Kind(standing.compressed_air, {}),
    "calibration": Kind(calibration.calibration, {"levels_db": {"": 0}}),
    "background": Kind(standing.background, {"level_db": 0}),
    **dict.fromkeys(("constant", "reverse", "standstill", "shift"), Kind(avas.avas_run, {})),
}


def divided(run: Entry, document: dict[str, Any], where: str) -> tuple[RecordingKeys, Entry]:
    """The keys about the recording, and those that any entry of this kind has."""
    kinds = [kind for kind in REGULATIONS[document["rules"]].entries if kind in KINDS]
    if (kind := run.get("kind")) not in kinds:
        raise InputError(
            f"{where}.kind: a recorded run should be one of {', '.join(kinds)}, not {kind!r:.60}"
        )
    if kind == "calibration" and "level_db" in run:  # as a live check names its calibrator's level
        run["calibrator_db"] = run.pop("level_db")
    for key, owner in (("calibrator_db", "calibration"), ("tone_hz", "shift")):
        if key in run and kind != owner:
            raise InputError(f"{where}.{key}: belongs to {owner} runs only")
    keys = validate(RecordingKeys, {key: run[key] for key in run if key in RecordingKeys.model_fields}, where)
    entry = {key: value for key, value in run.items() if key not in RecordingKeys.model_fields}
    if KINDS[kind].read is avas.avas_run and document.get("method"):
        entry.setdefault("method", document["method"])
    return keys, entry


def not_read_yet(entry: Entry) -> Entry:
    invalid = entry.get("invalid", [])
    return entry | KINDS[entry["kind"]].stand_ins | {"invalid": invalid or ["It has not been read."]}


def with_readings(given: Entry, reading: Reading, rules: str) -> Entry:
    """The entry as a table of readings would have it. If it lacks required ones, its kind is `unread`."""
    model = REGULATIONS[rules].entries[given["kind"]]
    values = {
        key: own for key, own in reading.values.items() if key in model.model_fields and own is not None
    }
    if given.get("engine_running"):  # the operator may have noticed what the channel does not show
        values.pop("engine_running", None)
    if twice := [key for key in values if given.get(key, values[key]) != values[key]]:
        raise InputError(f"The recording gives {' and '.join(twice)}. Take out either that or the recording.")
    remarks = {
        key: list(dict.fromkeys([*given.get(key, ()), *own]))
        for key, own in (("invalid", reading.reasons), ("warnings", reading.warnings))
    }
    try:
        model.model_validate(entry := given | values | remarks)
        if values or not KINDS[given["kind"]].stand_ins:
            return entry
    except ValidationError as error:
        implausible = f"A reading is implausible: {explain(error.errors(), model, given | values)}."
        remarks["invalid"] = remarks["invalid"] or [implausible]
        if not KINDS[given["kind"]].stand_ins:
            return given | remarks
    kept = {key: given[key] for key in ("id", "discard") if key in given}
    return kept | remarks | {"kind": "unread", "test": given["kind"]}
