"""Sound peaks in pressure waveforms, from the real meter's readings to whether the run counts."""

import numpy as np
import pytest

from hemicell.drivers.config import CellConfig, Limits
from hemicell.service.acoustics.channels import Channel, channels
from hemicell.service.acoustics.doubts import about_microphones
from hemicell.service.acoustics.pass_by import VirtualPassBy
from hemicell.service.judging import judge
from hemicell.service.readings.any_run import readings
from hemicell.service.recording import Recording
from hemicell.service.records import Run, Stored
from hemicell.service.regulations import SETUP
from hemicell.service.rejudging import Alternative, judge_again
from hemicell.service.requests import AvasRequest, BackgroundRequest, PassByRequest, StationaryRequest
from support import noises
from support.noises import FLOORED_S, RELEASED_S, T, door, metered, noise, tone
from support.r51 import CAR

POLLED = T[::256]
ARRAY = [{"id": f"L{n}", "x_m": x_m, "y_m": 7.5} for n, x_m in enumerate(range(-18, 16, 3))]
ROADSIDE = [{"id": "L", "x_m": 0, "y_m": 7.5}]
SITES = pytest.mark.parametrize("site", ["indoor", "outdoor"])


@pytest.fixture
def chance():
    return np.random.default_rng(7)


def cell(microphones):
    return CellConfig(name="cell", mqtt={"prefix": "cell"}, microphones=microphones)


def tyre(level_db):
    return {side: {"level_db": level_db, "slope_db": 30} for side in ("left", "right")}


def r51(**keys):
    vehicle = CAR | {"reference_point": "front"}
    keys = {"placement": {"front_x_m": 2.2}, "tyre": tyre(55)} | keys
    return SETUP.validate_python({"rules": "r51-03", "vehicle": vehicle} | keys)


def accelerating(until_s=RELEASED_S, **signals):
    """The front is on AA' at 1.5 s and on PP' at 2.25 s. The rear is on BB' at 3.23 s."""
    return {
        "t": POLLED,
        "speed_kmh": 46 + 5.4 * np.clip(POLLED - FLOORED_S, 0, until_s - FLOORED_S),
    } | signals


def pedal(until_s):
    return {"pedal_pct": 100.0 * ((POLLED >= FLOORED_S) & (until_s > POLLED))}


def recorded(site, car, stray=0, dyno=None):
    """`car` is as loud as that at 7.5 m from its middle. `stray` reaches every microphone alike."""
    dyno = dyno or accelerating()
    travelled_m = np.cumsum(np.interp(T, POLLED, dyno["speed_kmh"])) / 3.6 / noises.RATE
    middle_m = travelled_m - np.interp(FLOORED_S, T, travelled_m) - 12.2 if site == "outdoor" else 0
    microphones = ROADSIDE if site == "outdoor" else ARRAY
    sounds = {m["id"]: car * 7.5 / np.hypot(m["x_m"] - middle_m, 7.5) + stray for m in microphones}
    marks = {"anchor_t": FLOORED_S, "anchor_x_m": -10}
    return Stored(Recording(dyno, metered(sounds), marks), cell(microphones), r51(site=site))


def run_of(stored, kind="wot", name="run"):
    request = PassByRequest(kind=kind, gear=3)
    keys = {"campaign_id": "c", "started_at": "", "software_version": "", "gear": 3}
    return Run(id=name, kind=kind, request=request, **keys).end("done", **readings(request, *stored))


def evaluated(stored, kind="wot"):
    return judge(stored.setup, [run_of(stored, kind)]).runs[0]


def own(run):
    return [warning for warning in run.warnings if "the vehicle's own" in warning]


@SITES
@pytest.mark.parametrize("at_s", [1.55, 4.1])
def test_a_door_that_leaves_the_maximum_as_it_is_does_no_harm(chance, site, at_s):
    car = noise(chance, 70)
    clean, run = (evaluated(recorded(site, car, stray)) for stray in (0, door(chance, at_s, 75, 0.04)))
    assert run.stray_peaks and not clean.stray_peaks
    assert (run.reasons, own(run), run.left_db) == ([], [], clean.left_db)


@SITES
def test_a_door_that_sets_the_reading_makes_the_run_invalid(chance, site):
    car = noise(chance, 70)
    clean, run = (evaluated(recorded(site, car, stray)) for stray in (0, door(chance, 2.25, 84)))
    assert not run.valid and "out of character" in run.reasons[0]
    (peak,) = run.stray_peaks
    assert peak.x_m == pytest.approx(0, abs=0.5)
    assert peak.raised_db == pytest.approx(run.left_db - clean.left_db, abs=0.3)


def test_so_does_one_that_stands_out_only_at_the_far_microphones(chance):
    car = noise(chance, 70)
    clean, run = (evaluated(recorded("indoor", car, stray)) for stray in (0, door(chance, 2.4, 75, 0.04)))
    assert 0.3 < run.left_db - clean.left_db < 1.5
    assert not run.valid and "L6" not in run.stray_peaks[0].microphones


@SITES
@pytest.mark.parametrize("signals", [{}, pedal(RELEASED_S)], ids=["no pedal signal", "pedal"])
def test_a_pop_after_the_release_is_in_the_reading_with_a_warning(chance, site, signals):
    run = evaluated(recorded(site, noise(chance, 70), door(chance, 3.35, 88, 0.03), accelerating(**signals)))
    assert run.valid and run.left_db > 75 and "after the pedal was released" in own(run)[0]


def test_so_is_a_recorded_backfire_behind_a_recorded_engine(chance):
    run = evaluated(recorded("indoor", noises.engine(chance, "nsx") + noises.backfire(3.33, 98)))
    assert run.valid and run.left_db > 75 and own(run)


def test_the_pedal_signal_goes_before_the_release_line(chance):
    held_on = accelerating(4.0, **pedal(4.0))
    assert not evaluated(recorded("outdoor", noise(chance, 70), door(chance, 3.5, 88), held_on)).valid


def test_without_it_the_release_is_where_the_acceleration_ends_if_that_is_sooner(chance):
    car, pop = noise(chance, 70), door(chance, 3.0, 88)
    assert own(evaluated(recorded("outdoor", car, pop, accelerating(2.9))))
    assert not evaluated(recorded("outdoor", car, pop)).valid


def test_a_constant_speed_has_no_release(chance):
    stored = recorded("outdoor", noise(chance, 70), door(chance, 3.6, 88), accelerating(FLOORED_S))
    stored.recording.dyno["speed_kmh"][:] = 50
    (reason,) = evaluated(stored, "crs").reasons
    assert "out of character" in reason
    assert VirtualPassBy(*stored).faults[0] in reason  # which is all that a coast-by has


def test_the_vehicles_pops_do_not_excuse_a_door(chance):
    pops = sum(door(chance, at_s, 80, 0.03) for at_s in (3.4, 3.8, 4.2))
    assert not evaluated(recorded("outdoor", noise(chance, 70), pops + door(chance, 2.4, 80, 0.03))).valid


@pytest.mark.parametrize(
    ("rpm", "is_own"),
    [
        (accelerating()["speed_kmh"] * np.interp(POLLED, [2.3, 2.6], [60, 45]), True),
        (accelerating()["speed_kmh"] * np.interp(POLLED, [1.5, 1.7], [45, 60]), False),
        (accelerating()["speed_kmh"] * 60, False),
        (np.full(len(POLLED), 3000.0), False),
    ],
    ids=["a change then", "a change before", "locked", "stepless"],
)
def test_a_burst_at_a_gear_change_is_the_vehicles_own(chance, rpm, is_own):
    run = evaluated(
        recorded("outdoor", noise(chance, 70), door(chance, 2.4, 84), accelerating(engine_rpm=rpm))
    )
    assert (run.valid, "at a gear change" in "".join(own(run))) == (is_own, is_own)


@pytest.mark.parametrize(("measured_db", "other_db"), [(55, 90), (90, 55)])
def test_other_tyres_decide_anew_whether_a_peak_sets_the_maximum(chance, measured_db, other_db):
    stored = recorded("indoor", noise(chance, 70), door(chance, 1.6, 80, 0.04))
    stored = stored._replace(setup=r51(tyre=tyre(measured_db)))
    runs, other = [run_of(stored)], Alternative(tyre=tyre(other_db))
    assert judge(stored.setup, runs).runs[0].valid == (measured_db == 90)
    assert judge_again(stored.setup, runs, {"run": stored}, other).runs[0].valid == (other_db == 90)


def faults(sounds, window=(1.5, 5.0)):
    return about_microphones(channels(metered(sounds), sounds), dict.fromkeys(sounds, window), Limits())


@pytest.mark.parametrize("sound", [noises.diesel, noises.whine])
def test_knock_and_whine_are_in_character(chance, sound):
    assert faults({str(n): sound(chance) for n in range(20)}) == []


@pytest.mark.parametrize("name", ["935", "944", "f360", "lotus", "nsx", "turbo1"])
def test_so_is_a_recorded_engine(chance, name):
    assert faults({str(n): noises.engine(chance, name) for n in range(4)}) == []


@pytest.mark.parametrize("sound", [noises.diesel, noises.whine])
def test_a_door_is_not_lost_in_either(chance, sound):
    for _ in range(5):
        assert "out of character" in faults({"L": sound(chance) + door(chance, 2.5, 90, 0.06)})[0]


def test_a_door_is_seen_by_a_meter_with_twenty_readings_a_second_in_tenths(chance):
    car = noise(chance, 70)
    for at_s in np.arange(2.5, 2.55, 0.01):
        (fine,) = channels(metered({"L": car + door(chance, at_s, 82)}), "L").values()
        coarse = {"L": Channel("L", fine.t[::5], fine.laf_db[::5].round(1))}
        assert "out of character" in about_microphones(coarse, {"L": (1.5, 5.0)}, Limits())[0]


@pytest.mark.parametrize("window", [(0.02, 5.0), (0.9, 5.9)])
def test_a_steady_tone_from_the_first_sample_is_neither_stuck_nor_a_peak(chance, window):
    tones = {f"{hz} Hz": tone(60, hz) for hz in (200, 315, 997, 1000, 3200)}
    assert faults(tones, window) == []
    assert faults(tones | {str(n): noise(chance, 40) for n in range(5)}, window) == []


def test_digital_silence_beside_sound_is_stuck(chance):
    assert "dead: stuck" in faults({"dead": 0 * T, "live": noise(chance, 40)})[0]


def stationary(chance, at_s, level_db):
    """The engine speed leaves its tolerance at 2.5 s, and is back at idle by 4.5 s."""
    engine = noise(chance, 85) * np.interp(T, [2.4, 4.5], [1, 0.1])
    dyno = {"t": POLLED, "speed_kmh": 0 * POLLED, "engine_rpm": np.interp(POLLED, [2.4, 4.5], [3750, 800])}
    frames = metered({"X": engine + door(chance, at_s, level_db, 0.04)})
    recording = Recording(dyno, frames, {"release_t": 2.5, "end_t": 4.5})
    config = cell([{"id": "X", "group": "exhaust", "x_m": -3, "y_m": 0.5}])
    return readings(StationaryRequest(kind="stationary", outlet="X"), recording, config, r51())


def test_a_stationary_run_keeps_a_pop_in_its_run_down_but_not_a_door_before(chance):
    popped, harmless, slammed = (stationary(chance, *b) for b in ((2.8, 102), (4.0, 88), (1.9, 102)))
    assert popped["level_db"] > 90 and "the vehicle's own" in popped["warnings"][0]
    assert harmless["level_db"] < 86.5 and not harmless.get("reasons") and not harmless["warnings"]
    assert "Microphone X: a peak" in slammed["reasons"][0]


def avas(sound, **request):
    places = [
        {"id": f"{end} {y_m}", "group": end, "x_m": x_m, "y_m": y_m}
        for end, x_m in (("front", 2.2), ("rear", -2.2))
        for y_m in (2, -2)
    ]
    setup = SETUP.validate_python({"rules": "r138-02", "vehicle": CAR, "placement": {"front_x_m": 2.2}})
    recording = Recording({}, metered({mic["id"]: sound for mic in places}, bands=True), {"start_t": 0.9})
    return readings(AvasRequest(method="D", **request), recording, cell(places), setup)["reasons"]


def ring(hz, level_db, at_s=3.0):
    return tone(level_db, hz) * np.exp(-np.maximum(T - at_s, 0) / 0.06) * (at_s <= T)


def test_a_knock_that_lifts_only_a_band_matters_where_that_band_counts(chance):
    """At 10 km/h Table 3 asks for 42 dB at 2000 Hz, and in reverse for no bands."""
    sound = tone(62, 630) + noise(chance, 25)
    (reason,) = avas(sound + ring(2000, 52), kind="constant", speed_kmh=10)
    assert "out of character" in reason and "raised the 2000 Hz band" in reason
    assert avas(sound + ring(2000, 52), kind="reverse") == []
    assert avas(sound + ring(2000, 33), kind="constant", speed_kmh=10) == []
    assert "out of character" in avas(sound + ring(2000, 72), kind="reverse")[0]


def test_a_burst_within_the_usual_swing_of_its_band_is_in_character(chance):
    restless = tone(48, 2000) * 10 ** (0.2 * np.cos(np.pi * (T - 3)))  # by 4 dB either way
    sound = tone(66, 630) + restless + noise(chance, 25)
    assert avas(sound + ring(2050, 59), kind="constant", speed_kmh=10) == []
    assert "out of character" in avas(sound + ring(2050, 69), kind="constant", speed_kmh=10)[0]


def test_a_burst_in_the_quiet_part_of_a_swelling_sound_does_no_harm(chance):
    swelling = tone(62, 630) * (0.6 + 0.4 * np.cos(np.pi * (T - 2))) + noise(chance, 25)
    assert avas(swelling + ring(630, 60), kind="constant", speed_kmh=10) == []
    assert avas(swelling + ring(630, 75), kind="constant", speed_kmh=10)


@pytest.mark.parametrize("pulses_hz", [1, 2, 5])
def test_a_pulsing_sound_and_a_narrow_band_of_noise_are_in_character(chance, pulses_hz):
    pulses = tone(65, 800) * (T * pulses_hz % 1 < 0.1 * pulses_hz)
    assert avas(pulses + noise(chance, 55, (300, 330)), kind="constant", speed_kmh=10) == []


@pytest.mark.parametrize(("click_db", "is_valid"), [(40, True), (55, False)])
def test_a_background_is_that_of_its_loudest_microphone(chance, monkeypatch, click_db, is_valid):
    monkeypatch.setattr("hemicell.service.readings.checks.BACKGROUND_S", 5)
    sounds = {"L0": noise(chance, 40), "L1": noise(chance, 25) + door(chance, 3, click_db, 0.04)}
    recording = Recording({}, metered(sounds), {"start_t": 0.9})
    found = readings(BackgroundRequest(kind="background"), recording, cell(ARRAY[:2]), r51())
    assert ("reasons" not in found) == is_valid
