"""Simulated runs and whole campaigns as waveform files, with the outdoor truth of each pass-by."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ..drivers.avas.config import Selector
from ..drivers.config import Microphone
from ..drivers.validation import InputError
from . import motions, pass_by_sound
from .avas import SOUND, AvasSound
from .avas_waveforms import loudspeaker
from .campaign_files import Form, Recorder
from .cars import Car, car_of, exhaust, has_engine, random_car
from .motions import AA_M, Aim, Kind, Motion, is_heavy
from .pass_by_sound import Truth
from .propagation import Emitter, standing
from .room import array, planes
from .run_plans import TEST_KMH, Planned, accelerations, asep_points
from .tachos import BARRIER, CRANKSHAFT, ENGINE_SPEED_VALUE, PEDAL, ROLLER, SPEED_VALUE, Pulses, Value
from .vehicles import ELECTRIC
from .waveform_meter import Signal

__all__ = [
    "CRANKSHAFT",
    "ENGINE_SPEED_VALUE",
    "ROLLER",
    "SPEED_VALUE",
    "Aim",
    "Car",
    "Signals",
    "Truth",
    "Written",
    "car_of",
    "random_car",
    "write_pass_by",
    "write_r51",
    "write_r138",
]

Site = Literal["indoor", "outdoor"]

_FRONT_X_M, _ARRAY_M = 2.0, (-18.0, 12.0)
_AIR_C, _WIND_MS = 21, 1.5
_OUTLET = "EXHAUST"
_COAST_KMH = (41, 44, 47, 50, 53, 56, 59)


class Written(NamedTuple):
    campaign: Path
    truths: dict[int, Truth]
    """Of each pass-by, by its index in the campaign's `runs`."""


@dataclass(frozen=True)
class Signals:
    """What is recorded beside the microphones, and the trigger that the campaign gives each pass-by."""

    speed: Pulses | Value = ROLLER
    engine_speed: Pulses | Value | None = CRANKSHAFT
    pedal: bool = True
    barrier: bool = False
    """A light barrier on AA'."""
    trigger: Literal["time", "speed", "pedal", "barrier"] | None = "time"
    """`speed` needs pre-acceleration and `pedal` an acceleration. Other runs get `time` in their place."""

    def __post_init__(self) -> None:
        if self.trigger in ("pedal", "barrier") and not getattr(self, self.trigger):
            raise InputError(f"The trigger {self.trigger!r} needs its channel. Give {self.trigger}=True.")


_SIGNALS = Signals()


def _at_microphones(
    emitters: Sequence[Emitter], microphones: Sequence[Microphone], front_x_m: float
) -> dict[str, Signal]:
    places = np.array([(mic.x_m - front_x_m, mic.y_m, mic.z_m) for mic in microphones])
    return dict(zip((mic.id for mic in microphones), standing(emitters, places), strict=True))


@contextmanager
def _between_checks(recorder: Recorder, site: Site) -> Iterator[None]:
    wind = {"wind_ms": _WIND_MS} if site == "outdoor" else {}
    recorder.runs.append({"kind": "ambient", "air_c": _AIR_C} | wind)
    recorder.check("calibration")
    recorder.check("background")
    yield
    recorder.check("background")
    recorder.check("calibration")


class _R51:
    """One car's runs to UN R51, in a cell or on a track."""

    def __init__(
        self,
        folder: Path,
        car: Car,
        seed: int,
        form: Form,
        rate: int,
        spacing_m: float,
        site: Site,
        signals: Signals,
        background_db: float,
        stationary: bool = False,
    ) -> None:
        if site not in get_args(Site):
            raise InputError(f"site should be 'indoor' or 'outdoor', not {site!r}.")
        if not 0.25 <= spacing_m <= 10:
            raise InputError(f"spacing_m should be from 0.25 to 10, not {spacing_m:g}.")
        self._car, self._rate, self._is_indoor, self._signals = car, rate, site == "indoor", signals
        self._chance = np.random.default_rng([seed, *(sound.seed for sound in car.sounds)])
        self._array = array(spacing_m, *_ARRAY_M) if self._is_indoor else array(1, 0, 0)
        outlet, aside_m = exhaust(car.vehicle), 0.5 * 0.5**0.5  # 0.5 m from the outlet, at 45°
        self._outlet = Microphone(
            id=_OUTLET,
            group="exhaust",
            x_m=round(_FRONT_X_M + outlet.x_m - aside_m, 2),
            y_m=round(outlet.y_m + (aside_m if outlet.y_m > 0 else -aside_m), 2),
            z_m=round(max(outlet.z_m, 0.2), 2),
        )
        others = {
            "speed": signals.speed.keys("m"),
            "engine_speed": signals.engine_speed and signals.engine_speed.keys("rev"),
            "pedal": signals.pedal and PEDAL.keys(),
            "barrier": signals.barrier and {"x_m": AA_M},
        }
        self._others = {name: keys for name, keys in others.items() if keys}
        microphones = [*self._array, *[self._outlet] * stationary]
        self.recorder = Recorder(folder, form, rate, microphones, self._others, background_db, self._chance)
        self._truths: dict[int, Truth] = {}

    def _beside_the_microphones(self, motion: Motion) -> dict[str, Signal]:
        vehicle, signals = self._car.vehicle, self._signals
        past_m = motion.x_m + vehicle.reference_behind_front_m - AA_M
        # The beam is 0.2 m wide, so that its edge keeps its time between the steps of the motion.
        interrupted = np.clip(0.5 + np.minimum(past_m, vehicle.length_m - past_m) / 0.2, 0, 1)
        columns = {
            "speed": (signals.speed, motion.kmh, 3.6),
            "engine_speed": (signals.engine_speed, motion.rpm, 60),
            "pedal": (PEDAL, motion.pedal_pct, 1),
            "barrier": (BARRIER, interrupted, 1),
        }
        return {
            name: sensor.samples(
                motion.t, values / per_s if isinstance(sensor, Pulses) else values, self._rate, self._chance
            )
            for name, (sensor, values, per_s) in columns.items()
            if name in self._others
        }

    def _trigger(self, kind: Kind, motion: Motion) -> dict[str, Any]:
        trigger, before_m = self._signals.trigger, motions.pre_acceleration_m(self._car.vehicle, kind)
        if trigger == "speed" and before_m:
            return {"trigger": {"kind": "speed", "kmh": round(motion.at(AA_M, motion.kmh), 3)}}
        if trigger == "pedal" and kind in ("wot", "asep"):
            return {"trigger": {"kind": "pedal", "pre_acceleration_m": before_m}}
        if trigger == "barrier":
            return {"trigger": {"kind": "barrier"}}
        return {"trigger": {"kind": "time", "s": round(motion.at(AA_M, motion.t), 4)}} if trigger else {}

    def pass_by(self, planned: Planned) -> None:
        (kind, gear, aim, point), vehicle, rate = planned, self._car.vehicle, self._rate
        motion = motions.pass_by(vehicle, kind, gear, aim, self._chance)
        emitters = pass_by_sound.power_train(self._car, motion, rate, self._chance)
        powertrain, rolling = pass_by_sound.trackside(vehicle, motion, emitters), None
        if self._is_indoor:
            channels = _at_microphones(emitters, self._array, _FRONT_X_M)
        else:
            tyres = pass_by_sound.tyres(vehicle, motion, rate, self._chance)
            rolling = pass_by_sound.trackside(vehicle, motion, tyres)
            channels = dict(zip((mic.id for mic in self._array), powertrain[1] + rolling[1], strict=True))
        self._truths[len(self.recorder.runs)] = pass_by_sound.truth(
            vehicle, motion, rate, powertrain, rolling
        )
        is_slower = kind in ("wot", "crs") and aim.line == "v_pp" and aim.kmh in (40, 42.5, 45, 47.5)
        keys = {
            "kind": kind,
            "gear": kind != "coast" and len(vehicle.rpm_per_kmh) > 1 and gear,
            "point": point,
            "v_test": is_slower and aim.kmh,
            "v_bb_target": kind == "wot" and is_heavy(vehicle) and aim.line == "v_bb" and aim.kmh,
            "air_c": _AIR_C,
        }
        run = {key: value for key, value in keys.items() if value} | self._trigger(kind, motion)
        self.recorder.record(run, self._beside_the_microphones(motion) | channels)

    def stationary(self) -> None:
        motion = motions.revving(self._car.vehicle, self._chance)
        emitters = pass_by_sound.power_train(self._car, motion, self._rate, self._chance)
        channels = self._beside_the_microphones(motion) | _at_microphones(
            emitters, [self._outlet], _FRONT_X_M
        )
        self.recorder.record({"kind": "stationary", "outlet": _OUTLET}, channels)

    def written(self, **keys: Any) -> Written:
        vehicle = self._car.vehicle
        site = {"placement": {"front_x_m": _FRONT_X_M}, "tyre": vehicle.tyre()}
        setup = {"rules": "r51-03", "vehicle": vehicle.description()}
        setup |= (site if self._is_indoor else {"site": "outdoor"}) | keys
        return Written(self.recorder.write_campaign(setup), self._truths)


def write_pass_by(
    folder: Path,
    car: Car,
    *,
    kind: Kind = "wot",
    gear: int | None = None,
    aim: Aim | None = None,
    seed: int = 1,
    form: Form = "wav",
    rate: int = 32_000,
    spacing_m: float = 1.0,
    site: Site = "indoor",
    signals: Signals = _SIGNALS,
    background_db: float = 25.0,
) -> Written:
    """Writes one pass-by and a campaign.json for it.

    By default it is in the lowest gear of Annex 3, at that test's speed.
    An outdoor recording has convective gain, as a real one does.
    """
    gears = len(car.vehicle.rpm_per_kmh)
    if kind not in get_args(Kind):
        raise InputError(f"kind should be one of {', '.join(get_args(Kind))}, not {kind!r}.")
    if kind == "coast" and site != "outdoor":
        raise InputError("A coast-by is driven on a track. Give site='outdoor'.")
    if gear is not None and not 1 <= gear <= gears:
        raise InputError(f"gear should be from 1 to {gears} for {car.vehicle.name}, not {gear}.")
    usual = accelerations(car.vehicle)[0]
    aim = aim or (usual.aim if is_heavy(car.vehicle) and kind == "wot" else Aim("v_pp", TEST_KMH))
    test = _R51(folder, car, seed, form, rate, spacing_m, site, signals, background_db)
    test.pass_by(Planned(kind, gear or usual.gear, aim))
    return test.written()


def write_r51(
    folder: Path,
    car: Car,
    *,
    seed: int = 1,
    form: Form = "wav",
    rate: int = 32_000,
    spacing_m: float = 1.0,
    site: Site = "indoor",
    signals: Signals = _SIGNALS,
    background_db: float = 25.0,
    asep: bool = False,
    asep_repeats: bool = False,
    stationary: bool = False,
) -> Written:
    """Writes a whole campaign to UN R51: its checks, and four runs of each test that Annex 3 needs.

    `asep_repeats` drives each ASEP point three times, as a point over its limit needs for a verdict.
    """
    vehicle, asep = car.vehicle, asep or asep_repeats
    if (asep or stationary) and not has_engine(vehicle):
        raise InputError(f"{vehicle.name} has no combustion engine, so neither ASEP nor a stationary test.")
    if asep and is_heavy(vehicle):
        raise InputError(f"{vehicle.name} is a heavy vehicle, and ASEP applies to light ones only.")
    plan = [run for run in accelerations(vehicle) for _ in range(4)]
    if not is_heavy(vehicle):
        plan += [run._replace(kind="crs") for run in plan]
        plan += [Planned("coast", 0, Aim("v_pp", kmh)) for kmh in _COAST_KMH if site == "outdoor"]
    for run in asep_points(vehicle) if asep else ():
        plan += [run] * (3 if asep_repeats and run.point != "reference" else 1)
    test = _R51(folder, car, seed, form, rate, spacing_m, site, signals, background_db, stationary)
    with _between_checks(test.recorder, site):
        for planned in plan:
            test.pass_by(planned)
        for _ in range(3 * stationary):
            test.stationary()
    return test.written(**{key: {} for key, asked in (("asep", asep), ("stationary", stationary)) if asked})


def write_r138(
    folder: Path,
    sound: AvasSound = SOUND,
    *,
    recording: Path | None = None,
    pct_per_kmh: float = 1.2,
    seed: int = 1,
    form: Form = "wav",
    rate: int = 32_000,
    per_side: Literal[1, 5] = 1,
    background_db: float = 25.0,
) -> Written:
    """Writes a whole campaign to UN R138 by method D. It has no pass-by, and so no truths.

    A `recording` takes the place of the sound's tones, and its pitch rises by `pct_per_kmh` from 5 km/h.
    """
    if not -5 <= pct_per_kmh <= 5:
        raise InputError(f"pct_per_kmh should be from -5 to 5, not {pct_per_kmh:g}.")
    chance, length_m = np.random.default_rng(seed), ELECTRIC.length_m
    microphones = planes(length_m, per_side)
    recorder = Recorder(folder, form, rate, microphones, {}, background_db, chance)
    plan: list[tuple[str, int, Selector, int]] = [
        ("constant", 10, "drive", 4),
        ("constant", 20, "drive", 4),
        ("shift", 5, "drive", 1),
        ("shift", 10, "drive", 1),
        ("shift", 15, "drive", 1),
        ("shift", 20, "drive", 1),
        ("standstill", 0, "drive", 4),
        ("standstill", 0, "park", 1),
        ("reverse", 6, "reverse", 4),
        ("standstill", 0, "reverse", 4),
    ]
    with _between_checks(recorder, "indoor"):
        for kind, kmh, selector, count in plan:
            state = {"speed_kmh": kmh, "v_kmh": kmh} if kmh else {"selector": selector}
            for _ in range(count):
                emitter = loudspeaker(sound, recording, pct_per_kmh, length_m, kmh, selector, rate, chance)
                channels = _at_microphones([emitter], microphones, length_m / 2)
                recorder.record({"kind": kind, "method": "D"} | state, channels)
    setup = {
        "rules": "r138-02",
        "site": "indoor",
        "vehicle": ELECTRIC.description() | {"avas": True},
        "placement": {"front_x_m": length_m / 2},
    }
    return Written(recorder.write_campaign(setup), {})
