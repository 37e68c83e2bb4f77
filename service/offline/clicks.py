"""Corrupt samples in a microphone's waveform: a few in a row that tower over all those around them.

No sound does that. Even the sharpest bang rings on in the microphone and the front end's filter.
"""

from collections.abc import Sequence

import numpy as np

from ...drivers.meter.design import Samples

_MOST_IN_A_ROW, _AROUND, _MOST_PER_BLOCK = 4, 64, 5
_OVER_AROUND = 5.0
_EVERY = 13  # of the samples, to see quickly what is usual


def without_clicks(block: Samples, clips_at: Sequence[float | None]) -> tuple[Samples, list[tuple[int, int]]]:
    """Return the block with its clicks interpolated, and the sample and column of each.

    The microphones are the first columns, one for each of `clips_at`. A sample that clips stays an overload.
    """
    own, found = block[:, : len(clips_at)], []
    if len(own) < 2 * _AROUND:
        return block, found
    peaks = np.maximum(own.max(axis=0), -own.min(axis=0))
    usual = np.abs(own[::_EVERY]).mean(axis=0)
    for column in np.flatnonzero(peaks > 2 * _OVER_AROUND * usual).tolist():
        samples, count = own[:, column].copy(), len(found)
        while len(found) < count + _MOST_PER_BLOCK and (click := _click(samples, clips_at[column])):
            sound = [at for at in (click.start - 1, click.stop) if 0 <= at < len(samples)]
            samples[click] = np.interp(np.arange(click.start, click.stop), sound, samples[sound])
            found.append((click.start, column))
        if len(found) > count:
            block = block if count else block.copy()
            block[:, column] = samples
    return block, found


def _click(samples: Samples, clips_at: float | None) -> slice | None:
    """Return the samples around the largest, if they are a click."""
    top = int(np.abs(samples).argmax())
    first = max(top - _AROUND, 0)
    sizes = np.abs(samples[first : top + _AROUND])
    rest = np.sort(sizes)[-_MOST_IN_A_ROW - 1]
    high = np.flatnonzero(sizes > _OVER_AROUND / 2 * rest)
    if not rest or sizes.max() <= _OVER_AROUND * rest or np.ptp(high) >= _MOST_IN_A_ROW:
        return None
    return None if clips_at and sizes.max() >= clips_at else slice(first + high[0], first + high[-1] + 1)
