"""Turns a train of numbered pulses into a smooth motion, without delay."""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len
from scipy.interpolate import CubicSpline, PPoly
from scipy.linalg import solveh_banded
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

from .design import Samples
from .pulses_count import Train, Wheel
from .pulses_edges import Edges
from .tacho_shafts import GRID_HZ, Shaft, spans

_SHORTEST_S, _LONGEST_S = 0.007, 0.25  # the smoothing's time constant
_FEWEST_TURNS, _MOST_TEETH = 4, 4096
_RIPPLE_S = 0.06  # what a smoothing this long leaves out may be the ripple of an eccentric encoder


class Motion(NamedTuple):
    start_s: float
    end_s: float
    speed: PPoly
    unsure: list[tuple[float, float]]
    """Spans in which the pulses scatter too much for the shaft's tolerance."""
    coarse: list[tuple[float, float]]
    """Spans in which the acceleration changes between two pulses by more than they can show."""


def fit_motion(train: Train, edges: Edges, wheel: Wheel, shaft: Shaft, rate: float) -> Motion:
    """Return the speed over a train, smoothed only as much as the scatter of its pulses asks for."""
    travel = (train.number - train.number[0] - _tooth_errors(train, wheel)) * wheel.step
    t, travel = _thinned(train.t, travel)
    if len(t) < 5:
        speed = PPoly(np.array([[np.ptp(travel) / np.ptp(t)]]), t[[0, -1]])
        is_slow = speed(t[0]) < shaft.creep
        return Motion(train.t[0], train.t[-1], speed, [] if is_slow else [(train.t[0], train.t[-1])], [])
    if not shaft.ripple_s:  # an engine's smoothing takes out its ripple
        travel = travel - _eccentricity(t, travel)
    apart, rough = np.gradient(t), np.gradient(travel, t)
    weights = _differences(t, 4)
    gain = np.sqrt((weights**2).sum(axis=0))
    bumps = np.pad(np.abs(_apply(weights, travel)) / gain, 2, mode="edge")
    scatter = median_filter(bumps, min(41, (len(t) - 1) | 1), mode="mirror") / 0.675
    scatter *= 1 + 5 / len(t)  # a few points may agree by chance
    sample = rough / rate  # the travel in one sample, by which an edge without any slope is uncertain
    noise = np.maximum(scatter, 0.15 * sample) * np.sqrt(apart / 12)  # in the speed, times tau ** 1.5
    longest = np.minimum(_LONGEST_S, 25 * minimum_filter1d(apart, 5))
    shortest = np.maximum(_SHORTEST_S, shaft.ripple_s / np.maximum(rough, 2.5 * shaft.creep))

    def time_constant(change: Samples | float) -> Samples:
        """Balance the noise against the corner that such a change of acceleration leaves in the speed."""
        return np.minimum(np.maximum((9 * noise / change) ** 0.4, shortest), longest)

    third = _differences(t, 3)
    to_end = np.minimum(t - t[0], t[-1] - t)
    noise *= 1 + 3 * np.exp(-to_end / (2 * np.maximum(time_constant(shaft.usual_rate), apart / 2)))
    tau = time_constant(shaft.usual_rate)
    acceleration = 2 * _apply(_differences(t, 2), _smooth(travel, apart, third, 1.5 * tau))
    reach = 2 * int(np.clip(6 * np.median(tau / apart), 2, 50)) + 1
    change = maximum_filter1d(acceleration, reach) - minimum_filter1d(acceleration, reach)
    change = np.pad(uniform_filter1d(change, reach // 2 | 1), 1, mode="edge")
    tau = time_constant(np.clip(change, shaft.usual_rate / 100, 2 * shaft.usual_rate))
    speed = CubicSpline(t, _smooth(travel, apart, third, tau)).derivative()

    error = 3 * noise / np.maximum(tau, apart / 3) ** 1.5
    if edges.is_rounded:  # hum shifts slow edges, and beats with them too slowly to be smoothed away
        hz = rough / wheel.step
        beat = np.abs(edges.mains_hz - hz * np.round(edges.mains_hz / hz))
        share = edges.hum / np.interp(t, edges.t, edges.swings)
        error = np.hypot(error, wheel.step * share * beat / (1 + (2 * np.pi * beat * tau) ** 6))
    corner = 0.04 * shaft.highest_rate * apart**2  # the largest bump that a pedal or a brake can leave
    bound = np.max([6 * scatter, 0.5 * sample, corner], axis=0) + 0.25 * shaft.tolerance * apart
    bound[[0, -1]] = (4 * scatter + 0.2 * sample + 0.03 * shaft.tolerance * apart)[[0, -1]]  # at a free end
    hidden = change * apart / 8  # the corner that may lie between two pulses
    bridged = change * (apart - median_filter(apart, 5, mode="nearest")) / 2
    is_unsure = (np.maximum(error, np.maximum(bridged, hidden / 3)) > shaft.tolerance) | (bumps > bound)
    is_moving = rough > shaft.creep
    # The scatter is itself an estimate, so beside an unsure speed, one that is nearly so is unsure too.
    is_beside = maximum_filter1d(error * is_moving, 41) > shaft.tolerance
    is_unsure |= is_beside & (error > 0.7 * shaft.tolerance)
    unsure = spans(t, np.convolve(is_unsure & is_moving, np.ones(5), "same") > 0, 0.05)
    coarse = spans(t, (hidden > shaft.tolerance) & is_moving, 0.05)
    return Motion(train.t[0], train.t[-1], speed, unsure, coarse)


def _thinned(t: Samples, travel: Samples) -> tuple[Samples, Samples]:
    """Average fast pulses to one point in each step of the grid."""
    steps = max(min(len(t), 8), int((t[-1] - t[0]) * GRID_HZ))
    first = np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], steps, endpoint=False)))
    counts = np.diff(first, append=len(t))
    return np.add.reduceat(t, first) / counts, np.add.reduceat(travel, first) / counts


def _differences(t: Samples, order: int) -> Samples:
    """Return the weights of the divided differences: one row for each of the points that they span."""
    points = [t[k : len(t) - order + k] for k in range(order + 1)]
    return np.array([1 / np.prod([a - b for b in points if b is not a], axis=0) for a in points])


def _apply(weights: Samples, values: Samples) -> Samples:
    size = weights.shape[1]
    return np.sum([row * (values[k : k + size] - values[:size]) for k, row in enumerate(weights)], axis=0)


def _smooth(travel: Samples, apart: Samples, third: Samples, tau: Samples) -> Samples:
    """Whittaker's smoother with a penalty on jerk, which leaves a steady acceleration as it is."""
    size = third.shape[1]
    penalty = 36 * (tau[1:-2] * tau[2:-1]) ** 3 * (apart[1:-2] + apart[2:-1]) / 2
    bands, pull, jerk = np.zeros((4, len(travel))), np.zeros(len(travel)), _apply(third, travel)
    bands[0] = apart
    for k, row in enumerate(third * penalty):
        pull[k : k + size] += row * jerk
        bands[: 4 - k, k : k + size] += row * third[k:]
    return travel - solveh_banded(bands, pull, lower=True, check_finite=False)


def _eccentricity(t: Samples, travel: Samples) -> Samples | float:
    """Return the error of the travel that is one sine of the roller's angle, as an eccentric encoder's is.

    It has to keep its height and its phase from the first third of the travel to the last, which a
    swing of the driveline does not.
    """
    if len(t) < GRID_HZ:
        return 0
    apart, third, tau = np.gradient(t), _differences(t, 3), np.full(len(t), _RIPPLE_S)

    def ripple(values: Samples) -> Samples:
        return values - _smooth(values, apart, third, tau)

    rest = ripple(travel)
    is_calm = np.abs(rest) <= 2 * np.quantile(np.abs(rest), 0.75)  # not where the pedal moves
    even, step = np.linspace(travel[0], travel[-1], len(t), retstep=True)
    size = 16 << len(t).bit_length()
    lines = np.abs(np.fft.rfft(np.interp(even, travel, rest * is_calm), size))
    line = int(np.argmax(lines[: size // 4]))
    if line * len(t) / size < 2 * _FEWEST_TURNS:
        return 0
    angle = 2 * np.pi * line / size * (travel - travel[0]) / step
    waves = np.array([np.sin(angle), np.cos(angle)])
    seen = np.array([ripple(wave) * is_calm for wave in waves]).T
    thirds = np.split(np.arange(len(t)), np.searchsorted(angle, [angle[-1] / 3, angle[-1] * 2 / 3]))
    whole, *parts = (np.linalg.lstsq(seen[own], rest[own])[0] for own in (slice(None), *thirds))
    is_steady = np.linalg.norm(parts - whole, axis=1).max() < 0.3 * np.linalg.norm(whole)
    explains = np.var(seen @ whole) > 0.4 * np.var(rest * is_calm)
    return (whole @ waves).astype(float) if is_steady and explains else 0


def _tooth_errors(train: Train, wheel: Wheel) -> Samples | float:
    """Return by how many pulses each edge comes early, as far as that repeats in every revolution."""
    number = train.number - train.number[0]
    t = np.interp(np.arange(number[-1] + 1), number, train.t)
    teeth = wheel.teeth or _repeat(np.diff(t[:20_000]))
    if teeth < 2 or len(t) < _FEWEST_TURNS * teeth + 3:
        return 0

    def over_a_turn(values: Samples) -> Samples:
        sums = np.concatenate(([0], np.cumsum(values)))
        means = (sums[teeth:] - sums[:-teeth]) / teeth
        return means if teeth % 2 else (means[1:] + means[:-1]) / 2

    half = teeth // 2
    mean = over_a_turn(t - np.linspace(t[0], t[-1], len(t))) + np.linspace(t[0], t[-1], len(t))[half:-half]
    early = (mean - t[half:-half]) / np.gradient(mean)
    if len(early) >= (_FEWEST_TURNS + 1) * teeth + 2:  # take out what the acceleration adds
        early, half = early[half:-half] - over_a_turn(early), 2 * half
    starts = np.arange(0, len(early) - teeth, teeth)
    durations = t[half + starts + teeth] - t[half + starts]
    starts = starts[np.abs(np.gradient(np.log(durations))) < 0.2]  # not those from or to standstill
    if len(starts) < _FEWEST_TURNS - 1:
        return 0
    turns = early[starts[:: max(1, len(starts) // 60), None] + np.arange(teeth + 1)]
    turns = (turns - np.linspace(turns[:, 0], turns[:, -1], teeth + 1, axis=1))[:, :-1]
    turns -= turns.mean(axis=1, keepdims=True)
    pattern = np.median(turns, axis=0)
    if np.median(np.abs(turns - pattern)) > 0.6 * np.median(np.abs(turns)) * (1 - 1 / len(turns)):
        return 0
    return pattern[(number - half) % teeth]


def _repeat(intervals: Samples) -> int:
    """Return after how many pulses the unevenness of the intervals repeats, or 0 if it does not."""
    changes = np.diff(np.log(intervals))
    most = min(len(changes) // (_FEWEST_TURNS + 1), _MOST_TEETH)
    if most < 2:
        return 0
    middle, size = np.median(changes[:2000]), next_fast_len(len(changes) + most, real=True)
    bound = 4 * np.quantile(np.abs(changes[:: len(changes) // 2000 + 1] - middle), 0.75)
    changes = np.clip(changes - middle, -bound, bound).astype(np.float32)
    likeness = np.fft.irfft(np.abs(np.fft.rfft(changes - changes.mean(), size)) ** 2, size)[: most + 1]
    likeness /= len(changes) - np.arange(most + 1)
    best = likeness[2:].max()
    return 2 + int(np.argmax(likeness[2:] > 0.9 * best)) if best > 0.5 * likeness[0] else 0
