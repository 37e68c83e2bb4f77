"""What an operator can ask the cell to measure."""

from typing import Annotated, Literal

from pydantic import Field

from ..drivers.validation import Model
from .rules.runs import Gear, TestSpeed


class SpeedTrigger(Model):
    """The reference point is on AA' when the roller speed rises through `kmh`."""

    kind: Literal["speed"]
    kmh: float = Field(ge=1, le=130)


class PedalTrigger(Model):
    """The reference point is `pre_acceleration_m` before AA' when the pedal goes down."""

    kind: Literal["pedal"]
    pre_acceleration_m: float | None = Field(default=None, ge=0, le=30)
    """The vehicle's, unless given."""
    entry_kmh: float | None = Field(default=None, ge=5, le=130)
    """The speed before the pedal goes down. The driver robot finds it, unless given."""


class SteadyTrigger(Model):
    """The reference point is on AA' once the speed has been steady for `hold_s`."""

    kind: Literal["steady"]
    hold_s: float = Field(default=1, ge=0.5, le=30)


class ManualTrigger(Model):
    """The reference point is on AA' when the operator says so."""

    kind: Literal["manual"]


Trigger = Annotated[SpeedTrigger | PedalTrigger | SteadyTrigger | ManualTrigger, Field(discriminator="kind")]


class PassByRequest(Model):
    kind: Literal["wot", "crs"]
    gear: Gear | None = None
    v_test: TestSpeed = 50
    trigger: Trigger | None = None
    """By default the pedal for `wot` and a steady speed for `crs`."""


class CalibrationRequest(Model):
    kind: Literal["calibration"]
    level_db: float = Field(default=94, ge=80, le=130)
    """The calibrator's level."""
    levels_db: dict[str, Annotated[float, Field(ge=0, le=150)]] | None = None
    """Each microphone's reading, if the check was made in the meter's own software."""


class BackgroundRequest(Model):
    kind: Literal["background"]
    rollers_turning: bool = False
    """Do not wait for the rollers to stand still: the lab turns them to include their noise."""


class AmbientRequest(Model):
    """From the cell's sensor, unless `air_c` is given."""

    kind: Literal["ambient"]
    air_c: float | None = Field(default=None, ge=-40, le=60)
    humidity_pct: float | None = Field(default=None, ge=0, le=100)
    pressure_hpa: float | None = Field(default=None, ge=500, le=1200)


RunRequest = Annotated[
    PassByRequest | CalibrationRequest | BackgroundRequest | AmbientRequest, Field(discriminator="kind")
]
