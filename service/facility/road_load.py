"""Road-load coefficients from a coast-down on a track."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...drivers.validation import Model
from ..recording import Floats
from ..rules.campaign import RoadLoad
from ..rules.rounding import exact, rounded
from ..rules.runs import Name, Speed
from ..rules.vehicle import Mass

MOST_POINTS = 300

_STEP_S = 1e-4
_RISE_KMH, _SPAN_KMH, _STANDING_KMH = 2.0, 30.0, 1.0


class Coast(Model):
    """One run in neutral."""

    run: Name
    direction: Name | None = None
    t_s: list[Annotated[float, Field(ge=0, le=3600)]] = Field(min_length=4, max_length=MOST_POINTS)
    v_kmh: list[Speed] = Field(max_length=MOST_POINTS)

    @model_validator(mode="after")
    def _coasts(self) -> Self:
        if len(self.t_s) != len(self.v_kmh) or any(b - a < _STEP_S for a, b in pairwise(self.t_s)):
            raise ValueError("t_s should rise, and have one time for each of v_kmh")
        kmh = np.array(self.v_kmh)
        rises = kmh - np.minimum.accumulate(kmh) > _RISE_KMH
        if rises.any() or kmh[-1] >= kmh[0]:
            when = f"rises, {self.t_s[int(rises.argmax())]:g} s into it" if rises.any() else "does not fall"
            raise ValueError(f"the speed {when}; keep only the part in which the vehicle coasts")
        if np.count_nonzero(kmh < _STANDING_KMH) > 1:
            raise ValueError("the vehicle stands at its end; keep only the part in which it coasts")
        return self


class Fit(Model):
    road_load: RoadLoad
    from_kmh: float
    to_kmh: float
    """The highest and lowest of any run. Not every speed between them need have been coasted."""
    scatter_kmh: float
    """The root mean square of the speeds about the fitted coast-downs."""
    warnings: list[str]


class CoastDown(Model):
    mass_kg: Mass
    """The vehicle as it coasted, plus the equivalent mass of what rotates in it."""
    runs: list[Coast] = Field(min_length=1, max_length=40)

    @model_validator(mode="after")
    def _can_be_fitted(self) -> Self:
        self.fit()
        return self

    def covers(self, kmh: float) -> bool:
        """Whether the vehicle coasted through that speed in each direction."""
        ways = {run.direction for run in self.runs if min(run.v_kmh) <= kmh <= max(run.v_kmh)}
        return ways == {run.direction for run in self.runs}

    def fit(self) -> Fit:
        """Each direction is fitted alone. Their mean cancels a slope, and a wind but for f2 w²."""
        ways = list(dict.fromkeys(run.direction for run in self.runs))
        if len(ways) > 2 or (len(ways) == 2 and None in ways):
            raise ValueError("each run, or none, should have a direction, and there are at most two")
        fits = [_fit([run for run in self.runs if run.direction == way], self.mass_kg) for way in ways]
        f0, f1, f2 = np.mean([terms for terms, _ in fits], axis=0).tolist()
        try:
            load = RoadLoad(f0_n=rounded(f0, 1), f1_n_per_kmh=rounded(f1, 3), f2_n_per_kmh2=rounded(f2, 5))
        except ValueError:
            raise ValueError(
                f"the runs give f0 = {f0:.4g}, f1 = {f1:.4g} and f2 = {f2:.4g}, which is no road load. Check"
                " the units and mass_kg, and coast over a wider range of speeds"
            ) from None
        one_way = "The coast-down names no two directions, so a slope or a wind may be in its road load."
        return Fit(
            road_load=load,
            from_kmh=rounded(max(max(run.v_kmh) for run in self.runs), 1),
            to_kmh=rounded(min(min(run.v_kmh) for run in self.runs), 1),
            scatter_kmh=rounded(float(np.sqrt(np.mean(np.concatenate([off for _, off in fits]) ** 2))), 2),
            warnings=[one_way] * (len(ways) < 2),
        )


def force_n(load: RoadLoad, kmh: float) -> float:
    """Return f0 + f1 v + f2 v², worked out in decimal so that a tie is still one when it is rounded."""
    v = exact(kmh)
    return float(exact(load.f0_n) + exact(load.f1_n_per_kmh) * v + exact(load.f2_n_per_kmh2) * v * v)


def _fit(runs: Sequence[Coast], mass_kg: float) -> tuple[Floats, Floats]:
    """The terms and the residuals of v = v0 - 3.6/m ∫ (f0 + f1 v + f2 v²) dt, which needs no derivative."""
    speeds = np.concatenate([run.v_kmh for run in runs])
    if np.ptp(speeds) < _SPAN_KMH:
        raise ValueError(
            f"the runs of a direction should span at least {_SPAN_KMH:g} km/h, not {np.ptp(speeds):.1f}"
        )
    rows = []
    for start, run in zip(np.eye(len(runs)), runs, strict=True):
        t, kmh = np.array(run.t_s), np.array(run.v_kmh)
        rows.append(np.hstack([-3.6 / mass_kg * _integrals(t, kmh), np.tile(start, (len(t), 1))]))
    terms = np.linalg.lstsq(design := np.vstack(rows), speeds)[0]
    return terms[:3], speeds - design @ terms


def _integrals(t: Floats, kmh: Floats) -> Floats:
    """Of 1, v and v² up to each time. A table may have only a row for every 10 km/h, so v is curved."""
    dt, slopes = np.diff(t), np.gradient(kmh, t, edge_order=2)
    midway = (kmh[1:] + kmh[:-1]) / 2 - dt * np.diff(slopes) / 8
    before, middle, after = (v[:, np.newaxis] ** np.arange(3) for v in (kmh[:-1], midway, kmh[1:]))
    return np.vstack([np.zeros(3), np.cumsum(dt[:, np.newaxis] * (before + 4 * middle + after) / 6, axis=0)])
