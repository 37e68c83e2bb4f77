"""The result of a facility file."""

from typing import Literal

from pydantic import Field

from ...drivers.validation import Model
from ..requests import Place
from ..rules.result import RunStatus, Verdict
from .file import Part
from .measured import Kind
from .road_load import Fit


class Need(Model):
    """A run that is still to be made."""

    kind: Kind
    text: str
    """With how to prepare the room, which is done before the run starts."""
    speed_kmh: int | None = None
    source: Place | None = None


class Figure(Model):
    """The worst of its kind, against its bound."""

    name: str
    value: float
    unit: str
    bound: float
    either_way: bool
    """The bound is ±, and not a maximum."""
    bound_from: Literal["hemicell", "lab"]
    passed: bool


class Check(Model):
    title: str
    paragraph: str
    verdict: Verdict | Literal["elsewhere"]
    """`elsewhere`: the lab names another document, which Hemicell has not judged."""
    figures: list[Figure]
    runs: list[int]
    """Those that count, by their places in the result's `runs`, from 0."""


class Difference(Model):
    name: str
    indoor_db: float
    outdoor_db: float
    difference_db: float


class Compared(Model):
    vehicle: str
    differences: list[Difference]


class Result(Model):
    verdict: Verdict
    checks: dict[Part, Check]
    background_db: float | None = None
    """For `dyno.background_db` in cell.toml: the highest level, once the speeds reach the test speed."""
    coast_down: Fit | None = None
    comparisons: list[Compared] = Field(default_factory=list)
    failures: list[str]
    missing: list[str]
    """What is still to be measured or stated, in words."""
    needs: list[Need]
    """The runs among `missing`, in the order in which to make them."""
    not_checked: list[str]
    warnings: list[str]
    runs: list[RunStatus]
