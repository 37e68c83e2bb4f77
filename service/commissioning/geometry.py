"""Where the microphones stand, by the rules that a run applies."""

from collections.abc import Iterator

import numpy as np

from ...drivers.config import CellConfig, Microphone
from ..acoustics.line import is_in_place
from ..acoustics.pass_by import lines
from ..acoustics.planes import End, planes, stand_for
from ..acoustics.track import AA_M, BB_M
from ..rules.campaign import Placement
from ..rules.r138.campaign import Setup, Vehicle
from .findings import Finding, listed

_KEY = "microphones"
_WIDEST_TRIED_M = 1.5 + 1e-6
_ANY_LENGTH_M = 4.0


def about_geometry(config: CellConfig) -> Iterator[Finding]:
    yield from _about_array(config)
    for end, x_m in planes(config).items():
        yield from _about_plane(config, end, x_m)


def _about_array(config: CellConfig) -> Iterator[Finding]:
    array = config.group("array")
    if misplaced := [mic for mic in array if not is_in_place(mic)]:
        yield Finding(
            "error",
            _KEY,
            f"Not 7.5 ± 0.05 m from CC' and 1.2 ± 0.02 m high (UN R51, Annex 3, 3.1.1): {_places(misplaced)}."
            " Results will be marked as for development only.",
        )
    sides = lines(config, Placement(front_x_m=0))
    read = {mic.id for line in sides.values() for mic in line}
    if alone := [mic.id for mic in array if mic.id not in read]:
        yield Finding(
            "error", _KEY, f"A line needs two microphones or more, so no run reads {listed(alone)}."
        )
    if len(sides) == 1:
        text = "With one line, a campaign asks for the vehicle to be turned (UN R51, Annex 3, 3.1.1)."
        yield Finding("note", _KEY, text)
    for side, line in sides.items():
        x_m = sorted(mic.x_m for mic in line)
        widest_m, length_m = float(np.diff(x_m).max()), x_m[-1] - x_m[0]
        text = f"The {side} line has {len(line)} microphones from x = {x_m[0]:g} to {x_m[-1]:g} m."
        if widest_m > _WIDEST_TRIED_M:
            text += f" Two are {widest_m:.3g} m apart, and the accuracy is known only up to 1.5 m."
        if is_short := length_m < BB_M - AA_M - 1e-6:
            text += " That is less than the 20 m from AA' to BB'. A maximum beyond it makes a run invalid."
        yield Finding("warning" if is_short or widest_m > _WIDEST_TRIED_M else "note", _KEY, text)


def _about_plane(config: CellConfig, end: End, x_m: float) -> Iterator[Finding]:
    """With a vehicle whose own plane lies exactly there."""
    setup = Setup.model_construct(
        vehicle=Vehicle.model_construct(length_m=_ANY_LENGTH_M),
        placement=Placement.model_construct(front_x_m=x_m + _ANY_LENGTH_M * (end == "rear"), turned=False),
    )
    outer = "ahead" if end == "front" else "behind"
    alone = config.model_copy(update={"microphones": tuple(config.group(end, outer))})
    stand = stand_for(alone, setup, "drive" if end == "front" else "reverse")
    assert stand
    flaws = [
        f"The {end} plane needs one microphone or five on the {side}, not {len(own)} (UN R138, Annex 3, 3.1)."
        for side, own in stand.sides.items()
        if len(own) not in (1, 5)
    ]
    if misplaced := [mic for mic in config.group(end) if mic.id in stand.misplaced]:
        flaws.append(
            f"Not on the {end} plane, 2.0 ± 0.05 m from CC' and 1.2 ± 0.02 m high, or with five 0.8 to 1.6 m"
            f" (UN R138, Annex 3, 3.1): {_places(misplaced)}."
            " Results will be marked as for development only."
        )
    if unread := [mic for mic in config.group(outer) if mic != getattr(stand, outer)]:
        flaws.append(
            f"One microphone stands 2 m {'ahead of' if end == 'front' else 'behind'} the {end} plane"
            f" (UN R138, Annex 3, Figure 2), so a vehicle on that plane is not heard by {_places(unread)}."
        )
    yield from (Finding("error", _KEY, flaw) for flaw in flaws)
    if not flaws:
        yield Finding("note", _KEY, f"The {end} plane is at x = {x_m:g} m, with its microphones in place.")


def _places(microphones: list[Microphone]) -> str:
    return listed([f"{mic.id} (x {mic.x_m:g}, y {mic.y_m:g}, z {mic.z_m:g})" for mic in microphones], 4)
