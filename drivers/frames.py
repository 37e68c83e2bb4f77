"""The MQTT topics and their JSON frames. A bad value costs only itself, and never an overload flag."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import from_json

from .rows import Rows

MAX_FRAME_BYTES, _MAX_AMBIENT_BYTES = 1_000_000, 10_000
BANDS = 16
LOWEST_DB, HIGHEST_DB = -200, 250
STAMP_JITTER_S = 0.05
"""A clock that is further from where it should be has jumped."""
UNTIMED = "untimed overload"
"""The `boot` of a frame that holds only an overload flag, from a message that was otherwise unreadable."""

_UNTIMED_S = 0.15  # the usual length of a frame, and its way to us
_NO = ("", "0", "false", "no", "none", "off")

_T = TypeVar("_T")
_Level = Annotated[float, Field(ge=LOWEST_DB, le=HIGHEST_DB)]
# Without fail_fast, a large frame of rubbish costs one error object for each number in it.
_Readings = Annotated[list[_Level], Field(min_length=1, fail_fast=True)]
_Spectrum = Annotated[list[_Level], Field(min_length=BANDS, max_length=BANDS, fail_fast=True)]


def levels_topic(prefix: str, node: str) -> str:
    return f"{prefix}/mics/{node}/levels"


def audio_topic(prefix: str, node: str) -> str:
    return f"{prefix}/mics/{node}/audio"


def listen_topic(prefix: str) -> str:
    return f"{prefix}/listen"


def ambient_topic(prefix: str) -> str:
    return f"{prefix}/ambient"


def calibrate_topic(prefix: str) -> str:
    return f"{prefix}/calibrate"


class Frame(BaseModel):
    """Keys that we do not know are ignored, so that a node may say more."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)


class AmbientFrame(Frame):
    air_c: float | None = Field(default=None, ge=-60, le=80)
    humidity_pct: float | None = Field(default=None, ge=0, le=100)
    pressure_hpa: float | None = Field(default=None, ge=0, le=2000)
    wind_ms: float | None = Field(default=None, ge=0, le=100)


class AmbientReading(AmbientFrame):
    received: float
    """On our clock."""


class CalibrateFrame(Frame):
    """Asks the nodes that can to feed `level_db` to all their channels."""

    v: Literal[1] = 1
    level_db: _Level
    seconds: float = Field(gt=0)


class ListenFrame(Frame):
    """Asks the nodes for the audio of these microphones."""

    v: Literal[1] = 1
    ids: list[str]
    seconds: float = Field(gt=0, le=60)


class NodeFrame(Frame):
    v: int = Field(ge=1, le=1)  # Literal[1] would let `true` through
    boot: Annotated[str, Field(max_length=100)] | int
    seq: int = Field(ge=0, lt=2**64)
    t: float = Field(ge=-1e12, le=1e12)


class _LevelsHead(NodeFrame):
    dt: float = Field(ge=0.0001, le=0.03)


class _Levels(_LevelsHead):
    laf: dict[str, _Readings] = Field(min_length=1)
    bands: dict[str, Annotated[list[_Spectrum], Field(fail_fast=True)]] | None = None
    overload: Annotated[list[str], Field(fail_fast=True)] | None = None


@dataclass(frozen=True, slots=True)
class LevelFrame:
    node: str
    boot: str
    seq: int
    t: float
    """Of the first reading, on the node's clock."""
    dt: float
    laf: Mapping[str, NDArray[np.float64]]
    """NaN stands for a reading that was not a level, here and in `bands`."""
    bands: Mapping[str, NDArray[np.float64]]
    overload: frozenset[str]
    received: float
    """On our clock."""
    steps_s: NDArray[np.float64] | None = None
    """Each reading's time after `t`, from a meter that sends them singly. `dt` is then their mean step."""

    @property
    def span_s(self) -> float:
        """From the first reading to the last."""
        return self.dt * (self.count - 1)

    @property
    def count(self) -> int:
        """Readings per microphone."""
        return Rows.of(self.laf).block.shape[1]


class Parsed(NamedTuple, Generic[_T]):
    """What could be read of a message."""

    value: _T
    flaw: str | None = None
    """What was wrong with the part that was left out."""


def parse_levels(
    node: str, payload: bytes, received: float, wanted: frozenset[str]
) -> Parsed[LevelFrame | None]:
    """Return the frame with only the `wanted` microphones, or None if it has none of them.

    Raise ValueError if it has neither a reading nor an overload flag that can be used.
    """
    with suppress(ValidationError):  # nearly every frame is sound, and this reads it fastest
        wire = _Levels.model_validate_json(bounded(payload, MAX_FRAME_BYTES))
        laf = {mic: levels for mic, levels in wire.laf.items() if mic in wanted}
        bands = {mic: np.array(levels) for mic, levels in (wire.bands or {}).items() if mic in laf}
        overload = wanted.intersection(wire.overload or ())
        if not (laf or overload):
            return Parsed(None)
        if len({len(levels) for levels in (*laf.values(), *bands.values())}) == 1 and overload <= laf.keys():
            return Parsed(_frame(node, wire, laf, bands, overload, received))
    return _salvage(node, as_object(from_json(payload)), received, wanted)


def _frame(
    node: str,
    head: _LevelsHead,
    laf: Mapping[str, Any],
    bands: Mapping[str, NDArray[np.float64]],
    overload: frozenset[str],
    received: float,
) -> LevelFrame:
    rows = Rows(tuple(laf), np.array(list(laf.values())))
    return LevelFrame(node, str(head.boot), head.seq, head.t, head.dt, rows, bands, overload, received)


def _salvage(
    node: str, message: dict[str, Any], received: float, wanted: frozenset[str]
) -> Parsed[LevelFrame | None]:
    """Read a frame that breaks a rule, value by value."""
    given = as_object(message.get("laf"))
    own = {mic: levels for mic, levels in given.items() if mic in wanted}
    overload = wanted & overloaded(message.get("overload"), given.keys())
    try:
        head = _LevelsHead.model_validate(message)
        if given and not (own or overload):
            return Parsed(None)
        count = _usual_length(own) or _usual_length(given)
        rows = {mic: _levels(levels, count) for mic, levels in own.items()}
        laf = {mic: row for mic, row in rows.items() if not np.isnan(row).all()}
        if not laf:
            raise ValueError(f"it needs equally many levels of {LOWEST_DB} to {HIGHEST_DB} dB in each list")
    except ValueError as error:
        if not overload:
            raise
        return Parsed(untimed_overload(node, overload, received), str(error))
    bands = {
        mic: np.array([_levels(spectrum, BANDS) for spectrum in _of_length(spectra, count)])
        for mic, spectra in as_object(message.get("bands")).items()
        if mic in laf and spectra is not None
    }
    laf |= {mic: np.full(count, np.nan) for mic in sorted(overload - laf.keys())}
    bad = sorted({mic for mic, levels in (*rows.items(), *bands.items()) if np.isnan(levels).any()})
    flaw = f"{', '.join(bad)}: not {count} levels of {LOWEST_DB} to {HIGHEST_DB} dB, in laf or in each band"
    return Parsed(_frame(node, head, laf, bands, overload, received), flaw if bad else None)


def as_object(value: Any) -> dict[str, Any]:
    """Return the value if it is a JSON object, or else an empty one."""
    return value if isinstance(value, dict) else {}


def _usual_length(lists: Mapping[str, Any]) -> int:
    """Return the length that most of them have, or 0 if that is not clear."""
    lengths = Counter(len(one) for one in lists.values() if isinstance(one, list) and one).most_common(2)
    return lengths[0][0] if lengths and (len(lengths) == 1 or lengths[0][1] > lengths[1][1]) else 0


def _of_length(values: Any, count: int) -> list[Any]:
    """In a list of another length, nothing shows which value belongs where."""
    return values if isinstance(values, list) and len(values) == count else [None] * count


def _levels(values: Any, count: int) -> list[float]:
    return [
        float(value) if type(value) in (int, float) and LOWEST_DB <= value <= HIGHEST_DB else math.nan
        for value in _of_length(values, count)
    ]


def overloaded(flag: Any, carried: Collection[str]) -> set[str]:
    """Return the microphones that a frame flags. A flag that names none applies to all that are `carried`."""
    if isinstance(flag, dict):
        return {mic for mic, own in flag.items() if _is_raised(own)}
    if isinstance(flag, list):
        named = {str(one) for one in flag if isinstance(one, str) or str(one) in carried}
        return named.union(carried if any(_is_raised(one) and str(one) not in named for one in flag) else ())
    if isinstance(flag, str) and flag in carried:
        return {flag}
    return set(carried) if _is_raised(flag) else set()


def _is_raised(flag: Any) -> bool:
    return flag.lower() not in _NO if isinstance(flag, str) else bool(flag)


def untimed_overload(node: str, ids: Collection[str], received: float) -> LevelFrame:
    """Return a frame without readings, which flags those microphones for the time just before it came."""
    rows = Rows(tuple(sorted(ids)), np.full((len(ids), 2), np.nan))
    t, seq = received - _UNTIMED_S, round(received * 1e6)
    return LevelFrame(node, UNTIMED, seq, t, _UNTIMED_S, rows, {}, frozenset(ids), received)


def parse_ambient(payload: bytes, received: float) -> Parsed[AmbientReading]:
    """Return the values that are within their bounds. Raise ValueError if none is."""
    message, flaw = as_object(from_json(bounded(payload, _MAX_AMBIENT_BYTES))), None
    try:
        wire = AmbientFrame.model_validate(message)
    except ValidationError as error:
        bad = {str(one["loc"][0]): f"{one['input']!r:.40} ({one['msg'].lower()})" for one in error.errors()}
        flaw = "; ".join(f"{key} is {why}" for key, why in bad.items())
        wire = AmbientFrame.model_validate({key: message[key] for key in message.keys() - bad})
    if not (values := wire.model_dump(exclude_none=True)):
        raise ValueError(flaw or f"it has none of {', '.join(AmbientFrame.model_fields)}")
    return Parsed(AmbientReading(**values, received=received), flaw)


def bounded(payload: bytes, most_bytes: int) -> bytes:
    if len(payload) > most_bytes:
        raise ValueError(f"it is over {most_bytes} bytes")
    return payload
