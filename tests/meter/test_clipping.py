"""Overloads in samples that have no known full scale."""

import numpy as np
import pytest
from scipy import signal

from hemicell.drivers.meter.calibrator import calibrator_levels_db
from hemicell.drivers.meter.levels import Meter

RATE = 48_000
T = np.arange(RATE // 2)[:, np.newaxis] / RATE
HZ = np.array([5, 20, 50, 100, 250, 997, 1000, 1000.001, 1000.1, 4000, 8000, 12_000, 12_000.01, 16_000])
WHITE = np.random.default_rng(1).normal(0, 1, (len(T), 12))
RUMBLE = signal.lfilter([0.1], [1, -0.995], WHITE, axis=0)
EXPORTS = {
    "double": lambda pa: pa,
    "single": lambda pa: pa.astype("f4").astype(float),
    "16 bits": lambda pa: (np.round(pa / 0.00061) * 0.00061).astype("f4").astype(float),
    "six digits": lambda pa: np.round(pa, 5),
}


def overloads(samples, size=4800):
    meter = Meter(RATE, [94] * samples.shape[1], bands=False, clips_at=[None] * samples.shape[1])
    return np.any(
        [meter.feed(samples[at : at + size]).overload for at in range(0, len(samples), size)], axis=0
    )


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("peak_pa", [0, 0.0004, 0.002, 0.05, 1, 9])
def test_clean_tones_and_noise_are_no_overload(export, peak_pa):
    tones = [np.sin(2 * np.pi * HZ * T + phase) for phase in (0, np.pi / 48, np.pi / 4, 1)]
    clean = np.hstack([*tones, WHITE / 4, RUMBLE / 4, (T > 0.25) * tones[0], np.ones_like(T)])
    assert not overloads(EXPORTS[export](peak_pa * clean)).any()


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("over_db", [1, 6, 40])
def test_flat_tops_are_an_overload(export, over_db):
    sound = np.hstack([np.sin(2 * np.pi * HZ[:9] * T + 1), WHITE / 3, RUMBLE / 2]) * 10 ** (over_db / 20)
    assert overloads(EXPORTS[export](5 * sound.clip(-1, 1))).all()


@pytest.mark.parametrize("size", [7, 4800, 24_000])
def test_one_clipped_crest_on_one_side_is_found(size):
    sound = np.sin(2 * np.pi * 200 * T[:6000]) * np.exp(-(((T[:6000] - 0.05375) / 0.005) ** 2))
    assert list(overloads(np.hstack([sound, sound.clip(-0.9, 1)]), size)) == [False, True]


def test_each_channel_has_its_own_bound():
    meter = Meter(RATE, [94] * 3, clips_at=[0.999, 10, None])
    assert list(meter.feed(2 * np.sin(2 * np.pi * np.full(3, 1000) * T)).overload) == [True, False, False]


def test_each_channel_gets_its_calibrator_level_or_the_reason():
    tone = np.sqrt(2) * np.sin(2 * np.pi * 1000 * np.arange(2 * RATE) / RATE)
    samples = np.column_stack([10 * tone, (10 * tone).clip(-12, 12), 0 * tone, 0.01 * tone])
    level_db, *reasons = calibrator_levels_db(np.split(samples, 20), RATE, [None] * 4)
    assert level_db == pytest.approx(20, abs=0.02)
    for reason, words in zip(
        reasons, ["overloads it", "it has no steady second", "it has only crosstalk"], strict=True
    ):
        assert words in reason


@pytest.mark.parametrize(("low", "high", "is_over"), [(-0.2, 0.2, True), (-1, 0.3, True), (-1, 1, False)])
def test_flat_tops_below_the_full_scale_of_pcm_are_an_overload(low, high, is_over):
    samples = np.round(np.clip(0.4 * np.sin(2 * np.pi * HZ[3:7] * T), low, high) * 32768) / 32768
    assert list(Meter(RATE, [120] * 4, bands=False).feed(samples[:4800]).overload) == [is_over] * 4


@pytest.mark.parametrize(("limit", "is_over"), [(0.004, True), (1, False)])
def test_a_quiet_16_bit_noise_is_an_overload_only_if_it_is_clipped(limit, is_over):
    samples = np.round(np.clip(0.005 * RUMBLE, -limit, limit) * 32768) / 32768
    assert list(Meter(RATE, [120] * 12, bands=False).feed(samples).overload) == [is_over] * 12
