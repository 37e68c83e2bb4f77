"""What each run of a facility file measures. No bound has been applied to it yet."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...drivers.validation import Model
from ..requests import Place
from ..rules.campaign import RoadLoad
from ..rules.r138.runs import Spectrum
from ..rules.runs import BaseEntry, Level, Name, Side, Speed
from ..rules.vehicle import Mass

Kind = Literal["tone", "empty_dyno", "free_field", "dyno_response", "coast_down"]

_Number = Annotated[float, Field(ge=-1e6, le=1e6)]
_Curve = Annotated[list[tuple[_Number, _Number]], Field(min_length=1, max_length=5000)]
_Levels = Annotated[dict[str, Level], Field(min_length=1, max_length=5000)]


class Tone(Model):
    kind: Literal["tone"] = "tone"
    reference_db: Level
    v_kmh: Speed
    levels_db: _Levels
    """Each channel's reading that lay furthest from the reference."""
    pass_by: dict[Side, _Curve] = Field(min_length=1)
    """Room x and the level of the virtual microphone there: in each 0.25 m, the furthest off."""


class EmptyDyno(Model):
    kind: Literal["empty_dyno"] = "empty_dyno"
    speed_kmh: int = Field(ge=0, le=130)
    levels_db: _Levels
    """Each microphone's maximum."""
    bands_db: Spectrum | None = None
    """Each band's maximum over all microphones."""

    @property
    def level_db(self) -> float:
        return max(self.levels_db.values())


class Heard(Model):
    id: Name
    side: Side
    distance_m: float = Field(ge=0.1, le=1000)
    level_db: Level
    """The mean by energy."""
    bands_db: Spectrum | None = None


class FreeField(Model):
    kind: Literal["free_field"] = "free_field"
    source: Place
    microphones: list[Heard] = Field(min_length=2, max_length=5000)


class DynoResponse(Model):
    kind: Literal["dyno_response"] = "dyno_response"
    mass_kg: Mass
    force_n: float = Field(ge=1, le=1e6)
    deceleration_ms2: _Number
    response_s: _Number
    """How long the speed lags behind that of a mass which takes the force at once."""
    speeds: _Curve
    """Seconds from the step, and km/h."""


class DynoCoastDown(Model):
    kind: Literal["coast_down"] = "coast_down"
    mass_kg: Mass
    setting: RoadLoad
    seconds: _Number
    forces: _Curve
    """In each step of 10 km/h: the mean speed, and the force in N that slowed the rollers."""


Measured = Annotated[Tone | EmptyDyno | FreeField | DynoResponse | DynoCoastDown, Field(discriminator="kind")]


class Entry(BaseEntry):
    kind: Kind
    facility: Measured | None = None

    @model_validator(mode="after")
    def _has_its_readings(self) -> Self:
        if not (self.facility.kind == self.kind if self.facility else self.invalid or self.discard):
            raise ValueError(f"facility should hold the readings of a {self.kind} run")
        return self
