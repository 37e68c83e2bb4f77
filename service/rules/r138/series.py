"""The runs that count for one condition in one mode, and their means."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import groupby
from typing import Any, Literal

from ..rounding import mean, round_half_up, tenths
from ..runs import SIDES, Side
from ..series import first_within_2_db
from .limits import DECLARABLE, Condition
from .runs import Sound
from .validity import Screened


def method_of(s: Screened[Any]) -> str:
    """A standstill has no speed to simulate, so only its site tells methods apart (Annex 3, 3.3.3.3)."""
    if s.run.kind == "standstill":
        return "A or B" if s.run.is_outdoor else "C or D"
    return s.run.method


def counting_method(
    valid: Sequence[Screened[Any]], parts: Callable[[str], Sequence[Sequence[Screened[Any]]]]
) -> str:
    """The method that first had runs for all the `parts` of its series, or else that of the latest run."""
    ends = {
        method: max(runs[-1].index for runs in own)
        for method in set(map(method_of, valid))
        if all(own := parts(method))
    }
    return min(ends, key=ends.__getitem__, default=method_of(valid[-1]) if valid else "")


class Series:
    def __init__(self, condition: Condition, tries: Sequence[Screened[Sound]]) -> None:
        """Annex 3, 3.4, among the runs of one method (3.3.1)."""
        self.condition, self.tries = condition, tries
        self.valid = [s for s in tries if not s.reasons]
        self.method = counting_method(self.valid, lambda method: [self._four(method, side) for side in SIDES])
        self.alike = [s for s in self.valid if method_of(s) == self.method]
        self.four: dict[Side, list[Screened[Sound]]] = {
            side: four for side in SIDES if (four := self._four(self.method, side))
        }
        self.used = list({s.index: s for four in self.four.values() for s in four}.values())

    def _four(self, method: str, side: Side) -> list[Screened[Sound]]:
        heard = [s for s in self.valid if method_of(s) == method and side in s.run.levels()]
        if self.condition.is_swept:
            return heard[:1]
        chosen = first_within_2_db([s.run.levels()[side] for s in heard])
        return heard[chosen] if chosen else []

    @property
    def is_complete(self) -> bool:
        return len(self.four) == len(SIDES)

    @property
    def is_exempt(self) -> bool:
        """Ten tries in a row were lost to the combustion engine (6.2.1.1.3, 6.2.2.1.1)."""
        streaks = groupby(s.is_lost_to_engine for s in self.tries if not s.run.discard)
        lost = any(running and len(list(streak)) >= 10 for running, streak in streaks)
        return lost and not self.is_complete and self.condition not in DECLARABLE

    def level(self, side: Side) -> Decimal:
        """Annex 3, 3.5.2."""
        return mean([s.run.levels()[side] for s in self.four[side]], 1)

    @property
    def reported_db(self) -> int:
        """The lower side, to a whole dB (Annex 3, 3.5)."""
        return int(round_half_up(min(map(self.level, SIDES)), 0))

    def maxima(self, side: Side) -> list[Decimal]:
        """Annex 3, 3.4."""
        return [s.run.maxima()[side] for s in self.four[side]]

    def on_centre_line(self, key: Literal["ahead_db", "behind_db"]) -> Decimal | None:
        """Annex 3, 3.5.2."""
        levels = [tenths(level) for s in self.used if (level := getattr(s.run, key)) is not None]
        return mean(levels, 1) if levels else None

    def bands(self, side: Side) -> list[Decimal]:
        """Empty unless all four runs have them (Annex 3, 3.5.3)."""
        spectra = [s.run.bands(side) for s in self.four.get(side, [])]
        return [mean(band, 1) for band in zip(*spectra, strict=True)] if all(spectra) else []
