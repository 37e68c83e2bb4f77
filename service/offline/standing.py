"""The readings of a recorded background, and of the tests of UN R51 on a vehicle that stands."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from ...drivers.validation import InputError
from ..procedures.checks import BACKGROUND_S
from ..procedures.standing import HOLD_S, IDLE_RPM, IDLE_S
from ..readings.any_run import readings
from ..recording import Floats
from ..regulations import groups_of
from ..requests import AirRequest, BackgroundRequest, StationaryRequest
from ..rules.campaign import Setup
from ..rules.validity import STATIONARY_TOLERANCE, stationary_rpm
from .job import Job, Reading
from .take import UnreadError, Wanted

_SETTLING_S = 0.5
_FALLEN, _RIPPLE = 0.85, 0.0005  # shares of the engine speed that was held


def background(job: Job) -> Reading:
    """The first ten seconds, unless a trigger says which. To choose the quietest would flatter the room."""
    is_r51 = isinstance(job.setup, Setup)
    take = job.take(Wanted(job.microphones(*groups_of(job.setup)), bands=not is_r51))
    first_s, last_s = take.span_s
    start_s = job.start_s
    if start_s is None:
        start_s = first_s + float(np.clip(last_s - first_s - BACKGROUND_S, 0, _SETTLING_S))
    reading = Reading(start_s, start_s + BACKGROUND_S, "the time given" if job.keys.trigger else "the start")
    take.require(reading.start_s, reading.end_s)
    request = BackgroundRequest(kind="background")
    reading.add(take, readings(request, take.recording(start_t=start_s), job.config, job.setup))
    return reading


def stationary(job: Job) -> Reading:
    """The second before the pedal is released, and the fall to idle (Annex 3, 3.2.5.3.2.2)."""
    assert isinstance(job.setup, Setup)
    outlets = {mic.id: mic for mic in job.microphones("exhaust")}
    is_named = "outlet" in job.entry.model_fields_set
    if (is_named or len(outlets) > 1) and job.entry.outlet not in outlets:
        raise InputError(f"outlet should be one of the exhaust microphones: {', '.join(outlets)}.")
    outlet = job.entry.outlet if is_named else next(iter(outlets))
    if not job.acquisition.engine_speed:
        raise InputError("A stationary run needs acquisition.engine_speed.")
    if (target_rpm := stationary_rpm(job.setup)) is None:
        raise InputError("A stationary run needs vehicle.rated_engine_speed_rpm or stationary.target_rpm.")
    take = job.take(Wanted((outlets[outlet],), ("engine_speed",)))
    speed, source = take.speeds["engine_speed"], take.signals["engine_speed"]
    later = speed.t >= (job.start_s or 0)
    try:
        release_s, idle_s = _release_and_idle(speed.t[later], speed.values[later], float(target_rpm))
    except UnreadError as error:
        take.vet_speed("engine_speed", -np.inf, np.inf)
        raise UnreadError(f"{source}: {error} (Annex 3, 3.2.5.3.2.2).") from None
    reading = Reading(release_s - HOLD_S, idle_s, "the engine speed")
    reading.warnings += take.vet_speed("engine_speed", reading.start_s, reading.end_s)
    take.require(reading.start_s - _SETTLING_S, reading.end_s)
    take.require_unbroken(reading.start_s, reading.end_s)
    request, recording = (
        StationaryRequest(kind="stationary", outlet=outlet),
        take.recording(release_t=release_s, end_t=idle_s),
    )
    reading.add(take, readings(request, recording, job.config, job.setup))
    reading.values |= {} if is_named else {"outlet": outlet}
    return reading


def _release_and_idle(t: Floats, rpm: Floats, target_rpm: float) -> tuple[float, float]:
    """Of the first time that the target is held. Failing that, of the highest speed that is held."""
    if len(t) < 2 or t[-1] - t[0] < HOLD_S:
        raise UnreadError("the recording ends before the engine speed has been held for a second")
    step_s, band = float(t[1] - t[0]), float(STATIONARY_TOLERANCE)
    held = minimum_filter1d(rpm, round(HOLD_S / step_s) | 1, mode="constant")
    centre_rpm = target_rpm if held.max() >= (1 - band) * target_rpm else float(held.max())
    holding = int(np.argmax(held >= (1 - band) * centre_rpm))
    if not len(fallen := holding + np.flatnonzero(rpm[holding:] < _FALLEN * centre_rpm)):
        raise UnreadError("the recording ends before the pedal is released, or the engine was never revved")
    release = int(np.flatnonzero(rpm[: fallen[0]] >= (1 - band) * centre_rpm)[-1]) + 1
    second = round(HOLD_S / step_s)
    before_rpm = rpm[max(release - second, 0) : release]
    if release < second or np.ptp(before_rpm) > 2 * band * centre_rpm:
        raise UnreadError(
            f"the engine speed was not held at {target_rpm:.0f} ± {100 * band:g} % for a second, but ranged"
            f" from {before_rpm.min():.0f} to {before_rpm.max():.0f} 1/min"
        )
    # The pedal came up a little before the speed left its tolerance: where it last had its usual value.
    usual_rpm = np.median(before_rpm) * (1 - _RIPPLE)
    let_go = int(np.flatnonzero(rpm[:release] >= usual_rpm)[-1]) + 1
    if let_go >= second and rpm[let_go - second : let_go].min() >= (1 - band) * centre_rpm:
        release = let_go
    ahead = round(IDLE_S / step_s)
    falls_rpm = rpm[fallen[0] : len(rpm) - ahead] - rpm[fallen[0] + ahead :]
    if not len(idle := np.flatnonzero(falls_rpm <= IDLE_RPM)):
        raise UnreadError(f"the recording ends at {t[-1]:.2f} s, before the engine is back at idle")
    return float(t[release]), float(t[fallen[0] + idle[0]])


def compressed_air(job: Job) -> Reading:
    """The whole recording, or all of it after a time trigger (Annex 5, 1)."""
    microphones = job.microphones("air")
    if sorted(mic.y_m > 0 for mic in microphones) != [False, True]:
        raise InputError('Compressed air noise needs one microphone on each side with group = "air".')
    take = job.take(Wanted(microphones))
    first_s, last_s = take.span_s
    start_s = job.start_s or first_s
    take.require(start_s, start_s + 2)
    request = AirRequest.model_construct(kind="compressed_air", seconds=last_s - start_s)
    reading = Reading(start_s, last_s, "the time given" if job.keys.trigger else "the start")
    reading.add(take, readings(request, take.recording(start_t=start_s), job.config, job.setup))
    return reading
