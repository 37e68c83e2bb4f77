"""What a procedure has at hand during one run."""

import asyncio
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field, fields
from itertools import takewhile
from typing import Literal

import numpy as np

from ...drivers.clock import now
from ...drivers.config import CellConfig
from ...drivers.dyno import Dyno, DynoSample
from ...drivers.frames import LevelFrame
from ...drivers.microphones import Microphones
from ..errors import RunError
from ..recording import Recording
from ..rules.campaign import Setup

Phase = Literal["preparing", "armed", "measuring"]

STANDSTILL_KMH = 0.5

_KEPT_S = 30.0
_BLIND_S = {"full": 0.5, "observe": 5.0}  # rollers that we drive must not run unseen for long


@dataclass
class Bench:
    config: CellConfig
    setup: Setup
    microphones: Microphones
    rollers: Dyno | None
    announce: Callable[[Phase, str], None]
    """Tell the operator the run's phase, and what is happening or what to do."""
    marks: dict[str, float] = field(default_factory=dict)
    record_from: float = field(default_factory=now)
    kept_frames: list[LevelFrame] | None = None
    """Set by a procedure that picks its frames itself."""
    x_m: float | None = None
    manual_trigger_t: float | None = None

    @property
    def dyno(self) -> Dyno:
        assert self.rollers, "a request that needs rollers is refused in a cell without them"
        return self.rollers

    def samples_since(self, t: float) -> list[DynoSample]:
        samples = self.rollers.samples if self.rollers else ()
        return list(takewhile(lambda sample: sample.t > t, reversed(samples)))[::-1]

    async def samples(self, after: float | None = None) -> AsyncIterator[DynoSample]:
        """Every sample of the dyno after that time, or from now on, however late this task wakes."""
        after = now() if after is None else after
        while True:
            while not (waiting := self.samples_since(after)):
                try:
                    async with asyncio.timeout(_BLIND_S["full" if self.dyno.controls else "observe"]):
                        await self.dyno.next_sample()
                except TimeoutError:
                    raise RunError(self.dyno.problem or "The dyno sends no roller speed.") from None
            for sample in waiting:
                yield sample
            after = waiting[-1].t

    async def sample_where(
        self, wanted: Callable[[DynoSample], bool], after: float | None = None
    ) -> DynoSample:
        async for sample in self.samples(after):
            if wanted(sample):
                return sample
        raise AssertionError("the samples never end")

    def note_ambient(self) -> bool:
        """Mark the sensor's values, if it has sent any lately."""
        reading = self.microphones.ambient
        if reading:
            self.marks |= reading.model_dump(exclude={"received"}, exclude_none=True)
        return reading is not None

    def recording(self) -> Recording:
        since = max(self.record_from, now() - _KEPT_S)
        samples = self.samples_since(since)
        names = [f.name for f in fields(DynoSample) if samples and getattr(samples[0], f.name) is not None]
        dyno = {name: np.array([getattr(sample, name) for sample in samples], dtype=float) for name in names}
        frames = self.microphones.frames_since(since) if self.kept_frames is None else self.kept_frames
        return Recording(dyno, frames, dict(self.marks))
