"""The sound of the stationary vehicle near its exhaust (Annex 3, 3.2)."""

from collections.abc import Sequence
from decimal import Decimal

from .campaign import Campaign
from .result import Need, StationaryResult
from .rounding import round_half_up
from .runs import DEFAULT_NAME, Stationary
from .series import first_within_2_db
from .validity import Screened, stationary_rpm
from .worksheet import Worksheet, mean_of


def judge_stationary(
    campaign: Campaign, screened: Sequence[Screened[Stationary]], sheet: Worksheet
) -> StationaryResult | None:
    """3.2.6 and 3.2.7. It has no limit, and holds up the verdict only if the campaign asks for it."""
    options, kept = campaign.stationary, [s for s in screened if not s.run.discard]
    if not (options or kept or campaign.silencer):
        sheet.not_checked += ["Stationary sound (Annex 3, 3.2)."] * campaign.vehicle.has_engine
        return None
    modes = list(dict.fromkeys([*(options.modes if options else ()), *(s.run.mode for s in kept)])) or [
        DEFAULT_NAME
    ]
    outlets = list(dict.fromkeys([*(options.outlets if options else ()), *(s.run.outlet for s in kept)])) or [
        DEFAULT_NAME
    ]
    target, older = stationary_rpm(campaign), campaign.edition.is_older
    if target is None or any(s.run.engine_rpm is None for s in kept if not s.reasons):
        sheet.not_checked.append("The engine speed of the stationary test (Annex 3, 3.2.5.3.2.3).")
    levels_db: dict[str, dict[str, Decimal]] = {mode: {} for mode in modes}
    needs = []
    for mode, outlet in ((mode, outlet) for mode in modes for outlet in outlets):
        own = [s for s in kept if (s.run.mode, s.run.outlet) == (mode, outlet) and not s.reasons]
        name = "Stationary" + "".join(
            f", {word} {own}" for word, own in (("outlet", outlet), ("mode", mode)) if own != DEFAULT_NAME
        )
        if not (chosen := first_within_2_db([s.levels["left"] for s in own], 3)):
            sheet.leave_out(own, "There are not yet three in a row within 2 dB (Annex 3, 3.2.6.1).")
            text = (
                f"{name}: three valid runs in a row within 2 dB ({len(own)} valid so far; Annex 3, 3.2.6.1)."
            )
            needs.append(Need(kind="stationary", text=text, outlet=outlet, mode=mode))
            continue
        three = [s.levels["left"] for s in own[chosen]]
        level_db = max(three) if older else sum(three, Decimal(0)) / 3
        working = f"highest of {', '.join(map(str, three))}" if older else mean_of(three)
        sheet.note(name, round_half_up(level_db, 2), "dB", working, "3.2.6.1", own[chosen])
        sheet.leave_out(own[: chosen.start], "It and the next two lie over 2 dB apart (Annex 3, 3.2.6.1).")
        sheet.leave_out(own[chosen.stop :], "Three earlier runs already count (Annex 3, 3.2.6.1).")
        sheet.count(own[chosen])
        levels_db[mode][outlet] = level_db
    if options or campaign.silencer:
        sheet.needs += needs
    else:
        sheet.not_checked += [need.text for need in needs]
    places = 1 if older else 0
    highest = None if needs else max(level for own in levels_db.values() for level in own.values())
    return StationaryResult.model_validate(
        {
            "level_db": highest and round_half_up(highest, places),
            "target_rpm": target,
            "modes": {
                mode: round_half_up(max(own.values()), places)
                for mode, own in levels_db.items()
                if len(own) == len(outlets)
            },
            "outlets": {
                mode: {k: round_half_up(v, places) for k, v in own.items()} for mode, own in levels_db.items()
            },
        }
    )
