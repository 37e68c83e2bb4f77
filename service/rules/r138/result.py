"""A campaign's result, and how it came about."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from ....drivers.avas.config import Selector
from ....drivers.validation import Model
from .. import result as common
from ..result import Step, Verdict

PartVerdict = Verdict | Literal["exempt"]


def worst(verdicts: Iterable[PartVerdict]) -> PartVerdict:
    order: list[PartVerdict] = ["fail", "incomplete", "pass", "exempt"]
    return min(verdicts, key=order.index)


class Need(Model):
    """A run that is still to be made."""

    kind: Literal["ambient", "calibration", "background", "constant", "reverse", "standstill", "shift"]
    text: str
    speed_kmh: int | None = None
    selector: Selector | None = None
    mode: str | None = None


class RunStatus(common.RunStatus):
    left_hz: float | None = None
    """Of a shift run: the tone that was followed."""
    right_hz: float | None = None


class ConditionResult(Model):
    verdict: PartVerdict
    title: str
    mode: str | None = None
    """Where there are several, the one that these figures come from."""
    left_db: float | None = None
    right_db: float | None = None
    level_db: int | None = None
    """The lower side."""
    highest_db: int | None = None
    """The higher side, or the microphone ahead."""
    ahead_db: float | None = None
    behind_db: float | None = None
    minimum_db: int | None = None
    maximum_db: int | None = None
    left_bands_db: list[float] | None = None
    right_bands_db: list[float] | None = None
    minimum_bands_db: list[int] | None = None
    """Table 3."""
    left_bands_met_hz: list[int] | None = None
    right_bands_met_hz: list[int] | None = None


class ShiftPoint(Model):
    """A column of Table 5, for one side."""

    v_kmh: float
    hz: int
    pct_per_kmh: float | None = None


class ShiftResult(Model):
    verdict: PartVerdict
    mode: str | None = None
    left_pct_per_kmh: float | None = None
    right_pct_per_kmh: float | None = None
    left_points: list[ShiftPoint] = Field(default_factory=list)
    right_points: list[ShiftPoint] = Field(default_factory=list)


class ModeResult(Model):
    conditions: dict[str, ConditionResult]
    shift: ShiftResult


class Result(ModeResult):
    verdict: Verdict
    modes: dict[str, ModeResult] | None = None
    failures: list[str]
    missing: list[str]
    needs: list[Need]
    """Those of `missing` that a run can meet, in the order in which to measure."""
    not_checked: list[str]
    warnings: list[str]
    steps: list[Step]
    runs: list[RunStatus]
    """One for each of the campaign's runs."""
