"""The MQTT frames that carry audio."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from .frames import MAX_FRAME_BYTES, NodeFrame, bounded

FULL_SCALE = 2**31


class _Audio(NodeFrame):
    rate: int = Field(ge=16_000, le=384_000)
    bits: Literal[16, 24, 32]
    full_scale_db: dict[str, Annotated[float, Field(ge=0, le=200)]]
    pcm: dict[str, str]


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


def audio_payload(
    head: Mapping[str, object], full_scale_db: Mapping[str, float], samples: Mapping[str, NDArray[np.float64]]
) -> str:
    """A frame in 24 bits, from samples whose full scale is 1."""
    pcm = {}
    for mic, values in samples.items():
        counts = np.clip(np.round(values * 2**23), -(2**23), 2**23 - 1).astype("<i4")
        pcm[mic] = base64.b64encode(counts.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()).decode()
    return json.dumps({**head, "bits": 24, "full_scale_db": dict(full_scale_db), "pcm": pcm})


def parse_audio(node: str, payload: bytes, received: float, wanted: Sequence[str]) -> list[AudioFrame]:
    """A frame for each `wanted` microphone in it, or a ValueError."""
    wire, frames = _Audio.model_validate_json(bounded(payload, MAX_FRAME_BYTES)), []
    for mic in wire.pcm.keys() & wanted:
        data, width = base64.b64decode(wire.pcm[mic], validate=True), wire.bits // 8
        if not data or len(data) % width or mic not in wire.full_scale_db:
            raise ValueError(f"{mic} needs whole samples of {wire.bits} bits, and its full_scale_db")
        padded = np.zeros((len(data) // width, 4), np.uint8)
        padded[:, 4 - width :] = np.frombuffer(data, np.uint8).reshape(-1, width)
        samples, scale_db = padded.view("<i4").ravel(), wire.full_scale_db[mic]
        frames.append(
            AudioFrame(mic, node, str(wire.boot), wire.seq, wire.t, wire.rate, scale_db, samples, received)
        )
    return frames
