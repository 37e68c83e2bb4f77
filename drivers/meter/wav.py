"""WAV files, with the track names and the full scale that their iXML and bext chunks hold.

libsndfile refuses BW64 and some PEAK chunks, reads 24 bits in four bytes 48 dB low, and believes a stale
header. wavinfo believes it too, and fails on sizes that were never filled in. So the chunks are read here,
and the tests use both libraries as a second opinion.
"""

import html
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..validation import InputError
from .clipping import PCM_CLIPS_AT
from .design import Samples
from .riff import Riff
from .waveforms import Waveform, WaveformFile, columns_of, header_text, read_at

WRONG_SAMPLES = "its samples should be PCM of 16, 24 or 32 bits, or floats, not {}"
"""Other kinds can clip below the overload level."""

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_OTHER_KINDS = {2: "ADPCM", 6: "A-Law", 7: "U-Law", 0x11: "ADPCM", 0x50: "MPEG", 0x55: "MP3"}
_FULL_SCALE = re.compile(r"(?<![\d.,-])0 ?dB ?FS *[=:] *(\d{1,3}(?:[.,]\d+)?) *dB[ _(]*SPL", re.IGNORECASE)


class WavFile(WaveformFile):
    def __init__(self, path: Path, raw: BinaryIO) -> None:
        super().__init__(path)
        self._raw, self._riff = raw, Riff(raw)
        channels, rate, bits, is_extensible = self._read_format(self._riff.content(b"fmt "))
        self._frame_bytes = channels * self._width
        self._count = self._riff.size // self._frame_bytes
        self._spare_top_bits = 0
        if not self._is_float and bits < 8 * self._width:
            self._spare_top_bits = self._find_spare_top_bits(bits, is_extensible)
        note = header_text(self._riff.content(b"bext")[:256].split(b"\0")[0])
        names = _track_names(header_text(self._riff.content(b"iXML")), note, channels)
        clips_at = None if self._is_float else PCM_CLIPS_AT
        self.channels = [
            Waveform(number, name, "", float(rate), self._count, 0.0, clips_at, _full_scale_db(note))
            for number, name in enumerate(names, start=1)
        ]
        self.warnings += [f"{path} {flaw}." for flaw in self._wrong_lengths(rate)]

    def _read_format(self, chunk: bytes) -> tuple[int, int, int, bool]:
        """Return the channels, the rate, the bits in use, and whether the format is the extensible one."""
        if len(chunk) < 16:
            raise InputError("its WAV header is cut short or damaged: there is no format chunk")
        kind, channels, rate, bytes_per_s, frame_bytes, bits = struct.unpack_from("<HHIIHH", chunk)
        if not (channels and rate):
            raise InputError(f"its WAV header is damaged: it gives {channels} channels at {rate} Hz")
        self._width = max(frame_bytes // channels, -(-bits // 8))
        if is_extensible := kind == _EXTENSIBLE and len(chunk) >= 26:
            used_bits, _, kind = struct.unpack_from("<HIH", chunk, 18)
            bits = min(used_bits or bits, bits)
        self._is_float = kind == _FLOAT
        if kind not in (_PCM, _FLOAT):
            raise InputError(WRONG_SAMPLES.format(_OTHER_KINDS.get(kind, f"format {kind:#06x}")))
        if bits == 8 and not self._is_float:
            raise InputError(WRONG_SAMPLES.format("Unsigned 8 bit PCM"))
        if not (bits == 8 * self._width in (32, 64) if self._is_float else bits >= 12 and self._width <= 4):
            raise InputError(WRONG_SAMPLES.format(f"{bits} bits in {self._width} bytes"))
        if bytes_per_s != rate * channels * self._width:
            clash = f"{channels} channels of {bits} bits at {rate} Hz, but {bytes_per_s} bytes a second"
            if frame_bytes != channels * self._width and bytes_per_s != rate * frame_bytes:
                raise InputError(f"its WAV header is damaged: it gives {clash}")
            self.warnings.append(f"{self.path} has a header that gives {clash}. Check the sample rate.")
        return channels, rate, bits, is_extensible

    def _find_spare_top_bits(self, bits: int, is_extensible: bool) -> int:
        """The standard leaves a sample's lowest bits unused, but ALSA the highest. Only the samples tell."""
        spare, fits_top, fits_bottom, is_silent = 8 * self._width - bits, True, True, True
        for words in self._stored(max((1 << 20) // self._frame_bytes, 1)):
            words = words.astype(np.int32) << 16 if self._width == 2 else words
            is_silent &= not words.any()
            fits_top &= not (words << bits).any()
            fits_bottom &= bool(np.all((words << spare >> spare == words) | (words >> (32 - spare) == 0)))
            if not fits_bottom:
                break
        if fits_bottom and not fits_top:
            return spare
        if is_extensible or is_silent or (fits_top and not fits_bottom):
            return 0
        raise InputError(
            f"it has {bits} bits in {self._width} bytes, and its samples do not show which bits those are."
            " Export it again as PCM of 24 or 32 bits"
        )

    def _wrong_lengths(self, rate: int) -> Iterator[str]:
        riff, seconds = self._riff, self._count / rate
        if riff.announced is None:
            yield f"was not closed and has no length; measuring the {seconds:.2f} s that are there"
        elif (announced := riff.announced // self._frame_bytes) != self._count:
            flaw = "is cut short" if announced > self._count else "has a header that is out of date"
            yield (
                f"{flaw}; measuring the {seconds:.2f} s that are there, where its header announces"
                f" {announced / rate:.2f} s"
            )
        if riff.surplus > rate // 10 * len(self.channels):  # more than a tag at the end
            yield longer_than_announced(riff.surplus, seconds)

    def _stored(self, size: int, columns: slice | list[int] = slice(None)) -> Iterator[NDArray[Any]]:
        """Blocks of the numbers in the file. Three bytes become the upper three of a 32-bit integer."""
        is_packed, strides = self._width == 3, (self._frame_bytes, self._width)
        kind = "<i4" if is_packed else f"<{'f' if self._is_float else 'i'}{self._width}"
        for first in range(0, self._count, size):
            position = self._riff.start + first * self._frame_bytes - is_packed
            data = read_at(
                self._raw, position, min(size, self._count - first) * self._frame_bytes + is_packed
            )
            if (frames := (len(data) - is_packed) // self._frame_bytes) <= 0:
                return
            stored = np.ndarray((frames, strides[0] // self._width), kind, data, strides=strides)[:, columns]
            yield stored & -256 if is_packed else stored

    def _blocks(self, asked: Sequence[Waveform], size: int) -> Iterator[Samples]:
        for stored in self._stored(size, columns_of(asked)):
            with np.errstate(invalid="ignore"):
                block = (stored << self._spare_top_bits if self._spare_top_bits else stored).astype(
                    float, "C"
                )
            if not self._is_float:
                block *= 2.0 ** (1 - 8 * stored.itemsize)
            yield block


def longer_than_announced(surplus_bytes: int, seconds: float) -> str:
    return f"is {surplus_bytes} bytes longer than its header says; measuring only the first {seconds:.2f} s"


def _full_scale_db(note: str) -> float | None:
    """From a note such as an NTi XL2's. Notes that differ, or are no sound level, settle nothing."""
    levels = {float(level.replace(",", ".")) for level in _FULL_SCALE.findall(note)}
    return min(levels) if len(levels) == 1 and min(levels) <= 200 else None


def _track_names(ixml: str, note: str, channels: int) -> list[str]:
    """From iXML, or else the bext note. A strict XML parser would refuse a bare & in a name."""
    tracks = [
        (_element(track, "INTERLEAVE_INDEX"), html.unescape(_element(track, "NAME")))
        for track in ixml.split("<TRACK>")[1:]
    ] or re.findall(r"TRK(\d+)=([^\r\n]*)", note)
    numbers = [str(number) for number in range(1, channels + 1)]
    names = {number.lstrip("0"): name.strip() for number, name in tracks}
    if len(names) == len(tracks) and set(names) <= set(numbers):
        return [names.get(number, "") for number in numbers]
    # These are the recorder's own track numbers, with the tracks that were switched off left out.
    return [name.strip() for _, name in tracks] if len(tracks) == channels else [""] * channels


def _element(xml: str, tag: str) -> str:
    found = re.search(f"<{tag}>(?:<!\\[CDATA\\[)?([^<]*?)(?:]]>)?</{tag}>", xml)
    return found[1].strip() if found else ""
