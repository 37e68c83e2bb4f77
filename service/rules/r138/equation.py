"""Equation (1) of Annex 3, 4.5.1: how far a tone shifts for each km/h."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from ..rounding import as_decimal, round_half_up


def shift_pct_per_kmh(points: Sequence[tuple[Decimal, Decimal]]) -> tuple[Decimal, list[Decimal]]:
    """Return the mean shift, and the shift at each speed above the first, both to 0.01.

    `points` are the reported speeds with their frequencies in whole Hz. The quotients stay exact until they
    are rounded, so that a mean of exactly 0.795 is not lost in recurring decimals.
    """
    (v_ref, f_ref), *above = [(Fraction(v), Fraction(f)) for v, f in points]
    shifts = [100 * (f - f_ref) / ((v - v_ref) * f_ref) for v, f in above]
    return _hundredths(sum(shifts, Fraction()) / len(shifts)), [*map(_hundredths, shifts)]


def _hundredths(value: Fraction) -> Decimal:
    return round_half_up(as_decimal(value), 2)
