"""Each microphone's readings on our clock, from frames stamped on the nodes' own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...drivers.frames import LevelFrame
from ..recording import Floats
from .gaps import gap_s

_STAMP_JITTER_S = 0.05


@dataclass(frozen=True)
class Channel:
    id: str
    t: Floats
    laf_db: Floats
    overloads: Sequence[tuple[float, float]]
    breaks: Sequence[float]
    """When the node restarted or its clock jumped."""

    def within(self, start: float, end: float) -> Floats:
        return self.laf_db[(self.t >= start) & (self.t <= end)]

    def faults(self, start: float, end: float, max_gap_s: float) -> list[str]:
        """Why its readings from `start` to `end` cannot be trusted."""
        name, faults = f"Microphone {self.id}", []
        if not len(self.within(start, end)):
            faults.append(f"{name} sent no readings. Check its node.")
        elif gap := gap_s(self.t, start, end, max_gap_s):
            faults.append(
                f"{name} has a gap of {gap:.2f} s, over {max_gap_s:g} s. Check its node and network."
            )
        elif any(start <= at <= end for at in self.breaks):
            faults.append(f"{name}: its node restarted or its clock jumped. Repeat the run.")
        if any(first <= end and last >= start for first, last in self.overloads):
            faults.append(f"{name} was overloaded. Choose a higher range.")
        return faults


def channels(frames: Sequence[LevelFrame], ids: Iterable[str], max_gap_s: float) -> dict[str, Channel]:
    """The channel of each of `ids`, empty for one that no frame carries."""
    placed: list[tuple[LevelFrame, Floats, int]] = []
    for number, stretch in enumerate(_stretches(frames, max_gap_s)):
        times = [frame.t - stretch[0].t + frame.dt * np.arange(frame.count) for frame in stretch]
        # No frame arrives before its last reading, so the least-delayed one shows the offset best.
        offset = min(frame.received - t[-1] for frame, t in zip(stretch, times, strict=True))
        placed += [(frame, t + offset, number) for frame, t in zip(stretch, times, strict=True)]
    placed.sort(key=lambda part: part[1][0])
    return {mic: _channel(mic, [part for part in placed if mic in part[0].laf]) for mic in ids}


def _channel(mic: str, placed: Sequence[tuple[LevelFrame, Floats, int]]) -> Channel:
    t = np.concatenate([np.empty(0), *(times for _, times, _ in placed)])
    laf_db = np.concatenate([np.empty(0), *(frame.laf[mic] for frame, _, _ in placed)])
    rising = t > np.maximum.accumulate(np.concatenate([[-np.inf], t]))[:-1]
    return Channel(
        mic,
        t[rising],
        laf_db[rising],
        overloads=[(times[0], times[-1]) for frame, times, _ in placed if mic in frame.overload],
        breaks=[later[1][0] for earlier, later in pairwise(placed) if earlier[2] != later[2]],
    )


def _stretches(frames: Sequence[LevelFrame], max_gap_s: float) -> list[list[LevelFrame]]:
    """The frames in groups that one unbroken clock has stamped."""
    stretches: list[list[LevelFrame]] = []
    for frame in sorted(frames, key=lambda frame: (frame.node, frame.boot, frame.seq)):
        if stretches and _follows(stretches[-1][-1], frame, max_gap_s):
            stretches[-1].append(frame)
        else:
            stretches.append([frame])
    return stretches


def _follows(earlier: LevelFrame, later: LevelFrame, max_gap_s: float) -> bool:
    jump_s = later.t - (earlier.t + earlier.dt * earlier.count)
    same_clock = (earlier.node, earlier.boot) == (later.node, later.boot)
    return same_clock and -_STAMP_JITTER_S <= jump_s <= max_gap_s
