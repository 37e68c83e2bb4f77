"""Joining one side's peaks into tracks, each of which is the same tone at every speed (6.2.3.1.2).

Among many peaks, some four always lie on a rising line. So the peaks are first given to what explains many
of them at once: a pitch that they share, or no change at all. A track that is made of the rest counts only
if chance could hardly have made it.
"""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product
from statistics import median
from typing import NamedTuple

import numpy as np

from .peaks import Peak
from .spectra import Floats

Place = tuple[int, Peak]
"""A peak, after the index of its speed."""

_STRAIGHT, _BENT = 0.1, 0.4  # how far a track may leave its line, as a share of its whole shift
_MOST_BEND = 0.07  # and as a share of its frequency
_SAME_RATIO, _FAMILY = 0.003, 3
_STANDS_OUT_DB = 10
_SAME_PEAK = 0.02
_MOST_CHANCE = 1e-4
_SAME_ORDER = 0.25  # the lowest speed may be given as 5 km/h and be 1 km/h off


class Track(NamedTuple):
    tones: tuple[Peak, ...]
    pct_per_kmh: float
    misses: tuple[float, ...]
    """How far each peak between the ends lies above the line through them, as a share of its frequency."""
    speeds_kmh: tuple[float, ...]

    @classmethod
    def of(cls, speeds_kmh: Sequence[float], tones: Sequence[Peak]) -> "Track":
        first, last = tones[0].hz, tones[-1].hz
        above = list(zip(tones[1:], (kmh - speeds_kmh[0] for kmh in speeds_kmh[1:]), strict=True))
        rates = [100 * (tone.hz / first - 1) / kmh for tone, kmh in above]
        misses = (
            min((1 - hz / tone.hz for hz in _on_line(first, last, kmh / above[-1][1])), key=abs)
            for tone, kmh in above[:-1]
        )
        return cls(tuple(tones), sum(rates) / len(rates), tuple(misses), tuple(speeds_kmh))

    @property
    def hz(self) -> list[float]:
        return [tone.hz for tone in self.tones]

    @property
    def level_db(self) -> float:
        return sum(tone.level_db for tone in self.tones) / len(self.tones)

    @property
    def is_fixed(self) -> bool:
        return spread(self.hz) <= self.tones[0].waver_hz

    @property
    def is_exact(self) -> bool:
        return max(map(abs, self.misses)) <= self._slack(0)

    @property
    def is_straight(self) -> bool:
        return max(map(abs, self.misses)) <= self._slack(_STRAIGHT)

    @property
    def is_smooth(self) -> bool:
        """Whether it follows the speed. It may level off or steepen, but not go up in a step."""
        swerve = min(max(self.misses), -min(self.misses))
        return max(map(abs, self.misses)) <= self._slack(_BENT) and swerve <= self._slack(0)

    def keeps_ratio_to(self, other: "Track") -> bool:
        waver = min(track.tones[0].waver_hz / track.tones[0].hz for track in (self, other))
        return spread([math.log(a / b) for a, b in zip(self.hz, other.hz, strict=True)]) <= waver

    def is_order(self, speeds_kmh: Sequence[float]) -> bool:
        """Whether its frequency is a fixed multiple of the speed, as that of anything that turns is."""
        return (
            spread([math.log(hz / kmh) for hz, kmh in zip(self.hz, speeds_kmh, strict=True)]) <= _SAME_ORDER
        )

    def _slack(self, share: float) -> float:
        shift = abs(math.log(self.tones[-1].hz / self.tones[0].hz))
        return self.tones[0].waver_hz / self.tones[0].hz + share * min(shift, _MOST_BEND / _BENT)


class Layer(NamedTuple):
    """Part of a sound that is known to move as one."""

    ratios: Floats
    explains: Callable[[int, Peak], bool]


class Tracks:
    """The tracks among one side's peaks, and the peaks that belong to none."""

    def __init__(
        self, speeds_kmh: Sequence[float], peaks: Sequence[Sequence[Peak]], layers: Sequence[Layer]
    ) -> None:
        self.found: list[Track] = []
        self.peaks = peaks
        self._speeds_kmh = speeds_kmh
        self._taken: set[Place] = set()
        self._covered: set[Place] = set()  # also those that are too loud for the track that they lie on
        for layer in layers:
            self._take_family(layer.ratios)
            self._take({place for place in self._places() if layer.explains(*place)})
        if all(peaks):
            candidates = sorted(self._candidates(), key=_unlikeliness)
            self._take_families(candidates)
            self._take_single(candidates)

    def lost(self) -> list[Place]:
        """The peaks that nothing explains."""
        return [place for place in self._places() if place not in self._taken]

    def _has_own_peaks(self, tones: Sequence[Peak]) -> bool:
        """Whether a track is more than other tones' peaks. It may cross one, and drown another."""
        places = [place for place in enumerate(tones) if len(self.peaks[place[0]]) > 1]
        return sum(p in self._taken for p in places) <= 1 and sum(p in self._covered for p in places) <= 2

    def _places(self) -> Iterator[Place]:
        return ((at, peak) for at, peaks in enumerate(self.peaks) for peak in peaks)

    def _take(self, places: set[Place]) -> None:
        self._taken |= places
        self._covered |= places

    def _accept(self, track: Track) -> None:
        self.found.append(track)
        self._covered |= set(enumerate(track.tones))
        self._taken |= _not_too_loud(list(enumerate(track.tones)))

    def _nearest(self, at: int, *hz: float) -> Peak:
        peaks = self.peaks[at]
        above = ((one, bisect(peaks, (one,))) for one in hz)
        return min((abs(p.hz - one), p) for one, end in above for p in peaks[max(0, end - 1) : end + 1])[1]

    def _candidates(self) -> Iterator[Track]:
        """Each smooth way from a peak at the lowest speed to one at the highest."""
        low, *between, high = self._speeds_kmh
        for first, last in product(self.peaks[0], self.peaks[-1]):
            lines = (_on_line(first.hz, last.hz, (kmh - low) / (high - low)) for kmh in between)
            tones = [first, *(self._nearest(at, *hz) for at, hz in enumerate(lines, 1)), last]
            if self._has_own_peaks(tones) and (track := Track.of(self._speeds_kmh, tones)).is_smooth:
                yield track

    def _take_families(self, candidates: Sequence[Track]) -> None:
        """Tracks that keep their ratios to each other, the largest family first, and then the fixed tones."""
        logs = np.log([track.hz for track in candidates]).reshape(-1, len(self.peaks))
        logs -= logs[:, :1]
        are_kin = np.ones((len(logs), len(logs)), bool)
        for column in logs.T[1:].astype(np.float32):
            are_kin &= np.abs(column[:, None] - column) <= _SAME_RATIO
        is_open = np.ones(len(candidates), bool)
        while is_open.any():
            sizes = are_kin[:, is_open].sum(axis=1) * is_open
            if sizes.max(initial=0) < _FAMILY:
                break
            best = int(sizes.argmax())
            family = are_kin[best] & is_open
            is_open &= ~family
            members = [candidates[at] for at in np.flatnonzero(family).tolist()]
            if min(len({track.hz[at] for track in members}) for at in range(len(self.peaks))) >= _FAMILY and (
                members[0].is_fixed or not all(_climbs_harmonics(track, self.peaks) for track in members)
            ):
                self._take_family(np.exp(np.median(logs[family], axis=0)))
                is_open &= [self._covered.isdisjoint(enumerate(track.tones)) for track in candidates]
        self._take_family(np.ones(len(self.peaks)))

    def _take_family(self, ratios: Floats) -> None:
        """Takes the tones that move by these ratios, and the peaks of those that are missing at one speed."""
        tracks, partial = [], set[Place]()
        for at, peak in self._places():
            expected = [
                (to, peak.hz * ratio / ratios[at]) for to, ratio in enumerate(ratios) if self.peaks[to]
            ]
            nearest = [(to, self._nearest(to, hz), hz) for to, hz in expected]
            places = [(to, other) for to, other, hz in nearest if abs(other.hz - hz) <= other.waver_hz]
            pitches = [math.log(other.hz / ratios[to]) for to, other in places]
            if len(places) == len(ratios) and at == 0:
                tracks.append(Track.of(self._speeds_kmh, [other for _, other in places]))
            elif len(places) == len(ratios) - 1 and spread(pitches) <= _SAME_RATIO:
                partial |= _not_too_loud(places)
        for track in sorted(tracks, key=lambda track: spread(np.log(track.hz / ratios).tolist())):
            if track.is_smooth and self._has_own_peaks(track.tones):
                self._accept(track)
        self._take(partial)

    def _take_single(self, candidates: Sequence[Track]) -> None:
        """Tones that move by themselves. Each needs to be free of rivals, or too straight for chance."""
        free, known = self.lost(), len(self.found)
        taken = set(self._taken)
        for track in candidates:
            if self._has_own_peaks(track.tones) and (
                track.is_fixed or not _climbs_harmonics(track, self.peaks)
            ):
                self._accept(track)
        lost, singles = self.lost(), self.found[known:]
        self.found[known:], self._taken = [], taken
        for track in singles:
            counts = [1 + count for count in _rivals(track, free)]
            chance = math.prod(counts) * math.prod(2 * max(abs(miss), 1e-4) for miss in track.misses)
            if track.is_fixed or chance <= _MOST_CHANCE or sum(map(bool, _rivals(track, lost))) <= 1:
                self._accept(track)


def _on_line(first_hz: float, last_hz: float, share: float) -> tuple[float, float]:
    """A pitch may rise by so many hertz for each km/h, or by so many per cent."""
    return first_hz + share * (last_hz - first_hz), first_hz * (last_hz / first_hz) ** share


def _unlikeliness(track: Track) -> float:
    if track.is_fixed:
        return spread(track.hz) / track.hz[0] - 1
    jumps_db = spread([later.level_db - earlier.level_db for earlier, later in pairwise(track.tones)])
    return 100 * max(map(abs, track.misses)) + abs(math.log(track.hz[-1] / track.hz[0])) + 0.01 * jumps_db


def _not_too_loud(places: Sequence[Place]) -> set[Place]:
    """A peak far above the rest of its track is another tone passing over it."""
    most_db = median(peak.level_db for _, peak in places) + _STANDS_OUT_DB
    return {(at, peak) for at, peak in places if peak.level_db <= most_db}


def _rivals(track: Track, places: Sequence[Place]) -> list[int]:
    """At each speed, how many other peaks are loud enough to be mistaken for the track's."""
    return [
        sum(
            at == speed and peak.level_db > own.level_db - _STANDS_OUT_DB
            for at, peak in places
            if abs(peak.hz - own.hz) > _SAME_PEAK * own.hz
        )
        for speed, own in enumerate(track.tones)
    ]


def _climbs_harmonics(track: Track, spectra: Sequence[Sequence[Peak]]) -> bool:
    """Whether it steps from one harmonic to another of a sound whose pitch changes far less."""
    places = [_harmonic_numbers(hz, peaks) for hz, peaks in zip(track.hz, spectra, strict=True)]
    for pitch_hz in (hz / n for hz, numbers in zip(track.hz, places, strict=True) for n in numbers):
        alike = [
            {n for n in numbers if math.isclose(hz / n, pitch_hz, rel_tol=0.15)}
            for hz, numbers in zip(track.hz, places, strict=True)
        ]
        if sum(map(bool, alike)) >= 3 and not set.intersection(*filter(None, alike)):
            return True
    return False


def _harmonic_numbers(hz: float, peaks: Sequence[Peak]) -> set[int]:
    """Each n for which two other peaks nearby show `hz` to be the nth harmonic of something."""
    neighbours: defaultdict[int, set[int]] = defaultdict(set)
    for peak, steps in product(peaks, range(1, 7)):
        if (pitch_hz := abs(peak.hz - hz) / steps) >= 20 and (n := round(hz / pitch_hz)):
            other = n + (steps if peak.hz > hz else -steps)
            if abs(hz / n * other - peak.hz) <= 0.5:
                neighbours[n].add(other)
    return {n for n, others in neighbours.items() if len(others) >= 2 and math.gcd(n, *others) == 1}


def spread(values: Sequence[float]) -> float:
    return max(values) - min(values)
