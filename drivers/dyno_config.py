"""The `[dyno]` section of cell.toml: where the dynamometer is, and its register map."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .validation import Model


class Signal(Model):
    """One value on the wire: value = raw * scale + offset."""

    table: Literal["holding", "input", "coil", "discrete"]
    address: int = Field(ge=0, le=65535)
    """The zero-based address on the wire."""
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"] = "uint16"
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    scale: float = 1.0
    offset: float = 0.0
    bit: int | None = Field(default=None, ge=0, le=31)


class SpeedSignal(Signal):
    unit: Literal["km/h", "m/s", "mph", "rpm"] = "km/h"


class FlagSignal(Signal):
    invert: bool = False
    """True for a contact that reads 1 while all is well."""


class DynoInputs(Model):
    speed: SpeedSignal
    engine_speed: Signal | None = None
    """In 1/min."""
    pedal: Signal | None = None
    """In per cent."""
    distance: Signal | None = None
    """A counter in metres, which may wrap."""
    clock: Signal | None = None
    """The device's time of the sample in seconds, which may wrap."""
    emergency_stop: FlagSignal | None = None
    door_open: FlagSignal | None = None
    fault: FlagSignal | None = None


class DynoOutputs(Model):
    mode: Signal
    speed: SpeedSignal
    """The set point of speed control."""
    f0: Signal
    """In N."""
    f1: Signal
    """In N/(km/h)."""
    f2: Signal
    """In N/(km/h)²."""
    test_mass: Signal
    """In kg."""
    pedal: Signal | None = None
    """The driver robot's pedal in per cent. Without it, a person drives."""
    gear: Signal | None = None
    """The driver robot's gear: 0 is neutral, 1 and up drive forward."""
    heartbeat: Signal | None = None


class DynoModes(Model):
    """What to write to `mode`."""

    stop: int = 0
    """The dyno ramps the rollers down and holds them."""
    speed: int = 1
    road: int = 2


class Robot(Model):
    """The gains with which the driver robot holds a constant speed."""

    pedal_pct_per_kmh: float = Field(default=20, gt=0, le=100)
    pedal_pct_per_kmh_s: float = Field(default=15, ge=0, le=100)


class DynoConfig(Model):
    url: str
    device_id: int = Field(default=1, ge=0, le=255)
    poll_hz: float = Field(default=100, ge=10, le=1000)
    timeout_s: float = Field(default=0.1, gt=0, le=2)
    heartbeat_s: float = Field(default=0.2, ge=0.01, le=5)
    control: Literal["observe", "full"] = "observe"
    roller_diameter_m: float | None = Field(default=None, gt=0, le=10)
    background_db: float | None = Field(default=None, ge=0, le=120)
    """The level of the empty dyno at the test speed, from the validation of the facility."""
    read: DynoInputs
    write: DynoOutputs | None = None
    modes: DynoModes = DynoModes()
    robot: Robot = Robot()

    @model_validator(mode="after")
    def _can_control(self) -> Self:
        if self.control == "full" and self.write is None:
            raise ValueError('control = "full" needs a [dyno.write] section')
        return self
