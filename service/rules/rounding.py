"""Mathematical rounding: half up, in decimal. Binary floats and `round` get 68.45 wrong."""

from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction


def exact(value: float) -> Decimal:
    """The decimal number that was written, not the binary fraction nearest to it."""
    return Decimal(str(value))


def round_half_up(value: Decimal, places: int) -> Decimal:
    """`places` of -1 rounds to tens."""
    return value.scaleb(places).to_integral_value(ROUND_HALF_UP).scaleb(-places) + 0


def as_decimal(value: Fraction) -> Decimal:
    """Return the result of a calculation that was kept in fractions, so that no division has lost a tie."""
    return Decimal(value.numerator) / value.denominator


def tenths(value: float) -> Decimal:
    return round_half_up(exact(value), 1)


def rounded(value: float, places: int) -> float:
    return float(round_half_up(exact(value), places))


def mean(values: Sequence[Decimal], places: int) -> Decimal:
    return round_half_up(sum(values, Decimal(0)) / len(values), places)


def energy(level_db: Decimal) -> Decimal:
    return 10 ** (level_db / 10)


def decibels(energy: Decimal) -> Decimal:
    """To nine places, so that a level which has been to energy and back is rounded as itself."""
    return round_half_up(10 * energy.log10(), 9)
