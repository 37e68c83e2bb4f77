"""Reads a speed that a channel holds as a value, such as a dyno's analogue output."""

import numpy as np

from .design import Samples
from .pulses import is_train
from .pulses_edges import MAINS_HZ, find_edges
from .tacho_held import between_updates
from .tacho_shafts import GRID_HZ, Finding, Shaft, Speed, during, spans

_FINE_HZ = 2000
_JUMP_S = 0.1
_LONGEST_HOLD_S = 0.1  # the usual bound for a gap in a live speed


def decode_value(samples: Samples, rate: float, scale: float, offset: float, shaft: Shaft) -> Speed:
    """Return sample x `scale` + `offset`, averaged down to the grid if the channel is faster."""
    end_s = len(samples) / rate
    if rate < 1.5 * GRID_HZ or len(samples) < 0.1 * rate:
        t, raw = np.arange(len(samples)) / rate, samples.astype(float)
    else:
        t = np.arange(int(end_s * GRID_HZ + 1e-6) + 1) / GRID_HZ
        if np.count_nonzero(samples[1:] != samples[:-1]) < GRID_HZ * end_s:
            # Held values, as from a bus, keep their steps: the check for a frozen speed reads them.
            raw = samples[np.minimum((t * rate).round().astype(int), len(samples) - 1)].astype(float)
        else:
            raw = _averaged(samples, rate, t)
    held = between_updates(samples, rate, t, shaft.tolerance / abs(scale))
    values = ((held.values if held else raw) * scale + offset).round(9)
    faults = _ripple(samples, rate, scale, t, values, shaft) or _jumps(t, values, end_s, shaft)
    if held and held.interval_s > 1.1 * _LONGEST_HOLD_S:
        text = (
            f"the value is updated only every {held.interval_s:.2f} s, so have it put out "
            f"at least every {_LONGEST_HOLD_S:g} s, or record pulses"
        )
        faults.append(Finding(0, end_s, text))
    return Speed(t, values, [], faults)


def _averaged(samples: Samples, rate: float, t: Samples) -> Samples:
    """Average over one period of each mains frequency and one step of the grid, centred on each time."""
    size = max(1, int(rate / _FINE_HZ))
    fine = samples[: len(samples) // size * size].reshape(-1, size).mean(axis=1, dtype=float)
    fine_hz, kernel = rate / size, np.ones(1)
    for hz in (*MAINS_HZ, GRID_HZ):
        width = fine_hz / hz
        box = np.clip(width / 2 + 0.5 - np.abs(np.arange(-int(width / 2 + 1), int(width / 2 + 1) + 1)), 0, 1)
        kernel = np.convolve(kernel, box / box.sum())
    smooth = np.convolve(fine, kernel, "valid")
    times = ((np.arange(len(smooth)) + len(kernel) // 2) * size + (size - 1) / 2) / rate
    # The average does not reach the very ends, so the speed goes on there as it went just before.
    back = min(len(smooth) - 1, len(kernel))
    slopes = (smooth[[back, -1]] - smooth[[0, -1 - back]]) / (max(back, 1) / fine_hz)
    beyond = slopes[0] * np.minimum(t - times[0], 0) + slopes[1] * np.maximum(t - times[-1], 0)
    return np.interp(t, times, smooth) + beyond


def _ripple(
    samples: Samples, rate: float, scale: float, t: Samples, values: Samples, shaft: Shaft
) -> list[Finding]:
    """Return faults where the samples swing too widely to be a speed, as pulses and sound do."""
    size = int(rate * _JUMP_S)
    if size < 4 or len(samples) < size:
        return []
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    swings = abs(scale) * np.ptp(blocks, axis=1)
    middles = np.arange(0.5, len(blocks), dtype=float) * (size / rate)
    level = np.abs(np.interp(middles, t, values))
    if np.count_nonzero(swings > 0.3 * level.max()) >= 4 and is_train(find_edges(samples, rate), rate):
        text = "it holds pulses, not a value, so give the number of pulses in place of a scale"
        return [Finding(0, len(samples) / rate, text)]
    is_wide = swings > 0.1 * level + shaft.creep
    for at in np.flatnonzero(is_wide):  # a steep ramp or one click does not count
        rest = blocks[at] - np.interp(at * size + np.arange(size), t * rate, values / scale)
        is_wide[at] = abs(scale) * rest.std() > 0.1 * level[at] + shaft.creep
    text = "the signal {when} swings too widely to be a speed"
    return [during(*span, text) for span in spans(middles, is_wide, _JUMP_S)] + (
        _jumps(t, values, len(samples) / rate, shaft) if is_wide.any() else []
    )


def _jumps(t: Samples, values: Samples, end_s: float, shaft: Shaft) -> list[Finding]:
    """Return a fault for each jump. It lasts until the jump back, or for as long as the speed is gone."""
    if len(t) < 2:
        return []
    bound = shaft.highest_rate * max(_JUMP_S / (4 if shaft.ripple_s else 1), t[1])
    lag = min(max(1, round(0.03 / t[1])), len(t) - 1)
    is_jump = np.abs(values[lag:] - values[:-lag]) > bound
    is_jump = np.convolve(is_jump, np.ones(lag + 1)) > 0
    jumps = [(start, end, *np.interp([start, end], t, values)) for start, end in spans(t, is_jump, 0.02)]
    faults = []
    for at, (start, end, old, new) in enumerate(jumps):
        text = f"the speed jumps from {old:.0f} to {new:.0f} {shaft.unit} at {(start + end) / 2:.2f} s"
        following = jumps[at + 1] if at + 1 < len(jumps) else None
        if abs(new - old) < bound:
            text = f"the speed jumps and comes back at {(start + end) / 2:.2f} s"
        elif following and (following[3] - following[2]) * (new - old) < 0 and abs(old) > shaft.creep:
            end = following[1]
        elif abs(new) < shaft.creep:
            end = following[1] if following else end_s
        elif abs(old) < shaft.creep:
            start = jumps[at - 1][0] if at else 0
        faults.append(Finding(start, end, text))
    return faults
