import math
from dataclasses import replace

import numpy as np
import pytest

from hemicell.simulation.outdoor import outdoor_pass
from hemicell.simulation.rollers import STEP_S, State
from hemicell.simulation.room import Room, array
from hemicell.simulation.sound import FastMeter, reach, strengths
from hemicell.simulation.vehicles import BOOM, PETROL, Source

MONOPOLE = Source(0, 0, 1.2, level_db=100, per_decade_db=30, load_db=6, towards_deg=0, directivity_db=0)


def db(energy):
    return 10 * np.log10(energy)


def drive(kmh, a=0.0, metres=80, starts=1):
    states, t = [], 0.0
    while not states or states[-1].distance_m < metres:
        states.append(State(t, kmh / 3.6 * t + a * t**2 / 2, kmh + 3.6 * a * t, a, 3000, 0, 0, starts))
        t += STEP_S
    return states


def test_a_source_falls_with_the_square_of_distance_and_is_loudest_where_it_points():
    points = np.array([(0, 2, 1.2), (6, 8, 1.2), (0, -2, 1.2)])
    assert reach([MONOPOLE], points)[:, 0] == pytest.approx([1 / 4, 1 / 100, 1 / 4])
    left, _, right = db(reach([replace(MONOPOLE, towards_deg=90, directivity_db=3)], points)[:, 0])
    assert left - right == pytest.approx(6)


def test_a_source_follows_engine_speed_and_load_and_scatters_between_starts():
    base = drive(50)[0]
    states = [base, base._replace(engine_rpm=6000), base._replace(load=0.5), base._replace(starts=2)]
    level, faster, loaded, next_run = db(strengths([MONOPOLE], states, seed=1)[:, 0])
    assert (faster - level, loaded - level) == pytest.approx((30 * math.log10(2), 3))
    assert 0 < abs(next_run - level) < 1


def test_the_boom_swings_by_six_decibels():
    assert np.ptp(db(strengths([BOOM], drive(50), seed=1))) == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize("later_s", [0, 0.003])
def test_the_fast_meter_answers_a_step_with_125_ms_across_blocks(later_s):
    meter = FastMeter(np.zeros(1))
    shown = np.vstack([meter.feed(np.ones((count, 1)), later_s) for count in (7, 93)])[:, 0]
    since_s = (np.arange(100) + 0.5) * STEP_S + later_s  # the input rises between two steps
    assert shown == pytest.approx(1 - np.exp(-since_s / 0.125), abs=3e-4)


@pytest.mark.parametrize(("reference_point", "behind_m"), [("front", 0), ("mid", 2.2), ("rear", 4.4)])
def test_a_moving_monopole_reads_as_the_fast_integral_of_the_distance_law(reference_point, behind_m):
    vehicle, history = replace(PETROL, sources=(MONOPOLE,), reference_point=reference_point), drive(54)
    truth = outdoor_pass(vehicle, history, seed=1, t=2, x_m=-10)
    ago_s = (np.arange(4000) + 0.5) * 0.0005
    source_m = truth.x_m[:, None] + behind_m - 15 * ago_s
    share = (np.exp(-ago_s / 0.125) / 0.125 / (7.5**2 + source_m**2)).sum(axis=1) * 0.0005
    expected = db(share * strengths([MONOPOLE], history[:1], seed=1)[0, 0] + 10**3.6)
    assert truth.powertrain_left_db == pytest.approx(expected, abs=0.005)
    assert truth.x_m[truth.powertrain_left_db.argmax()] + behind_m == pytest.approx(1.6, abs=0.2)
    assert truth.x_m[[0, -1]] == pytest.approx([-10, 34.4 - behind_m])


@pytest.mark.parametrize(("a", "torque_db"), [(1.5, 0.6), (-0.5, 0)])
def test_line_speeds_and_tyre_sound_under_constant_acceleration(a, torque_db):
    truth = outdoor_pass(PETROL, drive(45, a), seed=1, t=0, x_m=-20)
    speeds = [3.6 * math.sqrt(12.5**2 + 2 * a * metres) for metres in (10, 20, 34.4)]
    assert [truth.v_aa, truth.v_pp, truth.v_bb] == pytest.approx(speeds, abs=1e-3)
    tyre_db = db(10 ** (truth.right_db / 10) - 10 ** (truth.powertrain_right_db / 10))
    point = next(point for point in PETROL.tyre()["right"]["positions"] if point["x_m"] == 0)
    expected = point["alpha_db"] + point["beta_db"] * math.log10(speeds[1] / 50) + torque_db
    assert np.interp(0, truth.x_m, tyre_db) == pytest.approx(expected, abs=0.005)


def test_a_pass_that_is_not_over_has_no_truth():
    with pytest.raises(ValueError, match=r"x from -10 to 34\.4 m"):
        outdoor_pass(PETROL, drive(50, metres=40), seed=1, t=0, x_m=-10)


def test_a_turned_vehicle_shows_its_other_side_and_end():
    def heard(mic_ids, turned):
        return Room(PETROL, array(), 1, turned).heard(drive(50)[:1], mic_ids, np.random.default_rng(1))[0]

    assert heard(["L03", "L15"], turned=True) == pytest.approx(heard(["R19", "R07"], turned=False))
    assert abs(db(heard(["L03"], turned=False) / heard(["R03"], turned=False))) > 0.2
