"""What someone may have meant who wrote a signal as it stands."""

from collections.abc import Iterable
from typing import Any

from ...drivers.signals import Signal, SpeedSignal, from_register_number

Change = dict[str, Any]

_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}
_OTHER_TYPES = {
    "int16": ["uint16", "float32", "int32"],
    "uint16": ["int16", "float32", "uint32"],
    "int32": ["float32"],
    "uint32": ["float32", "int32"],
    "float32": ["int32"],
}
_POWERS = (0.1, 10, 0.01, 100, 0.001, 1000, 1e-4, 1e4, 1e-6, 1e6)


def changed(signal: Signal, *changes: Change) -> Signal:
    return signal.model_copy(update={key: value for change in changes for key, value in change.items()})


def places(signal: Signal, is_written: bool = False) -> list[Change]:
    found: list[Change] = []
    if meant := from_register_number(signal.address):
        table = {} if meant[0] == signal.table else {"table": meant[0]}
        found += [table | {"address": meant[1] + more} for more in (0, 1)]  # some manuals count from 40000
    found += [{"address": signal.address + step} for step in (-1, 1)]
    if not is_written:
        found.append({"table": _OTHER_TABLE[signal.table]})
    moved = [(change, changed(signal, change)) for change in found]
    return [
        change
        for change, there in moved
        if there.address >= 0 and there.addresses.stop <= 65536 and there.is_binary == signal.is_binary
    ]


def layouts(signal: Signal) -> list[Change]:
    orders = ("ABCD", "CDAB", "BADC", "DCBA") if len(signal.addresses) > 1 else ("ABCD", "BADC")
    return [
        *({"order": order} for order in orders if order != signal.order),
        *({"type": kind} for kind in _OTHER_TYPES.get(signal.type, ()) if not signal.is_one_bit),
    ]


def wider(signal: Signal) -> list[Change]:
    """One of the layouts that take in the next address, as when `type` was left out."""
    stop = signal.addresses.stop
    return [c for c in layouts(signal) if stop < changed(signal, c).addresses.stop <= 65536][:1]


def sizes(signal: Signal, has_diameter: bool) -> list[Change]:
    units = ("km/h", "m/s", "mph", *["rpm"] * has_diameter)
    return [
        *({"unit": unit} for unit in units if isinstance(signal, SpeedSignal) and unit != signal.unit),
        *({"scale": float(f"{signal.scale * power:.12g}")} for power in _POWERS),
    ]


def cause(change: Change, signal: Signal) -> str:
    """In words."""
    names = {"order": "the word or byte order", "type": "the type", "unit": "the unit", "scale": "the scale"}
    found = [name for key, name in names.items() if key in change]
    if abs(change.get("address", signal.address) - signal.address) > 1:
        found.insert(0, f"a manual's register number ({signal.address}) in place of an address")
    elif "address" in change or "table" in change:
        found.insert(0, "an address that is off by one" if "address" in change else "the table")
    return " and ".join(found)


def likely(causes: Iterable[str]) -> str:
    return f" The likely mistake is {', or '.join(dict.fromkeys(causes))}."
