"""Recorded calibration checks, and what they say of the scale that the runs are read with."""

from collections.abc import Collection, Mapping, Sequence

from ...drivers.validation import InputError
from ..acoustics.bounds import exceeds
from ..regulations import groups_of
from ..rules.rounding import rounded
from .job import Job, Reading
from .take import UnreadError, Wanted, named

_USUAL_DB = (94, 114)
_TOLERANCE_DB = 0.5


def calibration(job: Job) -> Reading:
    """Each microphone's loudest steady second of a 1 kHz tone, wherever in the recording it is."""
    if job.keys.trigger:
        raise InputError("A calibration check has no trigger: the tone is found wherever it is.")
    take, tones = job.calibrator_levels(Wanted(job.microphones(*groups_of(job.setup))))
    levels_db = {mic: rounded(db, 2) for mic, db in tones.items() if not isinstance(db, str)}
    lacking = [
        f"{take.microphones[mic]}: microphone {mic} is left out of the calibration check: {why}."
        for mic, why in tones.items()
        if isinstance(why, str)
    ]
    if not levels_db:
        raise UnreadError(lacking[0])
    reading = Reading(*take.span_s, "the calibrator's tone", {"levels_db": levels_db}, warnings=lacking)
    nominal_db = job.keys.calibrator_db or _USUAL_DB[0]
    if off := {mic: db for mic, db in levels_db.items() if exceeds(abs(db - nominal_db), _TOLERANCE_DB)}:
        reading.warnings.append(
            f"{named([take.microphones[mic] for mic in off])}: {_misread(off, nominal_db)}."
        )
    return reading


def wrong_scales(
    checks: Sequence[tuple[Mapping[str, float], float | None]], used: Collection[str]
) -> list[str]:
    """Why a run that `used` those microphones is invalid, given each check's levels and stated calibrator.

    A microphone that every check reads too high or too low has a wrong scale. The rules find a drift.
    """
    wrong, nominal_db = dict[str, float](), 0.0
    for mic in used:
        read = [(levels[mic], _nominal_db(levels[mic], stated)) for levels, stated in checks if mic in levels]
        if read and any(all(exceeds(way * (db - due), _TOLERANCE_DB) for db, due in read) for way in (1, -1)):
            wrong[mic], nominal_db = read[0]
    if not wrong:
        return []
    return [
        f"In the calibration checks, {_misread(wrong, nominal_db)}. Correct the scale, name a check's"
        " recording as the acquisition's calibrator, or give each check the calibrator's level_db."
    ]


def _nominal_db(level_db: float, stated_db: float | None) -> float:
    return stated_db or min(_USUAL_DB, key=lambda usual_db: abs(usual_db - level_db))


def _misread(levels_db: Mapping[str, float], nominal_db: float) -> str:
    (mic, level_db), *others = levels_db.items()
    text = f"microphone {mic} read {level_db:.2f} dB from a {nominal_db:g} dB calibrator"
    return f"{text}, over {_TOLERANCE_DB} dB off" + f", as were {len(others)} more" * bool(others)
