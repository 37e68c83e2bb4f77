"""What a campaign's recordings say without another run: with other tyres or rules, and what limits it."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from ..drivers.validation import Model, validate
from .acoustics.levels import added, energy
from .acoustics.pass_by import Curves, VirtualPassBy
from .acoustics.track import Course
from .judging import Judged, judge
from .readings.any_run import readings
from .records import Run, Stored
from .requests import PassByRequest
from .rolling_sound import with_rolling_sound
from .rules import campaign as r51
from .rules.editions import EditionName
from .rules.result import Result
from .rules.rounding import rounded
from .rules.runs import SIDES, Side
from .rules.tyres import Tyre, TyreSetName

_QUIETEST, _LOUDEST = -300, 300  # tenths of a dB


class Alternative(Model):
    """What is left out stays as it is."""

    tyre: Tyre | None = None
    tyre_set: TyreSetName | None = None
    rules: EditionName | None = None
    phase: Literal[1, 2, 3] | None = None
    limit_db: int | None = None


class Comparison(Model):
    original: Result
    alternative: Result


class Analysis(Model):
    margin_db: float
    tyre_share_pct: float
    """Of the sound energy at the runs' maxima, weighted as in L_urban."""
    powertrain_share_pct: float
    tyre_headroom_db: float | None
    """The most that all tyre levels could rise by, or the least that they must fall by, for L_urban to pass.
    Absent if no tyre would."""
    loudest_tyre_db: dict[Side, float] | None
    """The maximum at the reference speed of that tyre."""


def judge_again(
    setup: r51.Setup, runs: Sequence[Run], stored: Mapping[str, Stored], other: Alternative
) -> Judged:
    """Each run keeps the cell and the placement that it was measured with."""
    changes = other.model_dump(by_alias=True, exclude_none=True)
    setup = validate(r51.Setup, setup.model_dump(by_alias=True) | changes, "With that alternative")
    read_with, anew = with_rolling_sound(setup, runs), []
    for run in runs:
        if (kept := stored.get(run.id)) and "cut_short" not in kept.recording.marks:
            own = read_with.model_copy(update={"placement": kept.setup.placement})
            forgotten = {f"{side}_db": None for side in SIDES} | {"stray_peaks": None}
            # Another tyre cannot make a microphone faulty, but it can let a peak set the maximum.
            assert isinstance(kept.setup, r51.Setup)
            vetted = not (run.reasons or run.stray_peaks) and Course.of(kept.setup) == Course.of(setup)
            run = run.model_copy(
                update=forgotten | readings(run.request, kept.recording, kept.config, own, vetted)
            )
        anew.append(run)
    return judge(setup, anew)


def analyse(setup: r51.Setup, runs: Sequence[Run], stored: Mapping[str, Stored], result: Result) -> Analysis:
    """For a result that has its L_urban."""
    assert result.margin_db is not None and setup.tyre
    curves: dict[str, dict[Side, Curves]] = {}
    for run in runs:
        kept = stored.get(run.id)
        if kept and run.kind in ("wot", "crs") and not run.reasons and isinstance(kept.setup, r51.Setup):
            curves[run.id] = VirtualPassBy(kept.recording, kept.config, kept.setup, vetted=True).sides
    share = 0.0
    for term in result.weights:
        four = [curves[result.runs[place].id or ""][term.side] for place in term.runs]
        share += term.weight * float(
            np.mean([energy(c.tyre_db - c.total_db)[c.total_db.argmax()] for c in four])
        )
    counting = {status.id for status in result.runs if status.counts_for or status.note}

    def passes(tenths: int) -> bool:
        louder = [
            run.model_copy(
                update={f"{side}_db": _maximum_db(c, tenths / 10) for side, c in curves[run.id].items()}
            )
            if run.id in curves and run.id in counting
            else run
            for run in runs
            if not (isinstance(run.request, PassByRequest) and run.kind.endswith("asep"))
        ]
        found = judge(setup, louder).result
        return isinstance(found, Result) and (found.margin_db or 0) > 0

    # Much quieter tyres could come too near the background, so the search starts from the present ones.
    low, high = (
        (0, _LOUDEST) if passes(0) else (next((t for t in range(-10, _QUIETEST, -10) if passes(t)), None), 0)
    )
    while low is not None and high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    loudest_db: dict[Side, float] = {}
    for side in SIDES:
        tyre = getattr(setup.tyre, side)
        level_db = max(point.alpha_db for point in tyre.positions) if tyre.positions else tyre.level_db
        loudest_db[side] = rounded(level_db + (low or 0) / 10, 1)
    return Analysis(
        margin_db=result.margin_db,
        tyre_share_pct=rounded(100 * share, 1),
        powertrain_share_pct=rounded(100 - 100 * share, 1),
        tyre_headroom_db=None if low is None else low / 10,
        loudest_tyre_db=None if low is None else loudest_db,
    )


def _maximum_db(curves: Curves, louder_db: float) -> float:
    return rounded(float(added(curves.powertrain_db, curves.tyre_db + louder_db).max()), 1)
