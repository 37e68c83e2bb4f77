"""The tests that a campaign may ask for beyond the pass-by of Annex 3."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...drivers.validation import Model
from .runs import EngineSpeed, Gear, Level, Name, TestSpeed

MOST_MODES = 20

Ratio = Annotated[float, Field(ge=5, le=500)]


class AsepOptions(Model):
    method: Literal["slope", "urban"] = "slope"
    """The manufacturer's choice (Annex 7, 3 or 4)."""
    engine_speed_range_rpm: EngineSpeed | None = None
    """The documented range of n_BB over all conditions. Up to 0.15 S, ASEP is deemed fulfilled (6.2.3)."""
    modes: list[Name] | None = Field(default=None, max_length=MOST_MODES)
    """Those that affect the sound. Each is measured in full, and all must comply (Annex 7, 2.1)."""


class RdAsepOptions(Model):
    propulsion: Literal["combustion", "electric", "hybrid"] | None = None
    """The column of Annex 9, Appendix 2. By default combustion, or electric without an engine."""
    engine_in_wot: bool = True
    """Whether a hybrid's combustion engine ran in that test of Annex 3."""
    engine_in_crs: bool = True
    coupled: bool = False
    """That engine drives the axle whenever it runs (Appendix 1, 3.2.3)."""
    wot_rpm_per_kmh: Ratio | None = None
    """Of the highest gear above a_wot_ref, if a coupled engine did not run."""
    crs_rpm_per_kmh: Ratio | None = None
    """Of the highest gear that can hold the test speed, likewise."""
    tyre_db: Level | None = None
    """L_REF_TR as measured, in place of the table's share (Appendix 1, 2.3.1)."""

    @model_validator(mode="after")
    def _has_its_gears(self) -> Self:
        for test in ("wot", "crs") if self.coupled else ():
            if not (getattr(self, f"engine_in_{test}") or getattr(self, f"{test}_rpm_per_kmh")):
                raise ValueError(f"{test}_rpm_per_kmh is required when a coupled engine did not run")
        return self


class StationaryOptions(Model):
    modes: list[Name] = Field(default_factory=list, max_length=MOST_MODES)
    outlets: list[Name] = Field(default_factory=list, max_length=20)
    """In a cell, the ids of the `exhaust` microphones; by default all."""
    target_rpm: EngineSpeed | None = None
    """For an engine that cannot reach the usual speed, or has a fixed one (Annex 3, 3.2.5.3.2.1)."""


class EarlierVehicle(Model):
    l_urban_db: int = Field(ge=0, le=200)
    air_passed: bool = True
    asep_passed: bool = True


class Production(Model):
    """Conformity of production (Annex 6)."""

    gears: list[Gear] | None = Field(default=None, min_length=1, max_length=2)
    """With `k` and `kp`, those of the type approval. What is left out is determined anew."""
    v_test: list[TestSpeed] | None = None
    """For each of `gears`, if the approval lowered a test speed from 50 km/h."""
    k: float | None = Field(default=None, ge=0, le=1)
    kp: float | None = Field(default=None, ge=0, le=1)
    earlier: list[EarlierVehicle] = Field(default_factory=list, max_length=2)
    """The results of the first vehicle, and of the second, if this is a later one."""

    @model_validator(mode="after")
    def _suits_its_gears(self) -> Self:
        if self.v_test is not None and len(self.v_test) != len(self.gears or ()):
            raise ValueError("v_test should have one speed for each of gears")
        if (self.k is not None) != (len(set(self.gears or ())) == 2):
            raise ValueError("k and two different gears go together")
        return self


class Silencer(Model):
    """A replacement silencer, against the vehicle's approval or its original system (EU, Annex IX, 5)."""

    approval_db: int | None = Field(default=None, ge=0, le=200)
    original_db: Level | None = None
    approval_stationary_db: int | None = Field(default=None, ge=0, le=200)
    original_stationary_db: Level | None = None
    back_pressure_kpa: float | None = Field(default=None, gt=0, le=1000)
    original_back_pressure_kpa: float | None = Field(default=None, gt=0, le=1000)

    @model_validator(mode="after")
    def _has_something_to_compare(self) -> Self:
        for test in ("db", "stationary_db"):
            if getattr(self, f"approval_{test}") is None and getattr(self, f"original_{test}") is None:
                raise ValueError(f"needs approval_{test} or original_{test}")
        if (self.back_pressure_kpa is None) != (self.original_back_pressure_kpa is None):
            raise ValueError("back_pressure_kpa and original_back_pressure_kpa go together")
        return self
