"""cell.toml: everything that tells one cell from another."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from .avas.config import AvasConfig
from .documents import read_document, read_part
from .dyno_config import DynoConfig
from .meter_mapping import Meters
from .secret import Secret
from .sqlite_url import anchored_url
from .table_columns import METRES, POSITION, Column, combined, words
from .table_hints import NO_HINTS, TableHints, names_table
from .tables import read_table
from .validation import Model, validate

Group = Literal["array", "front", "rear", "ahead", "behind", "exhaust", "air"]

ID_HEADERS = (
    "name mic microphone micid mikrofon mikro bezeichnung messpunkt nom micro identifiant"
    " 名称 传声器 麦克风 测点 传声器编号"
)
PLACE_COLUMNS = (
    Column(
        "group",
        "gruppe groupe 组 分组 组别",
        words=words(
            array="reihe réseau 阵列",
            front="",
            rear="",
            ahead="",
            behind="",
            exhaust="auspuff échappement 排气",
            air="",
        ),
    ),
    *(
        Column(f"{axis}_m", f"{axis} {combined(axis, POSITION)} {others}", METRES)
        for axis, others in (("x", ""), ("y", ""), ("z", "height höhe hoehe hauteur 高度"))
    ),
)
"""Of a table of microphones."""


class Token(Model):
    name: str = Field(min_length=1, max_length=100)
    role: Literal["viewer", "operator"]
    token: Secret


class HttpConfig(Model):
    host: str = "127.0.0.1"
    port: int = Field(default=8080, ge=0, le=65535)
    tokens: tuple[Token, ...] = Field(default=(), exclude=True, repr=False)
    allowed_origins: tuple[Annotated[str, Field(pattern=r"^https?://[^/*\s]+$")], ...] = ()
    """Web pages that may use the API, such as "http://dashboard.lab:1880"."""
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    """Unless it is in the certificate's file."""

    @model_validator(mode="after")
    def _key_has_its_certificate(self) -> Self:
        if self.tls_key and not self.tls_certificate:
            raise ValueError("tls_key needs tls_certificate")
        return self


class StorageConfig(Model):
    url: str = Field(default="sqlite:///hemicell.db", repr=False)


class MqttConfig(Model):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=1883, ge=1, le=65535)
    prefix: str
    commands: bool = False
    """Whoever may publish to PREFIX/commands/# can then move the rollers."""
    client_id: str | None = Field(default=None, min_length=1, max_length=200)
    """Of one of the service's connections. Every other connection adds an ending of its own."""
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    transport: Literal["tcp", "websockets"] = "tcp"
    websocket_path: str = "/mqtt"
    username: str | None = None
    password: Secret | None = Field(default=None, exclude=True, repr=False)
    tls: bool = False
    tls_ca: Path | None = None
    """In place of the system's authorities."""
    tls_certificate: Path | None = None
    """For a broker that asks its clients for one."""
    tls_key: Path | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.password and not self.username:
            raise ValueError("password needs username")
        if (self.tls_ca or self.tls_certificate or self.tls_key) and not self.tls:
            raise ValueError("tls_ca, tls_certificate and tls_key need tls = true")
        if self.websocket_path != "/mqtt" and self.transport != "websockets":
            raise ValueError('websocket_path needs transport = "websockets"')
        return self

    @field_validator("protocol", mode="before")
    @classmethod
    def _may_lack_its_quotes(cls, protocol: object) -> object:
        return "5" if protocol in (5, "5.0") else protocol

    @field_validator("client_id")
    @classmethod
    def _is_printable(cls, client_id: str | None) -> str | None:
        if client_id and not client_id.isprintable():
            raise ValueError('should be printable text, such as "cell-1"')
        return client_id

    @field_validator("websocket_path")
    @classmethod
    def _is_a_path(cls, path: str) -> str:
        if not re.fullmatch(r"/[!-~]*", path):
            raise ValueError('should start with / and be ASCII without spaces, such as "/mqtt"')
        return path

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
    run_s: float = Field(default=1800, ge=1, le=14_400)
    """No run lasts longer."""
    max_peak_db: float = Field(default=2, ge=0.5, le=100)
    """A sudden, lone burst that lifts a Fast level by more is a peak, which may make a run invalid."""
    max_speed_kmh: float = Field(default=140, ge=5, le=400)
    max_engine_rpm: float | None = Field(default=None, ge=500, le=50_000)
    """By default 1.25 times the rated speed of a vehicle with gears."""
    max_slip_pct: float = Field(default=20, ge=1, le=1000)
    follow_s: float = Field(default=3, ge=0.5, le=60)
    """How long the rollers may come no nearer to a commanded speed, or to a stop."""


class Microphone(Model):
    id: str = Field(min_length=1, max_length=64)
    group: Group = "array"
    x_m: float = Field(ge=-100, le=100)
    y_m: float = Field(ge=-100, le=100)
    z_m: float = Field(default=1.2, ge=0, le=20)


def check_microphones(microphones: Sequence[Microphone]) -> None:
    """Raise ValueError unless each has its own id and, in the array, its own place in a line."""
    for name, count in Counter(mic.id for mic in microphones).items():
        if count > 1:
            raise ValueError(f"microphones: the id {name!r} is used {count} times; each needs its own")
    places: dict[tuple[bool, float], str] = {}
    for mic in (mic for mic in microphones if mic.group == "array"):
        if mic.y_m == 0:
            raise ValueError(f"microphones: {mic.id} is in the array, so its y_m cannot be 0")
        if (other := places.setdefault((mic.y_m > 0, mic.x_m), mic.id)) != mic.id:
            raise ValueError(f"microphones: {other} and {mic.id} share x_m = {mic.x_m} in one line")


class CellConfig(Model):
    name: str = Field(min_length=1, max_length=100)
    simulated: bool = False
    http: HttpConfig = HttpConfig()
    storage: StorageConfig = StorageConfig()
    mqtt: MqttConfig
    limits: Limits = Limits()
    dyno: DynoConfig | None = None
    avas: AvasConfig | None = None
    meters: Meters | None = None
    microphones: tuple[Microphone, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _microphones_are_distinct(self) -> Self:
        check_microphones(self.microphones)
        for mic in self.microphones if self.meters else ():
            if set(mic.id) & set("/+#"):
                raise ValueError(
                    f"microphones: the id {mic.id!r} goes into meters.topic, so has no /, + or #"
                )
        return self

    def group(self, *groups: Group) -> list[Microphone]:
        return [mic for mic in self.microphones if mic.group in groups]


def load_config(path: Path) -> CellConfig:
    """Read cell.toml. Relative paths in it are relative to the file."""
    document = read_document(path)
    if isinstance(document, dict) and names_table(table := document.get("microphones")):
        document["microphones"] = microphones_from(*read_part(path, table, "microphones"))
    config, folder = validate(CellConfig, document, str(path)), path.absolute().parent
    if (url := anchored_url(config.storage.url, folder)) != config.storage.url:
        config = config.model_copy(update={"storage": StorageConfig(url=url)})
    return _anchored(config, folder)


def microphones_from(
    raw: bytes, source: str, sheet: str = "", hints: TableHints = NO_HINTS
) -> list[dict[str, Any]]:
    columns = [Column("id", f"{ID_HEADERS} channel kanal voie canal 通道", is_label=True), *PLACE_COLUMNS]
    adapter, rows = TypeAdapter(Microphone), read_table(raw, source, columns, sheet, hints)
    return [row.checked(adapter, Microphone).model_dump() for row in rows]


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, Model):
        return value.model_copy(
            update={key: _anchored(getattr(value, key), folder) for key in value.model_fields_set}
        )
    if isinstance(value, tuple):
        return tuple(_anchored(item, folder) for item in value)
    return folder / value if isinstance(value, Path) else value
