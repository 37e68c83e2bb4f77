"""A recorded pass-by of 42 channels at 48 kHz, against reading it and A-weighting it once with scipy."""

import json
import subprocess
import sys
import time
from statistics import median

import numpy as np
import pytest
import soundfile
from scipy import signal

from hemicell.service.imports import load_campaign
from hemicell.simulation.recorded_runs import Signals, car_of, write_pass_by
from hemicell.simulation.vehicles import PETROL
from support.processes import HEMICELL

RATE, ROUNDS = 48_000, 9


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """Twenty microphones a side, and the pulses of the rollers and the crankshaft."""
    folder = tmp_path_factory.mktemp("pass-by")
    file = write_pass_by(
        folder, car_of(PETROL), rate=RATE, spacing_m=30 / 19, signals=Signals(pedal=False)
    ).campaign
    assert soundfile.info(next(folder.glob("*.wav"))).channels == 42
    return file


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def test_from_file_to_readings_takes_at_most_twice_the_floor(campaign):
    poles = -2 * np.pi * np.array([20.6, 20.6, 107.7, 737.9, 12194, 12194])
    sos, wav = (
        signal.zpk2sos(*signal.bilinear_zpk(np.zeros(4), poles, 1, RATE)),
        next(campaign.parent.glob("*.wav")),
    )

    def floor():
        signal.sosfilt(sos, soundfile.read(wav)[0], axis=0)

    def ours():
        assert not load_campaign(campaign).runs[-1].invalid

    rounds = [(seconds(floor), seconds(ours)) for _ in range(ROUNDS)]
    floor_s, ours_s = (median(column) for column in zip(*rounds, strict=True))
    print(
        f"\n{soundfile.info(wav).duration:.1f} s: {ours_s:.3f} s against {floor_s:.3f},"
        f" {ours_s / floor_s:.2f} times"
    )
    assert ours_s <= 2 * floor_s


@pytest.mark.parametrize("count", [1, 200])
def test_memory_stays_under_400_mb_whatever_the_number_of_runs(campaign, count):
    document = json.loads(campaign.read_text())
    run = document["runs"][-1]
    for number in range(count):
        (campaign.parent / f"{count}-{number}.link").hardlink_to(campaign.parent / run["recording"])
    document["runs"] = [run | {"recording": f"{count}-{number}.link"} for number in range(count)]
    (file := campaign.with_name("many.json")).write_text(json.dumps(document))
    # A process inherits its parent's peak, so a small one stands between.
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL);"
    measure += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    command = [HEMICELL, "evaluate", file, "--json", "--report", file.with_suffix(".pdf")]
    peak_mb = int(subprocess.check_output([sys.executable, "-c", measure, *command])) * 1024 / 1e6
    print(f"\n{count} runs and their report: {peak_mb:.0f} MB")
    assert peak_mb < 400
