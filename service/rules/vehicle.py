"""The vehicle under test."""

from decimal import Decimal
from math import ceil, floor
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...drivers.validation import Model
from .rounding import exact, round_half_up
from .runs import Gear

Mass = Annotated[float, Field(ge=100, le=200_000)]
AxleLoad = Annotated[float, Field(ge=50, le=50_000)]

_SHARE_BEHIND = {"front": 1.0, "mid": 0.5, "rear": 0.0}


class Axles(Model):
    """Unladen loads, for the test mass of a heavy vehicle (Annex 3, 2.2.2.3)."""

    front_kg: list[AxleLoad] = Field(min_length=1, max_length=4)
    driven_rear_kg: list[AxleLoad] = Field(min_length=1, max_length=4)
    other_kg: list[AxleLoad] = Field(default_factory=list, max_length=8)
    rear_max_kg: AxleLoad
    """The permissible load of the rear axle; with more than two axles, of the one chosen for the family."""


class Vehicle(Model):
    name: str = Field(min_length=1, max_length=200)
    category: Literal["M1", "M2", "M3", "N1", "N2", "N3"]
    """As in R.E.3."""
    rated_power_kw: float = Field(ge=1, le=3000)
    """The maximum net power P_n (2.8)."""
    mass_running_order_kg: Mass
    """m_ro, used to the nearest 10 kg."""
    max_laden_mass_kg: Mass
    """The technically permissible maximum laden mass M (2.5)."""
    length_m: float = Field(ge=1, le=30)
    reference_point: Literal["front", "mid", "rear"]
    """Where the most powerful engine sits (2.11.1)."""
    transmission: Literal["locked", "single", "unlocked_controlled", "unlocked"]
    """The acceleration is taken from PP' if `unlocked`, and otherwise from AA'."""
    test_mass_kg: Mass | None = None
    """m_t, the dyno's inertia (Annex 3, 2.2.2)."""
    rated_engine_speed_rpm: float | None = Field(default=None, ge=500, le=30_000)
    """S (2.9). Without it, n_MAX is not checked."""
    gear_count: Gear | None = None
    """The highest gear that the search may ask for."""
    first_gear: Gear = 3
    """The gear that the search begins with."""
    pre_acceleration_m: float = Field(default=0, ge=0, le=30)
    """How far before AA' the pedal goes down."""
    wot_pedal_pct: float = Field(default=100, ge=10, le=100)
    """Under 100 for a defined partial load (Annex 3, Appendix 1, Table 1)."""
    standard_length: bool = False
    """Use l = 5 m for a front and 2.5 m for a mid reference point (Annex 3, 3.1.2.1.2)."""
    seats: int | None = Field(default=None, ge=1, le=300)
    """With `r_point_height_mm`, selects the M1 limit for a PMR over 200 (6.2.2)."""
    r_point_height_mm: float | None = Field(default=None, gt=0, le=4000)
    """Above the ground."""
    off_road: bool = False
    """Raises the limit by 6.2.2.2."""
    derived_from_n1: bool = False
    """An M1 that may take the N1 limit by 6.2.2.1."""
    wheelchair_accessible: bool = False
    """Raises the limit of an M1 by 6.2.2.3."""
    armoured: bool = False
    """Raises the limit by 6.2.2.3."""
    petrol_only: bool = False
    """Raises the limit of an M3 by 6.2.2.4."""
    engine_capacity_cc: float | None = Field(default=None, gt=0, le=50_000)
    """For the small N1 of 6.2.2.5."""
    front_axle_to_r_point_mm: float | None = Field(default=None, ge=0, le=10_000)
    """The horizontal distance d of 6.2.2.5."""
    avas: bool | None = None
    """Whether an AVAS is fitted. UN R138 and RD-ASEP ask."""
    combustion_engine: bool | None = None
    """By default true, unless the transmission is `single`."""
    gearbox: Literal["manual", "automatic"] | None = None
    """For ASEP's reference sound. By default manual if `locked`."""
    direct_injection_diesel: bool = False
    """Raises the limit of the reference sound (Annex 7, 5.4)."""
    rpm_per_kmh: list[Annotated[float, Field(gt=0, le=5000)]] | None = Field(default=None, max_length=20)
    """In each gear from the first. A cell plans a heavy vehicle's runs from it."""
    engine_speed_limited: bool = False
    """A heavy vehicle whose only selection, D, limits the engine speed (Annex 3, 3.1.2.2.1.2 (f))."""
    axles: Axles | None = None
    air_brakes: bool = False
    """Over 2800 kg, compressed air noise is then measured too (6.2.1.1)."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.max_laden_mass_kg < self.mass_running_order_kg:
            raise ValueError("max_laden_mass_kg should be at least mass_running_order_kg")
        return self

    @model_validator(mode="after")
    def _suits_the_regulation(self) -> Self:
        if self.transmission == "unlocked" and self.pre_acceleration_m:
            raise ValueError(
                "pre_acceleration_m should be 0 with an unlocked transmission (Annex 3, 3.1.2.1.2.2)"
            )
        if self.test_mass_kg and self.is_light:
            low, high = (Decimal(share) * kilograms(self.mass_running_order_kg) for share in ("0.9", "1.2"))
            if not low <= kilograms(self.test_mass_kg) <= high:
                raise ValueError(
                    f"test_mass_kg should be from {ceil(low / 10) * 10} to {floor(high / 10) * 10}, which"
                    " is 0.9 to 1.2 times the mass in running order (Annex 3, 2.2.2),"
                    f" not {self.test_mass_kg:g}"
                )
        return self

    @property
    def is_light(self) -> bool:
        return self.category in ("M1", "N1") or (self.category == "M2" and self.max_laden_mass_kg <= 3500)

    @property
    def has_engine(self) -> bool:
        return self.transmission != "single" if self.combustion_engine is None else self.combustion_engine

    @property
    def is_manual(self) -> bool:
        return self.gearbox == "manual" or (self.gearbox is None and self.transmission == "locked")

    @property
    def needs_air_test(self) -> bool:
        return self.air_brakes and self.max_laden_mass_kg > 2800

    @property
    def reference_to_rear_m(self) -> float:
        return self.length_m * _SHARE_BEHIND[self.reference_point]

    @property
    def reference_to_front_m(self) -> float:
        return self.length_m - self.reference_to_rear_m

    @property
    def l_m(self) -> float:
        """The l of the acceleration formulas (Annex 3, 3.1.2.1.2)."""
        length_m = 5 if self.standard_length else round_half_up(exact(self.length_m), 2)
        return float(round_half_up(length_m * exact(_SHARE_BEHIND[self.reference_point]), 2))


def kilograms(mass_kg: float) -> Decimal:
    """The mass in running order and the test mass are used to the nearest 10 kg (2.24)."""
    return round_half_up(exact(mass_kg), -1)
