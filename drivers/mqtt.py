"""One connection to the MQTT broker that comes back, with its subscriptions, whenever it is lost."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import NamedTuple, Self

import aiomqtt

from .config import MqttConfig
from .tasks import background
from .validation import InputError

log = logging.getLogger(__name__)

Handler = Callable[[str, bytes], None]

_RETRY_S, _TIMEOUT_S, _KEEPALIVE_S = 0.5, 5, 10
_REFUSED = 0x80


class BrokerError(Exception):
    """The broker cannot be reached."""


class _Subscription(NamedTuple):
    topic: aiomqtt.Wildcard
    handler: Handler
    on_retained: Handler | None


class Broker:
    def __init__(self, config: MqttConfig, will: tuple[str, str] | None = None) -> None:
        """`will` is a topic, and what the broker is to retain there if we vanish."""
        self._will = will and aiomqtt.Will(*will, qos=1, retain=True)
        self._config, self._tls = config, _tls_context(config) if config.tls else None
        self._password = config.password.reveal("mqtt.password") if config.password else None
        self._subscriptions: list[_Subscription] = []
        self._changed = asyncio.Event()
        self._client: aiomqtt.Client | None = None
        self._tasks = AsyncExitStack()
        self.problem: str | None = self._failure("not connected yet")

    async def __aenter__(self) -> Self:
        await self._tasks.enter_async_context(background(self._stay_connected(), "mqtt"))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._tasks.aclose()
        self.problem = self._failure("disconnected")

    def subscribe(self, topic: str, handler: Handler, on_retained: Handler | None = None) -> None:
        """A retained message is from the past, so it never reaches `handler`."""
        self._subscriptions.append(_Subscription(aiomqtt.Wildcard(topic), handler, on_retained))
        self._changed.set()

    async def publish(
        self, topic: str, payload: str | bytes, retain: bool = False, confirmed: bool = False
    ) -> None:
        if self._client is None:
            raise BrokerError(self.problem)
        try:
            await self._client.publish(topic, payload, qos=int(confirmed), retain=retain)
        except aiomqtt.MqttError as error:
            raise BrokerError(self._failure(str(error))) from None

    async def _stay_connected(self) -> None:
        while True:
            client = self._new_client()
            try:
                async with client:
                    await self._stay_subscribed(client)
            except (aiomqtt.MqttError, UnicodeError) as error:  # the latter from a misspelt host name
                self.problem = self._failure(str(error))
                # aiomqtt leaves the socket open when a broker takes the connection but never greets.
                client._client.disconnect()
            await asyncio.sleep(_RETRY_S)

    def _new_client(self) -> aiomqtt.Client:
        deliver = self._deliver

        class NoQueue(asyncio.Queue[aiomqtt.Message]):
            """aiomqtt fills its queue faster than it lets anyone empty it, so a burst would overflow.

            Handled as they are read, one in each turn of the loop, messages can pile up only at the broker.
            """

            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        return aiomqtt.Client(
            self._config.host,
            self._config.port,
            username=self._config.username,
            password=self._password,
            tls_context=self._tls,
            will=self._will,
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            queue_type=NoQueue,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _stay_subscribed(self, client: aiomqtt.Client) -> None:
        # With nothing ever queued, this ends only by raising the loss of the connection.
        lost = asyncio.ensure_future(anext(client.messages))
        lost.add_done_callback(lambda _: self._changed.set())
        subscribed: set[str] = set()
        try:
            while not lost.done():
                self._changed.clear()
                for topic in {subscription.topic.value for subscription in self._subscriptions} - subscribed:
                    if _REFUSED in await client.subscribe(topic):
                        raise aiomqtt.MqttError(f"it refuses a subscription to {topic}")
                    subscribed.add(topic)
                self._client, self.problem = client, None
                await self._changed.wait()
            raise aiomqtt.MqttError("the connection was lost")
        finally:
            self._client, self.problem = None, self._failure("the connection was lost")
            lost.cancel()

    def _deliver(self, message: aiomqtt.Message) -> None:
        for topic, handler, on_retained in self._subscriptions:
            if (receiver := on_retained if message.retain else handler) and message.topic.matches(topic):
                try:
                    receiver(message.topic.value, message.payload)
                except Exception:  # one handler's bug must not cut off the others
                    log.exception("The handler of %s failed", topic)

    def _failure(self, cause: str) -> str:
        return f"The MQTT broker at {self._config.host}:{self._config.port}: {cause}."


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    key, path = "tls_ca", config.tls_ca
    try:
        context = ssl.create_default_context(cafile=path)
        if path := config.tls_certificate:
            key = "tls_certificate and tls_key"
            context.load_cert_chain(path, config.tls_key, password="")
    except OSError as error:
        raise InputError(f"mqtt.{key}: {path} cannot be used: {error.strerror}") from None
    return context
