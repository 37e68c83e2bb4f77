"""What a procedure has at hand during one run."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass, field, fields
from itertools import takewhile
from typing import Literal

import numpy as np

from ...drivers.audio import AudioFrame
from ...drivers.avas.injector import Injector
from ...drivers.clock import now
from ...drivers.config import CellConfig
from ...drivers.dyno import Dyno, DynoSample
from ...drivers.frames import LevelFrame
from ...drivers.microphones import Microphones
from ..acoustics.doubts import FROZEN_SPEED_S
from ..acoustics.screening import IMPOSSIBLE_SPEEDS
from ..errors import FaultError, RunError
from ..recording import Floats, Recording
from ..regulations import Setup, groups_of
from .plausible import Plausible

Phase = Literal["preparing", "armed", "measuring"]

_KEPT_S, _LEAD_S, _EARLIER_S, _EVERY = 30.0, 0.5, 60.0, 10
_STILL_LEAD_S = 3.0  # the noise of a speed that is seldom updated takes a while to show
_HISTORY_S = 0.6
_BLIND_S = {"full": 0.5, "observe": 5.0}  # rollers that we drive must not run unseen for long


@dataclass
class Bench:
    config: CellConfig
    setup: Setup
    microphones: Microphones
    rollers: Dyno | None
    injector: Injector | None
    announce: Callable[[Phase, str], None]
    """Tell the operator the run's phase, and what is happening or what to do."""
    marks: dict[str, float] = field(default_factory=dict)
    record_from: float = field(default_factory=now)
    kept_frames: list[LevelFrame] | None = None
    """Set by a procedure that picks its frames itself."""
    kept_samples: list[DynoSample] | None = None
    """Likewise, by one that records for longer than a recording is otherwise kept."""
    audio: list[AudioFrame] = field(default_factory=list)
    is_in_use: bool = False
    x_m: float | None = None
    cue_kmh: float | None = None
    """The speed that the driver should hold now."""
    uncalibrated: list[str] | None = None
    manual_trigger: asyncio.Future[float] = field(default_factory=asyncio.Future)

    @property
    def dyno(self) -> Dyno:
        assert self.rollers, "a request that needs rollers is refused in a cell without them"
        if not self.is_in_use:
            raise RunError("The run has ended.")
        return self.rollers

    @property
    def ids(self) -> list[str]:
        """The microphones of the campaign's regulation."""
        return [mic.id for mic in self.config.group(*groups_of(self.setup))]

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
                    error = FaultError if self.dyno.controls else RunError
                    raise error(self.dyno.problem or "The dyno sends no roller speed.") from None
            for sample in waiting:
                yield sample
            after = waiting[-1].t

    async def sample_where(
        self, wanted: Callable[[DynoSample], bool], after: float | None = None
    ) -> DynoSample:
        return await _first(self.samples(after), wanted)

    async def plausible_samples(self, after: float | None = None) -> AsyncIterator[DynoSample]:
        """Like `samples`, but a speed that takes an impossible step keeps its last value for a moment."""
        after, plausible = now() if after is None else after, Plausible()
        for sample in self.samples_since(after - _HISTORY_S):
            if sample.t <= after:
                plausible.next(sample)
        async for sample in self.samples(after):
            yield plausible.next(sample)

    async def plausible_where(
        self, wanted: Callable[[DynoSample], bool], after: float | None = None
    ) -> DynoSample:
        return await _first(self.plausible_samples(after), wanted)

    def note_ambient(self, since: float | None = None) -> bool:
        """Mark the sensor's values, if it has sent any lately, with the highest wind since then."""
        reading = self.microphones.ambient
        if reading:
            self.marks |= reading.model_dump(exclude={"received"}, exclude_none=True)
        if since is not None and (wind_ms := self.microphones.highest_wind_ms(since)) is not None:
            self.marks["wind_ms"] = wind_ms
        return reading is not None

    def recording(self) -> Recording:
        since = max(self.record_from, now() - _KEPT_S)
        samples = self.kept_samples or self.samples_since(self._before_any_freeze(since))
        names = [f.name for f in fields(DynoSample) if samples and f.name != "unread"]
        dyno = {
            name: column(samples, name)
            for name in names
            if getattr(samples[0], name) is not None or name in samples[0].unread
        }
        frames = self.kept_frames
        if frames is None:  # a few earlier ones show how fast each node's frames can come
            held = self.microphones.frames_since(now() - _EARLIER_S)
            frames = [frame for frame in held if frame.received > since or frame.seq % _EVERY == 0]
        sent = [(s.t, s.wire_kmh) for s in list(self.injector.sent if self.injector else ()) if s.t > since]
        injection = {"t": np.array(sent)[:, 0], "speed_kmh": np.array(sent)[:, 1]} if sent else {}
        marks = dict(self.marks)
        if count := sum(t > since for t in (self.rollers.impossible_speeds if self.rollers else ())):
            marks[IMPOSSIBLE_SPEEDS] = count
        return Recording(dyno, frames, marks, injection, self.audio)

    def _before_any_freeze(self, since: float) -> float:
        """A speed that stood still from before the recording is judged by how it came to."""
        earlier = [sample for sample in (self.rollers.samples if self.rollers else ()) if sample.t <= since]
        still = list(
            takewhile(lambda sample: sample.speed_kmh == earlier[-1].speed_kmh != 0, reversed(earlier))
        )
        if not still:
            return since
        return still[-1].t - (_STILL_LEAD_S if since - still[-1].t >= FROZEN_SPEED_S else _LEAD_S)


def column(samples: Sequence[DynoSample], name: str) -> Floats:
    """Return that field of each sample, with NaN where it was not a number."""
    return np.array([np.nan if name in one.unread else getattr(one, name) for one in samples], dtype=float)


async def _first(samples: AsyncIterator[DynoSample], wanted: Callable[[DynoSample], bool]) -> DynoSample:
    async for sample in samples:
        if wanted(sample):
            return sample
    raise AssertionError("the samples never end")


Procedure = Callable[[Bench], Awaitable[None]]
