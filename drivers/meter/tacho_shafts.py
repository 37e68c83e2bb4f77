"""A decoded speed, and the bounds within which rollers and engines can move."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .design import Samples

GRID_HZ = 100
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


class Finding(NamedTuple):
    """Something that was wrong with a stretch of a channel. The text names neither file nor channel."""

    start_s: float
    end_s: float
    text: str


class Speed(NamedTuple):
    """A speed over a whole channel, in km/h or 1/min, at seconds from its first sample."""

    t: Samples
    values: Samples
    repairs: list[Finding]
    """Warnings for a reading that they touch."""
    faults: list[Finding]
    """A reading that one of these touches is invalid."""


class Shaft(NamedTuple):
    """What is possible for the rollers or for an engine. Speeds are in `unit`, their rates per second."""

    unit: str
    lowest: float
    highest: float
    creep: float
    """Below this speed, pulses may begin or end without notice."""
    fade: float
    """Below this speed, an inductive pickup may fall silent on the way to rest."""
    usual_rate: float
    """The change of acceleration that the smoothing has to follow closely."""
    highest_rate: float
    tolerance: float
    """A speed that is less certain than this is a fault."""
    ripple_s: float
    """Divided by the speed, the time constant that takes out the ripple of the firing strokes."""


ROLLERS = Shaft(
    "km/h", -400, 400, creep=1.5, fade=6, usual_rate=9, highest_rate=54, tolerance=0.2, ripple_s=0
)
ENGINE = Shaft(
    "1/min",
    -100,
    30_000,
    creep=300,
    fade=500,
    usual_rate=3000,
    highest_rate=60_000,
    tolerance=30,
    ripple_s=12,
)


def stretches(flags: Flags) -> tuple[Indices, Indices]:
    """Return the first index of each run of true flags, and the index after its last."""
    changes = np.flatnonzero(np.append(flags, False) != np.append(False, flags))
    return changes[::2], changes[1::2]


def spans(t: Samples, flags: Flags, margin_s: float) -> list[tuple[float, float]]:
    """Return the times of the flagged stretches, widened by the margin and joined where they then meet."""
    first, after = stretches(flags)
    if not len(first):
        return []
    starts, ends = np.maximum(t[first] - margin_s, 0), t[after - 1] + margin_s
    apart = starts[1:] > ends[:-1]
    return list(zip(starts[np.r_[True, apart]].tolist(), ends[np.r_[apart, True]].tolist(), strict=True))


def during(start_s: float, end_s: float, text: str) -> Finding:
    """Return a finding whose text has its times in place of `{when}`."""
    return Finding(float(start_s), float(end_s), text.format(when=f"from {start_s:.2f} to {end_s:.2f} s"))
