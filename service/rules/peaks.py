"""Which sound peaks are out of character, and which are the vehicle's own (Annex 3, 3.1.3.3)."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from .rounding import exact
from .runs import BaseEntry, PassBy, StrayPeak

SAME_PLACE_M = 2
MOST_NAMED = 4

_WHEN = {"release": "after the pedal was released", "gear_change": "at a gear change"}


class Findings(NamedTuple):
    reasons: list[str]
    warnings: list[str]


def about_peaks(runs: Sequence[BaseEntry]) -> dict[int, Findings]:
    """Return what the peaks of each pass-by mean for it, by its place in `runs`.

    A peak is compared with those of the runs before and after it in the same test and gear. Runs that were
    discarded or badly measured are passed over.
    """
    tests: defaultdict[tuple[object, ...], list[int]] = defaultdict(list)
    passes = {index: run for index, run in enumerate(runs) if isinstance(run, PassBy)}
    for index, run in passes.items():
        if not (run.invalid or run.discard):
            tests[_test(run)].append(index)
    found: dict[int, Findings] = {}
    for index, run in passes.items():
        if not (raising := [peak for peak in run.stray_peaks or () if peak.raised_db]):
            continue
        same = tests[_test(run)]
        beside = [at for at in same if at < index][-1:] + [at for at in same if at > index][:1]
        places_m = [exact(peak.x_m) for at in beside for peak in passes[at].stray_peaks or ()]
        found[index] = Findings([], [])
        for peak in raising:
            if peak.during:
                found[index].warnings.append(_own(peak, _WHEN[peak.during]))
            elif any(abs(exact(peak.x_m) - x_m) <= SAME_PLACE_M for x_m in places_m):
                found[index].warnings.append(_own(peak, "at the same place in two runs in a row"))
            else:
                reason = out_of_character(peak.microphones, peak.over_db, peak.raised_db, peak.x_m)
                found[index].reasons.append(f"{reason} If the peak recurs there, both runs count.")
    return found


def _test(run: PassBy) -> tuple[object, ...]:
    return run.kind, run.gear, run.v_test, run.v_bb_target, run.point, run.pedal_pct, run.mode


def _own(peak: StrayPeak, when: str) -> str:
    return vehicles_own(f"at x = {peak.x_m:.1f} m", peak.raised_db, when)


def vehicles_own(where: str, raised_db: float, when: str) -> str:
    """Return the warning for a peak that stays in the reading."""
    return (
        f"A sound peak {where} raised the reading by {raised_db:.1f} dB. It came {when}, so it counts as the"
        " vehicle's own. Discard the run if it was not."
    )


def out_of_character(
    microphones: Sequence[str],
    over_db: float,
    raised_db: float,
    x_m: float | None = None,
    what: str = "the reading",
) -> str:
    """Return the reason why a peak makes a run invalid."""
    where = "" if x_m is None else f" at x = {x_m:.1f} m"
    named = ", ".join(microphones)
    if len(microphones) > MOST_NAMED:
        named = f"{', '.join(microphones[:MOST_NAMED])} (and {len(microphones) - MOST_NAMED} more)"
    return (
        f"Microphone{'s' * (len(microphones) > 1)} {named}: a peak of over {over_db:g} dB"
        f"{where}, out of character with the sound, raised {what} by {raised_db:.1f} dB. Repeat the run."
    )
