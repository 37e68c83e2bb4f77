"""One connection to the MQTT broker that comes back, with its subscriptions, whenever it is lost."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Self

import aiomqtt

from .config import MqttConfig
from .tasks import background

Handler = Callable[[str, bytes], None]

_RETRY_S = 0.5
_QUEUED_MESSAGES = 2000


class BrokerError(Exception):
    """The broker cannot be reached."""


class Broker:
    def __init__(self, config: MqttConfig) -> None:
        self._config = config
        self._handlers: dict[str, Handler] = {}
        self._client: aiomqtt.Client | None = None
        self._tasks = AsyncExitStack()
        self.problem: str | None = self._failure("not connected yet")

    async def __aenter__(self) -> Self:
        await self._tasks.enter_async_context(background(self._stay_connected(), "mqtt"))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._tasks.aclose()

    def subscribe(self, topic: str, handler: Handler) -> None:
        """Call before entering. A retained message is from the past, and is not handed on."""
        self._handlers[topic] = handler

    async def publish(self, topic: str, payload: str) -> None:
        if self._client is None:
            raise BrokerError(self.problem)
        try:
            await self._client.publish(topic, payload)
        except aiomqtt.MqttError as error:
            raise BrokerError(self._failure(str(error))) from None

    async def _stay_connected(self) -> None:
        while True:
            try:
                await self._listen()
            except aiomqtt.MqttError as error:
                self.problem = self._failure(str(error))
            finally:
                self._client = None
            await asyncio.sleep(_RETRY_S)

    async def _listen(self) -> None:
        async with aiomqtt.Client(
            self._config.host,
            self._config.port,
            keepalive=10,
            timeout=5,
            max_queued_incoming_messages=_QUEUED_MESSAGES,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        ) as client:
            for topic in self._handlers:
                await client.subscribe(topic)
            self._client, self.problem = client, None
            async for message in client.messages:
                for topic, handler in self._handlers.items():
                    if not message.retain and message.topic.matches(topic):
                        handler(message.topic.value, message.payload)

    def _failure(self, cause: str) -> str:
        return f"The MQTT broker at {self._config.host}:{self._config.port}: {cause}."
