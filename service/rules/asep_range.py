"""Where ASEP applies: which vehicles, gears and test points (6.2.3; Annex 7, 2.3 and 2.4)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from .acceleration import Targets, acceleration_from_aa, acceleration_from_pp, power_to_mass
from .campaign import Campaign, Setup
from .result import Need
from .rounding import exact, round_half_up, tenths
from .runs import SIDES, PassBy, Point, Side
from .validity import Screened

Run = Screened[PassBy]

_POINTS: tuple[Point, ...] = ("P1", "P4", "P2", "P3")  # the two in between depend on the outer ones
_SAME_KMH, _MOST_A = 2, 5


def exemption(setup: Setup) -> str | None:
    """6.2.3."""
    vehicle = setup.vehicle
    if vehicle.category not in ("M1", "N1") or not vehicle.has_engine:
        return "it applies to M1 and N1 with a combustion engine"
    laden_pmr, is_van = (
        power_to_mass(vehicle.rated_power_kw, vehicle.max_laden_mass_kg),
        vehicle.category == "N1",
    )
    if is_van and (vehicle.engine_capacity_cc or 999) <= 660 and laden_pmr <= 35:
        return "(a), an N1 of up to 660 cc and a laden PMR of 35"
    if is_van and vehicle.max_laden_mass_kg - vehicle.mass_running_order_kg >= 850 and laden_pmr <= 40:
        return "(b), an N1 with a payload of 850 kg and a laden PMR of up to 40"
    is_tall = vehicle.max_laden_mass_kg > 2500 and (vehicle.r_point_height_mm or 0) > 850
    if (is_van or vehicle.derived_from_n1) and is_tall and laden_pmr <= 40 and not setup.edition.is_older:
        return "(c), over 2.5 t with an R-point over 850 mm and a laden PMR of up to 40"
    range_rpm, rated_rpm = setup.asep and setup.asep.engine_speed_range_rpm, vehicle.rated_engine_speed_rpm
    if range_rpm is not None and rated_rpm and exact(range_rpm) <= Decimal("0.15") * exact(rated_rpm):
        return "its engine speed at BB' varies by no more than 0.15 S"
    return None


def engine_limit(setup: Setup) -> Decimal | None:
    """n_BB_ASEP (2.3)."""
    if not (rated_rpm := setup.vehicle.rated_engine_speed_rpm):
        return None
    share = min(2 * Targets.of(setup).pmr ** Decimal("-0.222"), Decimal("0.9"))
    return round_half_up(share * exact(rated_rpm), 0)


def acceleration(run: PassBy, setup: Setup) -> Decimal:
    """From PP' where that from AA' is not stable (2.4)."""
    from_aa, from_pp = acceleration_from_aa(run, setup.vehicle), acceleration_from_pp(run, setup.vehicle)
    unstable = from_pp > Decimal("1.2") * from_aa and not setup.edition.is_older
    return from_pp if unstable or setup.vehicle.transmission == "unlocked" else from_aa


@dataclass
class GearPoints:
    gear: int | None
    points: list[list[Run]] = field(default_factory=list)
    """Each with its repeats. The first four give the slope."""
    extra: list[list[Run]] = field(default_factory=list)
    outside: dict[int, str] = field(default_factory=dict)
    """By place, why a run lies outside the control range."""
    is_invalid: bool = False
    need: Need | None = None
    top_kmh: Decimal = Decimal(70)

    @property
    def name(self) -> str:
        return str(self.gear or "unlocked")


def rpm_per_kmh(runs: Sequence[Run]) -> Decimal | None:
    ratios = [exact(s.run.n_bb) / exact(s.run.v_bb) for s in runs if s.run.n_bb and s.run.v_bb]
    return sum(ratios, Decimal(0)) / len(ratios) if ratios else None


def gear_points(
    campaign: Campaign, runs: Sequence[Run], gears: Sequence[int | None], n_limit: Decimal
) -> list[GearPoints]:
    """From the lowest gear up, since the lowest valid one decides the highest speed."""
    found: list[GearPoints] = []
    for gear in gears:
        own, one = [s for s in runs if gear in (None, s.run.gear)], GearPoints(gear)
        ratio = rpm_per_kmh(own)
        if gear is None:  # its ratio may change with the speed
            stays_below = all(_highest_rpm(s.run) < n_limit for s in own if tenths(s.run.v_bb) < 70)
        else:
            stays_below = ratio is not None and ratio * 70 < n_limit
        lowest = next((lower for lower in found if not lower.is_invalid), None)
        if campaign.edition.is_older:
            one.top_kmh = lowest.top_kmh if lowest else Decimal(80 if stays_below else 70)
        elif gear is None or (lowest is None and stays_below):
            one.top_kmh = Decimal(80)
        faults = {s.index: list(_faults(s.run, campaign, n_limit, one.top_kmh)) for s in own}
        one.outside = {index: whys[0] for index, whys in faults.items() if whys}
        inside = [s for s in own if s.index not in one.outside]
        # A gear that is already too fast or too strong from the lowest entry speed has no first point.
        one.is_invalid = gear is not None and not inside and any(20 <= (s.run.v_aa or 0) < 23 for s in own)
        if not one.is_invalid:
            _assign(one, inside, n_limit, ratio, _entry_kmh(one, own))
        # No other speed mends a point whose only fault is its acceleration.
        too_strong = (
            s.run.point != "extra" and len(faults[s.index]) == 1 and acceleration(s.run, campaign) > _MOST_A
            for s in own
        )
        if gear is not None and one.need and any(too_strong):
            outside = {s.index: "Its gear is not valid" for s in inside} | one.outside
            one = GearPoints(gear, outside=outside, is_invalid=True)
        found.append(one)
    return found


def _faults(run: PassBy, setup: Setup, n_limit: Decimal, top_kmh: Decimal) -> Iterator[str]:
    """2.3."""
    if tenths(run.v_aa or 0) < 20:
        yield f"v_AA was {run.v_aa:g} km/h, under 20"
    if (a := acceleration(run, setup)) > _MOST_A:
        yield f"The acceleration was {a} m/s², over 5.0"
    if (rpm := _highest_rpm(run)) > n_limit:
        yield f"The engine reached {rpm:f} 1/min, over {n_limit:f}"
    if tenths(run.v_bb) > top_kmh:
        yield f"v_BB was {run.v_bb:g} km/h, over {top_kmh}"


def _highest_rpm(run: PassBy) -> Decimal:
    return round_half_up(exact(max(run.n_bb or 0, run.n_max or 0)), 0)


def _entry_kmh(one: GearPoints, runs: Sequence[Run]) -> float:
    """Of P1. Without locked gears it rises by 5 km/h each time that it leaves the control range (2.4)."""
    left = [s.run.v_aa or 0 for s in runs if s.run.point == "P1" and s.index in one.outside and not one.gear]
    return min(max([20, *(kmh // 5 * 5 + 5 for kmh in left)]), 70) + 1.5


def _assign(
    one: GearPoints, runs: Sequence[Run], n_limit: Decimal, ratio: Decimal | None, entry_kmh: float
) -> None:
    """2.4. A run that names its point must hit it. Others are the four points in turn, or a repeat of one."""
    named: dict[str, list[Run]] = {}

    def targets() -> dict[str, Decimal]:
        found = {
            "P4": min(
                one.top_kmh - Decimal("1.5"), Decimal("0.975") * n_limit / ratio if ratio else one.top_kmh
            )
        }
        if "P1" in named:  # any slower, and it could enter under 20 km/h
            found["P4"] = max(found["P4"], tenths(named["P1"][0].run.v_bb))
        if "P1" in named and "P4" in named:
            first, last = (tenths(named[point][0].run.v_bb) for point in ("P1", "P4"))
            found |= {f"P{j}": first + (j - 1) * (last - first) / 3 for j in (2, 3)}
        return found

    def hits(point: str, run: PassBy) -> bool:
        if point == "P1":  # the entry speed may rise in steps of 5 km/h until the acceleration is stable
            return tenths(run.v_aa or 0) % 5 < 3
        if point == "P4":
            return exact(run.n_bb or 0) >= Decimal("0.95") * n_limit or tenths(run.v_bb) >= one.top_kmh - 3
        return point in targets() and abs(tenths(run.v_bb) - targets()[point]) <= 3

    for s in runs:
        run = s.run
        if run.point in _POINTS and hits(run.point, run):
            if run.point not in named:
                one.points.append(named.setdefault(run.point, []))
            named[run.point].append(s)
        elif run.point is None and (earlier := _repeated(s, [*one.points, *one.extra])):
            earlier.append(s)
        else:
            (one.points if run.point is None and len(one.points) < len(_POINTS) else one.extra).append([s])
    one.points.sort(key=lambda point: point[0].run.point is None)  # named points come first
    one.points, one.extra = one.points[: len(_POINTS)], one.points[len(_POINTS) :] + one.extra
    if len(one.points) < len(_POINTS):
        point = next(point for point in _POINTS if point not in named)
        speed = {"v_aa": entry_kmh} if point == "P1" else {"v_bb": float(round_half_up(targets()[point], 1))}
        what = (
            point if named or not one.points else f"{len(_POINTS) - len(one.points)} more of the four points"
        )
        text = f"ASEP: {what}{f' in gear {one.gear}' if one.gear else ''} (Annex 7, 2.4)."
        one.need = Need.model_validate(
            {"kind": "asep", "text": text, "gear": one.gear, "point": point} | speed
        )


def _repeated(s: Run, points: Sequence[list[Run]]) -> list[Run] | None:
    """Of the points within 2 km/h, the nearest of those that have most use for this run."""

    def apart(point: Sequence[Run]) -> Decimal:
        first = point[0].run
        return max(abs(tenths(getattr(first, v)) - tenths(getattr(s.run, v))) for v in ("v_aa", "v_bb"))

    def rank(point: Sequence[Run]) -> tuple[bool, bool, Decimal]:
        is_full = all(sum(side in other.levels for other in point) >= 3 for side in s.levels)
        return s.levels.keys().isdisjoint(unheard(point)), is_full, apart(point)

    return min((point for point in points if apart(point) <= _SAME_KMH), key=rank, default=None)


def unheard(point: Sequence[Run]) -> list[Side]:
    return [side for side in SIDES if not any(side in s.levels for s in point)]


def louder(point: Sequence[Run]) -> Sequence[Run]:
    """The run that decides a point, and its repeats. The sides may be measured separately (2.5.2)."""
    if not unheard(point[:1]):
        return point
    sides = [own for side in SIDES if (own := [s for s in point if side in s.levels])]
    return max(sides, key=lambda own: max(own[0].levels.values()))


def off_target(one: GearPoints, n_limit: Decimal) -> Iterator[str]:
    """For four points that a file did not name (2.4)."""
    first, *between, last = sorted((point[0].run for point in one.points), key=lambda run: run.v_bb)
    if tenths(first.v_aa or 0) >= 23:
        yield f"P1 enters at {first.v_aa:g} km/h, which needs a lower speed to have been unstable"
    if exact(last.n_bb or 0) < Decimal("0.95") * n_limit and tenths(last.v_bb) < one.top_kmh - 3:
        yield "P4 is short of the control range's end"
    for j, run in enumerate(between, start=1):
        if abs(tenths(run.v_bb) - tenths(first.v_bb) - j * (tenths(last.v_bb) - tenths(first.v_bb)) / 3) > 3:
            yield f"P{j + 1} is over 3 km/h from its speed"
