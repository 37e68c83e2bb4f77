"""The tyre sound that is left on the rollers, from a campaign's `rolling` runs (Annex 8, 2.2)."""

from collections.abc import Sequence
from contextlib import suppress

from ..drivers.validation import InputError
from .acoustics.track import AA_M
from .acoustics.tyre_fit import TracePoint, fit_traces
from .records import Run
from .regulations import Setup
from .rules import campaign as r51
from .rules.runs import SIDES
from .rules.tyres import Tyre


def with_rolling_sound(setup: Setup, runs: Sequence[Run]) -> Setup:
    """The set-up that a pass-by is read with, once there are enough such runs."""
    if not isinstance(setup, r51.Setup) or setup.rolling_sound:
        return setup
    points = [
        TracePoint.model_validate(
            {"run": run.id, "x_m": AA_M + metres, "v_kmh": run.v_pp, f"{side}_db": level_db}
        )
        for run in runs
        if run.kind == "rolling" and run.valid and not run.discard
        for side in SIDES
        for metres, level_db in enumerate(getattr(run, f"{side}_curve_db") or ())
    ]
    with suppress(InputError):
        return setup.model_copy(update={"rolling_sound": fit_traces(points, Tyre(zeta=0))[0]})
    return setup
