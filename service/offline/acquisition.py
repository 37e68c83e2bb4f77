"""The channel map of a campaign file: what is on each channel of a recording, and how it is scaled."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, model_validator

from ...drivers.config import (
    ID_HEADERS,
    PLACE_COLUMNS,
    CellConfig,
    Limits,
    Microphone,
    MqttConfig,
    check_microphones,
)
from ...drivers.documents import read_part
from ...drivers.meter.speed_channels import ChannelName, EngineSpeedChannel, SpeedChannel
from ...drivers.table_columns import DB, Column
from ...drivers.table_hints import TableHints, names_table
from ...drivers.tables import read_table
from ...drivers.validation import InputError, Model, validate
from ..acoustics.track import AA_M
from ..requests import SpeedTrigger

MOST_CHANNELS = 500

_WAYS = ("full_scale_db", "sensitivity_mv_per_pa", "calibrator")

FileName = Annotated[str, Field(min_length=1, max_length=4000)]
FileNames = FileName | Annotated[tuple[FileName, ...], Field(min_length=1, max_length=MOST_CHANNELS)]
"""One file, several whose channels are numbered through, or a name in which {channel} stands for each."""


class Calibrator(Model):
    """A recording of a 1 kHz calibrator, made with the gains of the runs."""

    recording: FileNames
    level_db: float = Field(default=94, ge=60, le=160)


class Scaling(Model):
    """How samples become sound pressure: for every microphone, or for one."""

    full_scale_db: float | None = Field(default=None, ge=0, le=200)
    """The peak level of a sample of 1.0."""
    sensitivity_mv_per_pa: float | None = Field(default=None, ge=0.001, le=100_000)
    full_scale_v: float | None = Field(default=None, ge=0.0001, le=1000)
    """The peak voltage of a sample of 1.0, for a sensitivity where the file is not in volts."""
    calibrator: Calibrator | None = None
    unit: str | None = Field(default=None, min_length=1, max_length=20)
    """Of the samples, where the file does not say it."""

    @property
    def ways(self) -> list[str]:
        """The keys given, of those that each settle the scale."""
        return [key for key in _WAYS if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        if len(self.ways) > 1:
            raise ValueError(f"give only one of {' and '.join(self.ways)}")
        return self


class RecordedMicrophone(Scaling, Microphone):
    channel: ChannelName | None = None
    """A number from 1, or a name in the file. By default the id."""

    @property
    def source(self) -> ChannelName:
        return self.id if self.channel is None else self.channel


class PedalChannel(Model):
    """Sample x `scale` + `offset` is in per cent. With no scale and no unit, it is a switch."""

    channel: ChannelName
    scale: float | None = None
    offset: float = 0


class BarrierChannel(Model):
    """A light barrier, which the vehicle's leading end interrupts."""

    channel: ChannelName
    x_m: float = Field(default=AA_M, ge=-100, le=100)
    """Its place on the track."""


class Acquisition(Scaling):
    microphones: tuple[RecordedMicrophone, ...] = Field(min_length=1, max_length=MOST_CHANNELS)
    speed: SpeedChannel | None = None
    engine_speed: EngineSpeedChannel | None = None
    pedal: PedalChannel | None = None
    barrier: BarrierChannel | None = None
    max_peak_db: float = Field(default=Limits().max_peak_db, ge=0.5, le=100)
    """As `limits.max_peak_db` in cell.toml."""
    simulated: bool = False

    def as_cell(self) -> CellConfig:
        """The cell that would have made these runs live. Nothing connects to its broker."""
        return CellConfig(
            name="recordings",
            simulated=self.simulated,
            mqtt=MqttConfig(prefix="recordings"),
            limits=Limits(max_peak_db=self.max_peak_db),
            microphones=self.microphones,
        )

    @model_validator(mode="after")
    def _microphones_are_distinct(self) -> Self:
        check_microphones(self.microphones)
        return self


class TimeTrigger(Model):
    """The reference point is on AA', or a measurement at rest begins, so long after the first sample."""

    kind: Literal["time"]
    s: float = Field(ge=0, le=100_000)


class PedalTrigger(Model):
    """The reference point is `pre_acceleration_m` before AA' when the pedal goes down."""

    kind: Literal["pedal"]
    pre_acceleration_m: float | None = Field(default=None, ge=0, le=30)
    """The vehicle's, unless given."""


class BarrierTrigger(Model):
    kind: Literal["barrier"]


Trigger = Annotated[TimeTrigger | SpeedTrigger | PedalTrigger | BarrierTrigger, Field(discriminator="kind")]


class RunPlacement(Model):
    """What differs from the campaign's placement in one run."""

    front_x_m: float | None = Field(default=None, ge=-100, le=100)
    turned: bool | None = None


class RecordingKeys(Model):
    """The keys that an entry of `runs` has only if it is recorded."""

    recording: FileNames
    trigger: Trigger | None = None
    acquisition: dict[str, Any] = Field(default_factory=dict)
    """Keys that take the place of the campaign's."""
    placement: RunPlacement = RunPlacement()
    calibrator_db: float | None = Field(default=None, ge=80, le=130)
    """Of a calibration check."""
    tone_hz: float | None = Field(default=None, gt=0, le=100_000)
    """Of a shift run: the tone to take, by about its frequency at this speed."""


def channel_map(shared: object, own: Mapping[str, Any], campaign_file: Path, run: str) -> Acquisition:
    """The campaign's acquisition with a run's `own` keys in its place. A null among those takes a key out."""
    where = f"{campaign_file}: {f'{run}.' if own else ''}acquisition"
    if not isinstance(shared, dict):
        raise InputError(f"{campaign_file}: acquisition: should be a table of keys and values")
    replaced = _WAYS if own.keys() & _WAYS else ()
    keys = {key: value for key, value in shared.items() if key not in own and key not in replaced}
    keys |= {key: value for key, value in own.items() if value is not None}
    if not keys:
        raise InputError(f"{where}: this key is required where a run has a recording")
    if blanks := list(_blanks(keys, "")):
        raise InputError(f"{where}: fill in {', '.join(blanks[:4])}{', ...' * (len(blanks) > 4)}")
    if names_table(table := keys.get("microphones")):
        try:
            keys["microphones"] = _microphones_from(*read_part(campaign_file, table))
        except InputError as error:
            raise InputError(f"{where}.microphones: {error}") from None
    elif table == []:
        raise InputError(f"{where}.microphones: should name at least one")
    return validate(Acquisition, keys, where)


def _blanks(value: object, key: str, depth: int = 3) -> Iterator[str]:
    """The keys that a drafted channel map leaves for the engineer."""
    if value is None:
        yield key.removeprefix(".")
    elif depth and isinstance(value, dict):
        yield from (
            blank for name, own in value.items() for blank in _blanks(own, f"{key}.{name}", depth - 1)
        )
    elif depth and isinstance(value, list):
        yield from (
            blank for at, own in enumerate(value) for blank in _blanks(own, f"{key}[{at}]", depth - 1)
        )


def _microphones_from(raw: bytes, source: str, sheet: str, hints: TableHints) -> list[dict[str, Any]]:
    """A table as for cell.toml, which may also give each microphone's channel and scale."""
    columns = [
        Column("id", ID_HEADERS, is_label=True),
        *PLACE_COLUMNS,
        Column("channel", "ch chan channelno channelnumber channelname input kanal voie canal 通道"),
        Column("full_scale_db", "fullscale", DB),
        Column(
            "sensitivity_mv_per_pa",
            "sensitivity sens empfindlichkeit sensibilité 灵敏度",
            {"mvpa": 1.0, "vpa": 1000.0},
        ),
    ]
    adapter, found = TypeAdapter(RecordedMicrophone), []
    for row in read_table(raw, source, columns, sheet, hints):
        if (channel := row.values.get("channel")) is not None:
            row.values.setdefault("id", channel)
            row.values["channel"] = int(channel) if channel.isdecimal() else channel
        found.append(row.checked(adapter, RecordedMicrophone).model_dump(exclude_unset=True))
    return found
