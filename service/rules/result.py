"""A campaign's result, and how it came about."""

from collections.abc import Collection
from typing import Any, Literal, Self

from pydantic import Field

from ...drivers.validation import Model
from .runs import SIDES, Side


class Need(Model):
    """Something that is still to be measured."""

    kind: Literal["ambient", "calibration", "background", "wot", "crs"]
    text: str
    gear: int | None = None
    v_test: float | None = None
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
    counts_left: bool
    counts_right: bool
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
            counts_left="left" in sides,
            counts_right="right" in sides,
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
    v_test: float
    a_wot: float
    n_bb: float | None
    l_wot_db: dict[Side, float]
    """The mean of four, on each side that has them."""
    l_crs_db: dict[Side, float]


class SideResult(Model):
    """L_urban of one side, and what it is made of."""

    l_wot_rep_db: float
    l_crs_rep_db: float | None
    kp: float | None
    l_urban_decimal_db: float


class AsepPoint(Model):
    run: int
    """Its place in the result's `runs`."""
    level_db: float
    limit_db: float | None
    """By the slope method, where its gear has four points with engine speeds."""
    delta_urban_db: float | None


class Asep(Model):
    slopes: dict[str, float]
    points: list[AsepPoint]


class Result(Model):
    """A figure that is not known yet is null."""

    verdict: Literal["pass", "fail", "incomplete"]
    limit_db: int
    pmr: float
    a_urban: float
    a_wot_ref: float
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
    per_gear: list[GearResult]
    per_side: dict[Side, SideResult]
    """Each side that has all its runs."""
    asep: Asep | None = None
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
