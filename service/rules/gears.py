"""Which gears and test speeds the result rests on (Annex 3, 3.1.2.1.4)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .acceleration import Targets
from .campaign import Setup
from .series import Condition, Series
from .validity import Screened

_TEST_SPEEDS = (50.0, 47.5, 45.0, 42.5, 40.0)


class UnmeasuredError(Exception):
    """The choice cannot be made before this series is measured."""

    def __init__(self, series: Series) -> None:
        self.series = series


@dataclass
class Choice:
    series: list[Series]
    """One or two, the lower gear first."""
    why: str
    warnings: list[str] = field(default_factory=list)
    unshown: list[str] = field(default_factory=list)
    """What the choice takes for granted, and the runs do not show."""


class GearSearch:
    def __init__(self, setup: Setup, valid: Sequence[Screened]) -> None:
        self._vehicle, self._valid, self._a_max = setup.vehicle, valid, setup.edition.a_max
        _, self._a_urban, self._a_ref, self._n_max = Targets.of(setup)
        self._top = setup.vehicle.gear_count or 20
        self._lowest_speed = 50.0 if setup.edition.is_older else _TEST_SPEEDS[-1]
        self._pairs_only_next = setup.edition.is_older
        self._v_test: dict[int, float] = {}
        self.grounds: dict[Condition, Series] = {}
        """What has steered the search so far. One side's runs steer it, but both are needed in the end."""

    def choose(self) -> Choice:
        choice = self._locked() if self._vehicle.transmission == "locked" else self._not_locked()
        low, high = choice.series[0], choice.series[-1]
        highest_rpm = max((s.run.n_max or 0 for s in low.used), default=0)
        if self._too_fast(low):
            choice.warnings.append(
                f"n_BB is {low.n_bb} 1/min, above n_MAX of {self._n_max} (Annex 3, 3.1.2.1.4)."
            )
        elif self._n_max and low.n_bb is not None and highest_rpm > self._n_max:
            choice.warnings.append(
                f"The engine reached {highest_rpm:g} 1/min before BB', above n_MAX of {self._n_max:f}."
                " The mean n_BB decides, and keeps to it (Annex 3, 3.1.2.1.4)."
            )
        if high.a > self._a_max:
            choice.warnings.append(
                f"The acceleration is {high.a} m/s², above {self._a_max}. The manufacturer should"
                " limit it if that is possible (Annex 3, 3.1.2.1.4)."
            )
        if low.a < self._a_urban:
            choice.warnings.append(
                f"The acceleration is {low.a} m/s², below a_urban of {self._a_urban} (Annex 3, 3.1.2.1.4)."
            )
        return choice

    def _not_locked(self) -> Choice:
        """3.1.2.1.4.2 and 3.1.2.1.4.3: the highest measured test speed that keeps to n_MAX, or the lowest."""
        every = [self._series(None, v_test) for v_test in _TEST_SPEEDS]
        measured = [series for series in every if series.used]
        if not measured:
            latest = next((s.run.v_test for s in reversed(self._valid) if s.run.kind == "wot"), 50.0)
            raise UnmeasuredError(self._series(None, latest))
        series = next((series for series in measured if not self._too_fast(series)), measured[-1])
        choice, step = Choice([series], "the transmission is not locked"), every.index(series)
        for faster in every[:step]:  # the speed may be reduced only to keep to n_MAX
            speeds = [s.run.n_bb for s in faster.valid if s.run.n_bb]
            if faster not in measured and speeds and self._n_max and max(speeds) <= self._n_max:
                raise UnmeasuredError(faster)
        if step and not self._too_fast(every[step - 1]):
            choice.unshown.append(
                f"That n_MAX is exceeded at {_TEST_SPEEDS[step - 1]:g} km/h, which the reduced test speed"
                " needs (Annex 3, 3.1.2.1.4.2)."
            )
        return choice

    def _locked(self) -> Choice:
        """3.1.2.1.4.1 (d), over the choice by acceleration."""
        choice = self._by_acceleration()
        while self._too_fast(low := choice.series[0]):
            gear, v_test = low.condition.gear or 0, low.condition.v_test
            self.grounds[low.condition] = low
            higher = self._measured(gear + 1) if gear < self._top else None
            slowest = v_test == self._lowest_speed
            if higher and (higher.a >= self._a_urban or slowest):
                choice = Choice(
                    [higher], f"(d): gear {gear} reaches {low.n_bb} 1/min, above n_MAX of {self._n_max}"
                )
            elif slowest:
                break
            else:
                self._v_test[gear] = v_test - 2.5
                self._measured(gear)
                choice = self._by_acceleration()
        return choice

    def _by_acceleration(self) -> Choice:
        """3.1.2.1.4.1 (a), (b), (c) and (e)."""
        tried = sorted({s.run.gear for s in self._valid if s.run.kind == "wot" and s.run.gear})
        a = {gear: series.a for gear in tried if (series := self._gear(gear)).used}
        if not a:
            raise UnmeasuredError(self._gear(tried[0] if tried else min(self._vehicle.first_gear, self._top)))
        if near := [g for g in a if abs(a[g] - self._a_ref) <= self._a_ref / 20 and a[g] <= self._a_max]:
            gear = min(near, key=lambda g: abs(a[g] - self._a_ref))
            return Choice([self._gear(gear)], f"(a): gear {gear} is within 5 % of a_wot_ref")

        above = [gear for gear in a if a[gear] > self._a_ref]
        if not above and min(a) > 1:
            self._measured(min(a))
            raise UnmeasuredError(self._gear(min(a) - 1))
        i = max(above, default=1)
        nearest = Choice([self._measured(i)], "no two gears lie either side of a_wot_ref, so the nearest")
        if a[i] <= self._a_max:
            if not above or i >= self._top:
                return nearest
            return Choice([self._gear(i), self._measured(i + 1)], "(b): these lie either side of a_wot_ref")
        for gear in range(i + 1, self._top + 1):
            higher = self._measured(gear)
            if higher.a < self._a_urban and (gear == i + 1 or not self._pairs_only_next):
                if not above:
                    return nearest  # k would be over 1, and the levels extrapolated
                return Choice(
                    [self._gear(i), higher],
                    f"(c): gear {i} is above {self._a_max} and gear {gear} below a_urban",
                )
            if higher.a <= self._a_max:
                return Choice(
                    [higher],
                    f"(c): gear {i} is above {self._a_max}, and gear {gear} is the first that is not",
                )
        return Choice(
            [self._gear(max(i, self._top))], f"(e): no gear stays below {self._a_max} m/s², so the highest"
        )

    def _too_fast(self, series: Series) -> bool:
        return self._n_max is not None and series.n_bb is not None and series.n_bb > self._n_max

    def _measured(self, gear: int) -> Series:
        if not (series := self._gear(gear)).used:
            raise UnmeasuredError(series)
        self.grounds[series.condition] = series
        return series

    def _gear(self, gear: int) -> Series:
        return self._series(gear, self._v_test.get(gear, 50.0))

    def _series(self, gear: int | None, v_test: float) -> Series:
        return Series.of(Condition("wot", gear, v_test), self._valid, self._vehicle)
