"""A campaign: the vehicle, how it is tested, and what was measured."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...drivers.validation import Model
from .editions import EDITIONS, Edition, EditionName
from .loading import check_test_mass
from .options import MOST_MODES, AsepOptions, Production, RdAsepOptions, Silencer, StationaryOptions
from .runs import Entry, Level, PassBy
from .tyres import Coefficient, Tyre, TyreSetName
from .vehicle import Vehicle


class Placement(Model):
    front_x_m: float = Field(ge=-100, le=100)
    """The room position of the vehicle's front end."""
    turned: bool = False
    """The vehicle faces -x, so that a single line of microphones hears its other side."""


class RoadLoad(Model):
    """The resistance f0 + f1 v + f2 v² that the dyno simulates, with v in km/h."""

    f0_n: float = Field(ge=0, le=20_000)
    f1_n_per_kmh: Coefficient
    f2_n_per_kmh2: float = Field(ge=0, le=10)


class Setup(Model):
    """A campaign before anything is measured."""

    rules: EditionName
    site: Literal["indoor", "outdoor"] = "indoor"
    phase: Literal[1, 2, 3] = 3
    """The column of the limit table (6.2.2)."""
    limit_db: int | None = Field(default=None, ge=40, le=120)
    """A limit in place of the table's."""
    vehicle: Vehicle
    placement: Placement | None = None
    road_load: RoadLoad | None = None
    tyre: Tyre | None = None
    tyre_set: TyreSetName | None = None
    """A stored set, which the service copies into `tyre`."""
    reference_tyre: Tyre | None = None
    """Outdoors: the same tyre on the track that results are to be compared with (Appendix 2, Case 2)."""
    rolling_check: bool = False
    """Measure the tyre sound left on the rollers first, and correct for it (Annex 8, 2.2)."""
    rolling_sound: Tyre | None = None
    """That sound, if it is known already."""
    background_db: Level | None = None
    """For runs with no background entry before or after them."""
    asep: AsepOptions | None = None
    rd_asep: RdAsepOptions | None = None
    stationary: StationaryOptions | None = None
    production: Production | None = None
    silencer: Silencer | None = None
    instrument_uncertainty_db: dict[str, Annotated[float, Field(ge=0, le=10)]] = Field(
        default_factory=dict, max_length=20
    )
    """Standard uncertainties by name, such as {"meter": 0.2}."""
    table_warnings: list[str] | None = Field(default=None, max_length=1000)
    """What was not read, or was doubtful, in the tables that this was filled from. The result repeats it."""

    @property
    def edition(self) -> Edition:
        return EDITIONS[self.rules]

    @property
    def allowance_db(self) -> int:
        """What the limits of L_urban and compressed air rise by in production (Annex 6, 3)."""
        return 1 if self.production else 0

    @property
    def asep_allowance_db(self) -> int:
        return self.edition.asep_production_db if self.production else 0

    @property
    def rated_vehicle(self) -> Vehicle:
        """As the formulas see it. The older texts take the PMR from the test mass."""
        vehicle = self.vehicle
        if self.edition.is_older and vehicle.test_mass_kg and vehicle.is_light:
            return vehicle.model_copy(update={"mass_running_order_kg": vehicle.test_mass_kg})
        return vehicle

    @model_validator(mode="after")
    def _suits_the_edition(self) -> Self:
        check_test_mass(self.vehicle)
        if not (self.edition.has_limits or self.limit_db):
            raise ValueError(f"limit_db is required, since {self.rules} has no table of limits")
        if self.silencer and self.rules != "eu-540":
            raise ValueError("silencer belongs to eu-540 (Annex IX)")
        if self.silencer and self.production:
            raise ValueError("a campaign has either silencer or production")
        if self.rd_asep and self.edition.is_older:
            raise ValueError(f"rd_asep: {self.rules} has no RD-ASEP")
        if self.reference_tyre and (self.site == "indoor" or self.edition.is_older):
            raise ValueError("reference_tyre belongs to outdoor tests to UN R51.03 (Annex 3, Appendix 2, 4)")
        if self.production and self.production.gears and self.vehicle.transmission != "locked":
            raise ValueError("production.gears needs a locked transmission")
        return self


class Campaign(Setup):
    runs: list[Entry] = Field(default_factory=list, max_length=5000)
    """In the order measured."""
    measured_in_cell: bool = False
    """Then there is no verdict without calibration, background and temperature."""
    rolling_corrected: bool | None = None
    """The tyre sound left on the rollers was subtracted from the levels elsewhere (Annex 8, 2.2)."""

    @model_validator(mode="after")
    def _runs_suit_the_vehicle(self) -> Self:
        vehicle = self.vehicle
        for index, run in enumerate(self.runs):
            if not isinstance(run, PassBy):
                continue
            if vehicle.transmission == "locked" and run.gear is None and run.kind != "rd_asep":
                raise ValueError(f"runs[{index}].gear: this key is required with a locked transmission")
            for key in ("v_aa", "v_pp") if vehicle.is_light else ():
                if getattr(run, key) is None:
                    raise ValueError(f"runs[{index}].{key}: this key is required for a light vehicle")
            if not vehicle.is_light and run.kind != "wot":
                raise ValueError(
                    f"runs[{index}].kind: a heavy vehicle has no {run.kind} runs (Annex 3, 3.1.2.2)"
                )
        modes = {run.mode for run in self.runs if run.kind == "asep" and not run.discard}
        if len(modes) > MOST_MODES and not self.measured_in_cell:
            raise ValueError(f"runs: ASEP takes at most {MOST_MODES} modes, and they name {len(modes)}")
        return self
