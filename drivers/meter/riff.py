"""Where the chunks of a WAV file are (RIFF, RF64, BW64 or Wave64), even if its header has wrong sizes."""

import re
from typing import BinaryIO, NamedTuple

from ..validation import InputError
from .waveforms import read_at, size_of

_USUAL = re.compile(
    rb"fmt |data|fact|LIST|list|bext|iXML|axml|chna|cue |PEAK|levl|smpl|id3 |ID3 |JUNK|junk|PAD |FLLR|_PMX"
)
_PLAUSIBLE = re.compile(rb"[A-Za-z_][ -~]{3}")
_NOT_FILLED_IN = {0, 0x7FFF_F000, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF, 2**64 - 1}
_MOST_CHUNKS = 1000
_MOST_NOTE_BYTES = 1 << 20
_SLACK_BYTES = 8  # writers differ in whether a size counts the header and the padding


class _Chunk(NamedTuple):
    name: bytes
    start: int
    size: int


def is_wav(head: bytes) -> bool:
    """Whether a file's first 40 bytes are those of a WAV file."""
    is_riff = head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"
    return is_riff or (head[:4] == b"riff" and head[24:28] == b"wave")


class Riff:
    """The samples are `size` bytes from `start`. The header says `announced` bytes, or None if left open.

    `surplus` counts the bytes at the end that belong to nothing.
    """

    def __init__(self, raw: BinaryIO) -> None:
        self._raw, self._file_end, head = raw, size_of(raw), read_at(raw, 0, 40)
        self._is_wave64 = head[:4] == b"riff"
        self._chunks: dict[bytes, _Chunk] = {}
        self._walk(40 if self._is_wave64 else 12, self._file_end)
        if b"data" not in self._chunks:
            raise InputError("its WAV header is cut short or damaged: there is no data chunk")
        _, self.start, size = self._chunks[b"data"]
        riff_end = _number(head[16:24]) if self._is_wave64 else _number(head[4:8]) + 8
        if sizes := self.content(b"ds64"):
            riff_end = _number(sizes[:8]) + 8
            size = _number(sizes[8:16]) if size in _NOT_FILLED_IN else size
        self.size, self.surplus = min(size, self._file_end - self.start), 0
        self.announced = None if size in _NOT_FILLED_IN and size != self.size else size
        self._find_end(riff_end)

    def content(self, name: bytes) -> bytes:
        """What a chunk holds, up to 1 MB. Empty if there is none."""
        chunk = self._chunks.get(name)
        return read_at(self._raw, chunk.start, min(chunk.size, _MOST_NOTE_BYTES)) if chunk else b""

    def _find_end(self, riff_end: int) -> None:
        """Trust the size of the data if chunks follow it, or if the size of the whole agrees with it."""
        end = self.start + self.size
        whole_end = riff_end if end + _SLACK_BYTES < riff_end <= self._file_end else self._file_end
        following = self._next(end)
        if self.announced is not None and self._are_chunks(following, whole_end):
            end = self._walk(following, self._file_end)
        elif not (self.announced and min(abs(riff_end - end), whole_end - end) <= _SLACK_BYTES):
            first = self.start + (self.announced or 0)
            samples_end = self._last_chunks(min(first, whole_end), whole_end)
            if self.announced is None or samples_end - end > _SLACK_BYTES:
                self.size, self.announced = samples_end - self.start, self.announced or None
            end = max(self._walk(samples_end, whole_end), whole_end)
        if end < self._file_end and read_at(self._raw, end, 3) not in (b"ID3", b"TAG"):
            self.surplus = self._file_end - end

    def _chunk_at(self, position: int) -> _Chunk | None:
        length = 24 if self._is_wave64 else 8
        if position + length > self._file_end:
            return None
        head = read_at(self._raw, position, length)
        size = max(_number(head[16:]) - length, 0) if self._is_wave64 else _number(head[4:])
        return _Chunk(head[:4], position + length, size) if _PLAUSIBLE.match(head) else None

    def _next(self, end: int) -> int:
        """Where the chunk after one that ends here starts. Some writers leave the padding out."""
        padded = end + -end % (8 if self._is_wave64 else 2)
        unpadded = self._chunk_at(end)
        return end if unpadded and (_USUAL.match(unpadded.name) or not self._chunk_at(padded)) else padded

    def _walk(self, position: int, end: int) -> int:
        """Note the chunks from here on, stopping at the samples. Return where they end."""
        for _ in range(_MOST_CHUNKS):
            if position >= end or not (chunk := self._chunk_at(position)):
                break
            self._chunks.setdefault(chunk.name, chunk)
            if chunk.name in (b"data", b"RIFF"):  # after the samples, either starts a second recording
                break
            position = self._next(chunk.start + chunk.size)
        return position

    def _are_chunks(self, position: int, end: int) -> bool:
        """Samples can look like one chunk's header by chance, but not like a usual or a well-fitting one."""
        for _ in range(_MOST_CHUNKS):
            if not (chunk := self._chunk_at(position)):
                return False
            position = self._next(chunk.start + chunk.size)
            if _USUAL.match(chunk.name) or abs(position - end) <= 1:
                return True
        return False

    def _last_chunks(self, first: int, end: int) -> int:
        """Where the notes at the end of the file start. Taken for samples, they would be a loud click."""
        first = max(first, end - _MOST_NOTE_BYTES)
        for found in _USUAL.finditer(read_at(self._raw, first, end - first)):
            chunk = self._chunk_at(first + found.start())
            if chunk and chunk.start + chunk.size <= end:
                after = self._next(chunk.start + chunk.size)
                if after >= end - 1 or self._are_chunks(after, end):
                    return first + found.start()
        return end


def _number(raw: bytes) -> int:
    return int.from_bytes(raw, "little")
