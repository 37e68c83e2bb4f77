"""A call is a generator that yields what to send. It is written once, and either client carries it out."""

from collections.abc import Callable, Coroutine, Generator, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload

if TYPE_CHECKING:
    from .connections import AsyncClient, Client

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Send:
    """Is answered with the reply's JSON, or else its bytes."""

    method: str
    path: str
    json: object = None
    content: bytes | None = None
    params: Mapping[str, Any] | None = None
    key: str | None = None
    wait_s: float = 0
    """How long the service may hold its reply back."""
    as_bytes: bool = False


@dataclass(frozen=True)
class Pause:
    seconds: float


@dataclass(frozen=True)
class Regardless:
    """These steps are taken to their end, even if the caller is cancelled or the client has been closed."""

    steps: "Steps[None]"


Step = Send | Pause | Regardless
Steps = Generator[Step, Any, T]


class Call(Generic[P, T]):
    """Makes a plain method of the steps on a Client, and a coroutine function on an AsyncClient."""

    def __init__(self, steps: Callable[Concatenate[Any, P], Steps[T]]) -> None:
        self._steps, self.__doc__ = steps, steps.__doc__

    @overload
    def __get__(self, client: None, owner: type) -> Self: ...
    @overload
    def __get__(self, client: "Client", owner: type) -> Callable[P, T]: ...
    @overload
    def __get__(self, client: "AsyncClient", owner: type) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, client: Any, owner: type) -> Any:
        if client is None:
            return self
        steps = self._steps.__get__(client)
        return wraps(steps)(client._carrying_out(steps))
