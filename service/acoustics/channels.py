"""Each microphone's readings on our clock, from frames stamped on the nodes' own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...drivers.frames import BANDS, STAMP_JITTER_S, UNTIMED, LevelFrame
from ...drivers.rows import Rows
from ..recording import Floats
from ..rules.rounding import rounded
from .bounds import exceeds
from .corrupt import LEVEL, Corrupt
from .levels import decibels, energy

_RECENT_S, _AROUND_S = 10.0, 1.0


@dataclass(frozen=True)
class Channel:
    id: str
    t: Floats
    laf_db: Floats
    bands_db: Floats | None = None
    """By time and band. NaN where a frame had none."""
    overloads: list[tuple[float, float]] = field(default_factory=list)
    breaks: list[tuple[float, float]] = field(default_factory=list)
    """When the node restarted or its clock jumped."""
    lags: list[tuple[float, float]] = field(default_factory=list)
    """When every frame took longer than others had. Nothing can tell that from a clock that drifts."""
    corrupt: list[tuple[int | None, Corrupt]] = field(default_factory=list)
    """What was left out, each with the index of its band, or None for the overall level."""

    def within(self, start: float, end: float) -> Floats:
        return self.laf_db[(self.t >= start) & (self.t <= end)]

    def energy_at(self, t: Floats) -> Floats:
        near = slice(max(self.t.searchsorted(t[0]) - 1, 0), self.t.searchsorted(t[-1]) + 1)
        return np.interp(t, self.t[near], energy(self.laf_db[near]))

    def maxima(self, start: float, end: float, bands: Sequence[int] = ()) -> Floats:
        """Return the maximum of the overall level, then of each of those bands, unrounded."""
        return self._columns(start, end, bands).max(axis=0)

    def means(self, start: float, end: float, bands: Sequence[int] = ()) -> Floats:
        """Return the mean by energy of the overall level, then of each of those bands, unrounded."""
        return decibels(energy(self._columns(start, end, bands)).mean(axis=0))

    def _columns(self, start: float, end: float, bands: Sequence[int]) -> Floats:
        own = [] if self.bands_db is None else [self.bands_db[:, list(bands)]]
        return np.column_stack([self.laf_db, *own])[(self.t >= start) & (self.t <= end)]

    def all_bands(self, start: float, end: float) -> range:
        """Return the indices of the bands, or none unless every reading has them."""
        return range(len(self.band_maxima(start, end)))

    def band_maxima(self, start: float, end: float) -> list[float]:
        """Each band's own maximum to 0.1 dB, or nothing unless every reading has its bands."""
        if self.bands_db is None:
            return []
        maxima = self.bands_db[(self.t >= start) & (self.t <= end)].max(axis=0)
        return [] if np.isnan(maxima).any() else [rounded(level, 1) for level in maxima.tolist()]


class _Placed(NamedTuple):
    frame: LevelFrame
    laf: Rows
    t: Floats
    stretch: int
    lags: bool


def channels(frames: Sequence[LevelFrame], ids: Iterable[str]) -> dict[str, Channel]:
    """The channel of each of `ids`, empty for one that no frame carries."""
    untimed = [frame for frame in frames if frame.boot == UNTIMED]
    frames = [frame for frame in frames if frame.boot != UNTIMED] if untimed else frames
    placed = [part for number, stretch in enumerate(_stretches(frames)) for part in _place(stretch, number)]
    by_ids: defaultdict[tuple[str, ...], list[_Placed]] = defaultdict(list)
    for part in placed:
        by_ids[part.laf.ids].append(part)
    carriers: defaultdict[str, list[tuple[str, ...]]] = defaultdict(list)
    for carried in by_ids:
        for mic in carried:
            carriers[mic].append(carried)
    # Microphones that came in the same frames share their times, and are put together in one go.
    together: defaultdict[tuple[tuple[str, ...], ...], list[str]] = defaultdict(list)
    for mic, kinds in carriers.items():
        together[tuple(kinds)].append(mic)
    found: dict[str, Channel] = {}
    for kinds, mics in together.items():
        parts = sorted((part for kind in kinds for part in by_ids[kind]), key=lambda part: part.t[0])
        found |= {channel.id: channel for channel in _channels(tuple(mics), parts)}
    for mic in found.keys() & {mic for frame in untimed for mic in frame.overload}:
        spans = [(frame.t, frame.received) for frame in untimed if mic in frame.overload]
        found[mic] = replace(found[mic], overloads=[*found[mic].overloads, *spans])
    return {mic: found.get(mic) or Channel(mic, np.empty(0), np.empty(0)) for mic in ids}


def _place(stretch: Sequence[LevelFrame], number: int) -> list[_Placed]:
    steps = [_even_steps(f.dt, f.count) if f.steps_s is None else f.steps_s for f in stretch]
    counts = np.array([len(own) for own in steps])
    stops = np.cumsum(counts)
    t = np.repeat([frame.t - stretch[0].t for frame in stretch], counts) + np.concatenate(steps)
    ends = t[stops - 1]
    delays = np.array([frame.received for frame in stretch]) - ends
    # No frame arrives before its last reading, so the least-delayed one shows the offset best.
    t += delays[ends >= ends[-1] - _RECENT_S].min()
    # Nor may the offset itself be far from what the frames around a reading show.
    prompt = np.concatenate([[0], np.cumsum(~exceeds(delays - delays.min(), STAMP_JITTER_S))])
    around = np.searchsorted(ends, ends - _AROUND_S), np.searchsorted(ends, ends + _AROUND_S, "right")
    lags = prompt[around[0]] == prompt[around[1]]
    return [
        _Placed(frame, Rows.of(frame.laf), t[stop - count : stop], number, lag)
        for frame, stop, count, lag in zip(
            stretch, stops.tolist(), counts.tolist(), lags.tolist(), strict=True
        )
    ]


@lru_cache(maxsize=16)
def _even_steps(dt: float, count: int) -> Floats:
    return dt * np.arange(count, dtype=float)


def _channels(mics: tuple[str, ...], placed: Sequence[_Placed]) -> Iterator[Channel]:
    t = np.concatenate([part.t for part in placed])
    rising = t > np.maximum.accumulate(np.concatenate([[-np.inf], t]))[:-1]
    t, laf_db = (
        t[rising],
        np.concatenate([part.laf.only(mics) for part in placed], axis=1).compress(rising, axis=1),
    )
    breaks = [(b.t[0], b.t[0]) for a, b in pairwise(placed) if a.stretch != b.stretch]
    lags = [(part.t[0], part.t[-1]) for part in placed if part.lags]
    overloaded = [part for part in placed if part.frame.overload]
    with_bands = {mic for part in placed for mic in part.frame.bands}
    for mic, own_db, has_holes in zip(mics, laf_db, np.isnan(laf_db.sum(axis=1)), strict=True):
        bands_db = None
        if mic in with_bands:
            blocks = [part.frame.bands.get(mic, np.full((len(part.t), BANDS), np.nan)) for part in placed]
            bands_db = np.concatenate(blocks)[rising]
        overloads = [(part.t[0], part.t[-1]) for part in overloaded if mic in part.frame.overload]
        channel = Channel(mic, t, own_db, bands_db, overloads, breaks, lags)
        yield _without_holes(channel) if has_holes else channel


def _without_holes(channel: Channel) -> Channel:
    """Readings that were not levels become a gap."""
    t, is_known = channel.t, ~np.isnan(channel.laf_db)
    holes = np.flatnonzero(np.diff(~is_known, prepend=False, append=False)).reshape(-1, 2).tolist()
    return replace(
        channel,
        t=t[is_known],
        laf_db=channel.laf_db[is_known],
        bands_db=None if channel.bands_db is None else channel.bands_db[is_known],
        corrupt=[
            (None, Corrupt(LEVEL, t[max(a - 1, 0)], t[min(b, len(t) - 1)], b - a, np.nan, np.nan))
            for a, b in holes
        ],
    )


def _stretches(frames: Sequence[LevelFrame]) -> list[list[LevelFrame]]:
    """The frames in groups that one unbroken clock has stamped."""
    stretches: list[list[LevelFrame]] = []
    for frame in sorted(frames, key=lambda frame: (frame.node, frame.boot, frame.seq)):
        if stretches and _follows(stretches[-1][-1], frame):
            stretches[-1].append(frame)
        else:
            stretches.append([frame])
    return stretches


def _follows(earlier: LevelFrame, later: LevelFrame) -> bool:
    """Frames that are not here are taken to have been as long as the earlier one."""
    same_clock = (earlier.node, earlier.boot) == (later.node, later.boot)
    if earlier.steps_s is not None:  # its driver starts a new boot when the clock jumps
        return same_clock
    jump_s = later.t - earlier.t - (later.seq - earlier.seq) * earlier.dt * earlier.count
    return same_clock and later.t > earlier.t and not exceeds(abs(jump_s), STAMP_JITTER_S)
