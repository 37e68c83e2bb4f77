"""A campaign: the vehicle, how it is tested, and what was measured."""

from contextlib import suppress
from decimal import Decimal
from math import ceil, floor
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, ValidationError, model_validator

from ...drivers.validation import Model
from .rounding import exact, round_half_up
from .runs import Entry, Gear, Level, PassBy

Mass = Annotated[float, Field(ge=100, le=200_000)]
Coefficient = Annotated[float, Field(ge=-100, le=100)]

_SHARE_BEHIND = {"front": 1.0, "mid": 0.5, "rear": 0.0}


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
    """Whether an AVAS is fitted. Only UN R138 asks."""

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
    def reference_to_rear_m(self) -> float:
        return self.length_m * _SHARE_BEHIND[self.reference_point]

    @property
    def l_m(self) -> float:
        """The l of the acceleration formulas (Annex 3, 3.1.2.1.2)."""
        length_m = 5 if self.standard_length else self.length_m
        return float(round_half_up(exact(length_m) * exact(_SHARE_BEHIND[self.reference_point]), 2))


def kilograms(mass_kg: float) -> Decimal:
    """Masses are used to the nearest 10 kg."""
    return round_half_up(exact(mass_kg), -1)


class Placement(Model):
    front_x_m: float = Field(ge=-100, le=100)
    """The room position of the vehicle's front end."""
    turned: bool = False
    """The vehicle faces -x, so that a single line of microphones hears its other side."""


class RoadLoad(Model):
    """The resistance f0 + f1 v + f2 v² that the dyno simulates, with v in km/h."""

    f0_n: float = Field(ge=0, le=20_000)
    f1_n_per_kmh: Coefficient
    f2_n_per_kmh2: float = Field(ge=0, le=10)


class TyrePoint(Model):
    """The level at one track position: alpha + beta lg(v / reference speed), plus the torque term."""

    x_m: Coefficient
    alpha_db: Level
    beta_db: Coefficient
    gamma_db: Coefficient | None = None
    """With `delta_db` and `epsilon_db`, a measured torque term: gamma a² + delta a + epsilon."""
    delta_db: Coefficient | None = None
    epsilon_db: Coefficient | None = None


class TyreSide(Model):
    level_db: Level | None = None
    """The coast-by maximum at the reference speed (Annex 3, Appendix 3)."""
    slope_db: Coefficient | None = None
    """Its rise for a tenfold speed."""
    positions: list[TyrePoint] | None = Field(default=None, min_length=2, max_length=5000)
    """The level along the track, linear in between."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        points = self.positions or []
        if not points and (self.level_db is None or self.slope_db is None):
            raise ValueError("needs level_db and slope_db, or positions")
        if len({point.x_m for point in points}) < len(points):
            raise ValueError("each of the positions needs its own x_m")
        if len({value is None for p in points for value in (p.gamma_db, p.delta_db, p.epsilon_db)}) > 1:
            raise ValueError("give gamma_db, delta_db and epsilon_db at every position or at none")
        return self


class Tyre(Model):
    """The tyre/road sound that Variant A adds to the power train's (Annex 8, 2.3)."""

    model_config = ConfigDict(serialize_by_alias=True)

    tyre_class: Literal["C1", "C2"] = Field(default="C1", alias="class")
    zeta: float = Field(default=0.15, ge=0, le=1)
    """The torque term is 2 zeta a² + zeta a, unless the positions have their own."""
    reference_speed_kmh: float = Field(default=50, ge=10, le=130)
    left: TyreSide | None = None
    right: TyreSide | None = None


class Setup(Model):
    """A campaign before anything is measured."""

    rules: Literal["r51-03"]
    """UN R51, 03 series, Supplement 9."""
    site: Literal["indoor"] = "indoor"
    phase: Literal[1, 2, 3] = 3
    """The column of the limit table (6.2.2)."""
    limit_db: int | None = Field(default=None, ge=40, le=120)
    """A limit in place of the table's."""
    vehicle: Vehicle
    placement: Placement | None = None
    road_load: RoadLoad | None = None
    tyre: Tyre | None = None
    background_db: Level | None = None
    """For runs with no background entry before or after them."""

    @model_validator(mode="before")
    @classmethod
    def _is_covered(cls, data: Any) -> Any:
        """Comes first, since the runs of other tests have other keys, and mending those would not help."""
        if isinstance(data, dict):
            if data.get("site") == "outdoor":
                raise ValueError("site: only indoor tests (Annex 8, Variant A) can be judged, not outdoor")
            with suppress(ValidationError):  # reported later, under the vehicle's own keys
                if not Vehicle.model_validate(data.get("vehicle")).is_light:
                    raise ValueError("vehicle.category: only M1, N1, and M2 up to 3500 kg can be judged")
        return data


class Campaign(Setup):
    runs: list[Entry] = Field(default_factory=list, max_length=5000)
    """In the order measured."""
    measured_in_cell: bool = False
    """Then there is no verdict without calibration, background and temperature."""

    @model_validator(mode="after")
    def _runs_have_gears(self) -> Self:
        for index, run in enumerate(self.runs):
            if self.vehicle.transmission == "locked" and isinstance(run, PassBy) and run.gear is None:
                raise ValueError(f"runs[{index}].gear: this key is required with a locked transmission")
        return self
