"""Tyre sound from coast-by runs, and outdoor readings corrected by it (Annex 3, Appendices 3 and 2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from .campaign import Setup
from .result import Need, TyreFit
from .rounding import decibels, energy, exact, round_half_up, tenths
from .runs import SIDES, Coast, PassBy, Side
from .statuses import by_side
from .tyres import Tyre
from .validity import Screened
from .worksheet import Worksheet

FEWEST_RUNS = 6

_K1, _K2, _REFERENCE_C = Decimal("3.4"), {"C1": 3, "C2": 15, "C3": 15}, 20
_LOWEST_KMH, _HIGHEST_KMH, _WIDEST_GAP_KMH = 40.0, 60.0, 8
_LEAST_SPAN_KMH, _MOST_OFF_DB, _STEEPEST_DB = 10, 2, 100


def warmer_by_db(air_c: float, tyre_class: str) -> Decimal:
    """How much quieter a tyre is than at 20 °C. Below 0 °C it counts as 0 (Appendix 2, 2.4)."""
    k2 = _K2[tyre_class]
    return _K1 * ((max(exact(air_c), Decimal(0)) + k2) / (_REFERENCE_C + k2)).log10()


def regression(points: Sequence[tuple[Decimal, Decimal]]) -> tuple[Decimal, Decimal] | None:
    """The straight line's value at 0 and its slope, unless all points lie at one place."""
    mean_x, mean_y = (sum(column, Decimal(0)) / len(points) for column in zip(*points, strict=True))
    if len({x for x, _ in points}) < 2:
        return None
    slope = sum((x - mean_x) * (y - mean_y) for x, y in points) / sum(
        ((x - mean_x) ** 2 for x, _ in points), Decimal(0)
    )
    return mean_y - slope * mean_x, slope


def fit_coast_by(coasts: Sequence[Screened[Coast]], tyre: Tyre, sheet: Worksheet) -> dict[Side, TyreFit]:
    """Appendix 3, 4.2 to 4.4, for each side that has its six runs."""
    fits: dict[Side, TyreFit] = {}
    whys: dict[Side, str] = dict.fromkeys(SIDES, "there are not yet six runs at different speeds")
    for side in SIDES:
        own = [s for s in coasts if side in s.levels and s.air_c is not None]
        points = [
            (
                (tenths(s.run.v_pp) / exact(tyre.reference_speed_kmh)).log10(),
                s.levels[side] + warmer_by_db(s.air_c or 0, tyre.tyre_class),
            )
            for s in own
        ]
        if len(points) < FEWEST_RUNS or not (line := regression(points)):
            continue
        level_db, slope_db = (round_half_up(value, 1) for value in line)
        residuals = [y - line[0] - line[1] * x for x, y in points]
        if doubt := _doubt(own, residuals, slope_db):
            sheet.warnings.append(f"The {side} coast-by runs are not used: {doubt}")
            whys[side] = "the coast-by runs fail a check, as a warning says"
            continue
        scatter_db = (sum((r * r for r in residuals), Decimal(0)) / (len(points) - 2)).sqrt()
        working = f"regression of {len(own)} runs at 20 °C, at {tyre.reference_speed_kmh:g} km/h"
        sheet.note(f"L_TR, {side}", level_db, "dB", working, "Appendix 3, 4.3", own)
        sheet.note(f"slp_ref, {side}", slope_db, "dB", "its slope against lg v", "Appendix 3, 4.3", own)
        sheet.count(own, side)
        if gap := widest_gap(own):
            sheet.warnings.append(
                f"The {side} coast-by runs leave {gap[0]} to {gap[1]} km/h empty (Appendix 3, 3.2)."
            )
        fits[side] = TyreFit(
            level_db=float(level_db),
            slope_db=float(slope_db),
            runs=len(own),
            scatter_db=float(round_half_up(scatter_db, 2)),
            worst_db=float(round_half_up(max(map(abs, residuals)), 2)),
        )
    for s in coasts:
        unused: dict[Side, str] = {side: whys[side] for side in s.levels if side not in fits}
        sheet.notes[s.index] = (
            "It has no air temperature, which the correction to 20 °C needs (Annex 3, Appendix 3, 4.2)."
            if s.air_c is None
            else by_side(unused, "Appendix 3, 3.2")
        )
    return fits


def widest_gap(runs: Sequence[Screened[Coast]]) -> tuple[Decimal, Decimal] | None:
    """Return the speeds between which runs are lacking, if they are unevenly spaced (Appendix 3, 3.2)."""
    speeds = sorted([tenths(_LOWEST_KMH), *(tenths(s.run.v_pp) for s in runs), tenths(_HIGHEST_KMH)])
    low, high = max(pairwise(speeds), key=lambda pair: pair[1] - pair[0])
    return (low, high) if high - low > _WIDEST_GAP_KMH else None


def _doubt(runs: Sequence[Screened[Coast]], residuals: Sequence[Decimal], slope_db: Decimal) -> str | None:
    """The text gives no figures for either. The 2 dB are those of the pass-by (Annex 3, 3.1.3.3)."""
    speeds = [tenths(s.run.v_pp) for s in runs]
    if (span_kmh := max(speeds) - min(speeds)) < _LEAST_SPAN_KMH:
        return (
            f"they span {span_kmh} km/h, under {_LEAST_SPAN_KMH}. Spread them from 40 to 60 km/h"
            " (Annex 3, Appendix 3, 3.2)."
        )
    off_db, index = max((round_half_up(abs(r), 1), s.index) for r, s in zip(residuals, runs, strict=True))
    if off_db > _MOST_OFF_DB:
        return (
            f"run {index + 1} lies {off_db} dB from their line, over {_MOST_OFF_DB}. Check it, or discard it"
            " (Annex 3, Appendix 3, 4)."
        )
    if abs(slope_db) > _STEEPEST_DB:
        return f"no tyre has their slope of {slope_db} dB. Check them (Annex 3, Appendix 3, 4)."
    return None


@dataclass(frozen=True)
class _Reference:
    level_db: Decimal
    slope_db: Decimal
    speed_kmh: Decimal

    def at(self, kmh: Decimal) -> Decimal:
        return self.level_db + self.slope_db * (max(kmh, Decimal(1)) / self.speed_kmh).log10()


def _references(tyre: Tyre, fits: dict[Side, TyreFit]) -> dict[Side, _Reference]:
    found: dict[Side, _Reference] = {}
    for side in SIDES:
        data = fits.get(side) or getattr(tyre, side)
        if data and data.level_db is not None and data.slope_db is not None:
            found[side] = _Reference(
                tenths(data.level_db), tenths(data.slope_db), exact(tyre.reference_speed_kmh)
            )
    return found


class Correction:
    """Appendix 2, Case 1, or Case 2 if the campaign has a reference tyre."""

    def __init__(self, setup: Setup, fits: dict[Side, TyreFit]) -> None:
        tyre = setup.tyre or Tyre()
        self._class, self._resets = tyre.tyre_class, setup.edition.resets_loud_tyres
        self._own, self._reference_kmh = _references(tyre, fits), tyre.reference_speed_kmh
        self._other = _references(setup.reference_tyre, {}) if setup.reference_tyre else None
        self.paragraph = "Appendix 2, 3" if self._other is None else "Appendix 2, 4"

    def is_possible(self, used: Sequence[Screened[PassBy]], sheet: Worksheet) -> bool:
        before = sheet.verdict, len(sheet.needs), len(sheet.missing)
        sides: list[Side] = [side for side in SIDES if side not in self._own]
        if sides:
            text = (
                f"Six coast-by runs from 40 to 60 km/h with their air_c, or tyre data: {' and '.join(sides)}"
            )
            sheet.needs.append(Need(kind="coast", text=f"{text} (Annex 3, Appendix 2, 2).", sides=sides))
        if self._other is not None and len(self._other) < len(SIDES):
            sheet.missing.append(
                "level_db and slope_db on both sides of reference_tyre (Annex 3, Appendix 2, 4.1)."
            )
        if cold := [str(s.index + 1) for s in used if s.air_c is None]:
            sheet.missing.append(
                f"The air temperature of runs {', '.join(cold)} (Annex 3, Appendix 2, 3.2.2)."
            )
        if self._other is None and used and all(s.run.v_test != self._reference_kmh for s in used):
            sheet.warnings.append(
                f"tyre.reference_speed_kmh is {self._reference_kmh:g}, and should be the test speed"
                " (Annex 3, Appendix 2, 2.1 (c)). That matters where the tyres alone are louder than a run."
            )
        return before == (sheet.verdict, len(sheet.needs), len(sheet.missing))

    def __call__(self, s: Screened[PassBy], side: Side) -> Decimal:
        """The run's level at 20 °C, unrounded."""
        run, own, level_db = s.run, self._own[side], s.levels[side]
        v_pp = tenths(run.v_pp or 0)
        kmh = v_pp if run.kind == "crs" else (v_pp + tenths(run.v_bb)) / 2
        tyre_db = own.at(kmh)
        that_day_db = tyre_db - warmer_by_db(s.air_c or 0, self._class)
        power_train = energy(level_db) - energy(that_day_db)
        if that_day_db > level_db:
            power_train = energy(level_db) / 100
            if run.kind == "wot" and self._resets:
                tyre_db = own.level_db
        return decibels(power_train + energy(self._other[side].at(kmh) if self._other else tyre_db))
