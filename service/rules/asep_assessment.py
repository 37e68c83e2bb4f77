"""The slope and L_urban assessments of ASEP in one mode (Annex 7, 3 and 4)."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Literal

from .acceleration import Targets
from .anchor import Anchor, anchor_of, at_full_load
from .asep_points import Place, Run, level_of, rpm_of, unmeasured_sides
from .asep_range import MOST_A, GearPoints, acceleration, gear_points
from .asep_reference import direct_runs, judge_reference, reference_gear, reference_limit
from .asep_repeats import judge_by_slope
from .campaign import Campaign
from .coast_by import regression
from .light import Motion, without_correction
from .result import AsepMode, AsepPoint, Need
from .rounding import round_half_up, tenths
from .worksheet import Worksheet

_STEEPEST = Decimal(5)


class Basis:
    """What the assessment of every mode takes from the test of Annex 3."""

    def __init__(
        self, campaign: Campaign, motion: Motion, limit_db: int, n_limit: Decimal, sheet: Worksheet
    ) -> None:
        self.campaign, self.n_limit, self.urban = campaign, n_limit, without_correction(campaign, motion)
        self.is_locked, older = campaign.vehicle.transmission == "locked", campaign.edition.is_older
        lower = motion.wot[0]
        anchor = at_full_load(campaign, lower, motion.crs[0] if motion.crs else None)
        self.gear_i, self.tested = lower.condition.gear, anchor_of(lower)
        self.anchors: dict[int | None, Anchor] = {None: anchor}
        if older:  # there gear i+1 has an anchor of its own
            self.anchors |= {series.condition.gear: anchor_of(series) for series in motion.wot[1:]}
        self.l_urban = round_half_up(self.urban.l_urban, 1)
        margin_db = limit_db - self.l_urban
        self.most_delta_db = 3 + (Decimal(0) if older else margin_db) + campaign.asep_allowance_db
        is_fixed = self.is_locked or (older and campaign.vehicle.transmission == "single")
        self.x_db = 2 + margin_db + campaign.asep_allowance_db if is_fixed else self.most_delta_db
        self.figures = {
            "anchor_db": anchor.level_db,
            "anchor_rpm": anchor.n_bb,
            "limit_rpm": n_limit,
            "x_db": self.x_db,
            "delta_urban_limit_db": self.most_delta_db,
        }
        working = f"the higher side, at {anchor.n_bb:f} 1/min"
        sheet.note("L_anchor", anchor.level_db, "dB", working, "Annex 7, 3.1", lower.used)
        working = f"with the limit of {limit_db} and L_urban of {self.l_urban}"
        sheet.note("x", self.x_db, "dB", working, "Annex 7, 3.5")
        sheet.note("n_BB_ASEP", n_limit, "1/min", "min(2.0 PMR^−0.222, 0.9) × S", "Annex 7, 2.3")

        is_outside = (anchor.n_bb or 0) > n_limit or lower.a > MOST_A
        self.has_valid_gears = older or not is_outside  # the older texts do not ask this of the anchor
        if is_outside:
            so = "" if older else ". So no gear is analysed, and the reference sound alone decides"
            sheet.warnings.append(
                f"ASEP: the anchor point, at {anchor.n_bb:f} 1/min and {lower.a} m/s², lies outside the"
                f" control range of {n_limit:f} 1/min and 5.0 m/s²{so} (Annex 7, 2.4)."
            )

    def anchor(self, gear: int | None) -> Anchor:
        return self.anchors.get(gear, self.anchors[None])

    def applies(self, gear: int | None) -> bool:
        """Return whether the points of that gear are held against limits (2.3)."""
        return (gear or 0) <= (self.gear_i or 0) or gear in self.anchors


class Assessment:
    """Evaluates one mode. `valid` holds its ASEP runs, and the pass-bys of Annex 3."""

    def __init__(self, basis: Basis, valid: Sequence[Run]) -> None:
        campaign, sheet = basis.campaign, Worksheet()
        self._basis, self._campaign, self.sheet = basis, campaign, sheet
        # A direct measurement that fails its own limit is a further sample, lest a simulation excuse it.
        most_db = reference_limit(campaign, campaign.vehicle.gear_count or 5)
        direct = [s for s in direct_runs(campaign, valid) if level_of(s) <= most_db]
        runs = [s for s in valid if s.run.kind == "asep" and s not in direct]
        self._points = {s.index: self._point(s, None) for s in runs}
        gears = self._gears(valid, runs)
        slopes = {one.name: slope for one in gears if (slope := self._slope(one)) is not None}
        self._method: Literal["slope", "urban"] = campaign.asep.method if campaign.asep else "slope"
        usable = slopes
        if not basis.is_locked and not campaign.edition.is_older and slopes.get("unlocked", 0) < 0:
            self._method, usable = "urban", {}
            sheet.warnings.append(
                "The slope is negative, so the L_urban assessment decides (Annex 7, 3.2.2)."
            )
        if self._method == "urban" and basis.urban.l_crs_rep is None and basis.has_valid_gears:
            sheet.missing.append("Constant speed runs, which the L_urban assessment needs (Annex 7, 4.2.1).")
        for one in reversed(gears):  # a cell begins in gear i
            sheet.notes |= one.outside
            self._judge_gear(one, slopes.get(one.name))
            self._compare([s for s in direct if one.gear in (None, s.run.gear)], one, slopes.get(one.name))
        if basis.has_valid_gears and all(one.is_invalid for one in gears):
            sheet.warnings.append("No gear is valid, so the reference sound alone decides (Annex 7, 2.4).")
        reference = judge_reference(campaign, valid, usable, basis.anchors, basis.tested, sheet)
        sheet.needs += [need for one in reversed(gears) for need in self._other_sides(one)]
        self.points = list(self._points.values())
        self.result = AsepMode(
            verdict=sheet.verdict,
            method=self._method,
            slopes={name: float(slope) for name, slope in slopes.items()},
            invalid_gears=[one.gear for one in gears if one.is_invalid and one.gear],
            reference=reference,
        )

    def _gears(self, valid: Sequence[Run], runs: Sequence[Run]) -> list[GearPoints]:
        """Sort the runs of gear i and below (2.3), and of the reference sound's gear if measured (5.1.1)."""
        basis, campaign = self._basis, self._campaign
        lower = set(range(1, basis.gear_i + 1)) if basis.gear_i else {None}
        if not basis.has_valid_gears:
            why = "No gear is analysed, since the anchor point lies outside the control range (Annex 7, 2.4)."
            self.sheet.leave_out(runs, why)
            return [GearPoints(gear, is_invalid=True) for gear in sorted(lower, key=lambda gear: gear or 0)]
        if not basis.gear_i:
            return gear_points(campaign, runs, [None], basis.n_limit)
        measured = {s.run.gear or 0 for s in runs}
        further = {gear for gear in (reference_gear(campaign, valid), *basis.anchors) if gear in measured}
        gears = {gear for gear in (*(measured & lower), basis.gear_i, *further) if gear}
        # A file may leave out low gears as invalid, but not one above a valid gear.
        tried = gear_points(campaign, runs, sorted(gears), basis.n_limit)
        lowest = min((one.gear or 0 for one in tried if not one.is_invalid), default=basis.gear_i)
        gears |= set(range(1 if campaign.measured_in_cell else lowest, basis.gear_i))
        if left_out := ", ".join(str(gear) for gear in range(1, basis.gear_i) if gear not in gears):
            self.sheet.not_checked.append(
                f"Gear {left_out}: not measured, but due if it keeps to the control range (Annex 7, 2.3)."
            )
        self.sheet.leave_out(runs, f"Its gear is above gear i, which is {basis.gear_i} (Annex 7, 2.3).")
        return gear_points(campaign, runs, sorted(gears), basis.n_limit)

    def _slope(self, one: GearPoints) -> Decimal | None:
        """In dB per 1000 1/min (3.2)."""
        anchor, four = self._basis.anchor(one.gear), [place.for_slope for place in one.points]
        data = [(anchor.n_bb or Decimal(0), anchor.level_db), *((rpm_of(s), level_of(s)) for s in four)]
        if one.need or one.is_invalid or not (line := regression(data)):
            return None
        slope = round_half_up(1000 * line[1], 1)
        working = "regression through the anchor and four points" + f": {slope}, capped" * (slope > _STEEPEST)
        name, unit = f"Slope, gear {one.name}", "dB per 1000 1/min"
        return self.sheet.note(name, min(slope, _STEEPEST), unit, working, "Annex 7, 3.2", four)

    def _other_sides(self, one: GearPoints) -> list[Need]:
        """Ask for the side that a point lacks (2.5.2). A run that missed the point it names is no point."""
        extra = [place for place in one.extra if place.first.run.point in (None, "extra")]
        return [
            Need(
                kind="asep",
                text=f"Run {place.first.index + 1} again, for the {sides[0]} side (Annex 7, 2.5.2).",
                gear=one.gear,
                v_bb=place.first.run.v_bb,
                sides=sides,
            )
            for place in (*one.points, *extra)
            if self._basis.applies(one.gear) and (sides := unmeasured_sides(place.runs))
        ]

    def _judge_gear(self, one: GearPoints, slope: Decimal | None) -> None:
        sheet, places = self.sheet, [*one.points, *one.extra]
        runs = [s for place in places for s in place.runs]
        self._points |= {s.index: self._point(s, slope) for s in runs}
        of_slope = [place.for_slope for place in one.points if slope is not None]
        if not self._basis.applies(one.gear):
            why = "Its gear is above gear i. There only P1 to P4 together are used, for the reference sound"
            sheet.leave_out(runs, f"{why} (Annex 7, 5.1.1).")
            sheet.count_in_full(of_slope)
            return
        if one.need:
            sheet.needs.append(one.need)
        elif slope is None and self._method == "slope" and not one.is_invalid:
            sheet.missing.append(f"Points at different engine speeds in gear {one.name} (Annex 7, 3.2.1).")
        entry_kmh = min((tenths(place.first.run.v_aa or 0) for place in one.points), default=0)
        if entry_kmh >= 23 and not one.need:
            sheet.not_checked.append(
                f"That no entry speed below {entry_kmh} km/h gives a stable acceleration in the control range"
                f"{f' in gear {one.gear}' if one.gear else ''} (Annex 7, 2.4)."
            )
        sheet.count_in_full(runs)
        for place in places:
            if self._method == "urban":
                self._by_urban(place, of_slope)
            elif slope is not None:
                judge_by_slope(
                    place, {s.index: self._limit_db(s, slope) for s in place.runs}, one.gear, sheet
                )

    def _compare(self, direct: Sequence[Run], one: GearPoints, slope: Decimal | None) -> None:
        """Warn of a direct measurement of the reference sound that would not comply as a test point."""
        for s in direct if self._basis.applies(one.gear) and not one.is_invalid else ():
            delta_db = self._delta_urban_db(s)
            if self._method == "slope":
                is_over = slope is not None and level_of(s) > self._limit_db(s, slope)
            else:
                is_over = delta_db is not None and delta_db > self._basis.most_delta_db
            if is_over:
                self.sheet.warnings.append(
                    f"Run {s.index + 1} keeps to the reference sound's limit, but would be over its limit as"
                    " a test point. A further sample there would settle it (Annex 7, 3.4)."
                )

    def _point(self, s: Run, slope: Decimal | None) -> AsepPoint:
        return AsepPoint.model_validate(
            {
                "run": s.index,
                "mode": s.run.mode,
                "gear": s.run.gear if self._basis.is_locked else None,
                "n_bb": rpm_of(s),
                "a_wot": acceleration(s.run, self._campaign),
                "level_db": level_of(s),
                "limit_db": None if slope is None else self._limit_db(s, slope),
                "delta_urban_db": self._delta_urban_db(s),
            }
        )

    def _limit_db(self, s: Run, slope: Decimal) -> Decimal:
        """Return L_ASEP + x (3.3, 3.5)."""
        anchor = self._basis.anchor(s.run.gear)
        above_rpm = rpm_of(s) - (anchor.n_bb or 0)
        rise_db = (slope + (1 if above_rpm > 0 else -1)) * above_rpm / 1000
        return round_half_up(anchor.level_db + rise_db, 1) + self._basis.x_db

    def _delta_urban_db(self, s: Run) -> Decimal | None:
        """Return ΔL_urban_ASEP, unless the run is disregarded (4.2.1)."""
        a, a_urban = acceleration(s.run, self._campaign), Targets.of(self._campaign).a_urban
        if (l_crs := self._basis.urban.l_crs_rep) is None or a < a_urban or a <= 0:
            return None
        kp = round_half_up(1 - a_urban / a, 2)
        measured_db = round_half_up(level_of(s) - kp * (level_of(s) - l_crs), 1)
        normalized_db = round_half_up(measured_db - Decimal("0.15") * (tenths(s.run.v_bb) - 50), 1)
        return normalized_db - self._basis.l_urban

    def _by_urban(self, place: Place, of_slope: Sequence[Run]) -> None:
        """Evaluate each run by itself (4.1, 4.2.2). This method has no repeats."""
        sheet, most_db = self.sheet, self._basis.most_delta_db
        for s in place.runs:
            if (delta_db := self._delta_urban_db(s)) is not None and delta_db > most_db:
                sheet.failures.append(
                    f"Run {s.index + 1} has a ΔL_urban of {delta_db} dB, over {most_db} (Annex 7, 4.2.2)."
                )
            elif delta_db is None and self._basis.urban.l_crs_rep is not None:
                why = "The L_urban assessment disregards it, since its acceleration is below a_urban"
                sheet.leave_out([s], f"{why} (Annex 7, 4.2.1).")
                if s not in of_slope:
                    sheet.counting -= {(s.index, side) for side in s.levels}
