"""The entries of a campaign's `runs`, which stand in the order measured."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...drivers.validation import Model

Side = Literal["left", "right"]
SIDES: tuple[Side, ...] = ("left", "right")
DEFAULT_NAME = "default"


def _refuse_truth_value(value: object) -> object:
    if isinstance(value, bool):  # it would pass for a reading of 0 or 1
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


_READING = BeforeValidator(_refuse_truth_value)

Level = Annotated[float, Field(ge=-50, le=200), _READING]
Speed = Annotated[float, Field(ge=0, le=400), _READING]
EngineSpeed = Annotated[float, Field(ge=0, le=100_000), _READING]
Temperature = Annotated[float, Field(ge=-60, le=80), _READING]
Wind = Annotated[float, Field(ge=0, le=100), _READING]
Gear = Annotated[int, Field(ge=1, le=20), _READING]
TestSpeed = Annotated[float, Field(ge=40, le=50, multiple_of=2.5)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
Point = Literal["P1", "P2", "P3", "P4", "extra", "reference"]


class SourceFile(Model):
    """A file that a run's readings were made from."""

    name: str = Field(min_length=1, max_length=5000)
    sha256: str = Field(pattern="^[0-9a-f]{64}$")


class StrayPeak(Model):
    """A short burst of sound during a pass-by."""

    x_m: float = Field(ge=-1000, le=1000)
    """Where the reference point was when it began."""
    microphones: list[Name] = Field(min_length=1, max_length=1000)
    over_db: float = Field(default=2, gt=0, le=100)
    """It lifted the Fast level of those microphones by more than this."""
    raised_db: float = Field(ge=0, le=400)
    """What it added to the maximum of the side that it changed most; 0 if it left both as they were."""
    during: Literal["release", "gear_change"] | None = None
    """If it came after the pedal was released, or at a gear change."""


class BaseEntry(Model):
    id: str | None = None
    discard: str | None = None
    """The operator's reason for taking it out."""
    invalid: list[str] = Field(default_factory=list)
    """What was wrong with the measurement itself, such as a gap."""
    warnings: list[str] = Field(default_factory=list)
    """What the cell said of it. The result repeats those of valid runs, and of any that it was simulated."""
    files: list[SourceFile] | None = Field(default=None, max_length=1000)
    """Of a recorded run."""


class Measured(BaseEntry):
    """A sound that is held against the checks around it."""

    air_c: Temperature | None = None
    """If absent, that of the latest ambient entry before the run, or else of the first after."""
    wind_ms: Wind | None = None
    """Likewise. Outdoors only."""
    surface_c: Temperature | None = None

    def levels(self) -> dict[Side, float]:
        raise NotImplementedError

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if not (self.levels() or self.invalid or self.discard):
            raise ValueError(
                "needs level_db" if isinstance(self, Stationary) else "needs left_db, right_db or both"
            )
        return self


class TwoSided(Measured):
    left_db: Level | None = None
    """The maximum; indoors, of the Variant A total. One line of microphones gives only one side."""
    right_db: Level | None = None

    def levels(self) -> dict[Side, float]:
        both = zip(SIDES, (self.left_db, self.right_db), strict=True)
        return {side: level for side, level in both if level is not None}


class PassBy(TwoSided):
    """One passage: at full throttle (`wot`), at constant speed (`crs`), or a point of ASEP or RD-ASEP."""

    kind: Literal["wot", "crs", "asep", "rd_asep"]
    gear: Gear | None = None
    """Required with a locked transmission."""
    v_test: TestSpeed = 50
    """The test speed in km/h: 50, or lowered in steps of 2.5 (Annex 3, 3.1.2.1.4)."""
    v_aa: Speed | None = None
    """In km/h, with the reference point on AA'. A heavy vehicle needs neither this nor `v_pp`."""
    v_pp: Speed | None = None
    """In km/h, with the reference point on PP'."""
    v_bb: Speed
    """In km/h, with the rear on BB'; for a heavy vehicle, the reference point."""
    v_bb_target: Speed | None = None
    """What a heavy vehicle's run aimed at."""
    v_min: Speed | None = None
    """The lowest speed between AA' and BB', which is checked at constant speed."""
    v_max: Speed | None = None
    """The highest, likewise."""
    n_bb: EngineSpeed | None = None
    """The engine speed in 1/min, at the same instant as `v_bb`."""
    n_max: EngineSpeed | None = None
    """The highest between AA' and then."""
    point: Point | None = None
    """Of ASEP. `reference` is its direct measurement, or for RD-ASEP the run that gives a_MAX_REF."""
    pedal_pct: float | None = Field(default=None, ge=0, le=100)
    mode: Name | None = None
    stray_peaks: list[StrayPeak] | None = Field(default=None, max_length=200)
    """The levels include them. The rules decide whether they make the run invalid."""

    @property
    def highest_rpm(self) -> float:
        """From AA' to BB', or 0 if the engine speed was not read."""
        return max(self.n_bb or 0, self.n_max or 0)


class Coast(TwoSided):
    """Rolling past with the engine off (Annex 3, Appendix 3), or turned so by the dyno (Annex 8, 2.2)."""

    kind: Literal["coast", "rolling"]
    v_pp: float = Field(gt=0, le=400)


class Stationary(Measured):
    kind: Literal["stationary"]
    level_db: Level | None = None
    outlet: Name = DEFAULT_NAME
    mode: Name = DEFAULT_NAME
    engine_rpm: EngineSpeed | None = None
    """In the second before the pedal is released, the engine speed that lay furthest from the target."""

    def levels(self) -> dict[Side, float]:
        return {} if self.level_db is None else dict.fromkeys(SIDES, self.level_db)


class CompressedAir(TwoSided):
    """At positions 2 and 6 of Annex 5, as the meter showed it."""

    kind: Literal["compressed_air"]
    event: Name = DEFAULT_NAME
    """Such as the pressure regulator or the service brake, if they were measured apart."""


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
    wind_ms: Wind | None = None


class Unread(BaseEntry):
    """A recorded run that gave no readings. It keeps its place among the runs, with the reason."""

    kind: Literal["unread"]
    test: Name
    """The kind of run that it was meant to be."""
    invalid: list[str] = Field(default_factory=list, min_length=1, validate_default=True)


Entry = Annotated[
    PassBy | Coast | Stationary | CompressedAir | Calibration | Background | Ambient | Unread,
    Field(discriminator="kind"),
]
