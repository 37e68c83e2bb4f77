"""The simulator's waveforms against physics: its meter, propagation, sources and tachos."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

from hemicell.drivers.validation import InputError
from hemicell.simulation import motions, pass_by_sound
from hemicell.simulation.cars import car_of, has_engine, random_car
from hemicell.simulation.motions import Aim, Motion
from hemicell.simulation.propagation import LEAD_S, Emitter, standing
from hemicell.simulation.source_sounds import Resonance, Sound, pressure, times
from hemicell.simulation.tachos import CRANKSHAFT, ROLLER, Value
from hemicell.simulation.vehicles import PETROL, Source
from hemicell.simulation.waveform_meter import a_weighting, fast_energy

RATE, C = 32_000, 343.0
ON_FLOOR = Source(0, 0, 0, 80, 30, 6, towards_deg=0, directivity_db=0)


def chance(seed=0):
    return np.random.default_rng(seed)


def db(samples):
    return 20 * np.log10(np.sqrt(np.mean(np.square(samples, dtype=float), axis=-1)) / 20e-6)


def fast_db(samples):
    return 10 * np.log10(np.maximum(fast_energy(samples, RATE), 1e-9))


def tone(hz, seconds=0.5, **source):
    """1 Pa rms at 1 m."""
    return Emitter(replace(ON_FLOOR, **source), 2**0.5 * np.sin(2 * np.pi * hz * times(seconds, RATE)), RATE)


def peak_hz(samples):
    spectrum = abs(np.fft.rfft(samples * np.hanning(len(samples)), 10 * RATE))
    return spectrum.argmax() / 10


def running(rpm, to_rpm=None, seconds=2.0, load=0.0):
    t = np.linspace(-LEAD_S, seconds, 401)
    return Motion(t, 0 * t, 0 * t, np.linspace(rpm, to_rpm or rpm, len(t)), 0 * t, 0 * t + load)


def emitted(sound, motion, seed=0):
    return pressure(sound, motion, 0, RATE, chance(seed))


@pytest.mark.parametrize(
    ("hz", "table_db"), [(31.62, -39.4), (100, -19.1), (501.2, -3.2), (1000, 0), (2512, 1.3), (10_000, -2.5)]
)
def test_a_weighting_follows_the_table_of_iec_61672(hz, table_db):
    assert 20 * np.log10(abs(a_weighting(hz))) == pytest.approx(table_db, abs=0.06)


@pytest.mark.parametrize(("seconds", "table_db"), [(1.5, 0), (0.2, -1.0), (0.05, -4.8), (0.002, -18.0)])
def test_the_fast_meter_reads_tone_bursts_as_iec_61672_says(seconds, table_db):
    t = np.arange(2 * RATE) / RATE
    burst = 2**0.5 * np.sin(2 * np.pi * 4000 * t) * (t < seconds)
    assert fast_db(burst).max() == pytest.approx(93.98 + 0.96 + table_db, abs=0.1)


def test_a_source_on_the_floor_is_doubled_and_falls_by_6_db_for_twice_the_distance():
    levels_db = db(standing([tone(1000)], np.array([(0, 2, 0), (0, 4, 0), (8, 0, 0.0)])))
    assert levels_db == pytest.approx([93.98, 87.96, 81.94], abs=0.02)


@pytest.mark.parametrize("half_waves", [1, 2, 3, 8, 21])
def test_the_floor_makes_a_comb(half_waves):
    direct_m, mirrored_m = np.hypot(7.5, 1.2 - 1), np.hypot(7.5, 1.2 + 1)
    hz = half_waves * C / (2 * (mirrored_m - direct_m))
    rms_pa = standing([tone(hz, z_m=1)], np.array([(0, 7.5, 1.2)])).std()
    # Delays are whole eighths of a sample, which fills the highest notch a little.
    assert rms_pa == pytest.approx(1 / direct_m + (-1) ** half_waves / mirrored_m, abs=hz * 3e-6)


def test_sound_arrives_after_its_travel_time():
    t = times(0.3, RATE)
    click = Emitter(ON_FLOOR, np.exp(-(((t - 0.1) / 2e-4) ** 2)), RATE)
    squares = standing([click], np.array([(0, 7.5, 0), (-20, 0, 0)])) ** 2
    arrivals_s = squares @ t[t >= 0] / squares.sum(axis=1)
    assert arrivals_s == pytest.approx([0.1 + 7.5 / C, 0.1 + 20 / C], abs=3e-6)


def test_two_sources_are_coherent():
    both = [tone(C), tone(C, x_m=0.5)]
    abreast_db, in_line_db = db(standing(both, np.array([(0.25, 40, 0), (40, 0, 0)])))
    assert abreast_db == pytest.approx(93.98 + 20 * np.log10(4 / 40), abs=0.05)
    assert in_line_db < abreast_db - 35


def test_a_source_is_loudest_in_its_direction():
    left_db, ahead_db, right_db = db(
        standing([tone(500, towards_deg=90, directivity_db=3)], np.array([(0, 5, 0), (5, 0, 0), (0, -5, 0)]))
    )
    assert (left_db - ahead_db, right_db - ahead_db) == pytest.approx((3, -3), abs=0.02)


@pytest.mark.parametrize("way", [1, -1], ids=["approaching", "receding"])
def test_a_moving_source_has_doppler_shift_and_convective_gain(way):
    t, mach = np.linspace(-LEAD_S, 0.5, 161), 20 / C
    plain, convected = tone(1000).moving(t, 20 * t, 20 + 0 * t, np.array([(way * 40, 0, 0)]))[:, 0]
    assert peak_hz(plain) == pytest.approx(1000 / (1 - way * mach), abs=0.2)
    assert db(convected) - db(plain) == pytest.approx(-40 * np.log10(1 - way * mach), abs=0.01)
    distance_then_m = (40 - way * 20 * 0.25) / (1 - way * mach)
    around = plain[round(0.24 * RATE) : round(0.26 * RATE)]
    assert db(around) == pytest.approx(93.98 + 20 * np.log10(2 / distance_then_m), abs=0.05)


def test_a_source_that_does_not_move_sounds_the_same_by_both_paths():
    t, place = np.linspace(-LEAD_S, 0.5, 161), np.array([(3, 7.5, 1.2)])
    emitter = tone(700, z_m=0.4, x_m=-1, directivity_db=2)
    difference = emitter.moving(t, 0 * t, 0 * t, place)[1] - standing([emitter], place)
    assert db(difference) < db(standing([emitter], place)) - 35


def test_the_truth_of_a_steady_tone_is_the_fast_maximum_of_the_distance_law():
    motion = motions.pass_by(PETROL, "crs", 3, Aim("v_pp", 50))
    beside = pass_by_sound.trackside(PETROL, motion, [tone(1000, motion.t[-1], y_m=0.5)])
    truth = pass_by_sound.truth(PETROL, motion, RATE, beside, 0 * beside)
    for found_db, y_m in ((truth.left_db, 7), (truth.right_db, 8)):
        shown, readings = 0, []
        for x_m in np.arange(-40, 20, 50 / 3.6 * 0.001):
            shown += (4 / (x_m**2 + y_m**2 + 1.2**2) - shown) * 0.001 / 0.125
            readings.append(shown)
        assert found_db == pytest.approx(93.98 + 10 * np.log10(max(readings)), abs=0.05)
    with_tyres = pass_by_sound.truth(PETROL, motion, RATE, beside / 1000, None)
    assert (with_tyres.left_db, with_tyres.right_db) == pytest.approx((64.0, 64.3), abs=0.05)


@pytest.mark.parametrize(
    "keys",
    [{}, {"orders": ((2, 0), (4.5, -6)), "noise_share": 0}, {"orders": ((4, 0),), "knock_share": 0.4}],
    ids=["noise", "orders", "knock"],
)
@pytest.mark.parametrize(("rpm", "load", "level_db"), [(3000, 0, 80), (1500, 1, 80 - 9.03 + 6)])
def test_a_source_has_its_level_whatever_it_sounds_like(keys, rpm, load, level_db):
    levels_db = [
        fast_db(emitted(Sound(ON_FLOOR, **keys), running(rpm, load=load), seed))[RATE:].mean()
        for seed in range(4)
    ]
    assert np.mean(levels_db) == pytest.approx(level_db, abs=0.35)


def test_an_order_follows_the_engine_speed_and_swells_in_a_resonance():
    sound = Sound(replace(ON_FLOOR, per_decade_db=0), orders=((7.5, 0),), noise_share=0)
    assert peak_hz(emitted(sound, running(2400))) == pytest.approx(300, abs=0.1)
    sweep = running(2000, 4000, seconds=4)
    lift_db = fast_db(emitted(replace(sound, resonances=(Resonance(375, 8, 9),)), sweep)) - fast_db(
        emitted(sound, sweep)
    )
    rpm, lift_db = np.linspace(2000, 4000, len(lift_db))[RATE // 4 :], lift_db[RATE // 4 :]
    assert rpm[lift_db.argmax()] == pytest.approx(3000 + 58, abs=30)  # the meter lags by 125 ms
    assert np.ptp(lift_db) == pytest.approx(8.3, abs=0.7)


def test_an_order_above_half_the_rate_does_not_fold_back():
    sound = Sound(ON_FLOOR, orders=((6, -40), (200, 0)), noise_share=0)
    assert peak_hz(emitted(sound, running(6000))) == pytest.approx(600, abs=0.1)


def test_knock_comes_at_each_firing():
    squares = emitted(Sound(ON_FLOOR, knock_share=0.5, firing_order=2), running(1800)) ** 2
    assert peak_hz(squares - squares.mean()) == pytest.approx(60, abs=0.2)


def test_a_pop_follows_lift_off_at_its_level():
    sound, wot = Sound(ON_FLOOR, pop_db=110), motions.pass_by(PETROL, "wot", 3, Aim("v_pp", 50))
    levels_db = fast_db(emitted(sound, wot))
    assert levels_db.max() == pytest.approx(110, abs=0.2)
    assert 0.1 < levels_db.argmax() / RATE - LEAD_S - wot.at(10 + PETROL.length_m, wot.t) < 0.35
    assert fast_db(emitted(sound, motions.pass_by(PETROL, "crs", 3, Aim("v_pp", 50)))).max() < 85


def test_a_recording_is_played_at_a_pitch_that_follows_the_engine(tmp_path):
    soundfile.write(tmp_path / "loop.wav", 0.1 * np.sin(2 * np.pi * 400 * np.arange(22_050) / 44_100), 44_100)
    sound = Sound(ON_FLOOR, recording=tmp_path / "loop.wav", noise_share=0, usual_rpm=2000)
    signal = emitted(sound, running(3000))
    assert peak_hz(signal) == pytest.approx(600, abs=0.1)
    assert fast_db(signal)[-1] == pytest.approx(80, abs=0.5)


def test_a_recording_that_cannot_be_played_is_named(tmp_path):
    (tmp_path / "text.wav").write_text("no sound")
    soundfile.write(tmp_path / "silent.wav", np.zeros(1000), 8000)
    soundfile.write(tmp_path / "long.wav", np.ones(61_000), 1000)
    causes = {"text": "cannot be read", "absent": "cannot be read", "silent": "no sound", "long": "61 s"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.wav .*{cause}"):
            emitted(Sound(ON_FLOOR, recording=tmp_path / f"{name}.wav"), running(3000))


def edges_s(samples, level=0.25):
    """When the signal rises through the level."""
    before = np.flatnonzero((samples[:-1] < level) & (samples[1:] >= level))
    return (before + (level - samples[before]) / (samples[before + 1] - samples[before])) / RATE


def pulses(wheel, per_s, to_per_s=None):
    t = np.linspace(-LEAD_S, 2, 461)
    return wheel.samples(t, np.interp(t, (0, 2), (per_s, to_per_s or per_s)), RATE, chance())


def test_the_roller_gives_its_pulses_for_each_metre_from_standstill():
    edges = edges_s(pulses(ROLLER, 0, 20))
    assert len(edges) == pytest.approx(2000, abs=2)
    assert np.ptp(5 * edges**2 - np.arange(len(edges)) / 100) < 0.001  # s = a t² / 2, to a millimetre


def test_the_crankshaft_has_58_teeth_and_a_gap_of_three_pitches():
    pitches = np.diff(edges_s(pulses(CRANKSHAFT, 47))) * 47 * 60
    gaps = np.flatnonzero(pitches > 2)
    assert set(np.diff(gaps)) == {58} and len(gaps) in (93, 94)
    assert pitches[gaps] == pytest.approx(3, abs=0.01)
    assert np.delete(pitches, gaps) == pytest.approx(1, abs=0.01)


def test_pulses_may_be_inverted_ac_coupled_noisy_or_uneven():
    clean = replace(ROLLER, noise=0)
    plain = pulses(clean, 10)
    assert pulses(replace(clean, inverted=True), 10) == pytest.approx(-plain)
    assert (pulses(replace(clean, noise=0.05), 10) - plain).std() == pytest.approx(0.05, rel=0.02)
    coupled = pulses(replace(clean, ac_coupled=True), 10)
    assert abs(coupled.mean()) < 0.002 and len(edges_s(coupled, 0)) == pytest.approx(2000, abs=1)
    pitches = np.diff(edges_s(pulses(replace(clean, unevenness=0.03), 10))) * 1000
    assert pitches.std() == pytest.approx(0.03 * 2**0.5, rel=0.2)
    assert pitches[:100] == pytest.approx(pitches[100:200], abs=0.002)


def test_a_value_channel_is_undone_by_its_scale_and_offset():
    assert pulses(Value(200, -20), 50).mean() * 200 - 20 == pytest.approx(50, abs=0.001)


def test_random_cars_vary_and_repeat():
    cars = [random_car(seed) for seed in range(40)]
    assert cars[7] == random_car(7)
    assert {car.vehicle.name.split()[1] for car in cars} == {"petrol", "diesel", "electric"}
    assert {car.vehicle.reference_point for car in cars} == {"front", "mid", "rear"}
    assert {len(car.sounds) for car in cars} == {3, 4, 5}
    for seed in range(40):
        car = random_car(seed, pops=True)
        assert has_engine(car.vehicle) and sum(sound.pop_db is not None for sound in car.sounds) == 1
        assert all(-car.vehicle.length_m <= sound.source.x_m <= 0 for sound in car.sounds)
    assert random_car(3, knock=True).sounds[0].knock_share and not car_of(PETROL).sounds[0].knock_share
