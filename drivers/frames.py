"""The MQTT topics and their JSON frames."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

MAX_FRAME_BYTES, _MAX_AMBIENT_BYTES = 1_000_000, 10_000
BANDS = 16

_Level = Annotated[float, Field(ge=-200, le=250)]
# Without fail_fast, a large frame of rubbish costs one error object for each number in it.
_Readings = Annotated[list[_Level], Field(min_length=1, fail_fast=True)]
_Spectrum = Annotated[list[_Level], Field(min_length=BANDS, max_length=BANDS, fail_fast=True)]


def levels_topic(prefix: str, node: str) -> str:
    return f"{prefix}/mics/{node}/levels"


def ambient_topic(prefix: str) -> str:
    return f"{prefix}/ambient"


def calibrate_topic(prefix: str) -> str:
    return f"{prefix}/calibrate"


class _Frame(BaseModel):
    """Keys that we do not know are ignored, so that a node may say more."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)


class AmbientFrame(_Frame):
    air_c: float = Field(ge=-60, le=80)
    humidity_pct: float | None = Field(default=None, ge=0, le=100)
    pressure_hpa: float | None = Field(default=None, ge=0, le=2000)
    wind_ms: float | None = Field(default=None, ge=0, le=100)


class AmbientReading(AmbientFrame):
    received: float
    """On our clock."""


class CalibrateFrame(_Frame):
    """Asks the nodes that can to feed `level_db` to all their channels."""

    v: Literal[1] = 1
    level_db: _Level
    seconds: float = Field(gt=0)


class _Levels(_Frame):
    v: int = Field(ge=1, le=1)  # Literal[1] would let `true` through
    boot: Annotated[str, Field(max_length=100)] | int
    seq: int = Field(ge=0, lt=2**64)
    t: float = Field(ge=-1e12, le=1e12)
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
    laf: dict[str, NDArray[np.float64]]
    bands: dict[str, NDArray[np.float64]]
    overload: frozenset[str]
    received: float
    """On our clock."""

    @property
    def count(self) -> int:
        """Readings per microphone."""
        return len(next(iter(self.laf.values())))


def parse_levels(node: str, payload: bytes, received: float, wanted: frozenset[str]) -> LevelFrame | None:
    """The frame with only the `wanted` microphones, None if it has none of them, or a ValueError."""
    wire = _Levels.model_validate_json(_bounded(payload, MAX_FRAME_BYTES))
    laf = {mic: np.array(levels) for mic, levels in wire.laf.items() if mic in wanted}
    if not laf:
        return None
    bands = {mic: np.array(levels) for mic, levels in (wire.bands or {}).items() if mic in laf}
    if len({len(levels) for levels in (*laf.values(), *bands.values())}) != 1:
        raise ValueError("a frame needs the same number of readings for each of the cell's microphones in it")
    overload = wanted.intersection(wire.overload or ())
    return LevelFrame(node, str(wire.boot), wire.seq, wire.t, wire.dt, laf, bands, overload, received)


def parse_ambient(payload: bytes, received: float) -> AmbientReading:
    """The reading, or a ValueError."""
    wire = AmbientFrame.model_validate_json(_bounded(payload, _MAX_AMBIENT_BYTES))
    return AmbientReading(**dict(wire), received=received)


def _bounded(payload: bytes, most_bytes: int) -> bytes:
    if len(payload) > most_bytes:
        raise ValueError(f"it is over {most_bytes} bytes")
    return payload
