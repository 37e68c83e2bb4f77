"""Roller speed and engine speed from a channel that holds pulses or a value."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..registers import KMH_PER_UNIT
from ..validation import InputError
from .design import Samples
from .pulses import decode_pulses, is_train
from .pulses_count import Wheel, regular_gap
from .pulses_edges import find_edges
from .speed_channels import EngineSpeedChannel, SpeedChannel
from .tacho_shafts import ENGINE, ROLLERS, Finding, Shaft, Speed, during, spans, stretches
from .tacho_values import decode_value

__all__ = ["Finding", "Pulses", "Speed", "describe_pulses", "engine_speed", "roller_speed", "speed_unit"]

_RPM_PER_UNIT = {"1/min": 1.0, "rpm": 1.0, "Hz": 60.0, "1/s": 60.0, "rad/s": 30 / math.pi}
_SPELLINGS = {
    "km/h": "km/h kmh kph kmph km/hr kmh-1 km/std",
    "m/s": "m/s m/sec mps ms-1",
    "mph": "mph mi/h mile/h miles/h",
    "1/min": "1/min /min min-1 rpm u/min upm r/min rev/min tr/min",
    "1/s": "1/s /s s-1 hz rps u/s r/s rev/s",
    "rad/s": "rad/s rad/sec rads-1",
}
_PLAIN = str.maketrans("⁻−¹", "--1", " .^*·[]()\0")
_CALIBRATOR_HZ = (250, 1000)
_NO_UNIT = ("", "-", "1", "none")


class Pulses(NamedTuple):
    """What a train of pulses shows of itself."""

    mean_hz: float
    pulses_per_rev: int | None
    """Known only if the wheel has a gap."""
    missing_pulses: int


def roller_speed(samples: Samples, rate: float, config: SpeedChannel, file_unit: str = "") -> Speed:
    """Return the roller speed in km/h. Raise InputError if the file's unit does not fit the config."""
    if not config.is_pulses:
        return _value(samples, rate, config, file_unit, KMH_PER_UNIT, ROLLERS)
    teeth = config.pulses_per_rev or 0
    wheel = Wheel(3.6 * config.pitch_m, 0 if teeth % 1 else int(teeth), config.missing_pulses)
    return _checked(samples, rate, ROLLERS, lambda x: decode_pulses(x, rate, wheel, ROLLERS))


def engine_speed(samples: Samples, rate: float, config: EngineSpeedChannel, file_unit: str = "") -> Speed:
    """Return the engine speed in 1/min. Raise InputError if the file's unit does not fit the config."""
    if not (teeth := config.pulses_per_rev):
        return _value(samples, rate, config, file_unit, _RPM_PER_UNIT, ENGINE)
    # A few pulses may come from the ignition, whose pattern takes two revolutions.
    pattern = 2 * teeth if teeth <= 6 and not config.missing_pulses else teeth
    wheel = Wheel(60 / teeth, 0 if pattern % 1 else int(pattern), config.missing_pulses)
    return _checked(samples, rate, ENGINE, lambda x: decode_pulses(x, rate, wheel, ENGINE))


def describe_pulses(samples: Samples, rate: float) -> Pulses | None:
    """Return the rate and the wheel of a train of pulses, or None if the channel holds anything else."""
    edges = find_edges(np.nan_to_num(_floats(samples), posinf=0, neginf=0), rate)
    if not is_train(edges, rate):
        return None
    hz = np.quantile(4 / np.diff(edges.t[::4]), [0.1, 0.9])
    if edges.is_rounded and any(np.allclose(hz, tone, rtol=0.01) for tone in _CALIBRATOR_HZ):
        return None
    return Pulses((len(edges.t) - 1) / float(np.ptp(edges.t)), *(regular_gap(edges.t, rate) or (None, 0)))


def speed_unit(file_unit: str) -> str | None:
    """Return our name for a unit of speed or of rotation as a file spells it, or None for any other."""
    plain = file_unit.lower().translate(_PLAIN)
    return next((unit for unit, spellings in _SPELLINGS.items() if plain in spellings.split()), None)


def _value(
    samples: Samples,
    rate: float,
    config: SpeedChannel | EngineSpeedChannel,
    file_unit: str,
    factors: dict[str, float],
    shaft: Shaft,
) -> Speed:
    own, factor = factors.get(speed_unit(file_unit) or ""), factors[config.unit or shaft.unit]
    if config.scale is None:
        if own is None and file_unit.lower().translate(_PLAIN) not in _NO_UNIT:
            raise InputError(
                f"its unit is {file_unit}, not {' or '.join(factors)}. "
                f"Give the {shaft.unit} for 1 {file_unit} as scale, or the number of pulses"
            )
        if own and config.unit and own != factor:
            raise InputError(f"its unit is {file_unit}, but unit says {config.unit}. Correct or remove unit")
        factor = own or factor
    elif own and not math.isclose(abs(config.scale) * factor, own, rel_tol=0.1):
        raise InputError(
            f"its unit is already {file_unit}, which a scale of {config.scale:g} to "
            f"{config.unit or shaft.unit} contradicts. Remove scale and unit"
        )
    scale, offset = (config.scale or 1) * factor, config.offset * factor
    return _checked(samples, rate, shaft, lambda x: decode_value(x, rate, scale, offset, shaft))


def _floats(samples: Samples) -> Samples:
    samples = np.asarray(samples)
    return np.ascontiguousarray(samples, samples.dtype if samples.dtype.kind == "f" else float)


def _checked(samples: Samples, rate: float, shaft: Shaft, decode: Callable[[Samples], Speed]) -> Speed:
    """Decode the samples, and add faults for those that are no numbers and for impossible speeds."""
    samples, holes = _floats(samples), []
    is_hole = ~np.isfinite(samples)
    if is_hole.all():
        raise InputError("it holds no samples that are numbers")
    if is_hole.any():
        first, after = stretches(is_hole)
        times = np.c_[first - 1, after].ravel() / rate
        is_end = np.tile([True, True, False], len(first))
        holes = spans(np.insert(times, np.arange(2, len(times) + 1, 2), 0), is_end, 0.05)
        samples = samples.copy()
        samples[is_hole] = samples[np.where(first, first - 1, after % len(samples))].repeat(after - first)
    speed = decode(samples)
    speed.faults.extend(during(*span, "the samples {when} are not numbers") for span in holes)
    is_beyond = (speed.values > shaft.highest) | (speed.values < shaft.lowest)
    for start, end in spans(speed.t, is_beyond, 0.05):
        own = speed.values[(speed.t >= start) & (speed.t <= end)]
        worst, bound = (own.max(), shaft.highest) if own.max() > shaft.highest else (own.min(), shaft.lowest)
        text = f"the speed {{when}} reaches {worst:.0f} {shaft.unit}, beyond the possible {bound:g}"
        speed.faults.append(during(start, end, text))
    speed.faults.sort()
    return speed
