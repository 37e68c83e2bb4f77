"""The virtual track against uniform acceleration, where v² = v0² + 2 a s."""

import numpy as np
import pytest

from hemicell.service.acoustics.track import Track

T = np.arange(-2, 5, 0.01)


def columns(t=T, **more):
    return {"t": t, "speed_kmh": 3.6 * (12.5 + 1.8 * t), **more}


def test_crossings_are_interpolated_between_coarse_samples():
    track = Track(columns(np.arange(-2.03, 5, 0.08)), anchor_t=0, anchor_x_m=-10)
    for x_m in (-10, 0, 14.4, 34.4):
        expected_kmh = 3.6 * np.sqrt(12.5**2 + 2 * 1.8 * (x_m + 10))
        assert track.at("speed_kmh", track.crossing(x_m)) == pytest.approx(expected_kmh, abs=0.002)
    assert track.acceleration(np.array([0.0, 1.0])) == pytest.approx(1.8)


def test_the_device_clock_removes_the_delay_of_each_poll():
    delays = np.random.default_rng(1).uniform(0, 0.009, len(T))
    track = Track(
        columns(clock_s=T + 5000) | {"t": T + delays}, anchor_t=T[200] + delays[200], anchor_x_m=-10
    )
    assert track.acceleration(T[100:500]) == pytest.approx(1.8, abs=1e-6)


@pytest.mark.parametrize(
    ("dyno", "words"),
    [
        (columns(distance_m=12.5 * T + 0.9 * T**2, clock_s=T + 77), ""),
        (columns(T[(T < 1) | (T > 1.15)]), "roller speed has a gap"),
        (columns(distance_m=1.03 * (12.5 * T + 0.9 * T**2)), "distance counter"),
        (columns(clock_s=1.024 * T), "clock does not keep time"),
        (columns(clock_s=np.where((T > 1) & (T < 1.3), 1, T)), "roller speed has a gap"),
    ],
)
def test_doubtful_motion_is_named(dyno, words):
    track = Track(dyno, anchor_t=0, anchor_x_m=-10)
    found = "".join(track.faults(track.crossing(-10), track.crossing(34.4), 34.4, 0.1))
    assert words in found and bool(words) == bool(found)
