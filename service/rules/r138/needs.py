"""The order in which a cell measures: its checks around the runs, and few changes of the selector."""

from collections.abc import Sequence
from typing import Any

from ..rounding import tenths
from ..runs import Ambient, Calibration
from ..validity import checks
from .campaign import Campaign
from .result import Need
from .runs import Background, Sound
from .validity import Screened, background_faults

_SELECTORS = ("drive", "park", "reverse")


def with_checks(
    campaign: Campaign, screened: Sequence[Screened[Any]], used: Sequence[Screened[Any]], runs: list[Need]
) -> list[Need]:
    """Annex 3, 1.1.2, 2.2 and 2.3."""
    before, after = [], []
    if not checks(campaign.runs, Ambient) and (not used or any(s.air_c is None for s in used)):
        before.append(Need(kind="ambient", text="The ambient conditions (Annex 3, 2.2)."))
    if not checks(campaign.runs, Calibration):
        before.append(
            Need(kind="calibration", text="The calibration check before the runs (Annex 3, 1.1.2).")
        )
    if not (backgrounds := checks(campaign.runs, Background)):
        before.append(Need(kind="background", text="The background, overall and in bands (Annex 3, 2.3.1)."))
    elif runs and screened and isinstance(run := screened[-1].run, Sound):
        # The next run would be held against this background too, however quiet the room has become.
        place, latest = list(backgrounds.items())[-1]
        is_fresh = place > screened[-1].index
        if not is_fresh and any(background_faults(run, tenths(latest.level_db))):
            text = f"The background again: {latest.level_db:g} dB was too loud (Annex 3, 2.3.2)."
            before.append(Need(kind="background", text=text))
    if runs or not all(s.calibration.after for s in used):
        after.append(Need(kind="calibration", text="The calibration check after the runs (Annex 3, 1.1.2)."))
    modes = campaign.all_modes
    return (
        before + sorted(runs, key=lambda n: (modes.index(n.mode or ""), _SELECTORS.index(n.selector))) + after
    )
