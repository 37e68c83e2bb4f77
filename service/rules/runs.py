"""The entries of a campaign's `runs`, which stand in the order measured."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...drivers.validation import Model

Side = Literal["left", "right"]
SIDES: tuple[Side, ...] = ("left", "right")

Level = Annotated[float, Field(ge=-50, le=200)]
Speed = Annotated[float, Field(ge=0, le=400)]
Temperature = Annotated[float, Field(ge=-60, le=80)]
Gear = Annotated[int, Field(ge=1, le=20)]
TestSpeed = Annotated[float, Field(ge=40, le=50, multiple_of=2.5)]


class BaseEntry(Model):
    id: str | None = None
    discard: str | None = None
    """The operator's reason for taking it out."""
    invalid: list[str] = Field(default_factory=list)
    """What was wrong with the measurement itself, such as a gap."""


class PassBy(BaseEntry):
    """One passage: at full throttle (`wot`), at constant speed (`crs`), or an ASEP point."""

    kind: Literal["wot", "crs", "asep"]
    gear: Gear | None = None
    """Required with a locked transmission."""
    v_test: TestSpeed = 50
    """The test speed in km/h: 50, or lowered in steps of 2.5 (Annex 3, 3.1.2.1.4)."""
    v_aa: Speed
    """In km/h, with the reference point on AA'."""
    v_pp: Speed
    """In km/h, with the reference point on PP'."""
    v_bb: Speed
    """In km/h, with the rear on BB'."""
    v_min: Speed | None = None
    """The lowest speed between AA' and BB', which is checked at constant speed."""
    v_max: Speed | None = None
    """The highest, likewise."""
    n_bb: float | None = Field(default=None, ge=0, le=100_000)
    """The engine speed in 1/min, with the rear on BB'."""
    left_db: Level | None = None
    """The maximum of the Variant A total. One line of microphones gives only one side."""
    right_db: Level | None = None
    air_c: Temperature | None = None
    """If absent, that of the latest ambient entry before the run, or else of the first after."""

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if self.left_db is None and self.right_db is None and not (self.invalid or self.discard):
            raise ValueError("needs left_db, right_db or both")
        return self

    def levels(self) -> dict[Side, float]:
        both = zip(SIDES, (self.left_db, self.right_db), strict=True)
        return {side: level for side, level in both if level is not None}


class Calibration(BaseEntry):
    kind: Literal["calibration"]
    levels_db: dict[str, Level] = Field(min_length=1)
    """What each microphone read from the calibrator."""


class Background(BaseEntry):
    kind: Literal["background"]
    level_db: Level
    """The A-weighted maximum over 10 s."""


class Ambient(BaseEntry):
    kind: Literal["ambient"]
    air_c: Temperature
    humidity_pct: float | None = None
    pressure_hpa: float | None = None


Entry = Annotated[PassBy | Calibration | Background | Ambient, Field(discriminator="kind")]
