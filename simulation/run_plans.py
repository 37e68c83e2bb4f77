"""Which pass-bys UN R51 asks of a simulated vehicle: its gears, speeds and ASEP points."""

import math
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from ..drivers.validation import InputError
from .motions import AA_M, Aim, Kind, Lines, is_heavy, pass_by
from .vehicles import Vehicle

TEST_KMH = 50.0

_MOST_MS2 = 2.0
_SCATTER = (1.0, 0.975, 1.025)  # a gear near a bound may be measured on either side of it


class Planned(NamedTuple):
    kind: Kind
    gear: int
    aim: Aim
    point: str | None = None
    """Of ASEP."""


class _Trial(NamedTuple):
    ms2: float
    v_aa: float
    v_bb: float
    n_bb: float


@lru_cache(maxsize=64)
def _trial(vehicle: Vehicle, kind: Kind, gear: int, aim: Aim) -> _Trial:
    motion, bb_m = pass_by(vehicle, kind, gear, aim), Lines.of(vehicle).v_bb
    v_aa, v_bb = motion.at(AA_M, motion.kmh), motion.at(bb_m, motion.kmh)
    return _Trial((v_bb**2 - v_aa**2) / 3.6**2 / (2 * (bb_m - AA_M)), v_aa, v_bb, motion.at(bb_m, motion.rpm))


def _pmr(vehicle: Vehicle) -> float:
    return 1000 * vehicle.power_kw / vehicle.mass_kg


def accelerations(vehicle: Vehicle) -> list[Planned]:
    """One acceleration run for each gear and speed that Annex 3 needs, from the lowest gear up."""
    if is_heavy(vehicle):
        return _heavy(vehicle)
    if len(vehicle.rpm_per_kmh) == 1:
        return [Planned("wot", 1, Aim("v_pp", TEST_KMH))]
    tests = {test for share in _SCATTER for test in _locked(vehicle, share)}
    return [Planned("wot", gear, Aim("v_pp", kmh)) for gear, kmh in sorted(tests)]


def _locked(vehicle: Vehicle, share: float) -> list[tuple[int, float]]:
    """The gears and speeds that 3.1.2.1.4.1 needs, with each trial's figures `share` times as high."""
    pmr, ratios = _pmr(vehicle), vehicle.rpm_per_kmh
    a_urban = 0.63 * math.log10(pmr) - 0.09
    a_ref = 1.59 * math.log10(pmr) - 1.41 if pmr >= 25 else a_urban
    n_max = min(1.56 * pmr**-0.227, 0.8) * vehicle.rated_rpm
    speeds = {gear: TEST_KMH for gear, ratio in enumerate(ratios, 1) if ratio * TEST_KMH < vehicle.rated_rpm}
    tests: list[tuple[int, float]] = []
    while True:
        trials = {gear: _trial(vehicle, "wot", gear, Aim("v_pp", kmh)) for gear, kmh in speeds.items()}
        a = {gear: share * trial.ms2 for gear, trial in trials.items()}
        if near := [gear for gear in a if abs(a[gear] / a_ref - 1) <= 0.05 and a[gear] <= _MOST_MS2]:
            lower = first = last = min(near, key=lambda gear: abs(a[gear] - a_ref))
        else:
            first = max((gear for gear in a if a[gear] > a_ref), default=min(a))
            last = next((gear for gear in a if gear > first and a[gear] <= _MOST_MS2), max(a))
            lower = first if a[first] <= _MOST_MS2 or a[last] < a_urban else last
        is_too_fast = share * trials[lower].n_bb > n_max and lower + 1 in a
        tests += [(gear, speeds[gear]) for gear in range(first, max(last, lower + is_too_fast) + 1)]
        if not is_too_fast or a[lower + 1] >= a_urban or speeds[lower] == 40:
            return tests
        speeds[lower] -= 2.5


def _heavy(vehicle: Vehicle) -> list[Planned]:
    """The target is 87 % of the rated engine speed at 35 km/h (3.1.2.2.1.1)."""
    on_target = {gear: 0.87 * vehicle.rated_rpm / ratio for gear, ratio in enumerate(vehicle.rpm_per_kmh, 1)}
    by_nearness = sorted(on_target.items(), key=lambda test: abs(test[1] - 35))
    tests = (
        [test for test in by_nearness if 30 <= test[1] <= 40][:1]
        or sorted(test for test in by_nearness if 25 <= test[1] <= 45)
        or [(gear, 39.5) for gear, kmh in by_nearness if kmh > 40][:1]
    )
    if not tests:
        raise InputError(f"{vehicle.name} has no gear for 25 km/h or more at 87 % of its rated engine speed.")
    return [Planned("wot", gear, Aim("v_bb", round(kmh, 1))) for gear, kmh in tests]


def asep_points(vehicle: Vehicle) -> list[Planned]:
    """Four points in each gear up to those of Annex 3, and the reference sound (Annex 7, 2.4 and 5).

    A gear that leaves the control range at P1 gets that run alone.
    """
    n_limit = min(2 * _pmr(vehicle) ** -0.222, 0.9) * vehicle.rated_rpm
    tested = [planned.gear for planned in accelerations(vehicle)]
    found, is_lowest, slowest = [], True, Aim("v_aa", 21.5)
    for gear, ratio in enumerate(vehicle.rpm_per_kmh[: max(tested)], 1):
        first = _trial(vehicle, "asep", gear, slowest)
        found.append(Planned("asep", gear, slowest, "P1"))
        if first.n_bb > n_limit or first.ms2 > 5:
            continue
        top_kmh, is_lowest = 80 if is_lowest and ratio * 70 < n_limit else 70, False
        span_kmh = max(min(0.975 * n_limit / ratio, top_kmh - 1.5) - first.v_bb, 0)
        found += [
            Planned("asep", gear, Aim("v_bb", first.v_bb + span_kmh * (j - 1) / 3), f"P{j}")
            for j in (4, 2, 3)
        ]
    gears, entering = len(vehicle.rpm_per_kmh), Aim("v_aa", TEST_KMH)
    gear = min(3, gears)
    if gears > 5:
        gear = next(g for g in count(4) if g == gears or _trial(vehicle, "asep", g, entering).ms2 <= 1.9)
    aim = entering if _trial(vehicle, "asep", gear, entering).v_bb < 60.5 else Aim("v_bb", 61)
    return [*found, Planned("asep", gear, aim, "reference")]
