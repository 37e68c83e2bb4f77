"""Campaigns and runs as they are stored and served."""

import secrets
from datetime import UTC, datetime
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from ..drivers.avas.config import Selector
from ..drivers.config import CellConfig
from ..drivers.validation import Model
from .facility import file as facility
from .facility.measured import Measured
from .recording import Recording
from .regulations import Setup
from .requests import RunRequest
from .rules import campaign as r51
from .rules.r138 import campaign as r138
from .rules.r138.runs import LogSpectrum, Tone
from .rules.runs import Side, StrayPeak

Ending = Literal["done", "aborted", "error"]


def new_id() -> str:
    return secrets.token_hex(6)


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class _Stored(Model):
    id: str
    created_at: str


class R51Record(r51.Setup, _Stored):
    pass


class R138Record(r138.Setup, _Stored):
    pass


class FacilityRecord(facility.Setup, _Stored):
    pass


CampaignRecord = Annotated[R51Record | R138Record | FacilityRecord, Field(discriminator="rules")]


class Observation(Model):
    """What the operator noticed during a run to UN R138, and the cell cannot."""

    engine_running: bool | None = None
    avas_heard: bool | None = None
    """In P."""


class Run(Model):
    id: str
    campaign_id: str
    kind: str
    request: RunRequest
    state: Literal["preparing", "armed", "measuring", "done", "aborted", "error"] = "preparing"
    message: str | None = None
    """What is happening, or what the operator or driver should do."""
    started_at: str
    started_by: str | None = None
    ended_at: str | None = None
    software_version: str
    valid: bool | None = None
    reasons: list[str] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)
    discard: str | None = None
    counts_for: list[Side] = Field(default_factory=list)
    """The sides whose result rests on this run."""
    note: str | None = None
    """Why a valid run does not count."""

    gear: int | None = None
    v_test: float | None = None
    v_aa: float | None = None
    v_pp: float | None = None
    v_bb: float | None = None
    v_min: float | None = None
    """The lowest speed while a constant one was measured."""
    v_max: float | None = None
    v_bb_target: float | None = None
    n_bb: float | None = None
    n_max: float | None = None
    point: str | None = None
    pedal_pct: float | None = None
    a_wot: float | None = None
    left_db: float | list[float] | None = None
    """From five microphones, a list from the lowest up."""
    right_db: float | list[float] | None = None
    left_curve_db: list[float] | None = None
    """Of a `rolling` run: the level at each metre from AA'."""
    right_curve_db: list[float] | None = None
    outlet: str | None = None
    engine_rpm: float | None = None
    event: str | None = None
    practice_runs: int | None = None
    entry_kmh: float | None = None
    """The speed at the trigger."""
    next_entry_kmh: float | None = None
    """The speed at the same trigger that would have hit the run's target."""
    stray_peaks: list[StrayPeak] | None = None
    """Bursts of sound that changed a pass-by's reading."""

    method: Literal["B", "C", "D"] | None = None
    speed_kmh: int | None = None
    selector: Selector | None = None
    mode: str | None = None
    v_kmh: float | None = None
    """The mean speed of the rollers, or the injected one as it was on the wire."""
    left_bands_db: list[float] | list[list[float]] | None = None
    right_bands_db: list[float] | list[list[float]] | None = None
    ahead_db: float | None = None
    behind_db: float | None = None
    left_tones: list[Tone] | None = None
    right_tones: list[Tone] | None = None
    left_spectrum: LogSpectrum | None = None
    right_spectrum: LogSpectrum | None = None
    left_hz: float | None = None
    """Unless the request names the tone, it is known once all four speeds are measured."""
    right_hz: float | None = None
    engine_running: bool | None = None
    avas_heard: bool | None = None

    levels_db: dict[str, float] | None = None
    level_db: float | None = None
    bands_db: list[float] | None = None
    air_c: float | None = None
    humidity_pct: float | None = None
    pressure_hpa: float | None = None
    wind_ms: float | None = None

    facility: Measured | None = None
    """The readings of a run of a facility file."""

    @property
    def ended(self) -> bool:
        return self.state in ("done", "aborted", "error")

    def end(self, state: Ending, **readings: object) -> "Run":
        ending = {
            "state": state,
            "ended_at": timestamp(),
            "message": None,
            "valid": not readings.get("reasons"),
        }
        return self.model_copy(update=ending | readings)


class Stored(NamedTuple):
    """All that a run's readings are made from."""

    recording: Recording
    config: CellConfig
    setup: Setup


class Trace(Model):
    """A pass-by over its reading window. A side without microphones is left out."""

    x_m: list[float]
    v_kmh: list[float]
    left_db: list[float] | None = None
    right_db: list[float] | None = None
    powertrain_left_db: list[float] | None = None
    powertrain_right_db: list[float] | None = None
    tyre_left_db: list[float] | None = None
    tyre_right_db: list[float] | None = None


class Spectra(Model):
    """Of a shift run: unweighted levels in steps of 0.5 Hz."""

    hz: list[float]
    left_db: list[float]
    right_db: list[float]
