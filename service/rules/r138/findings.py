"""What the rules note down while they judge one requirement in one mode."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from ..result import Step, Verdict
from ..runs import Side
from .result import Need
from .validity import Screened


@dataclass
class Findings:
    title: str
    mode: str
    failures: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    needs: list[Need] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    counting: set[tuple[int, Side]] = field(default_factory=set)
    """The places of the runs that the figures rest on, each with its side."""
    notes: dict[int, str | None] = field(default_factory=dict)
    """By place, why a valid run does not count."""
    followed_hz: dict[tuple[int, Side], float] = field(default_factory=dict)
    """By place and side, the tone that was picked from a spectrum."""

    @property
    def verdict(self) -> Verdict:
        return "fail" if self.failures else "incomplete" if self.missing else "pass"

    def say(self, text: str) -> str:
        return f"{self.title[0].upper()}{self.title[1:]}: {text}"

    def need(self, text: str, **run: object) -> None:
        self.missing.append(self.say(text))
        self.needs.append(Need.model_validate({"text": self.say(text), "mode": self.mode, **run}))

    def note(
        self,
        name: str,
        value: Decimal | int,
        unit: str,
        working: str,
        paragraph: str,
        runs: Iterable[Screened] = (),
    ) -> None:
        places = [s.index for s in runs]
        self.steps.append(
            Step(
                name=self.say(name),
                value=float(value),
                unit=unit,
                working=working,
                paragraph=paragraph,
                runs=places,
            )
        )
