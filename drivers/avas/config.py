"""The `[avas]` section of cell.toml: where the simulated speed goes, and in what form."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..registers import KMH_PER_UNIT
from ..signals import ModbusDevice, Outputs, Signal, SpeedSignal
from ..validation import Model

Selector = Literal["drive", "reverse", "park"]

Byte = Annotated[int, Field(ge=0, le=255)]
Values = dict[str, float | str]
"""By signal: a physical value, or a name from the DBC's value table."""

MUST_HOLD_KMH, REVERSE_KMH = 20, -6
"""The test speeds that every speed signal has to hold, the second one if `reverse_is_negative`."""

_POLYNOMIAL = 0x1D
_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class _Output(Model):
    ramp_kmh_per_s: float = Field(default=20, ge=5, le=1000)
    reverse_is_negative: bool = False
    late_ms: float | None = Field(default=None, ge=1, le=1000)
    """How long after its time a frame still counts. By default two periods, and at least 40 ms."""

    def late_s(self, period_s: float) -> float:
        return self.late_ms / 1000 if self.late_ms else max(2 * period_s, 0.04)


class Checksum(Model):
    signal: str
    kind: Literal["sum", "xor", "crc8"]
    data_id: Annotated[tuple[Byte, ...], _ONE_OR_MORE] = ()
    """Bytes that go in before the frame's own."""
    data_ids: tuple[Byte, ...] = ()
    """For each value of the counter, a byte that goes in after them."""
    polynomial: Byte = _POLYNOMIAL
    initial: Byte | None = None
    """By default 0xFF for a CRC, and otherwise 0."""
    final_xor: Byte | None = None
    """Likewise."""
    carry: bool = False
    """A sum adds its overflow back in."""

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.polynomial != _POLYNOMIAL and self.kind != "crc8":
            raise ValueError('polynomial is only for kind = "crc8"')
        if self.carry and self.kind != "sum":
            raise ValueError('carry is only for kind = "sum"')
        return self


class MessageKeys(Model):
    message: str | None = None
    period_ms: float | None = Field(default=None, ge=5, le=1000)
    """By default the DBC's cycle time, or else 20."""
    speed_signal: Annotated[tuple[str, ...], _ONE_OR_MORE] = ()
    unit: Literal["km/h", "m/s", "mph"] | None = None
    counter_signal: str | None = None
    counter_max: int | None = Field(default=None, ge=1)
    checksum: Checksum | None = None
    signals: Values = Field(default_factory=dict)
    states: dict[Selector, Values] = Field(default_factory=dict)
    modes: dict[str, Values] = Field(default_factory=dict)


class Message(MessageKeys):
    @model_validator(mode="after")
    def _is_named(self) -> Self:
        if not self.message:
            raise ValueError("message, its name in the DBC, is required")
        return self


class CanAvas(MessageKeys, _Output):
    """One message may stand in the section itself, and any number in `messages`."""

    kind: Literal["can"]
    interface: str
    channel: str | int
    bitrate: int | None = Field(default=None, gt=0)
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)
    """Further arguments for that python-can interface."""
    dbc: Path
    messages: tuple[Message, ...] = ()

    @property
    def sent(self) -> list[MessageKeys]:
        return [*([self] if self.message else []), *self.messages]

    @model_validator(mode="after")
    def _sends_a_speed(self) -> Self:
        stray = self.model_dump(include=set(MessageKeys.model_fields), exclude_defaults=True)
        if stray and not self.message:
            raise ValueError(f"{', '.join(stray)} needs message beside it, or belongs in [[avas.messages]]")
        if not any(message.speed_signal for message in self.sent):
            raise ValueError("needs a message with a speed_signal")
        names = [message.message for message in self.sent]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the message {twice[0]} is given twice")
        return self


class GeneratorOutputs(Outputs):
    speed: SpeedSignal
    state: Signal | None = None
    heartbeat: Signal | None = None


class States(Model):
    """What to write to `state`."""

    park: int = 0
    drive: int = 1
    reverse: int = 2


class ModbusAvas(ModbusDevice, _Output):
    kind: Literal["modbus"]
    period_ms: float = Field(default=100, ge=10, le=500)
    write: GeneratorOutputs
    states: States = States()

    @model_validator(mode="after")
    def _values_fit(self) -> Self:
        if self.write.speed.unit == "rpm":
            raise ValueError("write.speed.unit should be km/h, m/s or mph; use scale for a frequency")
        kmh_per_unit = KMH_PER_UNIT[self.write.speed.unit]
        if not self.write.speed.holds(MUST_HOLD_KMH / kmh_per_unit):
            raise ValueError(f"write.speed cannot hold {MUST_HOLD_KMH} km/h; check its type and scale")
        if self.reverse_is_negative and not self.write.speed.holds(REVERSE_KMH / kmh_per_unit):
            raise ValueError("reverse_is_negative needs a signed type for write.speed that holds -6 km/h")
        for name, value in self.states:
            if self.write.state and not self.write.state.holds(value):
                raise ValueError(f"states.{name} = {value} does not fit write.state; check its type")
        return self


AvasConfig = Annotated[CanAvas | ModbusAvas, Field(discriminator="kind")]
