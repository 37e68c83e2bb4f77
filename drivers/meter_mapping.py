"""The `[meters]` section of cell.toml: where the values lie in a meter's own JSON."""

import math
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, field_validator
from pydantic_core import from_json

from .frames import HIGHEST_DB, LOWEST_DB, bounded
from .validation import Model

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_ID = "{id}"
_FLAG_TEXTS = {"true": True, "1": True, "false": False, "0": False, "": False}
MAX_MESSAGE_BYTES = 10_000

_Key = Annotated[str, Field(min_length=1, max_length=200)]


class Reading(NamedTuple):
    t: float | None
    level_db: float
    is_overloaded: bool


class OverloadError(ValueError):
    """A message that has no reading, but says that the meter is overloaded, or may say so."""


class Meters(Model):
    topic: str
    level: _Key | None = None
    """Without it, the whole message is the number."""
    scale: float = Field(default=1, gt=0)
    time: _Key | None = None
    time_unit: Literal["s", "ms", "us", "ns"] = "s"
    overload: _Key | None = None

    @field_validator("topic")
    @classmethod
    def _names_the_microphone(cls, topic: str) -> str:
        if topic.count(_ID) != 1 or set(topic) & set("+#\0"):
            raise ValueError('should hold {id} once, and no + or #, such as "lab/meters/{id}/laf"')
        return topic

    @property
    def wildcard(self) -> str:
        return "/".join("+" if _ID in part else part for part in self.topic.split("/"))

    def topic_of(self, mic: str) -> str:
        return self.topic.replace(_ID, mic)

    def parse(self, payload: bytes) -> Reading:
        """The reading, or a ValueError."""
        message = from_json(bounded(payload, MAX_MESSAGE_BYTES))
        flag = value_at(message, self.overload) if self.overload else None
        flag = _FLAG_TEXTS.get(flag.lower(), flag) if isinstance(flag, str) else flag
        if not isinstance(flag, int | float | None):
            raise OverloadError(f"{self.overload} should be true, false or a number, not {flag!r:.40}")
        try:
            level_db = self._level_db(message)
            return Reading(self._time(message) if self.time else None, level_db, bool(flag))
        except ValueError as error:
            if flag:
                raise OverloadError(str(error)) from None
            raise

    def _level_db(self, message: Any) -> float:
        level_db = round(number_at(message, self.level) * self.scale, 6)
        if not LOWEST_DB <= level_db <= HIGHEST_DB:
            raise ValueError(f"the level is {level_db:g} dB; check meters.scale")
        return level_db

    def _time(self, message: Any) -> float:
        stamp = value_at(message, self.time)
        if isinstance(stamp, str) and ":" in stamp:
            at = datetime.fromisoformat(stamp)
            return (at if at.tzinfo else at.replace(tzinfo=UTC)).timestamp()
        t = number_at(message, self.time) * SECONDS[self.time_unit]
        if abs(t) > 1e12:
            raise ValueError(f"{self.time} is {t:g} s; check meters.time_unit")
        return t


def value_at(message: Any, key: str | None) -> Any:
    """Dots lead into objects and lists, unless the message has a key with those very dots."""
    if key is None:
        return message
    if isinstance(message, dict) and key in message:
        return message[key]
    for part in key.split("."):
        if isinstance(message, list) and part.isdecimal() and int(part) < len(message):
            message = message[int(part)]
        else:
            message = message.get(part) if isinstance(message, dict) else None
    return message


def number_at(message: Any, key: str | None) -> float:
    """Or a ValueError."""
    value, name = value_at(message, key), key or "the message"
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(
        f"{name} is missing" if value is None else f"{name} should be a number, not {value!r:.40}"
    )
