"""Compressed air noise (Annex 5)."""

from collections.abc import Sequence
from decimal import Decimal

from .campaign import Campaign
from .result import AirResult, Need
from .runs import DEFAULT_NAME, SIDES, CompressedAir, Side
from .series import first_within_2_db
from .statuses import by_side
from .validity import Screened
from .worksheet import Worksheet

_LIMIT_DB = 72
_IS_SETTLED = "other runs are the first two in a row within 2 dB"
_IS_OPEN = "the runs within 2 dB are not yet complete"


def judge_air(
    campaign: Campaign, screened: Sequence[Screened[CompressedAir]], whole: Worksheet
) -> AirResult | None:
    kept, is_due = [s for s in screened if not s.run.discard], campaign.vehicle.needs_air_test
    indoors = campaign.site == "indoor"
    if is_due and (indoors or not kept):
        whole.not_checked.append(f"Compressed air noise{', which is measured outdoors' * indoors} (Annex 5).")
    if not kept:
        return None
    sheet, limit_db = Worksheet(), _LIMIT_DB + campaign.allowance_db
    if indoors:
        sheet.warnings.append(
            "Compressed air noise is for development only: Annex 8 allows indoor tests for Annexes 3 and 7"
            " alone."
        )
    events = list(dict.fromkeys(s.run.event for s in kept))
    if DEFAULT_NAME not in events and len(events) < 3:
        sheet.not_checked.append(
            "Compressed air noise of each of the pressure regulator, the service brake and the parking brake:"
            f" the runs name only {' and '.join(events)} (Annex 5, 1)."
        )
    results: dict[str, dict[Side, float]] = {event: {} for event in events}
    for event in events:
        for side in SIDES:
            own = [s for s in kept if s.run.event == event and side in s.levels and not s.reasons]
            if (found_db := _position(own, event, side, limit_db, sheet)) is not None:
                results[event][side] = float(found_db)
    for s in (s for s in kept if not s.reasons):
        unused: list[Side] = [side for side in s.levels if (s.index, side) not in sheet.counting]
        whys: dict[Side, str] = {
            side: _IS_SETTLED if side in results[s.run.event] else _IS_OPEN for side in unused
        }
        sheet.notes[s.index] = by_side(whys, "2", annex=5)
    whole.add(sheet)
    level_db = None if sheet.needs else max(db for sides in results.values() for db in sides.values())
    return AirResult(verdict=sheet.verdict, level_db=level_db, limit_db=limit_db, events=results)


def _position(
    own: Sequence[Screened], event: str, side: Side, limit_db: int, sheet: Worksheet
) -> Decimal | None:
    """Paragraph 2: the higher of two, or after an excess the third quietest of four."""
    name = f"Compressed air{'' if event == DEFAULT_NAME else f', {event}'}, {side}"
    results = [s.levels[side] - 1 for s in own]
    places = _pair(results, 0)
    count = 4 if sum(results[place] > limit_db for place in places) == 1 else 2
    places += _pair(results, places[-1] + 1) if count == 4 else []
    if len(places) < count:
        text = (
            "two valid runs within 2 dB" if count == 2 else "two more within 2 dB, as one is over the limit"
        )
        sheet.needs.append(Need(kind="compressed_air", text=f"{name}: {text} (Annex 5, 2).", event=event))
        return None
    taken, levels = [own[place] for place in places], [results[place] for place in places]
    level_db = sorted(levels)[1 if count == 2 else 2]
    which = "the higher" if count == 2 else "the third quietest"
    working = f"{which} of {', '.join(map(str, levels))}, each 1 dB under its reading"
    sheet.note(name, level_db, "dB", working, "Annex 5, 2", taken)
    sheet.count(taken, side)
    if level_db > limit_db:
        sheet.failures.append(f"{name}: {level_db} dB is over the limit of {limit_db} (Annex 5, 3).")
    return level_db


def _pair(results: Sequence[Decimal], start: int) -> list[int]:
    """The places of the first two in a row within 2 dB, from `start` on."""
    pair = first_within_2_db(results[start:], 2)
    return [start + pair.start, start + pair.start + 1] if pair else []
