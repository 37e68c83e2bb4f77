"""A campaign's result, and how it came about."""

from collections.abc import Iterable
from typing import Literal

from ....drivers.validation import Model
from ..result import RunStatus, Step

Verdict = Literal["pass", "fail", "incomplete"]
PartVerdict = Verdict | Literal["exempt"]


def worst(verdicts: Iterable[PartVerdict]) -> PartVerdict:
    order: list[PartVerdict] = ["fail", "incomplete", "pass", "exempt"]
    return min(verdicts, key=order.index)


class ConditionResult(Model):
    verdict: PartVerdict
    mode: str | None = None
    """Where there are several, the one that these figures come from."""
    left_db: float | None = None
    right_db: float | None = None
    level_db: int | None = None
    """The lower side."""
    highest_db: int | None = None
    """The higher side, or the microphone ahead."""
    ahead_db: float | None = None
    minimum_db: int | None = None
    maximum_db: int | None = None
    left_bands_db: list[float] | None = None
    right_bands_db: list[float] | None = None
    left_bands_met_hz: list[int] | None = None
    right_bands_met_hz: list[int] | None = None


class ShiftResult(Model):
    verdict: PartVerdict
    mode: str | None = None
    left_pct_per_kmh: float | None = None
    right_pct_per_kmh: float | None = None


class ModeResult(Model):
    conditions: dict[str, ConditionResult]
    shift: ShiftResult


class Result(ModeResult):
    verdict: Verdict
    modes: dict[str, ModeResult] | None = None
    failures: list[str]
    missing: list[str]
    not_checked: list[str]
    warnings: list[str]
    steps: list[Step]
    runs: list[RunStatus]
    """One for each of the campaign's runs."""
