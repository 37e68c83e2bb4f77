"""The meter and PyOctaveBand on one job, by CPU time, in a process of their own with one thread.

The job is 20 channels of noise at 48 kHz: A-weighting, sixteen fourth-order Butterworth bands, and for the
overall level and each band 100 Fast readings a second, their maximum and the equivalent level.
"""

import json
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

from hemicell.drivers.meter.levels import Meter

RATE, CHANNELS, SECONDS, ROUNDS = 48_000, 20, 3, 5
BLOCK = RATE // 10
OURS = "Hemicell, in blocks of 0.1 s"


def ours(noise):
    meter = Meter(RATE, [0] * CHANNELS)

    def job():
        readings = [meter.feed(block).levels_db for block in np.split(noise, len(noise) // BLOCK)]
        summary = meter.summary()
        return readings[-1], *([one[key] for one in summary] for key in ("bands_laeq_db", "bands_lafmax_db"))

    return job


def theirs(noise, block, resample):
    """It gets the samples in the order that suits it. It can resample only a whole recording."""
    from pyoctaveband import OctaveFilterBank, WeightingFilter, time_weighting

    weighting = WeightingFilter(RATE, "A", stateful=True)
    bank = OctaveFilterBank(RATE, 3, 4, [150, 5300], stateful=not resample, resample=resample)
    blocks = [part.T.copy() for part in np.split(noise, len(noise) // block)]

    def job():
        total, most, last = np.zeros((3, 17, CHANNELS))
        for samples in blocks:
            weighted, readings = weighting.filter(samples), []
            bands = bank.filter(weighted, sigbands=True, detrend=False, calculate_level=False)[2]
            for index, filtered in enumerate([weighted, *bands]):
                fast = time_weighting(filtered, RATE, "fast", last[index])
                total[index] += np.einsum("ij,ij->i", filtered, filtered)
                most[index], last[index] = np.maximum(most[index], fast.max(axis=1)), fast[:, -1]
                readings.append(10 * np.log10(fast[:, RATE // 100 - 1 :: RATE // 100]))
        return np.stack(readings, axis=1), 10 * np.log10(total[1:].T / len(noise)), 10 * np.log10(most[1:].T)

    return job


def measure():
    """Times real time. The ways take turns, and the first round only warms up."""
    noise = np.random.default_rng(1).normal(0, 0.1, (SECONDS * RATE, CHANNELS))
    ways = {
        OURS: ours,
        "PyOctaveBand, in blocks of 0.1 s": partial(theirs, block=BLOCK, resample=False),
        "PyOctaveBand, all at once": partial(theirs, block=len(noise), resample=False),
        "PyOctaveBand, all at once, resampling": partial(theirs, block=len(noise), resample=True),
    }
    speeds, levels = {name: [] for name in ways}, {}
    for _ in range(1 + ROUNDS):
        for name, way in ways.items():
            job, started = way(noise), time.process_time()
            readings, leq_db, max_db = job()
            speeds[name].append(SECONDS / (time.process_time() - started))
            levels[name] = np.array([readings[:, 1:, -1], leq_db, max_db])
    for name in ways:  # or it was not the same job
        assert np.abs(levels[name] - levels[OURS]).mean(axis=1).max() < 0.3, name
    return {name: float(np.median(found[1:])) for name, found in speeds.items()}


def test_meter():
    pytest.importorskip("pyoctaveband", reason="this needs the extra `bench`")
    threads = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
    printed = subprocess.check_output(
        [sys.executable, __file__], env=os.environ | dict.fromkeys(threads, "1")
    )
    speeds = json.loads(printed)
    for name, speed in speeds.items():
        print(f"\n{name}: {speed:.1f} times real time", end="")
    speed = speeds.pop(OURS)
    ratio = speed / max(speeds.values())
    print(
        f"\nMeter: {speed:.1f} times real time (target 15), {ratio:.1f} times PyOctaveBand's best (target 3)"
    )
    assert speed >= 15 and ratio >= 3


if __name__ == "__main__":
    print(json.dumps(measure()))
