"""The decay of a source's sound along the array, against the 20 lg(r) of a free field."""

from math import log10
from typing import NamedTuple

from ..rules.r138.limits import BANDS_HZ
from ..rules.rounding import exact, round_half_up
from .file import Bounds
from .measured import EmptyDyno, FreeField, Heard

LOW_HZ = 630
NEAREST_M = 1.0
"""The least distance from the source to a microphone."""

_CLEAR_DB = 10


class Deviation(NamedTuple):
    microphone: Heard
    hz: int | None
    """None for the overall level."""
    db: float
    """Above 0, more sound arrives than a free field would bring."""


def deviations(run: FreeField) -> list[Deviation]:
    """Each line is reckoned from its own microphone nearest to the source."""
    found = []
    for mic in run.microphones:
        near = nearest(run, mic)
        levels: list[tuple[int | None, float, float]] = [(None, mic.level_db, near.level_db)]
        if mic.bands_db and near.bands_db:
            levels += zip(BANDS_HZ, mic.bands_db, near.bands_db, strict=True)
        drop = exact(drop_db(mic, near))
        found += [
            Deviation(mic, hz, float(round_half_up(exact(own) - exact(at) + drop, 1)))
            for hz, own, at in levels
        ]
    return found


def nearest(run: FreeField, mic: Heard) -> Heard:
    return min((other for other in run.microphones if other.side == mic.side), key=lambda m: m.distance_m)


def drop_db(mic: Heard, near: Heard) -> float:
    return 20 * log10(mic.distance_m / near.distance_m)


def doubts(run: FreeField, room: EmptyDyno | None, bounds: Bounds) -> list[str]:
    """Why the run can show nothing. `room` is the background with the rollers at rest."""
    reach_db = {mic.side: 0.0 for mic in run.microphones}
    for mic in run.microphones:
        reach_db[mic.side] = max(reach_db[mic.side], drop_db(mic, nearest(run, mic)))
    reasons = [
        f"A free field falls by only {db:.1f} dB along the {side} line, so even a room with no decay would"
        " keep the bound. Move the source towards one end."
        for side, db in reach_db.items()
        if db <= max(bounds.free_field_db, bounds.free_field_low_db)
    ]
    if close := [mic.id for mic in run.microphones if mic.distance_m < NEAREST_M]:
        reasons.append(f"The source stood less than {NEAREST_M:g} m from {', '.join(close)}. Move it away.")
    if room and (faint := [mic.id for mic in run.microphones if not _is_clear(mic, room)]):
        reasons.append(
            f"The source is less than {_CLEAR_DB} dB over the background, overall or in a band, at"
            f" {', '.join(faint)}. Turn it up."
        )
    return reasons


def _is_clear(mic: Heard, room: EmptyDyno) -> bool:
    pairs = [(mic.level_db, room.levels_db.get(mic.id, room.level_db))]
    pairs += zip(mic.bands_db or (), room.bands_db or (), strict=False)
    return all(round_half_up(exact(own) - exact(background), 1) >= _CLEAR_DB for own, background in pairs)
