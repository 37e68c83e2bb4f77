"""The MQTT frames that carry audio."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from .frames import MAX_FRAME_BYTES, NodeFrame, Parsed, bounded, overloaded

FULL_SCALE = 2**31


class _Audio(NodeFrame):
    rate: int = Field(ge=16_000, le=384_000)
    bits: Literal[16, 24, 32]
    full_scale_db: dict[str, Any]
    pcm: dict[str, Any]
    overload: Any = None


@dataclass(frozen=True, slots=True)
class AudioFrame:
    """Of one microphone."""

    mic: str
    node: str
    boot: str
    seq: int
    t: float
    """Of the first sample, on the node's clock."""
    rate: int
    full_scale_db: float
    samples: NDArray[np.int32]
    """With full scale at `FULL_SCALE`, however many bits were sent."""
    received: float
    """On our clock."""
    is_overloaded: bool = False


def audio_payload(
    head: Mapping[str, object], full_scale_db: Mapping[str, float], samples: Mapping[str, NDArray[np.float64]]
) -> str:
    """A frame in 24 bits, from samples whose full scale is 1."""
    pcm = {}
    for mic, values in samples.items():
        counts = np.clip(np.round(values * 2**23), -(2**23), 2**23 - 1).astype("<i4")
        pcm[mic] = base64.b64encode(counts.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()).decode()
    return json.dumps({**head, "bits": 24, "full_scale_db": dict(full_scale_db), "pcm": pcm})


def parse_audio(
    node: str, payload: bytes, received: float, wanted: Sequence[str]
) -> Parsed[list[AudioFrame]]:
    """Return a frame for each `wanted` microphone whose audio can be read. Raise ValueError if none's can."""
    wire, frames, flaw = _Audio.model_validate_json(bounded(payload, MAX_FRAME_BYTES)), [], None
    flagged, head = overloaded(wire.overload, wire.pcm.keys()), (node, str(wire.boot), wire.seq, wire.t)
    for mic in wire.pcm.keys() & wanted:
        samples, scale_db = _samples(wire.pcm[mic], wire.bits // 8), wire.full_scale_db.get(mic)
        if len(samples) and type(scale_db) in (int, float) and scale_db is not None and 0 <= scale_db <= 200:
            frames.append(
                AudioFrame(mic, *head, wire.rate, float(scale_db), samples, received, mic in flagged)
            )
        else:
            flaw = f"{mic} needs whole samples of {wire.bits} bits, and its full_scale_db of 0 to 200"
    if flaw and not frames:
        raise ValueError(flaw)
    return Parsed(frames, flaw)


def _samples(pcm: Any, width: int) -> NDArray[np.int32]:
    """Return the samples, or none unless `pcm` is base64 of whole ones."""
    try:
        data = np.frombuffer(base64.b64decode(pcm, validate=True), np.uint8).reshape(-1, width)
    except (TypeError, ValueError):
        return np.empty(0, np.int32)
    padded = np.zeros((len(data), 4), np.uint8)
    padded[:, 4 - width :] = data
    return padded.view("<i4").ravel()
