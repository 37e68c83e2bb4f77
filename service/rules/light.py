"""The pass-by of a light vehicle (Annex 3, 3.1.2.1 and 3.1.3.4.1)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from .acceleration import LOW_PMR, Targets
from .campaign import Campaign
from .coast_by import Correction
from .gears import Choice, GearSearch, UnmeasuredError
from .result import GearResult, SideResult, TyreFit
from .rounding import round_half_up
from .runs import PassBy, Side
from .series import Condition, Series
from .statuses import count_series
from .urban import Calculation, Urban, note_targets
from .validity import Screened
from .vehicle import kilograms
from .worksheet import Worksheet


@dataclass
class Motion:
    """The outcome of the pass-by of any vehicle."""

    figures: dict[str, Any]
    """Those of the result."""
    urban: Urban | None = None
    """Once it is complete: the deciding side."""
    wot: list[Series] = field(default_factory=list)
    crs: list[Series] = field(default_factory=list)
    used: list[Screened[PassBy]] = field(default_factory=list)


def judge_light(
    campaign: Campaign, valid: Sequence[Screened[PassBy]], fits: dict[Side, TyreFit], sheet: Worksheet
) -> Motion:
    targets, vehicle, older = Targets.of(campaign), campaign.vehicle, campaign.edition.is_older
    note_targets(campaign, targets, sheet)
    sheet.warnings += _from_the_approval(campaign)
    sheet.missing += _against_the_edition(campaign)
    search, crs = GearSearch(campaign, valid), []
    try:
        choice = _as_approved(campaign, valid) or search.choose()
    except UnmeasuredError as unmeasured:
        choice, wot = None, [unmeasured.series]
    else:
        wot = choice.series
        sheet.warnings += choice.warnings
        sheet.not_checked += choice.unshown
        crs = [Series.of(series.condition._replace(kind="crs"), valid, vehicle) for series in wot]
        # At a PMR of exactly 25 constant speed runs are optional (Annex 3, 3.1.2.1.6).
        if targets.pmr < LOW_PMR or (targets.pmr == LOW_PMR and not older and not any(s.used for s in crs)):
            why = f"At a PMR of {targets.pmr} no constant speed test is needed (Annex 3, 3.1.2.1.6)."
            sheet.leave_out((s for s in valid if s.run.kind == "crs"), why)
            crs = []
    wanted = list((search.grounds | {series.condition: series for series in wot + crs}).values())
    needs = [need for series in wanted if (need := series.need)]
    sheet.needs += needs
    count_series(wot + crs, list(search.grounds.values()), sheet)
    figures = {"pmr": targets.pmr, "a_urban": targets.a_urban, "a_wot_ref": targets.a_ref}
    motion = Motion(figures, None, wot, crs, [s for series in wanted for s in series.used])

    correction = Correction(campaign, fits) if campaign.site == "outdoor" and not older else None
    correctable = not correction or correction.is_possible([s for one in wot + crs for s in one.used], sheet)
    if choice is None or any(need.kind == "wot" for need in needs):
        return motion
    sheet.missing += _partial_load_faults(campaign, wot, targets)
    calculation = Calculation(campaign, sheet, correction)
    calculation.weigh_gears(wot, choice.why)
    sides = calculation.sides(wot, crs) if correctable else []
    motion.figures |= {
        "gears": [series.condition.gear for series in wot if series.condition.gear] or None,
        "k": calculation.k,
        "per_gear": [
            _gear_result(series, crs[i] if crs else None, calculation, bool(correction))
            for i, series in enumerate(wot)
        ],
        "per_side": {urban.side: side_result(urban) for urban in sides if urban.side},
    }
    if sides and not needs:
        motion.urban = max(sides, key=lambda side: side.l_urban)
    return motion


def without_correction(campaign: Campaign, motion: Motion) -> Urban:
    """What Annexes 7 and 9 build on."""
    calculation = Calculation(campaign, Worksheet())
    calculation.weigh_gears(motion.wot, "")
    return max(calculation.sides(motion.wot, motion.crs), key=lambda side: side.l_urban)


def side_result(urban: Urban) -> SideResult:
    return SideResult.model_validate(
        {
            "l_wot_rep_db": urban.l_wot_rep,
            "l_crs_rep_db": urban.l_crs_rep,
            "kp": urban.kp,
            "l_urban_decimal_db": round_half_up(urban.l_urban, 1),
        }
    )


def _from_the_approval(campaign: Campaign) -> Iterator[str]:
    if taken := _approved_figures(campaign):
        yield f"Taken from the type approval: {taken} (Annex 6, 2.1)."
    elif campaign.production:
        yield "The choice of gears and weights was determined anew (Annex 6, 2.1)."


def _approved_figures(campaign: Campaign) -> str:
    if not (approved := campaign.production):
        return ""
    given = {
        "the gears": approved.gears,
        "their test speeds": approved.v_test,
        "k": approved.k,
        "kP": approved.kp,
    }
    return ", ".join(name for name, value in given.items() if value is not None)


def _against_the_edition(campaign: Campaign) -> Iterator[str]:
    """Yield what a campaign to an older edition lacks, since it uses a freedom of the newer text."""
    if not campaign.edition.is_older:
        return
    vehicle = campaign.vehicle
    if vehicle.l_m != vehicle.model_copy(update={"standard_length": False}).l_m:
        yield "Runs with the vehicle's own length: this edition has no standard length (Annex 3, 3.1.2.1.2)."
    if taken := _approved_figures(campaign):
        yield f"A test that finds {taken} anew: this edition takes none from the approval (Annex 6, 2.1)."
    in_order_kg, test_kg = kilograms(vehicle.mass_running_order_kg), kilograms(vehicle.test_mass_kg or 0)
    if test_kg and test_kg != in_order_kg and vehicle.category in ("M1", "N1"):
        yield (
            f"Runs at the mass in running order of {in_order_kg:f} kg, which is this edition's test mass,"
            f" and not at {test_kg:f} (Annex 3, 2.2.2)."
        )


def _partial_load_faults(campaign: Campaign, wot: Sequence[Series], targets: Targets) -> Iterator[str]:
    """Hold a defined partial load to its bounds (Annex 3, Appendix 1, Table 1, No. 3)."""
    if (pedal_pct := campaign.vehicle.wot_pedal_pct) == 100 or campaign.edition.is_older:
        return
    most = min(targets.a_ref, campaign.edition.a_max)
    for series in (series for series in wot if not targets.a_urban <= series.a <= most):
        yield (
            f"A partial load that gives {targets.a_urban} to {most} m/s². With the pedal at {pedal_pct:g} %"
            f"{series.label}, it was {series.a} (Annex 3, Appendix 1, Table 1, No. 3)."
        )


def _as_approved(campaign: Campaign, valid: Sequence[Screened[PassBy]]) -> Choice | None:
    """Annex 6, 2.1."""
    if not ((approved := campaign.production) and approved.gears):
        return None
    speeds = dict(zip(approved.gears, approved.v_test or [50.0] * len(approved.gears), strict=True))
    conditions = [Condition("wot", gear, kmh) for gear, kmh in sorted(speeds.items())]
    return Choice([Series.of(c, valid, campaign.vehicle) for c in conditions], "as in the type approval")


def _gear_result(wot: Series, crs: Series | None, calculation: Calculation, corrects: bool) -> GearResult:
    def levels(series: Series) -> dict[Side, float]:
        if corrects:  # a mean that Appendix 2 has yet to correct is not known
            return {side: float(db) for (one, side), db in calculation.means.items() if one is series}
        return {side: float(series.level(side)) for side in series.four}

    return GearResult(
        gear=wot.condition.gear,
        v_test=wot.condition.v_test,
        a_wot=float(wot.a),
        v_bb=float(wot.v_bb),
        n_bb=None if wot.n_bb is None else float(wot.n_bb),
        l_wot_db=levels(wot),
        l_crs_db=levels(crs) if crs else {},
    )
