"""Whether `[meters]` fits what the meters send."""

from collections.abc import Iterator
from contextlib import suppress
from statistics import median
from typing import Any

from pydantic_core import from_json

from ...drivers.clock import now
from ...drivers.config import CellConfig
from ...drivers.meter_mapping import MAX_MESSAGE_BYTES, SECONDS, Meters, number_at, value_at
from ...drivers.mqtt import Broker
from .findings import Finding, listed

_QUIETEST_DB, _LOUDEST_DB = 12.0, 140.0
_DEEPEST = 4


class MeterSamples:
    """Each meter's first message and its last."""

    def __init__(self, broker: Broker, config: CellConfig) -> None:
        self._meters = meters = config.meters
        self._ids = {meters.topic_of(mic.id): mic.id for mic in config.microphones} if meters else {}
        self.heard: dict[str, list[tuple[float, bytes]]] = {}
        if meters:
            broker.subscribe(meters.wildcard, self._on_message)

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic in self._ids and len(payload) <= MAX_MESSAGE_BYTES:
            self.heard.setdefault(self._ids[topic], [(now(), payload)])[1:] = [(now(), payload)]

    def about_mapping(self) -> Iterator[Finding]:
        ends = []
        for own in self.heard.values():
            with suppress(ValueError):
                ends.append([(at, from_json(payload)) for at, payload in own])
        if not (self._meters and ends):
            return
        meters, messages = self._meters, [message for own in ends for _, message in own]
        for name in ("level", "time", "overload"):
            yield from _about_key(name, getattr(meters, name), messages)
        yield from _about_scale(meters, messages)
        if meters.time:
            yield from _about_time(meters, ends)
        else:
            text = "Without a timestamp, a reading counts as taken when it arrives, and no delay can be seen."
            yield Finding("warning", "meters.time", text)


def _about_key(name: str, key: str | None, messages: list[Any]) -> Iterator[Finding]:
    if key is None and name != "level":
        return
    if all(isinstance(value_at(message, key), dict | list | None) for message in messages):
        has = listed([f"{path:.60} = {value!r:.30}" for path, value in _leaves(messages[0])], 12)
        text = f"No message has a value at {key!r}." if key else "The messages are not bare numbers."
        if name == "overload":
            text += " That is right only if the meters leave it out while all is well."
        yield Finding(
            "warning" if name == "overload" else "error", f"meters.{name}", f"{text} One has: {has}."
        )


def _about_scale(meters: Meters, messages: list[Any]) -> Iterator[Finding]:
    if not (raw := [value for m in messages if (value := _number(m, meters.level)) is not None]):
        return
    if not _QUIETEST_DB <= (level_db := median(raw) * meters.scale) <= _LOUDEST_DB:
        fitting = [scale for scale in (1, 0.1, 0.01) if _QUIETEST_DB <= median(raw) * scale <= _LOUDEST_DB]
        text = f"The median level is {level_db:.4g} dB." + " The likely mistake is the scale." * bool(fitting)
        is_wrong = fitting or level_db > _LOUDEST_DB
        suggestions: list[dict[str, str | float]] = [{"meters.scale": scale} for scale in fitting]
        yield Finding("error" if is_wrong else "warning", "meters.scale", text, suggestions)


def _about_time(meters: Meters, ends: list[list[tuple[float, Any]]]) -> Iterator[Finding]:
    rates = []
    for (first_at, first), (last_at, last) in ends:
        start, end = _number(first, meters.time), _number(last, meters.time)
        if start is not None and end is not None and last_at - first_at > 0.5:
            rates.append((end - start) / (last_at - first_at))
    if rates and not 0.3 < (rate := median(rates) * SECONDS[meters.time_unit]) < 3:
        units = [unit for unit, seconds in SECONDS.items() if 0.3 < median(rates) * seconds < 3]
        text = (
            f"The meters' clocks gain {rate:.3g} s in a second."
            + " The likely mistake is the unit." * bool(units)
        )
        yield Finding("error", "meters.time_unit", text, [{"meters.time_unit": unit} for unit in units])


def _number(message: Any, key: str | None) -> float | None:
    with suppress(ValueError):
        return number_at(message, key)
    return None


def _leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list) and len(path) < _DEEPEST:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value[:2]):
            yield from _leaves(inner, (*path, str(key)))
    else:
        yield ".".join(path) or "the whole message", value
