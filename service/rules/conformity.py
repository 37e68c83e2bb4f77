"""What L_urban is held against: the limit, the limit in production (Annex 6), or an original silencer."""

from decimal import Decimal

from .options import Production, Silencer
from .result import ProductionResult, StationaryResult
from .rounding import exact, round_half_up, tenths
from .worksheet import Worksheet


def judge_production(production: Production, allowed_db: int, sheet: Worksheet) -> ProductionResult:
    """Annex 6, 3. The sheet holds this vehicle's verdict, and leaves with that of the type."""
    own = sheet.verdict
    earlier = [
        one.l_urban_db <= allowed_db and one.air_passed and one.asep_passed for one in production.earlier
    ]
    if earlier[:1] == [True]:
        sheet.warnings.append("The first vehicle conformed, so no further one was needed (Annex 6, 3).")
    elif earlier[1:] == [False]:
        sheet.failures.append("The second vehicle did not conform either (Annex 6, 3).")
    elif not earlier and own == "fail":
        sheet.missing += [f"Two more vehicles of the type, since: {' '.join(sheet.failures)} (Annex 6, 3)."]
        sheet.failures.clear()
    elif len(earlier) == 1 and own == "pass":
        sheet.missing.append("A third vehicle of the type, since the first did not conform (Annex 6, 3).")
    return ProductionResult(vehicle=len(earlier) + 1, vehicle_verdict=own, limit_db=allowed_db)


def silencer_fails_from_db(silencer: Silencer) -> Decimal:
    """The unrounded L_urban at which both comparisons of `judge_silencer` round to an excess."""
    bounds = [] if silencer.approval_db is None else [silencer.approval_db + Decimal("1.5")]
    return max(
        bounds + ([] if silencer.original_db is None else [tenths(silencer.original_db) + Decimal("1.05")])
    )


def judge_silencer(
    silencer: Silencer, l_urban: Decimal | None, stationary: StationaryResult | None, sheet: Worksheet
) -> None:
    """Annex IX, 5.2.2 and 5.3.3, of the EU regulation. Either comparison is enough."""
    standing = stationary and stationary.level_db and exact(stationary.level_db)
    for name, level_db, approval_db, original_db, allowed_db in (
        ("in motion", l_urban, silencer.approval_db, silencer.original_db, 1),
        ("stationary", standing, silencer.approval_stationary_db, silencer.original_stationary_db, 2),
    ):
        if not isinstance(level_db, Decimal):
            continue
        excesses = {}
        if approval_db is not None:
            excesses[f"{round_half_up(level_db, 0)} − {approval_db} of the approval"] = (
                round_half_up(level_db, 0) - approval_db
            )
        if original_db is not None:
            excesses[f"{round_half_up(level_db, 1)} − {original_db} of the original"] = round_half_up(
                level_db, 1
            ) - tenths(original_db)
        for working, excess_db in excesses.items():
            sheet.note(f"Silencer, {name}", excess_db, "dB", working, "Annex IX, 5.2.2")
        if (least_db := min(excesses.values())) > allowed_db:
            sheet.failures.append(
                f"The silencer is {least_db} dB louder {name}, more than {allowed_db} (Annex IX, 5.2.2)."
            )
    if not (silencer.back_pressure_kpa and silencer.original_back_pressure_kpa):
        sheet.not_checked.append("The silencer's back pressure (Annex IX, 5.3.3).")
    elif exact(silencer.back_pressure_kpa) > Decimal("1.25") * exact(silencer.original_back_pressure_kpa):
        sheet.failures.append(
            "The silencer's back pressure is over 25 % above the original's (Annex IX, 5.3.3)."
        )
