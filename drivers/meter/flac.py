"""FLAC files, and whatever else libsndfile reads, such as AIFF."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ..validation import InputError
from .clipping import PCM_CLIPS_AT
from .design import Samples
from .wav import WRONG_SAMPLES, longer_than_announced
from .waveforms import Waveform, WaveformFile, columns_of, size_of

_CLIPS_AT = dict.fromkeys(["PCM_16", "PCM_24", "PCM_32"], PCM_CLIPS_AT) | {"FLOAT": None, "DOUBLE": None}
_UNKNOWN_LENGTH = 2**62
_HEADER_BYTES = 8  # the size in a header leaves these out, though some writers count them


class UnknownFormatError(InputError):
    """libsndfile does not know what kind of file this is."""


class FlacFile(WaveformFile):
    def __init__(self, path: Path, raw: BinaryIO) -> None:
        super().__init__(path)
        try:
            self._file = file = soundfile.SoundFile(_Unnamed(raw))  # type: ignore[arg-type]
        except soundfile.LibsndfileError as error:
            kind = UnknownFormatError if error.code == 1 else InputError
            raise kind(f"not a readable WAV or FLAC file: {error.error_string}") from None
        if file.subtype not in _CLIPS_AT:
            raise InputError(WRONG_SAMPLES.format(file.subtype_info))
        if file.frames >= _UNKNOWN_LENGTH:
            raise InputError("it was not closed, so its header gives no length. Encode it again, to a file")
        self.channels = [
            Waveform(index + 1, "", "", float(file.samplerate), file.frames, 0.0, _CLIPS_AT[file.subtype])
            for index in range(file.channels)
        ]
        if flaw := _wrong_length(file, size_of(raw)):
            self.warnings.append(f"{path} {flaw}.")

    def close(self) -> None:
        self._file.close()

    def _blocks(self, asked: Sequence[Waveform], size: int) -> Iterator[Samples]:
        done, file = 0, self._file
        try:
            while done < file.frames:
                if file.tell() != done:
                    file.seek(done)
                if not len(block := file.read(size, always_2d=True)):
                    return
                done += len(block)
                yield np.asarray(block[:, columns_of(asked)], float)
        except soundfile.LibsndfileError as error:
            raise InputError(
                f"it is cut short or damaged after {done / file.samplerate:.1f} s of"
                f" {file.frames / file.samplerate:.1f} s: {error.error_string}"
            ) from None


class _Unnamed:
    """A file without its name, from which soundfile would take the format if it ends in .raw."""

    def __init__(self, raw: BinaryIO) -> None:
        raw.seek(0)
        self.read, self.seek, self.tell = raw.read, raw.seek, raw.tell


def _wrong_length(file: soundfile.SoundFile, size_bytes: int) -> str | None:
    """libsndfile only logs this."""
    seconds = file.frames / file.samplerate
    stated = re.search(r"^ *(?:RIFX|FORM) : (\d+)", file.extra_info, re.MULTILINE)
    surplus = size_bytes - _HEADER_BYTES - int(stated[1]) if stated else 0
    if surplus < -_HEADER_BYTES or re.search(r"^ *data[ \w]*: \d+ \(should be", file.extra_info, re.I | re.M):
        return f"is cut short; measuring the {seconds:.2f} s that are there"
    if surplus > file.samplerate // 10 * file.channels:  # more than a tag at the end
        return longer_than_announced(surplus, seconds)
    return None
