"""What a channel says about roller speed or engine speed: pulses, or a value."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from ..validation import Model


def _one_message(value: object, handler: ValidatorFunctionWrapHandler) -> object:
    try:
        return handler(value)
    except ValueError:
        raise ValueError(f"should be a channel's number, from 1, or its name, not {value!r:.60}") from None


ChannelName = Annotated[
    Annotated[int, Field(strict=True, ge=1)] | Annotated[str, Field(min_length=1)],
    WrapValidator(_one_message),
]


class _Channel(Model):
    channel: ChannelName
    """A number from 1, or a name in the file."""
    pulses_per_rev: float | None = Field(None, ge=0.01, le=100_000)
    """Pulses in one revolution. It counts the missing teeth too: 60 for a wheel of 60 minus 2."""
    missing_pulses: int = Field(0, ge=0, le=4)
    """Teeth that the wheel lacks, side by side."""
    scale: float | None = None
    """For a value: the speed is sample x `scale` + `offset`, in `unit`."""
    offset: float = 0

    def _check(self, is_pulses: bool, unit: str | None) -> None:
        given = {"scale": self.scale is not None, "offset": self.offset != 0, "unit": unit is not None}
        if is_pulses and (keys := [key for key in given if given[key]]):
            raise ValueError(f"a channel holds pulses or a value, so pulses take no {' or '.join(keys)}")
        if self.scale == 0:
            raise ValueError("scale should not be 0")
        if self.missing_pulses:
            if self.pulses_per_rev is None or self.pulses_per_rev % 1:
                raise ValueError("missing_pulses needs pulses_per_rev, as a whole number")
            if self.pulses_per_rev < (fewest := self.missing_pulses + 3):
                raise ValueError(
                    f"pulses_per_rev counts the missing teeth too, so with {self.missing_pulses} missing "
                    f"it should be at least {fewest}, not {self.pulses_per_rev:g}"
                )


class SpeedChannel(_Channel):
    """The channel that holds the roller speed."""

    pulses_per_m: float | None = Field(None, ge=0.01, le=1_000_000)
    """Pulses in one metre of the roller's surface."""
    roller_diameter_m: float | None = Field(None, ge=0.01, le=10)
    """With `pulses_per_rev`."""
    circumference_m: float | None = Field(None, ge=0.01, le=32)
    """With `pulses_per_rev`, in place of the diameter."""
    unit: Literal["km/h", "m/s", "mph"] | None = None
    """Of a value. By default km/h, or the file's own unit if there is no `scale`."""

    @property
    def is_pulses(self) -> bool:
        return self.pulses_per_m is not None or self.pulses_per_rev is not None

    @property
    def pitch_m(self) -> float:
        """The roller's travel from one pulse to the next."""
        if self.pulses_per_m:
            return 1 / self.pulses_per_m
        assert self.pulses_per_rev
        return (self.circumference_m or math.pi * (self.roller_diameter_m or 0)) / self.pulses_per_rev

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        sizes = [key for key in ("roller_diameter_m", "circumference_m") if getattr(self, key)]
        if self.pulses_per_m and self.pulses_per_rev:
            raise ValueError("give pulses_per_m or pulses_per_rev, not both")
        if self.pulses_per_rev and len(sizes) != 1:
            raise ValueError("pulses_per_rev needs either roller_diameter_m or circumference_m")
        if sizes and not self.pulses_per_rev:
            raise ValueError(f"{sizes[0]} goes only with pulses_per_rev")
        self._check(self.is_pulses, self.unit)
        return self


class EngineSpeedChannel(_Channel):
    """The channel that holds the engine speed. One cylinder's ignition gives 0.5 pulses a revolution."""

    unit: Literal["1/min", "rpm", "Hz", "1/s", "rad/s"] | None = None
    """Of a value. By default 1/min, or the file's own unit if there is no `scale`."""

    @property
    def is_pulses(self) -> bool:
        return self.pulses_per_rev is not None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        self._check(self.is_pulses, self.unit)
        return self
