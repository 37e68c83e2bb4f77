"""The test conditions, and what paragraph 6.2 asks of each."""

from decimal import Decimal
from typing import NamedTuple

BANDS_HZ = (160, 200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000)
BACKGROUND_MARGIN_DB = 6
"""Overall and in a band (Annex 3, 2.3.2 and 2.3.3)."""
MINIMUM_PCT_PER_KMH = Decimal("0.8")
"""Of the frequency shift (6.2.3.1.2)."""

_BANDS_10_DB = (45, 44, 43, 44, 45, 45, 46, 46, 46, 46, 44, 42, 39, 36, 34, 31)
_BANDS_20_DB = (50, 49, 48, 49, 50, 50, 51, 51, 51, 51, 49, 47, 44, 41, 39, 36)


class Condition(NamedTuple):
    """A row of Table 2a or 2b, with its column of Table 3."""

    key: str
    title: str
    minimum_db: int | None
    """Approval needs the conditions that have one. The others may be declared."""
    maximum_db: int | None
    bands_db: tuple[int, ...] = ()


FORWARD = {
    10: Condition("forward_10", "10 km/h forward", 50, 75, _BANDS_10_DB),
    20: Condition("forward_20", "20 km/h forward", 56, 75, _BANDS_20_DB),
}
REVERSE = Condition("reverse_6", "6 km/h in reverse", 47, 75)
STANDSTILL = {
    "reverse": Condition("reverse_standstill", "standstill in reverse", 47, 69),
    "drive": Condition("forward_standstill", "standstill in drive", None, 69),
    "park": Condition("park", "standstill in P", None, None),
}
PARK = STANDSTILL["park"]
REVERSING = (REVERSE, STANDSTILL["reverse"])
CONDITIONS = (*FORWARD.values(), REVERSE, *STANDSTILL.values())
