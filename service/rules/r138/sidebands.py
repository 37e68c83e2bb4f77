"""Telling the sidebands of a modulated tone from tones of their own, however far apart they lie."""

from collections.abc import Sequence

import numpy as np

from .peaks import Peak
from .tracks import Track, Tracks

_EVEN_WITHIN_HZ = 0.5
_EVEN_SHARE = 0.7  # of all the lines from the first sideband to the last


def is_sideband(track: Track, side: Tracks) -> bool:
    """Whether it has a mirror image on the other side of a carrier. One speed may lack the image.

    Harmonics lie evenly too, but they keep their ratio and so shift alike.
    """
    track = _on_peaks(track, side)
    for carrier in side.found:
        places = list(zip(track.tones, carrier.tones, side.peaks, strict=True))
        mirrored = sum(_image(own, centre, peaks) is not None for own, centre, peaks in places)
        if (
            mirrored >= len(places) - 1
            and not track.keeps_ratio_to(carrier)
            and sum(_symmetry(centre, peaks) - _symmetry(own, peaks) for own, centre, peaks in places) > 0
        ):
            return True
    return False


def strays_among_sidebands(track: Track, side: Tracks) -> bool:
    """Whether it lies in an even group of lines but leaves the centre, so that it may step between them.

    In a chord or a row of harmonics the group stretches with the tone. Sidebands do not.
    """
    track = _on_peaks(track, side)
    images = [_far_side(own, peaks) for own, peaks in zip(track.tones, side.peaks, strict=True)]
    grouped = [(image_hz, hz) for image_hz, hz in zip(images, track.hz, strict=True) if image_hz]
    ratios = [image_hz / hz for image_hz, hz in grouped if image_hz != hz]

    def stretches(ratio: float) -> bool:
        places = zip(track.hz, side.peaks, strict=True)
        found = (any(abs(p.hz - ratio * hz) <= _EVEN_WITHIN_HZ for p in peaks) for hz, peaks in places)
        return sum(found) >= len(track.hz) - 1

    return len(grouped) >= 2 and bool(ratios) and not all(map(stretches, ratios))


def _on_peaks(track: Track, side: Tracks) -> Track:
    """A tone from sliding the spectra is only as exact as their bins, so the peak at its place is used."""

    def nearest(own: Peak, peaks: Sequence[Peak]) -> Peak:
        near = (peak for peak in peaks if abs(peak.hz - own.hz) <= own.waver_hz)
        return min(near, key=lambda peak: abs(peak.hz - own.hz), default=own)

    return track._replace(tones=tuple(map(nearest, track.tones, side.peaks)))


def _far_side(own: Peak, peaks: Sequence[Peak]) -> float | None:
    """The frequency of a line's mirror image, if it is in an even group of three or more."""
    hz, weights = np.array([(peak.hz, _weight(peak)) for peak in peaks] or [(0, 0)]).T
    # By the line that would be the image, and by the two lines that would lie evenly about the same centre.
    are_even = np.abs(hz[:, None] + hz - (own.hz + hz)[:, None, None]) <= _EVEN_WITHIN_HZ
    symmetries = (are_even * np.outer(weights, weights)).sum(axis=(1, 2))
    best = int((symmetries * (are_even.sum(axis=(1, 2)) >= 3)).argmax())
    group_hz = hz[are_even[best].any(axis=0)]
    if len(group_hz) < 3:
        return None
    between = weights[(group_hz.min() <= hz) & (hz <= group_hz.max())]
    return float(hz[best]) if symmetries[best] >= _EVEN_SHARE * (between @ between) else None


def _image(peak: Peak, centre: Peak, peaks: Sequence[Peak]) -> Peak | None:
    """The peak that lies as far from `centre` on its other side."""
    hz = 2 * centre.hz - peak.hz
    within_hz = max(_EVEN_WITHIN_HZ, peak.width_hz / 8)
    return next((other for other in peaks if abs(other.hz - hz) <= within_hz), None)


def _symmetry(centre: Peak, peaks: Sequence[Peak]) -> float:
    """How much lies evenly about a peak. It is greatest at the carrier, even if a sideband is louder."""
    images = ((peak, _image(peak, centre, peaks)) for peak in peaks)
    return sum(_weight(peak) * _weight(image) for peak, image in images if image)


def _weight(peak: Peak) -> float:
    """The cube root of the amplitude, so that a resonance of the room cannot make a sideband the centre."""
    return 10 ** (peak.level_db / 60)
