"""Following one tone from speed to speed, among the peaks of the spectra (Annex 3, 4.5).

Any four peaks that lie on a line look like a moving tone, even the harmonics of one that stands still. So
every peak is first given to the track that explains it best, and only then is a track chosen.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from statistics import median
from typing import NamedTuple

from .limits import MINIMUM_PCT_PER_KMH
from .runs import Tone

Spectra = Sequence[Sequence[Tone]]
"""The peaks at each speed."""

NAMED_WITHIN = 0.03
"""How near the tone must be to the frequency that names it."""

_WAVER_HZ, _WAVER_SHARE = 1.0, 0.006  # how far a tone may stray and still be the same
_STRAIGHT, _BENT = 0.15, 0.4  # how far a track may leave its line, as a share of its whole shift
_STRAIGHT_WITHIN_DB, _BENT_WITHIN_DB = 25, 6  # of the loudest peak that is not a fixed tone
_STANDS_OUT_DB = 10
_SIDEBAND_HZ = 30


class Track(NamedTuple):
    tones: tuple[Tone, ...]
    pct_per_kmh: float
    is_bent: bool

    @property
    def hz(self) -> list[float]:
        return [tone.hz for tone in self.tones]

    @property
    def is_fixed(self) -> bool:
        return _spread(self.hz) <= _waver_hz(self.hz[0])

    @property
    def level_db(self) -> float:
        return sum(tone.level_db for tone in self.tones) / len(self.tones)


Pair = tuple[Track, Track]


def follow(speeds_kmh: Sequence[float], left: Spectra, right: Spectra, named_hz: float | None) -> Pair | None:
    """The same tone on both sides: the one named, or else the loudest of those that shift best."""
    on_left = _tracks(speeds_kmh, left)
    pairs = [
        (one, other)
        for one, other in product(on_left, _tracks(speeds_kmh, right))
        if all(abs(a - b) <= _waver_hz(a) for a, b in zip(one.hz, other.hz, strict=True))
    ]
    pairs.sort(key=lambda pair: -pair[0].level_db - pair[1].level_db)
    if named_hz:
        near = [pair for pair in pairs if abs(pair[0].hz[0] - named_hz) <= NAMED_WITHIN * named_hz]
        return min(near, key=lambda pair: (pair[0].is_fixed, abs(pair[0].hz[0] - named_hz)), default=None)
    loudest_db = [
        max((t.level_db for t in peaks), default=0) for peaks in _left_by(left, on_left, fixed=True)
    ]
    distinct: list[Pair] = []
    for pair in pairs:
        within_db = _BENT_WITHIN_DB if pair[0].is_bent else _STRAIGHT_WITHIN_DB
        is_faint = (
            median(db - t.level_db for db, t in zip(loudest_db, pair[0].tones, strict=True)) > within_db
        )
        # Of one family only the loudest stands, or rounding would pick the kindest.
        if (pair[0].is_fixed or not is_faint) and not any(_are_kin(pair[0], other) for other, _ in distinct):
            distinct.append(pair)
    best = min(distinct, key=_rank, default=None)
    if best and any(_rank(best)):
        # No vehicle fails on this tone while a louder one has been lost between the speeds.
        lost = [any(t.level_db > best[0].level_db for t in peaks) for peaks in _left_by(left, on_left)]
        return None if all(lost) else best
    return best


def _rank(pair: Pair) -> tuple[bool, ...]:
    rate = min(track.pct_per_kmh for track in pair)
    return pair[0].is_fixed, rate < 0, round(rate, 2) < float(MINIMUM_PCT_PER_KMH)


def _are_kin(one: Track, other: Track) -> bool:
    """Harmonics keep their ratio, and sidebands their distance."""
    both = list(zip(one.hz, other.hz, strict=True))
    apart_hz = [a - b for a, b in both]
    are_sidebands = _spread(apart_hz) <= _WAVER_HZ / 2 and abs(apart_hz[0]) <= _SIDEBAND_HZ
    return are_sidebands or _spread([math.log(a / b) for a, b in both]) <= 0.002


def _left_by(spectra: Spectra, tracks: Sequence[Track], fixed: bool = False) -> Spectra:
    """The peaks that no track explains, or no fixed one."""
    taken = {peak for track in tracks if track.is_fixed or not fixed for peak in _explained(track)}
    return [[tone for tone in peaks if (at, tone.hz) not in taken] for at, peaks in enumerate(spectra)]


def _explained(track: Track) -> set[tuple[int, float]]:
    """A peak far above the rest of its track is another tone passing over it."""
    most_db = median(tone.level_db for tone in track.tones) + _STANDS_OUT_DB
    return {(at, tone.hz) for at, tone in enumerate(track.tones) if tone.level_db <= most_db}


def _tracks(speeds_kmh: Sequence[float], spectra: Spectra) -> list[Track]:
    """Two tracks may share one peak, where their tones cross. A speed's only peak serves them all."""
    taken: set[tuple[int, float]] = set()
    tracks = []
    for _, track in sorted(_candidates(speeds_kmh, spectra), key=lambda candidate: candidate[0]):
        shared = sum((at, hz) in taken and len(spectra[at]) > 1 for at, hz in enumerate(track.hz))
        if shared <= 1 and (track.is_fixed or not _climbs_harmonics(track, spectra)):
            taken |= _explained(track)
            tracks.append(track)
    return tracks


def _candidates(speeds_kmh: Sequence[float], spectra: Spectra) -> Iterator[tuple[float, Track]]:
    """Each smooth way from a peak at the lowest speed to one at the highest, with how unlikely it is."""
    if not all(spectra):
        return
    shares = [(kmh - speeds_kmh[0]) / (speeds_kmh[-1] - speeds_kmh[0]) for kmh in speeds_kmh[1:-1]]
    for first, last in product(spectra[0], spectra[-1]):
        between, off_hz, shift_hz = [], 0.0, abs(last.hz - first.hz)
        for share, peaks in zip(shares, spectra[1:-1], strict=True):
            # A pitch may rise by so many hertz for each km/h, or by so many per cent.
            laws = (first.hz + share * (last.hz - first.hz), first.hz * (last.hz / first.hz) ** share)
            off, place = min((abs(peak.hz - hz), i) for i, peak in enumerate(peaks) for hz in laws)
            between.append(peaks[place])
            off_hz = max(off_hz, off)
        if off_hz > _waver_hz(first.hz) + _BENT * shift_hz:
            continue
        tones = (first, *between, last)
        rates = [
            100 * (tone.hz / first.hz - 1) / (kmh - speeds_kmh[0])
            for tone, kmh in zip(tones[1:], speeds_kmh[1:], strict=True)
        ]
        track = Track(tones, sum(rates) / len(rates), off_hz > _waver_hz(first.hz) + _STRAIGHT * shift_hz)
        jumps_db = _spread([later.level_db - earlier.level_db for earlier, later in pairwise(tones)])
        cost = 100 * off_hz / min(first.hz, last.hz) + abs(math.log(last.hz / first.hz)) + 0.01 * jumps_db
        yield (_spread(track.hz) / first.hz - 1 if track.is_fixed else cost), track


def _climbs_harmonics(track: Track, spectra: Spectra) -> bool:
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


def _harmonic_numbers(hz: float, peaks: Sequence[Tone]) -> set[int]:
    """Each n for which two other peaks nearby show `hz` to be the nth harmonic of something."""
    neighbours: defaultdict[int, set[int]] = defaultdict(set)
    for peak, steps in product(peaks, range(1, 7)):
        if (pitch_hz := abs(peak.hz - hz) / steps) >= 20 and (n := round(hz / pitch_hz)):
            other = n + (steps if peak.hz > hz else -steps)
            if abs(hz / n * other - peak.hz) <= _WAVER_HZ / 2:
                neighbours[n].add(other)
    return {n for n, others in neighbours.items() if len(others) >= 2 and math.gcd(n, *others) == 1}


def _waver_hz(hz: float) -> float:
    return max(_WAVER_HZ, _WAVER_SHARE * hz)


def _spread(values: Sequence[float]) -> float:
    return max(values) - min(values)
