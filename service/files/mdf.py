"""ASAM MDF files, through asammdf. Each channel has its physical values, over its group's time stamps."""

import gc
import io
import logging
import struct
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from asammdf import MDF, Signal
from numpy.typing import NDArray

from ...drivers.meter.waveforms import read_at, size_of
from ...drivers.validation import InputError
from .channel_files import Channel, ChannelFile, Pieces, label_text, library_errors
from .time_base import TimeBase, from_stamps
from .waveform_limits import check_channel_count, check_sample_count, check_total

_PIECE_BYTES = 1 << 21
_MOST_BLOCKS = 200_000
_TIME = 1  # of a master channel, which may also be an angle or a distance
_VIRTUAL = (3, 6)  # kinds of channel that take no room in a record
_OWNED_LINKS = {b"HD": 5, b"DG": 3, b"CG": 2, b"CN": 2, b"HL": 1, b"FH": 1, b"AT": 1, b"EV": 1, b"CA": 1}
"""How many of a block's first links lead to blocks that nothing else owns. In lists of data, all do."""


class MdfFile(ChannelFile):
    def __init__(self, path: Path, raw: BinaryIO) -> None:
        super().__init__(path)
        head = read_at(raw, 0, 9)
        is_finished = head.startswith(b"MDF")
        if not head.endswith(b"4"):
            raise InputError("it is not of MDF version 4. Convert it to that")
        _check_blocks(raw, is_finished)
        if not is_finished:
            self.warnings.append(
                f"{path} was not closed by its recorder; reading the samples that are there."
            )
        self._places: list[tuple[int, int]] = []
        found, passed_over = [], []
        with _quietly():
            # By its name, asammdf would map all of it into memory. But it finishes a copy only by its name.
            self._mdf = _opened(raw if is_finished else path)
            self._counts = [group.channel_group.cycles_nr for group in self._mdf.groups]
            check_total(
                sum(
                    n * (len(own.channels) - 1) for n, own in zip(self._counts, self._mdf.groups, strict=True)
                )
            )
            for group in range(len(self._counts)):
                found += self._read_group(group, passed_over)
        self._set_channels(found, passed_over)

    def close(self) -> None:
        self._mdf.close()

    def _read_group(self, group: int, passed_over: list[str]) -> Iterator[Channel]:
        stored, master = self._mdf.groups[group], self._mdf.masters_db.get(group)
        indices = [index for index in range(len(stored.channels)) if index != master]
        if (
            master is None
            or stored.channels[master].sync_type != _TIME
            or self._counts[group] < 2
            or not indices
        ):
            passed_over += [stored.channels[index].name for index in indices]
            return
        for own in stored.channels:  # asammdf would read beyond the record
            end = own.byte_offset + (own.bit_offset + own.bit_count + 7) // 8
            if own.channel_type not in _VIRTUAL and end > stored.channel_group.samples_byte_nr:
                raise InputError(f"this MDF file is damaged: channel {own.name!r} lies outside its records")
        check_sample_count(f"the group of {stored.channels[indices[0]].name}", self._counts[group])
        time, group_name = self._time_base(group, master), label_text(stored.channel_group.acq_name)
        for index, signal in zip(indices, self._select(group, indices, 0, 1), strict=True):
            if signal.samples.ndim == 1 and signal.samples.dtype.kind in "biuf":
                self._places.append((group, index))
                other_name = f"{group_name}/{signal.name}" if group_name else ""
                yield Channel(
                    label_text(signal.name), label_text(signal.unit), self._counts[group], time, other_name
                )
            else:
                passed_over.append(signal.name)

    def _time_base(self, group: int, master: int) -> TimeBase:
        stored = self._mdf.groups[group].channels[master]
        is_single = stored.bit_count == 32 and stored.data_type in (4, 5)
        return from_stamps(self._group_stamps(group), self._counts[group], 2.0 ** (-23 if is_single else -52))

    def _stretches(self, group: int) -> list[tuple[int, int]]:
        """The first record and the number of records of each piece."""
        stored = self._mdf.groups[group]
        size = max(_PIECE_BYTES // max(stored.channel_group.samples_byte_nr, 8 * len(stored.channels)), 1)
        return [
            (first, min(size, self._counts[group] - first)) for first in range(0, self._counts[group], size)
        ]

    def _group_stamps(self, group: int) -> Pieces:
        for first, count in self._stretches(group):
            with _quietly():
                stamps = self._mdf.get_master(group, record_offset=first, record_count=count)
            if len(stamps) != count:
                raise InputError(
                    f"it is cut short or damaged: group {group + 1} has {first + len(stamps):,} samples,"
                    f" where its header announces {self._counts[group]:,}"
                )
            yield stamps

    def _select(self, group: int, indices: Sequence[int], first: int, count: int) -> list[Signal]:
        return self._mdf.select(
            [(None, group, index) for index in indices],
            record_offset=first,
            record_count=count,
            copy_master=False,
            ignore_value2text_conversions=True,
        )

    def _stamps(self, index: int) -> Pieces:
        return self._group_stamps(self._places[index][0])

    def _values(self, indices: Sequence[int]) -> list[Pieces]:
        """The channels of a group lie in the same records, which are read once for all of them."""
        by_group: dict[int, list[int]] = {}
        for index in indices:
            by_group.setdefault(self._places[index][0], []).append(self._places[index][1])
        streams = {group: iter(self._group_values(group, own)) for group, own in by_group.items()}
        return [next(streams[self._places[index][0]]) for index in indices]

    def _group_values(self, group: int, indices: Sequence[int]) -> list[Pieces]:
        stretches, queues = deque(self._stretches(group)), [deque[NDArray[Any]]() for _ in indices]

        def pieces(own: deque[NDArray[Any]]) -> Pieces:
            while own or stretches:
                if not own:
                    with _quietly():
                        signals = self._select(group, indices, *stretches.popleft())
                        for queue, signal in zip(queues, signals, strict=True):
                            queue.append(_numbers(signal))
                yield own.popleft()

        return [pieces(queue) for queue in queues]


@contextmanager
def _quietly() -> Iterator[None]:
    """At a damaged block, asammdf logs a traceback and prints pages of its state. One message is enough."""
    log = logging.getLogger("asammdf")
    was_disabled, log.disabled = log.disabled, True
    try:
        with library_errors("MDF"), redirect_stdout(io.StringIO()):
            yield
    finally:
        log.disabled = was_disabled


def _opened(source: Any) -> Any:
    """If asammdf fails to open a file, it fails again in clearing up, which Python would print."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return MDF(source, process_bus_logging=False)  # type: ignore[call-arg]
        except Exception as error:
            cause = str(error) or type(error).__name__
        gc.collect()
        raise ValueError(cause)
    finally:
        sys.unraisablehook = hook


def _numbers(signal: Signal) -> NDArray[Any]:
    """A sample that the recorder marked invalid is not a number."""
    values = signal.samples if signal.samples.dtype.kind == "f" else signal.samples.astype(float)
    return values if signal.invalidation_bits is None else np.where(signal.invalidation_bits, np.nan, values)


def _check_blocks(raw: BinaryIO, is_finished: bool) -> None:
    """Follow the links between the blocks. asammdf passes over broken ones, and follows a loop for ever."""
    waiting, seen, channels, size = [64], set(), 0, size_of(raw)
    while waiting:
        position = waiting.pop()
        head = read_at(raw, min(position, size), 24).ljust(24, b"\xff")
        mark, kind, length, links = struct.unpack("<2s2s4xQQ", head)
        is_open = not is_finished and kind in (b"DT", b"DL")
        if position + (24 if is_open else length) > size:
            raise InputError(f"this MDF file is cut short or damaged: a block ends beyond its {size:,} bytes")
        if mark != b"##" or position in seen or links > _MOST_BLOCKS or position + 24 + 8 * links > size:
            raise InputError(f"this MDF file is damaged: the link to byte {position:,} is wrong")
        seen.add(position)
        channels += (kind == b"CN") - (kind == b"CG")  # each group has one for the time
        check_channel_count(channels)
        if len(seen) > _MOST_BLOCKS:
            raise InputError(
                f"it has more than the limit of {_MOST_BLOCKS:,} blocks. Export each run by itself"
            )
        owned = links if kind in (b"DL", b"LD") else min(links, _OWNED_LINKS.get(kind, 0))
        waiting += filter(None, struct.unpack(f"<{owned}Q", raw.read(8 * owned)))
