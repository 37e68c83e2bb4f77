"""The additional sound emission provisions: the slope and L_urban assessments (Annex 7, 3 and 4)."""

from collections.abc import Sequence
from decimal import Decimal

from .acceleration import Targets
from .anchor import Anchor, anchor_of, at_full_load
from .asep_range import (
    GearPoints,
    Run,
    acceleration,
    engine_limit,
    exemption,
    gear_points,
    louder,
    off_target,
    unheard,
)
from .asep_reference import judge_reference, reference_gear
from .campaign import Campaign
from .coast_by import regression
from .light import Motion, without_correction
from .result import Asep, AsepPoint, Need
from .rounding import exact, mean, round_half_up, tenths
from .urban import Urban
from .worksheet import Worksheet, mean_of

_STEEPEST = Decimal(5)


def judge_asep(
    campaign: Campaign, valid: Sequence[Run], motion: Motion, limit_db: int, whole: Worksheet
) -> Asep | None:
    """If the campaign asks for it or has its runs, once the test of Annex 3 is complete."""
    runs, exempt = [s for s in valid if s.run.kind == "asep"], exemption(campaign)
    if not (runs or campaign.asep):
        whole.not_checked += [] if exempt else ["ASEP (Annex 7), which the manufacturer may declare."]
        return None
    if exempt:
        whole.warnings.append(f"The vehicle is exempt from ASEP: {exempt} (6.2.3).")
        if not runs:
            return Asep(verdict="exempt")
    if motion.urban is None:
        return Asep(verdict="exempt" if exempt else "incomplete")
    sheet, n_limit = Worksheet(), engine_limit(campaign)
    anchor = at_full_load(campaign, motion.wot[0], motion.crs[0] if motion.crs else None)
    if (
        n_limit is None
        or anchor.n_bb is None
        or any(s.run.n_bb is None for s in [*runs, *motion.wot[0].used])
    ):
        whole.missing += (
            [] if exempt else ["ASEP: rated_engine_speed_rpm, and n_bb of every run (Annex 7, 2.3)."]
        )
        return Asep(verdict="exempt" if exempt else "incomplete")
    found = _Assessment(campaign, motion, anchor, without_correction(campaign, motion), limit_db, sheet).of(
        valid, n_limit
    )
    if exempt:
        sheet.needs, sheet.missing, sheet.failures = [], [], []
    whole.add(sheet)
    return found.model_copy(update={"verdict": "exempt" if exempt else sheet.verdict})


class _Assessment:
    def __init__(
        self,
        campaign: Campaign,
        motion: Motion,
        anchor: Anchor,
        urban: Urban,
        limit_db: int,
        sheet: Worksheet,
    ) -> None:
        self._campaign, self._motion, self._urban, self._sheet = campaign, motion, urban, sheet
        self._locked, older = campaign.vehicle.transmission == "locked", campaign.edition.is_older
        self._anchors: dict[int | None, Anchor] = {None: anchor}
        if older:  # there gear i+1 has an anchor of its own
            self._anchors |= {series.condition.gear: anchor_of(series) for series in motion.wot[1:]}
        self._l_urban = round_half_up(urban.l_urban, 1)
        margin_db = limit_db - self._l_urban
        self._most_delta_db = 3 + (Decimal(0) if older else margin_db) + campaign.asep_allowance_db
        is_fixed = self._locked or (older and campaign.vehicle.transmission == "single")
        self._x_db = 2 + margin_db + campaign.asep_allowance_db if is_fixed else self._most_delta_db
        runs = motion.wot[0].used
        sheet.note(
            "L_anchor",
            anchor.level_db,
            "dB",
            f"the higher side, at {anchor.n_bb:f} 1/min",
            "Annex 7, 3.1",
            runs,
        )
        sheet.note(
            "x",
            self._x_db,
            "dB",
            f"with the limit of {limit_db} and L_urban of {self._l_urban}",
            "Annex 7, 3.5",
        )

    def of(self, valid: Sequence[Run], n_limit: Decimal) -> Asep:
        campaign, sheet = self._campaign, self._sheet
        sheet.note("n_BB_ASEP", n_limit, "1/min", "min(2.0 PMR^−0.222, 0.9) × S", "Annex 7, 2.3")
        runs = [s for s in valid if s.run.kind == "asep" and s.run.point != "reference"]
        gears = gear_points(campaign, runs, self._gears(valid, runs), n_limit)
        slopes = {one.name: slope for one in gears if (slope := self._slope(one)) is not None}
        method = campaign.asep.method if campaign.asep else "slope"
        usable = slopes
        if not self._locked and not campaign.edition.is_older and slopes.get("unlocked", 0) < 0:
            method, usable = "urban", {}
            sheet.warnings.append(
                "The slope is negative, so the L_urban assessment decides (Annex 7, 3.2.2)."
            )
        if method == "urban" and self._urban.l_crs_rep is None:
            sheet.missing.append("ASEP: the L_urban assessment needs constant speed runs (Annex 7, 4.2.1).")
        points = {s.index: self._figures(s, None) for s in runs}
        sheet.notes |= {s.index: "Its gear is above gear i (Annex 7, 2.3)." for s in runs}
        for one in reversed(gears):  # a cell begins in gear i
            sheet.notes |= {index: f"{why} (Annex 7, 2.3)." for index, why in one.outside.items()}
            points |= self._judge_gear(one, slopes.get(one.name), method, n_limit)
        if all(one.is_invalid for one in gears):
            sheet.warnings.append(
                "No gear is valid for ASEP, so the reference sound alone decides (Annex 7, 2.4)."
            )
        if (self._anchors[None].n_bb or 0) > n_limit:
            sheet.warnings.append("ASEP: the anchor point lies outside the control range (Annex 7, 2.4).")
        tested = anchor_of(self._motion.wot[0])
        reference = judge_reference(campaign, valid, usable, self._anchors, tested, sheet)
        sheet.needs += [need for one in reversed(gears) for need in self._other_sides(one)]
        sheet.needs.sort(key=lambda need: bool(need.sides))  # a vehicle is turned last
        return Asep(
            verdict="incomplete",
            method=method,
            anchor_db=float(self._anchors[None].level_db),
            anchor_rpm=float(self._anchors[None].n_bb or 0),
            limit_rpm=float(n_limit),
            x_db=float(self._x_db),
            delta_urban_limit_db=float(self._most_delta_db),
            slopes={name: float(slope) for name, slope in slopes.items()},
            invalid_gears=[one.gear for one in gears if one.is_invalid and one.gear],
            points=list(points.values()),
            reference=reference,
        )

    def _gears(self, valid: Sequence[Run], runs: Sequence[Run]) -> list[int | None]:
        """Gear i and below (2.3), and that of the reference sound if it was measured (5.1.1)."""
        if not (gear_i := self._motion.wot[0].condition.gear):
            return [None]
        measured, gears = {s.run.gear for s in runs}, set(range(1, gear_i + 1))
        if not self._campaign.measured_in_cell and (left_out := sorted(gears - measured - {gear_i})):
            gears -= set(left_out)
            self._sheet.not_checked.append(f"ASEP in gear {', '.join(map(str, left_out))} (Annex 7, 2.3).")
        further = {reference_gear(self._campaign, valid), *self._anchors} & measured
        return [*sorted(gears | {gear for gear in further if gear})]

    def _slope(self, one: GearPoints) -> Decimal | None:
        """In dB per 1000 1/min (3.2)."""
        anchor = self._anchors.get(one.gear, self._anchors[None])
        four = [louder(point)[0] for point in one.points]
        data = [
            (anchor.n_bb or Decimal(0), anchor.level_db),
            *((_rpm(s), max(s.levels.values())) for s in four),
        ]
        if one.need or one.is_invalid or not (line := regression(data)):
            return None
        slope = round_half_up(1000 * line[1], 1)
        working = "regression through the anchor and four points" + f": {slope}, capped" * (slope > _STEEPEST)
        return self._sheet.note(
            f"Slope, gear {one.name}",
            min(slope, _STEEPEST),
            "dB per 1000 1/min",
            working,
            "Annex 7, 3.2",
            four,
        )

    def _applies(self, one: GearPoints) -> bool:
        return (one.gear or 0) <= (self._motion.wot[0].condition.gear or 0) or one.gear in self._anchors

    def _other_sides(self, one: GearPoints) -> list[Need]:
        """2.5.2."""
        return [
            Need(
                kind="asep",
                text=f"ASEP run {point[0].index + 1} again, for the {sides[0]} side (Annex 7, 2.5.2).",
                gear=one.gear,
                v_bb=point[0].run.v_bb,
                sides=sides,
            )
            for point in one.points
            if self._applies(one) and (sides := unheard(point))
        ]

    def _judge_gear(
        self, one: GearPoints, slope: Decimal | None, method: str, n_limit: Decimal
    ) -> dict[int, AsepPoint]:
        sheet, applies = self._sheet, self._applies(one)
        if one.need and applies:
            sheet.needs.append(one.need)
        elif not one.need and not one.is_invalid:
            sheet.warnings += [
                f"ASEP, gear {one.name}: {text} (Annex 7, 2.4)." for text in off_target(one, n_limit)
            ]
            if slope is None and method == "slope":
                sheet.missing.append(
                    f"ASEP, gear {one.name}: points at different engine speeds (Annex 7, 3.2.1)."
                )
        found = {}
        for point in (*one.points, *one.extra):
            sheet.count(point)
            sheet.notes |= dict.fromkeys((s.index for s in point), None)
            found |= {s.index: self._figures(s, slope) for s in point}
            if applies:
                deciding = louder(point)
                (self._by_slope if method == "slope" else self._by_urban)(deciding, found[deciding[0].index])
        return found

    def _figures(self, s: Run, slope: Decimal | None) -> AsepPoint:
        run, level_db = s.run, max(s.levels.values())
        anchor, limit_db, delta_db = self._anchors.get(run.gear, self._anchors[None]), None, None
        if slope is not None and anchor.n_bb:  # 3.3
            rise = (slope + (1 if _rpm(s) > anchor.n_bb else -1)) * (_rpm(s) - anchor.n_bb) / 1000
            limit_db = round_half_up(anchor.level_db + rise, 1) + self._x_db
        a, a_urban = acceleration(run, self._campaign), Targets.of(self._campaign).a_urban
        if self._urban.l_crs_rep is not None and a >= a_urban and a > 0:  # 4.2.1
            kp = round_half_up(1 - a_urban / a, 2)
            measured_db = round_half_up(level_db - kp * (level_db - self._urban.l_crs_rep), 1)
            delta_db = (
                round_half_up(measured_db - Decimal("0.15") * (tenths(run.v_bb) - 50), 1) - self._l_urban
            )
        figures = {
            "n_bb": _rpm(s),
            "a_wot": a,
            "level_db": level_db,
            "limit_db": limit_db,
            "delta_urban_db": delta_db,
        }
        return AsepPoint.model_validate(
            {"run": s.index, "gear": run.gear if self._locked else None} | figures
        )

    def _by_slope(self, point: Sequence[Run], first: AsepPoint) -> None:
        """3.5."""
        if first.limit_db is None or first.level_db <= first.limit_db:
            return
        run, name, levels = (
            point[0].run,
            f"ASEP run {first.run + 1}",
            [max(s.levels.values()) for s in point[:3]],
        )
        if len(levels) < 3:
            text = f"{name} is {first.level_db} dB, over its limit of {first.limit_db}."
            text += " Repeat it twice (Annex 7, 3.5)."
            named = {
                "gear": first.gear,
                "v_bb": run.v_bb,
                "sides": list(point[0].levels) if unheard(point[:1]) else [],
            }  # a run that names no point repeats the one it is like
            self._sheet.needs.append(
                Need.model_validate({"kind": "asep", "text": text, "runs_missing": 3 - len(levels)} | named)
            )
            return
        level_db = self._sheet.note(
            f"{name}, repeated", mean(levels, 1), "dB", mean_of(levels), "Annex 7, 3.5", point[:3]
        )
        if level_db > exact(first.limit_db):
            self._sheet.failures.append(
                f"{name} and its repeats are {level_db} dB, over {first.limit_db} (Annex 7, 3.5)."
            )

    def _by_urban(self, _: Sequence[Run], first: AsepPoint) -> None:
        """4.2.2."""
        if first.delta_urban_db is not None and exact(first.delta_urban_db) > self._most_delta_db:
            self._sheet.failures.append(
                f"ASEP run {first.run + 1}: ΔL_urban is {first.delta_urban_db} dB, over {self._most_delta_db}"
                " (Annex 7, 4.2.2)."
            )


def _rpm(s: Run) -> Decimal:
    return round_half_up(exact(s.run.n_bb or 0), 0)
