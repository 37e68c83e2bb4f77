"""What the rules note down while they judge a campaign."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from .result import Need, Step, Verdict
from .runs import Side
from .validity import Screened

_MOST_NAMED = 12


@dataclass
class Worksheet:
    steps: list[Step] = field(default_factory=list)
    needs: list[Need] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    """What is lacking, and no further run would give."""
    failures: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    counting: set[tuple[int, Side]] = field(default_factory=set)
    """The places of the runs that the figures rest on, each with its side."""
    notes: dict[int, str | None] = field(default_factory=dict)
    """By place, why a valid run does not count."""

    @property
    def verdict(self) -> Verdict:
        return "fail" if self.failures else "incomplete" if self.needs or self.missing else "pass"

    def note(
        self,
        name: str,
        value: Decimal,
        unit: str,
        working: str,
        paragraph: str,
        runs: Iterable[Screened] = (),
    ) -> Decimal:
        """A bare paragraph is one of Annex 3."""
        place = f"Annex 3, {paragraph}" if paragraph.startswith(("2.", "3.", "App")) else paragraph
        used = sorted(s.index for s in runs)
        self.steps.append(
            Step(name=name, value=float(value), unit=unit, working=working, paragraph=place, runs=used)
        )
        return value

    def count(self, runs: Iterable[Screened], side: Side | None = None) -> None:
        for s in runs:
            self.counting |= {(s.index, own) for own in s.levels if side in (None, own)}
            self.notes.setdefault(s.index, None)

    def count_in_full(self, runs: Sequence[Screened]) -> None:
        """Count every side of those runs, and drop any note that said why they did not count."""
        self.count(runs)
        self.notes |= dict.fromkeys(s.index for s in runs)

    def leave_out(self, runs: Iterable[Screened], why: str) -> None:
        """Say why valid runs do not count."""
        self.notes |= {s.index: why for s in runs}

    def add(self, part: "Worksheet") -> None:
        for name in ("steps", "needs", "missing", "failures", "not_checked", "warnings"):
            getattr(self, name).extend(getattr(part, name))
        self.counting |= part.counting
        self.notes |= part.notes


def numbers_of(runs: Iterable[Screened]) -> str:
    """Return "run 3" or "runs 3, 5, 6", counted from 1. A long list is cut short."""
    numbers = [str(index + 1) for index in sorted({s.index for s in runs})]
    more = f" and {len(numbers) - _MOST_NAMED} more" * (len(numbers) > _MOST_NAMED)
    return f"run{'s' * (len(numbers) > 1)} {', '.join(numbers[:_MOST_NAMED])}{more}"


def mean_of(values: Iterable[Decimal]) -> str:
    return "mean of " + ", ".join(map(str, values))
