"""What the devices said during a run, as it arrived. Every reading is computed from this."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from ..drivers.audio import AudioFrame
from ..drivers.frames import BANDS, LevelFrame
from ..drivers.rows import Rows

Floats = NDArray[np.floating[Any]]

_FORMAT = 1


@dataclass(frozen=True)
class Recording:
    dyno: Mapping[str, Floats]
    """A column for `t` and for each signal that the cell maps."""
    frames: Sequence[LevelFrame]
    marks: Mapping[str, float]
    """What the procedure noted, such as the instant of the trigger."""
    injection: Mapping[str, Floats] = field(default_factory=dict)
    """Columns `t` and `speed_kmh`, as it went on the wire."""
    audio: Sequence[AudioFrame] = field(default_factory=list)

    def to_bytes(self) -> bytes:
        """A NumPy .npz archive, which needs no Hemicell to read."""
        index: dict[str, object] = {
            "format": _FORMAT,
            "marks": dict(self.marks),
            "frames": [_head(f) for f in self.frames],
        }
        index["audio"] = [_audio_head(frame) for frame in self.audio]
        blocks = [block.ravel() for f in self.frames for block in (Rows.of(f.laf).block, *f.bands.values())]
        return _packed(
            index=np.frombuffer(json.dumps(index).encode(), dtype=np.uint8),
            levels=np.concatenate([np.empty(0), *blocks]),
            steps=np.concatenate([np.empty(0), *(f.steps_s for f in self.frames if f.steps_s is not None)]),
            audio=np.concatenate([np.empty(0, np.int32), *(frame.samples for frame in self.audio)]),
            **{f"dyno_{name}": column for name, column in self.dyno.items()},
            **{f"injection_{name}": column for name, column in self.injection.items()},
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Recording":
        with np.load(io.BytesIO(data)) as archive:
            index, levels = from_json(archive["index"].tobytes()), archive["levels"]
            steps = archive["steps"]
            dyno, injection = (
                {key.removeprefix(group): archive[key] for key in archive if key.startswith(group)}
                for group in ("dyno_", "injection_")
            )
            parts = np.split(
                archive["audio"], np.cumsum([head["samples"] for head in index["audio"]], dtype=int)
            )
        frames, at = [], 0
        for head in index["frames"]:
            count = head.pop("readings")
            if head.pop("has_steps", False):
                head["steps_s"], steps = steps[:count], steps[count:]
            laf, bands = tuple(head["laf"]), tuple(head["bands"])
            middle = at + len(laf) * count
            end = middle + len(bands) * count * BANDS
            head["laf"] = Rows(laf, levels[at:middle].reshape(-1, count))
            head["bands"] = Rows(bands, levels[middle:end].reshape(-1, count, BANDS)) if bands else {}
            head["overload"], at = frozenset(head["overload"]), end
            frames.append(LevelFrame(**head))
        audio = [
            AudioFrame(**head | {"samples": part}) for head, part in zip(index["audio"], parts, strict=False)
        ]
        return cls(dyno, frames, index["marks"], injection, audio)


def _packed(**arrays: NDArray[Any]) -> bytes:
    """As `np.savez_compressed` does, but at the quickest level: a run's verdict waits for it."""
    data = io.BytesIO()
    with ZipFile(data, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    return data.getvalue()


def _audio_head(frame: AudioFrame) -> dict[str, Any]:
    head = {key.name: getattr(frame, key.name) for key in fields(frame)} | {"samples": len(frame.samples)}
    return {key: value for key, value in head.items() if value is not False}  # a flag is stored only if set


def _head(frame: LevelFrame) -> dict[str, object]:
    return {
        "node": frame.node,
        "boot": frame.boot,
        "seq": frame.seq,
        "t": frame.t,
        "dt": frame.dt,
        "received": frame.received,
        "readings": frame.count,
        "laf": list(frame.laf),
        "bands": list(frame.bands),
        "overload": sorted(frame.overload),
        **({} if frame.steps_s is None else {"has_steps": True}),
    }
