"""What an operator can ask the cell to measure."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..drivers.avas.config import Selector
from ..drivers.validation import Model
from .rules.r138.runs import Frequency, Mode, check_speed, selector_of
from .rules.runs import DEFAULT_NAME, Gear, Name, Point, TestSpeed

CHECKS = ("ambient", "calibration", "background")
TEST_KMH = 50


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
    """The reference point is on AA', or the vehicle is ready, when the operator says so."""

    kind: Literal["manual"]


Trigger = Annotated[SpeedTrigger | PedalTrigger | SteadyTrigger | ManualTrigger, Field(discriminator="kind")]


Target = Annotated[float, Field(ge=5, le=130)]
_LINES = ("v_aa", "v_pp", "v_bb")


class PassByRequest(Model):
    kind: Literal["wot", "crs", "asep", "rd_asep", "rolling"]
    gear: Gear | None = None
    v_test: TestSpeed = 50
    v_aa: Target | None = None
    """Or `v_pp` or `v_bb`: the speed to aim at, for any but a light vehicle's `wot` and `crs`."""
    v_pp: Target | None = None
    v_bb: Target | None = None
    point: Point | None = None
    pedal_pct: float | None = Field(default=None, ge=0, le=100)
    """Of an RD-ASEP run; 0 is a constant speed. By default full."""
    mode: Name | None = None
    confirm_mode: bool | None = None
    """Before the rollers turn, wait until the operator has selected the mode and fired the trigger."""
    trigger: Trigger | None = None
    """By default the pedal for an acceleration, and otherwise a steady speed."""

    @model_validator(mode="after")
    def _has_one_aim(self) -> Self:
        given = [line for line in _LINES if getattr(self, line)]
        if len(given) > 1 or (given and self.kind == "crs") or (not given and self.kind.endswith("asep")):
            raise ValueError(
                "crs takes v_test; asep and rd_asep need, and the others may have, one of v_aa, v_pp, v_bb"
            )
        if self.pedal_pct is not None and self.kind != "rd_asep":
            raise ValueError("pedal_pct belongs to rd_asep runs only")
        if self.point and not self.kind.endswith("asep"):
            raise ValueError("point belongs to asep and rd_asep runs only")
        if self.confirm_mode and isinstance(self.trigger, ManualTrigger):
            raise ValueError("confirm_mode and a manual trigger both wait for the trigger; give only one")
        return self

    @property
    def accelerates(self) -> bool:
        return self.kind not in ("crs", "rolling") and self.pedal_pct != 0

    @property
    def aim(self) -> tuple[str, float]:
        """The line's speed that counts, and its target."""
        return next(((line, kmh) for line in _LINES if (kmh := getattr(self, line))), ("v_pp", self.v_test))


class StationaryRequest(Model):
    kind: Literal["stationary"]
    outlet: Name | None = None
    """The id of an `exhaust` microphone; by default the first."""
    mode: Name | None = None
    trigger: ManualTrigger | None = None


class AirRequest(Model):
    kind: Literal["compressed_air"]
    event: Name = DEFAULT_NAME
    seconds: float = Field(default=20, ge=2, le=25)
    trigger: ManualTrigger | None = None


class AvasRequest(Model):
    """A run to UN R138."""

    kind: Literal["constant", "reverse", "standstill", "shift"]
    method: Literal["B", "C", "D"] | None = None
    """The campaign's, unless given."""
    speed_kmh: int = Field(default_factory=lambda keys: 6 if keys.get("kind") == "reverse" else 0)
    selector: Selector | None = None
    """At standstill; reverse unless given."""
    mode: Mode | None = None
    """The first of the campaign's, unless given."""
    gear: Gear | None = None
    """For the robot, going forward with a locked transmission."""
    tone_hz: Frequency | None = None
    """Of a shift run: the tone to take, by about its frequency at this speed."""
    trigger: ManualTrigger | None = None

    @model_validator(mode="after")
    def _is_a_test(self) -> Self:
        check_speed(self.kind, self.speed_kmh)
        if self.position != "drive" and self.gear:
            raise ValueError("gear belongs to runs in drive only")
        if self.tone_hz and self.kind != "shift":
            raise ValueError("tone_hz belongs to shift runs only")
        return self

    @property
    def position(self) -> Selector:
        return selector_of(self.kind, self.selector)

    @property
    def is_injected(self) -> bool:
        return self.method != "C"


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
    wind_ms: float | None = Field(default=None, ge=0, le=100)


class Place(Model):
    """In the room."""

    x_m: float = Field(default=0, ge=-100, le=100)
    y_m: float = Field(default=0, ge=-100, le=100)
    z_m: float = Field(default=0, ge=0, le=20)

    def __str__(self) -> str:
        return f"x = {self.x_m:g}, y = {self.y_m:g}, z = {self.z_m:g} m"


class _Confirmed(Model):
    """A run of a facility file waits until the operator says that the room is ready for it."""

    trigger: ManualTrigger = ManualTrigger(kind="manual")


class ToneRequest(_Confirmed):
    kind: Literal["tone"]
    level_db: float = Field(default=94, ge=40, le=130)
    """The A-weighted level of the reference tone."""


class EmptyDynoRequest(_Confirmed):
    kind: Literal["empty_dyno"]
    speed_kmh: int = Field(default=TEST_KMH, ge=0, le=130)
    """At 0, only the air handling is heard."""


class FreeFieldRequest(_Confirmed):
    kind: Literal["free_field"]
    source: Place = Place()


class DynoRequest(_Confirmed):
    kind: Literal["dyno_response", "coast_down"]


FacilityRequest = ToneRequest | EmptyDynoRequest | FreeFieldRequest | DynoRequest

RunRequest = Annotated[
    PassByRequest
    | StationaryRequest
    | AirRequest
    | AvasRequest
    | CalibrationRequest
    | BackgroundRequest
    | AmbientRequest
    | FacilityRequest,
    Field(discriminator="kind"),
]


def moves(request: RunRequest) -> bool:
    """Whether the rollers may turn, or a speed be injected."""
    is_turning = isinstance(request, BackgroundRequest) and request.rollers_turning
    is_turning |= isinstance(request, EmptyDynoRequest) and request.speed_kmh > 0
    return is_turning or isinstance(
        request, PassByRequest | StationaryRequest | AvasRequest | ToneRequest | DynoRequest
    )
