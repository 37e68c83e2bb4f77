"""One service for one cell. Each claim ends with its process, however that ends."""

import errno
import hashlib
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ..drivers.config import CellConfig
from .errors import ConflictError


@contextmanager
def exclusive(config: CellConfig, database: Path | None) -> Iterator[None]:
    mqtt, dyno, avas = config.mqtt, config.dyno, config.avas
    claims = {"this cell": (config.name, mqtt.host, mqtt.port, mqtt.prefix)}
    if dyno and dyno.control == "full":
        claims[f"the dyno at {dyno.url}"] = (dyno.url, "", dyno.device_id, "")
    if avas:
        place = (
            (avas.url, "", avas.device_id, "") if avas.kind == "modbus" else (str(avas.channel), "", 0, "")
        )
        claims[f"the injection at {place[0]}"] = place
    with ExitStack() as held:
        if database and database.parent.is_dir():
            try:
                held.enter_context(FileLock(f"{database}.{_short(config.name)}.lock", timeout=0))
            except Timeout:
                raise ConflictError(
                    f"Another service is running the cell {config.name} on {database}."
                ) from None
            except OSError:  # where no file can be made, the database has the better message
                pass
        # A copy of cell.toml in another folder has its own database, but the same devices.
        for what, place in claims.items() if sys.platform == "linux" else ():
            try:
                held.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0hemicell-{_short(place)}")
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    raise ConflictError(f"Another service on this computer is running {what}.") from None
        yield


def _short(name: object) -> str:
    return hashlib.sha256(repr(name).encode()).hexdigest()[:12]
