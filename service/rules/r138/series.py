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

CentreLine = Literal["ahead_db", "behind_db"]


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
        self.method = counting_method(self.valid, lambda method: [self._enough(method, s) for s in SIDES])
        self.alike = [s for s in self.valid if method_of(s) == self.method]
        self.four: dict[Side, list[Screened[Sound]]] = {
            side: four for side in SIDES if (four := self._four(self.method, side))
        }
        """Or, at a speed of the sweep that has no four within 2 dB, all the runs of that side."""
        self.used = list({s.index: s for four in self.four.values() for s in four}.values())

    def _four(self, method: str, side: Side) -> list[Screened[Sound]]:
        own = [s for s in self.valid if method_of(s) == method and side in s.run.levels()]
        if chosen := first_within_2_db([s.run.levels()[side] for s in own]):
            return own[chosen]
        return own if self.condition.is_swept else []

    def _enough(self, method: str, side: Side) -> list[Screened[Sound]]:
        """Return the earliest runs that give that side a level."""
        if not self.condition.is_swept:
            return self._four(method, side)
        return [s for s in self.valid if method_of(s) == method and side in s.run.levels()][:1]

    def by_other_methods(self) -> list["Series"]:
        """Return the series that each other method would give by itself."""
        others = dict.fromkeys(method_of(s) for s in self.valid if method_of(s) != self.method)
        return [Series(self.condition, [s for s in self.valid if method_of(s) == one]) for one in others]

    def is_averaged(self, side: Side) -> bool:
        """Return whether that side has four runs within 2 dB. If not, each run must comply by itself."""
        return first_within_2_db(self.readings(side)) is not None

    def readings(self, side: Side) -> list[Decimal]:
        return [s.run.levels()[side] for s in self.four[side]]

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
        """Return the level to hold against the minimum: the mean of four (Annex 3, 3.5.2), or the lowest."""
        levels = self.readings(side)
        return mean(levels if self.is_averaged(side) else [min(levels)], 1)

    @property
    def reported_db(self) -> int:
        """The lower side, to a whole dB (Annex 3, 3.5)."""
        return int(round_half_up(min(map(self.level, self.four)), 0))

    def maxima(self, side: Side) -> list[Decimal]:
        """Return the readings whose mean is held against the maximum (Annex 3, 3.4)."""
        levels = [s.run.maxima()[side] for s in self.four[side]]
        return levels if self.is_averaged(side) else [max(levels)]

    def on_centre_line(self, key: CentreLine) -> dict[int, Decimal]:
        """Return, by place, the readings ahead or behind that count (Annex 3, 3.5.2).

        They are those of the runs that count on either side. Further valid runs make up a lack of four.
        """
        own = {s.index: tenths(level) for s in self.alike if (level := getattr(s.run, key)) is not None}
        used = {s.index for s in self.used if s.index in own}
        further = [index for index in own if index not in used] if self.used else []
        return {index: own[index] for index in sorted([*used, *further[: max(0, 4 - len(used))]])}

    def bands(self, side: Side) -> list[Decimal]:
        """Empty unless all four runs have them (Annex 3, 3.5.3)."""
        spectra = [s.run.bands(side) for s in self.four.get(side, [])]
        return [mean(band, 1) for band in zip(*spectra, strict=True)] if all(spectra) else []
