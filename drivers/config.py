"""cell.toml: everything that tells one cell from another."""

from collections import Counter
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from .documents import read_document
from .dyno_config import DynoConfig
from .validation import Model, validate

Group = Literal["array", "front", "rear", "ahead", "behind"]

_SQLITE = "sqlite:///"


class HttpConfig(Model):
    host: str = "127.0.0.1"
    port: int = Field(default=8080, ge=0, le=65535)


class StorageConfig(Model):
    url: str = "sqlite:///hemicell.db"


class MqttConfig(Model):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=1883, ge=1, le=65535)
    prefix: str

    @field_validator("prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str) -> str:
        if not prefix.strip("/") or set(prefix) & set("+#\0"):
            raise ValueError('should be a topic without + or #, such as "hemicell/cell-1"')
        return prefix.rstrip("/")


class Limits(Model):
    max_gap_s: float = Field(default=0.1, gt=0, le=1)
    """A longer gap in the roller speed or a microphone makes a run invalid."""
    armed_s: float = Field(default=300, gt=0, le=3600)
    """How long a run waits for its trigger."""
    tries: int = Field(default=5, ge=1, le=50)
    """An unattended campaign gives up on a step after this many tries that do not count."""


class Microphone(Model):
    id: str = Field(min_length=1, max_length=64)
    group: Group = "array"
    x_m: float = Field(ge=-100, le=100)
    y_m: float = Field(ge=-100, le=100)
    z_m: float = Field(default=1.2, ge=0, le=20)


class CellConfig(Model):
    name: str = Field(min_length=1, max_length=100)
    simulated: bool = False
    http: HttpConfig = HttpConfig()
    storage: StorageConfig = StorageConfig()
    mqtt: MqttConfig
    limits: Limits = Limits()
    dyno: DynoConfig | None = None
    microphones: tuple[Microphone, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _microphones_are_distinct(self) -> Self:
        for name, count in Counter(mic.id for mic in self.microphones).items():
            if count > 1:
                raise ValueError(f"microphones: the id {name!r} is used {count} times; each needs its own")
        places: dict[tuple[bool, float], str] = {}
        for mic in self.group("array"):
            if mic.y_m == 0:
                raise ValueError(f"microphones: {mic.id} is in the array, so its y_m cannot be 0")
            if (other := places.setdefault((mic.y_m > 0, mic.x_m), mic.id)) != mic.id:
                raise ValueError(f"microphones: {other} and {mic.id} share x_m = {mic.x_m} in one line")
        return self

    def group(self, group: Group) -> list[Microphone]:
        return [mic for mic in self.microphones if mic.group == group]


def load_config(path: Path) -> CellConfig:
    """Read cell.toml. Relative paths in it are relative to the file."""
    config = validate(CellConfig, read_document(path), str(path))
    url = config.storage.url
    if url.startswith(_SQLITE):
        url = _SQLITE + str(path.absolute().parent / url.removeprefix(_SQLITE))
    return config.model_copy(update={"storage": config.storage.model_copy(update={"url": url})})
