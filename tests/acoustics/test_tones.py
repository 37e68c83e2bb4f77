"""From audio to the tone that moves. The audio is made from known frequencies."""

import base64
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hemicell.drivers.audio import audio_payload, parse_audio
from hemicell.service.acoustics.spectrum import AudioError, Clip, clip, spectrum, tones
from hemicell.service.rules.r138.runs import Tone
from hemicell.service.rules.r138.tones import follow

RATE = 16_000
T = np.arange(5 * RATE) / RATE
SPEEDS = np.array([5.0, 10.1, 15.0, 20.2])


def heard(*parts, swing=0.0, waver_hz=0.0):
    """Each part is a frequency and a level. The room is at 30 dB."""
    audio = np.random.default_rng(1).normal(0, 10 ** (-90 / 20), len(T))
    for number, (hz, level_db) in enumerate(parts):
        phase = 2 * np.pi * hz * T + number + waver_hz / 0.8 * np.sin(2 * np.pi * 0.8 * T)
        audio += 2**0.5 * 10 ** ((level_db - 120) / 20) * np.sin(phase) * (1 + swing * np.sin(8 * np.pi * T))
    return tones(spectrum(Clip(RATE, 120, audio)))


def followed(*voices, named_hz=None, **options):
    """Each voice is a frequency for every speed, and a level."""
    spectra = [
        heard(*((np.broadcast_to(hz, 4)[at], np.broadcast_to(db, 4)[at]) for hz, db in voices), **options)
        for at in range(4)
    ]
    tracks = follow(SPEEDS, spectra, spectra, named_hz)
    return tracks and [tone.hz for tone in tracks[0].tones]


def rising(hz, pct_per_kmh):
    return hz * (1 + pct_per_kmh / 100 * (SPEEDS - 5))


@settings(max_examples=20)
@given(hz=st.floats(150, 5500), level_db=st.floats(30, 90))
def test_a_tone_has_its_frequency_and_level(hz, level_db):
    (tone,) = heard((hz, level_db))
    assert tone.hz == pytest.approx(hz, abs=0.05) and tone.level_db == pytest.approx(level_db, abs=0.3)


def test_noise_has_no_tone_and_nothing_is_followed():
    assert heard() == [] and followed() is None


def test_a_tone_4_hz_from_one_that_is_20_db_louder():
    assert [tone.hz for tone in heard((500.2, 70), (504.2, 50))] == pytest.approx([500.2, 504.2], abs=0.1)


MOVING = rising(412.3, 1.1)


@pytest.mark.parametrize(
    "others",
    [
        pytest.param([(1000, 75), (450, 70)], id="louder fixed tones"),
        pytest.param([(MOVING * k, 50 - k) for k in range(2, 9)], id="its harmonics"),
        pytest.param([(300 * k, 65) for k in range(1, 12)], id="a fixed tone's harmonics"),
        pytest.param([(MOVING[1], 70)], id="a fixed tone that it meets"),
        pytest.param([(MOVING[0], 35), (MOVING[3], 35)], id="two faint fixed tones that it meets"),
        pytest.param([(rising(700, 0.75), 60)], id="a louder one that shifts nearly enough"),
        pytest.param([(MOVING[::-1], 60)], id="a louder one that falls through it"),
        pytest.param([(rising(440, 0.2), 60)], id="a louder one that it overtakes"),
        pytest.param([(rising(1500, 2), 45)], id="a quieter one that moves"),
    ],
)
def test_the_moving_tone_is_found_among(others):
    assert followed((MOVING, 55), *others) == pytest.approx(MOVING, abs=0.5)


def test_harmonics_that_take_turns_at_being_loudest_are_not_mixed():
    voices = (MOVING, np.array([60, 50, 60, 50])), (2 * MOVING, np.array([50, 58, 50, 58]))
    assert followed(*voices) == pytest.approx(MOVING, abs=0.5)


@pytest.mark.parametrize("pct_per_kmh", [0, 0.05, 0.5])
def test_harmonics_of_a_tone_that_hardly_moves_do_not_make_one_that_does(pct_per_kmh):
    base = rising(250, pct_per_kmh)
    assert followed(*((base * k, 60 - k) for k in range(1, 15))) == pytest.approx(base, abs=0.5)


@pytest.mark.parametrize("pct_per_kmh", [0, 0.5])
@pytest.mark.parametrize("audible", [0.9, 0.6])
def test_nor_do_harmonics_that_come_and_go_and_waver(pct_per_kmh, audible):
    chance = np.random.default_rng(7)
    for _ in range(15):
        base = rising(chance.uniform(70, 300), pct_per_kmh) * chance.uniform(0.998, 1.002, 4)
        spectra = [
            [
                Tone(hz=hz * k, level_db=chance.uniform(50, 60))
                for k in range(2, 25)
                if chance.random() < audible
            ]
            for hz in base
        ]
        tracks = follow(SPEEDS, spectra, spectra, None)
        assert tracks is None or tracks[0].pct_per_kmh < 0.8


def test_a_loud_tone_that_cannot_be_followed_is_not_judged_by_a_faint_fixed_one():
    assert followed(([400, 700, 450, 520], 60), (1000, 35)) is None


@pytest.mark.parametrize("options", [{"swing": 0.8}, {"waver_hz": 1.0}])
def test_a_tone_that_pulses_or_wavers(options):
    assert followed((MOVING, 55), (900, 60), **options) == pytest.approx(MOVING, abs=0.5)


@pytest.mark.parametrize("law", [400 * 1.03**SPEEDS, [400, 445, 470, 480], [400, 430, 460, 460], 40 * SPEEDS])
def test_a_pitch_need_not_rise_in_a_straight_line(law):
    assert followed((law, 55), (1000, 60)) == pytest.approx(law, abs=0.5)


def test_a_named_tone_is_followed_even_if_another_does_better():
    slow = rising(900, 0.3)
    assert followed((MOVING, 55), (slow, 45), named_hz=890) == pytest.approx(slow, abs=0.5)
    assert followed((MOVING, 55), named_hz=890) is None


def frames(samples, skip=()):
    found = []
    for seq, block in enumerate(samples.reshape(-1, RATE // 10)):
        head = {"v": 1, "boot": "b", "seq": seq, "t": 500 + seq / 10, "rate": RATE}
        payload = audio_payload(head, {"L": 120}, {"L": block}).encode()
        found += (
            [] if seq in skip else parse_audio("node", payload, (seq + 1) / 10 + seq % 3 / 100, ["L"]).value
        )
    return found


def test_frames_in_any_order_give_the_samples_of_the_time_asked_for():
    samples = np.linspace(-0.5, 0.5, len(T))
    found = clip(frames(samples, skip=[3])[::-1], "L", 1.0, 2)
    assert found.samples == pytest.approx(samples[RATE : 3 * RATE], abs=2**-23)


@pytest.mark.parametrize(
    ("sent", "words"),
    [([], "L sent no audio"), (frames(T * 0, skip=[15]), "L has a gap"), (frames(T), "L was overloaded")],
)
def test_doubtful_audio_is_refused(sent, words):
    with pytest.raises(AudioError, match=words):
        clip(sent, "L", 1.0, 2)


def test_a_frame_of_16_bits_and_bad_ones():
    pcm = base64.b64encode(b"\x00\x40\x00\xc0").decode()
    frame = {"v": 1, "boot": 1, "seq": 0, "t": 0, "rate": 48_000, "bits": 16, "full_scale_db": {"L": 120}}
    frame["pcm"] = {"L": pcm}
    assert parse_audio("n", json.dumps(frame).encode(), 0, ["L"]).value[0].samples.tolist() == [
        2**30,
        -(2**30),
    ]
    for bad in ({"bits": 8}, {"bits": 24}, {"pcm": {"L": "?"}}, {"full_scale_db": {}}, {"rate": 8000}):
        with pytest.raises(ValueError):
            parse_audio("n", json.dumps(frame | bad).encode(), 0, ["L"])
