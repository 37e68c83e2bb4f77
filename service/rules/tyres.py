"""Tyre/road sound as it was measured outdoors."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from ...drivers.validation import Model
from .runs import Level

Coefficient = Annotated[float, Field(ge=-100, le=100)]
TyreName = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f]*$")]


class TyrePoint(Model):
    """The level at one track position: alpha + beta lg(v / reference speed), plus the torque term."""

    x_m: Coefficient
    alpha_db: Level
    beta_db: Coefficient
    gamma_db: Coefficient | None = None
    """With `delta_db` and `epsilon_db`, a measured torque term: gamma a² + delta a + epsilon."""
    delta_db: Coefficient | None = None
    epsilon_db: Coefficient | None = None


class TyreSide(Model):
    level_db: Level | None = None
    """The coast-by maximum at the reference speed (Annex 3, Appendix 3)."""
    slope_db: Coefficient | None = None
    """Its rise for a tenfold speed."""
    positions: list[TyrePoint] | None = Field(default=None, min_length=2, max_length=5000)
    """The level along the track, linear in between."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        points = self.positions or []
        if not points and (self.level_db is None or self.slope_db is None):
            raise ValueError("needs level_db and slope_db, or positions")
        if len({point.x_m for point in points}) < len(points):
            raise ValueError("each of the positions needs its own x_m")
        if len({value is None for p in points for value in (p.gamma_db, p.delta_db, p.epsilon_db)}) > 1:
            raise ValueError("give gamma_db, delta_db and epsilon_db at every position or at none")
        return self


class Tyre(Model):
    """The tyre/road sound that Variant A adds to the power train's (Annex 8, 2.3)."""

    model_config = ConfigDict(serialize_by_alias=True)

    tyre_class: Literal["C1", "C2", "C3"] = Field(default="C1", alias="class")
    zeta: float = Field(default=0.15, ge=0, le=1)
    """The torque term is 2 zeta a² + zeta a, unless the positions have their own."""
    reference_speed_kmh: float = Field(default=50, ge=10, le=130)
    left: TyreSide | None = None
    right: TyreSide | None = None


class TyreSetName(Model):
    name: TyreName
    version: int | None = Field(default=None, ge=1, le=1_000_000)
    """The latest, unless given."""
