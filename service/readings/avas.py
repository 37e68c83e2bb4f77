"""The readings of a run to UN R138 (Annex 3, 3.4.1)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...drivers.config import CellConfig, Limits
from ...drivers.dyno import STANDSTILL_KMH
from ..acoustics.bounds import reaches
from ..acoustics.bursts import Span
from ..acoustics.channels import Channel
from ..acoustics.doubts import about_microphones, about_speed
from ..acoustics.planes import Stand, stand_for
from ..acoustics.screening import Screened
from ..acoustics.spectrum import AudioError
from ..procedures.avas import MEASURING_S, UNCONFIRMED
from ..requests import AvasRequest
from ..rules.r138.campaign import Setup
from ..rules.r138.limits import condition
from ..rules.rounding import rounded
from . import shift

FRAMES_UNCONFIRMED = (
    "The CAN adapter does not confirm that frames reach the bus, so an unplugged cable would not have been"
    " noticed. Check that the AVAS followed the injected speed."
)

_ENGINE_RUNS_RPM = 100
_NEAR_MINIMUM_DB = 6
"""A band counts from this far below its minimum in Table 3, since the mean of four runs may still meet it."""


def readings(request: AvasRequest, recording: Screened, config: CellConfig, setup: Setup) -> dict[str, Any]:
    stand = stand_for(config, setup, request.position)
    assert stand
    start = recording.marks["start_t"]
    end = start + MEASURING_S
    found: dict[str, Any] = {"reasons": [], "warnings": placement_caveats(stand)}
    _speed(request, recording, config, found)
    if UNCONFIRMED in recording.marks:
        found["warnings"].append(FRAMES_UNCONFIRMED)
    if setup.vehicle.hybrid and "engine_rpm" in recording.dyno:
        during = (recording.dyno["t"] >= start) & (recording.dyno["t"] <= end)
        found["engine_running"] = bool(np.any(recording.dyno["engine_rpm"][during] > _ENGINE_RUNS_RPM))
        found["reasons"] += recording.faults("engine_rpm", start, end)
    elif setup.vehicle.hybrid:
        found["warnings"].append(
            "The cell cannot see whether the combustion engine ran; the operator has to."
        )
    heard = recording.channels([*stand.needed, *([stand.behind.id] if stand.behind else [])])

    def doubts(*ids: str) -> list[str]:
        return about_sound(request, stand, heard, dict.fromkeys(ids, (start, end)), config.limits)

    if request.kind == "shift":
        try:
            shift.read_tones(request, shift.clips(recording, config, setup), found)
            found["reasons"] += doubts(*stand.middle.values())
        except AudioError as error:
            found["reasons"].append(str(error))
        return found
    if faults := doubts(*stand.needed):
        found["reasons"] += faults
        return found
    for key, mic in (("ahead_db", stand.ahead), ("behind_db", stand.behind)):
        if mic and not doubts(mic.id):
            found[key] = _maximum_db(heard[mic.id], start, end)
    read_levels(request, stand, heard, start, end, found)
    return found


def placement_caveats(stand: Stand) -> list[str]:
    text = (
        f"For development only: {', '.join(stand.misplaced)} do not stand on the vehicle's plane,"
        " 2 ± 0.05 m from CC' and at their height ± 0.02 m (Annex 3, 3.1)."
    )
    return [text] if stand.misplaced else []


def read_levels(
    request: AvasRequest,
    stand: Stand,
    heard: dict[str, Channel],
    start: float,
    end: float,
    found: dict[str, Any],
) -> None:
    """Add each side's maximum levels and bands to `found`."""
    for side, microphones in stand.sides.items():
        own = [heard[mic.id] for mic in microphones]
        levels_db = [_maximum_db(channel, start, end) for channel in own]
        bands_db = [channel.band_maxima(start, end) for channel in own]
        found[f"{side}_db"] = levels_db if len(own) > 1 else levels_db[0]
        if all(bands_db):
            found[f"{side}_bands_db"] = bands_db if len(own) > 1 else bands_db[0]
        elif request.kind == "constant":
            lacking = ", ".join(c.id for c, bands in zip(own, bands_db, strict=True) if not bands)
            found["warnings"].append(f"Not every frame of {lacking} had its bands, so they were not read.")


def about_sound(
    request: AvasRequest,
    stand: Stand,
    heard: Mapping[str, Channel],
    windows: Mapping[str, Span],
    limits: Limits,
) -> list[str]:
    """Return the faults of those microphones, or the stray peaks that change what this kind of run reads."""
    if request.kind == "shift":  # its spectrum is a mean over the window
        return about_microphones(
            heard, windows, limits, lambda calm: [calm[mic].means(*span) for mic, span in windows.items()]
        )
    minima_db = condition(request.position, request.speed_kmh).bands_db or ()
    at_the_sides = {mic.id for microphones in stand.sides.values() for mic in microphones}
    from_db = [minimum_db - _NEAR_MINIMUM_DB for minimum_db in minima_db]
    return about_microphones(heard, windows, limits, bands_from_db=dict.fromkeys(at_the_sides, from_db))


def _maximum_db(channel: Channel, start: float, end: float) -> float:
    return rounded(float(channel.within(start, end).max()), 1)


def _speed(request: AvasRequest, recording: Screened, config: CellConfig, found: dict[str, Any]) -> None:
    start = recording.marks["start_t"]
    end, columns = start + MEASURING_S, recording.injection if request.is_injected else recording.dyno
    if request.method == "C":
        found["warnings"].append(
            "The background leaves out the rollers unless it was taken with them turning."
        )
        t, kmh = (columns.get(name, np.empty(0)) for name in ("t", "speed_kmh"))
        doubts = about_speed(t, kmh, start, end, config.limits.max_gap_s)
        if doubts := doubts or recording.faults("speed_kmh", start, end):
            found["reasons"] += doubts
            return
        if request.kind == "reverse" and not (config.dyno and config.dyno.read.shows_direction):
            found["warnings"].append("The dyno's speed has no sign, so the direction was not checked.")
    if not columns:
        return
    kmh = np.abs(columns["speed_kmh"][(columns["t"] >= start) & (columns["t"] <= end)])
    if request.is_injected:
        found["v_kmh"] = rounded(float(kmh.max()), 3)
    elif request.speed_kmh:
        found |= {
            key: rounded(float(v), 1)
            for key, v in (("v_kmh", kmh.mean()), ("v_min", kmh.min()), ("v_max", kmh.max()))
        }
    elif reaches(kmh.max(), STANDSTILL_KMH):
        found["reasons"].append(f"The rollers turned at {kmh.max():.1f} km/h (Annex 3, 3.3.3.3). Hold them.")
