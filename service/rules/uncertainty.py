"""The uncertainty of L_urban, from the scatter of the runs and from stated instrument terms."""

import math
from collections.abc import Mapping
from statistics import variance

from scipy.special import stdtrit

from .result import Uncertainty
from .rounding import rounded
from .urban import Urban

_RUNS = 4


def uncertainty(urban: Urban, instruments_db: Mapping[str, float]) -> Uncertainty:
    """An instrument's error is common to all runs, and the weights add up to 1, so it counts in full."""
    parts = [
        float(weight) ** 2 * variance(float(s.levels[side]) for s in series.four[side]) / _RUNS
        for weight, series, side in urban.terms
    ]
    scatter, instruments = sum(parts), sum(u**2 for u in instruments_db.values())
    # Welch-Satterthwaite: a mean of four has three degrees of freedom, and a stated term counts as exact.
    freedom = (scatter + instruments) ** 2 / sum(part**2 / (_RUNS - 1) for part in parts) if scatter else 1e9
    coverage, combined = float(stdtrit(freedom, 0.975)), math.sqrt(scatter + instruments)
    return Uncertainty(
        scatter_db=rounded(math.sqrt(scatter), 2),
        instruments_db=rounded(math.sqrt(instruments), 2) if instruments_db else None,
        combined_db=rounded(combined, 2),
        coverage_factor=rounded(coverage, 2),
        expanded_db=rounded(coverage * combined, 2),
    )
