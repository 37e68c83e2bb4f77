"""Commands over MQTT. The broker's access list decides who may send them."""

import asyncio
import json
import logging
from contextlib import suppress
from typing import Any, TypeVar

from pydantic import BaseModel, Field

from ..drivers.mqtt import Broker, BrokerError
from ..drivers.validation import InputError, Model, validate
from ..service.cell import Cell
from ..service.errors import ConflictError, NotFoundError, StorageError, UnfitError
from ..service.requests import RunRequest
from ..service.storage.journal import Once, actor, digest
from .access import is_loopback
from .routes.queue import Queued

log = logging.getLogger(__name__)

_MOST_BYTES, _MOST_AT_ONCE, _MOST_STOPS = 100_000, 20, 100
_NAMES = "stop, abort, reset, run, unattended or queue"


class _Command(Model):
    id: str | None = Field(default=None, min_length=1, max_length=200)
    by: str | None = Field(default=None, min_length=1, max_length=100)


class _Abort(_Command):
    run_id: str


class _Start(_Command):
    id: str = Field(min_length=1, max_length=200)  # type: ignore[assignment]
    """MQTT may deliver a message twice."""


class _Unattended(_Start):
    campaign_id: str


class _Run(_Unattended):
    request: RunRequest


class _Queue(_Start, Queued):
    pass


C = TypeVar("C", bound=_Command)


class Commands:
    def __init__(self, cell: Cell, broker: Broker) -> None:
        mqtt = cell.config.mqtt
        if not (mqtt.username or mqtt.tls_certificate or is_loopback(mqtt.host)):
            raise InputError(
                f"mqtt.commands: anyone who reaches {mqtt.host} could move the rollers."
                " Use a broker with passwords and an access list, and set mqtt.username."
            )
        self._cell, self._broker, self._prefix = cell, broker, mqtt.prefix
        self._tasks: set[asyncio.Task[None]] = set()
        # A retained command is from the past, and so never handed to us.
        broker.subscribe(f"{self._prefix}/commands/+", self._on_command)

    async def close(self) -> None:
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=1)

    def _on_command(self, topic: str, payload: bytes) -> None:
        name = topic.rpartition("/")[2]
        if len(self._tasks) < (_MOST_STOPS if name == "stop" else _MOST_AT_ONCE):
            self._tasks.add(task := asyncio.create_task(self._answer(name, payload), name="mqtt command"))
            task.add_done_callback(self._tasks.discard)

    async def _answer(self, name: str, payload: bytes) -> None:
        body = _object_in(payload)
        reply: dict[str, Any] = {"command": name[:100]}
        if body and isinstance(key := body.get("id"), str):
            reply["id"] = key[:200]
        try:
            result = await self._obey(name, body)
            reply |= {"ok": True, "result": result.model_dump(mode="json", exclude_none=True)}
        except (ConflictError, InputError, NotFoundError, StorageError, UnfitError) as error:
            reply |= {"ok": False, "detail": str(error)}
        except Exception as error:
            log.exception("A command over MQTT failed")
            reply |= {"ok": False, "detail": f"Internal error: {error!r}."}
        with suppress(BrokerError):
            await self._broker.publish(f"{self._prefix}/replies", json.dumps(reply), confirmed=True)

    async def _obey(self, name: str, body: dict[str, Any] | None) -> BaseModel:
        def read(kind: type[C]) -> C:
            if body is None:
                raise InputError(f"{name}: should be a JSON object of at most {_MOST_BYTES // 1000} kB")
            command = validate(kind, body, name)
            actor.set(f"{command.by or 'someone'} over MQTT")
            return command

        def once(command: _Start) -> Once:
            return Once(command.id, digest([name, body]))

        match name:
            case "stop":
                actor.set("someone over MQTT")
                with suppress(InputError):  # a stop is obeyed whatever comes with it
                    read(_Command)
                return await self._cell.stop()
            case "abort":
                return await self._cell.abort(read(_Abort).run_id)
            case "reset":
                read(_Command)
                return await self._cell.reset()
            case "run":
                run = read(_Run)
                return await self._cell.start_run(run.campaign_id, run.request, once(run))
            case "unattended":
                campaign = read(_Unattended)
                return await self._cell.start_unattended(campaign.campaign_id, once(campaign))
            case "queue":
                queue = read(_Queue)
                return await self._cell.enqueue(queue.campaign_ids, once(queue))
            case _:
                raise InputError(f"The command should be {_NAMES}.")


def _object_in(payload: bytes) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        if len(payload) <= _MOST_BYTES and isinstance(body := json.loads(payload or b"{}"), dict):
            return body
    return None
