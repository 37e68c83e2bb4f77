"""One periodic CAN message: from a speed and a selector position to its bytes."""

import re
from collections import Counter
from itertools import product
from typing import get_args

import can
import numpy as np
from cantools.database import Message, Signal
from cantools.database.errors import EncodeError

from ..registers import KMH_PER_UNIT
from ..validation import InputError
from .checksums import checksum
from .config import MUST_HOLD_KMH, REVERSE_KMH, MessageKeys, Selector, Values
from .dbc import hint
from .profile import Command
from .upwards import raw_upwards

_UNITS = {
    "km/h": r"km?[p/]?hr?|kilomet(er|re)s?(per|/)hour",
    "m/s": r"m[p/]s(ec)?|met(er|re)s?(per|/)secon?d?",
    "mph": r"mph|miles?(per|/)hour",
}
_SELECTORS: tuple[Selector, ...] = get_args(Selector)
_DEFAULT_PERIOD_MS = 20
_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)


class PeriodicMessage:
    """Whatever could go wrong with encoding is found when it is made."""

    def __init__(self, keys: MessageKeys, message: Message, reverse_is_negative: bool) -> None:
        self.name, self._keys, self._message = message.name, keys, message
        self.period_s = (keys.period_ms or message.cycle_time or _DEFAULT_PERIOD_MS) / 1000
        if not 0.005 <= self.period_s <= 1:
            raise self._error(f"its cycle time is {message.cycle_time} ms, outside 5 to 1000; give period_ms")
        if message.length not in _LENGTHS:
            raise self._error(f"no CAN frame has {message.length} bytes; correct its length in the DBC")
        self._speeds = [
            (signal, self._kmh_per_unit(signal)) for signal in map(self._signal, keys.speed_signal)
        ]
        self._fixed = {signal.name: _resting_raw(signal) for signal in message.signals}
        self._fixed |= self._raw(keys.signals)
        self._states = {state: self._raw(values) for state, values in keys.states.items()}
        self._modes = {mode: self._raw(values) for mode, values in keys.modes.items()}
        self._counter, self._counter_max = 0, self._highest_count()
        self._checksum = self._signal(keys.checksum.signal) if keys.checksum else None
        self._check_roles()
        try:
            for state, mode in product(_SELECTORS, ("", *keys.modes)):
                given = keys.signals | keys.states.get(state, {}) | keys.modes.get(mode, {})
                for kmh in (0, MUST_HOLD_KMH, *([REVERSE_KMH] if reverse_is_negative else [])):
                    data = self.frame(Command(kmh, state, mode))[0].data
                    carried = message.decode_simple(bytes(data))
                    if absent := [name for name in (*self._computed(), *given) if name not in carried]:
                        raise ValueError(f"{absent[0]} is not in the frame; set its multiplexer in signals")
        except (ValueError, EncodeError) as error:
            raise self._error(str(error)) from None

    def frame(self, command: Command) -> tuple[can.Message, float | None]:
        """The next frame and the highest speed in it, or a ValueError if the speed does not fit."""
        raw = self._fixed | self._states.get(command.selector, {}) | self._modes.get(command.mode or "", {})
        speeds_kmh = []
        for signal, kmh_per_unit in self._speeds:
            bits = signal.length if signal.is_float else None
            raw[signal.name] = raw_upwards(command.kmh / kmh_per_unit, signal.scale, signal.offset, bits)
            if not _fits(signal, raw[signal.name]):
                raise ValueError(f"{signal.name} cannot hold {command.kmh:g} km/h")
            speeds_kmh.append(abs(raw[signal.name] * signal.scale + signal.offset) * kmh_per_unit)
        if self._keys.counter_signal:
            raw[self._keys.counter_signal] = self._counter
        if self._keys.checksum and (signal := self._checksum):
            data = bytearray(self._encode(raw | {signal.name: 0}))
            if signal.length == 8 and signal.start % 8 == (7 if signal.byte_order == "big_endian" else 0):
                del data[signal.start // 8]
            value = checksum(self._keys.checksum, bytes(data), self._counter)
            raw[signal.name] = _as_bits(signal, value)
        message = self._message
        frame = can.Message(
            arbitration_id=message.frame_id,
            is_extended_id=message.is_extended_frame,
            is_fd=message.is_fd or message.length > 8,
            data=self._encode(raw),
        )
        return frame, max(speeds_kmh, default=None)

    def count_on(self) -> None:
        """Only for a frame that went out, so that the receiver misses no count."""
        self._counter = (self._counter + 1) % (self._counter_max + 1)

    def _encode(self, raw: dict[str, float]) -> bytes:
        return self._message.encode(raw, scaling=False, strict=False)

    def _signal(self, name: str) -> Signal:
        signals = {signal.name: signal for signal in self._message.signals}
        if name not in signals:
            raise self._error(f"it has no signal {name}{hint(name, list(signals))}")
        if not signals[name].scale:
            raise self._error(f"{name} has a factor of 0 in the DBC")
        return signals[name]

    def _kmh_per_unit(self, signal: Signal) -> float:
        # The slash and any power stay, or ms and m/s² would pass for m/s.
        spelt = re.sub(r"^unit_|[\s_.()\[\]]", "", (signal.unit or "").lower())
        unit = self._keys.unit or next((u for u, forms in _UNITS.items() if re.fullmatch(forms, spelt)), None)
        if unit is None:
            raise self._error(
                f"{signal.name} has the unit {signal.unit or ''!r}; give unit: km/h, m/s or mph"
            )
        return KMH_PER_UNIT[unit]

    def _raw(self, values: Values) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, value in values.items():
            signal = self._signal(name)
            if isinstance(value, str):
                named = {str(label): raw for raw, label in (signal.choices or {}).items()}
                if value not in named:
                    raise self._error(
                        f"{name} has no value {value!r}; it has {', '.join(named) or 'no names'}"
                    )
                meant = sorted(raw for raw, label in (signal.choices or {}).items() if str(label) == value)
                if len(meant) > 1:
                    raws = " and ".join(map(str, meant))
                    raise self._error(f"in {name}, {value!r} stands for {raws}; give a number")
                found[name] = named[value]
            else:
                found[name] = _nearest_raw(signal, value)
            if not _fits(signal, found[name]):
                raise self._error(f"{name} cannot hold {value}")
        return found

    def _highest_count(self) -> int:
        if not self._keys.counter_signal:
            if self._keys.counter_max:
                raise self._error("counter_max needs counter_signal beside it")
            return 0
        signal = self._signal(self._keys.counter_signal)
        widest = 2 ** (signal.length - signal.is_signed) - 1
        highest = self._keys.counter_max or min(round(signal.maximum or widest), widest)
        if not 0 < highest <= widest:
            raise self._error(f"counter_max should be 1 to {widest} for {signal.name}")
        return highest

    def _computed(self) -> list[str]:
        keys = self._keys
        return [
            *keys.speed_signal,
            *filter(None, (keys.counter_signal, keys.checksum and keys.checksum.signal)),
        ]

    def _check_roles(self) -> None:
        keys = self._keys
        given = set(keys.signals).union(*keys.states.values(), *keys.modes.values())
        by_state_and_mode = set().union(*keys.states.values()) & set().union(*keys.modes.values())
        for name, count in Counter([*self._computed(), *given, *by_state_and_mode]).items():
            if count > 1:
                raise self._error(f"{name} is given two jobs")
        if keys.checksum and len(keys.checksum.data_ids) not in (0, self._counter_max + 1):
            raise self._error(f"checksum.data_ids needs {self._counter_max + 1} bytes, one for each count")
        if self._checksum and self._checksum.length > 8:
            raise self._error(f"the checksum {self._checksum.name} has over 8 bits")

    def _error(self, text: str) -> InputError:
        return InputError(f"the message {self.name}: {text}")


def _nearest_raw(signal: Signal, value: float) -> float:
    raw = (value - signal.offset) / (signal.scale or 1)
    return raw if signal.is_float else round(raw)


def _resting_raw(signal: Signal) -> float:
    """The DBC's start value, or else a physical 0: with an offset, a raw 0 could be full braking torque."""
    start = signal.raw_initial
    if start is not None and (signal.is_float or _fits(signal, round(start))):
        return start if signal.is_float else round(start)
    zero = _nearest_raw(signal, 0)
    return zero if _fits(signal, zero) else 0


def _fits(signal: Signal, raw: float) -> bool:
    if signal.is_float:  # or it would go out as infinity
        return abs(raw) <= float(np.finfo(np.float32 if signal.length == 32 else np.float64).max)
    lowest = -(2 ** (signal.length - 1)) if signal.is_signed else 0
    return lowest <= raw < lowest + 2**signal.length


def _as_bits(signal: Signal, value: int) -> int:
    value %= 2**signal.length
    return value if _fits(signal, value) else value - 2**signal.length
