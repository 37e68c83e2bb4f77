"""The room: where the vehicle stands, and what reaches each microphone."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..drivers.config import Microphone
from .rollers import State
from .sound import BACKGROUND, Array, reach, strengths
from .vehicles import Vehicle

Side = Literal["left", "right"]

LINE_Y_M: dict[Side, float] = {"left": 7.5, "right": -7.5}
HEIGHT_M = 1.2

_NOISE_SHAPE = 10  # of a gamma distribution; the Fast reading of the background wanders by 0.2 dB


def array(
    spacing_m: float = 1.5,
    from_x_m: float = -15.0,
    to_x_m: float = 15.0,
    sides: Sequence[Side] = ("left", "right"),
) -> list[Microphone]:
    """Lines of microphones named L01, L02... and R01, R02..."""
    places = np.arange(from_x_m, to_x_m + 1e-6, spacing_m).round(3).tolist()
    return [
        Microphone(
            id=f"{side[0].upper()}{number:02}", group="array", x_m=x_m, y_m=LINE_Y_M[side], z_m=HEIGHT_M
        )
        for side in sides
        for number, x_m in enumerate(places, start=1)
    ]


def planes(
    length_m: float = 4.4,
    per_side: Literal[1, 5] = 1,
    ends: Sequence[Literal["front", "rear"]] = ("front", "rear"),
) -> list[Microphone]:
    """Those of UN R138 around a vehicle of that length: FL3, FR3, BL3 and BR3 at 1.2 m, AHEAD and BEHIND."""
    found = []
    for end in ends:
        x_m, way = (length_m / 2, 1) if end == "front" else (-length_m / 2, -1)
        for side, y_m in (("L", 2.0), ("R", -2.0)):
            for number in range(1, 6) if per_side == 5 else [3]:
                name, z_m = f"{'F' if way > 0 else 'B'}{side}{number}", round(0.6 + 0.2 * number, 1)
                found.append(Microphone(id=name, group=end, x_m=x_m, y_m=y_m, z_m=z_m))
        group = "ahead" if way > 0 else "behind"
        found.append(Microphone(id=group.upper(), group=group, x_m=x_m + 2 * way, y_m=0, z_m=HEIGHT_M))
    return found


class Room:
    """The vehicle's middle is at x = 0, whichever way it faces."""

    def __init__(self, vehicle: Vehicle, microphones: Sequence[Microphone], seed: int, turned: bool) -> None:
        self._vehicle, self._seed, self.turned = vehicle, seed, turned
        self.burst = (-math.inf, 0.0, 0.0)
        """The start, length and level of a sound that reaches every microphone alike."""
        self.rollers_db: float | None = None
        """The dyno's own noise at 7.5 m and 50 km/h. It comes from the origin, and rises as 30 lg v."""
        self.loudspeaker: tuple[float, float, float, float] | None = None
        """The x, y and z of a source of noise that radiates evenly, and its level at 1 m."""
        self.absorption_m2 = math.inf
        """The room constant. If finite, the walls return the loudspeaker's sound as a diffuse field."""
        self._rows = {mic.id: row for row, mic in enumerate(microphones)}
        places = np.array([(mic.x_m, mic.y_m, mic.z_m) for mic in microphones]).reshape(-1, 3)
        self._places = places
        front = (vehicle.length_m / 2, 0, 0)
        self._reach = {
            False: reach(vehicle.sources, places - front),
            True: reach(vehicle.sources, places * (-1, -1, 1) - front),
        }

    def placement(self) -> dict[str, Any]:
        """The `placement` of a campaign."""
        half_m = self._vehicle.length_m / 2
        return {"front_x_m": -half_m, "turned": True} if self.turned else {"front_x_m": half_m}

    def heard(self, states: Sequence[State], mic_ids: Sequence[str], chance: np.random.Generator) -> Array:
        """Energies: states by microphones."""
        rows = [self._rows[mic] for mic in mic_ids]
        shares = self._reach[self.turned][rows]
        vehicle = strengths(self._vehicle.sources, states, self._seed) @ shares.T
        start, seconds, level_db = self.burst
        vehicle[[0 <= state.t - start < seconds for state in states]] += 10 ** (level_db / 10)
        return vehicle + chance.gamma(_NOISE_SHAPE, self._noise(states, rows) / _NOISE_SHAPE, vehicle.shape)

    def _noise(self, states: Sequence[State], rows: list[int]) -> Array | float:
        """The mean energy of all that is broadband."""
        noise: Array | float = BACKGROUND
        if self.rollers_db is not None:
            pace = np.abs([state.speed_kmh for state in states]) / 50
            at_50 = 10 ** (self.rollers_db / 10) * 7.5**2 / self._squared_m(rows, (0, 0, 0))
            noise = noise + np.outer(pace**3, at_50)
        if self.loudspeaker:
            *place, level_db = self.loudspeaker
            share = 1 / self._squared_m(rows, place) + 8 * np.pi / self.absorption_m2
            noise = noise + 10 ** (level_db / 10) * share
        return noise

    def _squared_m(self, rows: list[int], place: Sequence[float]) -> Array:
        return np.sum((self._places[rows] - place) ** 2, axis=1)
