"""The virtual pass-by: power train sound from the array, plus tyre/road sound (Annex 8, 2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...drivers.config import CellConfig, Microphone
from ..recording import Floats, Recording
from ..rules.campaign import Placement, Setup
from ..rules.runs import Side
from ..rules.tyres import TyreSide
from .channels import Channel, channels
from .doubts import about_microphones
from .levels import added, decibels, energy
from .line import Line, Roadside
from .track import AA_M, Course, Track
from .tyre import tyre_road_db

_STEP_S = 0.01
_LEAD_IN_S = 0.4  # by AA' the Fast filter has forgotten all but 4 % of how it started


@dataclass(frozen=True)
class Curves:
    powertrain_db: Floats
    tyre_db: Floats
    total_db: Floats


def lines(config: CellConfig, placement: Placement, fewest: int = 2) -> dict[Side, list[Microphone]]:
    """The array's microphones by the side of the vehicle that they face, as the vehicle sees the room."""
    seen = config.group("array")
    if placement.turned:
        seen = [mic.model_copy(update={"x_m": -mic.x_m, "y_m": -mic.y_m}) for mic in seen]
    sides: dict[Side, list[Microphone]] = {
        "left": [mic for mic in seen if mic.y_m > 0],
        "right": [mic for mic in seen if mic.y_m < 0],
    }
    return {side: line for side, line in sides.items() if len(line) >= fewest}


class VirtualPassBy:
    """One recorded run over its reading window. `faults` says why it cannot be trusted, if so.

    Without `setup.tyre`, the total is what the array heard. A recording is `vetted` if its microphones
    have been found beyond doubt over this same window. Outdoors each side has one microphone, which
    receives the tyres too. `window_m` takes the place of the reading window of Annex 3.
    """

    def __init__(
        self,
        recording: Recording,
        config: CellConfig,
        setup: Setup,
        vetted: bool = False,
        window_m: tuple[float, float] | None = None,
    ) -> None:
        assert setup.placement
        self._is_outdoor = setup.site == "outdoor"
        self._rolling_sound, self.warnings = setup.rolling_sound, list[str]()
        self._tyre, self._vehicle, self._turned = setup.tyre, setup.vehicle, setup.placement.turned
        self._limits, self._vetted = config.limits, vetted
        self.track = Track(recording.dyno, recording.marks["anchor_t"], recording.marks["anchor_x_m"])

        start_x_m, end_x_m = window_m or (AA_M, Course.of(setup).end_m)
        start, end = self.track.crossing(start_x_m), self.track.crossing(end_x_m)
        steps = int(np.ceil((end - start) / _STEP_S - 1e-6))
        self._grid = start + _STEP_S * np.arange(-round(_LEAD_IN_S / _STEP_S), steps + 1)
        self.t = np.append(start + _STEP_S * np.arange(steps), end)
        self.x_m, self.v_kmh = self.track.position_m(self.t), self.track.speed_kmh(self.t)
        self._acceleration = self.track.acceleration(self.t)
        self.faults = self.track.faults(start, end, end_x_m, config.limits.max_gap_s)

        front_m = -setup.placement.front_x_m if self._turned else setup.placement.front_x_m
        self._reference_m = front_m - setup.vehicle.length_m + setup.vehicle.reference_to_rear_m
        self._centre_m = front_m - setup.vehicle.length_m / 2
        heard = channels(recording.frames, [mic.id for mic in config.group("array")])
        self.sides: dict[Side, Curves] = {}
        for side, microphones in lines(config, setup.placement, 1 if self._is_outdoor else 2).items():
            self._read_side(side, microphones, heard)

    def _read_side(self, side: Side, microphones: Sequence[Microphone], heard: Mapping[str, Channel]) -> None:
        path_m = self._reference_m - self.track.position_m(self._grid)
        line = self._line(microphones, path_m)
        if not self._vetted and (faults := self._doubts(microphones, line, path_m, heard)):
            self.faults += faults
            return
        powertrain_db = np.interp(self.t, self._grid, line.read(heard, self._grid, path_m))
        if self._tyre is None or isinstance(line, Roadside):
            self.sides[side] = Curves(powertrain_db, np.full_like(powertrain_db, -np.inf), powertrain_db)
            return
        tyre_side = getattr(self._tyre, side)
        tyre_db = tyre_road_db(self._tyre, tyre_side, self._vehicle, self.x_m, self.v_kmh, self._acceleration)
        powertrain_db = self._less_rolling_sound(side, powertrain_db, tyre_db)
        total_db = added(powertrain_db, tyre_db)
        self.sides[side] = Curves(powertrain_db, tyre_db, total_db)
        self._check_maximum(side, float(self.x_m[np.argmax(total_db)]), line, tyre_side)

    def _line(self, microphones: Sequence[Microphone], path_m: Floats) -> Line | Roadside:
        return Roadside(microphones[0]) if self._is_outdoor else Line(microphones, self._centre_m, path_m)

    def _doubts(
        self,
        microphones: Sequence[Microphone],
        line: Line | Roadside,
        path_m: Floats,
        heard: Mapping[str, Channel],
    ) -> list[str]:
        leading = {mic.id for mic in self._line(microphones, path_m[self._grid <= self.t[0]]).microphones}
        windows = {
            mic.id: (self._grid[0] if mic.id in leading else self.t[0], self.t[-1])
            for mic in line.microphones
        }
        return about_microphones(heard, windows, self._limits)

    def _less_rolling_sound(self, side: Side, heard_db: Floats, tyre_db: Floats) -> Floats:
        """Annex 8, 2.2. As in Annex 3, Appendix 2, at least a hundredth is left for the power train."""
        if not (self._rolling_sound and (own := getattr(self._rolling_sound, side))):
            return heard_db
        rolling_db = tyre_road_db(self._rolling_sound, own, self._vehicle, self.x_m, self.v_kmh, 0 * self.x_m)
        if rolling_db.max() <= added(heard_db, tyre_db).max() - 10:
            return heard_db
        self.warnings = [
            "Tyre sound on the rollers was within 10 dB of the maximum, and was subtracted (Annex 8, 2.2)."
        ]
        return decibels(np.maximum(energy(heard_db) - energy(rolling_db), energy(heard_db) / 100))

    def _check_maximum(self, side: Side, x_m: float, line: Line, tyre: TyreSide) -> None:
        """A maximum that was continued by the distance law, not measured, is a guess (Annex 8, 4)."""
        where = f"The {side} maximum, at x = {x_m:.1f} m, lies"
        room_m = self._reference_m - x_m
        if not line.x_m[0] <= room_m <= line.x_m[-1]:
            end, way = (0, "rear") if room_m < line.x_m[0] else (-1, "front")
            self.faults.append(
                f"{where} beyond microphone {line.microphones[end].id}. Extend the array towards the"
                f" vehicle's {way}, past room x = {-room_m if self._turned else room_m:.1f} m (Annex 8, 4)."
            )
        table_m = [point.x_m for point in tyre.positions or ()]
        if table_m and not min(table_m) - 1e-6 <= x_m <= max(table_m) + 1e-6:
            self.faults.append(
                f"{where} outside the tyre table, {min(table_m):g} to {max(table_m):g} m. Extend the table."
            )
