"""Vehicles with the sounds of their sources, for waveforms. They are plausible, and none is a real car."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .source_sounds import Resonance, Sound
from .vehicles import ELECTRIC, PETROL, Source, Vehicle

_FLOOR_DB = 4.0  # a rigid floor adds 3 dB to a high sound and 6 dB to a low one

_DIESEL = replace(
    PETROL,
    name="Simulated diesel car",
    rpm_per_kmh=(105, 57, 37, 28, 22, 18),
    torque_nm=((800, 130), (1300, 230), (1700, 285), (2800, 300), (4000, 286), (4800, 0)),
    drag_nm=25,
    pedal_lag_s=0.25,
    rated_rpm=4000,
)


@dataclass(frozen=True)
class Car:
    vehicle: Vehicle
    sounds: tuple[Sound, ...]


def has_engine(vehicle: Vehicle) -> bool:
    return vehicle.idle_rpm > 0


def exhaust(vehicle: Vehicle) -> Source:
    """The rearmost source of the power train."""
    return min((source for source in vehicle.sources if not source.on_rollers), key=lambda source: source.x_m)


def _engine_orders(firing: float, chance: np.random.Generator) -> tuple[tuple[float, float], ...]:
    """The firing order and its multiples stand out of weaker whole orders and still weaker half orders."""
    fall_db, orders = chance.uniform(18, 32), np.arange(1, 61) / 2
    under_db = np.where(orders % firing == 0, 0, np.where(orders % 1 == 0, 10, 15))
    levels_db = chance.normal(0, 3, len(orders)) - under_db - fall_db * abs(np.log10(orders / firing))
    return tuple(zip(orders.tolist(), levels_db.tolist(), strict=True))


def _whine(chance: np.random.Generator) -> tuple[tuple[float, float], ...]:
    """A motor's poles and slots, and two gear meshes."""
    poles = int(chance.choice([6, 8]))
    orders = [poles, 3 * poles, 6 * poles, int(chance.integers(19, 62)) / 2, int(chance.integers(19, 32))]
    return tuple((float(order), chance.uniform(-12, 0)) for order in sorted(set(orders)))


def car_of(vehicle: Vehicle, seed: int = 1, *, recording: Path | None = None) -> Car:
    """The vehicle with a sound for each source, about as loud as the level simulator makes it."""
    chance = np.random.default_rng([seed, 1])
    firing = float(chance.choice([1.5, 2, 2, 2, 3, 4]))
    lowest_hz, highest_hz = (120, 1500) if has_engine(vehicle) else (500, 4000)

    def sound(source: Source) -> Sound:
        quieter = replace(source, level_db=source.level_db - _FLOOR_DB)
        if source.on_rollers:
            return Sound(quieter, noise_hz=(700, 1400))
        centres_hz = np.exp(chance.uniform(math.log(lowest_hz), math.log(highest_hz), 3)).tolist()
        return Sound(
            quieter,
            orders=_engine_orders(firing, chance) if has_engine(vehicle) else _whine(chance),
            recording=recording,
            usual_rpm=vehicle.rated_rpm / 2,
            resonances=tuple(Resonance(hz, chance.uniform(4, 12), chance.uniform(3, 9)) for hz in centres_hz),
            noise_share=chance.uniform(0.15, 0.5) / (5 if recording else 1),
            noise_hz=(chance.uniform(100, 500), chance.uniform(1500, 4000)),
            firing_order=firing,
            seed=int(chance.integers(2**31)),
        )

    return Car(vehicle, tuple(map(sound, vehicle.sources)))


def _random_vehicle(base: Vehicle, name: str, chance: np.random.Generator) -> Vehicle:
    draw = chance.uniform
    length_m, mass_kg = round(draw(3.6, 5.2), 2), round(base.mass_kg * draw(0.75, 1.3), -1)
    strength, gearing = mass_kg / base.mass_kg * draw(0.8, 1.2), draw(0.92, 1.08)
    reference_point = ("front", "mid", "rear")[chance.choice(3, p=[0.7, 0.15, 0.15])]
    engine_m = {"front": -0.9, "mid": -0.55 * length_m, "rear": 0.8 - length_m}[reference_point]

    def source(x_m: float, z_m: float, level_db: float, load_db: float, towards_deg: float) -> Source:
        return Source(
            x_m + draw(-0.15, 0.15),
            draw(-0.6, 0.6),
            z_m * draw(0.7, 1.3),
            level_db + draw(-4, 4),
            per_decade_db=draw(20, 35),
            load_db=load_db * draw(0.7, 1.2),
            towards_deg=towards_deg + draw(-40, 40),
            directivity_db=draw(0, 3),
        )

    if has_engine(base):
        sources = [
            source(engine_m, 0.5, 75, 4, 0),  # engine
            source(engine_m + 0.5, 0.7, 68, 9, draw(0, 360)),  # intake
            source(0.15 - length_m, 0.3, 71, 9, 180),  # exhaust
            source(engine_m - 0.3, 0.3, 66, 5, draw(0, 360)),  # gearbox
            source(-0.7 * length_m, 0.25, 65, 7, draw(0, 360)),  # silencer
        ]
    else:
        places_m = (engine_m, engine_m - 0.3, engine_m + 0.3, -length_m - engine_m, -length_m / 2)
        levels_db = (65, 64, 58, 61, 55)  # motor, gears, inverter, second motor, pump
        sources = [source(x, 0.4, db, 6, draw(0, 360)) for x, db in zip(places_m, levels_db, strict=True)]
    return replace(
        base,
        name=name,
        power_kw=round(base.power_kw * strength),
        mass_kg=mass_kg,
        rpm_per_kmh=tuple(round(ratio * gearing, 1) for ratio in base.rpm_per_kmh),
        torque_nm=tuple((rpm, nm * strength) for rpm, nm in base.torque_nm),
        sources=tuple(sources[: chance.integers(3, 6)]),
        length_m=length_m,
        reference_point=reference_point,
        pre_acceleration_m=float(chance.integers(2, 6)) if has_engine(base) else 0.0,
    )


def random_car(seed: int, *, recording: Path | None = None, knock: bool = False, pops: bool = False) -> Car:
    """A petrol, diesel or electric car with three to five sources.

    With `knock` it is a diesel that knocks. With `pops` its exhaust pops at lift-off, and with `recording`
    all its sources play that loop; neither car is electric.
    """
    chance = np.random.default_rng([seed, 0])
    base = (PETROL, PETROL, _DIESEL, ELECTRIC)[chance.integers(4)]
    base = _DIESEL if knock else PETROL if base is ELECTRIC and (pops or recording) else base
    vehicle = _random_vehicle(base, f"{base.name} {seed}", chance)
    sounds = list(car_of(vehicle, seed, recording=recording).sounds)
    knock_share, over_db = chance.uniform(0.3, 0.5), chance.uniform(0, 10)
    if knock:
        sounds[0] = replace(sounds[0], knock_share=knock_share)
    if pops:
        index = vehicle.sources.index(exhaust(vehicle))
        outlet = sounds[index].source
        sounds[index] = replace(sounds[index], pop_db=outlet.level_db + outlet.load_db + over_db)
    return Car(vehicle, tuple(sounds))
