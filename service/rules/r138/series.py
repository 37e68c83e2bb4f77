"""The runs that count for one condition in one mode, and their means."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import groupby
from typing import Literal

from ..rounding import mean, round_half_up, tenths
from ..runs import SIDES, Side
from ..series import first_within_2_db
from .limits import DECLARABLE, Condition
from .runs import Sound
from .validity import Screened


class Series:
    def __init__(self, condition: Condition, tries: Sequence[Screened[Sound]]) -> None:
        """Annex 3, 3.4."""
        self.condition, self.tries = condition, tries
        self.valid = [s for s in tries if not s.reasons]
        self.four: dict[Side, list[Screened[Sound]]] = {}
        for side in SIDES:
            heard = [s for s in self.valid if side in s.run.levels()]
            if condition.is_swept and heard:
                self.four[side] = heard[:1]
            elif chosen := first_within_2_db([s.run.levels()[side] for s in heard]):
                self.four[side] = heard[chosen]
        self.used = list({s.index: s for four in self.four.values() for s in four}.values())

    @property
    def is_complete(self) -> bool:
        return len(self.four) == len(SIDES)

    @property
    def is_exempt(self) -> bool:
        """Ten tries in a row were lost to the combustion engine (6.2.1.1.3, 6.2.2.1.1)."""
        streaks = groupby(s.run.engine_running for s in self.tries if not s.run.discard)
        lost = any(running and len(list(streak)) >= 10 for running, streak in streaks)
        return lost and not self.is_complete and self.condition not in DECLARABLE

    def level(self, side: Side) -> Decimal:
        """Annex 3, 3.5.2."""
        return mean([s.run.levels()[side] for s in self.four[side]], 1)

    @property
    def reported_db(self) -> int:
        """The lower side, to a whole dB (Annex 3, 3.5)."""
        return int(round_half_up(min(map(self.level, SIDES)), 0))

    def maximum(self, side: Side) -> Decimal:
        """Annex 3, 3.4."""
        return mean([s.run.maxima()[side] for s in self.four[side]], 1)

    def on_centre_line(self, key: Literal["ahead_db", "behind_db"]) -> Decimal | None:
        """Annex 3, 3.5.2."""
        levels = [tenths(level) for s in self.used if (level := getattr(s.run, key)) is not None]
        return mean(levels, 1) if levels else None

    def bands(self, side: Side) -> list[Decimal]:
        """Empty unless all four runs have them (Annex 3, 3.5.3)."""
        spectra = [s.run.bands(side) for s in self.four.get(side, [])]
        return [mean(band, 1) for band in zip(*spectra, strict=True)] if all(spectra) else []
