"""A campaign: the vehicle, how it is tested, and what was measured."""

from decimal import Decimal
from typing import Literal, Self

from pydantic import Field, model_validator

from ....drivers.validation import Model
from .. import campaign as common
from ..rounding import exact
from ..runs import Level
from ..vehicle import Vehicle as AnyVehicle
from .runs import DEFAULT_MODE, Entry, Frequency, Method, Mode, Run, Spectrum

_MOST_MODES = 50


class Vehicle(AnyVehicle):
    reverse_warning: bool = False
    """The reverse runs measure an audible reverse warning to UN R165."""
    hybrid: bool = False
    """It has a combustion engine, whose speed the dyno's `engine_speed` reads."""

    @model_validator(mode="after")
    def _suits_the_regulation(self) -> Self:
        """In place of the conditions of UN R51 (6.2; Annex 3, 3.2.4)."""
        if self.reverse_warning and self.is_light:
            raise ValueError("reverse_warning counts only for M2 over 3500 kg, M3, N2 and N3 (6.2)")
        low, high = (Decimal(share) * exact(self.mass_running_order_kg) for share in ("0.75", "1.25"))
        if self.test_mass_kg and not low <= exact(self.test_mass_kg) <= high:
            raise ValueError(
                f"test_mass_kg should be from {float(low):g} to {float(high):g}, which is within 25 % of the"
                f" mass in running order (Annex 3, 3.2.4), not {self.test_mass_kg:g}"
            )
        return self

    @property
    def has_avas(self) -> bool:
        return self.avas is not False


class Production(Model):
    approval_method: Method
    """The method by which the type was approved."""


class Setup(Model):
    """A campaign before anything is measured."""

    rules: Literal["r138-02"]
    site: Literal["indoor", "outdoor"] | None = None
    vehicle: Vehicle
    placement: common.Placement | None = None
    road_load: common.RoadLoad | None = None
    method: Literal["B", "C", "D"] | None = None
    """For runs that name none. By default speed injection if there is one and an AVAS, else rollers."""
    modes: list[Mode] = Field(default_factory=list, max_length=_MOST_MODES)
    """The sounds or levels that the driver can select, each of which is measured in full (6.2.5, 6.2.6)."""
    sweep_step_kmh: int | None = Field(default=None, ge=1, le=50)
    """Also measure the other speeds of Tables 2a and 2b, this far apart."""
    declared: list[Literal["forward_standstill", "park"]] = Field(default_factory=list)
    """What a cell need not measure, since the manufacturer declares it (Annex 4)."""
    tone_hz: Frequency | None = None
    """The tone to follow, by its frequency at the lowest speed."""
    settle_s: float | None = Field(default=None, ge=1, le=60)
    """A fixed wait before each measurement, for a sound that never holds still."""
    production: Production | None = None
    """Makes this a test of conformity of production (8.2)."""
    background_db: Level | None = None
    background_bands_db: Spectrum | None = None
    table_warnings: list[str] | None = Field(default=None, max_length=1000)
    """What was not read, or was doubtful, in the tables that this was filled from. The result repeats it."""


class Campaign(Setup):
    runs: list[Entry] = Field(default_factory=list, max_length=5000)
    measured_in_cell: bool = False
    """Then there is no verdict without calibration, background, weather, and the standstills in D and P."""

    @model_validator(mode="after")
    def _has_few_modes(self) -> Self:
        if len(self.all_modes) > _MOST_MODES:
            raise ValueError(f"runs: should name at most {_MOST_MODES} modes, not {len(self.all_modes)}")
        return self

    @property
    def all_modes(self) -> list[str]:
        named = [run.mode for run in self.runs if isinstance(run, Run) and not run.discard]
        return list(dict.fromkeys([*self.modes, *named])) or [DEFAULT_MODE]
