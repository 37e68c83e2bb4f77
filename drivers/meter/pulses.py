"""Decodes a channel of pulses into a speed, and tells a standstill from a dropout."""

from itertools import pairwise

import numpy as np

from .design import Samples
from .pulses_count import SHORTEST_TRAIN_S, Train, Wheel, count_pulses, irregular_share
from .pulses_edges import FAINT, MAINS_HZ, Edges, find_edges
from .pulses_motion import Motion, fit_motion
from .tacho_shafts import GRID_HZ, Finding, Flags, Shaft, Speed, during

_FADE_S = 0.6  # an inductive pickup falls silent before its wheel stops
_FEWEST_SAMPLES = 3.5  # to a pulse: any faster, and the count may be that of an alias


def decode_pulses(samples: Samples, rate: float, wheel: Wheel, shaft: Shaft) -> Speed:
    """Return the speed over the whole channel, with its repairs and faults."""
    end_s = len(samples) / rate
    t = np.arange(int(end_s * GRID_HZ + 1e-6) + 1) / GRID_HZ
    speed = Speed(t, np.zeros(len(t)), [], [])
    edges = find_edges(samples, rate)
    count = count_pulses(edges.t, rate, wheel, shaft)
    is_noise = edges.is_sound or _is_mostly_irregular(edges, count.trains)
    trains = [] if is_noise else [train for train in count.trains if not _is_faint(train, edges)]
    # Without a train, the wheel may still have turned by a pulse or three.
    unseen = 0 if trains else wheel.step / end_s * (1 if edges.is_flat else 3)
    if edges.is_buried:
        text = "the pulses are too weak to be told from the noise"
    elif _is_hum(edges):
        text = "the signal cannot be told from mains hum"
    elif is_noise and np.median(edges.swings) > FAINT / 20:
        text = "the signal is no regular train of pulses"
    elif end_s < SHORTEST_TRAIN_S or unseen > shaft.fade:
        text = f"its {end_s:.2f} s hold too few pulses to tell a speed or a standstill"
    elif is_noise:
        return speed
    else:
        speed.repairs.extend(count.repairs)
        speed.faults.extend(count.faults)
        motions = [fit_motion(train, edges, wheel, shaft, rate) for train in trains]
        _fill(speed, motions, edges, end_s, wheel, shaft)
        if speed.values.max() / wheel.step <= rate / _FEWEST_SAMPLES:
            return speed
        text = f"a pulse has fewer than {_FEWEST_SAMPLES:g} samples, too few to be counted"
    speed.faults.append(Finding(0, end_s, text))
    return speed


def _fill(
    speed: Speed, motions: list[Motion], edges: Edges, end_s: float, wheel: Wheel, shaft: Shaft
) -> None:
    """Enter the speeds and the findings of the trains, and of the pauses around them."""
    within = f"for a speed within {shaft.tolerance:g} {shaft.unit}"
    for motion in motions:
        own = slice(*np.searchsorted(speed.t, [motion.start_s, motion.end_s]))
        speed.values[own] = np.maximum(motion.speed(speed.t[own]), 0)
        text = f"the pulses {{when}} are too few or too irregular {within}"
        speed.faults.extend(during(*span, text) for span in motion.unsure)
        text = f"the acceleration {{when}} changes too quickly between the pulses {within}"
        speed.repairs.extend(during(*span, text) for span in motion.coarse)
    for before, after in pairwise([None, *motions, None]):
        _fill_pause(speed, before, after, edges, end_s, wheel, shaft)
    speed.faults.extend(_steps(motions, end_s, wheel, shaft))


def _is_hum(edges: Edges) -> bool:
    """Whether the edges are those of a sine that keeps to the mains frequency."""
    if not edges.is_rounded or len(edges.t) < 6:
        return False
    hz = 5 / np.diff(edges.t[::5])
    return any(abs(hz.mean() / mains - 1) < 0.005 and np.ptp(hz) < 0.04 * mains for mains in MAINS_HZ)


def is_train(edges: Edges, rate: float) -> bool:
    """Whether the edges are as regular in time and height as a tacho's."""
    if len(edges.t) < 8 or edges.is_sound or _is_hum(edges):
        return False
    intervals = np.diff(edges.t)
    wavering = min(np.median(np.abs(np.log(intervals[k:] / intervals[:-k]))) for k in (1, 2, 3, 4))
    flutter = np.median(np.abs(np.diff(np.log(edges.swings))))
    return bool(irregular_share(edges.t, rate) < 0.35 and wavering < 0.1 and flutter < 0.15)


def _is_mostly_irregular(edges: Edges, trains: list[Train]) -> bool:
    """Whether the trains take up less than half of the time in which there are pulses."""
    intervals = np.diff(edges.t[_is_strong(edges)])
    if len(intervals) < 20:
        return False
    busy_s = np.minimum(intervals, 3 * np.quantile(intervals, 0.9)).sum()
    return sum(np.ptp(train.t) for train in trains) < busy_s / 2


def _is_strong(edges: Edges) -> Flags:
    """Which edges are too high to be the noise of a pickup at rest."""
    return edges.swings > edges.swings.max(initial=0) / 5


def _is_faint(train: Train, edges: Edges) -> bool:
    """Whether this is a scrap of pulses from a pickup that is about to fall silent."""
    return len(train.t) < 30 and not np.interp(train.t, edges.t, _is_strong(edges)).any()


def _fill_pause(
    speed: Speed,
    before: Motion | None,
    after: Motion | None,
    edges: Edges,
    end_s: float,
    wheel: Wheel,
    shaft: Shaft,
) -> None:
    """Give a speed to the time between two trains, or a train and an end, and a fault if it is a guess."""
    start, end = before.end_s if before else 0, after.start_s if after else end_s
    own = slice(np.searchsorted(speed.t, start), np.searchsorted(speed.t, end) if after else None)
    is_strong = _is_strong(edges)
    t, strays = speed.t[own], edges.t[is_strong & (edges.t > start) & (edges.t < end)]
    is_explained, is_running, is_sure, known = True, False, True, []
    for motion, at, way in ((before, start, 1), (after, end, -1)):
        if not motion:
            continue
        last = max(float(motion.speed(at)), 1e-6)
        known.append((at, last))
        is_sure &= not any(first <= at <= final for first, final in motion.unsure)
        period = wheel.step / max(last, shaft.creep / 10)
        back = min(max(0.1, period), motion.end_s - motion.start_s)
        slope = (last - float(motion.speed(at - way * back))) / back
        stops = last < -slope * max(_FADE_S * (last < shaft.fade), 3 * period)
        if not (before and after) and end - start < max(
            (2.2 + wheel.missing + 4 * bool(wheel.missing)) * period, 0.02
        ):
            is_running = True  # the recording began or ended between two pulses
        elif not stops and last < (shaft.creep if is_strong[np.searchsorted(edges.t, at)] else shaft.fade):
            slope = -last / min(period, _FADE_S)
        elif not stops or (last > shaft.fade and not is_sure):
            is_explained = False
        speed.values[own] = np.maximum(speed.values[own], last + slope * np.abs(t - at))
    # A wheel that rocks at rest gives a stray pulse now and then.
    is_quiet = len(strays) < (3 if known else 2) or wheel.step < shaft.creep * np.median(np.diff(strays))
    if (is_running and is_sure) or (not is_running and is_explained and is_quiet):
        return
    if known:
        speed.values[own] = np.interp(t, [at for at, _ in known], [last for _, last in known])
    text = "the pulses {when} are too few or too irregular to be counted"
    if known and len(strays) <= 2 and not is_running:
        text = f"the pulses drop out {{when}}, at {max(last for _, last in known):.0f} {shaft.unit}"
    speed.faults.append(during(max(start - 0.03, 0), min(end + 0.03, end_s), text))


def _steps(motions: list[Motion], end_s: float, wheel: Wheel, shaft: Shaft) -> list[Finding]:
    """Return a fault for the trains whose speed cannot follow from that of their neighbours."""
    steps = []
    for before, after in pairwise(motions):
        old, new = float(before.speed(before.end_s)), float(after.speed(after.start_s))
        slow, fast, pause_s = min(old, new), max(old, new), after.start_s - before.end_s
        is_jump = fast - slow > shaft.highest_rate / 4 * pause_s + shaft.creep and fast > 1.4 * slow
        is_double = slow > shaft.creep and 1.8 < fast / slow < 2.2 and pause_s * slow < 6 * wheel.step
        if is_jump or is_double:
            steps.append((before.end_s, after.start_s, old, new))
    if not steps:
        return []
    (start, _, old, new), end = steps[0], steps[-1][1]
    text = f"the speed jumps from {old:.0f} to {new:.0f} {shaft.unit} at {start:.2f} s"
    comes_back = 0.8 < np.prod([max(new, 1e-6) / max(old, 1e-6) for *_, old, new in steps]) < 1.25
    return [Finding(float(start), float(end), text) if comes_back else Finding(0, end_s, text)]
