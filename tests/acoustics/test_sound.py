"""The sliding microphone and the tyre model, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hemicell.api.examples import CAMPAIGNS
from hemicell.service.acoustics.channels import Channel
from hemicell.service.acoustics.levels import added
from hemicell.service.acoustics.line import Line
from hemicell.service.acoustics.tyre import tyre_road_db
from hemicell.service.rules.tyres import Tyre
from hemicell.service.rules.vehicle import Vehicle
from hemicell.simulation.cell import array

VEHICLE = Vehicle.model_validate(CAMPAIGNS["car"]["value"]["vehicle"])
T = np.arange(0, 4, 0.01)
PATH_M = 25 - 14 * T


def slide(level_db):
    """What the line from -9 to 9 m reads when the microphone at x shows `level_db(x)`."""
    microphones = [mic for mic in array(1.5, -9, 9) if mic.y_m > 0]
    heard = {mic.id: Channel(mic.id, T, level_db(mic.x_m) + 0 * T) for mic in microphones}
    return Line(microphones, 0, PATH_M).read(heard, T, PATH_M)


def test_a_monopole_is_followed_inside_the_line_and_beyond_it():
    # A Fast meter shows the past energy weighted by exp(-age / 125 ms) / 125 ms.
    age = np.arange(0.0005, 2, 0.001)
    past = 1e8 / ((PATH_M[:, np.newaxis] + 14 * age) ** 2 + 7.5**2)
    expected_db = 10 * np.log10(past @ np.exp(-age / 0.125) * 0.001 / 0.125)
    assert slide(lambda x: 80 - 10 * np.log10(x**2 + 7.5**2))[50:] == pytest.approx(
        expected_db[50:], abs=0.02
    )


def test_the_same_signal_on_every_channel_passes_unchanged_even_in_coarse_steps():
    signal_db = np.round(70 + 6 * np.sin(2 * np.pi * 0.9 * T), 1)
    inside = (PATH_M < -5) & (PATH_M > -9)  # a second after entering the line
    assert slide(lambda _: signal_db)[inside] == pytest.approx(signal_db[inside], abs=0.01)


def tyre_db(side, x_m, v_kmh=50.0, a=0.0, **more):
    tyre, x_m = Tyre.model_validate({"left": side, **more}), np.atleast_1d(x_m).astype(float)
    return tyre_road_db(tyre, tyre.left, VEHICLE, x_m, np.full_like(x_m, v_kmh), np.full_like(x_m, a))


def table(**torque):
    ends = ((10, 66, 40), (-10, 60, 30))
    return {
        "positions": [{"x_m": x, "alpha_db": alpha, "beta_db": beta, **torque} for x, alpha, beta in ends]
    }


def test_a_table_with_the_torque_term():
    # Halfway: 63 + 35 lg(55/50) = 64.449, and 2 × 0.1 × 1.5² + 0.1 × 1.5 = 0.6.
    assert tyre_db(table(), 0, 55, 1.5, zeta=0.1) == pytest.approx(65.049, abs=0.001)
    assert tyre_db(table(), 0, 55, -1.5) == pytest.approx(64.449, abs=0.001)
    # Measured coefficients: 63 + 0.2 × 4 + 0.3 × 2 + 0.1.
    assert tyre_db(table(gamma_db=0.2, delta_db=0.3, epsilon_db=0.1), 0, a=2) == pytest.approx(64.5)
    assert tyre_db(table(), 30) < 66 - 6  # over twice as far from the microphone as at the table's end


def test_level_and_slope_alone_peak_at_that_level_after_the_axles_have_passed():
    x_m = np.arange(-10, 35, 0.1)
    curve = tyre_db({"level_db": 70, "slope_db": 30}, x_m, 40, reference_speed_kmh=80)
    assert curve.max() == pytest.approx(70 - 30 * np.log10(2), abs=0.001)
    assert 2.2 < x_m[curve.argmax()] < 2.2 + 80 / 3.6 * 0.125


@given(st.floats(0, 140), st.floats(0, 140), st.floats(-30, 30))
def test_levels_add_by_energy(one_db, other_db, gain_db):
    total_db = added(np.array(one_db), np.array(other_db))
    assert total_db == pytest.approx(
        max(one_db, other_db) + 10 * np.log10(1 + 0.1 ** (abs(one_db - other_db) / 10))
    )
    assert added(np.array(other_db + gain_db), np.array(one_db + gain_db)) == pytest.approx(
        total_db + gain_db, abs=1e-9
    )
    assert added(np.array(one_db), np.array(one_db)) == pytest.approx(one_db + 3.0103, abs=1e-4)
