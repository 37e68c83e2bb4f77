"""The readings of a pass-by, and its trace."""

from typing import Any

import numpy as np

from ...drivers.config import CellConfig
from ..acoustics.bounds import exceeds
from ..acoustics.doubts import frozen_speed
from ..acoustics.line import is_in_place
from ..acoustics.pass_by import VirtualPassBy
from ..acoustics.plateaus import plateaus
from ..acoustics.screening import Screened
from ..acoustics.track import AA_M, PP_M, Course, Track
from ..acoustics.updates import ACCURACY_KMH, Updates, too_slow
from ..procedures.driving import corrected_entry_kmh
from ..recording import Recording
from ..records import Trace
from ..requests import PassByRequest, PedalTrigger
from ..rules.campaign import Setup
from ..rules.rounding import rounded
from ..rules.validity import LEAST_PEDAL, pedal_rule

_FOOT_S = 0.3  # a foot or a robot takes this long to floor the pedal
_FROZEN_S = 0.5  # no vehicle at full throttle keeps its speed to the last digit for so long


def trace(recording: Recording, config: CellConfig, setup: Setup) -> Trace:
    return trace_of(VirtualPassBy(recording, config, setup), setup)


def trace_of(run: VirtualPassBy, setup: Setup) -> Trace:
    columns = {"x_m": run.x_m.round(3), "v_kmh": run.v_kmh.round(2)}
    for side, curves in run.sides.items():
        columns[f"{side}_db"] = curves.total_db.round(2)
        if setup.site == "indoor":
            columns[f"powertrain_{side}_db"] = curves.powertrain_db.round(2)
            columns[f"tyre_{side}_db"] = curves.tyre_db.round(2)
    return Trace(**{name: column.tolist() for name, column in columns.items()})


def readings(
    request: PassByRequest, recording: Screened, config: CellConfig, setup: Setup, vetted: bool = False
) -> dict[str, Any]:
    is_rolling, course = request.kind == "rolling", Course.of(setup)
    read_with = setup.model_copy(update={"tyre": None}) if is_rolling else setup
    run = VirtualPassBy(recording, config, read_with, vetted, accelerates=request.accelerates)
    track, marks, reasons = run.track, recording.marks, run.faults if is_rolling else run.measuring_faults
    lines_m = {"v_AA": AA_M, "v_PP": PP_M, "v_BB": course.bb_m}
    reasons = (
        reasons
        or track.update_faults(lines_m)
        or track.bridging_faults(lines_m, recording.corrupt.get("speed_kmh", []))
    )
    aa, pp, bb = (track.crossing(x_m) for x_m in (AA_M, PP_M, course.bb_m))
    reasons = reasons or _corrupt_signals(request, recording, track, setup)
    values = {name: track.at("speed_kmh", t) for name, t in (("v_aa", aa), ("v_pp", pp), ("v_bb", bb))}
    values |= {f"{side}_db": float(curves.total_db.max()) for side, curves in run.sides.items()}
    if request.accelerates:
        line, kmh = request.aim
        at_anchor_kmh = marks.get("anchor_kmh", track.at("speed_kmh", marks["anchor_t"]))
        values["entry_kmh"] = marks.get("entry_kmh", at_anchor_kmh)
        if "lifted" not in marks:  # then its engine speed tells the rules all that they need
            values["next_entry_kmh"] = corrected_entry_kmh(values["entry_kmh"], values[line], kmh)
            reasons = reasons or _driving_faults(track, aa, track.crossing(course.release_m), request, setup)
    else:
        speeds = track.between("speed_kmh", aa, bb)
        values |= {"v_min": float(speeds.min()), "v_max": float(speeds.max())}
    found: dict[str, Any] = {name: rounded(value, 1) for name, value in values.items()}
    has_rpm = "engine_rpm" in track.signals and not recording.faults("engine_rpm", aa, bb)
    if has_rpm and (n_bb := rounded(track.at("engine_rpm", bb), 0)) > 0:
        found |= {"n_bb": n_bb, "n_max": rounded(float(track.between("engine_rpm", aa, bb).max()), 0)}
    if run.peaks and not is_rolling:  # the rules compare them with those of other runs
        found["stray_peaks"] = run.peaks
    if "practice_runs" in marks:
        found["practice_runs"] = int(marks["practice_runs"])
    if not setup.vehicle.is_light and request.kind == "wot":
        found["v_bb_target"] = request.v_bb
    for side, curves in run.sides.items() if is_rolling else ():
        metres = np.arange(AA_M, course.end_m + 1e-6)
        found[f"{side}_curve_db"] = np.interp(metres, run.x_m, curves.total_db).round(2).tolist()
    warnings = [] if is_rolling else caveats(run, config, setup)
    if config.dyno:  # every poll counts here, also one whose clock had not moved
        updates = Updates(recording.dyno["t"], recording.dyno["speed_kmh"])
        warnings += filter(None, [too_slow(updates.longest_s(marks["anchor_t"], run.t[-1]))])
    return found | {"reasons": reasons, "warnings": warnings}


def _corrupt_signals(request: PassByRequest, recording: Screened, track: Track, setup: Setup) -> list[str]:
    """Return how corrupt samples may have changed the engine speed that is read, or the way it was driven."""
    course, marks = Course.of(setup), recording.marks
    aa, bb, release = (track.crossing(x_m) for x_m in (AA_M, course.bb_m, course.release_m))
    if not request.accelerates:  # no rule asks for the engine speed or the pedal then
        return []
    anchor_t, rated_rpm = marks["anchor_t"], setup.vehicle.rated_engine_speed_rpm or 0
    if "lifted" in marks and recording.dyno["engine_rpm"].max() <= rated_rpm:
        for one in recording.corrupt.get("engine_rpm", ()):
            if one.value > rated_rpm:
                return [
                    f"A corrupt engine speed ({one.values}) made the robot lift the pedal. Repeat the run."
                ]
    by_speed = "anchor_kmh" in marks and exceeds(
        abs(np.interp(anchor_t, recording.dyno["t"], recording.dyno["speed_kmh"]) - marks["anchor_kmh"]),
        ACCURACY_KMH,
    )
    by_pedal = isinstance(request.trigger, PedalTrigger) and "entry_kmh" not in marks
    for column in ["speed_kmh"] * bool(by_speed) + ["pedal_pct"] * by_pedal:
        for one in recording.corrupt.get(column, ()):
            if one.touches(anchor_t, anchor_t):
                return [f"The {one.physics.name} was corrupt ({one.values}) at the trigger. Repeat the run."]
    return recording.faults("engine_rpm", aa, bb) or recording.faults("pedal_pct", aa + _FOOT_S, release)


def _driving_faults(
    track: Track, aa: float, release: float, request: PassByRequest, setup: Setup
) -> list[str]:
    during = (track.t > aa + _FOOT_S) & (track.t < release)
    t, kmh = track.t[during], track.signals["speed_kmh"][during]
    frozen = plateaus(t, kmh, aa, release, _FROZEN_S) if request.kind != "rd_asep" else []
    if frozen and np.ptp(track.between("speed_kmh", aa, release)):
        return [frozen_speed(t[last] - t[first]) for first, last in frozen[:1]]
    if "pedal_pct" not in track.signals:
        return []
    full_pct, rule = pedal_rule(request.kind, setup.vehicle)
    wanted_pct = request.pedal_pct or full_pct
    pedal_pct = track.between("pedal_pct", aa + _FOOT_S, release - 0.05)
    if request.kind == "rd_asep":
        worst_pct = pedal_pct[np.abs(pedal_pct - wanted_pct).argmax()]
        is_off = exceeds(abs(worst_pct - wanted_pct), 10)
    else:
        worst_pct = pedal_pct.min()
        is_off = exceeds(float(LEAST_PEDAL) * wanted_pct, worst_pct)
    text = f"The pedal was at {worst_pct:.0f} % before it was due to be released ({rule})."
    return [f"{text} Hold it at {wanted_pct:g} %."] if is_off else []


def caveats(run: VirtualPassBy, config: CellConfig, setup: Setup) -> list[str]:
    found = list(run.warnings)
    if misplaced := [mic.id for mic in config.group("array") if not is_in_place(mic)]:
        found.append(
            f"For development only: {', '.join(misplaced)} do not stand 7.5 ± 0.05 m from CC' and"
            " 1.2 ± 0.02 m high (Annex 3, 3.1.1)."
        )
    if setup.site == "indoor" and any(not getattr(setup.tyre, side).positions for side in run.sides):
        found.append("The tyre data have no curve, so they were given the shape of two passing axles.")
    if config.meters and not config.meters.time:
        found.append("The meters send no timestamps, so a delay in them or the network would go unseen.")
    return found
