"""The reference sound assessment of ASEP (Annex 7, 5)."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from .acceleration import acceleration_from_aa, power_to_mass
from .anchor import Anchor
from .asep_range import Run, louder, rpm_per_kmh, unheard
from .campaign import Campaign, Setup
from .result import Need, ReferenceSound
from .rounding import round_half_up, tenths
from .worksheet import Worksheet

_EXIT_KMH = 61


def reference_limit(setup: Setup, gear_count: int | None) -> int:
    """5.4."""
    vehicle, limit_db = setup.vehicle, 76
    is_strong = (
        vehicle.rated_power_kw > 140 and power_to_mass(vehicle.rated_power_kw, vehicle.max_laden_mass_kg) > 75
    )
    if is_strong and (gear_count or 0) > 4:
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


def judge_reference(
    campaign: Campaign,
    valid: Sequence[Run],
    slopes: Mapping[str, Decimal],
    anchors: Mapping[int | None, Anchor],
    tested: Anchor,
    sheet: Worksheet,
) -> ReferenceSound | None:
    """By direct measurement if there is one, or else by simulation.

    `anchors[None]` serves any other gear. `tested` is that anchor before a correction for partial load.
    """
    gear, gear_count = None, campaign.vehicle.gear_count
    limit_db = reference_limit(campaign, gear_count)
    if campaign.vehicle.transmission == "locked" and (gear := reference_gear(campaign, valid)) is None:
        sheet.not_checked.append(
            "ASEP's reference sound, whose gear follows from vehicle.gear_count (Annex 7, 5.2)."
        )
        return None
    own = [s for s in valid if gear in (None, s.run.gear)]
    tried = [s for s in own if s.run.point == "reference" and s.run.kind == "asep"]
    hits = [s for s in tried if _is_direct(s)]
    direct = louder(hits)[0] if hits else None
    anchor, slope = anchors.get(gear, anchors[None]), slopes.get(str(gear or "unlocked"))
    found: list[ReferenceSound] = []
    if slope is not None and anchor.n_bb and tested.n_bb:
        ratio = rpm_per_kmh([s for s in own if s.run.kind == "asep"]) if gear else tested.n_bb / tested.v_bb
        n_ref = round_half_up((ratio or Decimal(0)) * _EXIT_KMH, 0)
        level_db = round_half_up(anchor.level_db + slope * (n_ref - anchor.n_bb) / 1000, 1)
        working = f"{anchor.level_db} + {slope} × ({n_ref:f} − {anchor.n_bb:f}) / 1000"
        sheet.note("L_ref, by simulation", level_db, "dB", working, "Annex 7, 5.3.2")
        found.append(
            ReferenceSound(method="simulation", gear=gear, level_db=float(level_db), limit_db=limit_db)
        )
    if direct:
        level_db = sheet.note(
            "L_ref, measured",
            max(direct.levels.values()),
            "dB",
            "the higher side",
            "Annex 7, 5.1.2",
            [direct],
        )
        sheet.count([direct])
        found.append(ReferenceSound(method="direct", gear=gear, level_db=float(level_db), limit_db=limit_db))
    # One method that complies is enough (5.1).
    best = next((one for one in reversed(found) if one.level_db <= limit_db), found[-1] if found else None)
    if (
        best
        and gear_count is None
        and limit_db < min(one.level_db for one in found) <= reference_limit(campaign, 5)
    ):
        sheet.missing.append("vehicle.gear_count, which sets the reference sound's limit (Annex 7, 5.4).")
    elif best is None or (best.level_db > limit_db and not direct and campaign.measured_in_cell):
        speed = {"v_bb": _EXIT_KMH} if any(s.run.v_bb > _EXIT_KMH for s in tried) else {"v_aa": 50}
        text = f"ASEP: the reference sound{f' in gear {gear}' if gear else ''} (Annex 7, 5.1.2)."
        sheet.needs.append(
            Need.model_validate({"kind": "asep", "text": text, "gear": gear, "point": "reference"} | speed)
        )
    elif best.level_db > limit_db:
        sheet.failures.append(
            f"ASEP: the reference sound is {best.level_db} dB, over {limit_db} (Annex 7, 5.4)."
        )
    elif direct and best.method == "direct" and (sides := unheard(hits)):
        text = f"ASEP: the reference sound on the {sides[0]} side (Annex 7, 2.5.2)."
        speed = {"v_aa": 50} if direct.run.v_bb < _EXIT_KMH - 1 else {"v_bb": _EXIT_KMH}
        keys = {"kind": "asep", "text": text, "gear": gear, "point": "reference", "sides": sides}
        sheet.needs.append(Need.model_validate(keys | speed))
    return best


def _is_direct(s: Run) -> bool:
    """5.1.2."""
    v_aa, v_bb = tenths(s.run.v_aa or 0), tenths(s.run.v_bb)
    return (abs(v_aa - 50) <= 1 and v_bb <= _EXIT_KMH) or (abs(v_bb - _EXIT_KMH) <= 1 and v_aa <= 51)
