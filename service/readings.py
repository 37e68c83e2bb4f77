"""A run's readings, as a pure function of its recording, its cell and its campaign."""

from typing import Any

import numpy as np

from ..drivers.config import CellConfig
from .acoustics.channels import channels
from .acoustics.line import is_in_place
from .acoustics.pass_by import VirtualPassBy
from .acoustics.track import AA_M, BB_M, PP_M
from .procedures.checks import BACKGROUND_S
from .procedures.driving import corrected_entry_kmh
from .recording import Recording
from .records import Trace
from .requests import AmbientRequest, BackgroundRequest, CalibrationRequest, PassByRequest, RunRequest
from .rules.campaign import Setup
from .rules.rounding import rounded

_FOOT_S = 0.3  # a foot or a robot takes this long to floor the pedal
_AMBIENT = ("air_c", "humidity_pct", "pressure_hpa")


def readings(request: RunRequest, recording: Recording, config: CellConfig, setup: Setup) -> dict[str, Any]:
    """The fields of the run, with `reasons` where the measurement itself is in doubt."""
    sensor = {name: rounded(recording.marks[name], 1) for name in _AMBIENT if name in recording.marks}
    match request:
        case PassByRequest():
            return sensor | _pass_by(request, recording, config, setup)
        case CalibrationRequest():
            return _calibration(request, recording)
        case BackgroundRequest():
            return _background(recording, config)
        case AmbientRequest():
            return sensor | request.model_dump(include=set(_AMBIENT), exclude_none=True)


def trace(recording: Recording, config: CellConfig, setup: Setup) -> Trace:
    run = VirtualPassBy(recording, config, setup)
    columns = {"x_m": run.x_m.round(3), "v_kmh": run.v_kmh.round(2)}
    for side, curves in run.sides.items():
        columns[f"{side}_db"] = curves.total_db.round(2)
        columns[f"powertrain_{side}_db"] = curves.powertrain_db.round(2)
        columns[f"tyre_{side}_db"] = curves.tyre_db.round(2)
    return Trace(**{name: column.tolist() for name, column in columns.items()})


def _pass_by(
    request: PassByRequest, recording: Recording, config: CellConfig, setup: Setup
) -> dict[str, Any]:
    run, marks = VirtualPassBy(recording, config, setup), recording.marks
    track, reasons = run.track, run.faults
    aa, pp, bb = (track.crossing(x_m) for x_m in (AA_M, PP_M, BB_M + float(setup.vehicle.l_m)))
    values = {name: track.at("speed_kmh", t) for name, t in (("v_aa", aa), ("v_pp", pp), ("v_bb", bb))}
    values |= {f"{side}_db": float(curves.total_db.max()) for side, curves in run.sides.items()}
    if request.kind == "crs":
        speeds = track.between("speed_kmh", aa, bb)
        values |= {"v_min": float(speeds.min()), "v_max": float(speeds.max())}
    else:
        values["entry_kmh"] = marks.get("entry_kmh", track.at("speed_kmh", marks["anchor_t"]))
        values["next_entry_kmh"] = corrected_entry_kmh(values["entry_kmh"], values["v_pp"], request.v_test)
        if "pedal_pct" in track.signals:
            lowest_pct = track.between("pedal_pct", aa + _FOOT_S, bb - 0.05).min()
            if lowest_pct < 0.9 * setup.vehicle.wot_pedal_pct:
                reasons.append(
                    f"The pedal was at {lowest_pct:.0f} % before the rear reached BB' (Annex 3, 3.1.2.1.5)."
                    f" Hold it at {setup.vehicle.wot_pedal_pct:g} %."
                )
    found: dict[str, Any] = {name: rounded(value, 1) for name, value in values.items()}
    if "engine_rpm" in track.signals and (n_bb := rounded(track.at("engine_rpm", bb), 0)) > 0:
        found["n_bb"] = n_bb
    if "practice_runs" in marks:
        found["practice_runs"] = int(marks["practice_runs"])
    return found | {"reasons": reasons, "warnings": _caveats(run, config, setup)}


def _caveats(run: VirtualPassBy, config: CellConfig, setup: Setup) -> list[str]:
    caveats = []
    if misplaced := [mic.id for mic in config.group("array") if not is_in_place(mic)]:
        caveats.append(
            f"For development only: {', '.join(misplaced)} do not stand 7.5 ± 0.05 m from CC' and"
            " 1.2 ± 0.02 m high (Annex 3, 3.1.1)."
        )
    if any(not getattr(setup.tyre, side).positions for side in run.sides):
        caveats.append("The tyre data have no curve, so they were given the shape of two passing axles.")
    if config.simulated:
        caveats.append("Measured in a simulated cell.")
    return caveats


def _calibration(request: CalibrationRequest, recording: Recording) -> dict[str, Any]:
    heard: dict[str, list[float]] = {}
    for frame in recording.frames:
        for mic, levels in frame.laf.items():
            heard.setdefault(mic, []).extend(levels)
    levels_db = request.levels_db or {mic: rounded(float(np.median(v)), 2) for mic, v in heard.items()}
    warnings = [
        f"Microphone {mic} read {level:.2f} dB from a {request.level_db:g} dB calibrator. Adjust it."
        for mic, level in levels_db.items()
        if abs(level - request.level_db) > 0.5
    ]
    return {"levels_db": levels_db, "warnings": warnings}


def _background(recording: Recording, config: CellConfig) -> dict[str, Any]:
    start, max_gap_s = recording.marks["start_t"], config.limits.max_gap_s
    heard = channels(recording.frames, [mic.id for mic in config.group("array")], max_gap_s).values()
    if reasons := [fault for c in heard for fault in c.faults(start, start + BACKGROUND_S, max_gap_s)]:
        return {"reasons": reasons}
    levels_db = {c.id: rounded(float(c.within(start, start + BACKGROUND_S).max()), 1) for c in heard}
    rollers_db = config.dyno.background_db if config.dyno else None
    found: dict[str, Any] = {"levels_db": levels_db, "level_db": max(*levels_db.values(), rollers_db or 0)}
    if rollers_db is None and np.abs(recording.dyno.get("speed_kmh", np.zeros(1))).max() < 1:
        found["warnings"] = [
            "The background leaves out the noise of the rollers (Annex 3, 2.1.3.1.4). Set dyno.background_db."
        ]
    return found
