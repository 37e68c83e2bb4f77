"""A client for the service's HTTP API. It imports nothing of the service."""

from .connections import AsyncClient, Client
from .errors import HemicellError, NotReadyError, RefusedError, UnreachableError
from .replies import (
    Campaign,
    Condition,
    Event,
    Queue,
    QueueEntry,
    Result,
    Run,
    Shift,
    Status,
    Trace,
    Unattended,
)

__all__ = [
    "AsyncClient",
    "Campaign",
    "Client",
    "Condition",
    "Event",
    "HemicellError",
    "NotReadyError",
    "Queue",
    "QueueEntry",
    "RefusedError",
    "Result",
    "Run",
    "Shift",
    "Status",
    "Trace",
    "Unattended",
    "UnreachableError",
]
