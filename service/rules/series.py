"""The runs that count for one test condition (Annex 3, 3.1.3.3)."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from .acceleration import run_acceleration
from .result import Need
from .rounding import exact, mean, round_half_up, tenths
from .runs import SIDES, Side
from .validity import Screened
from .vehicle import Vehicle


class Condition(NamedTuple):
    kind: str
    gear: int | None
    v_test: float
    """For a heavy vehicle, the speed at BB'."""

    def __str__(self) -> str:
        test = "acceleration" if self.kind == "wot" else "constant speed"
        return f"{test}{f' in gear {self.gear}' if self.gear else ''} at {self.v_test:g} km/h"


def first_within_2_db(levels: Sequence[Decimal], count: int = 4) -> slice | None:
    """The earliest so many in a row."""
    for start in range(len(levels) - count + 1):
        row = levels[start : start + count]
        if max(row) - min(row) <= 2:
            return slice(start, start + count)
    return None


def runs_missing(levels: Sequence[Decimal]) -> int:
    """The fewest further runs that could make four within 2 dB with the latest of these."""
    tails = (levels[-count:] for count in (3, 2, 1) if count <= len(levels))
    return 4 - next((len(tail) for tail in tails if max(tail) - min(tail) <= 2), 0)


class Series:
    def __init__(self, condition: Condition, own: list[Screened], vehicle: Vehicle) -> None:
        self.condition, self.valid, self._vehicle = condition, own, vehicle
        self.four: dict[Side, list[Screened]] = {}
        for side in SIDES:
            heard = [s for s in own if side in s.levels]
            if chosen := first_within_2_db([s.levels[side] for s in heard]):
                self.four[side] = heard[chosen]
        self.used = list({s.index: s for four in self.four.values() for s in four}.values())

    @staticmethod
    def of(condition: Condition, valid: Iterable[Screened], vehicle: Vehicle) -> "Series":
        locked = vehicle.transmission == "locked"
        own = [s for s in valid if (s.run.kind, s.run.gear if locked else None, s.run.v_test) == condition]
        return Series(condition, own, vehicle)

    @property
    def label(self) -> str:
        if self.condition.gear:
            return f", gear {self.condition.gear}"
        return "" if self._vehicle.is_light else f", {self.v_bb} km/h"

    @property
    def v_bb(self) -> Decimal:
        return mean([tenths(s.run.v_bb) for s in self.used], 1)

    def level(self, side: Side) -> Decimal:
        """Annex 3, 3.1.3.4.1.2."""
        return mean([s.levels[side] for s in self.four[side]], 1)

    @property
    def accelerations(self) -> list[Decimal]:
        return [run_acceleration(s.run, self._vehicle) for s in self.used]

    @property
    def a(self) -> Decimal:
        return mean(self.accelerations, 2)

    @property
    def n_bb(self) -> Decimal | None:
        speeds = [round_half_up(exact(s.run.n_bb), 0) for s in self.used if s.run.n_bb is not None]
        return mean(speeds, -1) if speeds else None

    @property
    def need(self) -> Need | None:
        sides: list[Side] = [side for side in SIDES if side not in self.four]
        if not sides:
            return None
        text = (
            f"Four valid runs in a row within 2 dB, {' and '.join(sides)}: {self.condition}"
            f" ({len(self.valid)} valid so far)."
        )
        missing = max(
            runs_missing([s.levels[side] for s in self.valid if side in s.levels]) for side in sides
        )
        kind, gear, kmh = self.condition
        keys = {"kind": kind, "gear": gear, "v_test" if self._vehicle.is_light else "v_bb": kmh}
        return Need.model_validate(keys | {"text": text, "sides": sides, "runs_missing": missing})
