"""The virtual pass-by: power train sound from the array, plus tyre/road sound (Annex 8, 2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...drivers.config import CellConfig, Microphone
from ..recording import Floats, Recording
from ..rules.campaign import Placement, Setup
from ..rules.peaks import out_of_character
from ..rules.rolling import SUBTRACTED
from ..rules.rounding import rounded
from ..rules.runs import Side, StrayPeak
from ..rules.tyres import TyreSide
from .bursts import Bursts, Span, is_during
from .channels import Channel
from .doubts import about_channels
from .driving import after_release, gear_changes
from .levels import added, decibels, energy
from .line import Line, Roadside
from .screening import Screened
from .track import AA_M, SMOOTHING_S, Course, Track
from .tyre import tyre_road_db

_STEP_S = 0.01
LEAD_IN_S = 0.4  # by AA' the Fast filter has forgotten all but 4 % of how it started
AS_POLLED = "speed_as_polled"
"""With this mark, a recording is read as the first release read it: slow updates are not bridged."""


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
    need no checking for faults or peaks. Outdoors each side has one microphone, which receives the tyres
    too. `window_m` takes the place of the reading window of Annex 3. If the vehicle `accelerates`, its pedal
    is released on the way.
    """

    def __init__(
        self,
        recording: Recording,
        config: CellConfig,
        setup: Setup,
        vetted: bool = False,
        window_m: tuple[float, float] | None = None,
        accelerates: bool = False,
    ) -> None:
        assert setup.placement
        self._is_outdoor = setup.site == "outdoor"
        self._rolling_sound, self.warnings = setup.rolling_sound, list[str]()
        self._tyre, self._vehicle, self._turned = setup.tyre, setup.vehicle, setup.placement.turned
        self._limits, self._vetted = config.limits, vetted
        recording = Screened.of(recording, config.limits.max_gap_s)
        marks = recording.marks
        bridges = config.dyno is not None and AS_POLLED not in marks  # a recorded speed channel has no polls
        self.track = Track(
            recording.dyno, marks["anchor_t"], marks["anchor_x_m"], bridges, marks.get("anchor_kmh")
        )

        start_x_m, end_x_m = window_m or (AA_M, Course.of(setup).end_m)
        start, end = self.track.crossing(start_x_m), self.track.crossing(end_x_m)
        steps = int(np.ceil((end - start) / _STEP_S - 1e-6))
        self._grid = start + _STEP_S * np.arange(-round(LEAD_IN_S / _STEP_S), steps + 1)
        self.t = np.append(start + _STEP_S * np.arange(steps), end)
        self.x_m, self.v_kmh = self.track.position_m(self.t), self.track.speed_kmh(self.t)
        self._acceleration = self.track.acceleration(self.t)
        # The speed counts from the trigger on, and on either side of each position for its acceleration.
        moved = min(marks["anchor_t"], start - SMOOTHING_S / 2), max(marks["anchor_t"], end + SMOOTHING_S / 2)
        self.measuring_faults = self.track.faults(
            start, end, end_x_m, config.limits.max_gap_s, recording.faults("speed_kmh", *moved)
        )

        front_m = -setup.placement.front_x_m if self._turned else setup.placement.front_x_m
        self._reference_m = front_m - setup.vehicle.length_m + setup.vehicle.reference_to_rear_m
        self._centre_m = front_m - setup.vehicle.length_m / 2
        heard = recording.channels(mic.id for mic in config.group("array"))
        self._path_m = self._reference_m - self.track.position_m(self._grid)
        self.lines: dict[Side, Line | Roadside] = {}
        self._windows: dict[str, Span] = {}
        self.sides: dict[Side, Curves] = {}
        for side, microphones in lines(config, setup.placement, 1 if self._is_outdoor else 2).items():
            self._read_side(side, microphones, heard)
        release_m = Course.of(setup).release_m if accelerates else None
        self.peaks = [] if vetted else self._peaks(heard, release_m)

    @property
    def faults(self) -> list[str]:
        """The `measuring_faults` and the stray peaks, for a run that no other run can vouch for."""
        stray = (peak for peak in self.peaks if peak.raised_db and not peak.during)
        return self.measuring_faults + [
            out_of_character(peak.microphones, peak.over_db, peak.raised_db, peak.x_m) for peak in stray
        ]

    def _read_side(self, side: Side, microphones: Sequence[Microphone], heard: Mapping[str, Channel]) -> None:
        line = self._line(microphones, self._path_m)
        if not self._vetted:
            windows = self._read_from(microphones, line)
            if faults := about_channels(heard, windows, self._limits):
                self.measuring_faults += faults
                return
            self._windows |= windows
        self.lines[side] = line
        self.sides[side] = curves = self._curves(side, heard)
        if self._tyre and isinstance(line, Line):
            x_m = float(self.x_m[np.argmax(curves.total_db)])
            self._check_maximum(side, x_m, line, getattr(self._tyre, side))

    def _curves(self, side: Side, heard: Mapping[str, Channel]) -> Curves:
        powertrain_db = np.interp(self.t, self._grid, self.lines[side].read(heard, self._grid, self._path_m))
        if self._tyre is None or self._is_outdoor:
            return Curves(powertrain_db, np.full_like(powertrain_db, -np.inf), powertrain_db)
        tyre_side = getattr(self._tyre, side)
        tyre_db = tyre_road_db(self._tyre, tyre_side, self._vehicle, self.x_m, self.v_kmh, self._acceleration)
        powertrain_db = self._less_rolling_sound(side, powertrain_db, tyre_db)
        return Curves(powertrain_db, tyre_db, added(powertrain_db, tyre_db))

    def _line(self, microphones: Sequence[Microphone], path_m: Floats) -> Line | Roadside:
        return Roadside(microphones[0]) if self._is_outdoor else Line(microphones, self._centre_m, path_m)

    def _read_from(self, microphones: Sequence[Microphone], line: Line | Roadside) -> dict[str, Span]:
        lead_in_m = self._path_m[self._grid <= self.t[0]]
        leading = {mic.id for mic in self._line(microphones, lead_in_m).microphones}
        return {
            mic.id: (self._grid[0] if mic.id in leading else self.t[0], self.t[-1])
            for mic in line.microphones
        }

    def _peaks(self, heard: Mapping[str, Channel], release_m: float | None) -> list[StrayPeak]:
        """Find the bursts of sound, and make the pass-by again without them to see what each adds."""
        track, start, end, over_db = self.track, self.t[0], self.t[-1], self._limits.max_peak_db
        released = [] if release_m is None else after_release(track, start, track.crossing(release_m), end)
        shifting = gear_changes(track, start, end)
        bursts = Bursts(heard, self._windows, over_db, [*released, *shifting])
        warnings = self.warnings
        raised_db = bursts.raised_db(lambda calm: [self._curves(s, calm).total_db.max() for s in self.sides])
        self.warnings = warnings  # of the pass-by as it was
        return [
            StrayPeak(
                x_m=rounded(float(track.position_m(np.array(burst.start))), 1),
                microphones=list(burst.microphones),
                over_db=over_db,
                raised_db=rounded(db, 1),
                during="release"
                if is_during(burst.start, released)
                else "gear_change"
                if is_during(burst.start, shifting)
                else None,
            )
            for burst, db in zip(bursts.found, raised_db, strict=True)
        ]

    def _less_rolling_sound(self, side: Side, heard_db: Floats, tyre_db: Floats) -> Floats:
        """Annex 8, 2.2. As in Annex 3, Appendix 2, at least a hundredth is left for the power train."""
        if not (self._rolling_sound and (own := getattr(self._rolling_sound, side))):
            return heard_db
        rolling_db = tyre_road_db(self._rolling_sound, own, self._vehicle, self.x_m, self.v_kmh, 0 * self.x_m)
        if rolling_db.max() <= added(heard_db, tyre_db).max() - 10:
            return heard_db
        self.warnings = [SUBTRACTED]
        return decibels(np.maximum(energy(heard_db) - energy(rolling_db), energy(heard_db) / 100))

    def _check_maximum(self, side: Side, x_m: float, line: Line, tyre: TyreSide) -> None:
        """A maximum that was continued by the distance law, not measured, is a guess (Annex 8, 4)."""
        where = f"The {side} maximum, at x = {x_m:.1f} m, lies"
        room_m = self._reference_m - x_m
        if not line.x_m[0] <= room_m <= line.x_m[-1]:
            end, way = (0, "rear") if room_m < line.x_m[0] else (-1, "front")
            self.measuring_faults.append(
                f"{where} beyond microphone {line.microphones[end].id}. Extend the array towards the"
                f" vehicle's {way}, past room x = {-room_m if self._turned else room_m:.1f} m (Annex 8, 4)."
            )
        table_m = [point.x_m for point in tyre.positions or ()]
        if table_m and not min(table_m) - 1e-6 <= x_m <= max(table_m) + 1e-6:
            self.measuring_faults.append(
                f"{where} outside the tyre table, {min(table_m):g} to {max(table_m):g} m. Extend the table."
            )
