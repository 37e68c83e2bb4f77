"""Universal files: the time records in datasets 58 and 58b, and the unit system of dataset 164.

pyuff reads a whole file to find its datasets, holds each one whole, and does not tell when one is cut short.
So the format is read here, and the tests use pyuff to write files and as a second opinion.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ...drivers.meter.waveforms import header_text, label
from ...drivers.validation import InputError
from .channel_files import SECONDS, Channel, ChannelFile, Pieces, label_text
from .time_base import SIX_DIGITS, from_stamps, from_step
from .uff_data import BinaryData, TextData, find_end
from .waveform_limits import check_channel_count, check_sample_count

_MOST_DATASETS = 20_000
_LONGEST_LINE = 1000
_HEADER_LINES = 11
_TIME_RESPONSE, _TIME = 1, 17
_SINGLE, _DOUBLE = 2, 4
_PRESSURES, _VELOCITY = (2, 15, 21), 11
_SYSTEMS = {2: ("ft", "lbf"), 3: ("m", "kgf"), 4: ("ft", "pdl"), 5: ("mm", "mN"), 6: ("cm", "cN")}
_SYSTEMS |= {7: ("in", "lbf"), 8: ("mm", "kgf"), 10: ("mm", "N")}


class _Axis(NamedTuple):
    quantity: int
    unit: str


class _Header(NamedTuple):
    name: str
    entity: str
    function: int
    precision: int
    announced: int
    is_even: bool
    start: float
    step: float
    abscissa: _Axis
    ordinate: _Axis

    @property
    def seconds(self) -> float | None:
        """The abscissa's unit in seconds, if this is a record of real numbers over time."""
        quantity, unit = self.abscissa
        is_time = quantity == _TIME or (quantity in (0, 1) and (self.function == _TIME_RESPONSE or unit))
        if is_time and self.function in (0, _TIME_RESPONSE) and self.precision in (_SINGLE, _DOUBLE):
            return SECONDS.get(unit.casefold().strip("[]()"))
        return None


class _CutShortError(Exception):
    """The file ends within a header."""


class UffFile(ChannelFile):
    def __init__(self, path: Path, raw: BinaryIO) -> None:
        super().__init__(path)
        self._raw = raw
        self._data: list[BinaryData | TextData] = []
        self._found: list[Channel] = []
        self._passed_over: list[str] = []
        self._system_units: dict[str, str] = {}
        raw.seek(0)
        try:
            self._read_datasets()
        except _CutShortError:
            if not self._found:
                raise InputError("it is cut short before its first time record") from None
            self.warnings.append(
                f"{path} is cut short: any channels after channel {len(self._found)} are lost."
            )
        self._set_channels(self._found, self._passed_over)

    def _read_datasets(self) -> None:
        for _ in range(_MOST_DATASETS):
            position, line = self._raw.tell(), self._raw.readline(_LONGEST_LINE)
            if not line:
                return
            if not (marker := line.strip(b" \t\r\n\0\x1a\xef\xbb\xbf")) and (
                b"\n" in line or line.strip(b" ")
            ):
                continue
            if not line.endswith(b"\n"):
                raise _CutShortError
            try:
                if marker != b"-1":
                    raise ValueError
                after = self._read_dataset()
            except (ValueError, IndexError):
                raise InputError(
                    f"it is damaged after {len(self._found)} channels: the dataset at byte {position} has no"
                    " readable header"
                ) from None
            if after is None:
                raise _CutShortError
            self._raw.seek(after)
        raise InputError(
            f"it has more than the limit of {_MOST_DATASETS} datasets. Export only the time data"
        )

    def _line(self) -> bytes:
        line = self._raw.readline(_LONGEST_LINE)
        if not line.endswith(b"\n"):
            raise ValueError if len(line) == _LONGEST_LINE else _CutShortError
        return line

    def _read_dataset(self) -> int | None:
        """Return where the next one starts, or None if the file ends within this one."""
        kind, *binary = self._line().lower().replace(b"b", b" b ", 1).split()
        if int(kind) == 164:
            self._system_units = _system_units(self._line(), self._line())
        elif int(kind) == 58:
            header = _header([self._line() for _ in range(_HEADER_LINES)])
            if header.seconds:
                return self._read_record(header, header.seconds, binary[1:] if binary[:1] == [b"b"] else None)
            self._passed_over.append(header.name)
        return find_end(self._raw, self._raw.tell(), is_binary=binary[:1] == [b"b"])[1]

    def _read_record(self, header: _Header, seconds: float, binary: Sequence[bytes] | None) -> int | None:
        check_channel_count(len(self._found) + 1)
        channel = label(len(self._found) + 1, header.name)
        check_sample_count(channel, header.announced)
        if binary is None:
            widths = [13] * 6 if header.precision == _SINGLE else [20] * 4 if header.is_even else [13, 20] * 2
            data = TextData(self._raw, channel, header.announced, widths, 1 if header.is_even else 2)
        else:
            data = BinaryData(self._raw, channel, header.announced, _binary_kinds(header, binary, channel))
        if header.is_even:
            time = from_step(header.step * seconds, header.start * seconds)
        else:
            stamps = (piece.astype(float) * seconds for piece in data.column(0))
            time = from_stamps(stamps, max(data.count, 1), SIX_DIGITS if binary is None else 2.0**-23)
        if data.count != header.announced:
            flaw = "is cut short" if data.count < header.announced else "has a header that is out of date"
            self.warnings.append(
                f"{self.path}: {channel} {flaw}: it has {data.count:,} samples"
                f" ({data.count / time.rate:.3g} s), where its header announces {header.announced:,}."
            )
        self._data.append(data)
        unit = self._unit(header.ordinate, channel)
        self._found.append(Channel(header.name, unit, data.count, time, header.entity))
        return data.after

    def _unit(self, ordinate: _Axis, channel: str) -> str:
        """The label, unless it is missing or SI where the file's unit system is another."""
        quantity, unit = ordinate
        spelt = unit.casefold().strip("[]() ")
        is_pascal = spelt in ("pa", "pascal", "pascals", "n/m2", "n/m^2", "n/m²")
        if is_pascal or (not unit and quantity in _PRESSURES):
            meant = self._system_units.get("Pa")
        else:
            meant = self._system_units.get("m/s") if (spelt or quantity) in ("m/s", _VELOCITY) else None
        if meant and unit:
            self.warnings.append(
                f"{self.path}: {channel} is labelled {unit}, but the file's unit system (dataset 164) makes"
                f" it {meant}. Export it in SI units."
            )
        return meant or unit

    def _values(self, indices: Sequence[int]) -> list[Pieces]:
        return [self._data[index].column(-1) for index in indices]

    def _stamps(self, index: int) -> Pieces:
        return self._data[index].column(0)


def _header(lines: Sequence[bytes]) -> _Header:
    form = lines[6].split()
    if len(form) < 6 or not all(field.isdigit() for field in form[:3]):  # numbers touch
        form = [lines[6][first:end] for first, end in ((0, 10), (10, 20), (20, 30), (30, 43), (43, 56))]
    precision, announced, spacing = map(int, form[:3])
    if announced < 0 or spacing not in (0, 1) or precision not in (_SINGLE, _DOUBLE, 5, 6):
        raise ValueError
    function = int(lines[5][:5].strip() or lines[5].split()[0])
    name, entity = label_text(header_text(lines[0])), label_text(header_text(lines[5])[31:41])
    start, step = map(_real, form[3:5])
    axes = _axis(lines[7]), _axis(lines[8])
    return _Header(name, entity, function, precision, announced, bool(spacing), start, step, *axes)


def _axis(line: bytes) -> _Axis:
    """Some writers pad the axis label to 20 bytes and some to 20 characters, which differ in UTF-8."""
    text = header_text(line).rstrip("\r\n")
    is_by_bytes = line[46:47] == b" " and line[47:48].strip()
    return _Axis(int(text.split()[0]), label_text(header_text(line[47:]) if is_by_bytes else text[46:]))


def _real(field: bytes) -> float:
    return float(field.lower().replace(b"d", b"e"))


def _binary_kinds(header: _Header, binary: Sequence[bytes], channel: str) -> list[str]:
    """The standard has a sample's time in single precision, but some writers give it that of the sample."""
    byte_order, number_format = int(binary[0]), int(binary[1])
    if byte_order not in (1, 2) or number_format != 2:
        raise InputError(
            f"{channel} has byte order {byte_order} and number format {number_format}, where IEEE 754 is"
            " order 1 or 2 and format 2. Export it as text (UFF 58)"
        )
    order = "<" if byte_order == 1 else ">"
    value = f"{order}f{2 * header.precision}"
    return [value] if header.is_even else [f"{order}f4,{value}", f"{value},{value}"]


def _system_units(first: bytes, second: bytes) -> dict[str, str]:
    """What dataset 164 has in place of Pa and m/s, where it has something else."""
    code, (length, force) = int(first[:10]), map(_real, second.split()[:2])
    if not (1e-30 < length < 1e30 and 1e-30 < force < 1e30):
        raise ValueError
    metre, newton = _SYSTEMS.get(code, (f"({1 / length:g} m)", f"({1 / force:g} N)"))
    units = {}
    if not math.isclose(force, length**2, rel_tol=1e-4):
        units["Pa"] = f"{newton}/{metre}²"
    if not math.isclose(length, 1, rel_tol=1e-4):
        units["m/s"] = f"{metre}/s"
    return units
