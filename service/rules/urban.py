"""L_urban of a light vehicle, with each step written down (Annex 3, 3.1.3.4.1.2)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from .acceleration import LOW_PMR, max_engine_speed, pmr, reference_acceleration, target_acceleration
from .campaign import Vehicle, kilograms
from .result import Step
from .rounding import round_half_up
from .runs import Side
from .series import Series
from .validity import Screened


@dataclass(frozen=True)
class Urban:
    side: Side
    l_urban: Decimal
    l_wot_rep: Decimal
    l_crs_rep: Decimal | None = None
    kp: Decimal | None = None


class Calculation:
    def __init__(self, vehicle: Vehicle) -> None:
        self.steps: list[Step] = []
        working = f"{vehicle.rated_power_kw:g} kW / {kilograms(vehicle.mass_running_order_kg)} kg × 1000"
        self.pmr = ratio = self.note("PMR", pmr(vehicle), "", working, "3.1.2.1.1")
        self.a_urban = self.note(
            "a_urban", target_acceleration(ratio), "m/s²", f"0.63 lg {ratio} − 0.09", "3.1.2.1.2.3"
        )
        working = f"1.59 lg {ratio} − 1.41" if ratio >= LOW_PMR else "a_urban, as the PMR is below 25"
        self.a_ref = self.note("a_wot_ref", reference_acceleration(ratio), "m/s²", working, "3.1.2.1.2.4")
        if n_max := max_engine_speed(vehicle):
            working = f"min(1.56 × {ratio}^−0.227, 0.8) × {vehicle.rated_engine_speed_rpm:g}"
            self.note("n_MAX", n_max, "1/min", working, "3.1.2.1.4.1")
        self.k: Decimal | None = None

    def note(
        self,
        name: str,
        value: Decimal,
        unit: str,
        working: str,
        paragraph: str = "3.1.3.4.1.2",
        runs: Iterable[Screened] = (),
    ) -> Decimal:
        used = sorted(s.index for s in runs)
        step = Step(
            name=name,
            value=float(value),
            unit=unit,
            working=working,
            paragraph=f"Annex 3, {paragraph}",
            runs=used,
        )
        self.steps.append(step)
        return value

    def weigh_gears(self, wot: Sequence[Series], why: str) -> None:
        for series in wot:
            if gear := series.condition.gear:
                self.note("Gear", Decimal(gear), "", why, "3.1.2.1.4.1")
            self.note(
                f"a_wot{_gear(series)}",
                series.a,
                "m/s²",
                _mean_of(series.accelerations),
                "3.1.2.1.2",
                series.used,
            )
        if len(wot) == 2:
            low, high = wot[0].a, wot[1].a
            k = round_half_up((self.a_ref - high) / (low - high), 2)
            self.k = self.note("k", k, "", f"({self.a_ref} − {high}) / ({low} − {high})")

    def side(self, side: Side, wot: Sequence[Series], crs: Sequence[Series]) -> Urban:
        l_wot = self._reported("L_wot", side, wot)
        if not crs:
            return Urban(
                side, self.note(f"L_urban, {side}", l_wot, "dB", "L_wot_rep, as the PMR is low"), l_wot
            )
        l_crs = self._reported("L_crs", side, crs)
        a = self.a_ref if len(wot) == 2 else wot[0].a
        if l_wot < l_crs:
            kp, working = Decimal(1), "L_wot_rep is below L_crs_rep"
        elif a < self.a_urban:
            kp, working = Decimal(0), "the acceleration is below a_urban"
        else:
            kp, working = round_half_up(1 - self.a_urban / a, 2), f"1 − {self.a_urban} / {a}"
        self.note(f"kP, {side}", kp, "", working)
        working = f"{l_wot} − {kp} × ({l_wot} − {l_crs})"
        return Urban(
            side, self.note(f"L_urban, {side}", l_wot - kp * (l_wot - l_crs), "dB", working), l_wot, l_crs, kp
        )

    def _reported(self, name: str, side: Side, gears: Sequence[Series]) -> Decimal:
        levels = []
        for series in gears:
            four = series.four[side]
            for s in four:
                if correction := s.corrections.get(side):
                    working = f"{s.levels[side] + correction} − {correction} for the background"
                    self.note(f"Run {s.index + 1}, {side}", s.levels[side], "dB", working, "2.1.3.2.4", [s])
            working = _mean_of(s.levels[side] for s in four)
            levels.append(
                self.note(f"{name}{_gear(series)}, {side}", series.level(side), "dB", working, runs=four)
            )
        if self.k is None:
            return levels[0]
        low, high = levels
        level = round_half_up(high + self.k * (low - high), 1)
        return self.note(f"{name}_rep, {side}", level, "dB", f"{high} + {self.k} × ({low} − {high})")


def _gear(series: Series) -> str:
    return f", gear {series.condition.gear}" if series.condition.gear else ""


def _mean_of(values: Iterable[Decimal]) -> str:
    return "mean of " + ", ".join(map(str, values))
