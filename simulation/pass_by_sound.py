"""The sound of one pass-by: what its sources emit, and what microphones beside a track would read of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .cars import Car
from .motions import AA_M, Lines, Motion
from .outdoor import tyre_energy
from .propagation import Emitter
from .room import HEIGHT_M, LINE_Y_M
from .source_sounds import noise, pressure, times
from .vehicles import Source, Vehicle
from .waveform_meter import Signal, fast_energy, pascal

_TRACKSIDE = np.array([(0, y_m, HEIGHT_M) for y_m in LINE_Y_M.values()])
_READINGS_HZ = 1000
_TYRE_DB, _TYRE_SLOPE_DB, _TYRE_HZ = 69.0, 33, (700.0, 1400.0)  # about 64 dB at 7.5 m and 50 km/h


@dataclass(frozen=True)
class Truth:
    """The outdoor readings of a pass-by: maxima in dB(A) without background noise, km/h and 1/min."""

    left_db: float
    """With tyre/road sound and without convective gain, which no indoor measurement can contain."""
    right_db: float
    convected_left_db: float
    """With both, as a microphone beside a track reads it."""
    convected_right_db: float
    powertrain_left_db: float
    """With neither. It is minus infinity in a coast-by."""
    powertrain_right_db: float
    v_aa: float
    v_pp: float
    v_bb: float
    n_bb: float


def power_train(car: Car, motion: Motion, rate: int, chance: np.random.Generator) -> list[Emitter]:
    """The car's own sources, which all follow one crankshaft."""
    turns = chance.uniform(0, 2)
    return [Emitter(sound.source, pressure(sound, motion, turns, rate, chance), rate) for sound in car.sounds]


def tyres(vehicle: Vehicle, motion: Motion, rate: int, chance: np.random.Generator) -> list[Emitter]:
    """Four tyres on a track, whose noise rises with speed and torque as in the vehicle's `tyre()`."""
    t, a = times(motion.t[-1], rate), np.maximum(motion.ms2, 0)
    level_db = _TYRE_SLOPE_DB * np.log10(motion.kmh / 50) + vehicle.tyre()["zeta"] * (2 * a**2 + a)
    pa = np.interp(t, motion.t, pascal(_TYRE_DB) * 10 ** (level_db / 20))
    return [
        Emitter(
            Source(-share * vehicle.length_m, 0.8 * side, 0.05, _TYRE_DB, _TYRE_SLOPE_DB, 0, 90 * side, 2),
            pa * noise(len(t), rate, _TYRE_HZ, chance),
            rate,
        )
        for share in (0.2, 0.8)
        for side in (1, -1)
    ]


def trackside(vehicle: Vehicle, motion: Motion, emitters: Sequence[Emitter]) -> Signal:
    """The pressure beside the track at PP': without and with convective gain, each left and right."""
    front_m = motion.x_m + vehicle.reference_behind_front_m
    pressures = np.zeros((2, len(_TRACKSIDE), emitters[0].count), np.float32)
    for emitter in emitters:
        if not emitter.source.on_rollers:
            pressures += emitter.moving(motion.t, front_m, motion.kmh / 3.6, _TRACKSIDE)
    return pressures


def truth(vehicle: Vehicle, motion: Motion, rate: int, powertrain: Signal, rolling: Signal | None) -> Truth:
    """The readings of the `trackside` pressures. Without `rolling`, the tyres' table is added by energy."""
    lines = Lines.of(vehicle)
    first_s, last_s = motion.at(AA_M, motion.t), motion.at(lines.end, motion.t)
    samples = np.rint(np.linspace(first_s, last_s, round((last_s - first_s) * _READINGS_HZ)) * rate).astype(
        int
    )
    alone = fast_energy(powertrain, rate)[..., samples]
    if rolling is None:
        columns = (motion.x_m, motion.kmh, np.maximum(motion.ms2, 0))
        x_m, kmh, a = (np.interp(samples / rate, motion.t, column) for column in columns)
        total = alone + [tyre_energy(vehicle.tyre(), side, x_m, kmh, a) for side in LINE_Y_M]
    else:
        total = fast_energy(powertrain + rolling, rate)[..., samples]
    with np.errstate(divide="ignore"):
        levels_db = 10 * np.log10(np.concatenate([*total, alone[0]]).max(axis=1))
    speeds = [motion.at(x_m, motion.kmh) for x_m in (lines.v_aa, lines.v_pp, lines.v_bb)]
    readings = [*levels_db.tolist(), *speeds, motion.at(lines.v_bb, motion.rpm)]
    return Truth(*readings)
