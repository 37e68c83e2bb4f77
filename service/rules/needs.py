"""The checks that a cell still owes, before and after the runs that it needs."""

from collections.abc import Sequence

from .campaign import Campaign
from .result import Need
from .rolling import SAME_KMH
from .runs import Ambient, Background, Calibration, PassBy
from .validity import Screened, checks, is_masked, rolling_sound, taken_out
from .worksheet import Worksheet, numbers_of


def with_checks(
    campaign: Campaign, screened: Sequence[Screened], used: Sequence[Screened], runs: list[Need]
) -> list[Need]:
    """`runs` between the checks of Annex 3, 1.2 and 2.1.3, in the order in which to make them."""
    before, after = [], []
    any_temperature = checks(campaign.runs, Ambient) or any(s.air_c is not None for s in screened)
    if not any_temperature or any(s.air_c is None for s in used):
        before.append(Need(kind="ambient", text="The ambient temperature (Annex 3, 2.1.3.1)."))
    if not checks(campaign.runs, Calibration):
        before.append(Need(kind="calibration", text="The calibration check before the runs (Annex 3, 1.2)."))
    if not (backgrounds := list(checks(campaign.runs, Background).values())):
        before.append(Need(kind="background", text="The background before the runs (Annex 3, 2.1.3.2.4)."))
    elif runs and screened and _voided_by(backgrounds[-1], screened[-1]):
        # The next run would be held against this background too, however quiet the room has become.
        text = f"The background again: {backgrounds[-1].level_db:g} dB was too loud (Annex 3, 2.1.3.2.4)."
        before.append(Need(kind="background", text=text))
    if runs or not all(s.background.after for s in used):
        after.append(Need(kind="background", text="The background after the runs (Annex 3, 2.1.3.2.4)."))
    if runs or not all(s.calibration.after for s in used):
        after.append(Need(kind="calibration", text="The calibration check after the runs (Annex 3, 1.2)."))
    return before + runs + after


def rolling_needs(campaign: Campaign, screened: Sequence[Screened], sheet: Worksheet) -> list[Need]:
    """Return the rolling runs that a cell owes: three speeds, for a slope and a check on it (Annex 8, 2.2).

    A cell also asks for them once the sound has made a pass-by invalid. For a file, the sheet gets advice.
    """
    rolling = rolling_sound(campaign)
    passes = (s for s in screened if isinstance(s.run, PassBy) and not taken_out(s.run))
    if masked := [s for s in passes if rolling.faults(s.index, s.run)]:
        mend = (
            "After three rolling runs, the cell subtracts it from the pass-bys that follow"
            if campaign.measured_in_cell
            else "Quieten the tyres, or subtract it and set rolling_corrected"
        )
        sheet.warnings.append(
            f"The tyre sound left on the rollers is within 10 dB of {numbers_of(masked)}, which cannot count."
            f" {mend} (Annex 8, 2.2)."
        )
    if not (campaign.measured_in_cell and (campaign.rolling_check or masked)) or campaign.rolling_sound:
        return []
    made = [s.run.v_pp for s in screened if s.run.kind == "rolling" and not s.reasons]
    return [
        Need(kind="rolling", text=f"The tyre sound on the rollers at {kmh} km/h (Annex 8, 2.2).", v_pp=kmh)
        for kmh in ((40, 50, 60) if campaign.vehicle.is_light else (25, 35, 45))
        if not any(abs(other - kmh) <= SAME_KMH for other in made)
    ]


def _voided_by(background: Background, s: Screened) -> bool:
    adjoins = background is s.background.before or background is s.background.after
    return adjoins and is_masked(s.run, background.level_db)
