"""Asking the nodes for audio, and keeping what comes."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress

from .audio import AudioFrame, parse_audio
from .clock import now
from .frames import ListenFrame, audio_topic, listen_topic
from .mqtt import Broker, BrokerError
from .tasks import background

_ASK_EVERY_S, _ASK_FOR_S = 0.5, 2.0
_KEPT_BYTES, _FRAME_OVERHEAD_BYTES = 64_000_000, 2000


class Listener:
    """Audio is heavy, so nodes send it on request, and what nobody asked for is not even parsed."""

    def __init__(self, broker: Broker, prefix: str, on_malformed: Callable[[str, str], None]) -> None:
        self._broker, self._prefix, self._on_malformed = broker, prefix, on_malformed
        self._wanted: Sequence[str] = ()
        self._frames: list[AudioFrame] = []
        self._seen: set[tuple[str, str, str, int]] = set()
        self._bytes = 0
        broker.subscribe(audio_topic(prefix, "+"), self._on_audio)

    @asynccontextmanager
    async def listen(self, ids: Sequence[str], into: list[AudioFrame]) -> AsyncIterator[None]:
        self._wanted, self._frames, self._seen, self._bytes = ids, into, set(), 0
        try:
            async with background(self._keep_asking(), "audio request"):
                yield
        finally:
            self._wanted, self._frames = (), []

    async def _keep_asking(self) -> None:
        request = ListenFrame(ids=list(self._wanted), seconds=_ASK_FOR_S).model_dump_json()
        while True:
            with suppress(BrokerError):  # what does not come is a gap in the recording
                await self._broker.publish(listen_topic(self._prefix), request)
            await asyncio.sleep(_ASK_EVERY_S)

    def _on_audio(self, topic: str, payload: bytes) -> None:
        if not self._wanted or self._bytes > _KEPT_BYTES:
            return
        try:
            frames, flaw = parse_audio(topic.split("/")[-2], payload, now(), self._wanted)
        except ValueError as error:
            frames, flaw = [], str(error)
        if flaw:
            self._on_malformed(topic, flaw)
        for frame in frames:
            if (key := (frame.mic, frame.node, frame.boot, frame.seq)) not in self._seen:
                self._seen.add(key)
                self._frames.append(frame)
                self._bytes += frame.samples.nbytes + _FRAME_OVERHEAD_BYTES
