"""A line of microphones, read as the one outdoor microphone that slides along it."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...drivers.config import Microphone
from ..recording import Floats
from .channels import Channel
from .levels import apply_fast, decibels, undo_fast

DISTANCE_M, HEIGHT_M = 7.5, 1.2
"""Where the outdoor microphone stands (Annex 3, 3.1.1)."""

_DISTANCE_TOLERANCE_M, _HEIGHT_TOLERANCE_M = 0.05 + 1e-9, 0.02 + 1e-9


def is_in_place(mic: Microphone) -> bool:
    return _is_at_distance(mic) and abs(mic.z_m - HEIGHT_M) <= _HEIGHT_TOLERANCE_M


def _is_at_distance(mic: Microphone) -> bool:
    return abs(abs(mic.y_m) - DISTANCE_M) <= _DISTANCE_TOLERANCE_M


class Roadside:
    """The one microphone of a side outdoors. The vehicle moves past it, so its level is read as it is."""

    def __init__(self, microphone: Microphone) -> None:
        self.microphones = [microphone]

    def read(self, channels: Mapping[str, Channel], t: Floats, path_m: Floats) -> Floats:
        return decibels(channels[self.microphones[0].id].energy_at(t))


class Line:
    """The part of a line that the outdoor microphone passes on its way through `path_m`.

    Positions are room x. `centre_m` is the acoustic centre, from which the distance law counts.
    """

    def __init__(self, microphones: Sequence[Microphone], centre_m: float, path_m: Floats) -> None:
        # A microphone off the 7.5 m line stands in for the point where its ray from the centre meets it.
        near = np.array([1 if _is_at_distance(mic) else abs(mic.y_m) / DISTANCE_M for mic in microphones])
        x_m = centre_m + (np.array([mic.x_m for mic in microphones]) - centre_m) / near
        order = np.argsort(x_m)
        first = np.clip(np.searchsorted(x_m[order], path_m.min(), "right") - 1, 0, len(order) - 2)
        last = np.clip(np.searchsorted(x_m[order], path_m.max()), first + 1, len(order) - 1)
        passed = order[first : last + 1]
        self.microphones = [microphones[index] for index in passed]
        self.x_m = x_m[passed]
        self._gain = near[passed] ** 2
        self._centre_m = centre_m

    def read(self, channels: Mapping[str, Channel], t: Floats, path_m: Floats) -> Floats:
        """The Fast level of a microphone that is at `path_m` at the evenly spaced times `t`.

        Outdoors the Fast filter smooths the movement too. So it is undone in each channel, and applied
        once after interpolating between them.
        """
        dt = float(t[1] - t[0])
        heard = [channels[mic.id] for mic in self.microphones]
        fast = np.array([channel.energy_at(t) for channel in heard])
        start = float(self._weights(path_m[:1])[0] @ fast[:, 0])
        midway_m = (path_m[1:] + path_m[:-1]) / 2
        passing = np.sum(self._weights(midway_m) * undo_fast(fast, dt).T, axis=1)
        return decibels(np.concatenate([[start], apply_fast(passing, dt, start)]))

    def _weights(self, path_m: Floats) -> Floats:
        """Each microphone's share at each position: a local cubic in the line, the distance law beyond."""
        x_m, unit = self.x_m, np.eye(len(self.x_m))
        index = np.arange(len(x_m))
        before, after = np.maximum(index - 1, 0), np.minimum(index + 1, len(x_m) - 1)
        slopes = (unit[after] - unit[before]) / (x_m[after] - x_m[before])[:, np.newaxis]
        inside_m = np.clip(path_m, x_m[0], x_m[-1])
        beyond = self._range_squared(inside_m) / self._range_squared(path_m)
        left = np.minimum(np.searchsorted(x_m, inside_m, "right"), len(x_m) - 1) - 1
        span_m = np.diff(x_m)[left, np.newaxis]
        s = (inside_m - x_m[left])[:, np.newaxis] / span_m
        hermite = (1 - s) ** 2 * ((1 + 2 * s) * unit[left] + s * span_m * slopes[left])
        hermite += s**2 * ((3 - 2 * s) * unit[left + 1] - (1 - s) * span_m * slopes[left + 1])
        return hermite * beyond[:, np.newaxis] * self._gain

    def _range_squared(self, x_m: Floats) -> Floats:
        return (x_m - self._centre_m) ** 2 + DISTANCE_M**2
