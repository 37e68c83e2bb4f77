"""Which tests of a heavy vehicle count, and which a cell should make (Annex 3, 3.1.2.2.1)."""

from collections.abc import Sequence
from decimal import Decimal

from .acceleration import engine_window
from .campaign import Setup
from .gears import Choice
from .rounding import exact, round_half_up
from .runs import PassBy
from .series import Condition, Series
from .validity import Screened
from .vehicle import Vehicle

_TARGET_KMH = 35
_INSIDE_KMH = Decimal("0.5")  # a plan keeps so far from the edge of a window
_APART_KMH = 8  # the older texts' two tests are 10 km/h apart, and state no tolerance


def choose(setup: Setup, tests: Sequence[Series]) -> Choice | None:
    window, older = engine_window(setup.vehicle), setup.edition.is_older
    if window is None:
        return _by_speed_alone(tests)
    known = [test for test in tests if test.n_bb is not None]
    on_engine = [test for test in known if window[0] <= _n(test) <= window[1]]
    if on_both := _one_for_each_gear(_within(on_engine, 30, 40)):
        nearest = _nearest(on_both)
        if len(nearest) == 2 and setup.vehicle.transmission == "locked" and not older:
            return Choice(nearest, "(c): both meet the targets, equally far from 35 km/h")
        return Choice(
            nearest[:1], "(a): it meets both targets" if len(on_both) == 1 else "(b): the nearest to 35 km/h"
        )
    if setup.vehicle.transmission != "locked":
        return _unlocked_older(known) if older else _unlocked(known, on_engine, window)
    if older:
        slow, fast = _nearest(_within(on_engine, 0, 35))[:1], _nearest(_within(on_engine, 35, 400))[:1]
        return Choice(slow + fast, "one below and one above the target speed") if slow and fast else None
    slow, fast = _nearest(_within(on_engine, 25, 30))[:1], _nearest(_within(on_engine, 40, 45))[:1]
    if slow and fast:
        return Choice(
            slow + fast, "(d): at the target engine speed, one at 25 to 30 and one at 40 to 45 km/h"
        )
    if slow or fast:
        unshown = (
            "That no other gear meets the target engine speed, as one outside 30 to 40 km/h counts alone"
        )
        why = "(d): the only one at the target engine speed"
        return Choice(slow + fast, why, unshown=[f"{unshown} (Annex 3, 3.1.2.2.1.1)."])
    if below := [test for test in _within(known, 30, 40) if _n(test) <= window[1]]:
        unshown = "That the gears which were not measured miss the target engine speed too"
        why = "(f): nearest to the target engine speed"
        return Choice([max(below, key=_n)], why, unshown=[f"{unshown} (Annex 3, 3.1.2.2.1.1)."])
    return None


class SoFar(Series):
    """A test as its runs suggest it, to ask whether it would count. No figure of a result comes from it."""

    def __init__(self, test: Series, vehicle: Vehicle) -> None:
        super().__init__(test.condition, test.valid, vehicle)
        self.used = self.used or self.valid

    @property
    def n_bb(self) -> Decimal | None:
        """An engine speed that was not read may have been on target."""
        read, window = super().n_bb, engine_window(self._vehicle)
        return sum(window, Decimal(0)) / 2 if read is None and window else read


def contenders(setup: Setup, tests: Sequence[Series], choice: Choice) -> list[Series]:
    """Those that would count instead, if the tests that lack runs or engine speeds were whole."""
    so_far = choose(setup, [SoFar(test, setup.vehicle) for test in tests])
    if so_far is None:
        return []
    gears, other_gears = ({test.condition.gear for test in one.series} for one in (choice, so_far))
    if so_far.why == choice.why and (gears == other_gears or not engine_window(setup.vehicle)):
        return []
    conditions = [test.condition for test in so_far.series]
    return [test for test in tests if test.condition in conditions]


def _unlocked(
    tests: Sequence[Series], on_engine: Sequence[Series], window: tuple[Decimal, Decimal]
) -> Choice | None:
    """3.1.2.2.1.2 (b) to (e)."""
    if pair := _pair(on_engine):
        return Choice(pair, "(b): at the target engine speed, one below and one above 35 km/h")
    slow, fast = _within(tests, 25, 30), _within(tests, 40, 45)
    if not (slow and fast):
        return None
    if below := [test for test in slow + fast if _n(test) <= window[1]]:
        return Choice(
            [max(below, key=_n)], "(d): of the two speeds, the one nearest to the target engine speed"
        )
    nearest = min(_within(tests, 35, 45), key=lambda test: max(window[0] - _n(test), _n(test) - window[1]))
    return Choice([nearest], "(e): at 35 to 45 km/h, nearest to the target engine speed")


def _unlocked_older(tests: Sequence[Series]) -> Choice | None:
    """Annex II, 4.1.2.2.1.2, of the EU regulation: 5 km/h either side of the target speed."""
    slow, fast = _within(tests, 25, 35)[:1], _within(tests, 35, 45)[-1:]
    if not (slow and fast) or fast[0].v_bb - slow[0].v_bb < _APART_KMH:
        return None
    return Choice(
        [max(slow + fast, key=lambda test: highest_rpm(test.used))],
        "of the two speeds, the one with the highest engine speed",
    )


def _by_speed_alone(tests: Sequence[Series]) -> Choice | None:
    """3.1.2.2.1.3, and 3.1.2.2.1.2 (f)."""
    if on_speed := _within(tests, 30, 40):
        return Choice(_nearest(on_speed)[:1], "(a): it meets the target speed")
    if pair := _pair(tests):
        return Choice(pair, "(b): one below and one above the target speed")
    if fast := _within(tests, 35, 45):
        unshown = (
            "That 25 to 40 km/h cannot be met, as a test at 40 to 45 counts alone (Annex 3, 3.1.2.2.1.3)."
        )
        return Choice(_nearest(fast)[:1], "(c): the higher speed alone", unshown=[unshown])
    return None


def plan(setup: Setup, tests: Sequence[Series]) -> list[Condition] | None:
    """Each test with its v_BB, or None if locked gears cannot be chosen for want of their ratios."""
    vehicle, window = setup.vehicle, engine_window(setup.vehicle)
    if vehicle.transmission != "locked":
        either_side = (30.0, 40.0) if setup.edition.is_older and window else (27.5, 42.5)
        further = either_side if tests and choose(setup, tests[:1]) is None else ()
        return [Condition("wot", None, kmh) for kmh in (35.0, *further)]
    if window is None:
        return [Condition("wot", vehicle.first_gear, 35.0)]
    if not vehicle.rpm_per_kmh:
        return None
    ratios = {gear: exact(ratio) for gear, ratio in enumerate(vehicle.rpm_per_kmh, start=1)}

    def reaching(low: int, high: int) -> list[Condition]:
        """The gear that is at the target engine speed in that range, nearest to 35 km/h."""
        found = []
        for gear, ratio in ratios.items():
            slowest, fastest = max(window[0] / ratio, Decimal(low)), min(window[1] / ratio, Decimal(high))
            if fastest - slowest >= _INSIDE_KMH:
                found.append(Condition("wot", gear, float(round_half_up((slowest + fastest) / 2, 1))))
        return sorted(found, key=lambda condition: abs(condition.v_test - _TARGET_KMH))

    if on_both := reaching(30, 40):
        is_tie = len(on_both) > 1 and abs(on_both[0].v_test + on_both[1].v_test - 2 * _TARGET_KMH) < 0.6
        return on_both[: 1 + is_tie]
    wide = setup.edition.is_older
    if either := reaching(10 if wide else 25, 30)[:1] + reaching(40, 70 if wide else 45)[:1]:
        return either
    fastest_kmh = 40 - _INSIDE_KMH
    slower = [gear for gear, ratio in ratios.items() if ratio * fastest_kmh <= window[1]]
    return [Condition("wot", slower[0], float(fastest_kmh))] if slower else []


def highest_rpm(runs: Sequence[Screened[PassBy]]) -> float:
    """From AA' to BB'."""
    return max((s.run.highest_rpm for s in runs), default=0)


def _n(test: Series) -> Decimal:
    return test.n_bb or Decimal(0)


def _within(tests: Sequence[Series], low: int, high: int) -> list[Series]:
    return sorted((test for test in tests if low <= test.v_bb <= high), key=lambda test: test.v_bb)


def _nearest(tests: Sequence[Series]) -> list[Series]:
    """To 35 km/h. Two if they tie on either side of it; of those at one speed, the first."""
    least = min((abs(test.v_bb - _TARGET_KMH) for test in tests), default=0)
    speeds = sorted({test.v_bb for test in tests if abs(test.v_bb - _TARGET_KMH) == least})
    return [next(test for test in tests if test.v_bb == kmh) for kmh in speeds]


def _one_for_each_gear(tests: Sequence[Series]) -> list[Series]:
    """Its nearest to 35 km/h."""
    gears = dict.fromkeys(test.condition.gear for test in tests)
    return [_nearest([test for test in tests if test.condition.gear == gear])[0] for gear in gears]


def _pair(tests: Sequence[Series]) -> list[Series]:
    slow, fast = _nearest(_within(tests, 25, 35))[:1], _nearest(_within(tests, 35, 45))[:1]
    return slow + fast if slow and fast and slow != fast else []
