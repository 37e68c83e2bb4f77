"""Which runs of one gear are the four test points of ASEP, and which are made at the same (Annex 7, 2.4)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from .result import Need
from .rounding import as_decimal, exact, round_half_up, tenths
from .runs import SIDES, PassBy, Point, Side
from .validity import Screened

Run = Screened[PassBy]

_POINTS: tuple[Point, ...] = ("P1", "P4", "P2", "P3")  # the two in between depend on the outer ones
_SAME_KMH, _SAME_RPM = 2, Decimal("0.1")
_WINDOW_KMH, _STEP_KMH = 3, 5
_UNNAMED_P1_KMH = 33  # a run that enters any faster is P1 only if the lab says so


def rpm_of(s: Run) -> Decimal:
    return round_half_up(exact(s.run.n_bb or 0), 0)


def level_of(s: Run) -> Decimal:
    """Return the level of the higher side (2.5.2)."""
    return max(s.levels.values())


def are_alike(one: Run, other: Run) -> bool:
    """Return whether two runs were made in the same condition. The text gives no figures for that."""
    return _apart_kmh(one, other) <= _SAME_KMH and _has_same_rpm(one, other)


def _has_same_rpm(one: Run, other: Run) -> bool:
    return abs(rpm_of(one) - rpm_of(other)) <= _SAME_RPM * rpm_of(other)


def _apart_kmh(one: Run, other: Run) -> Decimal:
    """Return the larger of the differences in speed at AA' and at BB'."""
    return max(abs(_v_aa(one) - _v_aa(other)), abs(_v_bb(one) - _v_bb(other)))


def unmeasured_sides(runs: Sequence[Run]) -> list[Side]:
    return [side for side in SIDES if not any(side in s.levels for s in runs)]


@dataclass
class Place:
    """The runs that were made in one test condition."""

    first: Run
    """The one that sets the condition."""
    runs: list[Run]
    """In the order measured, `first` among them."""

    @property
    def for_slope(self) -> Run:
        """The first run, or the first on the other side if it lacks that and is the quieter (2.5.2)."""
        lacking = unmeasured_sides([self.first])
        other = [s for s in self.runs if lacking and lacking[0] in s.levels][:1]
        return max([self.first, *other], key=level_of)


class Points:
    """Sorts the runs of one gear and mode that lie in the control range.

    A run is a test point only if it meets that point's target. One that names the point goes first.
    """

    def __init__(self, runs: Sequence[Run], n_limit: Decimal, top_kmh: Decimal) -> None:
        self._runs, self._n_limit, self._top_kmh = runs, n_limit, top_kmh
        self.four: dict[Point, Place] = {}
        self.extra: list[Place] = []
        for point in _POINTS:
            if first := self._named(point) or self._unnamed(point):
                self.four[point] = Place(first, [first])
        taken = {place.first.index for place in self.four.values()}
        for s in runs:
            if s.index in taken:
                continue
            if place := self._place_of(s):
                place.runs = sorted([*place.runs, s], key=lambda one: one.index)
            else:
                self.extra.append(Place(s, [s]))

    def need(self, gear: int | None, rpm_per_kmh: Fraction | None, entry_kmh: float) -> Need | None:
        """Return the next point to measure, if one is lacking."""
        lacking: list[Point] = [point for point in _POINTS if point not in self.four]
        if not lacking:
            return None
        point = lacking[0]
        if point == "P1":
            speed, target = {"v_aa": entry_kmh}, "v_AA from 20 to 23 km/h, or 5 km/h more until it is stable"
        elif point == "P4":
            kmh = self._top_kmh - Decimal("1.5")
            if rpm_per_kmh:
                kmh = min(kmh, as_decimal(Fraction(self._n_limit) * Fraction("0.975") / rpm_per_kmh))
            kmh = max(kmh, _v_bb(self.four["P1"].first))  # any slower, and it could enter under 20 km/h
            speed = {"v_bb": float(round_half_up(kmh, 1))}
            target = (
                f"n_BB from {float(self._n_limit) * 0.95:g} to {self._n_limit:f} 1/min,"
                f" or v_BB from {self._top_kmh - _WINDOW_KMH} to {self._top_kmh} km/h"
            )
        else:
            kmh = round_half_up(self._target_kmh(point) or Decimal(0), 1)
            speed, target = {"v_bb": float(kmh)}, f"v_BB of {kmh} ± {_WINDOW_KMH} km/h"
        text = f"{point}{f' in gear {gear}' if gear else ''}, with {target} (Annex 7, 2.4)."
        return Need.model_validate({"kind": "asep", "text": text, "gear": gear, "point": point} | speed)

    def _target_kmh(self, point: Point) -> Decimal | None:
        """Return v_BB of P2 or P3, once P1 and P4 are known."""
        if "P1" not in self.four or "P4" not in self.four:
            return None
        first, last = (_v_bb(self.four[outer].first) for outer in ("P1", "P4"))
        return first + (1 if point == "P2" else 2) * (last - first) / 3

    def _meets(self, point: Point, s: Run) -> bool:
        if point == "P1":  # the entry speed may rise in steps until the acceleration is stable
            return _v_aa(s) % _STEP_KMH < _WINDOW_KMH
        if point == "P4":
            return rpm_of(s) >= Decimal("0.95") * self._n_limit or _v_bb(s) >= self._top_kmh - _WINDOW_KMH
        return (kmh := self._target_kmh(point)) is not None and abs(_v_bb(s) - kmh) <= _WINDOW_KMH

    def _named(self, point: Point) -> Run | None:
        return next((s for s in self._runs if s.run.point == point and self._meets(point, s)), None)

    def _unnamed(self, point: Point) -> Run | None:
        """Return the earliest run in the condition that suits the point best."""
        taken = [place.first for place in self.four.values()]
        fitting = [
            s
            for s in self._runs
            if s.run.point is None and self._meets(point, s)
            if not any(are_alike(s, other) for other in taken)
        ]
        if point == "P1":  # a slower run in the control range shows that a lower step was possible
            slowest_kmh = min(map(_v_aa, self._runs), default=Decimal(0))
            below_kmh = min(slowest_kmh + _WINDOW_KMH, _UNNAMED_P1_KMH)
            fitting = [s for s in fitting if _v_aa(s) < below_kmh]
        target_kmh = self._target_kmh(point) or Decimal(0)
        keys: dict[Point, Callable[[Run], Decimal]] = {"P1": _v_aa, "P4": lambda s: -_v_bb(s)}
        key = keys.get(point, lambda s: abs(_v_bb(s) - target_kmh))
        best = min(fitting, key=key, default=None)
        return best and next(s for s in fitting if are_alike(s, best))

    def _place_of(self, s: Run) -> Place | None:
        """Return the point that the run names and meets, or else the near one that has most use for it."""
        point = s.run.point
        if point and (own := self.four.get(point)) and self._meets(point, s):
            is_same_step = _v_aa(s) // _STEP_KMH == _v_aa(own.first) // _STEP_KMH
            if _has_same_rpm(s, own.first) and (point != "P1" or is_same_step):
                return own

        def rank(place: Place) -> tuple[bool, bool, Decimal]:
            is_full = all(sum(side in other.levels for other in place.runs) >= 3 for side in s.levels)
            return (
                s.levels.keys().isdisjoint(unmeasured_sides(place.runs)),
                is_full,
                _apart_kmh(s, place.first),
            )

        near = (place for place in (*self.four.values(), *self.extra) if are_alike(s, place.first))
        return min(near, key=rank, default=None)


def _v_aa(s: Run) -> Decimal:
    return tenths(s.run.v_aa or 0)


def _v_bb(s: Run) -> Decimal:
    return tenths(s.run.v_bb)
