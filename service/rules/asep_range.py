"""Where ASEP applies: which vehicles, gears and runs (6.2.3; Annex 7, 2.3 and 2.4)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from .acceleration import Targets, acceleration_from_aa, acceleration_from_pp, laden_pmr
from .asep_points import Place, Points, Run, rpm_of
from .campaign import Campaign, Setup
from .result import Need
from .rounding import exact, round_half_up, tenths
from .runs import PassBy
from .vehicle import kilograms

MOST_A = 5


def exemption(setup: Setup) -> str | None:
    """Return why 6.2.3 exempts this kind of vehicle, if it does."""
    vehicle = setup.vehicle
    if vehicle.category not in ("M1", "N1") or not vehicle.has_engine:
        return "it applies to M1 and N1 with a combustion engine"
    ratio, is_van = laden_pmr(vehicle), vehicle.category == "N1"
    if is_van and (vehicle.engine_capacity_cc or 999) <= 660 and ratio <= 35:
        return "(a), an N1 of up to 660 cc and a laden PMR of 35"
    payload_kg = exact(vehicle.max_laden_mass_kg) - kilograms(vehicle.mass_running_order_kg)
    if is_van and payload_kg >= 850 and ratio <= 40:
        return "(b), an N1 with a payload of 850 kg and a laden PMR of up to 40"
    is_tall = vehicle.max_laden_mass_kg > 2500 and (vehicle.r_point_height_mm or 0) > 850
    if (is_van or vehicle.derived_from_n1) and is_tall and ratio <= 40 and not setup.edition.is_older:
        return "(c), over 2.5 t with an R-point over 850 mm and a laden PMR of up to 40"
    return None


def is_narrow(setup: Setup, range_rpm: Decimal | None) -> bool:
    """Return whether that range of n_BB is at most 0.15 S, so that ASEP is deemed fulfilled (6.2.3)."""
    rated_rpm = setup.vehicle.rated_engine_speed_rpm
    return bool(range_rpm is not None and rated_rpm and range_rpm <= Decimal("0.15") * exact(rated_rpm))


def measured_range_rpm(setup: Setup, runs: Sequence[Run], n_limit: Decimal) -> Decimal:
    """Return how far n_BB varies over those of the runs that lie in the control range for certain."""
    inside = [rpm_of(s) for s in runs if s.run.n_bb and not any(_faults(s.run, setup, n_limit, Decimal(70)))]
    return max(inside, default=Decimal(0)) - min(inside, default=Decimal(0))


def engine_limit(setup: Setup) -> Decimal | None:
    """n_BB_ASEP (2.3), to 10 1/min (2.24 of the main text)."""
    if not (rated_rpm := setup.vehicle.rated_engine_speed_rpm):
        return None
    share = min(2 * Targets.of(setup).pmr ** Decimal("-0.222"), Decimal("0.9"))
    return round_half_up(share * exact(rated_rpm), -1)


def acceleration(run: PassBy, setup: Setup) -> Decimal:
    """From PP' where that from AA' is not stable (2.4)."""
    from_aa, from_pp = acceleration_from_aa(run, setup.vehicle), acceleration_from_pp(run, setup.vehicle)
    unstable = from_pp > Decimal("1.2") * from_aa and not setup.edition.is_older
    return from_pp if unstable or setup.vehicle.transmission == "unlocked" else from_aa


@dataclass
class GearPoints:
    gear: int | None
    points: list[Place] = field(default_factory=list)
    """Those of P1 to P4 that have been measured. They give the slope."""
    extra: list[Place] = field(default_factory=list)
    outside: dict[int, str] = field(default_factory=dict)
    """By place in the campaign, why a run is not analysed."""
    is_invalid: bool = False
    need: Need | None = None
    top_kmh: Decimal = Decimal(70)

    @property
    def name(self) -> str:
        return str(self.gear or "unlocked")


def rpm_per_kmh(runs: Sequence[Run]) -> Fraction | None:
    ratios = [Fraction(rpm_of(s)) / Fraction(kmh) for s in runs if s.run.n_bb and (kmh := tenths(s.run.v_bb))]
    return sum(ratios, Fraction(0)) / len(ratios) if ratios else None


def gear_points(
    campaign: Campaign, runs: Sequence[Run], gears: Sequence[int | None], n_limit: Decimal
) -> list[GearPoints]:
    """From the lowest gear up, since the lowest valid one decides the highest speed."""
    found: list[GearPoints] = []
    for gear in gears:
        own, one = [s for s in runs if gear in (None, s.run.gear)], GearPoints(gear)
        ratio = rpm_per_kmh(own)
        if gear is None:  # its ratio may change with the speed
            stays_below = all(_highest_rpm(s.run) < n_limit for s in own if tenths(s.run.v_bb) < 70)
        else:
            stays_below = ratio is not None and ratio * 70 < Fraction(n_limit)
        lowest = next((lower for lower in found if not lower.is_invalid), None)
        if campaign.edition.is_older:
            one.top_kmh = lowest.top_kmh if lowest else Decimal(80 if stays_below else 70)
        elif gear is None or (lowest is None and stays_below):
            one.top_kmh = Decimal(80)
        faults = {s.index: list(_faults(s.run, campaign, n_limit, one.top_kmh)) for s in own}
        one.outside = {index: f"{whys[0]} (Annex 7, 2.3)." for index, whys in faults.items() if whys}
        inside = [s for s in own if s.index not in one.outside]
        # A gear that is already too fast or too strong from the lowest entry speed has no first point.
        one.is_invalid = (
            gear is not None and not inside and any(20 <= tenths(s.run.v_aa or 0) < 23 for s in own)
        )
        if not one.is_invalid:
            points = Points(inside, n_limit, one.top_kmh)
            one.points = sorted(points.four.values(), key=lambda place: place.first.index)
            one.extra = points.extra
            one.need = points.need(gear, ratio, _entry_kmh(one, own))
        # No other speed mends a point whose only fault is its acceleration.
        too_strong = (
            s.run.point != "extra" and len(faults[s.index]) == 1 and acceleration(s.run, campaign) > MOST_A
            for s in own
        )
        if gear is not None and one.need and any(too_strong):
            why = "Its gear is not valid, since one of its points is over 5.0 m/s² (Annex 7, 2.4)."
            outside = {s.index: why for s in inside} | one.outside
            one = GearPoints(gear, outside=outside, is_invalid=True)
        found.append(one)
    return found


def _faults(run: PassBy, setup: Setup, n_limit: Decimal, top_kmh: Decimal) -> Iterator[str]:
    """2.3."""
    if tenths(run.v_aa or 0) < 20:
        yield f"v_AA was {run.v_aa:g} km/h, under 20"
    if (a := acceleration(run, setup)) > MOST_A:
        yield f"The acceleration was {a} m/s², over 5.0"
    if (rpm := _highest_rpm(run)) > n_limit:
        yield f"The engine reached {rpm:f} 1/min, over {n_limit:f}"
    if tenths(run.v_bb) > top_kmh:
        yield f"v_BB was {run.v_bb:g} km/h, over {top_kmh}"


def _highest_rpm(run: PassBy) -> Decimal:
    return round_half_up(exact(run.highest_rpm), 0)


def _entry_kmh(one: GearPoints, runs: Sequence[Run]) -> float:
    """Of P1. Without locked gears it rises by 5 km/h each time that it leaves the control range (2.4)."""
    left = [s.run.v_aa or 0 for s in runs if s.run.point == "P1" and s.index in one.outside and not one.gear]
    return min(max([20, *(kmh // 5 * 5 + 5 for kmh in left)]), 70) + 1.5
