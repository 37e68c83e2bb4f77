"""The limit values of UN R51.03, 6.2.2."""

from .acceleration import laden_pmr, pmr
from .campaign import Setup
from .vehicle import Vehicle

Row = tuple[str, tuple[int, int, int]]

_HEAVY_N1: Row = ("N1 over 2.5 t", (74, 73, 71))


def limit(setup: Setup) -> tuple[int, str]:
    """The limit in dB, and what it is made of. The EU's table has the same rows, but other footnotes."""
    vehicle, phase, is_eu = setup.rated_vehicle, setup.phase, setup.edition.is_older
    name, values = _row(vehicle, is_eu)
    has_mass = vehicle.max_laden_mass_kg > 2000 if is_eu else vehicle.max_laden_mass_kg >= 2000
    parts = {f"{name}, phase {phase}": values[phase - 1]}
    if vehicle.off_road and (vehicle.category != "M1" or has_mass):
        parts["off-road, 6.2.2.2"] = 2 if vehicle.category in ("M3", "N3") else 1
    if vehicle.armoured or (vehicle.wheelchair_accessible and (is_eu or vehicle.category == "M1")):
        parts["armoured or wheelchair accessible, 6.2.2.3"] = 2
    if vehicle.petrol_only and vehicle.category == "M3" and not is_eu:
        parts["petrol engine, 6.2.2.4"] = 2
    return sum(parts.values()), " + ".join(f"{value} ({why})" for why, value in parts.items())


def _row(vehicle: Vehicle, is_eu: bool) -> Row:
    mass_kg, power_kw = vehicle.max_laden_mass_kg, vehicle.rated_power_kw
    match vehicle.category:
        case "M1":
            return _car_row(vehicle, is_eu)
        case "M2" if mass_kg <= 2500:
            return "M2 up to 2.5 t", (72, 70, 69)
        case "M2" if mass_kg <= 3500:
            return "M2 up to 3.5 t", (74, 72, 71)
        case "M2":
            return ("M2 up to 135 kW", (75, 73, 72)) if power_kw <= 135 else ("M2 over 135 kW", (75, 74, 72))
        case "M3" if power_kw <= 150:
            return "M3 up to 150 kW", (76, 74, 73)
        case "M3":
            return ("M3 up to 250 kW", (78, 77, 76)) if power_kw <= 250 else ("M3 over 250 kW", (80, 78, 77))
        case "N1" if mass_kg > 2500:
            return _HEAVY_N1
        case "N1" if _is_mini_truck(vehicle) and not is_eu:
            return f"{_HEAVY_N1[0]} by 6.2.2.5", _HEAVY_N1[1]
        case "N1":
            return "N1 up to 2.5 t", (72, 71, 69)
        case "N2":
            return ("N2 up to 135 kW", (77, 75, 74)) if power_kw <= 135 else ("N2 over 135 kW", (78, 76, 75))
        case "N3" if power_kw <= 150:
            return "N3 up to 150 kW", (79, 77, 76)
        case "N3":
            return ("N3 up to 250 kW", (81, 79, 77)) if power_kw <= 250 else ("N3 over 250 kW", (82, 81, 79))


def _car_row(vehicle: Vehicle, is_eu: bool) -> Row:
    ratio, seats, height_mm = pmr(vehicle), vehicle.seats, vehicle.r_point_height_mm
    # The EU's footnote stands on the first row alone.
    is_derived = vehicle.derived_from_n1 and (ratio <= 120 or not is_eu)
    if is_derived and vehicle.max_laden_mass_kg > 2500 and height_mm and height_mm > 850:
        return f"{_HEAVY_N1[0]} by 6.2.2.1", _HEAVY_N1[1]
    if (
        ratio > 200
        and seats
        and seats <= 4
        and height_mm
        and (height_mm <= 450 if is_eu else height_mm < 450)
    ):
        return "M1, PMR over 200, up to 4 seats, R-point under 450 mm", (75, 74, 72)
    if ratio > 160:
        return "M1, PMR over 160", (75, 73, 71)
    return ("M1, PMR up to 160", (73, 71, 69)) if ratio > 120 else ("M1, PMR up to 120", (72, 70, 68))


def _is_mini_truck(vehicle: Vehicle) -> bool:
    capacity_cc, distance_mm = vehicle.engine_capacity_cc, vehicle.front_axle_to_r_point_mm
    if capacity_cc is None or distance_mm is None:
        return False
    return capacity_cc <= 660 and laden_pmr(vehicle) <= 35 and distance_mm < 1100
