"""Frames from nodes with wrong clocks, placed on ours."""

import numpy as np
import pytest

from hemicell.drivers.config import Limits
from hemicell.drivers.frames import LevelFrame
from hemicell.service.acoustics.channels import channels
from hemicell.service.acoustics.doubts import about_microphones
from hemicell.service.recording import Recording


def frame(seq, offset_s=36_000.0, boot="a", delay_s=0.03, overload=(), bands=None):
    """Five readings that were taken from our time seq / 20, each with that time as its level."""
    t = seq / 20 + 0.01 * np.arange(5)
    return LevelFrame(
        node="n",
        boot=boot,
        seq=seq,
        t=seq / 20 + offset_s,
        dt=0.01,
        laf={"L01": t},
        bands=bands or {},
        overload=frozenset(overload),
        received=float(t[-1]) + delay_s,
    )


def faults(frames):
    return about_microphones(channels(frames, ["L01"]), {"L01": (1.0, 2.0)}, Limits())


def test_the_least_delayed_frame_sets_the_clock_whatever_the_order():
    frames = [frame(seq, delay_s=0.002 if seq % 15 == 7 else 0.3) for seq in reversed(range(60))]
    channel = channels(frames, ["L01"])["L01"]
    assert channel.t - channel.laf_db == pytest.approx(0.002, abs=1e-6)
    assert faults(frames) == []


@pytest.mark.parametrize(
    ("lost", "fault"),
    [
        ({25}, None),
        ({25, 26}, "gap of 0.11 s"),
        ({3, 4, 5, 50, 51}, None),
        (set(range(30, 60)), "gap of 0.48 s"),
    ],
)
def test_only_a_gap_over_the_limit_in_the_window_counts(lost, fault):
    found = faults([frame(seq) for seq in range(60) if seq not in lost])
    assert found == [] if fault is None else f"L01: a {fault}" in found[0]


@pytest.mark.parametrize("change", [{"offset_s": 36_005.0}, {"offset_s": 35_990.0}, {"boot": "b"}])
@pytest.mark.parametrize(("at", "doubtful"), [(5, False), (30, True)])
def test_a_clock_jump_or_restart_in_the_window_is_doubtful(change, at, doubtful):
    assert bool(faults([frame(seq, **(change if seq >= at else {})) for seq in range(60)])) == doubtful


@pytest.mark.parametrize(("at", "doubtful"), [(5, False), (30, True)])
def test_an_overload_counts_in_the_window(at, doubtful):
    found = faults([frame(seq, overload=["L01"] * (seq == at)) for seq in range(60)])
    assert ("L01: overloaded" in "".join(found)) == doubtful


def test_a_recording_reads_back_whole():
    frames = [frame(0, overload=["L01"], bands={"L01": np.arange(80.0).reshape(5, 16)}), frame(1)]
    stored = Recording({"t": np.array([1.0, 2.0])}, frames, {"anchor_t": 1.5})
    assert repr(Recording.from_bytes(stored.to_bytes())) == repr(stored)
