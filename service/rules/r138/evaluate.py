"""From a campaign's readings to its verdict, or to what is still to be measured."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any, TypeVar

from ..runs import SIDES, Ambient, Calibration, Side
from ..statuses import idle_checks
from ..validity import taken_out
from .campaign import Campaign
from .findings import Findings
from .levels import judge_condition
from .limits import APPROVAL, DECLARABLE, sweep
from .needs import with_checks
from .not_checked import not_checked, unrecorded
from .result import ConditionResult, ModeResult, Result, RunStatus, ShiftResult, worst
from .runs import Background, Run, Shift, Sound
from .series import Series
from .shift import judge_shift
from .validity import Screened, screen

Part = TypeVar("Part", ConditionResult, ShiftResult)


def evaluate(campaign: Campaign) -> Result:
    """6.2, in every mode (6.2.5; Annex 3, 3.2.3)."""
    screened = list(screen(campaign))
    by_mode = {mode: [s for s in screened if s.run.mode == mode] for mode in campaign.all_modes}
    series = {mode: _series(campaign, own) for mode, own in by_mode.items()}
    forward = [
        one
        for own in series.values()
        for one in own
        if one.condition.kind == "constant" and one.condition.minimum_db
    ]
    waived = not campaign.vehicle.has_avas and _may_be_naturally_loud(forward)
    is_settled = all(one.is_complete for one in forward)

    modes: dict[str, ModeResult] = {}
    findings: list[Findings] = []
    for mode, own in by_mode.items():
        suffix = f", mode {mode}" if len(by_mode) > 1 else ""
        conditions = {}
        for one in series[mode]:
            findings.append(found := Findings(one.condition.title + suffix, mode))
            conditions[one.condition.key] = judge_condition(campaign, one, waived, found)
        findings.append(found := Findings("frequency shift" + suffix, mode))
        tones = [s for s in own if isinstance(s.run, Shift) and not s.reasons]
        shift = (
            ShiftResult(verdict="exempt" if is_settled else "incomplete")
            if waived
            else judge_shift(campaign, tones, found)
        )
        if waived:
            so_far = "" if is_settled else ", as far as that is measured"
            found.notes = {s.index: f"The natural sound waives the shift{so_far} (6.2)." for s in tones}
        modes[mode] = ModeResult(conditions=conditions, shift=shift)

    counting = {place for found in findings for place in found.counting}
    used = [s for s in screened if any((s.index, side) in counting for side in SIDES)]
    needs = [need for found in findings for need in found.needs]
    failures = [text for found in findings for text in found.failures]
    missing = [text for found in findings for text in found.missing]
    if not campaign.vehicle.has_avas and any(s.run.is_simulated and s.run.speed_kmh for s in used):
        missing.append(
            "Runs by method A or C in place of the simulated ones: a vehicle without an AVAS is tested by its"
            " natural sound, which a simulated speed does not make (6.2; Table 1)."
        )
    unshown = list(dict.fromkeys(text for found in findings for text in found.not_checked))
    pending: list[str] = []
    if campaign.measured_in_cell:
        needs = with_checks(campaign, screened, used, needs)
        missing = list(dict.fromkeys([*(need.text for need in needs), *missing]))
        missing += [] if needs else unrecorded(used, waived)
        if not all(
            s.calibration.closed and s.background_db is not None and s.air_c is not None for s in used
        ):
            pending, failures = [f"Unless a check voids it: {failure}" for failure in failures], []
    reported = _quietest(modes)
    return Result(
        verdict="fail" if failures else "incomplete" if missing else "pass",
        conditions=reported.conditions,
        shift=reported.shift,
        modes=modes if len(modes) > 1 else None,
        failures=failures,
        missing=missing,
        needs=needs,
        not_checked=not_checked(campaign, used, list(modes.values()), waived, unshown),
        warnings=[
            *pending,
            *(text for found in findings for text in found.warnings),
            *_warnings(campaign, used, waived and is_settled),
        ],
        steps=[step for found in findings for step in found.steps],
        runs=_statuses(campaign, screened, counting, findings),
    )


def _series(campaign: Campaign, screened: Sequence[Screened[Any]]) -> list[Series]:
    """The conditions that the campaign needs, and the others that were tried."""
    sounds = [s for s in screened if isinstance(s.run, Sound)]
    wanted = {*APPROVAL, *(s.run.condition for s in sounds if not s.run.discard)}
    if campaign.measured_in_cell and campaign.vehicle.has_avas:
        wanted |= {condition for condition in DECLARABLE if condition.key not in campaign.declared}
    wanted |= set(sweep(campaign.sweep_step_kmh) if campaign.sweep_step_kmh else ())
    ordered = [c for c in (*APPROVAL, *DECLARABLE) if c in wanted] + sorted(c for c in wanted if c.is_swept)
    return [Series(c, [s for s in sounds if s.run.condition == c]) for c in ordered]


def _may_be_naturally_loud(forward: Sequence[Series]) -> bool:
    """3 dB over the minima of Table 2a, as far as measured (6.2). An exempt speed cannot show that."""
    measured = (one for one in forward if one.is_complete)
    are_loud = all(one.reported_db - (one.condition.minimum_db or 0) >= 3 for one in measured)
    return are_loud and not any(one.is_exempt for one in forward)


def _quietest(modes: dict[str, ModeResult]) -> ModeResult:
    """The figures of the lowest mode for each requirement (Annex 3, 3.2.3)."""
    if len(modes) == 1:
        return next(iter(modes.values()))
    conditions = {}
    for key in dict.fromkeys(key for mode in modes.values() for key in mode.conditions):
        parts = {name: mode.conditions[key] for name, mode in modes.items() if key in mode.conditions}
        conditions[key] = _lowest(parts, "left_db", "right_db")
    shifts = {name: mode.shift for name, mode in modes.items()}
    return ModeResult(conditions=conditions, shift=_lowest(shifts, "left_pct_per_kmh", "right_pct_per_kmh"))


def _lowest(parts: dict[str, Part], *keys: str) -> Part:
    """By the sides that are known, and with the worst verdict, since each mode has to comply (6.2.5)."""

    def figure(mode: str) -> float:
        return min((side for key in keys if (side := getattr(parts[mode], key)) is not None), default=inf)

    mode = min(parts, key=figure)
    return parts[mode].model_copy(update={"mode": mode, "verdict": worst(p.verdict for p in parts.values())})


def _warnings(campaign: Campaign, used: Sequence[Screened[Any]], waived: bool) -> Iterator[str]:
    if waived:
        yield "The natural sound is 3 dB over Table 2a, so the bands and the shift do not apply (6.2)."
    if campaign.vehicle.reverse_warning:
        yield "The reverse warning stands in for the AVAS in reverse, where no maximum then applies (6.2)."
    for method in sorted({s.run.method for s in used if s.run.is_outdoor != (campaign.site == "outdoor")}):
        if campaign.site:
            yield f"The site is {campaign.site}, but method {method} is not an {campaign.site} one (Table 1)."


def _statuses(
    campaign: Campaign,
    screened: Sequence[Screened[Any]],
    counting: set[tuple[int, Side]],
    findings: Sequence[Findings],
) -> list[RunStatus]:
    reasons = [taken_out(entry) for entry in campaign.runs]
    for s in screened:
        reasons[s.index] = s.reasons
    hz = {place: hz for found in findings for place, hz in found.followed_hz.items()}
    notes = idle_checks(campaign.runs, {Calibration: Run, Background: Sound, Ambient: Run})
    notes |= {place: note for found in findings for place, note in found.notes.items()}
    return [
        RunStatus.of(
            i,
            reasons[i],
            counting,
            id=run.id,
            note=notes.get(i),
            left_hz=hz.get((i, "left")),
            right_hz=hz.get((i, "right")),
        )
        for i, run in enumerate(campaign.runs)
    ]
