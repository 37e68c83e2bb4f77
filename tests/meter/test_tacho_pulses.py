"""Speeds from pulses, against motions that are known exactly."""

import numpy as np
import pytest
from scipy import signal

from hemicell.drivers.meter.speed_channels import EngineSpeedChannel, SpeedChannel
from hemicell.drivers.meter.tacho import describe_pulses, engine_speed, roller_speed
from hemicell.service.acoustics.doubts import about_speed
from support.tachos import SHAPES, Motion, covered, pulses

RATE = 24_000
PASS_BY = Motion((0, 46), (1.5, 46), (3.5, 60.4), (4.5, 58))  # 2 m/s², with the pedal moved in no time
START_AND_STOP = Motion((0, 0), (0.7, 0), (2.7, 20), (3.2, 20), (5.2, 0), (6, 0))
REV = Motion((0, 800), (0.8, 800), (1.5, 3750), (2.5, 3750), (4, 800), (4.5, 800))
PER_M = SpeedChannel(channel=1, pulses_per_m=100)
CRANK = EngineSpeedChannel(channel=2, pulses_per_rev=60, missing_pulses=2)


def roller(motion=PASS_BY, shape="ttl", **how):
    return pulses(motion, 100 / 3.6, RATE, shape, **how)


def crank(motion=REV, shape="ttl", teeth=60, missing=2, **how):
    return pulses(motion, teeth / 60, RATE, shape, teeth=teeth, missing=missing, **how)


def errors(speed, motion):
    return np.abs(speed.values - motion.speed(speed.t))


def assert_clean(speed, motion, within):
    assert speed.faults == speed.repairs == []
    assert errors(speed, motion).max() < within


def assert_right_or_faulted(speed, motion, start_s, end_s, within=0.2):
    assert covered(speed)[(speed.t >= start_s) & (speed.t <= end_s)].all()
    assert errors(speed, motion)[~covered(speed)].max(initial=0) < within


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_speed_and_distance(shape, polarity):
    x = polarity * roller(shape=shape, noise=0.02, hum=0.05, wander=0.3, teeth=500, uneven=0.03)
    speed = roller_speed(x, RATE, PER_M)
    assert_clean(speed, PASS_BY, 0.05)
    assert np.allclose(speed.t, np.arange(451) / 100)
    assert np.trapezoid(speed.values, speed.t) == pytest.approx(PASS_BY.travel(4.5), rel=5e-5)


@pytest.mark.parametrize("shape", ["ttl", "sine"])
def test_five_samples_to_a_pulse_are_enough(shape):
    x = pulses(PASS_BY, 285 / 3.6, RATE, shape, noise=0.02)
    assert_clean(roller_speed(x, RATE, SpeedChannel(channel=1, pulses_per_m=285)), PASS_BY, 0.05)


def test_pulses_that_outrun_the_samples_are_a_fault():
    x = pulses(PASS_BY, 550 / 3.6, RATE, "sine")
    assert covered(roller_speed(x, RATE, SpeedChannel(channel=1, pulses_per_m=550))).all()


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_hard_edges_in_any_type_of_number(dtype):
    x = 30_000 * np.sign(np.sin(2 * np.pi * 100 / 3.6 * PASS_BY.travel(np.arange(108_000) / RATE) + 1))
    assert_clean(roller_speed(x.astype(dtype), RATE, PER_M), PASS_BY, 0.05)


def test_slow_pulses_are_found_in_heavy_noise():
    x = pulses(PASS_BY, 10 / 3.6, RATE, noise=0.2)
    assert_clean(roller_speed(x, RATE, SpeedChannel(channel=1, pulses_per_m=10)), PASS_BY, 0.1)


@pytest.mark.parametrize(
    "keys", [{"pulses_per_rev": 4, "circumference_m": 1.6}, {"pulses_per_m": 2.5}], ids=["given", "found"]
)
def test_a_few_uneven_teeth_are_learnt(keys):
    x = pulses(PASS_BY, 2.5 / 3.6, RATE, teeth=4, uneven=0.1, noise=0.01)
    assert_clean(roller_speed(x, RATE, SpeedChannel(channel=1, **keys)), PASS_BY, 0.05)


def test_the_joint_of_a_striped_tape_is_no_lost_pulse():
    def joint(phase):  # the last of 20 stripes is 1.7 times as wide as the others
        return np.interp(phase % 20, [0, 19 * 20 / 20.7, 20], [0, 19, 20]) - phase % 20

    x = pulses(PASS_BY, 20 / 2 / 3.6, RATE, "spikes", ripple=joint)
    config = SpeedChannel(channel=1, pulses_per_rev=20, roller_diameter_m=2 / np.pi)
    assert_clean(roller_speed(x, RATE, config), PASS_BY, 0.05)


def test_one_pulse_a_revolution_warns_where_it_cannot_follow_the_pedal():
    motion = Motion((0, 46), (4, 46), (8, 75))
    speed = roller_speed(
        pulses(motion, 1 / 5 / 3.6, RATE), RATE, SpeedChannel(channel=1, pulses_per_rev=1, circumference_m=5)
    )
    assert speed.faults == [] and covered(speed, speed.repairs)[400]
    assert errors(speed, motion)[np.abs(speed.t - 4) > 1].max() < 0.05


@pytest.mark.parametrize("shape", SHAPES)
def test_from_standstill_to_rest(shape):
    speed = roller_speed(roller(START_AND_STOP, shape, noise=0.003, hum=0.01), RATE, PER_M)
    assert_clean(speed, START_AND_STOP, 1)
    assert errors(speed, START_AND_STOP)[START_AND_STOP.speed(speed.t) > 5].max() < 0.05
    assert not speed.values[:50].any() and not speed.values[-50:].any()


def test_a_stop_between_two_runs():
    motion = Motion((0, 15), (1.5, 0), (2.5, 0), (4, 15))
    assert_clean(roller_speed(roller(motion, noise=0.01), RATE, PER_M), motion, 0.5)


@pytest.mark.parametrize("shape", ["ttl", "inductive", "differentiated"])
@pytest.mark.parametrize(("teeth", "missing"), [(60, 2), (36, 1), (4, 0)])
def test_an_engine_revs_and_falls_to_idle(teeth, missing, shape):
    def firing(phase):  # 30 1/min at idle
        return 0.003 * teeth * np.sin(4 * np.pi * phase / teeth)

    x = crank(REV, shape, teeth, missing, uneven=0.02, noise=0.002, ripple=firing)
    config = EngineSpeedChannel(channel=1, pulses_per_rev=teeth, missing_pulses=missing)
    speed = engine_speed(x, RATE, config)
    assert_clean(speed, REV, 30)
    assert errors(speed, REV)[np.abs(speed.t[:, None] - REV.t).min(axis=1) > 0.1].max() < 5


def test_one_ignition_pulse_in_two_revolutions():
    motion = Motion((0, 2300), (4, 3300))
    x = pulses(motion, 0.5 / 60, RATE, "spikes", noise=0.02)
    assert_clean(engine_speed(x, RATE, EngineSpeedChannel(channel=1, pulses_per_rev=0.5)), motion, 5)


@pytest.mark.parametrize("per_m", [100, 2.5])
@pytest.mark.parametrize(
    ("damage", "text"),
    [
        ({"lost": [(2.5, 1)]}, "a lost pulse at 2.5"),
        ({"lost": [(2.5, 3)]}, "3 lost pulses at 2.5"),
        ({"extra": [2.5]}, "an extra pulse at 2.5"),
    ],
)
def test_lost_and_extra_pulses_are_repaired(damage, text, per_m):
    x = pulses(PASS_BY, per_m / 3.6, RATE, noise=0.01, **damage)
    speed = roller_speed(x, RATE, SpeedChannel(channel=1, pulses_per_m=per_m))
    (repair,) = speed.repairs
    assert repair.text.startswith(text) and 2.4 < repair.start_s < repair.end_s < 2.7
    assert speed.faults == [] and errors(speed, PASS_BY).max() < 0.05


@pytest.mark.parametrize("tooth", [0, 1, 2, 30, 57, 58, 59])
def test_a_lost_tooth_is_repaired_wherever_the_gap_is(tooth):
    steady = Motion((0, 2400), (1, 2400))
    number = np.floor(2400 * np.arange(RATE) / RATE + 0.01)
    x = np.sin(2 * np.pi * 2400 * np.arange(RATE) / RATE) * (number % 60 < 58) * (number != 1200 + tooth)
    speed = engine_speed(x, RATE, CRANK)
    assert speed.faults == [] and errors(speed, steady).max() < 5
    assert [repair.text[:12] for repair in speed.repairs] == ["a lost pulse"] * (tooth < 58)


@pytest.mark.parametrize(("start_s", "end_s"), [(2, 2.02), (2, 3), (0, 1), (3, 4.5)])
@pytest.mark.parametrize("shape", ["ttl", "inductive"])
def test_a_dropout_is_no_standstill(shape, start_s, end_s):
    x = roller(shape=shape)
    x[round(start_s * RATE) : round(end_s * RATE)] = 0
    speed = roller_speed(x + np.random.default_rng(1).normal(0, 0.01, len(x)), RATE, PER_M)
    assert_right_or_faulted(speed, PASS_BY, start_s, end_s)
    assert "drop out" in speed.faults[0].text and covered(speed).mean() < 0.4


def test_a_dropout_while_the_engine_slows_is_no_stop():
    x = crank()
    x[round(3.85 * RATE) :] = 0
    assert_right_or_faulted(engine_speed(x, RATE, CRANK), REV, 3.85, 4.5, within=30)


@pytest.mark.parametrize("per_m", [100, 5])
def test_chatter_is_a_fault(per_m):
    x = pulses(PASS_BY, per_m / 3.6, RATE)
    x[2 * RATE : round(2.2 * RATE)] += np.random.default_rng(1).normal(0, 0.5, RATE // 5)
    speed = roller_speed(x, RATE, SpeedChannel(channel=1, pulses_per_m=per_m))
    assert_right_or_faulted(speed, PASS_BY, 2, 2.2)
    assert covered(speed).mean() < 0.2


@pytest.mark.parametrize("end_s", [3, 4.5])
def test_every_other_pulse_lost_is_not_half_the_speed(end_s):
    t = np.arange(round(4.5 * RATE)) / RATE
    phase = PASS_BY.travel(t) * 100 / 3.6
    x = np.sin(np.pi * phase) ** 4 * ((t < 2) | (t > end_s) | (phase % 2 < 1))
    assert_right_or_faulted(roller_speed(x, RATE, PER_M), PASS_BY, 2, end_s)


@pytest.mark.parametrize(
    ("wheel", "told", "text"),
    [
        ((36, 1), (60, 2), "do not fit a wheel of 60 minus 2 teeth, but one of 36 minus 1"),
        ((60, 2), (58, 2), "do not fit a wheel of 58 minus 2 teeth, but one of 60 minus 2"),
        ((60, 2), (30, 2), "do not fit a wheel of 30 minus 2"),
        ((30, 2), (60, 2), "do not fit a wheel of 60 minus 2"),
        ((60, 0), (60, 2), "do not fit a wheel of 60 minus 2"),
        ((60, 2), (58, 0), "irregular once in every 60"),
    ],
)
def test_another_wheel_than_the_one_given_is_a_fault(wheel, told, text):
    config = EngineSpeedChannel(channel=1, pulses_per_rev=told[0], missing_pulses=told[1])
    speed = engine_speed(crank(REV, "ttl", *wheel), RATE, config)
    assert covered(speed)[5:-5].all() and any(text in fault.text for fault in speed.faults)


def test_a_speed_that_no_vehicle_has_is_a_fault():
    speed = roller_speed(roller(), RATE, SpeedChannel(channel=1, pulses_per_m=10))
    assert covered(speed).all() and "604 km/h" in speed.faults[0].text


def test_samples_that_are_no_numbers_are_a_fault():
    x = roller()
    x[[RATE, 2 * RATE]] = np.nan, np.inf
    speed = roller_speed(x, RATE, PER_M)
    assert covered(speed)[[100, 200]].all() and not covered(speed)[150]


def idle_inputs():
    noise, t = np.random.default_rng(1).standard_normal(3 * RATE), np.arange(3 * RATE) / RATE
    yield "zero", 0 * t
    yield "high", 5 + 0.02 * noise
    yield "last bit", (0.4 * noise).round() / 32768
    yield "hum", 0.001 * noise + 0.02 * np.sin(2 * np.pi * 59.95 * t) + 0.005 * np.sin(2 * np.pi * 179.85 * t)
    yield "pink", 1e-4 * signal.lfilter([1], [1, -0.98], noise)


def sounds():
    noise, t = np.random.default_rng(1).standard_normal(3 * RATE), np.arange(3 * RATE) / RATE
    rumble = signal.lfilter(*signal.butter(2, 400, fs=RATE), noise)
    yield "rumble", rumble
    yield "narrow band", signal.lfilter(*signal.butter(2, [480, 520], "band", fs=RATE), noise)
    yield "one loud order", 0.2 * np.sin(2 * np.pi * (150 * t + 5 * t**2)) + 0.1 * rumble
    yield "mains", np.sin(2 * np.pi * 50 * t)


@pytest.mark.parametrize("x", [pytest.param(x, id=name) for name, x in idle_inputs()])
def test_an_idle_input_is_standstill(x):
    speed = roller_speed(x, RATE, PER_M)
    assert len(speed.t) == 301 and not speed.values.any() and speed.faults == []
    assert describe_pulses(x, RATE) is None


@pytest.mark.parametrize("x", [pytest.param(x, id=name) for name, x in sounds()])
def test_sound_is_not_read_as_pulses(x):
    assert covered(roller_speed(x, RATE, SpeedChannel(channel=1, pulses_per_m=10))).all()
    assert describe_pulses(x, RATE) is None


def test_a_value_declared_as_pulses_gives_no_speed():
    x = PASS_BY.speed(np.arange(4 * RATE) / RATE) / 20 + np.random.default_rng(1).normal(0, 0.002, 4 * RATE)
    assert not roller_speed(x, RATE, PER_M).values.any()


def test_pulses_describe_themselves():
    assert describe_pulses(crank(shape="inductive", noise=0.002), RATE)[1:] == (60, 2)
    assert describe_pulses(crank(teeth=36, missing=1), RATE)[1:] == (36, 1)
    mean_hz = PASS_BY.travel(4.5) / 4.5 * 100 / 3.6
    assert describe_pulses(roller(lost=[(1, 1)]), RATE) == (pytest.approx(mean_hz, rel=1e-3), None, 0)


def test_a_calibrator_and_a_slow_value_are_no_pulses():
    t = np.arange(2 * RATE) / RATE
    assert describe_pulses(np.sin(2 * np.pi * 1000.4 * t), RATE) is None
    assert describe_pulses(PASS_BY.speed(t), RATE) is None


@pytest.mark.parametrize("kmh", [10, 36, 43.2, 50])  # at 36 and 43.2, a pulse is a whole number of samples
def test_a_perfectly_steady_speed_is_not_frozen(kmh):
    x = (np.arange(8 * RATE) + 0.5) * kmh * 100 / 3.6 / RATE % 1 < 0.5
    speed = roller_speed(x.astype(float), RATE, PER_M)
    assert_clean(speed, Motion((0, kmh), (8, kmh)), 0.05)
    assert about_speed(speed.t, speed.values, 0, 8, 0.1) == []


@pytest.mark.parametrize("length_s", [0.0001, 0.002, 0.02, 0.2, 0.5])
def test_a_short_stretch_is_right_or_a_fault(length_s):
    speed = roller_speed(roller(noise=0.01)[: round(length_s * RATE)], RATE, PER_M)
    assert errors(speed, PASS_BY)[~covered(speed)].max(initial=0) < 0.05
    assert length_s < 0.2 or speed.faults == []


@pytest.mark.parametrize("length_s", [0.2, 0.5, 1])
def test_a_stretch_with_hardly_a_pulse_is_no_standstill(length_s):
    x = pulses(PASS_BY, 0.2 / 3.6, RATE, noise=0.01)[: round(length_s * RATE)]
    assert covered(roller_speed(x, RATE, SpeedChannel(channel=1, pulses_per_m=0.2))).all()


@pytest.mark.parametrize("seed", range(24))
def test_random_damage_gives_the_right_speed_or_a_fault(seed):
    rng = np.random.default_rng(seed)
    per_m, at_s = rng.choice([10, 30, 100, 200]), rng.uniform(0.3, 4)
    how = {"noise": rng.uniform(0, 0.03), "hum": rng.uniform(0, 0.05), "uneven": rng.uniform(0, 0.05)}
    lost = [(at_s, rng.integers(1, 12))] * (seed % 3 == 0)
    x = pulses(PASS_BY, per_m / 3.6, RATE, rng.choice(SHAPES), teeth=per_m * 2, lost=lost, seed=seed, **how)
    part = x[round(at_s * RATE) :][: rng.integers(100, 5000)]
    if seed % 3:
        part[:] = rng.normal(0, x.std(), len(part)) * (seed % 3 - 1)
    speed = roller_speed(x, RATE, SpeedChannel(channel=1, pulses_per_m=per_m))
    assert errors(speed, PASS_BY)[~covered(speed)].max() < 0.2
    assert covered(speed).mean() < 0.2


@pytest.mark.parametrize("duty", [0.3, 0.5, 0.7])
@pytest.mark.parametrize(("teeth", "missing"), [(60, 2), (36, 1)])
def test_a_gap_is_counted_among_edges_that_lie_on_whole_samples(teeth, missing, duty):
    config = EngineSpeedChannel(channel=1, pulses_per_rev=teeth, missing_pulses=missing)
    for samples_to_a_tooth in (3.6, 4.4, 5.5, 7.6, 8.5):
        rate = round(samples_to_a_tooth * teeth * 50)
        motion = Motion((0, 3000), (0.5, 3000), (1, 2700))
        phase = motion.travel(np.arange(rate) / rate) * teeth / 60 + 20.37
        x = (phase % 1 < duty) & (phase % teeth >= missing)
        assert_clean(engine_speed(x, rate, config), motion, 15)
        assert describe_pulses(x, rate)[1:] == (teeth, missing)


@pytest.mark.parametrize("diameter_m", [0.4, 0.63, 1.22])
def test_the_ripple_of_an_eccentric_encoder_is_taken_out(diameter_m):
    per_rev = 50 * np.pi * diameter_m

    def eccentric(phase):  # 0.5 % of the speed
        return 0.005 * per_rev / (2 * np.pi) * np.sin(2 * np.pi * phase / per_rev)

    x = pulses(PASS_BY, 50 / 3.6, RATE, noise=0.01, ripple=eccentric)
    assert_clean(roller_speed(x, RATE, SpeedChannel(channel=1, pulses_per_m=50)), PASS_BY, 0.07)


def test_a_swing_of_the_driveline_is_kept():
    t = np.arange(901) / 200
    after = np.maximum(t - 1.5, 0)
    motion = Motion(*zip(t, PASS_BY.speed(t) + 0.3 * np.exp(-after) * np.sin(8 * np.pi * after), strict=True))
    assert_clean(roller_speed(roller(motion, noise=0.01), RATE, PER_M), motion, 0.06)


@pytest.mark.parametrize("seed", [1, 5, 8])
def test_few_noisy_pulses_leave_no_wrong_speed_between_their_faults(seed):
    x = pulses(PASS_BY, 1.05 / 3.6, 8000, "sine", noise=0.02, hum=0.04, seed=seed)
    speed = roller_speed(x, 8000, SpeedChannel(channel=1, pulses_per_m=1.05))
    assert speed.faults and errors(speed, PASS_BY)[~covered(speed)].max(initial=0) < 0.2
