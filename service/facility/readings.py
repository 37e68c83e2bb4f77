"""The readings of a facility file's runs, from their recordings alone."""

from collections.abc import Callable
from math import dist
from typing import Any

import numpy as np

from ...drivers.config import CellConfig
from ..acoustics.bounds import exceeds
from ..acoustics.channels import Channel
from ..acoustics.doubts import about_microphones, about_speed
from ..acoustics.line import DISTANCE_M
from ..acoustics.pass_by import VirtualPassBy, lines
from ..acoustics.screening import Screened
from ..acoustics.track import AA_M, Course, Track
from ..errors import SpoiltError
from ..procedures.checks import BACKGROUND_S
from ..readings.checks import maxima
from ..recording import Floats
from ..requests import TEST_KMH, EmptyDynoRequest, FacilityRequest, FreeFieldRequest, ToneRequest
from ..rules.campaign import Placement
from ..rules.loading import dyno_mass_kg
from ..rules.rounding import rounded
from ..rules.runs import Side
from .file import Setup
from .measured import DynoCoastDown, DynoResponse, EmptyDyno, FreeField, Heard, Tone
from .procedures import (
    BEFORE_STEP_S,
    COAST_STEP_KMH,
    COAST_TO_KMH,
    STEP_S,
    about_engine,
    as_campaign,
    coast_from_kmh,
    step_n,
)
from .validity import STEADY_KMH

_STRETCH_M, _OVERLAP_M, _LEAD_IN_M = 0.25, 1.0, 10.0
_COAST_GAP_S, _PAUSE = 0.5, 1.5


def readings(
    request: FacilityRequest, recording: Screened, config: CellConfig, setup: Setup
) -> dict[str, Any]:
    try:
        _doubt(about_engine(max(recording.dyno.get("engine_rpm", ()), default=None)))
        match request:
            case ToneRequest():
                found = _tone(request, recording, config, setup)
            case EmptyDynoRequest():
                found = _empty_dyno(request, recording, config)
            case FreeFieldRequest():
                found = _free_field(request, recording, config)
            case _:
                read = _coast_down if request.kind == "coast_down" else _dyno_response
                found = read(recording, config, setup)
    except SpoiltError as error:
        return {"reasons": list(error.args), "warnings": []}
    return {"facility": found, "warnings": []}


def _tone(request: ToneRequest, recording: Screened, config: CellConfig, setup: Setup) -> Tone:
    """One pass may not reach every microphone, so the same recording is passed from several places."""
    array, course, fed = config.group("array"), Course.of(as_campaign(setup)), _without_distance(config)
    places_m = [mic.x_m for mic in array]
    to_front_m = setup.vehicle.reference_to_front_m
    points: dict[Side, list[tuple[float, float]]] = {}
    track = Track(recording.dyno, recording.marks["anchor_t"], recording.marks["anchor_x_m"])
    for first_m in np.arange(max(places_m), min(places_m), AA_M - course.end_m + _OVERLAP_M).tolist():
        run = VirtualPassBy(recording, fed, as_campaign(setup, first_m + AA_M + to_front_m))
        _doubt(run.faults)
        room_m = first_m + AA_M - run.x_m
        for side, curves in run.sides.items():
            own_m = [mic.x_m for mic in array if (mic.y_m > 0) == (side == "left")]
            inside = (room_m >= min(own_m)) & (room_m <= max(own_m))
            points.setdefault(side, []).extend(zip(room_m[inside], curves.total_db[inside], strict=True))
    start, end = track.crossing(AA_M), track.crossing(course.end_m)
    heard = _heard(recording, config, start, end, lambda c: c.maxima(start, end))
    return Tone(
        reference_db=request.level_db,
        v_kmh=_steady_kmh(track, TEST_KMH, start, end),
        levels_db={c.id: _furthest(c.within(start, end), request.level_db) for c in heard},
        pass_by={side: _stretches(np.array(own), request.level_db) for side, own in points.items() if own},
    )


def _without_distance(config: CellConfig) -> CellConfig:
    """A tone that is fed in has come no distance, so nothing may correct for one (compare Annex 3, 1.2).

    The microphones stand at 7.5 m, and the first of each line is also heard during the lead-in before it.
    """
    seen = []
    for side, line in lines(config, Placement(front_x_m=0)).items():
        y_m, first = DISTANCE_M if side == "left" else -DISTANCE_M, max(line, key=lambda mic: mic.x_m)
        seen += [mic.model_copy(update={"y_m": y_m}) for mic in line]
        ahead_m = max(mic.x_m for mic in config.group("array")) + _LEAD_IN_M
        seen.append(first.model_copy(update={"y_m": y_m, "x_m": ahead_m}))
    return config.model_copy(update={"microphones": tuple(seen)})


def _stretches(points: Floats, reference_db: float) -> list[tuple[float, float]]:
    steps = np.round(points[:, 0] / _STRETCH_M)
    return [
        (step * _STRETCH_M + 0.0, _furthest(points[steps == step, 1], reference_db))
        for step in np.unique(steps).tolist()
    ]


def _furthest(levels_db: Floats, reference_db: float) -> float:
    return rounded(float(levels_db[np.abs(levels_db - reference_db).argmax()]), 2)


def _empty_dyno(request: EmptyDynoRequest, recording: Screened, config: CellConfig) -> EmptyDyno:
    start, heard = _listened(recording, config, request.speed_kmh, Channel.maxima)
    levels_db, bands_db = maxima(heard, start)
    return EmptyDyno(speed_kmh=request.speed_kmh, levels_db=levels_db, bands_db=bands_db)


def _listened(
    recording: Screened,
    config: CellConfig,
    kmh: float,
    read: Callable[[Channel, float, float, range], Floats],
) -> tuple[float, list[Channel]]:
    """From when, and what was heard, with the rollers at that speed. `read` makes a microphone's levels."""
    start = recording.marks["start_t"]
    end = start + BACKGROUND_S
    heard = _heard(recording, config, start, end, lambda c: read(c, start, end, c.all_bands(start, end)))
    if config.dyno:
        _steady_kmh(_track(recording, start, end, config.limits.max_gap_s), kmh, start, end)
    return start, heard


def _free_field(request: FreeFieldRequest, recording: Screened, config: CellConfig) -> FreeField:
    start, heard = _listened(recording, config, 0, Channel.means)
    end, source, found = start + BACKGROUND_S, request.source, []
    for mic, channel in zip(config.group("array"), heard, strict=True):
        means_db = channel.means(start, end, channel.all_bands(start, end)).tolist()
        level_db, *bands_db = (rounded(mean_db, 2) for mean_db in means_db)
        found.append(
            Heard(
                id=mic.id,
                side="left" if mic.y_m > 0 else "right",
                distance_m=rounded(
                    dist((mic.x_m, mic.y_m, mic.z_m), (source.x_m, source.y_m, source.z_m)), 3
                ),
                level_db=level_db,
                bands_db=bands_db or None,
            )
        )
    return FreeField(source=source, microphones=found)


def _dyno_response(recording: Screened, config: CellConfig, setup: Setup) -> DynoResponse:
    """Once settled, the speed falls along a line. It meets the starting speed one response time late."""
    step_t, force_n, mass_kg = recording.marks["step_t"], step_n(setup), dyno_mass_kg(setup.vehicle)
    track = _track(recording, step_t - BEFORE_STEP_S, step_t + STEP_S, config.limits.max_gap_s)
    _steady_kmh(track, TEST_KMH, step_t - BEFORE_STEP_S, step_t)
    t, kmh = track.t - step_t, track.signals["speed_kmh"]
    start_kmh, settled = kmh[(t >= -BEFORE_STEP_S) & (t < 0)].mean(), (t >= STEP_S / 2) & (t <= STEP_S)
    slope, at_step_kmh = np.polyfit(t[settled], kmh[settled], 1).tolist()
    has_answered = -slope / 3.6 > 0.1 * force_n / mass_kg
    shown_s = np.arange(-BEFORE_STEP_S, STEP_S + 1e-6, 0.05)
    return DynoResponse(
        mass_kg=mass_kg,
        force_n=force_n,
        deceleration_ms2=rounded(-slope / 3.6, 4),
        response_s=rounded(float(start_kmh - at_step_kmh) / slope, 2) if has_answered else STEP_S,
        speeds=[(rounded(s, 2), rounded(float(np.interp(s, t, kmh)), 2)) for s in shown_s.tolist()],
    )


def _coast_down(recording: Screened, config: CellConfig, setup: Setup) -> DynoCoastDown:
    assert setup.setting
    polled, mass_kg, top_kmh = recording.dyno["t"], dyno_mass_kg(setup.vehicle), coast_from_kmh(config)
    track = _track(recording, polled[0], polled[-1], max(_COAST_GAP_S, config.limits.max_gap_s))
    t, kmh, forces = track.t - track.t[0], track.signals["speed_kmh"], []
    for high_kmh in range(top_kmh, COAST_TO_KMH, -COAST_STEP_KMH):
        first, last = (int(np.argmax(kmh <= edge)) for edge in (high_kmh, high_kmh - COAST_STEP_KMH))
        if last - first < 10:
            raise SpoiltError(f"The rollers did not coast from {high_kmh} km/h: they were braked, or slower.")
        even_s = np.linspace(t[first], t[last - 1], last - first)  # or dense samples would weigh more
        slope, mean_kmh = np.polyfit(even_s - even_s.mean(), np.interp(even_s, t, kmh), 1).tolist()
        forces.append((rounded(mean_kmh, 2), rounded(-slope / 3.6 * mass_kg, 1)))
    if config.dyno and config.dyno.control != "full":
        _refuse_pause(t, kmh, top_kmh)
    seconds = t[np.argmax(kmh <= COAST_TO_KMH)] - t[np.argmax(kmh <= top_kmh)]
    return DynoCoastDown(
        mass_kg=mass_kg, setting=setup.setting, seconds=rounded(float(seconds), 1), forces=forces
    )


def _refuse_pause(t: Floats, kmh: Floats, top_kmh: int) -> None:
    """A person may switch to road simulation too late. In a free coast, each km/h takes about as long."""
    edges_kmh = range(top_kmh, top_kmh - COAST_STEP_KMH - 1, -1)
    each_s = np.diff([t[np.argmax(kmh <= edge)] for edge in edges_kmh])
    if each_s.max() > _PAUSE * np.median(each_s) + np.diff(t).max():
        raise SpoiltError(
            f"The rollers did not coast freely from {top_kmh} km/h: they were held near"
            f" {edges_kmh[int(each_s.argmax())]}. Switch to road simulation above {top_kmh}."
        )


def _heard(
    recording: Screened, config: CellConfig, start: float, end: float, read: Callable[[Channel], Floats]
) -> list[Channel]:
    heard = recording.channels(mic.id for mic in config.group("array"))
    windows = dict.fromkeys(heard, (start, end))
    _doubt(
        about_microphones(heard, windows, config.limits, lambda calm: np.hstack([*map(read, calm.values())]))
    )
    return list(heard.values())


def _track(recording: Screened, start: float, end: float, max_gap_s: float) -> Track:
    if not recording.dyno:
        raise SpoiltError("The dyno sent no roller speed.")
    track = Track(recording.dyno, start, 0)
    _doubt(about_speed(track.t, track.signals["speed_kmh"], start, end, max_gap_s))
    _doubt(recording.faults("speed_kmh", start, end, max_gap_s))
    return track


def _steady_kmh(track: Track, wanted_kmh: float, start: float, end: float) -> float:
    speeds = track.between("speed_kmh", start, end)
    if exceeds(abs((worst_kmh := _furthest(speeds, wanted_kmh)) - wanted_kmh), STEADY_KMH):
        raise SpoiltError(f"The rollers turned at {worst_kmh:.1f} km/h, not {wanted_kmh:g} ± {STEADY_KMH:g}.")
    return rounded(float(speeds.mean()), 1)


def _doubt(reasons: list[str]) -> None:
    if reasons:
        raise SpoiltError(*reasons)
