"""The reference sound assessment of ASEP (Annex 7, 5)."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

from .acceleration import acceleration_from_aa, laden_pmr
from .anchor import Anchor
from .asep_points import Run, level_of, unmeasured_sides
from .asep_range import rpm_per_kmh
from .campaign import Campaign, Setup
from .result import Need, ReferenceSound
from .rounding import as_decimal, round_half_up, tenths
from .worksheet import Worksheet

_EXIT_KMH = 61


def reference_limit(setup: Setup, gear_count: int | None) -> int:
    """5.4."""
    vehicle, limit_db = setup.vehicle, 76
    if vehicle.rated_power_kw > 140 and laden_pmr(vehicle) > 75 and (gear_count or 0) > 4:
        limit_db = 79 if vehicle.is_manual else 78
    if setup.edition.is_older:
        return limit_db + setup.asep_allowance_db
    if vehicle.category == "N1":
        limit_db = 78 if vehicle.max_laden_mass_kg <= 2000 else 79
    if vehicle.off_road and vehicle.max_laden_mass_kg > 2000:
        limit_db += 1 if vehicle.rated_power_kw < 150 else 2
    return limit_db + vehicle.direct_injection_diesel


def reference_gear(setup: Setup, runs: Sequence[Run]) -> int | None:
    """5.2, for locked gears. None if the number of gears is not known."""
    vehicle = setup.vehicle
    if setup.edition.is_older and vehicle.is_manual:
        return 3
    if vehicle.gear_count is None:
        return None
    gear = min(3, vehicle.gear_count) if vehicle.gear_count <= 5 else 4
    while not setup.edition.is_older and 4 <= gear < vehicle.gear_count:
        own = [s for s in runs if s.run.gear == gear and s.run.kind in ("wot", "asep")]
        near_50 = [s for s in own if s.run.kind == "wot" or s.run.point == "reference"] or sorted(
            (s for s in own if abs(s.run.v_bb - _EXIT_KMH) <= 10), key=lambda s: abs(s.run.v_bb - _EXIT_KMH)
        )
        if not near_50 or acceleration_from_aa(near_50[0].run, vehicle) <= Decimal("1.9"):
            break
        gear += 1
    return gear


def direct_runs(setup: Setup, valid: Sequence[Run]) -> list[Run]:
    """Return the direct measurements: named so, in the reference gear, and at the speeds of 5.1.2."""
    is_locked = setup.vehicle.transmission == "locked"
    gear = reference_gear(setup, valid) if is_locked else None
    return [s for s in _tried(valid) if (not is_locked or s.run.gear == gear) and _meets_the_speeds(s)]


def judge_reference(
    campaign: Campaign,
    valid: Sequence[Run],
    slopes: Mapping[str, Decimal],
    anchors: Mapping[int | None, Anchor],
    tested: Anchor,
    sheet: Worksheet,
) -> ReferenceSound | None:
    """By direct measurement if there is one, or else by simulation. Of several direct runs, the loudest.

    `anchors[None]` serves any other gear. `tested` is that anchor before a correction for partial load.
    """
    gear, gear_count = None, campaign.vehicle.gear_count
    limit_db = reference_limit(campaign, gear_count)
    if campaign.vehicle.transmission == "locked" and (gear := reference_gear(campaign, valid)) is None:
        if _tried(valid):
            sheet.missing.append("vehicle.gear_count, which sets the reference sound's gear (Annex 7, 5.2).")
        else:
            text = "The reference sound, whose gear follows from vehicle.gear_count (Annex 7, 5.2)."
            sheet.not_checked.append(text)
        return None
    own, direct = [s for s in valid if gear in (None, s.run.gear)], direct_runs(campaign, valid)
    for s in _tried(valid):
        if s not in direct and (note := sheet.notes.get(s.index)):
            why = (
                "it misses its speeds (Annex 7, 5.1.2)" if s in own else f"that is gear {gear} (Annex 7, 5.2)"
            )
            sheet.notes[s.index] = f"{note} It is no measurement of the reference sound either: {why}."
    anchor, slope = anchors.get(gear, anchors[None]), slopes.get(str(gear or "unlocked"))
    found: list[ReferenceSound] = []
    if slope is not None and anchor.n_bb and tested.n_bb:
        ratio = Fraction(tested.n_bb) / Fraction(tested.v_bb)
        ratio = rpm_per_kmh([s for s in own if s.run.kind == "asep"]) if gear else ratio
        n_ref = round_half_up(as_decimal((ratio or Fraction(0)) * _EXIT_KMH), 0)
        level_db = round_half_up(anchor.level_db + slope * (n_ref - anchor.n_bb) / 1000, 1)
        working = f"{anchor.level_db} + {slope} × ({n_ref:f} − {anchor.n_bb:f}) / 1000"
        sheet.note("L_ref, by simulation", level_db, "dB", working, "Annex 7, 5.3.2")
        found.append(
            ReferenceSound(method="simulation", gear=gear, level_db=float(level_db), limit_db=limit_db)
        )
    if direct:
        working = "the higher side" + f" of the loudest of {len(direct)} runs" * (len(direct) > 1)
        level_db = max(map(level_of, direct))
        sheet.note("L_ref, measured", level_db, "dB", working, "Annex 7, 5.1.2", direct)
        sheet.count_in_full(direct)
        found.append(ReferenceSound(method="direct", gear=gear, level_db=float(level_db), limit_db=limit_db))
    # One method that complies is enough (5.1). A direct measurement needs both sides for that.
    lacking = unmeasured_sides(direct) if direct else []
    complying = [one for one in (found if lacking else reversed(found)) if one.level_db <= limit_db]
    best = complying[0] if complying else found[-1] if found else None
    keys = {"kind": "asep", "gear": gear, "point": "reference"}
    if (
        best
        and gear_count is None
        and limit_db < min(one.level_db for one in found) <= reference_limit(campaign, 5)
    ):
        sheet.missing.append("vehicle.gear_count, which sets the reference sound's limit (Annex 7, 5.4).")
    elif best is None or (best.level_db > limit_db and not direct and campaign.measured_in_cell):
        speed = {"v_bb": _EXIT_KMH} if any(s.run.v_bb > _EXIT_KMH for s in _tried(own)) else {"v_aa": 50}
        text = f"The reference sound{f' in gear {gear}' if gear else ''} (Annex 7, 5.1.2)."
        sheet.needs.append(Need.model_validate(keys | {"text": text} | speed))
    elif best.level_db > limit_db:
        sheet.failures.append(f"The reference sound is {best.level_db} dB, over {limit_db} (Annex 7, 5.4).")
    elif best.method == "direct" and lacking:
        text = f"The reference sound on the {lacking[0]} side (Annex 7, 2.5.2)."
        speed = {"v_aa": 50} if direct[0].run.v_bb < _EXIT_KMH - 1 else {"v_bb": _EXIT_KMH}
        sheet.needs.append(Need.model_validate(keys | {"text": text, "sides": lacking} | speed))
    elif over := [one for one in found if one.level_db > limit_db]:
        sheet.warnings.append(
            f"The reference sound is {over[0].level_db} dB by the {over[0].method} method, over {limit_db}."
            f" It complies by the {best.method} method, which is enough (Annex 7, 5.1)."
        )
    return best


def _tried(runs: Sequence[Run]) -> list[Run]:
    return [s for s in runs if s.run.kind == "asep" and s.run.point == "reference"]


def _meets_the_speeds(s: Run) -> bool:
    """5.1.2."""
    v_aa, v_bb = tenths(s.run.v_aa or 0), tenths(s.run.v_bb)
    return (abs(v_aa - 50) <= 1 and v_bb <= _EXIT_KMH) or (abs(v_bb - _EXIT_KMH) <= 1 and v_aa <= 51)
