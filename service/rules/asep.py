"""The figures of ASEP's slope and L_urban assessments (Annex 7, 3 and 4)."""

from collections.abc import Sequence
from decimal import Decimal

from .acceleration import acceleration_from_aa, acceleration_from_pp, pmr, target_acceleration
from .campaign import Vehicle
from .result import Asep, AsepPoint
from .rounding import exact, round_half_up, tenths
from .runs import SIDES
from .series import Series
from .urban import Urban
from .validity import Screened

Point = tuple[Decimal, Decimal]
"""An engine speed and a level."""


def asep_figures(
    vehicle: Vehicle, runs: Sequence[Screened], anchor: Series, urban: Urban, limit_db: int
) -> Asep:
    """`anchor` is the Annex 3 acceleration test in the lower gear."""
    locked, l_urban = vehicle.transmission == "locked", round_half_up(urban.l_urban, 1)
    origin = None if anchor.n_bb is None else (anchor.n_bb, max(anchor.level(side) for side in SIDES))
    gears: dict[str, list[Point]] = {}
    for s in runs:
        if point := _point(s):
            gears.setdefault(str(s.run.gear) if locked else "unlocked", []).append(point)
    slopes = {
        gear: _slope([origin, *points[:4]]) for gear, points in gears.items() if origin and len(points) >= 4
    }

    points = []
    for s in runs:
        point, slope = _point(s), slopes.get(str(s.run.gear) if locked else "unlocked")
        allowed = None
        if origin and point and slope is not None:
            allowed = float(_expected(origin, slope, point[0]) + (2 if locked else 3) + limit_db - l_urban)
        normalized = _normalized(s, vehicle, urban)
        delta = None if normalized is None else float(normalized - l_urban)
        level = float(max(s.levels.values()))
        points.append(AsepPoint(run=s.index, level_db=level, limit_db=allowed, delta_urban_db=delta))
    return Asep(
        slopes={gear: float(slope) for gear, slope in slopes.items() if slope is not None}, points=points
    )


def _point(s: Screened) -> Point | None:
    return None if s.run.n_bb is None else (round_half_up(exact(s.run.n_bb), 0), max(s.levels.values()))


def _slope(points: Sequence[Point]) -> Decimal | None:
    """In dB per 1000 1/min, and at most 5 (3.2)."""
    mean_n = sum((n for n, _ in points), Decimal(0)) / len(points)
    if not (spread := sum(((n - mean_n) ** 2 for n, _ in points), Decimal(0))):
        return None
    return min(round_half_up(1000 * sum((n - mean_n) * level for n, level in points) / spread, 1), Decimal(5))


def _expected(origin: Point, slope: Decimal, n_bb: Decimal) -> Decimal:
    """L_ASEP (3.3)."""
    n_anchor, l_anchor = origin
    return round_half_up(l_anchor + (slope + (1 if n_bb > n_anchor else -1)) * (n_bb - n_anchor) / 1000, 1)


def _normalized(s: Screened, vehicle: Vehicle, urban: Urban) -> Decimal | None:
    """L_urban_normalized (4.2.1), with the acceleration from PP' where that from AA' is not stable (2.4)."""
    a, from_pp = acceleration_from_aa(s.run, vehicle), acceleration_from_pp(s.run, vehicle)
    if vehicle.transmission == "unlocked" or from_pp > Decimal("1.2") * a:
        a = from_pp
    a_urban, level = target_acceleration(pmr(vehicle)), max(s.levels.values())
    if urban.l_crs_rep is None or a < a_urban:
        return None
    measured = round_half_up(level - round_half_up(1 - a_urban / a, 2) * (level - urban.l_crs_rep), 1)
    return round_half_up(measured - Decimal("0.15") * (tenths(s.run.v_bb) - 50), 1)
