"""The test conditions, and what paragraph 6.2 asks of each."""

from decimal import Decimal
from typing import Literal, NamedTuple

from ....drivers.avas.config import Selector

BANDS_HZ = (160, 200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000)
TONE_RANGE_HZ = (141, 5623)
"""The outer edges of those bands."""
BACKGROUND_MARGIN_DB = 6
"""Overall and in a band (Annex 3, 2.3.2 and 2.3.3)."""
MINIMUM_PCT_PER_KMH = Decimal("0.8")
"""Of the frequency shift (6.2.3.1.2)."""

TOP_KMH = {"constant": 50, "reverse": 20}
"""Where Tables 2a and 2b end."""

_BANDS_10_DB = (45, 44, 43, 44, 45, 45, 46, 46, 46, 46, 44, 42, 39, 36, 34, 31)
_BANDS_20_DB = (50, 49, 48, 49, 50, 50, 51, 51, 51, 51, 49, 47, 44, 41, 39, 36)


class Condition(NamedTuple):
    """A selector position and a speed, with their limits from Tables 2a, 2b and 3."""

    selector: Selector
    speed_kmh: int
    minimum_db: int | None
    maximum_db: int | None
    bands_db: tuple[int, ...] = ()

    @property
    def kind(self) -> Literal["constant", "reverse", "standstill"]:
        return "standstill" if not self.speed_kmh else "constant" if self.selector == "drive" else "reverse"

    @property
    def key(self) -> str:
        direction = "forward" if self.selector == "drive" else self.selector
        return "park" if self.selector == "park" else f"{direction}_{self.speed_kmh or 'standstill'}"

    @property
    def title(self) -> str:
        if not self.speed_kmh:
            return f"standstill in {'P' if self.selector == 'park' else self.selector}"
        return f"{self.speed_kmh} km/h {'forward' if self.selector == 'drive' else 'in reverse'}"

    @property
    def is_swept(self) -> bool:
        """A speed that manufacturers otherwise declare. One run is enough to measure it."""
        return self not in (*APPROVAL, *DECLARABLE)

    @property
    def must_be_silent(self) -> bool:
        """No AVAS sound is allowed: in P, and going forward above the speeds of Table 2a (6.2, 6.2.4)."""
        return self.maximum_db is None


def condition(selector: Selector, speed_kmh: int) -> Condition:
    """Return the limits at a nominal speed (6.2.8)."""
    bands_db = {10: _BANDS_10_DB, 20: _BANDS_20_DB}.get(speed_kmh, ()) if selector == "drive" else ()
    return Condition(selector, speed_kmh, *overall_limits_db(selector, speed_kmh), bands_db)


def overall_limits_db(selector: Selector, kmh: Decimal | int) -> tuple[int | None, int | None]:
    """Return the minimum and the maximum of Table 2a or 2b. Where no AVAS sound is allowed, there is neither.

    In reverse the AVAS may sound at any speed, so the maximum holds beyond the end of Table 2b (6.2).
    """
    if selector == "park" or (selector == "drive" and kmh > TOP_KMH["constant"]):
        return None, None
    maximum_db = 75 if kmh else 69
    if kmh > 20 or (selector == "drive" and not kmh):
        return None, maximum_db
    return 47 if selector == "reverse" else 45 if kmh < 10 else 50 if kmh < 20 else 56, maximum_db


def sweep(step_kmh: int) -> list[Condition]:
    """From 1 km/h to the end of each table."""
    tops: dict[Selector, int] = {"drive": TOP_KMH["constant"], "reverse": TOP_KMH["reverse"]}
    return [
        condition(selector, kmh)
        for selector, top in tops.items()
        for kmh in sorted({1, *range(step_kmh, top, step_kmh), top})
    ]


APPROVAL = (condition("drive", 10), condition("drive", 20), condition("reverse", 6), condition("reverse", 0))
STANDSTILL_IN_DRIVE, PARK = DECLARABLE = condition("drive", 0), condition("park", 0)
