"""Comparing values that come in steps with a bound that lies on one of those steps.

In binary, 50.4 - 50.1 is not 0.3, and in single precision it may be 0.00003 off.
"""

from typing import Any

SLACK = 2e-4
"""In km/h, dB, seconds or per cent: more than single precision loses, and less than any instrument's step."""


def exceeds(value: Any, bound: Any) -> Any:
    """Return whether `value` is above `bound` by more than a rounding error. Either may be an array."""
    return value > bound + SLACK


def reaches(value: Any, bound: Any) -> Any:
    """Return whether `value` is at or above `bound`, but for a rounding error. Either may be an array."""
    return value >= bound - SLACK
