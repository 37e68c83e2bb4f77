"""The frequency shift (6.2.3; Annex 3, 4)."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import Any

from ..rounding import exact, mean, tenths
from ..runs import SIDES, Side
from ..statuses import by_side
from .campaign import Campaign
from .equation import shift_pct_per_kmh
from .findings import Findings
from .limits import MINIMUM_PCT_PER_KMH
from .result import ShiftPoint, ShiftResult
from .runs import SHIFT_SPEEDS_KMH, Shift
from .series import counting_method
from .tones import NAMED_WITHIN, Pair, follow, shifts_enough
from .validity import Screened

BySpeed = Sequence[Sequence[Screened[Shift]]]

_MOST_FALL_PCT = 1
"""From one speed to the next, so that a tone may level off and waver."""

_MOST_STEP_PCT = 90
"""Of the tone's whole rise, from one speed to the next."""

_DOPPLER_PCT_PER_KMH = Decimal("0.09")
"""What the approach adds by method A: 1 km/h is 0.08 % of the speed of sound, on a tone that has risen."""

_follow_once = lru_cache(maxsize=64)(follow)
"""A live campaign is evaluated again at every request, and its spectra do not change."""


def judge_shift(campaign: Campaign, valid: Sequence[Screened[Shift]], found: Findings) -> ShiftResult:
    """Evaluate the shift by one method (6.2.3.1.2; Annex 3, 4.1)."""
    method = counting_method(
        valid, lambda method: [runs for own in _table(valid, method).values() for runs in own]
    )
    samples = _table(valid, method)
    by = f" by method {method}" if any(s.run.method != method for s in valid) else ""
    for place, speed in enumerate(_speeds(method)):
        if sides := [side for side in SIDES if not samples[side][place]]:
            runs = "four valid runs" if method == "A" else "a valid run"
            text = f"{runs}{by} at {speed} km/h, {' and '.join(sides)} (Annex 3, 4.4)."
            found.need(text, kind="shift", speed_kmh=speed, selector="drive")
    figures = _evaluate(samples, campaign.tone_hz, found)
    if not found.needs:
        found.require_placement(s for own in samples.values() for runs in own for s in runs)
    if found.verdict == "pass":
        _check_repeats(valid, method, campaign.tone_hz, figures["left_points"][0].hz, found)
    if found.verdict == "pass" and method != campaign.method:
        for other in sorted({s.run.method for s in valid} - {method}):
            if all(map(all, (rival := _table(valid, other)).values())):
                _evaluate(rival, campaign.tone_hz, aside := Findings(found.title, found.mode))
                found.require_one_method(method, other, aside, "4.1")
    if found.verdict == "pass" and method == "A":
        _warn_of_doppler(min(figures[f"{side}_pct_per_kmh"] for side in SIDES), found)
    found.notes = {s.index: _passed_over(s, samples, method, found) for s in valid}
    return ShiftResult(verdict=found.verdict, **figures)


def _evaluate(samples: Mapping[Side, BySpeed], named_hz: float | None, found: Findings) -> dict[str, Any]:
    """Hold one set of runs against the minimum, and return the figures of each side that has them all."""
    hz: dict[tuple[int, Side], float] = {
        (s.index, side): s.run.frequencies()[side]
        for side, own in samples.items()
        for runs in own
        for s in runs
        if side in s.run.frequencies()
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
    return figures


def _check_repeats(
    valid: Sequence[Screened[Shift]], method: str, named_hz: float | None, reference_hz: int, found: Findings
) -> None:
    """Withhold a pass that later runs of the same tone contradict. Another tone need not pass (6.2.3.1.2)."""
    runs = {side: _by_speed(valid, method, side) for side in SIDES}
    count = _count(method)
    for skipped in range(1, max(len(own) for side in SIDES for own in runs[side]) - count + 1):
        later: dict[Side, BySpeed] = {
            side: [own[: skipped + count][-count:] for own in runs[side]] for side in SIDES
        }
        figures = _evaluate(later, named_hz, aside := Findings(found.title, found.mode))
        if aside.failures and abs(figures["left_points"][0].hz - reference_hz) <= NAMED_WITHIN * reference_hz:
            found.missing.append(
                f"{aside.failures[0]} That is with the runs that were repeated, while the first ones pass."
                " Discard the runs at fault."
            )
            return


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
    lower, higher = max(pairwise(points), key=lambda pair: pair[1].hz - pair[0].hz)
    if 100 * (higher.hz - lower.hz) > _MOST_STEP_PCT * (points[-1].hz - points[0].hz):
        found.missing.append(
            found.say(
                f"on the {side}, the tone rises in one step, from {lower.hz} Hz at {lower.v_kmh:g} km/h to"
                f" {higher.hz} Hz at {higher.v_kmh:g}, and not in proportion to the speed (6.2.3.1.2). Check"
                " that it is the same tone at every speed."
            )
        )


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
    s: Screened[Shift], samples: Mapping[Side, BySpeed], method: str, found: Findings
) -> str | None:
    if s.run.method != method:
        return f"Only method {method} counts for the shift (Annex 3, 4.1)."
    whys: dict[Side, str] = {}
    for side in SIDES:
        if s.run.tones(side) is None or (s.index, side) in found.counting:
            continue
        taken = samples[side][_speeds(method).index(int(s.run.speed_kmh))]
        if taken and s.index > taken[-1].index:
            whys[side] = "four earlier runs already count" if taken[1:] else "an earlier run already counts"
        elif found.needs:
            whys[side] = "there is not yet a tone at every speed"
        else:
            whys[side] = "the spectra do not settle which tone shifts"
    return by_side(whys, "4.4")


def _count(method: str) -> int:
    """Return the number of runs at each speed (Annex 3, 4.4)."""
    return 4 if method == "A" else 1


def _by_speed(valid: Sequence[Screened[Shift]], method: str, side: Side) -> BySpeed:
    own = [s for s in valid if s.run.method == method and s.run.tones(side) is not None]
    return [[s for s in own if s.run.speed_kmh == kmh] for kmh in _speeds(method)]


def _table(valid: Sequence[Screened[Shift]], method: str) -> dict[Side, BySpeed]:
    """Return the first runs of that method by side and speed, and none where there are too few."""
    count = _count(method)
    return {
        side: [runs[:count] if len(runs) >= count else [] for runs in _by_speed(valid, method, side)]
        for side in SIDES
    }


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
            sum((tenths(s.run.v_kmh or 0) for s in runs), Decimal(0)) / len(runs),  # this mean is not rounded
            mean([exact(hz[s.index, side]) for s in runs], 0),
        )
        for runs in by_speed
    ]
    shift, shifts = shift_pct_per_kmh(points)
    used = [s for runs in by_speed for s in runs]
    found.counting |= {(s.index, side) for s in used}
    working = ", ".join(f"{f:.0f} Hz at {float(v)} km/h" for v, f in points)
    found.note(side, shift, "% per km/h", working, "Annex 3, 4.5.1", used)
    table = zip(points, [None, *map(float, shifts)], strict=True)
    return shift, [ShiftPoint(v_kmh=float(v), hz=int(f), pct_per_kmh=rate) for (v, f), rate in table]
