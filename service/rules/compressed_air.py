"""Compressed air noise (Annex 5)."""

from collections.abc import Sequence
from decimal import Decimal

from .campaign import Campaign
from .result import AirResult, Need
from .runs import DEFAULT_NAME, SIDES, CompressedAir, Side
from .series import first_within_2_db
from .validity import Screened
from .worksheet import Worksheet

_LIMIT_DB = 72


def judge_air(
    campaign: Campaign, screened: Sequence[Screened[CompressedAir]], whole: Worksheet
) -> AirResult | None:
    kept, is_due = [s for s in screened if not s.run.discard], campaign.vehicle.needs_air_test
    if not (kept or (is_due and campaign.measured_in_cell)):
        whole.not_checked += ["Compressed air noise (Annex 5)."] * is_due
        return None
    sheet, limit_db, results = Worksheet(), _LIMIT_DB + bool(campaign.production), []
    for event in dict.fromkeys(s.run.event for s in kept) or [DEFAULT_NAME]:
        for side in SIDES:
            own = [s for s in kept if s.run.event == event and side in s.levels and not s.reasons]
            results.append(_position(own, event, side, limit_db, sheet))
    whole.add(sheet)
    known = [level_db for level_db in results if level_db is not None]
    level_db = float(max(known)) if len(known) == len(results) else None
    return AirResult(verdict=sheet.verdict, level_db=level_db, limit_db=limit_db)


def _position(
    own: Sequence[Screened], event: str, side: Side, limit_db: int, sheet: Worksheet
) -> Decimal | None:
    """Paragraph 2: the higher of two, or after an excess the third quietest of four."""
    name = f"Compressed air{'' if event == DEFAULT_NAME else f', {event}'}, {side}"
    results = [s.levels[side] - 1 for s in own]
    pair = first_within_2_db(results, 2)
    count = 4 if pair and sum(level_db > limit_db for level_db in results[pair]) == 1 else 2
    if pair is None or len(results) < pair.start + count:
        text = "two valid runs within 2 dB" if count == 2 else "two more runs, as one is over the limit"
        sheet.needs.append(Need(kind="compressed_air", text=f"{name}: {text} (Annex 5, 2).", event=event))
        return None
    taken = slice(pair.start, pair.start + count)
    level_db = sorted(results[taken])[1 if count == 2 else 2]
    which = "the higher" if count == 2 else "the third quietest"
    working = f"{which} of {', '.join(map(str, results[taken]))}, each 1 dB under its reading"
    sheet.note(name, level_db, "dB", working, "Annex 5, 2", own[taken])
    sheet.count(own[taken], side)
    if level_db > limit_db:
        sheet.failures.append(f"{name}: {level_db} dB is over the limit of {limit_db} (Annex 5, 3).")
    return level_db
