"""The virtual track: roller speed integrated to the position of the vehicle's reference point."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..recording import Floats
from ..rules.campaign import Setup
from .bounds import exceeds, reaches
from .corrupt import Corrupt
from .doubts import about_speed
from .updates import ACCURACY_KMH, Updates

AA_M, PP_M, BB_M = -10.0, 0.0, 10.0

SMOOTHING_S = 0.4
_COUNTER_TOLERANCE = 0.01  # the 0.5 km/h of Annex 3, 1.4 at 50 km/h
_CLOCK_TOLERANCE_S = 0.05


class Course(NamedTuple):
    """Track positions of the reference point (Annex 3, 3.1.2.1.5, 3.1.2.2.2 and 3.1.3.1)."""

    bb_m: float
    """Where v_BB and n_BB are read."""
    release_m: float
    end_m: float
    """Of the reading."""
    recorded_m: float
    """The furthest that any edition reads."""

    @staticmethod
    def of(setup: Setup) -> "Course":
        vehicle, older = setup.vehicle, setup.edition.is_older
        rear_on_bb_m = BB_M + vehicle.reference_to_rear_m
        if vehicle.is_light:
            bb_m = BB_M + vehicle.l_m
            return Course(bb_m, bb_m, rear_on_bb_m + (0 if older else 20), rear_on_bb_m + 20)
        furthest_m = max(BB_M + 5, rear_on_bb_m)
        return Course(
            BB_M, furthest_m if older else BB_M + 5, rear_on_bb_m if older else BB_M + 5, furthest_m
        )


class Track:
    """The motion in the `dyno` columns, given that the reference point was at `anchor_x_m` at `anchor_t`.

    If it `bridges` slow updates, a speed that the dyno held is interpolated from update to update. A
    trigger at the speed `anchor_kmh` then came late, so the anchor moves to where that speed was reached.
    """

    def __init__(
        self,
        dyno: Mapping[str, Floats],
        anchor_t: float,
        anchor_x_m: float,
        bridges: bool = False,
        anchor_kmh: float | None = None,
    ) -> None:
        self._polled, self._each_kmh = dyno["t"], dyno["speed_kmh"]
        sampled = self._polled
        if "clock_s" in dyno:
            # The device knows best when it took a sample; its least-delayed reply ties its clock to ours.
            sampled = dyno["clock_s"] + np.min(self._polled - dyno["clock_s"])
        self._age_s = self._polled - sampled
        fresh = np.diff(np.maximum.accumulate(sampled), prepend=-np.inf) > 0
        self.signals = {name: column[fresh] for name, column in dyno.items()}
        self.t, self._polled_kmh = sampled[fresh], self.signals["speed_kmh"]
        anchor_t = float(np.interp(anchor_t, self._polled, sampled))
        self._updates = Updates(self.t, self._polled_kmh) if bridges else None
        if self._updates:
            for name in self.signals.keys() & {"speed_kmh", "engine_rpm"}:
                self.signals[name] = self._updates.bridged(self.signals[name])
            if anchor_kmh is not None and self.signals["speed_kmh"] is not self._polled_kmh:
                anchor_t = self._rose_through(anchor_kmh, anchor_t)
        ms = self.signals["speed_kmh"] / 3.6
        travelled_m = np.concatenate([[0], np.cumsum(np.diff(self.t) * (ms[1:] + ms[:-1]) / 2)])
        at_anchor_m = np.interp(anchor_t, self.t, travelled_m)
        self._x_m = travelled_m - at_anchor_m + anchor_x_m

    def crossing(self, x_m: float) -> float:
        """When the reference point passed `x_m`."""
        return float(np.interp(x_m, np.maximum.accumulate(self._x_m), self.t))

    def position_m(self, t: Floats) -> Floats:
        return np.interp(t, self.t, self._x_m)

    def speed_kmh(self, t: Floats) -> Floats:
        return np.interp(t, self.t, self.signals["speed_kmh"])

    def at(self, signal: str, t: float) -> float:
        return float(np.interp(t, self.t, self.signals[signal]))

    def between(self, signal: str, start: float, end: float) -> Floats:
        inside = self.signals[signal][(self.t > start) & (self.t < end)]
        return np.concatenate([[self.at(signal, start)], inside, [self.at(signal, end)]])

    def acceleration(self, t: Floats) -> Floats:
        """In m/s²: the slope of the best straight line through the speed around each `t`."""
        around = np.linspace(-SMOOTHING_S / 2, SMOOTHING_S / 2, 41)
        return self.speed_kmh(t[:, np.newaxis] + around) / 3.6 @ around / (around @ around)

    def faults(
        self, start: float, end: float, end_x_m: float, max_gap_s: float, corrupt: Sequence[str] = ()
    ) -> list[str]:
        """Why the motion from `start` to `end`, where it should reach `end_x_m`, cannot be trusted.

        `corrupt` are the reasons that the speed's corrupt samples give.
        """
        if doubts := about_speed(self.t, self._polled_kmh, start, end, max_gap_s) or list(corrupt):
            return doubts
        if self._x_m.max() < end_x_m or exceeds(self._clock_slip_s(), _CLOCK_TOLERANCE_S):
            return ["The dyno's clock does not keep time with ours. Check the scale of dyno.read.clock."]
        return self._counter_faults(start, end) if "distance_m" in self.signals else []

    def update_faults(self, lines_m: Mapping[str, float]) -> list[str]:
        """Return why slow updates leave a speed too uncertain. `lines_m` says where each speed is read."""
        for name, x_m in lines_m.items():
            t = self.crossing(x_m)
            if self._updates and exceeds(kmh := self._updates.uncertainty_kmh(t), ACCURACY_KMH):
                return [
                    f"{name} is uncertain by {kmh:.2f} km/h, over {ACCURACY_KMH:g} km/h, because the dyno's"
                    f" speed was updated only every {1000 * self._updates.longest_s(t, t):.0f} ms. Have its"
                    " controller or gateway update the speed faster, and poll it at 100 Hz or more."
                ]
        return []

    def bridging_faults(self, lines_m: Mapping[str, float], left_out: Sequence[Corrupt]) -> list[str]:
        """Return why corrupt samples leave a speed too uncertain.

        They hide any bend in the speed. Between two slow updates, they hide only when the later one came.
        """
        update_s = (self._updates and self._updates.interval_s) or 0
        for one in left_out:
            start, end = one.start - update_s / 2, one.end + update_s / 2
            around = np.array([start - SMOOTHING_S / 2, end + SMOOTHING_S / 2])
            before, after = 3.6 * self.acceleration(around)
            if reaches(hidden_s := (one.end - one.start) * one.count / (one.count + 1), 0.9 * update_s):
                kmh = abs(after - before) * (end - start) / 4
            else:
                has_changed = np.ptp(np.interp([one.start, one.end], self._polled, self._each_kmh)) > 0
                kmh = has_changed * max(abs(before), abs(after)) * hidden_s / 2
            for name, x_m in lines_m.items():
                if start - update_s < self.crossing(x_m) < end + update_s and exceeds(kmh, ACCURACY_KMH):
                    return [
                        f"{name} is uncertain by {kmh:.2f} km/h, over {ACCURACY_KMH:g} km/h, because the"
                        f" roller speed was corrupt there ({one.values}). Repeat the run."
                    ]
        return []

    def _rose_through(self, kmh: float, seen_t: float) -> float:
        """Return when the speed rose through `kmh`, nearest to when a trigger saw that."""
        speeds = self.signals["speed_kmh"]
        below = np.flatnonzero((speeds[:-1] < kmh) & (speeds[1:] >= kmh))
        times = [float(np.interp(kmh, speeds[at : at + 2], self.t[at : at + 2])) for at in below]
        return min(times, key=lambda t: abs(t - seen_t), default=seen_t)

    def _clock_slip_s(self) -> float:
        first, *_, last = np.array_split(self._age_s, 4)
        return abs(float(first.min() - last.min())) if len(last) else 0.0

    def _counter_faults(self, start: float, end: float) -> list[str]:
        counted = self.between("distance_m", start, end)
        counted_m, step_m = counted[-1] - counted[0], np.abs(np.diff(counted)).max()
        integrated_m = np.ptp(self.position_m(np.array([start, end])))
        if not exceeds(abs(counted_m - integrated_m), _COUNTER_TOLERANCE * integrated_m + min(step_m, 1.0)):
            return []
        return [
            f"The dyno's distance counter moved {counted_m:.1f} m while its speed gives {integrated_m:.1f} m."
            " Check the scale of both signals."
        ]
