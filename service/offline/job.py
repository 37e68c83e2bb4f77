"""One recorded run as it is being read, and what is made of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...drivers.config import CellConfig, Group
from ...drivers.validation import InputError
from ..records import Trace
from ..rules import campaign as r51
from ..rules.r138 import campaign as r138
from .acquisition import Acquisition, RecordedMicrophone, RecordingKeys, TimeTrigger
from .take import Take, Wanted


@dataclass
class Reading:
    start_s: float
    """With `end_s`, the stretch that was read, from the recording's first sample."""
    end_s: float
    placed_by: str
    values: dict[str, Any] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    trace: Trace | None = None

    def add(self, take: Take, found: dict[str, Any]) -> None:
        """Take over what the code for live runs has found."""
        self.reasons += map(take.located, found.pop("reasons", ()))
        self.warnings += [*found.pop("warnings", ()), *take.about_clicks(self.start_s, self.end_s)]
        self.values |= found


@dataclass(frozen=True)
class Job:
    entry: Any
    """The run's entry as the campaign gives it, without readings."""
    keys: RecordingKeys
    acquisition: Acquisition
    setup: r51.Setup | r138.Setup
    """With this run's placement."""
    turned: bool
    take: Callable[[Wanted], Take]
    """Reads those channels."""
    calibrator_levels: Callable[[Wanted], tuple[Take, dict[str, float | str]]]
    """Reads the level of a calibrator on each microphone, or why there is none."""

    @property
    def kind(self) -> str:
        return self.entry.kind

    @cached_property
    def config(self) -> CellConfig:
        return self.acquisition.as_cell()

    def microphones(self, *groups: Group) -> tuple[RecordedMicrophone, ...]:
        """Raise InputError if there are none."""
        if not (found := tuple(mic for mic in self.acquisition.microphones if mic.group in groups)):
            names = " or ".join(f'"{group}"' for group in groups[:2])
            raise InputError(f"A {self.kind} run needs microphones with group = {names}.")
        return found

    @property
    def start_s(self) -> float | None:
        """When a measurement at rest begins, if the run says."""
        if self.keys.trigger and not isinstance(self.keys.trigger, TimeTrigger):
            raise InputError(f"This {self.kind} run can have a time trigger, or none.")
        return self.keys.trigger.s if self.keys.trigger else None
