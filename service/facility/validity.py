"""Which runs of a facility file are valid, and when a later run replaces an earlier one."""

from collections.abc import Iterator, Set

from ..requests import TEST_KMH
from ..rules.rounding import tenths
from .measured import DynoCoastDown, DynoResponse, EmptyDyno, FreeField, Measured, Tone

STEADY_KMH = 1  # as in a constant speed test (Annex 3, 3.1.2.1.6)
_ALWAYS_COASTED_KMH = (40, 30, 20)  # the lower ends of the steps of 10 km/h below the test speed


def faults(run: Measured) -> Iterator[str]:
    """Yield why readings were not made as a cell makes them. A file's readings may come from anywhere."""
    match run:
        case Tone():
            if abs(tenths(run.v_kmh) - TEST_KMH) > STEADY_KMH:
                yield (
                    f"The pass-by was made at {run.v_kmh:g} km/h, not {TEST_KMH} ± {STEADY_KMH}"
                    " (Annex 3, 1.1). Repeat it."
                )
        case DynoResponse():
            if not (run.speeds[0][0] <= 0 < run.speeds[-1][0]):
                yield "The speeds do not take in the step at 0 s, so they show no swing. Repeat the run."
        case DynoCoastDown():
            if lacking := [kmh for kmh in _ALWAYS_COASTED_KMH if _step(kmh) not in coverage(run)]:
                yield (
                    f"It has no force from {_step(lacking[0])}. Let the dyno coast from"
                    f" at least {TEST_KMH} km/h down to {_ALWAYS_COASTED_KMH[-1]}."
                )
        case _:
            return


def coverage(run: Measured) -> Set[str]:
    """Return what a run has readings of. Only a later run that has them all replaces it."""
    match run:
        case Tone():
            return {*run.levels_db, *(f"the {side} line" for side in run.pass_by)}
        case EmptyDyno():
            return run.levels_db.keys()
        case FreeField():
            banded = (f"the bands of {mic.id}" for mic in run.microphones if mic.bands_db)
            return {*(mic.id for mic in run.microphones), *banded}
        case DynoCoastDown():
            return {_step(kmh) for kmh, _ in run.forces}
        case _:
            return set()


def _step(kmh: float) -> str:
    """Name the step of 10 km/h that a speed lies in."""
    low = int(kmh // 10 * 10)
    return f"{low + 10} to {low} km/h"
