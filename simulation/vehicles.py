"""The simulated vehicles. Their figures are plausible, and belong to no real car."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any, Literal

_EFFICIENCY = 0.92


@dataclass(frozen=True)
class Source:
    """A point source, placed from the middle of the vehicle's front end on the floor."""

    x_m: float
    y_m: float
    z_m: float
    level_db: float
    """At 1 m, at 3000 1/min and without load, at right angles to `towards_deg`."""
    per_decade_db: float
    """More for ten times the engine speed."""
    load_db: float
    """More at full load."""
    towards_deg: float
    """Where it is loudest: 0 is forward and 90 to the left."""
    directivity_db: float
    """More in that direction, and less in the opposite one."""
    swing_db: float = 0.0
    """The amplitude of a sine on the level."""
    swing_hz: float = 1.5
    from_rpm: float = 0.0
    """Silent below this engine speed, like an exhaust flap that is shut."""
    on_rollers: bool = False
    """Tyre sound that only the cell has. It follows the speed, with `level_db` at 50 km/h."""


@dataclass(frozen=True)
class Vehicle:
    name: str
    power_kw: float
    mass_kg: float
    rpm_per_kmh: tuple[float, ...]
    """In each gear."""
    torque_nm: tuple[tuple[float, float], ...]
    """At full load, against engine speed."""
    drag_nm: float
    """Engine braking."""
    idle_rpm: float
    pedal_lag_s: float
    rated_rpm: float
    sources: tuple[Source, ...]
    length_m: float = 4.4
    reference_point: Literal["front", "mid", "rear"] = "front"
    pre_acceleration_m: float = 0.0
    category: Literal["M1", "N3"] = "M1"
    road_load: tuple[float, float, float] = (140.0, 0.6, 0.034)
    """f0 in N, f1 in N/(km/h) and f2 in N/(km/h)²."""

    def engine_rpm(self, kmh: float, gear: int) -> float:
        """In neutral at standstill the engine is off, so that the background can be measured."""
        return max(self._ratio(gear) * kmh, self.idle_rpm) if gear > 0 or kmh else 0.0

    def drive_n(self, kmh: float, gear: int, load: float) -> float:
        """The force at the tyres, with `load` from 0 for engine braking to 1 for full torque."""
        rpm, curve = self.engine_rpm(kmh, gear), self.torque_nm
        index = min(max(bisect_left(curve, (rpm,)), 1), len(curve) - 1)
        (n0, t0), (n1, t1) = curve[index - 1], curve[index]
        full_nm = max(t0 + (t1 - t0) * (rpm - n0) / (n1 - n0), 0)
        radians_per_m = self._ratio(gear) * 3.6 * math.tau / 60
        return _EFFICIENCY * (load * full_nm - (1 - load) * self.drag_nm) * radians_per_m

    def _ratio(self, gear: int) -> float:
        return self.rpm_per_kmh[min(gear, len(self.rpm_per_kmh)) - 1] if gear > 0 else 0.0

    def description(self) -> dict[str, Any]:
        """The `vehicle` of a campaign."""
        gears = len(self.rpm_per_kmh)
        locked = {"transmission": "locked", "gear_count": gears, "rpm_per_kmh": list(self.rpm_per_kmh)}
        return {
            "name": self.name,
            "category": self.category,
            "rated_power_kw": self.power_kw,
            "mass_running_order_kg": self.mass_kg if self.category == "M1" else self.mass_kg / 2,
            "test_mass_kg": self.mass_kg,
            "max_laden_mass_kg": self.mass_kg + 500,
            "length_m": self.length_m,
            "reference_point": self.reference_point,
            "pre_acceleration_m": self.pre_acceleration_m,
            "rated_engine_speed_rpm": self.rated_rpm,
        } | (locked if gears > 1 else {"transmission": "single"})

    @property
    def reference_behind_front_m(self) -> float:
        return {"front": 0.0, "mid": self.length_m / 2, "rear": self.length_m}[self.reference_point]

    def tyre(self) -> dict[str, Any]:
        """The `tyre` of a campaign: what a test track would have measured."""

        def side(level_db: float) -> dict[str, Any]:
            loudest_m = 1.5 + self.length_m / 2 - self.reference_behind_front_m
            alpha_db = {x: level_db - 10 * math.log10(1 + ((x - loudest_m) / 8) ** 2) for x in range(-10, 36)}
            return {
                "positions": [{"x_m": x, "alpha_db": round(a, 2), "beta_db": 33} for x, a in alpha_db.items()]
            }

        return {"class": "C1", "zeta": 0.1, "left": side(64.0), "right": side(64.3)}


PETROL = Vehicle(
    name="Simulated petrol car",
    power_kw=120,
    mass_kg=1500,
    rpm_per_kmh=(125, 72, 50, 38, 30, 25),
    torque_nm=((800, 100), (1500, 165), (2000, 176), (3000, 180), (4500, 215), (5500, 208), (6500, 0)),
    drag_nm=15,
    idle_rpm=800,
    pedal_lag_s=0.15,
    rated_rpm=5500,
    pre_acceleration_m=3.0,
    sources=(
        Source(-0.3, 0.4, 0.7, 68, 30, 9, towards_deg=30, directivity_db=3),  # intake
        Source(-0.9, 0.0, 0.4, 76, 32, 4, towards_deg=0, directivity_db=1),  # engine
        Source(-4.3, -0.5, 0.3, 71, 25, 9, towards_deg=200, directivity_db=3),  # exhaust
    ),
)

ELECTRIC = Vehicle(
    name="Simulated electric car",
    power_kw=110,
    mass_kg=1700,
    rpm_per_kmh=(75,),
    torque_nm=((0, 128), (8200, 128), (12000, 85), (13000, 0)),
    drag_nm=5,
    idle_rpm=0,
    pedal_lag_s=0.08,
    rated_rpm=8200,
    sources=(
        Source(-0.8, 0.2, 0.4, 65, 20, 7, towards_deg=20, directivity_db=2),  # motor
        Source(-1.1, -0.3, 0.3, 64, 25, 5, towards_deg=270, directivity_db=1),  # gears
    ),
)

TRUCK = Vehicle(
    name="Simulated truck",
    category="N3",
    power_kw=300,
    mass_kg=15_000,
    rpm_per_kmh=(250, 195, 152, 119, 93, 72, 57, 45, 35, 27),
    torque_nm=((600, 1100), (1000, 1900), (1400, 1900), (1800, 1590), (2100, 0)),
    drag_nm=120,
    idle_rpm=600,
    pedal_lag_s=0.25,
    rated_rpm=1800,
    length_m=7.0,
    road_load=(900.0, 2.0, 0.25),
    sources=(
        Source(-1.2, 0.0, 0.9, 93, 30, 5, towards_deg=0, directivity_db=1),  # engine
        Source(-3.4, 0.9, 0.4, 88, 25, 7, towards_deg=90, directivity_db=3),  # exhaust
    ),
)

FLAP = replace(
    PETROL,
    name="Simulated car with an exhaust flap",
    sources=(
        *PETROL.sources,
        Source(-4.3, 0.5, 0.3, 88, 25, 9, towards_deg=170, directivity_db=2, from_rpm=3300),
    ),
)
"""Passes Annex 3, which never takes it to 3300 1/min, and fails ASEP."""

VEHICLES = {"petrol": PETROL, "electric": ELECTRIC, "truck": TRUCK, "flap": FLAP}

ROLLING = Source(-0.9, 0.0, 0.1, 80, 30, 0, towards_deg=0, directivity_db=0, on_rollers=True)
"""Tyres that are loud on the rollers, to add to a vehicle's sources."""

BOOM = Source(-3.4, 0.3, 0.3, 72, 20, 6, towards_deg=150, directivity_db=1, swing_db=3)
"""A resonance that comes and goes during a run, to add to a vehicle's sources."""
