"""Campaigns and runs as they are stored and served."""

import secrets
from datetime import UTC, datetime
from typing import Literal

from pydantic import Field

from ..drivers.validation import Model
from .requests import RunRequest
from .rules.campaign import Setup
from .rules.runs import Side


def new_id() -> str:
    return secrets.token_hex(6)


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class CampaignRecord(Setup):
    id: str
    created_at: str

    def setup(self) -> Setup:
        return Setup.model_validate(self.model_dump(by_alias=True, exclude={"id", "created_at"}))


class Run(Model):
    id: str
    campaign_id: str
    kind: Literal["wot", "crs", "calibration", "background", "ambient"]
    request: RunRequest
    state: Literal["preparing", "armed", "measuring", "done", "aborted", "error"] = "preparing"
    message: str | None = None
    """What is happening, or what the operator or driver should do."""
    started_at: str
    ended_at: str | None = None
    software_version: str
    valid: bool | None = None
    reasons: list[str] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)
    discard: str | None = None
    counts_for: list[Side] = Field(default_factory=list)
    """The sides whose result rests on this run."""

    gear: int | None = None
    v_test: float | None = None
    v_aa: float | None = None
    v_pp: float | None = None
    v_bb: float | None = None
    v_min: float | None = None
    """The lowest speed between AA' and BB' of a constant speed run."""
    v_max: float | None = None
    n_bb: float | None = None
    a_wot: float | None = None
    left_db: float | None = None
    right_db: float | None = None
    practice_runs: int | None = None
    entry_kmh: float | None = None
    """The speed at the trigger."""
    next_entry_kmh: float | None = None
    """The speed at the same trigger that would have given the test speed at PP'."""

    levels_db: dict[str, float] | None = None
    level_db: float | None = None
    air_c: float | None = None
    humidity_pct: float | None = None
    pressure_hpa: float | None = None

    @property
    def ended(self) -> bool:
        return self.state in ("done", "aborted", "error")

    def end(self, state: Literal["done", "aborted", "error"], **readings: object) -> "Run":
        ending = {
            "state": state,
            "ended_at": timestamp(),
            "message": None,
            "valid": not readings.get("reasons"),
        }
        return self.model_copy(update=ending | readings)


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
