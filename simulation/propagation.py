"""Sound on its way from point sources over a rigid floor to microphones, standing or in motion.

Each source has a mirror image below the floor. Places are (x, y, z) from the vehicle's front end.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .sound import Array, reach
from .vehicles import Source
from .waveform_meter import Signal

SOUND_M_S = 343.0
LEAD_S = 0.3
"""Sources begin this long before the recording, so that their sound has reached every microphone."""

_STEPS = 8  # delays are resolved to this fraction of a sample


class Emitter:
    """A source and its free-field pressure at 1 m, from `LEAD_S` before the recording to its end."""

    def __init__(self, source: Source, pressure: Signal, rate: int) -> None:
        self.source, self._rate, self._lead = source, rate, round(LEAD_S * rate)
        self.count = len(pressure) - self._lead
        padded = fft.next_fast_len(len(pressure) + 1, real=True) or len(pressure)
        spectrum = np.asarray(fft.rfft(pressure.astype(np.float32), padded))
        advance = np.exp(2j * np.pi * np.fft.rfftfreq(padded) / _STEPS).astype(np.complex64)
        self._between = np.empty((_STEPS, padded), np.float32)
        """Row k holds the pressure k / _STEPS of a sample after each sample."""
        for row in self._between:
            row[:] = np.asarray(fft.irfft(spectrum, padded))
            spectrum *= advance

    def _paths(self, places: Array) -> list[tuple[Array, Array]]:
        """The vector to each place and the gain in pressure: from the source, then from its image."""
        source = self.source
        return [
            (to - (source.x_m, source.y_m, source.z_m), np.sqrt(reach([source], to)[:, 0]))
            for to in (places, places * (1, 1, -1))
        ]

    def add_standing(self, places: Array, pressures: Signal) -> None:
        """Adds its sound at each place to that row of `pressures`."""
        for vectors, gains in self._paths(places):
            delays = np.linalg.norm(vectors, axis=1) / SOUND_M_S * self._rate
            starts = np.rint((self._lead - delays) * _STEPS).astype(int)
            for row, start, gain in zip(pressures, starts.tolist(), gains.tolist(), strict=True):
                first, step = divmod(start, _STEPS)
                row += gain * self._between[step, first : first + self.count]

    def moving(self, t: Array, front_m: Array, m_s: Array, places: Array) -> Signal:
        """Its sound at fixed places while the front end is at x = `front_m` at the times `t`.

        The first index chooses without or with the convective gain (1 − M cos θ)⁻² of a monopole's
        pressure, and the second the place. Both have the Doppler shift, since each sample is taken at its
        time of emission.
        """
        fine, samples = self._between.T.ravel(), np.arange(self.count, dtype=float)
        pressures = np.zeros((2, len(places), self.count), np.float32)
        for row, place in enumerate(places):
            for vectors, gains in self._paths(place - np.outer(front_m, (1, 0, 0))):
                distance_m = np.linalg.norm(vectors, axis=1)
                arrival = (t + distance_m / SOUND_M_S) * self._rate
                emitted = np.interp(samples, arrival, (t * self._rate + self._lead) * _STEPS)
                convection = (1 - m_s / SOUND_M_S * vectors[:, 0] / distance_m) ** -2
                index = emitted.astype(int)
                before = fine[index]
                pressure = before + (emitted - index).astype(np.float32) * (fine[index + 1] - before)
                for out, gain in zip(pressures[:, row], (gains, gains * convection), strict=True):
                    out += pressure * np.interp(samples, arrival, gain).astype(np.float32)
        return pressures


def standing(emitters: Sequence[Emitter], places: Array) -> Signal:
    """The pressure at each place, a row for each, while the sources stand still."""
    pressures = np.zeros((len(places), emitters[0].count), np.float32)
    for emitter in emitters:
        emitter.add_standing(places, pressures)
    return pressures
