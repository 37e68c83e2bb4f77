"""The frequency shift (6.2.3; Annex 3, 4)."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import Any

from ..rounding import exact, mean, round_half_up, tenths
from ..runs import SIDES, Side
from ..statuses import by_side
from .findings import Findings
from .limits import MINIMUM_PCT_PER_KMH
from .result import ShiftPoint, ShiftResult
from .runs import SHIFT_SPEEDS_KMH, Shift
from .series import counting_method
from .tones import Pair, follow, shifts_enough
from .validity import Screened

BySpeed = Sequence[Sequence[Screened[Shift]]]

_MOST_FALL_PCT = 1
"""From one speed to the next, so that a tone may level off and waver."""

_DOPPLER_PCT_PER_KMH = Decimal("0.09")
"""What the approach adds by method A: 1 km/h is 0.08 % of the speed of sound, on a tone that has risen."""

_follow_once = lru_cache(maxsize=64)(follow)
"""A live campaign is evaluated again at every request, and its spectra do not change."""


def judge_shift(valid: Sequence[Screened[Shift]], named_hz: float | None, found: Findings) -> ShiftResult:
    """6.2.3.1.2, by one method (Annex 3, 4.1)."""
    method = counting_method(
        valid,
        lambda method: [_samples(valid, method, kmh, side) for kmh in _speeds(method) for side in SIDES],
    )
    samples: dict[Side, BySpeed] = {
        side: [_samples(valid, method, kmh, side) for kmh in _speeds(method)] for side in SIDES
    }
    by = f" by method {method}" if any(s.run.method != method for s in valid) else ""
    for place, speed in enumerate(_speeds(method)):
        if sides := [side for side in SIDES if not samples[side][place]]:
            runs = "four valid runs" if method == "A" else "a valid run"
            text = f"{runs}{by} at {speed} km/h, {' and '.join(sides)} (Annex 3, 4.4)."
            found.need(text, kind="shift", speed_kmh=speed, selector="drive")
    hz: dict[tuple[int, Side], float] = {
        (s.index, side): hz for s in valid for side, hz in s.run.frequencies().items()
    }
    if not found.missing and not all(_are_known(samples[side], side, hz) for side in SIDES):
        _follow_tone(samples, named_hz, found)
        hz |= found.followed_hz
    figures: dict[str, Any] = {}
    for side in SIDES:
        if all(samples[side]) and _are_known(samples[side], side, hz):
            shift, figures[f"{side}_points"] = _mean_shift(samples[side], side, hz, found)
            figures[f"{side}_pct_per_kmh"] = shift
            if shift < MINIMUM_PCT_PER_KMH and not found.missing:
                text = f"{shift:.2f} % per km/h on the {side} is under {MINIMUM_PCT_PER_KMH} (6.2.3.1.2)."
                found.failures.append(found.say(text))
    if found.verdict == "pass":
        for side in SIDES:
            _check_rise(figures[f"{side}_points"], side, found)
    if found.verdict == "pass" and not found.followed_hz:
        _check_named(samples, found)
    if found.verdict == "pass" and method == "A":
        _warn_of_doppler(min(figures[f"{side}_pct_per_kmh"] for side in SIDES), found)
    found.notes = {s.index: _passed_over(s, valid, method, found) for s in valid}
    return ShiftResult(verdict=found.verdict, **figures)


def _speeds(method: str) -> Sequence[int]:
    """Annex 3, Table 4."""
    return SHIFT_SPEEDS_KMH[1:] if method == "A" else SHIFT_SPEEDS_KMH


def _check_rise(points: Sequence[ShiftPoint], side: Side, found: Findings) -> None:
    """One high frequency can carry the mean, although the tone does not follow the speed (6.2.3.1.2)."""
    for lower, higher in pairwise(points):
        if 100 * (lower.hz - higher.hz) > _MOST_FALL_PCT * lower.hz:
            found.missing.append(
                found.say(
                    f"on the {side}, the tone falls from {lower.hz} Hz at {lower.v_kmh:g} km/h to"
                    f" {higher.hz} Hz at {higher.v_kmh:g} (6.2.3.1.2). Discard the runs at fault, and follow"
                    " one tone in one gear."
                )
            )
            return


def _warn_of_doppler(shift: Decimal, found: Findings) -> None:
    """Annex 3, 4.4.1 analyses the approach, and makes no correction for it."""
    if shift - _DOPPLER_PCT_PER_KMH < MINIMUM_PCT_PER_KMH:
        found.warnings.append(
            found.say(
                f"{shift:.2f} % per km/h by method A includes about {_DOPPLER_PCT_PER_KMH} from the Doppler"
                " effect of the approach (Annex 3, 4.4.1). The vehicle's own shift may be under"
                f" {MINIMUM_PCT_PER_KMH}, so it may fail by another method."
            )
        )


def _passed_over(
    s: Screened[Shift], valid: Sequence[Screened[Shift]], method: str, found: Findings
) -> str | None:
    if s.run.method != method:
        return f"Only method {method} counts for the shift (Annex 3, 4.1)."
    whys: dict[Side, str] = {}
    for side in SIDES:
        if s.run.tones(side) is None or (s.index, side) in found.counting:
            continue
        taken = _samples(valid, method, int(s.run.speed_kmh), side)
        if not taken or s in taken:
            whys[side] = "there is not yet a tone at every speed"
        else:
            whys[side] = "four earlier runs already count" if taken[1:] else "an earlier run already counts"
    return by_side(whys, "4.4")


def _samples(
    valid: Sequence[Screened[Shift]], method: str, speed_kmh: int, side: Side
) -> list[Screened[Shift]]:
    """The first run, or by method A the first four passes (Annex 3, 4.4)."""
    own = [s for s in valid if (s.run.method, s.run.speed_kmh) == (method, speed_kmh)]
    heard, count = [s for s in own if s.run.tones(side) is not None], 4 if method == "A" else 1
    return heard[:count] if len(heard) >= count else []


def _are_known(by_speed: BySpeed, side: Side, hz: Mapping[tuple[int, Side], float]) -> bool:
    return all((s.index, side) in hz for runs in by_speed for s in runs)


def _follow(
    samples: Mapping[Side, BySpeed], named_hz: float | None, use_given: bool = True, allow_weak: bool = False
) -> Pair | None:
    left, right = ([runs[0].run for runs in samples[side]] for side in SIDES)
    sides: list[tuple[Side, list[Shift]]] = [("left", left), ("right", right)]
    tones = [tuple(tuple(run.tones(side) or ()) for run in runs) for side, runs in sides]
    spectra = tuple(tuple(run.spectrum(side) for run in runs) for side, runs in sides)
    given_hz = tuple(tuple(run.frequencies().get(side) for run in runs) for side, runs in sides)
    speeds_kmh = tuple(run.v_kmh or 0 for run in left)
    return _follow_once(
        speeds_kmh, tones[0], tones[1], named_hz, spectra, given_hz if use_given else (), allow_weak
    )


def _follow_tone(samples: Mapping[Side, BySpeed], named_hz: float | None, found: Findings) -> None:
    if (tracks := _follow(samples, named_hz)) is None:
        found.missing.append(found.say(_why_unsettled(samples, named_hz)))
        return
    speeds_kmh = [runs[0].run.v_kmh or 0 for runs in samples["left"]]
    if not named_hz and tracks[0].is_order(speeds_kmh):
        found.warnings.append(
            found.say(
                f"the tone {_span(tracks)} is proportional to the speed, as an order of the rollers or tyres"
                " would be. Check that the vehicle emits it (6.2.3.1.2)."
            )
        )
    for side, track in zip(SIDES, tracks, strict=True):
        for (s, *_), tone in zip(samples[side], track.tones, strict=True):
            found.followed_hz[s.index, side] = s.run.frequencies().get(side, tone.hz)


def _why_unsettled(samples: Mapping[Side, BySpeed], named_hz: float | None) -> str:
    if not named_hz and (weak := _follow(samples, None, allow_weak=True)) and shifts_enough(weak):
        return (
            f"only the tone {_span(weak)} shifts enough, and it is so much weaker than the rest of the sound"
            " that it may come from the rollers, the tyres or the room (6.2.3.1.2). Look at the spectra, then"
            " name the tone that the vehicle emits with tone_hz."
        )
    tone = f"no tone near {named_hz:g} Hz" if named_hz else "no tone"
    return (
        f"{tone} can be followed through every speed on both sides (Annex 3, 4.5). Look at the"
        " spectra, then discard these runs and name the tone in each new one with tone_hz."
    )


def _span(pair: Pair) -> str:
    return f"from {pair[0].hz[0]:.0f} to {pair[0].hz[-1]:.0f} Hz"


def _check_named(samples: Mapping[Side, BySpeed], found: Findings) -> None:
    """A tone that is named in each run cannot pass if the spectra show its peaks to be unrelated."""
    if not all(runs[0].run.spectrum(side) for side in SIDES for runs in samples[side]):
        return
    if (named := _follow(samples, None)) and shifts_enough(named):
        return
    if (best := _follow(samples, None, use_given=False)) and not shifts_enough(best):
        found.missing.append(
            found.say(
                "the named peaks are not the same tone at every speed, and the spectra show a shift of only"
                f" {best[0].pct_per_kmh:.2f} % per km/h (6.2.3.1.2). Discard these runs, and measure them"
                " again without tone_hz."
            )
        )


def _mean_shift(
    by_speed: BySpeed, side: Side, hz: Mapping[tuple[int, Side], float], found: Findings
) -> tuple[Decimal, list[ShiftPoint]]:
    """The mean of equation (1) over the speeds above the reference (Annex 3, 4.5 and 4.5.1)."""
    points = [
        (
            mean([tenths(s.run.v_kmh) for s in runs if s.run.v_kmh is not None], 1),
            mean([exact(hz[s.index, side]) for s in runs], 0),
        )
        for runs in by_speed
    ]
    (v_ref, f_ref), *above = points
    del_f = [100 * (f - f_ref) / ((v - v_ref) * f_ref) for v, f in above]
    shift, used = mean(del_f, 2), [s for runs in by_speed for s in runs]
    found.counting |= {(s.index, side) for s in used}
    working = ", ".join(f"{f:.0f} Hz at {v:.1f} km/h" for v, f in points)
    found.note(side, shift, "% per km/h", working, "Annex 3, 4.5.1", used)
    rates = [None, *(float(round_half_up(rate, 2)) for rate in del_f)]
    table = zip(points, rates, strict=True)
    return shift, [ShiftPoint(v_kmh=float(v), hz=int(f), pct_per_kmh=rate) for (v, f), rate in table]
