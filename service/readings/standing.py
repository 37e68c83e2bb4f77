"""The readings of a vehicle that stands (Annex 3, 3.2.5.3.2.2; Annex 5, 1)."""

from typing import Any

import numpy as np

from ...drivers.config import CellConfig
from ..acoustics.channels import channels
from ..acoustics.doubts import about_microphones, about_speed
from ..procedures.standing import HOLD_S
from ..recording import Recording
from ..requests import AirRequest, StationaryRequest
from ..rules.campaign import Setup
from ..rules.rounding import rounded
from ..rules.validity import stationary_rpm


def stationary(
    request: StationaryRequest, recording: Recording, config: CellConfig, setup: Setup
) -> dict[str, Any]:
    release, end, mic = recording.marks["release_t"], recording.marks["end_t"], request.outlet or ""
    t, start, heard = recording.dyno["t"], release - HOLD_S, channels(recording.frames, [mic])
    reasons = about_speed(t, recording.dyno["speed_kmh"], start, end, config.limits.max_gap_s)
    if reasons := reasons + about_microphones(heard, {mic: (start, end)}, config.limits):
        return {"reasons": reasons, "warnings": []}
    held_rpm = recording.dyno["engine_rpm"][(t >= start) & (t < release)]
    furthest_rpm = held_rpm[np.abs(held_rpm - float(stationary_rpm(setup) or 0)).argmax()]
    level_db = rounded(float(heard[mic].within(start, end).max()), 1)
    return {"level_db": level_db, "engine_rpm": rounded(float(furthest_rpm), 0), "warnings": []}


def compressed_air(
    request: AirRequest, recording: Recording, config: CellConfig, setup: Setup
) -> dict[str, Any]:
    start, turned = recording.marks["start_t"], bool(setup.placement and setup.placement.turned)
    window = start, start + request.seconds
    sides = {mic.id: "left" if (mic.y_m > 0) != turned else "right" for mic in config.group("air")}
    heard, limits = (
        channels(recording.frames, sides),
        config.limits.model_copy(update={"max_peak_db": np.inf}),
    )
    if reasons := about_microphones(heard, dict.fromkeys(sides, window), limits):  # here a peak is the test
        return {"reasons": reasons, "warnings": []}
    levels_db = {
        f"{side}_db": rounded(float(heard[mic].within(*window).max()), 1) for mic, side in sides.items()
    }
    return levels_db | {"warnings": []}
