"""Streaming filters: A-weighting and one-third octaves. Time runs along the first axis."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from . import design
from .design import Samples

_NEXT_BAND = 10**0.1


class Sections:
    """Second-order sections that remember where the last block left them, and give every `keep`th sample.

    They are linear, so one matrix takes their state and a stride of samples to the next state and the output.
    That gives what `sosfilt` gives, but sooner, since the channels share the processor's vector units.
    """

    def __init__(self, sos: Samples, channels: int, keep: int = 1, stride: int = 32) -> None:
        self._sos, self._keep, self._stride = sos, keep, stride
        self._state = np.zeros((2 * len(sos), channels))
        self._matrices: dict[int, tuple[Samples, Samples]] = {}

    def __call__(self, block: Samples) -> Samples:
        output = np.empty((len(block) // self._keep, block.shape[1]))
        if whole := len(block) // self._stride * self._stride:
            self._run(block[:whole], output[: whole // self._keep], self._stride)
        if rest := len(block) - whole:
            self._run(block[whole:], output[whole // self._keep :], rest)
        self._state[np.abs(self._state) < 1e-100] = 0  # or silence would end in slow, denormal numbers
        return output

    def rest_at(self, values: Samples) -> None:
        """As if each channel had always had its value."""
        self._state[:] = np.outer(signal.sosfilt_zi(self._sos), values)

    def _run(self, block: Samples, output: Samples, stride: int) -> None:
        to_state, to_output = self._matrices_for(stride)
        strides, (states, channels) = len(block) // stride, self._state.shape
        given = np.empty((strides + 1, states + stride, channels))
        given[0, :states] = self._state
        given[:-1, states:] = block.reshape(strides, stride, channels)
        for before, after in zip(given[:-1], given[1:, :states], strict=True):
            to_state.dot(before, after)
        np.matmul(to_output, given[:-1], out=output.reshape(strides, -1, channels))
        self._state[:] = given[-1, :states]

    def _matrices_for(self, stride: int) -> tuple[Samples, Samples]:
        """Each column is the response to one state or one sample alone."""
        if stride not in self._matrices:
            states = len(self._state)
            alone = np.eye(states + stride)
            before = alone[:states].reshape(len(self._sos), 2, -1)
            output, after = signal.sosfilt(self._sos, alone[states:], axis=0, zi=before)
            kept = np.array(output[self._keep - 1 :: self._keep], order="C")
            self._matrices[stride] = np.array(np.reshape(after, (states, -1)), order="C"), kept
        return self._matrices[stride]


class Analyser:
    """Each band runs at the lowest of the halved rates that still carries the centre of the band above it.

    Blocks are whole slices of `size` samples, a power of two. No rate has less than a sample in each.
    """

    def __init__(self, rate: float, channels: int, size: int, centres_hz: Samples) -> None:
        self._a_weighting, factor = Sections(design.a_weighting(rate), channels), 1
        self._halvings: list[Sections] = []
        self._bands: list[tuple[Sections, int]] = []
        for centre_hz in centres_hz[::-1]:
            while factor < size and centre_hz * _NEXT_BAND <= design.KEPT * rate / factor / 2:
                factor *= 2
                self._halvings.append(Sections(design.halving(), channels, keep=2))
            band = Sections(design.band(centre_hz, rate / factor), channels)
            self._bands.insert(0, (band, len(self._halvings)))

    def rest_at(self, values: Samples) -> None:
        """A-weighting passes nothing of a constant, so the filters after it stay silent."""
        self._a_weighting.rest_at(values)

    def __call__(self, block: Samples) -> Iterator[Samples]:
        """The A-weighted signal, and then its bands from the lowest up."""
        rates = [self._a_weighting(block)]
        yield rates[0]
        for halving in self._halvings:
            rates.append(halving(rates[-1]))
        for band, halved in self._bands:
            yield band(rates[halved])
