"""How cell.toml describes a drive that is commanded through control words."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from .signals import Signal
from .validation import Model

STOP_WAITS_S = 1.0
"""A run is stored and reported only after the stop's commands, so they may not wait for a ramp."""

_WITHIN_S = 0.5


class Step(Model):
    """One of three: a write, a wait or a pause."""

    write: str | None = None
    value: int | None = None
    wait: str | None = None
    mask: int | None = Field(default=None, ge=1, lt=2**32)
    equals: int | None = Field(default=None, ge=0, lt=2**32)
    within_s: float | None = Field(default=None, gt=0, le=30)
    pause_s: float | None = Field(default=None, gt=0, le=30)

    @property
    def longest_s(self) -> float:
        """Not counting the time that a write takes."""
        return (self.within_s or _WITHIN_S) if self.wait is not None else self.pause_s or 0

    def is_met_by(self, value: float) -> bool:
        return round(value) & (self.mask or -1) == self.equals

    def __str__(self) -> str:
        if self.write is not None:
            return f"write {self.value:#06x} to {self.write}"
        if self.wait is not None:
            masked = f" & {self.mask:#06x}" if self.mask else ""
            return f"see {self.wait}{masked} = {self.equals:#06x}"
        return f"pause for {self.pause_s:g} s"

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        given = {key for key, value in self if value is not None}
        is_wait = given - {"mask", "within_s"} == {"wait", "equals"}
        if not (is_wait or given in ({"write", "value"}, {"pause_s"})):
            raise ValueError(
                "a step has either write and value, or wait and equals (with mask and within_s), or pause_s"
            )
        if self.mask and self.equals and self.equals & ~self.mask:
            raise ValueError(f"equals = {self.equals:#x} has bits outside mask = {self.mask:#x}")
        return self


Steps = Annotated[tuple[Step, ...], Field(max_length=20)]


class Sequences(Model):
    enable: Steps = ()
    """Before a run's first command to move."""
    stop: Steps = ()
    """At the end of every stop."""
    reset: Steps = ()
    """On POST /reset, while the rollers stand."""

    @model_validator(mode="after")
    def _can_stop(self) -> Self:
        if self.enable and not writes(self.stop):
            raise ValueError("enable needs a stop that writes what takes it back")
        if (seconds := sum(step.longest_s for step in self.stop)) > STOP_WAITS_S + 1e-9:
            raise ValueError(
                f"the waits and pauses of stop may take {STOP_WAITS_S:g} s in all, not {seconds:g}."
                " Wait until the drive has taken the command; the service itself waits for standstill"
            )
        return self

    def check_against(self, registers: Mapping[str, Signal], moving_modes: set[int | None]) -> None:
        """`registers` includes `mode`. A stop or a reset must not hold a write that is known to move."""
        enabling = [write for write in writes(self.enable) if write[1]][-1:]
        moving = {*enabling, *(("mode", value) for value in moving_modes)}
        for name, steps in self:
            for number, step in enumerate(steps):
                key = f"sequences.{name}[{number}]"
                if step.pause_s is None and (flaw := _flaw(step, registers)):
                    raise ValueError(f"{key}: {flaw}")
                if name != "enable" and step.write and (step.write, step.value) in moving:
                    raise ValueError(f"{key}: to {step} enables or moves the drive, so {name} may not")


def writes(steps: Sequence[Step]) -> list[tuple[str, int]]:
    return [(step.write, step.value) for step in steps if step.write is not None and step.value is not None]


def _flaw(step: Step, registers: Mapping[str, Signal]) -> str | None:
    name = step.write or step.wait or ""
    if (signal := registers.get(name)) is None:
        return f"there is no register {name!r}; there are {', '.join(registers)}"
    if "float" in signal.type or (signal.scale, signal.offset) != (1, 0):
        return f"{name} should be a plain integer, without scale or offset"
    if step.write and signal.table not in ("holding", "coil"):
        return f"{name} is in the {signal.table} table, which cannot be written"
    if step.value is not None and not signal.holds(step.value):
        return f"{step.value} does not fit {name}; check its type and bit"
    bits = 1 if signal.is_one_bit else 16 * len(signal.addresses)
    if max(step.mask or 0, step.equals or 0) >> bits:
        return f"mask or equals has bits that {name} does not have; check its type and bit"
    if step.mask is None and step.equals is not None and not signal.holds(step.equals):
        return f"{name} never reads {step.equals:#x}, since it has a sign; give it an unsigned type"
    return None
