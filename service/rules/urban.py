"""L_urban of a light vehicle, with each step written down (Annex 3, 3.1.3.4.1.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from .acceleration import LOW_PMR, Targets
from .campaign import Setup
from .coast_by import Correction
from .rounding import exact, mean, round_half_up
from .runs import SIDES, Side
from .series import Series
from .vehicle import kilograms
from .worksheet import Worksheet, mean_of

_RULE = "3.1.3.4.1.2"


@dataclass(frozen=True)
class Urban:
    side: Side | None
    """None where the edition takes the higher side before it combines anything."""
    l_urban: Decimal
    l_wot_rep: Decimal
    l_crs_rep: Decimal | None = None
    kp: Decimal | None = None
    terms: tuple[tuple[Decimal, Series, Side], ...] = ()
    """L_urban is the sum of these weights times those means of four."""


def note_targets(setup: Setup, targets: Targets, sheet: Worksheet) -> None:
    vehicle, ratio = setup.rated_vehicle, targets.pmr
    working = f"{vehicle.rated_power_kw:g} kW / {kilograms(vehicle.mass_running_order_kg):f} kg × 1000"
    sheet.note("PMR", ratio, "", working, "3.1.2.1.1")
    sheet.note("a_urban", targets.a_urban, "m/s²", f"0.63 lg {ratio} − 0.09", "3.1.2.1.2.3")
    working = f"1.59 lg {ratio} − 1.41" if ratio >= LOW_PMR else "a_urban, as the PMR is below 25"
    sheet.note("a_wot_ref", targets.a_ref, "m/s²", working, "3.1.2.1.2.4")
    if targets.n_max:
        working = f"min(1.56 × {ratio}^−0.227, 0.8) × {vehicle.rated_engine_speed_rpm:g}"
        sheet.note("n_MAX", targets.n_max, "1/min", "S" if setup.edition.is_older else working, "3.1.2.1.4.1")


def mean_level(
    series: Series, side: Side, name: str, rule: str, sheet: Worksheet, correction: Correction | None = None
) -> Decimal:
    """One side's mean of four, with the corrections that went into it."""
    four, levels = series.four[side], []
    for s in four:
        level_db, run = s.levels[side], f"Run {s.index + 1}, {side}"
        if background_db := s.corrections.get(side):
            working = f"{level_db + background_db} − {background_db} for the background"
            sheet.note(run, level_db, "dB", working, "2.1.3.2.4", [s])
        if correction:
            working, level_db = f"{level_db} at {s.air_c:g} °C", correction(s, side)
            sheet.note(
                f"{run}, at 20 °C", round_half_up(level_db, 2), "dB", working, correction.paragraph, [s]
            )
        levels.append(level_db)
    working = mean_of(round_half_up(level_db, 2) if correction else level_db for level_db in levels)
    return sheet.note(f"{name}{series.label}, {side}", mean(levels, 1), "dB", working, rule, four)


class Calculation:
    def __init__(self, setup: Setup, sheet: Worksheet, correction: Correction | None = None) -> None:
        self._setup, self._sheet, self._correction = setup, sheet, correction
        self._targets = Targets.of(setup)
        self.k: Decimal | None = None
        self.means: dict[tuple[Series, Side], Decimal] = {}

    def weigh_gears(self, wot: Sequence[Series], why: str) -> None:
        note, approved = self._sheet.note, self._setup.production
        for series in wot:
            if gear := series.condition.gear:
                note("Gear", Decimal(gear), "", why, "3.1.2.1.4.1")
            note(
                f"a_wot{series.label}",
                series.a,
                "m/s²",
                mean_of(series.accelerations),
                "3.1.2.1.2",
                series.used,
            )
        if approved and approved.k is not None:
            self.k = note("k", exact(approved.k), "", "as in the type approval", "Annex 6, 2.1")
        elif len(wot) == 2:
            low, high, a_ref = wot[0].a, wot[1].a, self._targets.a_ref
            k = round_half_up((a_ref - high) / (low - high), 2)
            self.k = note("k", k, "", f"({a_ref} − {high}) / ({low} − {high})", _RULE)

    def sides(self, wot: Sequence[Series], crs: Sequence[Series]) -> list[Urban]:
        """Each that has all its runs."""
        whole: list[Side] = [side for side in SIDES if all(side in series.four for series in crs)]
        if self._setup.edition.is_older:
            return [self._side(None, wot, crs)] if len(whole) == len(SIDES) else []
        return [self._side(side, wot, crs) for side in whole]

    def _side(self, side: Side | None, wot: Sequence[Series], crs: Sequence[Series]) -> Urban:
        note, suffix = self._sheet.note, f", {side}" if side else ""
        l_wot, wot_terms = self._reported("L_wot", side, wot)
        if not crs:
            note(f"L_urban{suffix}", l_wot, "dB", "L_wot_rep, as the PMR is low", _RULE)
            return Urban(side, l_wot, l_wot, terms=tuple(wot_terms))
        l_crs, crs_terms = self._reported("L_crs", side, crs)
        kp, working = self._kp(self._targets.a_ref if len(wot) == 2 else wot[0].a, l_wot < l_crs)
        note(f"kP{suffix}", kp, "", working, _RULE)
        working = f"{l_wot} − {kp} × ({l_wot} − {l_crs})"
        l_urban = note(f"L_urban{suffix}", l_wot - kp * (l_wot - l_crs), "dB", working, _RULE)
        terms: list[tuple[Decimal, Series, Side]] = [
            (w * share, one, own)
            for share, part in ((1 - kp, wot_terms), (kp, crs_terms))
            for w, one, own in part
        ]
        return Urban(side, l_urban, l_wot, l_crs, kp, tuple(terms))

    def _kp(self, a: Decimal, cruise_is_louder: bool) -> tuple[Decimal, str]:
        a_urban, approved = self._targets.a_urban, self._setup.production
        if approved and approved.kp is not None:
            return exact(approved.kp), "as in the type approval (Annex 6, 2.1)"
        if cruise_is_louder and self._setup.edition.follows_cruise:
            return Decimal(1), "L_wot_rep is below L_crs_rep"
        if a < a_urban or a <= 0:
            return Decimal(0), "the acceleration is below a_urban"
        return round_half_up(1 - a_urban / a, 2), f"1 − {a_urban} / {a}"

    def _reported(
        self, name: str, side: Side | None, gears: Sequence[Series]
    ) -> tuple[Decimal, list[tuple[Decimal, Series, Side]]]:
        taken: list[tuple[Series, Side]] = []
        for series in gears:
            sides = (side,) if side else SIDES
            for own in sides:
                self.means[series, own] = mean_level(series, own, name, _RULE, self._sheet, self._correction)
            taken.append(max(((series, own) for own in sides), key=self.means.__getitem__))
        if self.k is None:
            return self.means[taken[0]], [(Decimal(1), *taken[0])]
        low, high = (self.means[key] for key in taken)
        level = round_half_up(high + self.k * (low - high), 1)
        title = f"{name}_rep, {side}" if side else f"{name}_rep, of the higher sides"
        self._sheet.note(title, level, "dB", f"{high} + {self.k} × ({low} − {high})", _RULE)
        return level, [(self.k, *taken[0]), (1 - self.k, *taken[1])]
