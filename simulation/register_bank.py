"""The dyno controller's registers: the rollers as seen through any register map."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymodbus.constants import ExcCodes

from ..drivers.dyno_config import CounterSignal, DynoConfig, FlagSignal, Signal, mapped
from ..drivers.registers import decode, encode, kmh_per_unit, wrap_span
from .rollers import Mode, Rollers

Words = Mapping[tuple[str, int], int]

TABLES = {
    **dict.fromkeys((1, 5, 15), "coil"),
    **dict.fromkeys((3, 6, 16, 22, 23), "holding"),
    2: "discrete",
    4: "input",
}
"""By function code."""

DEFAULT_MAP: dict[str, Any] = {
    "control": "full",
    "read": {
        "speed": {"table": "input", "address": 0, "type": "float32"},
        "engine_speed": {"table": "input", "address": 2},
        "pedal": {"table": "input", "address": 3, "scale": 0.1},
        "distance": {"table": "input", "address": 4, "type": "uint32", "scale": 0.001},
        "clock": {"table": "input", "address": 6, "type": "uint32", "scale": 0.0001},
        "emergency_stop": {"table": "input", "address": 8, "bit": 0},
        "door_open": {"table": "input", "address": 8, "bit": 1},
        "fault": {"table": "input", "address": 8, "bit": 2},
    },
    "write": {
        "mode": {"table": "holding", "address": 0},
        "speed": {"table": "holding", "address": 1, "type": "float32"},
        "f0": {"table": "holding", "address": 3, "type": "float32"},
        "f1": {"table": "holding", "address": 5, "type": "float32"},
        "f2": {"table": "holding", "address": 7, "type": "float32"},
        "test_mass": {"table": "holding", "address": 9},
        "pedal": {"table": "holding", "address": 10, "scale": 0.1},
        "gear": {"table": "holding", "address": 11},
        "heartbeat": {"table": "holding", "address": 12},
    },
}

_SPEED_NOISE_KMH, _NOISE_CYCLES = 0.005, 10_007
_BEFORE_WRAP = {"distance": 100.0, "clock": 20.0}  # m and s, so that every campaign sees both wrap


class RegisterBank:
    """The data store that pymodbus's requests act on; hence the names of its two methods."""

    def __init__(self, rollers: Rollers, config: DynoConfig, seed: int) -> None:
        self._rollers, self._config = rollers, config
        self._inputs, self._outputs = mapped(config.read), mapped(config.write) if config.write else {}
        signals = [*self._inputs.values(), *self._outputs.values()]
        self._words = {key: 0 for signal in signals for key in _keys(signal)}
        self._shown: dict[str, float] = {}
        self._kmh_per_unit = kmh_per_unit(config.read.speed, config.roller_diameter_m)
        # The noise belongs to the cycle, so it is the same however often anyone reads.
        self._noise_kmh = np.random.default_rng(seed).normal(0, _SPEED_NOISE_KMH, _NOISE_CYCLES).tolist()

    async def async_getValues(
        self, _: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        keys = [(TABLES[function], address + i) for i in range(count)]
        if not self._words.keys() >= set(keys):
            return ExcCodes.ILLEGAL_ADDRESS
        try:
            self._sample()
        except ValueError:  # a value has outgrown the type that the map gives it
            self._shown = {}
            return ExcCodes.DEVICE_FAILURE
        return [self._words[key] for key in keys]

    async def async_setValues(
        self, _: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        self._rollers.writes += 1
        written = {(TABLES[function], address + i): int(value) for i, value in enumerate(values)}
        if not written.keys() <= self._words.keys():
            return ExcCodes.ILLEGAL_ADDRESS
        words = self._words | written
        commands = {
            name: decode(signal, _held(signal, words))
            for name, signal in self._outputs.items()
            if not written.keys().isdisjoint(_keys(signal))
        }
        if not all(map(math.isfinite, commands.values())):
            return ExcCodes.ILLEGAL_VALUE
        self._words, self._shown = words, {}
        for name, value in commands.items():
            self._command(name, value)
        return None

    def _command(self, name: str, value: float) -> None:
        rollers, config = self._rollers, self._config
        assert config.write
        match name:
            case "mode":
                modes: dict[float, Mode] = {config.modes.speed: "speed", config.modes.road: "road"}
                rollers.mode = modes.get(value, "stop")
            case "speed":
                rollers.set_point_kmh = value * kmh_per_unit(config.write.speed, config.roller_diameter_m)
            case "pedal":
                rollers.pedal_pct = value
            case "gear":
                rollers.gear = round(value)
            case "heartbeat":
                rollers.heartbeat(value)
            case _:
                setattr(rollers, name, value)

    def _sample(self) -> None:
        rollers = self._rollers
        state = rollers.advance()
        kmh = state.speed_kmh and abs(state.speed_kmh + self._noise_kmh[rollers.steps % _NOISE_CYCLES])
        values = {
            "speed": kmh / self._kmh_per_unit,
            "engine_speed": state.engine_rpm,
            "pedal": state.pedal_pct,
            "distance": state.distance_m,
            "clock": state.t - rollers.started,
            "emergency_stop": rollers.emergency_stop,
            "door_open": rollers.door_open,
            "fault": rollers.fault,
        }
        for name, signal in self._inputs.items():
            if values[name] != self._shown.get(name):  # encoding is the costly part of a poll
                self._show(name, signal, values[name])
        self._shown = values

    def _show(self, name: str, signal: Signal, value: float) -> None:
        if isinstance(signal, FlagSignal):
            value = value != signal.invert
        elif isinstance(signal, CounterSignal):
            value = _wrapped(signal, value, _BEFORE_WRAP[name])
        present = None if signal.bit is None else _held(signal, self._words)
        self._words.update(zip(_keys(signal), encode(signal, value, present), strict=True))


def _wrapped(signal: CounterSignal, value: float, first_wrap_at: float) -> float:
    if not (span := wrap_span(signal)):
        return value
    raw, counts = (value - first_wrap_at) / signal.scale, round(span / abs(signal.scale))
    lowest = -counts // 2 if signal.type.startswith("int") and not signal.wraps_at else 0
    raw = (raw if "float" in signal.type else round(raw)) % counts + lowest
    return raw * signal.scale + signal.offset


def _keys(signal: Signal) -> list[tuple[str, int]]:
    return [(signal.table, address) for address in signal.addresses]


def _held(signal: Signal, words: Words) -> list[int]:
    return [words[key] for key in _keys(signal)]
