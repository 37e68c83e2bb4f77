"""Open a recording of waveforms, whichever format it has."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import BinaryIO

from ...drivers.meter.flac import UnknownFormatError
from ...drivers.meter.sources import read_sound_file
from ...drivers.meter.waveforms import Waveform, WaveformFile, naming, open_binary, read_at, size_of
from ...drivers.validation import InputError
from .uff import UffFile
from .waveform_limits import check_channels, check_file_size

__all__ = ["Waveform", "WaveformFile", "open_waveforms", "read_header", "sha256_of"]

_UFF = re.compile(rb"(?:\xef\xbb\xbf)?\s*-1[ \t]*\r?\n")


@contextmanager
def open_waveforms(path: Path) -> Iterator[WaveformFile]:
    """Open a file by its content. Raise InputError, with its name, if it is unreadable or beyond a limit."""
    with ExitStack() as stack:
        with naming(path):
            raw = stack.enter_context(open_binary(path))
            check_file_size(size_of(raw))
            file = stack.enter_context(closing(read_header(path, raw)))
            check_channels(file.channels)
        yield file


def read_header(path: Path, raw: BinaryIO) -> WaveformFile:
    """Hand an open file to the reader of its format. What is returned has at least one channel."""
    head = read_at(raw, 0, 1024)
    if not head:
        raise InputError("it is empty")
    if _UFF.match(head):
        return UffFile(path, raw)
    if head.startswith((b"MDF     ", b"UnFinMF ")):
        with _extra("mdf"):
            from .mdf import MdfFile
        return MdfFile(path, raw)
    if head.startswith(b"TDSm"):
        with _extra("tdms"):
            from .tdms import TdmsFile
        return TdmsFile(path, raw)
    try:
        return read_sound_file(path, raw)
    except UnknownFormatError:
        raise InputError("not a readable WAV or FLAC file, nor UFF 58, MDF or TDMS") from None


def sha256_of(path: Path) -> str:
    with naming(path), open_binary(path) as raw:
        return hashlib.file_digest(raw, "sha256").hexdigest()  # type: ignore[arg-type]


@contextmanager
def _extra(name: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(f'to read {name.upper()} files, pip install ".[{name}]" ({error})') from None
