"""NI TDMS files, through npTDMS. A channel is a waveform if it has `wf_increment`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO

import nptdms
import numpy as np

from ...drivers.meter.waveforms import read_at, size_of
from ...drivers.validation import InputError
from .channel_files import SECONDS, Channel, ChannelFile, Pieces, label_text, library_errors
from .time_base import from_step
from .waveform_limits import check_channel_count

_PIECE_BYTES = 1 << 17
_NO_DATE = np.datetime64("1905")  # LabVIEW's clock starts in 1904, and a relative time stays near there


class TdmsFile(ChannelFile):
    def __init__(self, path: Path, raw: BinaryIO) -> None:
        super().__init__(path)
        raw.seek(0)
        with library_errors("TDMS"), _complaints() as complaints:
            file = nptdms.TdmsFile.open(raw)
            stored: list[Any] = [channel for group in file.groups() for channel in group.channels()]
            check_channel_count(len(stored))
            self._stored = [channel for channel in stored if _step_s(channel) is not None]
            found = [
                Channel(
                    label_text(channel.name),
                    label_text(
                        channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription")
                    ),
                    len(channel),
                    from_step(_step_s(channel) or 0.0, start_s),
                    f"{channel.group_name}/{channel.name}",
                )
                for channel, start_s in zip(self._stored, _starts_s(self._stored), strict=True)
            ]
            passed_over = [channel.name for channel in stored if _step_s(channel) is None]
        if unscaled := complaints.get("nptdms.scaling"):
            raise InputError(f"its samples cannot be scaled to their unit ({unscaled}). Export scaled values")
        self._set_channels(found, passed_over)
        if not _is_whole(raw):
            lengths = sorted(own.count / own.rate for own in self.channels)
            span = " to ".join(dict.fromkeys(f"{seconds:.2f}" for seconds in (lengths[0], lengths[-1])))
            self.warnings.append(
                f"{path} is cut short, or was not closed; reading the {span} s that are there."
            )
        elif complaints:
            raise InputError(f"this TDMS file is damaged: {next(iter(complaints.values()))}")

    def _values(self, indices: Sequence[int]) -> list[Pieces]:
        return [_pieces(self._stored[index]) for index in indices]


@contextmanager
def _complaints() -> Iterator[dict[str, str]]:
    """The first warning of each of npTDMS's modules. It only logs damage, and then reads on."""
    found: dict[str, str] = {}

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and "version" not in record.getMessage():
            found.setdefault(record.name, record.getMessage().split(". ")[0][:100])
        return False

    logs = [logging.getLogger(f"nptdms.{name}") for name in ("reader", "tdms_segment", "types", "scaling")]
    for log in logs:
        log.addFilter(keep)
    try:
        yield found
    finally:
        for log in logs:
            log.removeFilter(keep)


def _is_whole(raw: BinaryIO) -> bool:
    """Whether the last segment ends with the file. npTDMS passes over one that ends within its header."""
    position, size = 0, size_of(raw)
    while position < size and len(lead_in := read_at(raw, position, 28)) == 28:
        position += 28 + int.from_bytes(lead_in[12:20], "big" if lead_in[4] & 0x40 else "little")
    return position == size


def _step_s(channel: Any) -> float | None:
    """None if the channel is not real numbers over time."""
    seconds = SECONDS.get(label_text(channel.properties.get("wf_xunit_string")).casefold())
    step = channel.properties.get("wf_increment")
    return float(step) * seconds if seconds and step is not None and channel.dtype.kind in "biuf" else None


def _starts_s(channels: Sequence[Any]) -> list[float]:
    """A channel without a date starts with the earliest one that has one."""
    dates = [channel.properties.get("wf_start_time") for channel in channels]
    dates = [date if isinstance(date, np.datetime64) and date > _NO_DATE else None for date in dates]
    earliest = min((date for date in dates if date is not None), default=_NO_DATE)
    return [
        float(channel.properties.get("wf_start_offset", 0))
        + (0.0 if date is None else float((date - earliest) / np.timedelta64(1, "s")))
        for channel, date in zip(channels, dates, strict=True)
    ]


def _pieces(channel: Any) -> Pieces:
    """npTDMS reads a chunk whole, and that may be all of a channel. So it waits in a temporary file."""
    with SpooledTemporaryFile(_PIECE_BYTES) as spool:
        kind = _spool(channel, spool)
        spool.seek(0)
        while data := spool.read(_PIECE_BYTES):
            yield np.frombuffer(data, kind)


def _spool(channel: Any, spool: SpooledTemporaryFile[bytes]) -> np.dtype[Any]:
    with library_errors("TDMS"):
        kind = np.dtype(np.float32 if channel.dtype == np.float32 else np.float64)
        for chunk in channel.data_chunks():
            spool.write(np.ascontiguousarray(chunk[:], kind).data)
    return kind
