"""The readings of the checks around a series of runs."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...drivers.config import CellConfig
from ..acoustics.channels import Channel
from ..acoustics.doubts import about_microphones
from ..acoustics.screening import Screened
from ..procedures.checks import BACKGROUND_S
from ..recording import Floats, Recording
from ..regulations import Setup, groups_of
from ..requests import CalibrationRequest
from ..rules.r138 import campaign as r138
from ..rules.rounding import rounded


def calibration(request: CalibrationRequest, recording: Recording) -> dict[str, Any]:
    heard: dict[str, list[float]] = {}
    for frame in recording.frames:
        for mic, levels in frame.laf.items():
            heard.setdefault(mic, []).extend(levels)
    levels_db = request.levels_db or {mic: rounded(float(np.nanmedian(v)), 2) for mic, v in heard.items()}
    warnings = [
        f"Microphone {mic} read {level:.2f} dB from a {request.level_db:g} dB calibrator. Adjust it."
        for mic, level in levels_db.items()
        if abs(level - request.level_db) > 0.5
    ]
    return {"levels_db": levels_db, "warnings": warnings}


def background(recording: Screened, config: CellConfig, setup: Setup) -> dict[str, Any]:
    start, ids = recording.marks["start_t"], [mic.id for mic in config.group(*groups_of(setup))]
    by_id = recording.channels(ids)
    window = start, start + BACKGROUND_S
    loudest = partial(_loudest, window, isinstance(setup, r138.Setup))
    if reasons := about_microphones(by_id, dict.fromkeys(ids, window), config.limits, loudest):
        return {"reasons": reasons}
    levels_db, bands_db = maxima(by_id.values(), start)
    if isinstance(setup, r138.Setup):  # UN R138, Annex 3, 2.3.1
        return {"levels_db": levels_db, "level_db": max(levels_db.values()), "bands_db": bands_db}
    rollers_db = config.dyno.background_db if config.dyno else None
    found: dict[str, Any] = {"levels_db": levels_db, "level_db": max(*levels_db.values(), rollers_db or 0)}
    if rollers_db is None and np.abs(recording.dyno.get("speed_kmh", np.zeros(1))).max() < 1:
        if config.dyno:
            text = (
                "The background leaves out the noise of the rollers (Annex 3, 2.1.3.1.4)."
                " Set dyno.background_db."
            )
        else:
            text = "The background includes the rollers' noise only if they turned (Annex 3, 2.1.3.1.4)."
        found["warnings"] = [] if getattr(setup, "site", None) == "outdoor" else [text]
    return found


def _loudest(window: tuple[float, float], bands_count: bool, heard: Mapping[str, Channel]) -> Floats:
    """The levels of a background that count: the highest over all microphones."""
    bands = min((c.all_bands(*window) for c in heard.values()), key=len) if bands_count else ()
    return np.max([c.maxima(*window, bands) for c in heard.values()], axis=0)


def maxima(heard: Collection[Channel], start: float) -> tuple[dict[str, float], list[float] | None]:
    """Of a background: each microphone's, and each band's over all of them if all send bands."""
    end = start + BACKGROUND_S
    levels_db = {c.id: rounded(float(c.within(start, end).max()), 1) for c in heard}
    spectra = [c.band_maxima(start, end) for c in heard]
    return levels_db, [max(band) for band in zip(*spectra, strict=True)] if all(spectra) else None
