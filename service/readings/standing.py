"""The readings of a vehicle that stands (Annex 3, 3.2.5.3.2.2; Annex 5, 1)."""

from typing import Any

import numpy as np

from ...drivers.config import CellConfig
from ..acoustics.bursts import Bursts, is_during
from ..acoustics.doubts import about_channels, about_speed
from ..acoustics.screening import Screened
from ..procedures.standing import HOLD_S
from ..requests import AirRequest, StationaryRequest
from ..rules.campaign import Setup
from ..rules.peaks import out_of_character, vehicles_own
from ..rules.rounding import rounded
from ..rules.validity import stationary_rpm

_LETTING_GO_S = 0.2  # the pedal is up this long before the engine speed has left its tolerance


def stationary(
    request: StationaryRequest, recording: Screened, config: CellConfig, setup: Setup
) -> dict[str, Any]:
    release, end, mic = recording.marks["release_t"], recording.marks["end_t"], request.outlet or ""
    t, start, heard = recording.dyno["t"], release - HOLD_S, recording.channels([mic])
    reasons = about_speed(t, recording.dyno["speed_kmh"], start, end, config.limits.max_gap_s)
    reasons += recording.faults("engine_rpm", start, end)
    if reasons := reasons + about_channels(heard, {mic: (start, end)}, config.limits):
        return {"reasons": reasons, "warnings": []}
    run_down, over_db, warnings = [(release - _LETTING_GO_S, end)], config.limits.max_peak_db, []
    bursts = Bursts(heard, {mic: (start, end)}, over_db, run_down)
    for burst, db in zip(bursts.found, bursts.raised_db(lambda c: c[mic].maxima(start, end)), strict=True):
        if db and is_during(burst.start, run_down):
            warnings.append(vehicles_own(f"at microphone {mic}", db, "while the engine ran down"))
        elif db:
            return {"reasons": [out_of_character([mic], over_db, db)], "warnings": []}
    held_rpm = recording.dyno["engine_rpm"][(t >= start) & (t < release)]
    furthest_rpm = held_rpm[np.abs(held_rpm - float(stationary_rpm(setup) or 0)).argmax()]
    level_db = rounded(float(heard[mic].within(start, end).max()), 1)
    return {"level_db": level_db, "engine_rpm": rounded(float(furthest_rpm), 0), "warnings": warnings}


def compressed_air(
    request: AirRequest, recording: Screened, config: CellConfig, setup: Setup
) -> dict[str, Any]:
    start, turned = recording.marks["start_t"], bool(setup.placement and setup.placement.turned)
    window = start, start + request.seconds
    sides = {mic.id: "left" if (mic.y_m > 0) != turned else "right" for mic in config.group("air")}
    heard = recording.channels(sides)
    if reasons := about_channels(
        heard, dict.fromkeys(sides, window), config.limits
    ):  # here a peak is the test
        return {"reasons": reasons, "warnings": []}
    levels_db = {
        f"{side}_db": rounded(float(heard[mic].within(*window).max()), 1) for mic, side in sides.items()
    }
    return levels_db | {"warnings": []}
