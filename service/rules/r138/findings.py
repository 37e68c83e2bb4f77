"""What the rules note down while they judge one requirement in one mode."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from ..result import Step, Verdict
from ..runs import Side
from .result import Need
from .validity import Screened

_MISPLACED = re.compile(r"For development only: .*\(Annex 3, 3\.1\)")
"""The warning of a run, measured or recorded, whose microphones did not stand where they shall."""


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

    def require_placement(self, used: Iterable[Screened]) -> None:
        """Withhold the verdict if a run that counts had a microphone out of place (Annex 3, 3.1)."""
        if any(_MISPLACED.match(warning) for s in used for warning in s.run.warnings):
            self.warnings += [f"With microphones out of place: {failure}" for failure in self.failures]
            self.failures = []
            self.missing.append(
                self.say(
                    "runs with every microphone in its place (Annex 3, 3.1). Move the microphones that the"
                    " warnings name, then discard these runs and repeat them."
                )
            )

    def require_one_method(self, method: str, other: str, by_other: "Findings", paragraph: str) -> None:
        """Withhold a pass that another method contradicts, since it would rest on the order of the runs."""
        for failure in by_other.failures[:1]:
            self.missing.append(
                f"{failure} That is by method {other}, while method {method} passes. Discard the runs of the"
                f" method that the manufacturer did not choose (Annex 3, {paragraph})."
            )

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
