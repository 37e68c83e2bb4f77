"""Choosing the tone whose shift is reported (6.2.3.1.2; Annex 3, 4.5)."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from statistics import fmean, median

from ..rounding import exact, round_half_up, tenths
from .equation import shift_pct_per_kmh
from .limits import MINIMUM_PCT_PER_KMH
from .peaks import Peak, peaks_of
from .runs import LogSpectrum, Tone
from .sidebands import is_sideband, strays_among_sidebands
from .slide import Slide, slides
from .spectra import levels_of, total_db
from .tracks import Layer, Track, Tracks, spread

Pair = tuple[Track, Track]
"""The same tone on the left and on the right."""

NAMED_WITHIN = 0.03
"""How near the tone must be to the frequency that names it."""

_STRAIGHT_WITHIN_DB, _BENT_WITHIN_DB = 25, 6  # of the loudest peak that is not a fixed tone
_SETTLES_WITHIN_DB, _ORDER_WITHIN_DB = 25, 6  # of the loudest peak of any kind
_NOISE_AS_PEAK_DB = 10  # the whole sound counts as a peak this far below its level
_AGREES = 0.05  # % per km/h
_AVERAGED_S = 5  # Annex 3, 4.4.2
_STAYS_WITHIN = 0.04  # over 10 km/h: half of what is required
_CHORD_TONES = 3
_SIDEBAND_HZ, _VIBRATO_SIDEBANDS = 30, 4


def follow(
    speeds_kmh: Sequence[float],
    left: Sequence[Sequence[Tone]],
    right: Sequence[Sequence[Tone]],
    named_hz: float | None,
    spectra: Sequence[Sequence[LogSpectrum | None]] = (),
    given_hz: Sequence[Sequence[float | None]] = (),
    allow_weak: bool = False,
) -> Pair | None:
    """The tone that is named, or else the loudest of those that shift best. None if that is not settled.

    `left` and `right` hold the tones at each speed. `spectra` and `given_hz`, the frequencies that single
    runs name, go by side and speed. `allow_weak` also admits a tone that is too weak to settle the shift.
    """
    spectra = spectra or [[None] * len(speeds_kmh)] * 2
    peaks = [list(map(peaks_of, *side)) for side in zip((left, right), spectra, strict=True)]
    layers = _layers(speeds_kmh, peaks, spectra)
    sides = [
        Tracks(speeds_kmh, own, [Layer(layer.ratios, partial(layer.explains, side)) for layer in layers])
        for side, own in enumerate(peaks)
    ]
    pairs = [
        (one, other)
        for one, other in product(sides[0].found, sides[1].found)
        if all(
            abs(a.hz - b.hz) <= max(a.waver_hz, a.width_hz / 3, b.width_hz / 3)
            for a, b in zip(one.tones, other.tones, strict=True)
        )
    ]
    pairs.sort(key=lambda pair: -pair[0].level_db - pair[1].level_db)
    slid = _slid_tones(speeds_kmh, layers)
    pairs = [pair for pair in pairs if not (slid and _is_blurred(pair, layers, slid))]
    every = [*pairs, *slid]
    sidebands = [pair for pair in every if any(map(is_sideband, pair, sides))]
    if named_hz or any(map(any, given_hz)):
        incidental = [*sidebands, *(pair for pair in every if pair[0].is_order(speeds_kmh))]
        named = partial(_named, named_hz=named_hz, given_hz=given_hz, incidental=incidental)
        return named(pairs) or named(slid)
    strays = [
        pair for pair in every if pair not in sidebands and any(map(strays_among_sidebands, pair, sides))
    ]
    pairs, slid = ([pair for pair in own if pair not in sidebands + strays] for own in (pairs, slid))
    # A sample that is longer than the measurement may show another part, at another pitch, in each run.
    rough = [*filter(_is_wide, pairs), *(pair for pair in slid if not pair[0].is_exact)]
    unsure = [pair for pair in rough if not _is_sure(pair)]
    distinct: list[Pair] = []
    for pair in [pair for pair in pairs if not _is_faint(pair[0], sides[0])] + slid:
        # Of one family only the first stands, or rounding would pick the kindest.
        if pair not in unsure and not any(_are_kin(pair[0], other) for other, _ in distinct):
            distinct.append(pair)
    loudest_db = [list(map(_loudest_db, *side)) for side in zip(peaks, spectra, strict=True)]
    weak = [
        pair
        for pair in distinct
        if not allow_weak and shifts_enough(pair) and _is_weak(pair, every, speeds_kmh, loudest_db)
    ]
    best = min((pair for pair in distinct if pair not in weak), key=_rank, default=None)
    if best and not shifts_enough(best):
        # A recorded sample always leaves some faint chance peaks and humps unexplained.
        least_db = best[0].level_db - (0 if slid else _STRAIGHT_WITHIN_DB)
        is_all_fixed = best[0].is_fixed and not slid
        if weak or (not slid and any(pair[0].level_db > least_db for pair in strays)):
            return None
        if any(is_all_fixed or any(map(_reaches_minimum, pair)) for pair in unsure):
            return None
        if any(_may_hide_a_tone(side, least_db) for side in sides):
            return None
    return best


def shifts_enough(pair: Pair) -> bool:
    return all(map(_reaches_minimum, pair))


def _reaches_minimum(track: Track) -> bool:
    """Return whether the figure that would be reported for this track, from whole Hz, is enough."""
    speeds_and_hz = zip(track.speeds_kmh, track.hz, strict=True)
    shift, _ = shift_pct_per_kmh([(tenths(kmh), round_half_up(exact(hz), 0)) for kmh, hz in speeds_and_hz])
    return shift >= MINIMUM_PCT_PER_KMH


def _is_sure(pair: Pair) -> bool:
    """Whether a tone lies further from the minimum than the scatter of its centre could carry it."""
    left, right = (track.pct_per_kmh for track in pair)
    # A centre that is 1 % off moves the mean of equation (1) by up to about 0.1. The centres scatter by
    # chance, the more the wider the band, and lie apart on the two sides as far as the room colours them.
    noise = fmean(0 if p.sidebands else math.sqrt(p.width_hz / _AVERAGED_S) / p.hz for p in pair[0].tones)
    miss = max(abs(miss) for track in pair for miss in track.misses)
    apart = fmean(abs(a / b - 1) / 2 for a, b in zip(pair[0].hz, pair[1].hz, strict=True))
    scatter = max(abs(left - right) / 2, 10 * max(noise, miss, apart))
    return abs((left + right) / 2 - float(MINIMUM_PCT_PER_KMH)) > scatter


def _rank(pair: Pair) -> tuple[bool, ...]:
    return pair[0].is_fixed, min(track.pct_per_kmh for track in pair) < 0, not shifts_enough(pair)


def _layers(
    speeds_kmh: Sequence[float],
    peaks: Sequence[Sequence[Sequence[Peak]]],
    spectra: Sequence[Sequence[LogSpectrum | None]],
) -> list[Slide]:
    """The parts of the sound that move as a whole, and smoothly with the speed."""
    # The even sidebands of a vibrato would slide onto each other at any of several ratios.
    has_vibrato = all(any(peak.sidebands >= _VIBRATO_SIDEBANDS for peak in own) for own in peaks[0])
    if has_vibrato or not all(map(all, spectra)) or all(_is_plain_chord(speeds_kmh, own) for own in peaks):
        return []
    return [
        layer
        for layer in slides([[spectrum for spectrum in side if spectrum] for side in spectra])
        if Track.of(speeds_kmh, [Peak(1000 * ratio, 0) for ratio in layer.ratios]).is_smooth
    ]


def _is_plain_chord(speeds_kmh: Sequence[float], peaks: Sequence[Sequence[Peak]]) -> bool:
    """Whether pure tones that move together, and fixed ones, account for every peak.

    Their spectra have too little detail to slide, and a ratio that is wrong at one speed would split them.
    """
    if len(set(map(len, peaks))) > 1 or any(peak.width_hz for own in peaks for peak in own):
        return False
    side = Tracks(speeds_kmh, peaks, [])
    moving = [track for track in side.found if not track.is_fixed]
    are_kin = all(track.is_exact and track.keeps_ratio_to(moving[0]) for track in moving)
    return len(moving) >= _CHORD_TONES and are_kin and not side.lost()


def _slid_tones(speeds_kmh: Sequence[float], layers: Sequence[Slide]) -> list[Pair]:
    """The tones of each layer of a whole sound, but for those that are peaks of an earlier layer."""
    pairs: list[Pair] = []
    for place, layer in enumerate(layers):
        for left, right in layer.tones():
            shared = sum(earlier.explains(0, *peak) for earlier in layers[:place] for peak in enumerate(left))
            pair = Track.of(speeds_kmh, left), Track.of(speeds_kmh, right)
            if shared <= 1 and all(track.is_smooth for track in pair):
                pairs.append(pair)
    return pairs


def _is_blurred(pair: Pair, layers: Sequence[Slide], slid: Sequence[Pair]) -> bool:
    """Whether it is a hump of a sound that moves as a whole, and the colouring has displaced its centre."""
    explained = sum(
        any(layer.explains(side, *place) for layer in layers)
        for side, track in enumerate(pair)
        for place in enumerate(track.tones)
    )
    agrees = any(
        all(abs(track.pct_per_kmh - one.pct_per_kmh) <= _AGREES for track in pair) for one, _ in slid
    )
    return _is_wide(pair) and explained >= len(pair[0].tones) and not agrees


def _is_wide(pair: Pair) -> bool:
    return any(peak.width_hz for track in pair for peak in track.tones)


def _named(
    pairs: Sequence[Pair],
    named_hz: float | None,
    given_hz: Sequence[Sequence[float | None]],
    incidental: Sequence[Pair],
) -> Pair | None:
    """Of the tones near the name, one that moves comes first, unless it is a sideband or an order."""
    near = [
        pair
        for pair in pairs
        if (not named_hz or abs(pair[0].hz[0] - named_hz) <= NAMED_WITHIN * named_hz)
        and all(
            hz is None or abs(peak.hz - hz) <= peak.waver_hz
            for track, side in zip(pair, given_hz, strict=False)
            for peak, hz in zip(track.tones, side, strict=True)
        )
    ]
    return min(
        near,
        key=lambda pair: (pair[0].is_fixed or pair in incidental, named_hz and abs(pair[0].hz[0] - named_hz)),
        default=None,
    )


def _loudest_db(peaks: Sequence[Peak], spectrum: LogSpectrum | None) -> float:
    """The level of the loudest peak, or what stands for it in a sound that is mostly noise."""
    noise_db = total_db(levels_of(spectrum)) - _NOISE_AS_PEAK_DB if spectrum else -math.inf
    return max([noise_db, *(peak.level_db for peak in peaks)])


def _is_weak(
    pair: Pair, every: Sequence[Pair], speeds_kmh: Sequence[float], loudest_db: Sequence[Sequence[float]]
) -> bool:
    """Whether a tone and its harmonics lie so far below the rest that they may not be the vehicle's.

    The rollers and the tyres on them make orders in any test, so an order must be among the main tones.
    """
    family = [other for other in every if other[0].keeps_ratio_to(pair[0])]
    below_db = sorted(
        fmean(
            own[at] - max(one[side].tones[at].level_db for one in family)
            for side, own in enumerate(loudest_db)
        )
        for at in range(len(speeds_kmh))
    )
    # The worst speed is left out, since the tone may lie in a dip of the room there.
    return below_db[-2] > (_ORDER_WITHIN_DB if pair[0].is_order(speeds_kmh) else _SETTLES_WITHIN_DB)


def _is_faint(track: Track, side: Tracks) -> bool:
    """Whether a moving tone lies too far below the other moving peaks to be the one intended."""
    fixed = {place for other in side.found if other.is_fixed for place in enumerate(other.tones)}
    below_db = median(
        max((peak.level_db for peak in side.peaks[at] if (at, peak) not in fixed), default=0) - own.level_db
        for at, own in enumerate(track.tones)
    )
    return not track.is_fixed and below_db > (_STRAIGHT_WITHIN_DB if track.is_straight else _BENT_WITHIN_DB)


def _may_hide_a_tone(side: Tracks, least_db: float) -> bool:
    """Whether three speeds have an unexplained peak over `least_db`, which might be a tone that passes."""
    lost = [(at, peak) for at, peak in side.lost() if peak.level_db > least_db]

    def stays(at: int, peak: Peak) -> bool:
        others = (other for to, own in enumerate(side.peaks) if abs(to - at) > 1 for other in own)
        return any(abs(other.hz - peak.hz) <= min(peak.waver_hz, _STAYS_WITHIN * peak.hz) for other in others)

    return len({at for at, peak in lost if not stays(at, peak)}) >= 3


def _are_kin(one: Track, other: Track) -> bool:
    """Harmonics keep their ratio, and sidebands their distance."""
    apart_hz = [a - b for a, b in zip(one.hz, other.hz, strict=True)]
    are_sidebands = spread(apart_hz) <= 0.5 and abs(apart_hz[0]) <= _SIDEBAND_HZ
    return are_sidebands or one.keeps_ratio_to(other)
