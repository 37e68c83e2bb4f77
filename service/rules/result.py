"""A campaign's result, and how it came about."""

from typing import Literal

from pydantic import Field

from ...drivers.validation import Model
from .runs import Side


class Need(Model):
    """Something that is still to be measured."""

    kind: Literal["ambient", "calibration", "background", "wot", "crs"]
    text: str
    gear: int | None = None
    v_test: float | None = None
    sides: list[Side] = Field(default_factory=list)


class RunStatus(Model):
    id: str | None
    valid: bool
    reasons: list[str]
    a_wot: float | None = None
    counts_for: list[Side] = Field(default_factory=list)
    """The sides whose result rests on this run."""


class Step(Model):
    """One line of the calculation."""

    name: str
    value: float
    working: str
    paragraph: str
    runs: list[int] = Field(default_factory=list)
    """Places in the result's `runs`, from 0."""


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
    verdict: Literal["pass", "fail", "incomplete"]
    limit_db: int
    pmr: float
    a_urban: float
    a_wot_ref: float
    gears: list[int] | None = None
    k: float | None = None
    deciding_side: Side | None = None
    kp: float | None = None
    l_wot_rep_db: float | None = None
    l_crs_rep_db: float | None = None
    l_urban_decimal_db: float | None = None
    l_urban_db: int | None = None
    asep: Asep | None = None
    missing: list[str]
    needs: list[Need]
    """`missing` for programs, in the order in which to measure."""
    not_checked: list[str]
    warnings: list[str]
    steps: list[Step]
    runs: list[RunStatus]
    """One for each of the campaign's runs."""
