"""RD-ASEP (Annex 9, 4 and 5). It has no bearing on the type approval (5.1.1), and so none on the verdict."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

from .acceleration import acceleration_from_pp
from .asep_points import Run, level_of
from .campaign import Campaign
from .light import Motion, without_correction
from .options import RdAsepOptions
from .rd_asep_conditions import lacking_conditions
from .rd_asep_model import Expectation, ModelError, performance_of, virtual_rpm
from .result import RdAsep, RdAsepPoint
from .rounding import exact, round_half_up, tenths
from .validity import LEAST_PEDAL
from .worksheet import Worksheet

_TOLERANCE_DB = 2


class _Driven(NamedTuple):
    v_bb: Decimal
    n_bb: Decimal
    a: Decimal

    @property
    def performance(self) -> Decimal:
        return performance_of(self.v_bb, self.a)

    @property
    def kmh_per_1000(self) -> Decimal:
        """κ (Appendix 1, 3.2.1)."""
        return round_half_up(1000 * self.v_bb / self.n_bb, 2)


def judge_rd_asep(
    campaign: Campaign, valid: Sequence[Run], motion: Motion, limit_db: int, sheet: Worksheet
) -> RdAsep | None:
    runs = [s for s in valid if s.run.kind == "rd_asep"]
    if campaign.edition.is_older or not campaign.vehicle.is_light:
        sheet.leave_out(runs, f"{campaign.edition.title}, has no RD-ASEP.")
        return None
    if not (campaign.rd_asep or any(run.kind == "rd_asep" and not run.discard for run in campaign.runs)):
        applies = campaign.vehicle.category in ("M1", "N1")
        sheet.not_checked += ["RD-ASEP (Annex 9), which is no part of the verdict."] * applies
        return None
    if campaign.site == "indoor":
        sheet.warnings.append(
            "RD-ASEP is for development only: Annex 8 allows indoor tests for Annexes 3 and 7 alone."
        )
    if campaign.vehicle.category not in ("M1", "N1"):
        sheet.warnings.append("RD-ASEP applies to M1 and N1 only (Annex 9, 1).")
    options = campaign.rd_asep or RdAsepOptions()
    propulsion = options.propulsion or ("combustion" if campaign.vehicle.has_engine else "electric")
    options = options.model_copy(update={"propulsion": propulsion})
    driven = {s.index: _driven(s, campaign, propulsion) for s in runs}
    references = [s for s in runs if s.run.point == "reference"]
    full = (s for s in references if s.run.pedal_pct is None or s.run.pedal_pct >= 100 * LEAST_PEDAL)
    at_full_load = next((s for s in full if (found := driven[s.index]) and found.a > 0), None)
    strongest = at_full_load and driven[at_full_load.index]
    try:
        if motion.urban is None:
            raise ModelError("the test of Annex 3 (Annex 9, Appendix 1, 2.1)")
        if at_full_load is None or strongest is None:
            raise ModelError(
                'a run at full load with point = "reference", for a_MAX_REF (Annex 9, Appendix 1, 3.6.1)'
            )
        if propulsion != "electric" and not campaign.vehicle.rated_engine_speed_rpm:
            raise ModelError("vehicle.rated_engine_speed_rpm, for the control range (Annex 9, 4.3)")
        model = Expectation.of(campaign, options, motion, without_correction(campaign, motion), limit_db)
    except ModelError as lacking:
        sheet.leave_out(runs, f"RD-ASEP is not evaluated yet: it needs {lacking}.")
        return RdAsep(verdict="incomplete", missing=f"It needs {lacking}.")
    _note_model(model, strongest, motion, sheet)
    why = "Only the first run at full load with an engine speed gives a_MAX_REF (Annex 9, Appendix 1, 3.6.1)."
    sheet.leave_out((s for s in references if s is not at_full_load), why)
    sheet.count([at_full_load])

    points, evaluated = [], []
    for s in (s for s in runs if s.run.point != "reference"):
        own = driven[s.index]
        if (fault := next(_faults(s, own, campaign, propulsion), None)) or own is None:
            sheet.leave_out([s], f"{fault} (Annex 9, 4.3).")
            continue
        evaluated.append(s)
        load = own.a / (strongest.kmh_per_1000 / own.kmh_per_1000 * strongest.a)
        expected_db = round_half_up(model.level_db(own.v_bb, own.n_bb, own.performance, load), 1)
        working = f"at {own.v_bb} km/h, {own.n_bb:f} 1/min, {own.a} m/s² and a load of {load:.2f}"
        sheet.note(
            f"L_TEST_EXP, run {s.index + 1}", expected_db, "dB", working, "Annex 9, Appendix 1, 3.8", [s]
        )
        sheet.count([s])
        figures = {"a_test": own.a, "performance": own.performance, "level_db": level_of(s)}
        keys = {"run": s.index, "mode": s.run.mode, "expected_db": expected_db}
        points.append(RdAsepPoint.model_validate(keys | figures))
    case = compliance_case([exact(point.level_db) - exact(point.expected_db) for point in points])
    of_annex_3 = [s for series in (*motion.wot, *motion.crs) for s in series.used]
    lacking = lacking_conditions(campaign, evaluated, of_annex_3, propulsion != "electric", sheet)
    if lacking and case <= 2:
        return RdAsep(verdict="incomplete", points=points, missing=f"It needs {lacking}.")
    return RdAsep(verdict="pass" if case <= 2 else "fail", case=case, points=points)


def compliance_case(excesses_db: Sequence[Decimal]) -> Literal[1, 2, 3, 4]:
    """5.1 to 5.4."""
    over = [excess for excess in excesses_db if excess > 0]
    return 1 if not over else 4 if max(over) > _TOLERANCE_DB else 3 if len(over) > 2 else 2


def _driven(s: Run, campaign: Campaign, propulsion: str) -> _Driven | None:
    run, v_bb = s.run, tenths(s.run.v_bb)
    n_bb = round_half_up(exact(run.n_bb or 0), -1)
    if propulsion == "electric" or (propulsion == "hybrid" and run.n_bb is not None and not n_bb):
        n_bb = virtual_rpm(v_bb)
    return _Driven(v_bb, n_bb, acceleration_from_pp(run, campaign.vehicle)) if n_bb and v_bb >= 1 else None


def _faults(s: Run, own: _Driven | None, campaign: Campaign, propulsion: str) -> Iterator[str]:
    """4.3."""
    if own is None:
        yield "It has no n_bb, or stood still at BB'"
        return
    if not tenths(s.run.v_aa or 0) or own.v_bb > 100:
        yield "The speed was outside 0 to 100 km/h"
    if not 0 <= own.a <= 4:
        yield f"The acceleration was {own.a} m/s², outside 0 to 4"
    if own.performance > 35:
        yield f"The performance was {own.performance} m²/s³, over 35"
    rated_rpm, fastest_rpm = campaign.vehicle.rated_engine_speed_rpm, s.run.highest_rpm
    if (
        propulsion != "electric"
        and rated_rpm
        and round_half_up(exact(fastest_rpm), -1) > Decimal("0.8") * exact(rated_rpm)
    ):
        yield f"The engine reached {fastest_rpm:g} 1/min, over 80 % of S"


def _note_model(model: Expectation, strongest: _Driven, motion: Motion, sheet: Worksheet) -> None:
    wot, crs = motion.wot[0].used, motion.crs[0].used if motion.crs else []
    for name, value, unit, working, paragraph, runs in (
        ("L_ACC_ANCHOR", model.l_acc, "dB", f"at {model.v_acc} km/h and {model.n_acc:f} 1/min", "2.2", wot),
        ("L_CRS_ANCHOR", model.l_crs, "dB", f"at {model.v_test} km/h and {model.n_crs:f} 1/min", "2.2", crs),
        ("L_REF_TR", model.l_tyre, "dB", "the tyres' part of L_CRS_ANCHOR", "2.4", []),
        ("L_REF_PT", model.l_mechanical, "dB", "the rest of it", "2.5", []),
        ("ΔL_DYN", model.delta_dynamic, "dB", "over L_REF_PT − 15", "2.7", []),
        ("a_MAX_REF", strongest.a, "m/s²", f"at {strongest.kmh_per_1000} km/h per 1000 1/min", "3.6.1", []),
    ):
        sheet.note(name, round_half_up(value, 2), unit, working, f"Annex 9, Appendix 1, {paragraph}", runs)
