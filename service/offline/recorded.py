"""What is kept of a recorded run beside its entry, for the result and the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...drivers.config import Microphone
from ..recording import Floats
from ..records import Trace


@dataclass(frozen=True)
class ChannelUse:
    """One line of the channel map, as it was applied."""

    purpose: str
    channel: str
    rate: float
    scale: str
    microphone: Microphone | None = None


@dataclass(frozen=True)
class Recorded:
    readings: Mapping[str, Any]
    """As the result gives them."""
    channels: tuple[ChannelUse, ...]
    curves: Mapping[str, Floats] = field(default_factory=dict)
    """The columns of its trace. As arrays they take a quarter of the memory."""

    @property
    def trace(self) -> Trace | None:
        return Trace(**{name: own.tolist() for name, own in self.curves.items()}) if self.curves else None


def curves_of(trace: Trace | None) -> dict[str, Floats]:
    return {name: np.array(column) for name, column in trace or () if column is not None}
