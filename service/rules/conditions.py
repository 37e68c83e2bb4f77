"""What Annexes 3 and 8 demand of a campaign's runs as a whole, beyond the validity of each."""

from collections.abc import Sequence

from .campaign import Campaign
from .coast_by import widest_gap
from .result import Need
from .runs import SIDES, Ambient
from .validity import Screened, checks, weather_faults
from .worksheet import Worksheet, numbers_of


def check_conditions(
    campaign: Campaign, valid: Sequence[Screened], used: Sequence[Screened], sheet: Worksheet
) -> None:
    _check_modes([s for s in valid if s.run.kind in ("wot", "crs")], sheet)
    if campaign.site == "outdoor" and not campaign.edition.is_older:
        _check_outdoors(campaign, used, sheet)
    _count_rolling_runs(campaign, [s for s in valid if s.run.kind == "rolling"], sheet)
    _check_later_weather(campaign, used, sheet)


def _check_modes(passes: Sequence[Screened], sheet: Worksheet) -> None:
    """The test of Annex 3 is made in one mode (3.1.2.1.4)."""
    modes = list(dict.fromkeys(s.run.mode for s in passes if s.run.mode))
    if len(modes) > 1:
        sheet.missing.append(
            f"One campaign for each mode: the pass-bys of this one are in {' and '.join(modes)}."
        )
    elif modes and (unnamed := [s for s in passes if not s.run.mode]):
        sheet.not_checked.append(
            f"That {numbers_of(unnamed)}, with no mode named, had the mode {modes[0]} too"
            " (Annex 3, 3.1.2.1.4)."
        )


def _check_outdoors(campaign: Campaign, used: Sequence[Screened], sheet: Worksheet) -> None:
    coasts = [s for s in used if s.run.kind == "coast" and campaign.vehicle.is_light]
    for runs, rule in (
        ([s for s in used if s.run.kind in ("wot", "crs")], "3.1.3.3"),
        (coasts, "Appendix 3, 3.2"),
    ):
        if halves := [s for s in runs if len(s.levels) < len(SIDES)]:
            sheet.missing.append(
                f"Runs with both sides in place of {numbers_of(halves)}: outdoors, left and right are"
                f" measured at once (Annex 3, {rule})."
            )
    if coasts and (gap := widest_gap(coasts)):
        text = f"A coast-by run between {gap[0]} and {gap[1]} km/h (Annex 3, Appendix 3, 3.2)."
        sheet.needs.append(Need(kind="coast", text=text, v_pp=float(sum(gap) / 2), sides=list(SIDES)))


def _count_rolling_runs(campaign: Campaign, runs: Sequence[Screened], sheet: Worksheet) -> None:
    """Indoors every pass-by is held against them (Annex 8, 2.2)."""
    if campaign.site == "outdoor":
        sheet.leave_out(runs, "Outdoors there are no rollers (Annex 8, 2.2).")
    elif campaign.rolling_sound:
        sheet.leave_out(runs, "rolling_sound is given in its place (Annex 8, 2.2).")
    else:
        sheet.count(runs)


def _check_later_weather(campaign: Campaign, used: Sequence[Screened], sheet: Worksheet) -> None:
    """A run takes the weather that was recorded before it, so a reading after it must not go unnoticed."""
    since = -1
    for index, ambient in checks(campaign.runs, Ambient).items():
        runs = [s for s in used if since < s.index < index and s.run.air_c is None]
        weather = {"air_c": ambient.air_c, "wind_ms": ambient.wind_ms}
        if runs and (fault := next(weather_faults(runs[-1].run.model_copy(update=weather), campaign), None)):
            sheet.not_checked.append(
                f"That the weather held during {numbers_of(runs)}. The next record, entry"
                f" {index + 1}, is out of range: {fault}"
            )
        since = index
