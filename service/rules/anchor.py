"""What ASEP and RD-ASEP take from the test of Annex 3."""

from decimal import Decimal
from typing import NamedTuple

from .acceleration import Targets
from .campaign import Setup
from .rounding import exact, round_half_up
from .runs import SIDES
from .series import Series


class Anchor(NamedTuple):
    level_db: Decimal
    v_bb: Decimal
    n_bb: Decimal | None


def anchor_of(series: Series) -> Anchor:
    """The higher side's mean, without a temperature correction (Annex 7, 3.1)."""
    return Anchor(max(series.level(side) for side in SIDES), series.v_bb, series.n_bb)


def at_full_load(setup: Setup, wot: Series, crs: Series | None) -> Anchor:
    """After a test at partial load, as at full load (Annex 3, Appendix 1, Table 1, No. 3)."""
    anchor, a_ref = anchor_of(wot), min(Targets.of(setup).a_ref, Decimal(2))
    if setup.vehicle.wot_pedal_pct == 100 or setup.edition.is_older or crs is None or not 0 < wot.a < a_ref:
        return anchor
    kp = min(round_half_up(1 - wot.a / a_ref, 2), Decimal("0.99"))
    level_db = round_half_up((anchor.level_db - kp * anchor_of(crs).level_db) / (1 - kp), 1)
    v_bb = Decimal("3.6") * (a_ref * (20 + 2 * exact(setup.vehicle.l_m)) + Decimal("192.9")).sqrt()
    return Anchor(level_db, anchor.v_bb, anchor.n_bb and round_half_up(anchor.n_bb * v_bb / anchor.v_bb, -1))
