"""From a campaign's readings to its verdict, or to what is still to be measured."""

from collections.abc import Sequence
from typing import Any

from .acceleration import LOW_PMR
from .asep import asep_figures
from .campaign import Campaign
from .gears import GearSearch, UnmeasuredError
from .limits import limit
from .needs import with_checks
from .result import GearResult, Result, SideResult, Step
from .rounding import round_half_up
from .runs import SIDES, Side
from .series import Series
from .statuses import statuses
from .urban import Calculation, Urban
from .validity import Screened, screen


def evaluate(campaign: Campaign) -> Result:
    """Annex 3, 3.1.3, against the limit of 6.2.2."""
    vehicle, screened = campaign.vehicle, list(screen(campaign))
    valid = [s for s in screened if not s.reasons]
    calculation, search = Calculation(vehicle), GearSearch(vehicle, valid)
    limit_db, working = (campaign.limit_db, "given") if campaign.limit_db else limit(vehicle, campaign.phase)
    try:
        choice = search.choose()
    except UnmeasuredError as unmeasured:
        choice, wot, crs, warnings = None, [unmeasured.series], [], []
    else:
        wot, warnings = choice.series, choice.warnings
        crs = [Series(series.condition._replace(kind="crs"), valid, vehicle) for series in wot]
        # At a PMR of exactly 25 constant speed runs are optional (Annex 3, 3.1.2.1.6).
        if calculation.pmr < LOW_PMR or (calculation.pmr == LOW_PMR and not any(s.used for s in crs)):
            crs = []
    wanted = list((search.grounds | {series.condition: series for series in wot + crs}).values())
    needs = [need for series in wanted if (need := series.need)]

    figures: dict[str, Any] = {}
    per_gear: list[GearResult] = []
    sides: list[Urban] = []
    if choice and not any(need.kind == "wot" for need in needs):
        calculation.weigh_gears(wot, choice.why)
        figures["gears"] = [series.condition.gear for series in wot if series.condition.gear] or None
        per_gear = [_gear_result(series, crs[i] if crs else None) for i, series in enumerate(wot)]
        sides = [calculation.side(side, wot, crs) for side in SIDES if all(side in s.four for s in crs)]
    if not needs:
        urban = max(sides, key=lambda side: side.l_urban)
        l_urban = round_half_up(urban.l_urban, 0)
        calculation.note("L_urban", l_urban, "dB", f"the higher side ({urban.side}), rounded")
        figures |= _side_result(urban).model_dump() | {"deciding_side": urban.side, "l_urban_db": l_urban}
        if points := [s for s in valid if s.run.kind == "asep"]:
            figures["asep"] = asep = asep_figures(vehicle, points, wot[0], urban, limit_db)
            warnings += [
                f"ASEP run {p.run + 1} is {p.level_db} dB, over its slope limit of {p.limit_db}"
                " (Annex 7, 3.5)."
                for p in asep.points
                if p.limit_db is not None and p.level_db > p.limit_db
            ]
    used = [s for series in wanted for s in series.used]
    if campaign.measured_in_cell:
        needs = with_checks(campaign, screened, used, needs)

    limit_step = Step(name="Limit", value=limit_db, unit="dB", working=working, paragraph="6.2.2")
    return Result(
        verdict="incomplete" if needs else "pass" if figures["l_urban_db"] <= limit_db else "fail",
        limit_db=limit_db,
        pmr=float(calculation.pmr),
        a_urban=float(calculation.a_urban),
        a_wot_ref=float(calculation.a_ref),
        k=None if calculation.k is None else float(calculation.k),
        **figures,
        per_gear=per_gear,
        per_side={urban.side: _side_result(urban) for urban in sides},
        missing=[need.text for need in needs],
        needs=needs,
        not_checked=_not_checked(campaign, used),
        warnings=warnings,
        steps=[*calculation.steps, limit_step],
        runs=statuses(campaign, screened, wot + crs, list(search.grounds.values())),
    )


def _gear_result(wot: Series, crs: Series | None) -> GearResult:
    def levels(series: Series) -> dict[Side, float]:
        return {side: float(series.level(side)) for side in series.four}

    return GearResult(
        gear=wot.condition.gear,
        v_test=wot.condition.v_test,
        a_wot=float(wot.a),
        n_bb=None if wot.n_bb is None else float(wot.n_bb),
        l_wot_db=levels(wot),
        l_crs_db=levels(crs) if crs else {},
    )


def _side_result(urban: Urban) -> SideResult:
    return SideResult(
        l_wot_rep_db=float(urban.l_wot_rep),
        l_crs_rep_db=None if urban.l_crs_rep is None else float(urban.l_crs_rep),
        kp=None if urban.kp is None else float(urban.kp),
        l_urban_decimal_db=float(round_half_up(urban.l_urban, 1)),
    )


def _not_checked(campaign: Campaign, used: Sequence[Screened]) -> list[str]:
    vehicle, wot = campaign.vehicle, [s.run for s in used if s.run.kind == "wot"]
    checked = {
        "Calibration before and after the runs (Annex 3, 1.2).": all(s.calibration.closed for s in used),
        "Background noise (Annex 3, 2.1.3.2.4).": campaign.background_db is not None
        or all(s.background.closed for s in used),
        "Ambient temperature (Annex 3, 2.1.3.1.2).": all(s.air_c is not None for s in used),
        "Test mass (Annex 3, 2.2.2).": vehicle.test_mass_kg is not None,
        "Engine speed against n_MAX (Annex 3, 3.1.2.1.4).": vehicle.transmission == "single"
        or (vehicle.rated_engine_speed_rpm is not None and all(run.n_bb is not None for run in wot)),
        "Tyre sound left on the rollers (Annex 8, 2.2).": False,
        "ASEP (Annex 7): the verdict is that of Annex 3 alone.": vehicle.category == "M2",
        "Stationary sound (Annex 3, 3.2).": False,
    }
    return [text for text, done in checked.items() if not done]
