"""Numbers the pulses: bridges the wheel's gap, and repairs lost and extra pulses where that is sure."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from .design import Samples
from .tacho_shafts import Finding, Flags, Indices, Shaft, during, spans, stretches

SHORTEST_TRAIN_S = 0.05
_SHORT, _LONG = 0.62, 1.5  # of the usual interval: an extra pulse leaves at most 0.5, a lost one 2
_MOST_LOST, _MOST_EXTRA, _WIDEST = 5, 4, 14
_OFF_COUNT = 0.3
_CROWD, _CROWD_PULSES = 5, 50
_STEP = 1.7  # the pulse rate halves or doubles when every other pulse is lost, or each counts twice


class Wheel(NamedTuple):
    step: float
    """The speed at one pulse a second."""
    teeth: int
    """The pulses after which their pattern repeats, or 0 if that is not known."""
    missing: int


class Train(NamedTuple):
    """Pulses without a break."""

    t: Samples
    number: Indices
    """The pulses that the wheel has turned by at each time, its missing teeth included."""


class Count(NamedTuple):
    trains: list[Train]
    repairs: list[Finding]
    faults: list[Finding]


class _Flaws(NamedTuple):
    """Stretches of irregular pulses, each between two good edges."""

    first: Indices
    last: Indices
    pulses: Indices
    """How many intervals belong there."""
    is_sure: Flags

    @property
    def lost(self) -> Indices:
        return self.pulses - (self.last - self.first)


def count_pulses(t: Samples, rate: float, wheel: Wheel, shaft: Shaft) -> Count:
    """Return the trains of at least four pulses among these edges, with what was found in them."""
    if len(t) < 4:
        return Count([], [], [])
    flaws = _find_flaws(t, rate, wheel, shaft)
    steps = np.ones(len(t), np.intp)
    steps[flaws.last] += flaws.lost
    number = np.cumsum(steps)
    inside = np.zeros(len(t) + 1, np.intp)
    inside[flaws.first + 1] += 1
    inside[flaws.last] -= 1
    is_good = np.cumsum(inside[:-1]) == 0
    starts, ends = np.r_[0, flaws.last[~flaws.is_sure]], np.r_[flaws.first[~flaws.is_sure], len(t) - 1]
    # Among many breaks, a few pulses may be regular by chance.
    is_long = ends - starts >= (3 if len(starts) <= 3 else 7 if len(starts) <= 20 else 30)
    is_long &= t[ends] - t[starts] > SHORTEST_TRAIN_S
    count = Count([], [], [])
    for start, end in zip(starts[is_long], ends[is_long], strict=True):
        good = start + np.flatnonzero(is_good[start : end + 1])
        if len(good) >= 4:
            count.trains.append(Train(t[good], number[good]))
            own = slice(*np.searchsorted(flaws.first, [start, end]))
            _report(t, rate, number, _Flaws._make(part[own] for part in flaws), wheel, count)
    return count


def regular_gap(t: Samples, rate: float) -> tuple[int, int] | None:
    """Return the teeth and the missing teeth of a wheel, if the same gap returns at a regular count."""
    ratios = np.diff(t) / _usual(np.diff(t), rate)
    gaps = np.flatnonzero(ratios[1:-1] > _LONG) + 1
    if len(gaps) < 3:
        return None
    present = int(np.median(np.diff(gaps)))
    missing = round(float(np.median(ratios[gaps - 1] + ratios[gaps] + ratios[gaps + 1]))) - 3
    is_regular = np.mean(np.diff(gaps) == present) > 0.7 and len(gaps) * present > 0.6 * len(t)
    return (present + missing, missing) if is_regular and present >= 3 and 1 <= missing <= 4 else None


def irregular_share(t: Samples, rate: float) -> float:
    """Return the share of intervals that differ by over a quarter from those around them."""
    return float(np.mean(np.abs(np.diff(t) / _usual(np.diff(t), rate) - 1) > 0.25))


def _usual(intervals: Samples, rate: float) -> Samples:
    """Return the interval that the pulses around each one have, to a fraction of a sample.

    Unfiltered edges lie on whole samples, and so does their median. Only their mean lies between.
    """
    median = median_filter(intervals, min(11, (len(intervals) - 1) | 1), mode="mirror")
    is_near = np.abs(intervals - median) < 1.5 / rate
    mean = uniform_filter1d(np.where(is_near, intervals, median), 21, mode="mirror")
    return np.where(np.abs(mean - median) < 1 / rate, mean, median)


def _find_flaws(t: Samples, rate: float, wheel: Wheel, shaft: Shaft) -> _Flaws:
    intervals = np.diff(t)
    usual = _usual(intervals, rate)
    ratios = intervals / usual
    odd = (ratios < _SHORT) | (ratios > _LONG)
    is_barred = np.zeros(len(odd), bool)  # from being repaired
    if len(at := np.flatnonzero(odd)):
        odd[at[_is_slowing(intervals, at, wheel, shaft) | _is_uneven_tooth(ratios, at, wheel)]] = False
        beside = _is_slowing(intervals, at - 1, wheel, shaft) | _is_slowing(intervals, at + 1, wheel, shaft)
        is_barred[at] = odd[at] & (beside | (wheel.step / usual[at] < shaft.creep / 3))
    change = usual[2:] / usual[:-2]
    at = np.flatnonzero((change > _STEP) | (change < 1 / _STEP))
    pace = wheel.step * np.abs(1 / usual[at + 2] - 1 / usual[at]) / (t[at + 3] - t[at])
    is_sudden = np.abs(np.log(usual[at + 1] ** 2 / usual[at] / usual[at + 2])) > np.log(_STEP)
    is_sudden &= wheel.step > shaft.creep * np.maximum(usual[at], usual[at + 2])
    is_sudden &= ~(_is_slowing(intervals, at, wheel, shaft) | _is_slowing(intervals, at + 2, wheel, shaft))
    at = at[(pace > shaft.highest_rate / 8) | is_sudden] + 1
    odd[at] = is_barred[at] = True

    # The edges beside a flaw may be misplaced too, unless it is just one interval of a whole count.
    is_whole = (np.abs(ratios - ratios.round()) < 0.15) & (ratios > _LONG)
    is_plain = is_whole & (not wheel.missing or wheel.teeth < 24) | is_barred | (ratios > _WIDEST)
    spreads = odd & ~is_plain
    if wheel.missing and wheel.teeth >= 24:  # the gap may lie just beyond an end
        odd[[0, -1]] = True
    odd[1:] |= spreads[:-1]
    odd[:-1] |= spreads[1:]
    first, last = stretches(odd)
    period = (usual[np.maximum(first - 1, 0)] + usual[np.minimum(last, len(usual) - 1)]) / 2
    exact = (t[last] - t[first]) / period
    pulses = exact.round().astype(np.intp)
    lost, barred = pulses - (last - first), np.r_[0, np.cumsum(is_barred)]
    off_count = np.clip(1.5 / rate / period, _OFF_COUNT, 0.42)  # an unfiltered edge is up to a sample late
    is_sure = (np.abs(exact - pulses) < off_count) & (pulses >= 1) & (pulses <= _WIDEST)
    is_sure &= (lost <= _MOST_LOST + wheel.missing) & (lost >= -_MOST_EXTRA)
    is_sure &= (barred[last] == barred[first]) & (first > 0) & (last < len(intervals))
    return _Flaws(first, last, pulses, is_sure)


def _is_slowing(intervals: Samples, at: Indices, wheel: Wheel, shaft: Shaft) -> Flags:
    """Whether these intervals end a run that grows as it does on the way to rest, or from it."""
    found = np.zeros(len(at), bool)
    for way in (-1, 1):
        run = intervals[np.clip(at[:, None] + way * np.arange(4), 0, len(intervals) - 1)]
        growth = run[:, :-1] / run[:, 1:]
        rate = 2 * wheel.step * (1 / run[:, 1] - 1 / run[:, 0]) / (run[:, 0] + run[:, 1])
        found |= (growth > 1.07).all(axis=1) & (growth[:, 0] < 2.6) & (rate < shaft.highest_rate)
    return found


def _is_uneven_tooth(ratios: Samples, at: Indices, wheel: Wheel) -> Flags:
    """Whether these intervals are the same in two more revolutions, as at the joint of a striped tape."""
    if wheel.teeth < 2 or wheel.missing:
        return np.zeros(len(at), bool)
    others = at[:, None] + wheel.teeth * np.array([-2, -1, 1, 2])
    is_alike = np.abs(ratios[np.clip(others, 0, len(ratios) - 1)] / ratios[at, None] - 1) < 0.15
    is_alike &= (others >= 0) & (others < len(ratios))
    return (is_alike.sum(axis=1) >= 2) & (ratios[at] < 1.85)


def _report(t: Samples, rate: float, number: Indices, flaws: _Flaws, wheel: Wheel, count: Count) -> None:
    """Add the findings of the latest train to `count`. The wheel's own gaps are none."""
    train, lost = count.trains[-1], flaws.lost
    starts, ends, place = t[flaws.first], t[flaws.last], (number[flaws.first] + number[flaws.last]) / 2
    is_repair = np.ones(len(lost), bool)
    if wheel.missing:
        is_gap, wrong = _gaps(train, place, lost == wheel.missing, wheel)
        text = f"the pulses {{when}} do not fit a wheel of {wheel.teeth} minus {wheel.missing} teeth"
        if wrong and (shown := regular_gap(t, rate)) and shown != (wheel.teeth, wheel.missing):
            text += ", but one of {} minus {}".format(*shown)
        count.faults.extend(during(*span, text) for span in wrong)
        if is_gap.any():  # a flaw at the gap has lost only what it lacks beyond the missing teeth
            beyond = (place - place[is_gap][0] + wheel.teeth / 2) % wheel.teeth - wheel.teeth / 2
            lost = lost - wheel.missing * (np.abs(beyond) < flaws.pulses / 2)
        is_repair = ~is_gap
    starts, ends, place, lost = starts[is_repair], ends[is_repair], place[is_repair], lost[is_repair]
    if len(place) >= 4 and not wheel.missing:
        apart = np.diff(place)
        if np.mean(np.abs(apart - np.median(apart)) <= 1) > 0.7 and apart.sum() > len(train.t) / 2:
            text = (
                f"the pulses {{when}} are irregular once in every {np.median(apart):.0f}, "
                "which pulses_per_rev and missing_pulses do not explain"
            )
            count.faults.append(during(train.t[0], train.t[-1], text))
            return
    is_crowded = np.zeros(len(place), bool)
    for first in np.flatnonzero(place[_CROWD - 1 :] - place[: 1 - _CROWD] < _CROWD_PULSES):
        is_crowded[first : first + _CROWD] = True
    for start, end in spans(np.c_[starts, ends].ravel(), is_crowded.repeat(2), 0.05):
        count.faults.append(during(start, end, "too many pulses are lost or extra {when} to be repaired"))
    for start, end, many in zip(starts[~is_crowded], ends[~is_crowded], lost[~is_crowded], strict=True):
        kind, at = "lost" if many > 0 else "extra" if many else "misplaced", f"at {(start + end) / 2:.2f} s"
        one = f"{'an' if many < 0 else 'a'} {kind} pulse {at} was repaired"
        text = f"{abs(many)} {kind} pulses {at} were repaired" if abs(many) > 1 else one
        count.repairs.append(Finding(float(start), float(end), text))


def _gaps(
    train: Train, place: Samples, is_like: Flags, wheel: Wheel
) -> tuple[Flags, list[tuple[float, float]]]:
    """Return which flaws are the wheel's gap, and the spans in which it is not where it belongs."""
    first, last = train.number[0], train.number[-1]
    is_gap = is_like.copy()
    if last - first > 3 * wheel.teeth:
        like = np.r_[-np.inf, place[is_like], np.inf]
        wanted = place[:, None] + wheel.teeth * np.array([-2, -1, 1, 2])
        is_gap &= (like[np.searchsorted(like, wanted - 1)] <= wanted + 1).any(axis=1)
    marks = np.r_[first, place[is_gap], last]
    apart = np.diff(marks)
    turns = (apart / wheel.teeth).round()
    has_repair = np.diff(np.searchsorted(place[~is_gap], marks))  # each may hide one gap
    fits = (np.abs(apart - turns * wheel.teeth) <= 1) & (turns >= 1) & (turns <= 1 + has_repair.clip(max=2))
    fits[[0, -1]] = apart[[0, -1]] <= wheel.teeth * (1 + has_repair[[0, -1]].clip(max=1)) + 2
    if np.mean(fits[1:-1] if len(fits) > 2 else fits) < 0.5:
        fits[:] = False
    times, (start, end) = np.interp(marks, train.number, train.t), stretches(~fits)
    return is_gap, list(zip(times[start].tolist(), times[end].tolist(), strict=True))
