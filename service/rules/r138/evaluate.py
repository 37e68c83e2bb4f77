"""From a campaign's readings to its verdict, or to what is still to be measured."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import Any, TypeVar

from ..result import RunStatus
from ..runs import SIDES, Side
from ..validity import taken_out
from .campaign import Campaign
from .findings import Findings
from .levels import judge_condition
from .limits import CONDITIONS, FORWARD, PARK, STANDSTILL
from .result import ConditionResult, ModeResult, Result, ShiftResult, worst
from .runs import Shift, Sound
from .series import Series
from .shift import judge_shift
from .validity import Screened, screen

Part = TypeVar("Part", ConditionResult, ShiftResult)


def evaluate(campaign: Campaign) -> Result:
    """6.2, in every mode (6.2.5; Annex 3, 3.2.3)."""
    screened = list(screen(campaign))
    by_mode = {mode: [s for s in screened if s.run.mode == mode] for mode in campaign.modes}
    series = {mode: list(_series(own)) for mode, own in by_mode.items()}
    waived = not campaign.vehicle.has_avas and _is_naturally_loud(s for own in series.values() for s in own)

    modes: dict[str, ModeResult] = {}
    findings: list[Findings] = []
    for mode, own in by_mode.items():
        suffix = f", mode {mode}" if len(by_mode) > 1 else ""
        conditions = {}
        for one in series[mode]:
            findings.append(found := Findings(one.condition.title + suffix))
            conditions[one.condition.key] = judge_condition(campaign, one, waived, found)
        findings.append(found := Findings("frequency shift" + suffix))
        tones = [s for s in own if isinstance(s.run, Shift) and not s.reasons]
        shift = ShiftResult(verdict="exempt") if waived else judge_shift(tones, found)
        modes[mode] = ModeResult(conditions=conditions, shift=shift)

    counting = {place for found in findings for place in found.counting}
    used = [s for s in screened if any((s.index, side) in counting for side in SIDES)]
    unrecorded = _unrecorded(used, waived)
    failures = [text for found in findings for text in found.failures]
    missing = [text for found in findings for text in found.missing]
    not_checked = list(dict.fromkeys(text for found in findings for text in found.not_checked))
    (missing if campaign.measured_in_cell else not_checked).extend(unrecorded)
    reported = _quietest(modes)
    return Result(
        verdict="fail" if failures else "incomplete" if missing else "pass",
        conditions=reported.conditions,
        shift=reported.shift,
        modes=modes if len(modes) > 1 else None,
        failures=failures,
        missing=missing,
        not_checked=not_checked + _not_measured(campaign, reported),
        warnings=[
            *(text for found in findings for text in found.warnings),
            *_warnings(campaign, used, waived),
        ],
        steps=[step for found in findings for step in found.steps],
        runs=_statuses(campaign, screened, counting),
    )


def _series(screened: Sequence[Screened[Any]]) -> Iterator[Series]:
    """The conditions that approval needs, and the others that were tried."""
    for condition in CONDITIONS:
        tries = [s for s in screened if isinstance(s.run, Sound) and s.run.condition == condition]
        if condition.minimum_db is not None or any(not s.run.discard for s in tries):
            yield Series(condition, tries)


def _is_naturally_loud(series: Iterable[Series]) -> bool:
    """3 dB over the minima of Table 2a, as far as they have been measured (6.2)."""
    margins = [
        one.reported_db - one.condition.minimum_db
        for one in series
        if one.condition in FORWARD.values() and one.condition.minimum_db and one.is_complete
    ]
    return bool(margins) and min(margins) >= 3


def _quietest(modes: dict[str, ModeResult]) -> ModeResult:
    """The figures of the lowest mode for each requirement (Annex 3, 3.2.3)."""
    if len(modes) == 1:
        return next(iter(modes.values()))
    conditions = {}
    for key in (condition.key for condition in CONDITIONS):
        if parts := {name: mode.conditions[key] for name, mode in modes.items() if key in mode.conditions}:
            conditions[key] = _lowest(parts, "left_db", "right_db")
    shifts = {name: mode.shift for name, mode in modes.items()}
    return ModeResult(conditions=conditions, shift=_lowest(shifts, "left_pct_per_kmh", "right_pct_per_kmh"))


def _lowest(parts: dict[str, Part], *keys: str) -> Part:
    """With the worst verdict of all modes, since each has to comply (6.2.5)."""

    def figure(mode: str) -> float:
        sides = [getattr(parts[mode], key) for key in keys]
        return inf if None in sides else min(sides)

    mode = min(parts, key=figure)
    return parts[mode].model_copy(update={"mode": mode, "verdict": worst(p.verdict for p in parts.values())})


def _unrecorded(used: Sequence[Screened[Any]], waived: bool) -> list[str]:
    """The checks that some run that counts was made without."""
    sounds = [s for s in used if isinstance(s.run, Sound)]
    recorded = {
        "Calibration before and after the runs (Annex 3, 1.1.2).": all(s.calibrated for s in used),
        "Background noise (Annex 3, 2.3.2).": all(s.background_db is not None for s in sounds),
        "Background noise in each band (Annex 3, 2.3.3).": waived
        or all(s.background_bands_db for s in sounds if s.run.kind == "constant"),
        "Ambient temperature (Annex 3, 2.2).": all(s.air_c is not None for s in used),
        "Wind speed (Annex 3, 2.2.1).": all(s.wind_ms is not None for s in used if s.run.is_outdoor),
    }
    return [text for text, done in recorded.items() if not done]


def _not_measured(campaign: Campaign, reported: ModeResult) -> list[str]:
    silent = not campaign.vehicle.has_avas
    checked = {
        "Test mass (Annex 3, 3.2.4).": campaign.vehicle.test_mass_kg is not None,
        "The maximum at standstill in drive (6.2.4).": silent
        or STANDSTILL["drive"].key in reported.conditions,
        "No AVAS sound in P (6.2.4).": silent or PARK.key in reported.conditions,
        "Other speeds and modes, which the manufacturer declares (Annex 4).": False,
        "The pause function (6.2.7).": silent,
    }
    return [text for text, done in checked.items() if not done]


def _warnings(campaign: Campaign, used: Sequence[Screened[Any]], waived: bool) -> Iterator[str]:
    if waived:
        yield "The natural sound is 3 dB over Table 2a, so the bands and the shift do not apply (6.2)."
    if not campaign.vehicle.has_avas and any(s.run.is_simulated and s.run.speed_kmh for s in used):
        yield "A simulated speed makes no natural sound. Test a vehicle without an AVAS by method A or C."
    if campaign.vehicle.reverse_warning:
        yield "The reverse warning stands in for the AVAS in reverse, where no maximum then applies (6.2)."
    for method in sorted({s.run.method for s in used if s.run.is_outdoor != (campaign.site == "outdoor")}):
        if campaign.site:
            yield f"The site is {campaign.site}, but method {method} is not an {campaign.site} one (Table 1)."


def _statuses(
    campaign: Campaign, screened: Sequence[Screened[Any]], counting: set[tuple[int, Side]]
) -> list[RunStatus]:
    reasons = [taken_out(entry) for entry in campaign.runs]
    for s in screened:
        reasons[s.index] = s.reasons
    return [RunStatus.of(i, reasons[i], counting, id=entry.id) for i, entry in enumerate(campaign.runs)]
