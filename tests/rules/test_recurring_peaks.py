"""A sound peak that recurs at the same place in the next run is the vehicle's own."""

import pytest

from support.r51 import crs, judge, wot


def popping(x_m, raised_db=3.0, gear=3, test=None, **more):
    peak = {"x_m": x_m, "microphones": ["L07", "L08"], "raised_db": raised_db}
    return (test or wot(gear, 1.6))[0] | {"stray_peaks": [peak]} | more


CLEAN = wot(3, 1.6)[0]


@pytest.mark.parametrize(
    ("runs", "valid"),
    [
        ([popping(2.4)], [False]),
        ([popping(2.4), popping(4.4)], [True, True]),
        ([popping(2.4), popping(4.5)], [False, False]),
        ([popping(2.4), popping(2.4), popping(-6)], [True, True, False]),
        ([popping(2.4), CLEAN, popping(2.4)], [False, True, False]),
        ([popping(2.4), popping(2.4, raised_db=0)], [True, True]),
        ([popping(2.4), popping(2.4, gear=4)], [False, False]),
        ([popping(2.4), popping(2.4, test=crs(3))], [False, False]),
        ([popping(2.4), wot(4, 1.2)[0], crs(3)[0], popping(2.4)], [True] * 4),
        ([popping(2.4), CLEAN | {"invalid": ["A gap."]}, popping(2.4)], [True, False, True]),
        ([popping(2.4), popping(2.4, discard="It was the door.")], [False, False]),
        ([popping(2.4, invalid=["A gap."]), popping(2.4), popping(2.4)], [False, True, True]),
    ],
)
def test_which_runs_are_valid(runs, valid):
    assert [status.valid for status in judge(runs).runs] == valid


def test_the_reason_names_the_microphones_and_the_place():
    (reason,) = judge([popping(2.4)]).runs[0].reasons
    assert reason.startswith("Microphones L07, L08: a peak of over 2 dB at x = 2.4 m") and "3.0 dB" in reason


def test_each_run_whose_reading_was_raised_gets_a_warning():
    warnings = judge([popping(2.4), popping(2.9), popping(2.6, raised_db=0)]).warnings
    assert [text[:6] for text in warnings if "Discard the run" in text] == ["Run 1:", "Run 2:"]
