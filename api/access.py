"""Who may watch, and who may move the rollers."""

import hashlib
import ipaddress
from typing import Annotated, Literal, NamedTuple

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ..drivers.config import HttpConfig
from ..drivers.validation import InputError
from ..service.storage.journal import actor

_SHORTEST_TOKEN = 16


class User(NamedTuple):
    name: str
    role: Literal["viewer", "operator"]


_LOCAL = User("a local user", "operator")


class Access:
    def __init__(self, config: HttpConfig) -> None:
        if not (config.tokens or is_loopback(config.host)):
            raise InputError(f"http.host: listening on {config.host} needs [[http.tokens]]; or use 127.0.0.1")
        self._origins, self._users = config.allowed_origins, {}
        for number, entry in enumerate(config.tokens):
            key = f"http.tokens[{number}].token"
            token = entry.token.reveal(key)
            if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()) or " " in token:
                raise InputError(
                    f"{key}: should be {_SHORTEST_TOKEN} or more ASCII characters without spaces"
                )
            if self._users.setdefault(_digest(token), user := User(entry.name, entry.role)) is not user:
                raise InputError(f"{key}: is the same as another token")

    def user(self, request: Request, token: str | None) -> User:
        if not self._users:
            self._check_browser(request)
            return _LOCAL
        if user := self._users.get(_digest(token or "")):
            return user
        problem = "This token is not known." if token else "Send a token: Authorization: Bearer TOKEN."
        raise HTTPException(401, problem, {"WWW-Authenticate": "Bearer"})

    def _check_browser(self, request: Request) -> None:
        """Any web page can make its visitor's browser call loopback, under this name or under its own."""
        host, origin = request.headers.get("host", "localhost"), request.headers.get("origin")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if not is_loopback(name):
            raise HTTPException(403, "Without tokens, the service answers only to localhost or 127.0.0.1.")
        if origin not in (None, f"http://{host}", f"https://{host}", *self._origins):
            raise HTTPException(403, "A page from another origin needs to be in http.allowed_origins.")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _digest(token: str) -> bytes:
    """Looking a digest up takes a time that says nothing of the token."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def viewer(request: Request, bearer: Bearer) -> User:
    user = request.app.state.access.user(request, bearer.credentials if bearer else None)
    actor.set(user.name)
    return user


async def operator(user: Annotated[User, Depends(viewer)]) -> None:
    if user.role != "operator":
        raise HTTPException(403, f"{user.name} is a viewer, who may watch and stop. This needs an operator.")
