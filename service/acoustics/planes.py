"""Which microphones hear a vehicle where it stands (UN R138, Annex 3, 3.1 and Figure 2)."""

from collections.abc import Sequence
from statistics import median
from typing import Literal, NamedTuple

from ...drivers.avas.config import Selector
from ...drivers.config import CellConfig, Microphone
from ..rules.r138.campaign import Setup
from ..rules.runs import Side

End = Literal["front", "rear"]

_ENDS: tuple[End, ...] = ("front", "rear")
_DISTANCE_M, _MIDDLE_M = 2.0, 1.2
_HEIGHTS_M = {1: (_MIDDLE_M,), 5: (0.8, 1.0, 1.2, 1.4, 1.6)}
_ACROSS_M, _UP_M = 0.05 + 1e-9, 0.02 + 1e-9
_ALONG_M = 0.1 + 1e-9  # the text gives no tolerance along CC'


class Stand(NamedTuple):
    sides: dict[Side, list[Microphone]]
    """From the lowest up."""
    ahead: Microphone | None
    behind: Microphone | None
    misplaced: list[str]

    @property
    def needed(self) -> list[str]:
        """The one behind is reported, but nothing rests on it."""
        return [mic.id for mic in (*self.sides["left"], *self.sides["right"], self.ahead) if mic]

    @property
    def middle(self) -> dict[Side, str]:
        """Those whose audio gives the frequency shift."""
        return {side: own[len(own) // 2].id for side, own in self.sides.items()}


def planes(config: CellConfig) -> dict[End, float]:
    """The room position of each group that the cell has."""
    return {end: median(mic.x_m for mic in own) for end in _ENDS if (own := config.group(end))}


def plane_m(front_x_m: float, turned: bool, length_m: float, end: End) -> float:
    return front_x_m if end == "front" else front_x_m + (length_m if turned else -length_m)


def stand_for(config: CellConfig, setup: Setup, selector: Selector) -> Stand | None:
    """None if the vehicle has to be moved first. Without a placement, each group is where its name says."""
    placement, found = setup.placement, planes(config)
    ends: tuple[End, ...] = {"drive": _ENDS[:1], "reverse": _ENDS[1:], "park": _ENDS}[selector]
    if placement is None:
        named: list[End] = [end for end in ends if end in found]
        ahead, behind = (next(iter(config.group(name)), None) for name in ("ahead", "behind"))
        return _stand(config.group(named[0]), found[named[0]], False, ahead, behind) if named else None
    at = {end: plane_m(placement.front_x_m, placement.turned, setup.vehicle.length_m, end) for end in _ENDS}
    offers: list[tuple[float, End, End]] = [
        (abs(x_m - at[end]), end, group) for end in ends for group, x_m in found.items()
    ]
    # With both planes there is nowhere to move to, so a distance only marks the result.
    if not offers or (min(offers)[0] > _ALONG_M and len(found) == 1):
        return None
    _, end, group = min(offers)
    outwards_m = -_DISTANCE_M if placement.turned else _DISTANCE_M
    ahead, behind = (
        next((mic for mic in config.group("ahead", "behind") if abs(mic.x_m - x_m) <= _ALONG_M), None)
        for x_m in (at["front"] + outwards_m, at["rear"] - outwards_m)
    )
    return _stand(config.group(group), at[end], placement.turned, ahead, behind)


def stand_outdoors(microphones: Sequence[Microphone], turned: bool) -> Stand:
    """For method A, in which the vehicle drives past microphones on PP'."""
    return _stand(microphones, 0, turned, None, None)


def _stand(
    group: Sequence[Microphone], x_m: float, turned: bool, ahead: Microphone | None, behind: Microphone | None
) -> Stand:
    sides: dict[Side, list[Microphone]] = {"left": [], "right": []}
    for mic in sorted(group, key=lambda mic: mic.z_m):
        sides["left" if (mic.y_m > 0) != turned else "right"].append(mic)
    misplaced = [
        mic.id
        for own in sides.values()
        for mic, z_m in zip(own, _HEIGHTS_M.get(len(own), ()), strict=False)
        if abs(abs(mic.y_m) - _DISTANCE_M) > _ACROSS_M
        or abs(mic.z_m - z_m) > _UP_M
        or abs(mic.x_m - x_m) > _ALONG_M
    ]
    return Stand(sides, ahead, behind, misplaced)
