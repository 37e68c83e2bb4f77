"""The checks around a series of runs: calibration, background and ambient conditions."""

import asyncio
from dataclasses import replace

import numpy as np

from ...drivers.clock import now
from ...drivers.frames import LevelFrame
from ..acoustics.corrupt import LEVEL, mended
from ..errors import RunError
from ..requests import AmbientRequest, BackgroundRequest, CalibrationRequest
from .bench import Bench
from .driving import standstill
from .waiting import deadline, last_frames

BACKGROUND_S = 10.0

_TONE_S, _STEADY_S, _STEADY_DB, _NEAR_DB = 2.5, 1.0, 0.2, 5.0
_DECAY_S, _DECAY_DB_PER_S = 2.0, 34.7  # of a Fast reading


async def calibration(bench: Bench, request: CalibrationRequest) -> None:
    """Hear the calibrator on every microphone, in any order or on all at once (Annex 3, 1.2)."""
    bench.kept_frames = []
    if request.levels_db:
        return
    await bench.microphones.request_calibration(request.level_db, _TONE_S)
    waiting = bench.uncalibrated = bench.ids
    while waiting:
        names = ", ".join(waiting)
        bench.announce("measuring", f"Put the {request.level_db:g} dB calibrator on: {names}.")
        async with deadline(bench.config.limits.armed_s, f"No steady calibrator was heard on {names}"):
            while not (heard := steady_tones(bench, waiting, request.level_db)):  # noqa: ASYNC110
                await asyncio.sleep(0.25)
        bench.kept_frames += [frame for frames in heard.values() for frame in frames]
        waiting = bench.uncalibrated = [mic for mic in waiting if mic not in heard]
    bench.announce("measuring", "Take the calibrator off.")
    async with deadline(bench.config.limits.armed_s, "The calibrator was not taken off"):
        while max(bench.microphones.latest_db().values(), default=0) > request.level_db - _NEAR_DB:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    await asyncio.sleep(request.level_db / _DECAY_DB_PER_S)


def steady_tones(bench: Bench, ids: list[str], level_db: float) -> dict[str, list[LevelFrame]]:
    """The last second's frames of each microphone that has shown a steady level near `level_db`."""
    recent, heard = bench.microphones.frames_since(now() - _STEADY_S), {}
    for mic in ids:
        own = [replace(f, laf={mic: f.laf[mic]}, bands={}) for f in recent if mic in f.laf]
        if sum(frame.dt * len(frame.laf[mic]) for frame in own) < 0.8 * _STEADY_S:
            continue
        levels = np.concatenate([frame.laf[mic] for frame in own])
        levels, corrupt = mended(own[0].dt * np.arange(len(levels), dtype=float), levels, LEVEL)
        steady = np.ptp(levels) <= _STEADY_DB + 1e-9 and abs(levels[-1] - level_db) <= _NEAR_DB
        steady = steady and all(one.is_bridged(bench.config.limits.max_gap_s) for one in corrupt)
        if steady and not any(mic in frame.overload for frame in own):
            heard[mic] = own
    return heard


async def background(bench: Bench, request: BackgroundRequest) -> None:
    """Ten seconds with the microphones of the test (Annex 3, 2.1.3.2.4)."""
    if bench.rollers and not request.rollers_turning:
        await standstill(bench, "Stop the rollers and switch the vehicle off.")
    await listen(bench, "the background")


async def listen(bench: Bench, what: str) -> None:
    """From the mark `start_t`, once what came before has died away."""
    await asyncio.sleep(_DECAY_S)
    bench.announce("measuring", f"Measuring {what} for {BACKGROUND_S:g} s. Keep quiet.")
    start = bench.marks["start_t"] = now()
    bench.record_from = start - 1
    await asyncio.sleep(BACKGROUND_S)
    await last_frames(bench, start, start + BACKGROUND_S, bench.ids)


async def ambient(bench: Bench, request: AmbientRequest) -> None:
    """Temperature, humidity and pressure (Annex 3, 2.1.3.1.1)."""
    bench.kept_frames = []
    if request.air_c is None and not bench.note_ambient():
        bench.announce("armed", "Waiting for the ambient sensor.")
        for _ in range(50):
            await asyncio.sleep(0.1)
            if bench.note_ambient():
                return
        raise RunError("No ambient reading has come lately. Check the sensor, or give air_c in the request.")
