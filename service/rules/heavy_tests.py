"""Which runs of a heavy vehicle belong to one test condition (Annex 3, 3.1.2.2 and 3.1.3.3)."""

from bisect import bisect_left
from collections.abc import Sequence
from decimal import Decimal

from .acceleration import engine_window
from .heavy_gears import SoFar, highest_rpm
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
    for gear in dict.fromkeys(test.condition.gear for test in tests):
        if parts := _on_target(vehicle, [test for test in tests if test.condition.gear == gear]):
            tests[tests.index(parts[0])] = _joined(vehicle, *reversed(parts))  # a cell planned the latest
            tests = [test for test in tests if test not in parts]
    return _with_strays(vehicle, tests), disregarded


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


def _on_target(vehicle: Vehicle, groups: Sequence[Series]) -> list[Series]:
    """Return those groups of one gear that make up its test on target, wherever in 35 ± 5 km/h they lie.

    The targets apply to the means of the first four runs. So all runs are tried first, then all but the
    finished tests of other conditions, and last only the groups that are on target by themselves.
    """
    on_target = [group for group in groups if _case(vehicle, group) == _ON_TARGET]
    for parts in (list(groups), [group for group in groups if group in on_target or not group.used]):
        if parts and (joined := _joined(vehicle, *parts)).used and _case(vehicle, joined) == _ON_TARGET:
            speeds = [tenths(s.run.v_bb) for s in joined.used]
            if max(speeds) - min(speeds) <= _WINDOW_KMH:
                return parts
    return on_target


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


def _joined(vehicle: Vehicle, *tests: Series) -> Series:
    """Return one test with the runs of all, and the condition of the first."""
    runs = sorted((s for test in tests for s in test.valid), key=lambda s: s.index)
    return Series(tests[0].condition, runs, vehicle)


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
