"""A warning-sound system: what it takes for the speed, and the sound that it makes of it."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..drivers.avas.config import Selector
from ..drivers.clock import now
from .rollers import PARK_GEAR, REVERSE_GEAR, Rollers

_TIMEOUT_S = 0.3


class Tone(NamedTuple):
    hz: float
    """At standstill."""
    hz_per_kmh: float
    level_db: float
    """A-weighted, at standstill and 2 m from the loudspeaker."""


@dataclass(frozen=True)
class AvasSound:
    tones: tuple[Tone, ...]
    db_per_kmh: float = 0.4
    """Up to 20 km/h. From there it fades by 1.5 dB for each km/h."""
    gain_db: float = 0.0
    second_mode_db: float = -2.0
    sounds_in_park: bool = False
    silent_kmh: tuple[float, float] | None = None
    """A range of speeds in which it drops out."""
    rolling_db: float = 40.0
    """The hiss of the tyres on the rollers, at 10 km/h and 2 m."""


SOUND = AvasSound((Tone(370, 4.6, 51), Tone(740, 9.2, 49), Tone(1110, 13.8, 45), Tone(2000, 0, 53)))
"""Complies. Its loudest tone is a fixed one."""
TOO_QUIET = replace(SOUND, gain_db=-11)
TOO_LOUD = replace(SOUND, gain_db=13)
ONE_BAND = replace(SOUND, tones=(Tone(430, 4.8, 52),))
LITTLE_SHIFT = replace(SOUND, tones=(Tone(385, 1.9, 52), Tone(770, 3.8, 50), Tone(2000, 0, 53)))


class Driving(NamedTuple):
    kmh: float
    selector: Selector | None
    """None in neutral."""
    mode: int


class Avas:
    """It follows an injected speed while one keeps coming, and otherwise the rollers and the gear."""

    def __init__(self, sound: AvasSound, rollers: Rollers, length_m: float) -> None:
        self.sound, self.rollers, self.length_m = sound, rollers, length_m
        self.front_x_m = length_m / 2
        self.mode = 0
        """The driver's choice, 0 or 1, where no message gives one."""
        self.rejected: Counter[str] = Counter()
        """Frames by cause: `counter` or `checksum`."""
        self._told: dict[str, tuple[object, float]] = {}

    def tell(self, holds_s: float = _TIMEOUT_S, **values: object) -> None:
        self._told |= {name: (value, now() + holds_s) for name, value in values.items()}

    @property
    def driving(self) -> Driving:
        gear = self.rollers.gear
        lever = {REVERSE_GEAR: "reverse", PARK_GEAR: "park", 0: None}.get(gear, "drive")
        told = {name: value for name, (value, until) in self._told.items() if now() <= until}
        return Driving(abs(self.rollers.speed_kmh), lever, self.mode)._replace(**told)  # type: ignore[arg-type]

    def voice(self) -> tuple[float, list[tuple[float, float]]]:
        """The room position of the loudspeaker in use, and each tone's frequency and level."""
        sound, (kmh, selector, mode) = self.sound, self.driving
        gain_db = sound.gain_db + sound.db_per_kmh * min(kmh, 20) - 1.5 * max(kmh - 20, 0)
        gain_db += sound.second_mode_db if mode else 0
        low, high = sound.silent_kmh or (math.inf, math.inf)
        if selector is None or (selector == "park" and not sound.sounds_in_park) or low <= kmh <= high:
            gain_db = -math.inf
        x_m = self.front_x_m - (self.length_m - 0.3 if selector == "reverse" else 0.3)
        return x_m, [(tone.hz + tone.hz_per_kmh * kmh, tone.level_db + gain_db) for tone in sound.tones]
