"""An embedded MQTT broker, on loopback unless told otherwise."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.session import Session


class _Broker(Broker):
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt would send each new client what is retained for the subscriptions of all the others."""
        if any(own.client_id == session.client_id for own, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    @property
    def port(self) -> int:
        """amqtt has no public word for the port that the system chose."""
        server: Any = self._servers["default"].instance
        return server.sockets[0].getsockname()[1]


@asynccontextmanager
async def embedded_broker(port: int = 0, host: str = "127.0.0.1") -> AsyncIterator[int]:
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = _Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{host}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise error.__cause__ or error from None  # it wraps the error that says what happened
    try:
        yield broker.port
    finally:
        await broker.shutdown()
