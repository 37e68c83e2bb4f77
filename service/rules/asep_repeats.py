"""Holds each run of an ASEP point to its slope limit, with two repeats after an excess (Annex 7, 3.5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from .asep_points import Place, Run, level_of, unmeasured_sides
from .result import Need
from .rounding import mean
from .runs import Side
from .worksheet import Worksheet, mean_of

_REPEATS = 2


@dataclass
class _Excess:
    run: Run
    limit_db: Decimal
    repeats: dict[Side, list[Run]] = field(init=False)
    """For each side that was over the limit, the runs that have measured it again."""

    def __post_init__(self) -> None:
        self.repeats = {side: [] for side, level_db in self.run.levels.items() if level_db > self.limit_db}

    @property
    def open_sides(self) -> list[Side]:
        return [side for side, runs in self.repeats.items() if len(runs) < _REPEATS]

    def take(self, s: Run) -> bool:
        """Count the run as a repeat if it measured a side that still needs one. Return whether it did."""
        sides: list[Side] = [side for side in self.open_sides if side in s.levels]
        for side in sides:
            self.repeats[side].append(s)
        return bool(sides)


def judge_by_slope(
    place: Place, limits_db: Mapping[int, Decimal], gear: int | None, sheet: Worksheet
) -> None:
    """Evaluate each run that is no repeat against its own limit. `limits_db` goes by the run's index."""
    excesses: list[_Excess] = []
    for s in place.runs:
        is_repeat = sum(excess.take(s) for excess in excesses)
        if not is_repeat and level_of(s) > limits_db[s.index]:
            excesses.append(_Excess(s, limits_db[s.index]))
    for excess in excesses:
        if excess.open_sides:
            sheet.needs.append(_repeats_needed(excess, place, gear))
        else:
            _judge_mean(excess, sheet)


def _repeats_needed(excess: _Excess, place: Place, gear: int | None) -> Need:
    missing = _REPEATS - min(len(runs) for runs in excess.repeats.values())
    sides = excess.open_sides if any(unmeasured_sides([s]) for s in place.runs) else []
    text = (
        f"Run {excess.run.index + 1} is {level_of(excess.run)} dB, over its limit of {excess.limit_db}."
        f" Repeat it {'twice' if missing == _REPEATS else 'once more'}"
        f"{' on the ' + ' and '.join(sides) if sides else ''} (Annex 7, 3.5)."
    )
    # The need names no point, since a run that names none belongs to the point that it is like.
    return Need(
        kind="asep", text=text, gear=gear, v_bb=place.first.run.v_bb, sides=sides, runs_missing=missing
    )


def _judge_mean(excess: _Excess, sheet: Worksheet) -> None:
    """A repeat whose sides were measured separately has the level of the higher (2.5.2)."""
    repeats: Sequence[Sequence[Run]] = list(zip(*excess.repeats.values(), strict=True))
    levels = [level_of(excess.run), *(max(map(level_of, sides)) for sides in repeats)]
    runs = {s.index: s for sides in ([excess.run], *repeats) for s in sides}.values()
    name = f"Run {excess.run.index + 1}"
    level_db = sheet.note(f"{name}, repeated", mean(levels, 1), "dB", mean_of(levels), "Annex 7, 3.5", runs)
    if level_db > excess.limit_db:
        sheet.failures.append(
            f"{name} and its repeats are {level_db} dB, over {excess.limit_db} (Annex 7, 3.5)."
        )
