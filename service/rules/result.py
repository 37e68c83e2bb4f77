"""A campaign's result, and how it came about."""

from collections.abc import Collection
from typing import Any, Literal, Self

from pydantic import Field

from ...drivers.validation import Model
from .runs import SIDES, Point, Side

Verdict = Literal["pass", "fail", "incomplete"]


class Need(Model):
    """Something that is still to be measured."""

    kind: Literal[
        "ambient",
        "calibration",
        "background",
        "wot",
        "crs",
        "asep",
        "coast",
        "rolling",
        "stationary",
        "compressed_air",
    ]
    text: str
    gear: int | None = None
    v_test: float | None = None
    v_aa: float | None = None
    """Or `v_pp` or `v_bb`: the speed to aim at on that line."""
    v_pp: float | None = None
    v_bb: float | None = None
    point: Point | None = None
    outlet: str | None = None
    mode: str | None = None
    event: str | None = None
    sides: list[Side] = Field(default_factory=list)
    """Those that still lack their four runs."""
    runs_missing: int = 1
    """The fewest further runs that could meet it, on the side that lacks most."""


class RunStatus(Model):
    """What the rules say of one entry of the campaign's `runs`."""

    index: int
    """Its place there, from 0."""
    id: str | None
    valid: bool
    reasons: list[str]
    a_wot: float | None = None
    """The run's own acceleration in m/s²."""
    counts_for: list[Side]
    """The sides whose result rests on this run."""
    note: str | None = None
    """Why a valid run does not count for a side that it measured."""

    @classmethod
    def of(cls, index: int, reasons: list[str], counting: Collection[tuple[int, Side]], **more: Any) -> Self:
        """`counting` holds the place and side of every reading that counts."""
        sides: list[Side] = [side for side in SIDES if (index, side) in counting]
        return cls(
            index=index,
            valid=not reasons,
            reasons=reasons,
            counts_for=sides,
            **more,
        )


class Step(Model):
    """One line of the calculation."""

    name: str
    value: float
    unit: str = ""
    working: str
    """The formula with its numbers put in."""
    paragraph: str
    runs: list[int] = Field(default_factory=list)
    """Places in the result's `runs`, from 0."""


class GearResult(Model):
    """The means in one chosen gear, or of a transmission that is not locked."""

    gear: int | None
    v_test: float | None = None
    a_wot: float | None = None
    v_bb: float
    n_bb: float | None
    l_wot_db: dict[Side, float]
    """The mean of four, on each side that has them. Where Appendix 2 applies, only once it is corrected."""
    l_crs_db: dict[Side, float]


class SideResult(Model):
    """L_urban of one side, and what it is made of."""

    l_wot_rep_db: float
    l_crs_rep_db: float | None
    kp: float | None
    l_urban_decimal_db: float


class Weight(Model):
    """L_urban is the sum, over these, of the weight times the mean of the runs."""

    runs: list[int]
    side: Side
    weight: float


class Uncertainty(Model):
    """Standard uncertainties of L_urban, and the expanded one for 95 %."""

    scatter_db: float
    instruments_db: float | None
    combined_db: float
    coverage_factor: float
    expanded_db: float


class TyreFit(Model):
    level_db: float
    slope_db: float
    runs: int
    scatter_db: float
    """The standard deviation about the line."""
    worst_db: float


class AsepPoint(Model):
    run: int
    """Its place in the result's `runs`."""
    mode: str | None = None
    gear: int | None
    n_bb: float
    a_wot: float
    level_db: float
    limit_db: float | None
    """By the slope method, where it lies in the control range and its gear has four points."""
    delta_urban_db: float | None


class ReferenceSound(Model):
    method: Literal["simulation", "direct"]
    gear: int | None
    level_db: float
    limit_db: int


class AsepMode(Model):
    """The assessment of one mode by itself."""

    verdict: Verdict
    method: Literal["slope", "urban"]
    slopes: dict[str, float]
    invalid_gears: list[int]
    reference: ReferenceSound | None


class Asep(Model):
    """`method`, `slopes`, `invalid_gears` and `reference` are those of the deciding mode."""

    verdict: Verdict | Literal["exempt"]
    method: Literal["slope", "urban"] | None = None
    anchor_db: float | None = None
    anchor_rpm: float | None = None
    limit_rpm: float | None = None
    x_db: float | None = None
    delta_urban_limit_db: float | None = None
    slopes: dict[str, float] = Field(default_factory=dict)
    invalid_gears: list[int] = Field(default_factory=list)
    points: list[AsepPoint] = Field(default_factory=list)
    reference: ReferenceSound | None = None
    deciding_mode: str | None = None
    """The first that fails, or else the first that is incomplete, or else the first."""
    modes: dict[str, AsepMode] = Field(default_factory=dict)


class RdAsepPoint(Model):
    run: int
    mode: str | None = None
    a_test: float
    performance: float
    """v·a in m²/s³."""
    level_db: float
    expected_db: float


class RdAsep(Model):
    verdict: Verdict
    case: Literal[1, 2, 3, 4] | None = None
    points: list[RdAsepPoint] = Field(default_factory=list)
    missing: str | None = None


class StationaryResult(Model):
    level_db: float | None
    """The highest of all modes."""
    target_rpm: float | None
    modes: dict[str, float]
    outlets: dict[str, dict[str, float]]
    """By mode and outlet."""


class AirResult(Model):
    verdict: Verdict
    level_db: float | None
    limit_db: int
    events: dict[str, dict[Side, float]] = Field(default_factory=dict)
    """By event, the result of each side that has one."""


class ProductionResult(Model):
    vehicle: int
    """The first, second or third. The result's verdict is that of the type."""
    vehicle_verdict: Verdict
    limit_db: int


class Result(Model):
    """A figure that is not known yet is null."""

    verdict: Verdict
    limit_db: int
    applied_limit_db: int | None
    """What L_urban is held against: 1 dB more in production, and no limit for a replacement silencer."""
    pmr: float | None = None
    """This and the two accelerations are a light vehicle's, and the three masses a heavy one's."""
    a_urban: float | None = None
    a_wot_ref: float | None = None
    target_mass_kg: float | None = None
    test_mass_kg: float | None = None
    extra_load_kg: float | None = None
    gears: list[int] | None = None
    """The chosen locked gears, once both sides have their acceleration runs."""
    k: float | None = None
    """The weight of the lower of two gears."""
    deciding_side: Side | None = None
    """The side with the higher L_urban, whose `kp`, `l_wot_rep_db` and `l_crs_rep_db` are given."""
    kp: float | None = None
    l_wot_rep_db: float | None = None
    l_crs_rep_db: float | None = None
    l_urban_decimal_db: float | None = None
    l_urban_db: int | None = None
    """Rounded once, from the unrounded value. This is what meets the limit or not."""
    margin_db: float | None = None
    """How much louder the unrounded L_urban would have to be to fail."""
    uncertainty: Uncertainty | None = None
    weights: list[Weight] = Field(default_factory=list)
    per_gear: list[GearResult] = Field(default_factory=list)
    per_side: dict[Side, SideResult] = Field(default_factory=dict)
    """Each side that has all its runs."""
    tyre: dict[Side, TyreFit] | None = None
    """From coast-by runs."""
    asep: Asep | None = None
    rd_asep: RdAsep | None = None
    stationary: StationaryResult | None = None
    compressed_air: AirResult | None = None
    production: ProductionResult | None = None
    failures: list[str]
    missing: list[str]
    """What is still to be measured, in words."""
    needs: list[Need]
    """`missing` for programs, in the order in which to measure."""
    not_checked: list[str]
    """Requirements that the data cannot show."""
    warnings: list[str]
    steps: list[Step]
    runs: list[RunStatus]
    """One for each of the campaign's runs."""
