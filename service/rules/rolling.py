"""Whether the tyre sound left on the rollers is 10 dB below a pass-by, or was subtracted (Annex 8, 2.2)."""

from collections.abc import Mapping
from decimal import Decimal

from .campaign import Campaign
from .rounding import tenths
from .runs import Coast, PassBy, Side

SUBTRACTED = "Tyre sound on the rollers was within 10 dB of the maximum, and was subtracted (Annex 8, 2.2)."
"""The warning of a run that was corrected. Stored runs hold these very words."""
SAME_KMH = 2

_LEAST_BELOW_DB, _FITTED_RUNS = 10, 3
_FIT_DB = 1  # the most by which a fitted curve and a rolling run near its speed are taken to differ


class RollingSound:
    """Holds pass-bys against the `rolling` runs.

    Tyre sound rises with speed. So a rolling run that is no faster than a pass-by shows how loud that sound
    is at the least, and one that is no slower how loud at the most. Nothing is extrapolated.
    """

    def __init__(self, campaign: Campaign, made: Mapping[int, Coast]) -> None:
        self._campaign, self._made = campaign, made if campaign.site == "indoor" else {}

    def faults(self, index: int, run: PassBy) -> list[str]:
        """Return the reason why the pass-by at `index` is invalid, if the sound affects it uncorrected."""
        campaign = self._campaign
        if SUBTRACTED in run.warnings or campaign.rolling_sound or campaign.rolling_corrected:
            return []
        least_db = _LEAST_BELOW_DB - _FIT_DB * self._was_compared(index, run)
        for side in run.levels():
            if (below_db := min(self._margins(run, side, slower=True), default=least_db)) < least_db:
                return [
                    f"On the {side}, the tyre sound left on the rollers was {below_db} dB below the vehicle,"
                    " less than 10, and was not subtracted (Annex 8, 2.2)."
                ]
        return []

    def is_shown(self, index: int, run: PassBy) -> bool:
        """Return whether the data show that the sound is no part of that pass-by's levels."""
        return (
            SUBTRACTED in run.warnings
            or self._was_compared(index, run)
            or all(
                max(self._margins(run, side, slower=False), default=0) >= _LEAST_BELOW_DB
                for side in run.levels()
            )
        )

    def _was_compared(self, index: int, run: PassBy) -> bool:
        """Return whether its recording was read with a curve of that sound, given or fitted."""
        earlier = [rolling for at, rolling in self._made.items() if at < index or run.files]
        has_curve = self._campaign.rolling_sound or all(
            sum(side in rolling.levels() for rolling in earlier) >= _FITTED_RUNS for side in run.levels()
        )
        return bool(has_curve and (self._campaign.measured_in_cell or run.files))

    def _margins(self, run: PassBy, side: Side, slower: bool) -> list[Decimal]:
        """Return how far the pass-by lies above each rolling run that is no faster, or else no slower."""
        kmh, sign = tenths(run.v_pp or run.v_bb), 1 if slower else -1
        return [
            tenths(run.levels()[side]) - tenths(rolling.levels()[side])
            for rolling in self._made.values()
            if side in rolling.levels() and sign * (tenths(rolling.v_pp) - kmh) <= SAME_KMH
        ]
