"""What the rules note down while they judge one requirement in one mode."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from ..result import Step
from ..runs import Side
from .result import Verdict
from .validity import Screened


@dataclass
class Findings:
    title: str
    failures: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    counting: set[tuple[int, Side]] = field(default_factory=set)
    """The places of the runs that the figures rest on, each with its side."""

    @property
    def verdict(self) -> Verdict:
        return "fail" if self.failures else "incomplete" if self.missing else "pass"

    def say(self, text: str) -> str:
        return f"{self.title[0].upper()}{self.title[1:]}: {text}"

    def note(
        self, name: str, value: Decimal | int, working: str, paragraph: str, runs: Iterable[Screened] = ()
    ) -> None:
        places = [s.index for s in runs]
        self.steps.append(
            Step(name=self.say(name), value=float(value), working=working, paragraph=paragraph, runs=places)
        )
