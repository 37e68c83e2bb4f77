"""What the devices said during a run, as it arrived. Every reading is computed from this."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..drivers.frames import BANDS, LevelFrame

Floats = NDArray[np.floating[Any]]

_FORMAT = 1


@dataclass(frozen=True)
class Recording:
    dyno: Mapping[str, Floats]
    """A column for `t` and for each signal that the cell maps."""
    frames: Sequence[LevelFrame]
    marks: Mapping[str, float]
    """What the procedure noted, such as the instant of the trigger."""

    def to_bytes(self) -> bytes:
        """A NumPy .npz archive, which needs no Hemicell to read."""
        index = {"format": _FORMAT, "marks": dict(self.marks), "frames": [_head(f) for f in self.frames]}
        blocks = [block.ravel() for f in self.frames for block in (*f.laf.values(), *f.bands.values())]
        archive = io.BytesIO()
        np.savez_compressed(
            archive,
            allow_pickle=False,
            index=np.frombuffer(json.dumps(index).encode(), dtype=np.uint8),
            levels=np.concatenate([np.empty(0), *blocks]),
            **{f"dyno_{name}": column for name, column in self.dyno.items()},
        )
        return archive.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Recording":
        with np.load(io.BytesIO(data)) as archive:
            index, levels = json.loads(archive["index"].tobytes()), archive["levels"]
            dyno = {key.removeprefix("dyno_"): archive[key] for key in archive if key.startswith("dyno_")}
        frames, at = [], 0
        for head in index["frames"]:
            count = head.pop("readings")
            for key, shape in (("laf", (count,)), ("bands", (count, BANDS))):
                end = at + len(head[key]) * int(np.prod(shape))
                head[key] = dict(zip(head[key], levels[at:end].reshape(-1, *shape), strict=True))
                at = end
            frames.append(LevelFrame(**head | {"overload": frozenset(head["overload"])}))
        return cls(dyno, frames, index["marks"])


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
    }
