"""Power-to-mass ratio, accelerations in m/s² and the bounds on engine speed."""

from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from .campaign import Setup
from .rounding import exact, round_half_up, tenths
from .runs import PassBy
from .vehicle import Vehicle, kilograms

LOW_PMR = 25


def pmr(vehicle: Vehicle) -> Decimal:
    """Annex 3, 3.1.2.1.1."""
    return _power_to_mass(vehicle, kilograms(vehicle.mass_running_order_kg))


def laden_pmr(vehicle: Vehicle) -> Decimal:
    """Return the PMR of the maximum laden mass, which 2.24 does not round (6.2.2.5, 6.2.3; Annex 7, 5.4)."""
    return _power_to_mass(vehicle, exact(vehicle.max_laden_mass_kg))


def _power_to_mass(vehicle: Vehicle, mass_kg: Decimal) -> Decimal:
    return max(round_half_up(exact(vehicle.rated_power_kw) * 1000 / mass_kg, 1), Decimal("0.1"))


@lru_cache
def target_acceleration(pmr: Decimal) -> Decimal:
    """a_urban (Annex 3, 3.1.2.1.2.3)."""
    return round_half_up(Decimal("0.63") * pmr.log10() - Decimal("0.09"), 2)


def reference_acceleration(pmr: Decimal) -> Decimal:
    """a_wot_ref (Annex 3, 3.1.2.1.2.4)."""
    if pmr < LOW_PMR:
        return target_acceleration(pmr)
    return round_half_up(Decimal("1.59") * pmr.log10() - Decimal("1.41"), 2)


def run_acceleration(run: PassBy, vehicle: Vehicle) -> Decimal:
    """a_wot_test of one run (Annex 3, 3.1.2.1.2.1 and 3.1.2.1.2.2)."""
    return (acceleration_from_pp if vehicle.transmission == "unlocked" else acceleration_from_aa)(
        run, vehicle
    )


def acceleration_from_aa(run: PassBy, vehicle: Vehicle) -> Decimal:
    return _acceleration(run.v_aa, run.v_bb, 20 + exact(vehicle.l_m))


def acceleration_from_pp(run: PassBy, vehicle: Vehicle) -> Decimal:
    return _acceleration(run.v_pp, run.v_bb, 10 + exact(vehicle.l_m))


def _acceleration(from_kmh: float | None, to_kmh: float, distance_m: Decimal) -> Decimal:
    squares = tenths(to_kmh) ** 2 - tenths(from_kmh or 0) ** 2
    return round_half_up(squares / (Decimal("3.6") ** 2 * 2 * distance_m), 2)


def max_engine_speed(vehicle: Vehicle) -> Decimal | None:
    """n_MAX in 1/min (Annex 3, 3.1.2.1.4.1 (d))."""
    if vehicle.rated_engine_speed_rpm is None or vehicle.transmission == "single":
        return None
    share = min(Decimal("1.56") * pmr(vehicle) ** Decimal("-0.227"), Decimal("0.8"))
    return round_half_up(share * exact(vehicle.rated_engine_speed_rpm), -1)


def engine_window(vehicle: Vehicle) -> tuple[Decimal, Decimal] | None:
    """A heavy vehicle's n_target_BB, unless only the vehicle speed counts (Annex 3, 3.1.2.2)."""
    if not vehicle.rated_engine_speed_rpm or not vehicle.has_engine or vehicle.engine_speed_limited:
        return None
    low, high = (70, 74) if vehicle.category in ("M2", "N2") else (85, 89)
    rated_rpm = exact(vehicle.rated_engine_speed_rpm)
    return rated_rpm * low / 100, rated_rpm * high / 100


class Targets(NamedTuple):
    pmr: Decimal
    a_urban: Decimal
    a_ref: Decimal
    n_max: Decimal | None

    @staticmethod
    def of(setup: Setup) -> "Targets":
        vehicle = setup.rated_vehicle
        ratio, n_max = pmr(vehicle), max_engine_speed(vehicle)
        if n_max and setup.edition.is_older:
            n_max = exact(vehicle.rated_engine_speed_rpm or 0)
        return Targets(ratio, target_acceleration(ratio), reference_acceleration(ratio), n_max)
