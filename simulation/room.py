"""The room: where the vehicle stands, and what reaches each microphone."""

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


class Room:
    """The vehicle's middle is at x = 0, whichever way it faces."""

    def __init__(self, vehicle: Vehicle, microphones: Sequence[Microphone], seed: int, turned: bool) -> None:
        self._vehicle, self._seed, self.turned = vehicle, seed, turned
        self._rows = {mic.id: row for row, mic in enumerate(microphones)}
        places = np.array([(mic.x_m, mic.y_m, mic.z_m) for mic in microphones])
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
        shares = self._reach[self.turned][[self._rows[mic] for mic in mic_ids]]
        vehicle = strengths(self._vehicle.sources, states, self._seed) @ shares.T
        return vehicle + chance.gamma(_NOISE_SHAPE, BACKGROUND / _NOISE_SHAPE, vehicle.shape)
