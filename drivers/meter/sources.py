"""Audio from a file or a sound card, in blocks of a tenth of a second."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..validation import InputError
from .clipping import PCM_CLIPS_AT
from .design import HIGHEST_RATE, LOWEST_RATE, Samples
from .flac import FlacFile
from .riff import is_wav
from .wav import WavFile
from .waveforms import Waveform, WaveformFile, naming, open_binary, read_at

log = logging.getLogger(__name__)

_SHORTEST_S, _SETTLING_S = 0.125, 0.5

Reader = Callable[[Path, BinaryIO], WaveformFile]


class Audio(NamedTuple):
    rate: float
    channels: int
    blocks: Iterator[Samples]
    """Samples by channels. There is at least one."""
    is_live: bool
    waveforms: Sequence[Waveform] = ()
    """What a file says of its channels."""

    @property
    def clips_at(self) -> list[float | None]:
        return [own.clips_at for own in self.waveforms] or [PCM_CLIPS_AT] * self.channels


def read_sound_file(path: Path, raw: BinaryIO) -> WaveformFile:
    """Read the header of a WAV or FLAC file."""
    return WavFile(path, raw) if is_wav(read_at(raw, 0, 40)) else FlacFile(path, raw)


@contextmanager
def audio_file(path: Path, reader: Reader = read_sound_file) -> Iterator[Audio]:
    """Open a file whose channels are all sound. Any InputError meanwhile gets the file's name."""
    with naming(path), open_binary(path) as raw, closing(reader(path, raw)) as file:
        rate, samples = file.channels[0].rate, file.channels[0].count
        if not samples:
            raise InputError("it has no samples")
        for warning in file.warnings:
            log.warning("%s", warning)
        size = _block_size(rate)
        if samples < _SHORTEST_S * rate:
            raise InputError(
                f"it is too short for a level: {1000 * samples / rate:.4g} ms,"
                f" where the Fast time constant is {1000 * _SHORTEST_S:g} ms"
            )
        if samples < _SETTLING_S * rate:
            log.warning("%s is under %g s long, so its Fast levels have not settled.", path, _SETTLING_S)
        blocks = map(_checked, file.blocks([own.number for own in file.channels], size))
        whole_rate = int(rate) if rate.is_integer() else rate
        yield Audio(whole_rate, len(file.channels), blocks, is_live=False, waveforms=file.channels)


@contextmanager
def sound_card(device: str, rate: int, channels: int, seconds: float | None) -> Iterator[Audio]:
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        raise InputError(f'A sound card needs PortAudio and pip install ".[soundcard]": {error}') from None
    size = _block_size(rate)

    def blocks(stream: sounddevice.InputStream) -> Iterator[Samples]:
        stream.start()  # no sooner: its buffer would overflow while the filters are designed
        for _ in range(max(round(seconds * rate / size), 1)) if seconds else count():
            block, overflowed = stream.read(size)
            if overflowed:
                raise InputError(f"The sound card {device} lost samples: this computer did not keep up.")
            yield _checked(block)

    try:
        chosen = int(device) if device.isdecimal() else device
        stream = sounddevice.InputStream(rate, device=chosen, channels=channels, latency="high")
        with closing(stream):
            yield Audio(rate, channels, blocks(stream), is_live=True)
    except (sounddevice.PortAudioError, ValueError) as error:
        raise InputError(f"The sound card {device}: {error}") from None


def _block_size(rate: float) -> int:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(f"the sample rate should be {LOWEST_RATE} to {HIGHEST_RATE} Hz, not {rate:.10g}")
    return int(rate // 10)


def _checked(block: object) -> Samples:
    samples = np.asarray(block, dtype=float)
    if not np.all(np.abs(samples) < 1e9):
        raise InputError("a sample is not a number, or is absurdly large")
    return samples
