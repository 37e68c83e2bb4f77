"""The readings of recorded runs to UN R138 (Annex 3, 3.4 and 4.4)."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...drivers.validation import InputError
from ..acoustics.doubts import about_speed
from ..acoustics.planes import Stand, stand_for, stand_outdoors
from ..acoustics.spectrum import AudioError, Clip, clip
from ..acoustics.track import PP_M
from ..procedures.avas import MEASURING_S
from ..readings import avas as live
from ..readings.any_run import readings
from ..readings.shift import read_tones
from ..requests import AvasRequest
from ..rules.r138.campaign import Setup
from ..rules.rounding import rounded
from ..rules.runs import Side
from .job import Job, Reading
from .passages import follow
from .take import Signal, Take, Wanted
from .triggers import Passage

_STEP_S = 0.05
_SOUNDING_DB = 3.0  # a stretch that is this much quieter than the loudest is before or after the test
_CHOICE_S = 1.0
_SHIFT_END_M = PP_M - 1


def avas_run(job: Job) -> Reading:
    assert isinstance(job.setup, Setup)
    entry = job.entry
    request = AvasRequest.model_construct(
        kind=job.kind,
        method=entry.method,
        speed_kmh=int(entry.speed_kmh),
        selector=getattr(entry, "selector", None),
        tone_hz=job.keys.tone_hz,
    )
    if entry.method == "A" and entry.speed_kmh:
        return _in_motion_outdoors(job, job.setup, request)
    job.microphones("front", "rear")
    if job.turned and job.setup.placement is None:
        raise InputError("placement: a vehicle that stands turned round needs its front_x_m too.")
    if (stand := stand_for(job.config, job.setup, request.position)) is None:
        end = "rear" if request.position == "reverse" else "front"
        raise InputError(
            f"No microphones stand on the vehicle's {end} plane (Annex 3, 3.1). Map some with group ="
            f' "{end}", or give the run the placement to which the vehicle was moved.'
        )
    on_rollers = entry.method == "C" and job.acquisition.speed is not None
    if entry.speed_kmh and not on_rollers and entry.v_kmh is None:
        raise InputError(
            f"It needs v_kmh, the actual speed{', or acquisition.speed' * (entry.method == 'C')}."
        )
    signals: list[Signal] = ["speed"] if on_rollers else []
    take = _take(job, stand, [*signals, "engine_speed"] if job.setup.vehicle.hybrid else signals)
    if (start_s := job.start_s) is not None:
        reading = Reading(start_s, start_s + MEASURING_S, "the time given")
    else:
        reading = _steadiest(take, stand, entry.speed_kmh if on_rollers else None)
    take.require(reading.start_s, reading.end_s)
    for signal in take.speeds:
        reading.warnings += take.vet_speed(signal, reading.start_s, reading.end_s)
    # With no speed in the recording, the entry's own stands, as that of an injection does.
    request = request if on_rollers else request.model_copy(update={"method": "D"})
    reading.add(take, readings(request, take.recording(start_t=reading.start_s), job.config, job.setup))
    return reading


def _take(job: Job, stand: Stand, signals: list[Signal]) -> Take:
    for side, own in stand.sides.items():
        if len(own) not in (1, 5):
            raise InputError(f"The {side} needs one microphone or five, not {len(own)} (Annex 3, 3.1).")
    is_shift = job.kind == "shift"
    ids = (
        [*stand.middle.values()]
        if is_shift
        else [*stand.needed, *([stand.behind.id] if stand.behind else [])]
    )
    microphones = tuple(mic for mic in job.acquisition.microphones if mic.id in ids)
    return job.take(
        Wanted(microphones, tuple(signals), bands=not is_shift, audio=tuple(ids) if is_shift else ())
    )


def _steadiest(take: Take, stand: Stand, target_kmh: float | None) -> Reading:
    """The five seconds nearest to the target on the rollers, or else the steadiest with the sound on."""
    first_s, last_s = take.span_s
    size, t = round(MEASURING_S / _STEP_S) + 1, np.arange(first_s, last_s + 1e-9, _STEP_S)
    if len(t) <= size:
        return Reading(first_s, first_s + MEASURING_S, "the start")
    if target_kmh is not None:
        speed = take.speeds["speed"]
        off_kmh = np.abs(np.abs(np.interp(t, speed.t, speed.values)) - target_kmh)
        unrest = sliding_window_view(off_kmh, size).max(axis=1)
    else:
        middle = [take.levels[mic] for mic in stand.middle.values()]
        stretches_db = sliding_window_view(
            np.mean([np.interp(t, c.t, c.laf_db) for c in middle], axis=0), size
        )
        usual_db = np.median(stretches_db, axis=1)
        unrest = np.where(usual_db >= usual_db.max() - _SOUNDING_DB, stretches_db.std(axis=1), np.inf)
    start_s = float(t[unrest.argmin()])
    warning = f"Where a run to UN R138 has no trigger, its steadiest {MEASURING_S:g} s were read."
    had_choice = last_s - first_s > MEASURING_S + _CHOICE_S
    return Reading(start_s, start_s + MEASURING_S, "the steadiest stretch", warnings=[warning] * had_choice)


def _in_motion_outdoors(job: Job, setup: Setup, request: AvasRequest) -> Reading:
    """Method A. The reference point is the vehicle's leading plane (Annex 3, 3.4, 3.4.2 and 4.4.1)."""
    is_shift = job.kind == "shift"
    if is_shift and not request.tone_hz:
        raise InputError("A shift run by method A needs tone_hz, about the frequency of the tone to follow.")
    # In reverse the vehicle faces against its way along the track, so its sides change places.
    stand = stand_outdoors(job.microphones("front"), job.turned != (job.kind == "reverse"))
    take = _take(job, stand, ["speed", "barrier"])
    if speed := take.speeds.get("speed"):
        take.speeds["speed"] = speed._replace(values=np.abs(speed.values))
    end_m = _SHIFT_END_M if is_shift else PP_M + setup.vehicle.length_m
    reading, recording, track = follow(job, take, Passage(False, end_m, is_outdoor=True))
    start_s, end_s = reading.start_s, reading.end_s if is_shift else track.crossing(PP_M)
    kmh, limits = track.between("speed_kmh", start_s, end_s), job.config.limits
    found: dict[str, Any] = {
        key: rounded(float(v), 1)
        for key, v in (("v_kmh", kmh.mean()), ("v_min", kmh.min()), ("v_max", kmh.max()))
    }
    received = take.levels
    found["warnings"] = live.placement_caveats(stand)
    found["reasons"] = about_speed(
        track.t, track.signals["speed_kmh"], start_s, reading.end_s, limits.max_gap_s
    )
    for last_s in dict.fromkeys((end_s, reading.end_s)):
        windows = dict.fromkeys(take.microphones, (start_s, last_s))
        found["reasons"] = found["reasons"] or live.about_sound(request, stand, received, windows, limits)
    if is_shift and not found["reasons"]:
        named: dict[str, Any] = {"reasons": found["reasons"], "warnings": found["warnings"]}
        try:
            audio: dict[Side, Clip] = {
                side: clip(recording.audio, mic, start_s, end_s - start_s)
                for side, mic in stand.middle.items()
            }
            read_tones(request, audio, named)
        except AudioError as error:
            found["reasons"].append(str(error))
        found |= {key: named[key] for key in ("left_hz", "right_hz") if key in named}
    elif not found["reasons"]:
        live.read_levels(request, stand, received, start_s, end_s, found)
        for side, own in stand.sides.items():
            longer = [rounded(float(received[mic.id].within(start_s, reading.end_s).max()), 1) for mic in own]
            found[f"{side}_max_db"] = longer if len(own) > 1 else longer[0]
    reading.add(take, found)
    return reading
