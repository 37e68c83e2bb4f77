"""A signal generator on Modbus that feeds the AVAS. Like a real one, it holds what was last written."""

import math
from collections.abc import Sequence

from pymodbus.constants import ExcCodes

from ..drivers.avas.config import ModbusAvas
from ..drivers.registers import KMH_PER_UNIT, decode, encode
from ..drivers.signals import Signal, mapped
from .avas import Avas
from .register_bank import TABLES


def generator_section(port: int) -> ModbusAvas:
    write = {
        "speed": {"table": "holding", "address": 0, "scale": 0.035},
        "state": {"table": "holding", "address": 1},
    }
    return ModbusAvas.model_validate({"kind": "modbus", "url": f"tcp://127.0.0.1:{port}", "write": write})


class GeneratorBank:
    """The data store that pymodbus's requests act on; hence the names of its methods."""

    def __init__(self, avas: Avas, config: ModbusAvas) -> None:
        self._avas, self._config, speed = avas, config, config.write.speed
        self._words = {
            (one.table, address): 0 for one in mapped(config.write).values() for address in one.addresses
        }
        self._words |= {
            (speed.table, at): word for at, word in zip(speed.addresses, encode(speed, 0), strict=True)
        }

    async def async_getValues(
        self, _: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        keys = [(TABLES[function], address + i) for i in range(count)]
        return (
            [self._words[key] for key in keys]
            if self._words.keys() >= set(keys)
            else ExcCodes.ILLEGAL_ADDRESS
        )

    async def async_setValues(
        self, _: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        written = {(TABLES[function], address + i): int(value) for i, value in enumerate(values)}
        if not written.keys() <= self._words.keys():
            return ExcCodes.ILLEGAL_ADDRESS
        self._words |= written
        write, selectors = self._config.write, {value: name for name, value in self._config.states}
        kmh = self._value(write.speed) * KMH_PER_UNIT[write.speed.unit]
        if not math.isfinite(kmh):
            return ExcCodes.ILLEGAL_VALUE
        selector = "reverse" if kmh < 0 else "drive" if kmh else "park"
        if write.state:
            selector = selectors.get(self._value(write.state), "park")
        holds_s = math.inf if kmh or selector != "park" else 0.3  # at rest it lets the rollers through again
        self._avas.tell(holds_s, kmh=abs(kmh), selector=selector)
        return None

    def _value(self, signal: Signal) -> float:
        return decode(signal, [self._words[signal.table, address] for address in signal.addresses])
