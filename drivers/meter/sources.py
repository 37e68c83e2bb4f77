"""Audio from a file or a sound card, in blocks of a tenth of a second."""

import logging
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from ..validation import InputError
from .design import Samples

log = logging.getLogger(__name__)

_LOWEST_RATE, _HIGHEST_RATE = 32_000, 384_000
_SHORTEST_S, _SETTLING_S = 0.125, 0.5
_SUBTYPES = {"PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"}  # others can clip below the overload level
_HEADER_BYTES = 8  # the size in a header leaves these out, though some writers count them


class Audio(NamedTuple):
    rate: int
    channels: int
    blocks: Iterator[Samples]
    """Samples by channels. There is at least one."""
    is_live: bool


@contextmanager
def audio_file(path: Path) -> Iterator[Audio]:
    try:
        with path.open("rb") as raw, soundfile.SoundFile(_seekable(raw)) as file:
            if file.subtype not in _SUBTYPES:
                raise InputError(
                    f"its samples should be PCM of 16, 24 or 32 bits, or floats, not {file.subtype_info}"
                )
            if not file.frames:
                raise InputError("it has no samples")
            size = _block_size(file.samplerate)
            if file.frames < _SHORTEST_S * file.samplerate:
                raise InputError(
                    f"it is too short for a level: {1000 * file.frames / file.samplerate:.4g} ms,"
                    f" where the Fast time constant is {1000 * _SHORTEST_S:g} ms"
                )
            if flaw := _wrong_length(file, path.stat().st_size):
                log.warning("%s %s.", path, flaw)
            if file.frames < _SETTLING_S * file.samplerate:
                log.warning("%s is under %g s long, so its Fast levels have not settled.", path, _SETTLING_S)
            yield Audio(file.samplerate, file.channels, _file_blocks(file, size), is_live=False)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: not a readable WAV or FLAC file: {error.error_string}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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


def _seekable(raw: BinaryIO) -> BinaryIO:
    if not raw.seekable():
        raise InputError("it should be a file, not a pipe")
    return raw


def _wrong_length(file: soundfile.SoundFile, size_bytes: int) -> str | None:
    """libsndfile only logs this. With many channels, its log is full before it comes to the data."""
    seconds = file.frames / file.samplerate
    stated = re.search(r"^ *(?:RIFF|riff|Riff size|FORM) : (\d+)", file.extra_info, re.MULTILINE)
    surplus = size_bytes - _HEADER_BYTES - int(stated[1]) if stated else 0
    if surplus < -_HEADER_BYTES or re.search(r"^data : \d+ \(should be", file.extra_info, re.MULTILINE):
        return f"is cut short; measuring the {seconds:.2f} s that are there"
    if surplus > _block_size(file.samplerate) * file.channels:  # more than a tag at the end
        return f"is {surplus} bytes longer than its header says; measuring only the first {seconds:.2f} s"
    return None


def _file_blocks(file: soundfile.SoundFile, size: int) -> Iterator[Samples]:
    done = 0
    try:
        for block in file.blocks(size, always_2d=True):
            yield _checked(block)
            done += len(block)
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"it is cut short or damaged after {done / file.samplerate:.1f} s: {error.error_string}"
        ) from None


def _block_size(rate: int) -> int:
    if not _LOWEST_RATE <= rate <= _HIGHEST_RATE:
        raise InputError(f"the sample rate should be {_LOWEST_RATE} to {_HIGHEST_RATE} Hz, not {rate}")
    return rate // 10


def _checked(block: object) -> Samples:
    samples = np.asarray(block, dtype=float)
    if not np.all(np.abs(samples) < 1e9):
        raise InputError("a sample is not a number, or is absurdly large")
    return samples
