"""One pass through a recording's samples: the microphones go through the meter, other channels are kept."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...drivers.frames import LevelFrame
from ...drivers.meter.design import Samples
from ...drivers.meter.levels import Meter
from ...drivers.rows import Rows
from ..recording import Floats
from .clicks import without_clicks
from .run_files import Source

_FRAME_S = 0.1  # as a meter node sends them; an overload is known to the frame
_SLOW_BLOCK = 2000
_ZEROS_S = 0.01


class Metered(NamedTuple):
    frames: list[LevelFrame]
    """Stamped in seconds from the recording's first sample."""
    samples: dict[str, Floats]
    zeros_s: dict[str, list[float]]
    """By microphone, the start of each 10 ms in which it has nothing but zeros."""
    clicks_s: dict[str, list[float]]
    """By microphone, when corrupt samples were left out."""


def meter_channels(
    microphones: Mapping[str, Source],
    full_scale_db: Mapping[str, float],
    kept: Mapping[str, Source],
    bands: bool,
) -> Metered:
    """Levels of the `microphones`, and the samples of the `kept` channels. Only those are held whole."""
    distinct = {source.key: source for source in (*microphones.values(), *kept.values())}
    found = Metered([], {}, {mic: [] for mic in microphones}, {})
    for node, sources in enumerate(sampled_alike(distinct.values())):
        rate, count, start_s = (
            sources[0].waveform.rate,
            sources[0].waveform.count,
            sources[0].waveform.start_s,
        )
        column = {source.key: index for index, source in enumerate(sources)}
        ids = tuple(mic for mic, source in microphones.items() if source.key in column)  # the first columns
        columns = {name: column[source.key] for name, source in kept.items() if source.key in column}
        samples = {name: np.empty(count, np.float32) for name in columns}
        clips_at = [microphones[mic].waveform.clips_at for mic in ids]
        meter = (
            Meter(rate, [full_scale_db[mic] for mic in ids], bands=bands, clips_at=clips_at) if ids else None
        )
        done = readings = 0
        for seq, raw in enumerate(blocks_of(sources, max(round(rate * _FRAME_S), _SLOW_BLOCK))):
            block, clicks = without_clicks(raw, clips_at)
            for first, index in clicks:
                found.clicks_s.setdefault(ids[index], []).append(start_s + (done + first) / rate)
            for name, index in columns.items():
                samples[name][done : done + len(block)] = block[:, index]
            for first, index in _zeros(block[:, : len(ids)], round(rate * _ZEROS_S)):
                found.zeros_s[ids[index]].append(start_s + (done + first) / rate)
            done += len(block)
            if meter is None:
                continue
            levels_db, over = meter.feed(block[:, : len(ids)])
            overload = frozenset(mic for mic, is_over in zip(ids, over, strict=True) if is_over)
            if due := levels_db.shape[2]:
                first, last = (start_s + (readings + n) * meter.dt for n in (1, due))
                spectra = Rows(ids, levels_db[:, 1:].swapaxes(1, 2)) if bands else {}
                laf = Rows(ids, levels_db[:, 0])
                found.frames.append(
                    LevelFrame(str(node), "", seq, first, meter.dt, laf, spectra, overload, last)
                )
                readings += due
        found.samples.update({name: own[:done] for name, own in samples.items()})
    return found


def _zeros(block: Samples, size: int) -> Iterator[tuple[int, int]]:
    """The first sample and the column of each part of that size that holds only zeros."""
    for part, column in np.argwhere(block[: len(block) - size + 1 : size or 1] == 0).tolist():
        if not block[part * size : (part + 1) * size, column].any():
            yield part * size, column


def sampled_alike(sources: Iterable[Source]) -> list[list[Source]]:
    """In groups whose samples fall at the same instants, so that each can be read as one block."""
    alike: dict[tuple[float, int, float], list[Source]] = {}
    for source in sources:
        alike.setdefault((source.waveform.rate, source.waveform.count, source.waveform.start_s), []).append(
            source
        )
    return list(alike.values())


def blocks_of(sources: Sequence[Source], size: int) -> Iterator[Samples]:
    """Samples by channels, in the order of `sources`, whichever files they are in."""
    by_file: dict[str, list[int]] = {}
    for index, source in enumerate(sources):
        by_file.setdefault(source.file_name, []).append(index)
    streams = [
        sources[own[0]].file.blocks([sources[index].waveform.number for index in own], size)
        for own in by_file.values()
    ]
    order = np.argsort([index for own in by_file.values() for index in own])
    for parts in zip(*streams, strict=True):
        yield parts[0] if len(parts) == 1 else np.hstack(parts)[:, order]
