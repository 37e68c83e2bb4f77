"""A campaign: the vehicle, how it is tested, and what was measured."""

from decimal import Decimal
from typing import Literal, Self

from pydantic import Field, model_validator

from ....drivers.validation import Model
from .. import campaign as common
from ..rounding import exact
from ..runs import Level
from .runs import Entry, Method, Run, Spectrum

_MOST_MODES = 50


class Vehicle(common.Vehicle):
    reverse_warning: bool = False
    """The reverse runs measure an audible reverse warning to UN R165."""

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


class Campaign(Model):
    rules: Literal["r138-02"]
    site: Literal["indoor", "outdoor"] | None = None
    vehicle: Vehicle
    placement: common.Placement | None = None
    production: Production | None = None
    """Makes this a test of conformity of production (8.2)."""
    background_db: Level | None = None
    background_bands_db: Spectrum | None = None
    runs: list[Entry] = Field(default_factory=list, max_length=5000)
    measured_in_cell: bool = False
    """Then there is no verdict without calibration, background and weather."""

    @model_validator(mode="after")
    def _has_few_modes(self) -> Self:
        if len(self.modes) > _MOST_MODES:
            raise ValueError(f"runs: should name at most {_MOST_MODES} modes, not {len(self.modes)}")
        return self

    @property
    def modes(self) -> list[str]:
        named = [run.mode for run in self.runs if isinstance(run, Run) and not run.discard]
        return list(dict.fromkeys(named)) or [Run.model_fields["mode"].default]
