"""A facility file: what the lab states, and what was measured."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from ...drivers.validation import Model
from ..requests import Place
from ..rules import campaign as r51
from ..rules.loading import check_test_mass
from ..rules.runs import Name
from ..rules.tyres import Tyre, TyreSetName
from ..rules.vehicle import Vehicle
from .measured import Entry
from .road_load import CoastDown

Part = Literal[
    "tone",
    "free_field",
    "empty_dyno",
    "dyno_response",
    "procedures",
    "road_load",
    "coast_down",
    "tyres",
    "comparisons",
]

_Decibels = Annotated[float, Field(gt=0, le=10)]
_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=10_000)]


class Bounds(Model):
    """The regulation leaves these to standards of which we have no copy. The defaults are Hemicell's own."""

    tone_db: _Decibels = 0.3
    free_field_db: _Decibels = 3.0
    """Of the overall level, and of the bands from 800 Hz."""
    free_field_low_db: _Decibels = 3.5
    """Of the bands up to 630 Hz."""
    background_db: float = Field(default=50, ge=0, le=120)
    response_s: float = Field(default=0.15, gt=0, le=2)
    swing_kmh: float = Field(default=0.5, gt=0, le=10)
    """After the step, how far the speed may stray from what a mere lag would give."""
    deceleration_pct: float = Field(default=2, gt=0, le=50)
    force_n: float = Field(default=10, gt=0, le=1000)
    """A force may be off by this or by `force_pct`, whichever is more."""
    force_pct: float = Field(default=3, ge=0, le=50)
    comparison_db: _Decibels = 1.0


class TyreData(TyreSetName):
    """A stored set, which the service copies into `tyre`; or `tyre` itself under a name, with no version."""

    tyre: Tyre | None = None


class Pair(Model):
    """One vehicle's campaigns with their runs, as files for `hemicell evaluate`."""

    indoor: r51.Campaign | None = None
    indoor_id: Name | None = None
    """A stored campaign, which the service copies into `indoor`."""
    outdoor: r51.Campaign

    @model_validator(mode="after")
    def _has_both_sites(self) -> Self:
        if not (self.indoor or self.indoor_id):
            raise ValueError("needs indoor or indoor_id")
        for site, campaign in (("indoor", self.indoor), ("outdoor", self.outdoor)):
            if campaign and campaign.site != site:
                raise ValueError(f'{site} should be a campaign with site = "{site}"')
        return self


Procedures = Annotated[dict[Name, _Text], Field(max_length=30)]
Elsewhere = dict[Part, Annotated[_Text, Field(max_length=300)]]
Tyres = Annotated[list[TyreData], Field(max_length=20)]
Pairs = Annotated[list[Pair], Field(max_length=20)]
Speeds = Annotated[list[Annotated[int, Field(ge=5, le=130)]], Field(min_length=1, max_length=20)]
Sources = Annotated[list[Place], Field(min_length=1, max_length=10)]


class Setup(Model):
    """A facility file before anything is measured."""

    rules: Literal["facility"]
    vehicle: Vehicle
    """The one whose test mass and road load the dyno is checked with. It need not be in the room."""
    road_load: r51.RoadLoad | None = None
    """What the dyno is set to. By default the fit of `coast_down`."""
    coast_down: CoastDown | None = None
    """That vehicle's, on a track."""
    speeds_kmh: Speeds = Field(default_factory=lambda: [35, 50])
    """At which the empty dyno is heard. By default the test speeds of heavy and of light vehicles."""
    sources: Sources = Field(default_factory=lambda: [Place()])
    """Where a source stands for the free field. By default on the floor, at the room's origin."""
    bounds: Bounds = Bounds()
    procedures: Procedures = Field(default_factory=dict)
    """The lab's own, by title (Annex 8, 1 (b))."""
    tyres: Tyres = Field(default_factory=list)
    comparisons: Pairs = Field(default_factory=list)
    elsewhere: Elsewhere = Field(default_factory=dict)
    """For a part that the lab shows in another document: which one."""
    table_warnings: list[str] | None = Field(default=None, max_length=1000)
    """What was not read, or was doubtful, in the tables that this was filled from. The result repeats it."""

    placement: ClassVar[None] = None
    """The room is empty."""

    @property
    def setting(self) -> r51.RoadLoad | None:
        return self.road_load or (self.coast_down.fit().road_load if self.coast_down else None)

    @model_validator(mode="after")
    def _has_a_test_mass(self) -> Self:
        check_test_mass(self.vehicle)
        return self


class Campaign(Setup):
    runs: list[Entry] = Field(default_factory=list, max_length=5000)
    """In the order measured."""
    measured_in_cell: bool = False


class Changes(Model):
    """Besides `road_load`, the keys of a stored facility file that can be replaced."""

    coast_down: CoastDown | None = None
    speeds_kmh: Speeds | None = None
    sources: Sources | None = None
    bounds: Bounds | None = None
    procedures: Procedures | None = None
    tyres: Tyres | None = None
    comparisons: Pairs | None = None
    elsewhere: Elsewhere | None = None
    table_warnings: list[str] | None = Field(default=None, max_length=1000)
