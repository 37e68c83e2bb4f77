"""Which runs of a heavy vehicle belong to one test condition (Annex 3, 3.1.2.2 and 3.1.3.3)."""

from bisect import bisect_left
from collections.abc import Sequence
from decimal import Decimal

from .heavy_gears import SoFar, engine_window, highest_rpm
from .rounding import tenths
from .runs import PassBy
from .series import Condition, Series
from .validity import Screened
from .vehicle import Vehicle
from .worksheet import Worksheet

_SAME_TEST_KMH = 4
_WINDOW_KMH = 10
_ON_TARGET = (2, 0)


def tests_of(
    vehicle: Vehicle, valid: Sequence[Screened[PassBy]], sheet: Worksheet
) -> tuple[list[Series], list[Condition]]:
    """Return the tests that the runs make up, and the conditions that are disregarded."""
    tests, disregarded = [], []
    for test in _by_speed(vehicle, valid):
        fastest_rpm = highest_rpm(test.valid)
        if test.condition.gear and fastest_rpm > (vehicle.rated_engine_speed_rpm or fastest_rpm):
            why = "Its gear exceeds the rated engine speed, and is disregarded (Annex 3, 3.1.2.2.1.1)."
            sheet.leave_out(test.valid, why)
            disregarded.append(test.condition)
        else:
            tests.append(test)
    return _with_strays(vehicle, _one_on_target(vehicle, tests)), disregarded


def _by_speed(vehicle: Vehicle, valid: Sequence[Screened[PassBy]]) -> list[Series]:
    """Group the runs by gear, and by the speed that they aimed at or else came near."""
    groups: dict[Condition, list[Screened[PassBy]]] = {}
    for s in valid:
        run, gear = s.run, s.run.gear if vehicle.transmission == "locked" else None
        apart_kmh = {c: abs(tenths(c.v_test) - tenths(run.v_bb)) for c in groups if c.gear == gear}
        near = [c for c, kmh in apart_kmh.items() if kmh <= _SAME_TEST_KMH and not run.v_bb_target]
        own = Condition("wot", gear, run.v_bb_target or run.v_bb)
        groups.setdefault(min(near, key=apart_kmh.__getitem__, default=own), []).append(s)
    return [Series(condition, runs, vehicle) for condition, runs in groups.items()]


def _one_on_target(vehicle: Vehicle, tests: Sequence[Series]) -> list[Series]:
    """Join the groups of one gear that meet the targets: 35 ± 5 km/h is one condition, wherever in it."""
    found: list[Series] = []
    on_target: dict[int | None, int] = {}
    for test in tests:
        if _case(vehicle, test) != _ON_TARGET:
            found.append(test)
        elif (at := on_target.get(test.condition.gear)) is None:
            on_target[test.condition.gear] = len(found)
            found.append(test)
        else:  # the later one may be what a cell has planned
            found[at] = _joined(vehicle, test, found[at])
    return found


def _with_strays(vehicle: Vehicle, tests: Sequence[Series]) -> list[Series]:
    """Put runs that strayed in speed back among the others, since the targets apply to the means of four."""
    found = list(tests)
    for stray in (test for test in tests if len(test.valid) < 4):
        if stray not in found or any(s.run.v_bb_target for s in stray.valid):
            continue
        for at, test in enumerate(found):
            if test is not stray and _takes_in(vehicle, test, stray):
                found[at] = _joined(vehicle, test, stray)
                found.remove(stray)
                break
    return found


def _takes_in(vehicle: Vehicle, test: Series, stray: Series) -> bool:
    """Return whether the strays come before the test has its four, and leave its means in their windows."""
    if test.condition.gear != stray.condition.gear or len(test.valid) <= len(stray.valid):
        return False
    if abs(SoFar(test, vehicle).v_bb - SoFar(stray, vehicle).v_bb) > _WINDOW_KMH:
        return False
    if test.need is None and stray.valid[0].index > max(s.index for s in test.used):
        return False
    joined, case = _joined(vehicle, test, stray), _case(vehicle, test)
    return joined.need is None and _case(vehicle, joined) == case and _case(vehicle, stray) != _ON_TARGET


def _joined(vehicle: Vehicle, test: Series, other: Series) -> Series:
    return Series(test.condition, sorted([*test.valid, *other.valid], key=lambda s: s.index), vehicle)


def _case(vehicle: Vehicle, test: Series) -> tuple[int, int]:
    """Return which windows of 3.1.2.2.1 the test's means lie in.

    The speed is under 25, under 30, up to 40, up to 45 or over 45 km/h (0 to 4). The engine speed is below,
    on or above its target (-1 to 1).
    """
    so_far, window = SoFar(test, vehicle), engine_window(vehicle)
    speed = bisect_left([Decimal("24.9"), Decimal("29.9"), 40, 45], so_far.v_bb)
    if window is None or so_far.n_bb is None:
        return speed, 0
    return speed, (so_far.n_bb > window[1]) - (so_far.n_bb < window[0])
