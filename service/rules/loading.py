"""The test mass and extra loading of a heavy vehicle (Annex 3, 2.2.2)."""

from decimal import Decimal
from typing import NamedTuple

from .rounding import exact, round_half_up
from .vehicle import Vehicle, kilograms

_DRIVER_KG, _KG_PER_KW = Decimal(75), 50


class Loading(NamedTuple):
    target_kg: Decimal
    test_kg: Decimal
    extra_kg: Decimal
    working: str


def loading(vehicle: Vehicle) -> Loading:
    """As calculated, unless the vehicle is tested at another mass, which Table 2 has to allow."""
    load = _calculated(vehicle)
    if not vehicle.test_mass_kg or (mass_kg := kilograms(vehicle.test_mass_kg)) == load.test_kg:
        return load
    extra_kg = round_half_up(max(mass_kg - _unladen_kg(vehicle), Decimal(0)), -1)
    if _is_near(mass_kg, load.test_kg):
        working = f"as given: within 5 % of {load.test_kg:f} kg ({load.working})"
        return Loading(load.target_kg, mass_kg, extra_kg, working)
    if _is_bus_in_running_order(vehicle, mass_kg):
        return Loading(load.target_kg, mass_kg, Decimal(0), "as given: a bus in running order")
    return Loading(load.target_kg, mass_kg, extra_kg, "as given: taken to be limited by the rear axle")


def _unladen_kg(vehicle: Vehicle) -> Decimal:
    """With the driver."""
    if axles := vehicle.axles:
        return _DRIVER_KG + sum(map(exact, (*axles.front_kg, *axles.driven_rear_kg, *axles.other_kg)))
    return kilograms(vehicle.mass_running_order_kg)


def _calculated(vehicle: Vehicle) -> Loading:
    """2.2.2.3. Without axle loads, the limit on the rear axle is not known."""
    target_kg, axles = _KG_PER_KW * exact(vehicle.rated_power_kw), vehicle.axles
    test_kg, working = target_kg, f"{_KG_PER_KW} kg/kW × {vehicle.rated_power_kw:g} kW"
    unladen_kg = _unladen_kg(vehicle)
    if axles:
        # With more axles, the heaviest at the front and a driven one make a virtual two-axle vehicle.
        most_kg = Decimal("0.75") * exact(axles.rear_max_kg) + _DRIVER_KG + exact(max(axles.front_kg))
        if most_kg < target_kg:
            test_kg, working = (
                most_kg,
                f"0.75 × {axles.rear_max_kg:g} + {_DRIVER_KG} + {max(axles.front_kg):g}",
            )
    if unladen_kg > test_kg:
        test_kg, working = unladen_kg, "unladen, as that is more"
    masses = (round_half_up(mass_kg, -1) for mass_kg in (target_kg, test_kg, test_kg - unladen_kg))
    return Loading(*masses, working=working)  # type: ignore[misc]


def dyno_mass_kg(vehicle: Vehicle) -> float:
    default_kg = vehicle.mass_running_order_kg if vehicle.is_light else float(loading(vehicle).test_kg)
    return vehicle.test_mass_kg or default_kg


def check_test_mass(vehicle: Vehicle) -> None:
    """Table 2. A bus may also be tested in running order."""
    if vehicle.is_light or not vehicle.test_mass_kg:
        return
    mass_kg, wanted_kg = kilograms(vehicle.test_mass_kg), _calculated(vehicle).test_kg
    in_order_kg = kilograms(vehicle.mass_running_order_kg)
    limited = vehicle.axles is None and in_order_kg * Decimal("0.95") <= mass_kg < wanted_kg
    if not (_is_bus_in_running_order(vehicle, mass_kg) or limited or _is_near(mass_kg, wanted_kg)):
        raise ValueError(
            f"vehicle.test_mass_kg should be {wanted_kg:f} ± 5 % (Annex 3, 2.2.2), not {mass_kg:f}"
        )


def _is_near(mass_kg: Decimal, wanted_kg: Decimal) -> bool:
    return abs(mass_kg - wanted_kg) <= wanted_kg / 20


def _is_bus_in_running_order(vehicle: Vehicle, mass_kg: Decimal) -> bool:
    in_order_kg = kilograms(vehicle.mass_running_order_kg)
    return vehicle.category.startswith("M") and abs(mass_kg - in_order_kg) <= in_order_kg / 10
