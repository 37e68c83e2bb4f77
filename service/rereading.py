"""Reading a stored run's recording again, and telling an altered reading from one that a release revised.

A release that reads any recording otherwise than the one before needs a version number of its own.
"""

import re
from dataclasses import replace
from importlib.metadata import version
from typing import Any, NamedTuple

from ..drivers.config import CellConfig
from .acoustics.pass_by import AS_POLLED
from .acoustics.screening import Screened
from .readings.any_run import readings
from .recording import Recording
from .records import Run
from .regulations import SETUP

_THIS_RELEASE = version("hemicell")

_FIRST_RELEASE = "0.1.0"
_REVISED_KINDS = ("shift",)
_REVISED_CHECKS = re.compile(
    "out of character|was frozen|stuck at one level|dropped out|"
    "The pedal was at|The rollers turned at|clock|counter"
)
"""With `_REVISED_KINDS` and corrupt samples, all that is now read otherwise than in the first release."""


class Differences(NamedTuple):
    altered: list[str]
    revised: list[str]


def read_again(run: Run, row: dict[str, Any]) -> Differences:
    """Compare a run that is done with what its recording gives now. `row` holds what is stored with it."""
    found, stored_by = Differences([], []), f"as stored by version {run.software_version}"
    try:
        recording = Recording.from_bytes(row["data"] or b"")
        if "cut_short" in recording.marks:
            return found
        if is_first := run.software_version == _FIRST_RELEASE:  # it did not interpolate between updates
            recording = replace(recording, marks={**recording.marks, AS_POLLED: 1})
        anew = unscreened = _read(run, recording, row)
        if (keys := _differing(run, anew, row)) and is_first:  # nor did it leave out corrupt samples
            unscreened = _read(run, Screened.of(recording, None), row)
    except Exception as error:  # whatever is wrong, the digests have shown that it was stored so
        found.revised.append(f"it is {stored_by}, but this release cannot read it: {error!r:.200}")
        return found
    for key in keys:
        then, now = _compared(run, key), _compared(anew, key)
        if key not in _differing(run, unscreened, row) or _may_differ(run, unscreened, key):
            found.revised.append(f"{key} is {then!s:.80} {stored_by}; this release would read {now!s:.80}.")
        else:
            found.altered.append(f"{key} is {then!s:.80} {stored_by}, but its recording gives {now!s:.80}.")
    return found


def _read(run: Run, recording: Recording, row: dict[str, Any]) -> Run:
    conditions = CellConfig.model_validate(row["cell"]), SETUP.validate_python(row["setup"])
    return run.model_copy(
        update={"reasons": [], "stray_peaks": None} | readings(run.request, recording, *conditions)
    )


def _differing(run: Run, anew: Run, row: dict[str, Any]) -> list[str]:
    """Return the keys that read otherwise. Of the reasons, it counts only whether there are any."""
    keys = (key for key in Run.model_fields if key in (*row["run"], "reasons", "stray_peaks"))
    return [
        key
        for key in keys
        if key != "warnings"
        and (
            bool(run.reasons) != bool(anew.reasons)
            if key == "reasons"
            else _compared(run, key) != _compared(anew, key)
        )
    ]


def _compared(run: Run, key: str) -> Any:
    """Of the peaks, only those that changed the reading."""
    if key != "stray_peaks":
        return getattr(run, key)
    return [
        f"{peak.raised_db} dB at x = {peak.x_m} m" + f" ({peak.during})" * bool(peak.during)
        for peak in run.stray_peaks or ()
        if peak.raised_db
    ]


def _may_differ(run: Run, anew: Run, key: str) -> bool:
    """Return whether the release that stored the run may have read that key otherwise than this one."""
    if run.software_version != _FIRST_RELEASE:
        return run.software_version != _THIS_RELEASE
    if run.stray_peaks:  # the first release stored none
        return False
    if key == "reasons" and run.kind not in _REVISED_KINDS:
        return all(_REVISED_CHECKS.search(reason) for reason in (*run.reasons, *anew.reasons))
    return key == "stray_peaks" or run.kind in _REVISED_KINDS
