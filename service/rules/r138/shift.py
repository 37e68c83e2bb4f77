"""The frequency shift (6.2.3; Annex 3, 4)."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from ..rounding import exact, mean, tenths
from ..runs import SIDES, Side
from .findings import Findings
from .limits import MINIMUM_PCT_PER_KMH
from .result import ShiftResult
from .runs import SHIFT_SPEEDS_KMH, Shift
from .validity import Screened


def judge_shift(valid: Sequence[Screened[Shift]], found: Findings) -> ShiftResult:
    """6.2.3.1.2."""
    on_track = bool(valid) and all(s.run.method == "A" for s in valid)
    speeds = SHIFT_SPEEDS_KMH[1:] if on_track else SHIFT_SPEEDS_KMH
    samples = {(speed, side): _samples(valid, speed, side) for speed in speeds for side in SIDES}
    for speed in speeds:
        if sides := [side for side in SIDES if not samples[speed, side]]:
            runs = "four valid runs" if on_track else "a valid run"
            found.missing.append(found.say(f"{runs} at {speed} km/h, {' and '.join(sides)} (Annex 3, 4.4)."))
    shifts: dict[Side, Decimal] = {}
    for side in SIDES:
        if all(own := [samples[speed, side] for speed in speeds]):
            shifts[side] = _mean_shift(own, side, found)
    found.failures += [
        found.say(f"{shift:.2f} % per km/h on the {side} is under {MINIMUM_PCT_PER_KMH} (6.2.3.1.2).")
        for side, shift in shifts.items()
        if shift < MINIMUM_PCT_PER_KMH and not found.missing
    ]
    figures: dict[str, Any] = {f"{side}_pct_per_kmh": shift for side, shift in shifts.items()}
    return ShiftResult(verdict=found.verdict, **figures)


def _samples(valid: Sequence[Screened[Shift]], speed_kmh: int, side: Side) -> list[Screened[Shift]]:
    """The first run by another method, or else the first four passes by method A (Annex 3, 4.4)."""
    own = [s for s in valid if s.run.speed_kmh == speed_kmh and side in s.run.frequencies()]
    return [s for s in own if s.run.method != "A"][:1] or (own[:4] if len(own) >= 4 else [])


def _mean_shift(by_speed: Sequence[Sequence[Screened[Shift]]], side: Side, found: Findings) -> Decimal:
    """The mean of equation (1) over the speeds above the reference (Annex 3, 4.5 and 4.5.1)."""
    points = [
        (
            mean([tenths(s.run.v_kmh) for s in runs if s.run.v_kmh is not None], 1),
            mean([exact(s.run.frequencies()[side]) for s in runs], 0),
        )
        for runs in by_speed
    ]
    (v_ref, f_ref), *above = points
    shift = mean([100 * (f - f_ref) / ((v - v_ref) * f_ref) for v, f in above], 2)
    used = [s for runs in by_speed for s in runs]
    found.counting |= {(s.index, side) for s in used}
    working = ", ".join(f"{f:.0f} Hz at {v:.1f} km/h" for v, f in points)
    found.note(side, shift, working, "Annex 3, 4.5.1", used)
    return shift
