"""From a campaign's readings to its verdict, or to what is still to be measured."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from .acceleration import LOW_PMR, run_acceleration
from .asep import asep_figures
from .campaign import Campaign
from .gears import GearSearch, UnmeasuredError
from .limits import limit
from .result import Need, Result, RunStatus, Step
from .rounding import round_half_up
from .runs import SIDES, Ambient, Background, Calibration
from .series import Series
from .urban import Calculation
from .validity import Screened, checks, screen, taken_out


def evaluate(campaign: Campaign) -> Result:
    vehicle, screened = campaign.vehicle, list(screen(campaign))
    valid = [s for s in screened if not s.reasons]
    calculation = Calculation(vehicle)
    limit_db, working = (campaign.limit_db, "given") if campaign.limit_db else limit(vehicle, campaign.phase)
    figures: dict[str, Any] = {}
    try:
        choice = GearSearch(vehicle, valid).choose()
    except UnmeasuredError as unmeasured:
        wot, crs, warnings = [unmeasured.series], [], []
    else:
        wot, warnings = choice.series, choice.warnings
        crs = [Series(series.condition._replace(kind="crs"), valid, vehicle) for series in wot]
        # At a PMR of exactly 25 constant speed runs are optional (Annex 3, 3.1.2.1.6).
        if calculation.pmr < LOW_PMR or (calculation.pmr == LOW_PMR and not any(s.used for s in crs)):
            crs = []
        calculation.weigh_gears(wot, choice.why)
        figures["gears"] = [series.condition.gear for series in wot if series.condition.gear] or None

    needs = [need for series in wot + crs if (need := series.need)]
    if not needs:
        sides = [calculation.side(side, wot, crs) for side in SIDES]
        urban = max(sides, key=lambda side: side.l_urban)
        l_urban = round_half_up(urban.l_urban, 0)
        calculation.note("L_urban", l_urban, f"the higher side ({urban.side}), rounded")
        figures |= {
            "deciding_side": urban.side,
            "kp": urban.kp,
            "l_wot_rep_db": urban.l_wot_rep,
            "l_crs_rep_db": urban.l_crs_rep,
            "l_urban_decimal_db": round_half_up(urban.l_urban, 1),
            "l_urban_db": l_urban,
        }
        if points := [s for s in valid if s.run.kind == "asep"]:
            figures["asep"] = asep = asep_figures(vehicle, points, wot[0], urban, limit_db)
            warnings += [
                f"ASEP run {p.run + 1} is {p.level_db} dB, over its slope limit of {p.limit_db}"
                " (Annex 7, 3.5)."
                for p in asep.points
                if p.limit_db is not None and p.level_db > p.limit_db
            ]
    used = [s for series in wot + crs for s in series.used]
    if campaign.measured_in_cell:
        needs = _with_checks(campaign, used, needs)

    l_urban_db = figures.get("l_urban_db", Decimal(0))
    return Result(
        verdict="incomplete" if needs else "pass" if l_urban_db <= limit_db else "fail",
        limit_db=limit_db,
        pmr=float(calculation.pmr),
        a_urban=float(calculation.a_urban),
        a_wot_ref=float(calculation.a_ref),
        k=None if calculation.k is None else float(calculation.k),
        **figures,
        missing=[need.text for need in needs],
        needs=needs,
        not_checked=_not_checked(campaign, used),
        warnings=warnings,
        steps=[*calculation.steps, Step(name="Limit", value=limit_db, working=working, paragraph="6.2.2")],
        runs=_statuses(campaign, screened, wot + crs),
    )


def _with_checks(campaign: Campaign, used: Sequence[Screened], runs: list[Need]) -> list[Need]:
    """The runs still needed, between the checks that a cell makes before and after them."""
    before, after = [], []
    if not checks(campaign.runs, Ambient) and (not used or any(s.air_c is None for s in used)):
        before.append(Need(kind="ambient", text="The ambient temperature (Annex 3, 2.1.3.1)."))
    if not checks(campaign.runs, Calibration):
        before.append(Need(kind="calibration", text="The calibration check before the runs (Annex 3, 1.2)."))
    if not checks(campaign.runs, Background):
        before.append(Need(kind="background", text="The background before the runs (Annex 3, 2.1.3.2.4)."))
    if runs or not all(s.background.after for s in used):
        after.append(Need(kind="background", text="The background after the runs (Annex 3, 2.1.3.2.4)."))
    if runs or not all(s.calibration.after for s in used):
        after.append(Need(kind="calibration", text="The calibration check after the runs (Annex 3, 1.2)."))
    return before + runs + after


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


def _statuses(campaign: Campaign, screened: Sequence[Screened], series: Sequence[Series]) -> list[RunStatus]:
    statuses = [
        RunStatus(id=run.id, valid=not taken_out(run), reasons=taken_out(run)) for run in campaign.runs
    ]
    counting = {(s.index, side) for one in series for side, four in one.four.items() for s in four}
    for s in screened:
        statuses[s.index] = RunStatus(
            id=s.run.id,
            valid=not s.reasons,
            reasons=s.reasons,
            a_wot=float(run_acceleration(s.run, campaign.vehicle)) if s.run.kind == "wot" else None,
            counts_for=[side for side in SIDES if (s.index, side) in counting],
        )
    return statuses
