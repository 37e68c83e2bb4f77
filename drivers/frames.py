"""The MQTT topics and their JSON frames."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from .rows import Rows

MAX_FRAME_BYTES, _MAX_AMBIENT_BYTES = 1_000_000, 10_000
BANDS = 16
LOWEST_DB, HIGHEST_DB = -200, 250
STAMP_JITTER_S = 0.05
"""A clock that is further from where it should be has jumped."""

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
    air_c: float = Field(ge=-60, le=80)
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


class _Levels(NodeFrame):
    dt: float = Field(ge=0.0001, le=0.03)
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


def parse_levels(node: str, payload: bytes, received: float, wanted: frozenset[str]) -> LevelFrame | None:
    """The frame with only the `wanted` microphones, None if it has none of them, or a ValueError."""
    wire = _Levels.model_validate_json(bounded(payload, MAX_FRAME_BYTES))
    laf = {mic: levels for mic, levels in wire.laf.items() if mic in wanted}
    if not laf:
        return None
    bands = {mic: np.array(levels) for mic, levels in (wire.bands or {}).items() if mic in laf}
    if len({len(levels) for levels in (*laf.values(), *bands.values())}) != 1:
        raise ValueError("a frame needs the same number of readings for each of the cell's microphones in it")
    overload = wanted.intersection(wire.overload or ())
    rows = Rows(tuple(laf), np.array(list(laf.values())))
    return LevelFrame(node, str(wire.boot), wire.seq, wire.t, wire.dt, rows, bands, overload, received)


def parse_ambient(payload: bytes, received: float) -> AmbientReading:
    """The reading, or a ValueError."""
    wire = AmbientFrame.model_validate_json(bounded(payload, _MAX_AMBIENT_BYTES))
    return AmbientReading(**dict(wire), received=received)


def bounded(payload: bytes, most_bytes: int) -> bytes:
    if len(payload) > most_bytes:
        raise ValueError(f"it is over {most_bytes} bytes")
    return payload
