"""The readings of recorded runs in which the vehicle passes the lines of the track."""

from typing import Any

import numpy as np

from ...drivers.validation import InputError
from ..acoustics.pass_by import LEAD_IN_S, VirtualPassBy, lines
from ..acoustics.track import AA_M, BB_M, PP_M, Course, Track
from ..readings import pass_by as live
from ..readings.any_run import readings
from ..recording import Recording
from ..requests import PassByRequest
from ..rules.campaign import Placement, Setup
from ..rules.rounding import rounded
from ..rules.runs import PassBy
from ..rules.validity import pedal_rule
from .job import Job, Reading
from .plausibility import check_array, check_engine, check_passage
from .take import Signal, Take, UnreadError, Wanted
from .triggers import Passage, anchor

_SIGNALS: tuple[Signal, ...] = ("speed", "engine_speed", "pedal", "barrier")
_COASTING: tuple[Signal, ...] = ("speed", "barrier")


def pass_by(job: Job) -> Reading:
    """An acceleration, a constant speed, a point of ASEP, or the tyres alone on the rollers."""
    setup, kind = _placed(job), job.kind
    entry = job.entry if isinstance(job.entry, PassBy) else None
    request = PassByRequest.model_construct(
        kind=kind,
        v_bb=entry and entry.v_bb_target,
        pedal_pct=entry.pedal_pct if entry and kind == "rd_asep" else None,
    )
    course, vehicle = Course.of(setup), setup.vehicle
    passage = Passage(
        request.accelerates,
        course.end_m,
        setup.site == "outdoor",
        vehicle.reference_to_front_m,
        vehicle.pre_acceleration_m,
        request.pedal_pct or pedal_rule(kind, vehicle)[0],
        entry.v_test if entry and kind == "crs" else None,
    )
    take = job.take(Wanted(job.microphones("array"), _COASTING if kind == "rolling" else _SIGNALS))
    reading, recording, track = follow(job, take, passage)
    take.require_unbroken(reading.start_s - LEAD_IN_S, reading.end_s)
    reading.warnings += take.vet_speed("engine_speed", reading.start_s, track.crossing(course.bb_m))
    reading.add(take, readings(request, recording, job.config, setup))
    if reading.reasons:
        return reading
    run = VirtualPassBy(recording, job.config, setup, vetted=True)
    if setup.site == "indoor":
        check_array(run, take, reading)
    else:
        check_passage(run, take, reading, ends_far_away=vehicle.is_light and not setup.edition.is_older)
    if vehicle.has_engine:
        check_engine(take, reading, request.accelerates)
    if kind != "rolling":
        reading.trace = live.trace_of(run, setup)
    return reading


def coast_by(job: Job) -> Reading:
    """From the front end on AA' to the rear on BB' (Annex 3, Appendix 3, 3.2).

    The trace, from which a tyre's curves are fitted, goes on as far as a pass-by is read, if it was recorded.
    """
    setup = _placed(job, is_outdoor=True)
    vehicle = setup.vehicle
    behind_front_m = vehicle.reference_to_front_m
    window_m = AA_M - behind_front_m, BB_M + vehicle.reference_to_rear_m
    take = job.take(Wanted(job.microphones("array"), _COASTING))
    reading, recording, track = follow(
        job, take, Passage(False, window_m[1], True, behind_front_m), window_m[0]
    )
    take.require_unbroken(reading.start_s - LEAD_IN_S, reading.end_s)
    run = VirtualPassBy(recording, job.config, setup, window_m=window_m)
    found: dict[str, Any] = {
        f"{side}_db": rounded(float(c.total_db.max()), 1) for side, c in run.sides.items()
    }
    found["v_pp"] = rounded(track.at("speed_kmh", track.crossing(PP_M)), 1)
    reading.add(take, found | {"reasons": run.faults, "warnings": live.caveats(run, job.config, setup)})
    check_passage(run, take, reading, ends_far_away=True)
    if not reading.reasons:
        last_s = min(take.span_s[1], track.t[-1]) - 0.02
        end_m = min(Course.of(setup).recorded_m, float(track.position_m(np.array(last_s))))
        longer = VirtualPassBy(recording, job.config, setup, window_m=(AA_M, max(end_m, window_m[1])))
        faults = [fault for fault in take.speeds["speed"].faults if reading.end_s < fault.start_s <= last_s]
        reading.trace = live.trace_of(run if longer.faults or faults else longer, setup)
    return reading


def follow(job: Job, take: Take, passage: Passage, start_m: float = AA_M) -> tuple[Reading, Recording, Track]:
    """Tie the track to the recording, and make sure that every channel covers the reading."""
    if "speed" not in take.speeds:
        raise InputError(f"A {job.kind} run needs acquisition.speed.")
    try:
        found = anchor(take, job.acquisition, job.keys.trigger, passage)
    except UnreadError:
        take.vet_speed("speed", -np.inf, np.inf)  # a fault in the speed is the likelier cause
        raise
    recording = take.recording(anchor_t=found.t, anchor_x_m=found.x_m)
    track, speed = Track(recording.dyno, found.t, found.x_m), take.signals["speed"]
    if not track.t[0] - 0.1 <= found.t <= track.t[-1]:
        raise UnreadError(
            f"{speed}: the trigger is at {found.t:.2f} s, and the recording ends at {speed.end_s:.2f} s."
        )
    first_m, last_m = track.position_m(track.t[[0, -1]])
    start_s, end_s = track.crossing(start_m), track.crossing(passage.end_m)
    warnings = take.vet_speed("speed", min(found.t, start_s - LEAD_IN_S), max(found.t, end_s))
    if last_m < passage.end_m:
        raise UnreadError(
            f"{speed}: the recording ends at {speed.end_s:.2f} s with the vehicle at x = {last_m:.1f} m,"
            f" before the reading does at {passage.end_m:g} m. Export more of the run, or check the trigger"
            " and the speed's scale."
        )
    if first_m > start_m + 1e-6:
        raise UnreadError(
            f"{speed}: the recording begins with the vehicle at x = {first_m:.1f} m, after the reading does"
            f" at {start_m:g} m. Export more of the time before it, or check the trigger."
        )
    take.require(start_s - LEAD_IN_S, end_s)
    reading = Reading(start_s, end_s, found.by, warnings=[*warnings, *filter(None, [found.warning])])
    return reading, recording, track


def _placed(job: Job, is_outdoor: bool = False) -> Setup:
    """The set-up that this run is read with. Raise InputError for what it lacks."""
    setup = job.setup
    assert isinstance(setup, Setup)
    if is_outdoor or setup.site == "outdoor":
        if job.kind == "rolling":
            raise InputError("A rolling run belongs to an indoor campaign. Outdoors the kind is coast.")
        placement = Placement(front_x_m=0, turned=job.turned)
        for side, own in lines(job.config, placement, fewest=1).items():
            if len(own) > 1 or abs(own[0].x_m) > 0.05:
                raise InputError(
                    f"Outdoors the {side} needs one microphone, on PP' at x_m = 0 (Annex 3, 3.1.1), not"
                    f" {', '.join(f'{mic.id} at {mic.x_m:g}' for mic in own[:3])}."
                )
        return setup.model_copy(update={"site": "outdoor", "placement": placement})
    if setup.placement is None:
        raise InputError(
            "Indoors it needs placement.front_x_m, the room position of the vehicle's front end."
        )
    if not (sides := lines(job.config, setup.placement)):
        raise InputError(
            "Indoors it needs a line of at least two array microphones. For a test track, give the campaign"
            ' site = "outdoor".'
        )
    for side in sides if job.kind != "rolling" else ():
        if getattr(setup.tyre, side, None) is None:
            raise InputError(f"Indoors it needs tyre.{side}: Variant A adds tyre/road sound (Annex 8, 2).")
    return setup
