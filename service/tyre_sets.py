"""Named tyre data that campaigns refer to (Annex 8, 2.1), and fitting them to measurements."""

from typing import Self

from pydantic import Field, model_validator

from ..drivers.table_notes import as_notes
from ..drivers.validation import InputError, Model
from .acoustics.tyre_fit import Quality, TracePoint, fit_traces
from .rules.coast_by import FEWEST_RUNS, fit_coast_by
from .rules.runs import SIDES, Coast, Side
from .rules.tyres import Tyre, TyreName, TyreSide
from .rules.validity import screen_coasts
from .rules.worksheet import Worksheet


class Fitted(Model):
    tyre: Tyre
    quality: dict[Side, Quality] = Field(default_factory=dict)
    warnings: list[str] = Field(default_factory=list, max_length=5000)


class NewTyreSet(Fitted):
    name: TyreName
    description: str = Field(default="", max_length=2000)
    """Such as the make, size and pressure, and the test track and report."""

    @model_validator(mode="after")
    def _has_a_side(self) -> Self:
        if not (self.tyre.left or self.tyre.right):
            raise ValueError("tyre needs left, right or both")
        return self


class TyreSet(NewTyreSet):
    """Saving under the same name makes a new version. None is ever changed."""

    version: int
    created_at: str


class Measurements(Model):
    tyre: Tyre = Tyre()
    """Its class, reference speed and zeta."""
    coast_by: list[Coast] = Field(default_factory=list, max_length=1000)
    traces: list[TracePoint] = Field(default_factory=list, max_length=100_000)
    background_db: float | None = Field(default=None, ge=0, le=120)
    table_warnings: list[str] = Field(default_factory=list, max_length=1000)
    """Of the tables that these were read from. The fit repeats them."""

    @model_validator(mode="after")
    def _has_no_levels_yet(self) -> Self:
        if self.tyre.left or self.tyre.right:
            raise ValueError("tyre: give either its levels or the measurements to fit them to")
        return self


def fit(given: Measurements) -> Fitted:
    """Coast-by runs give the level and slope, and traces the curves. Or an InputError."""
    if not (given.coast_by or given.traces):
        raise InputError("give coast_by, traces or both")
    tyre, quality = fit_traces(given.traces, given.tyre) if given.traces else (given.tyre, {})
    sheet, screened = Worksheet(), screen_coasts(given.coast_by, given.background_db)
    sheet.warnings += [f"Run {s.index + 1} is left out: {' '.join(s.reasons)}" for s in screened if s.reasons]
    fits = fit_coast_by([s for s in screened if not s.reasons], tyre, sheet)
    if given.coast_by and not fits:
        lack = f"a side needs {FEWEST_RUNS} valid coast-by runs from 40 to 60 km/h, each with air_c"
        raise InputError(
            " ".join([f"{lack} (Annex 3, Appendix 3).", *sheet.warnings[:3]]) + as_notes(given.table_warnings)
        )
    sides = {}
    for side in SIDES:
        positions = getattr(tyre, side).positions if side in quality else None
        if one := fits.get(side):
            sides[side] = TyreSide(level_db=one.level_db, slope_db=one.slope_db, positions=positions)
            quality.setdefault(side, Quality(runs=one.runs, scatter_db=one.scatter_db, worst_db=one.worst_db))
        elif not positions:
            sides[side] = None
            sheet.warnings.append(f"The {side} has too few usable measurements, and is left out.")
    return Fitted(
        tyre=tyre.model_copy(update=sides), quality=quality, warnings=[*given.table_warnings, *sheet.warnings]
    )
