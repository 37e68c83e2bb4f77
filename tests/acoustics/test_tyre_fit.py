"""Traces made from known coefficients give them back."""

from math import log10

import pytest

from hemicell.drivers.validation import InputError
from hemicell.service.tyre_sets import Measurements, fit


def trace(kmh, a=0.0, torque_db=0.0, off_db=0.0):
    def level_db(x):
        return 64 - 0.2 * abs(x) + (33 + 0.1 * x) * log10(kmh / 50) + torque_db + off_db

    run = f"{kmh} {a} {off_db}"
    return [{"run": run, "x_m": x, "v_kmh": kmh, "a_ms2": a, "left_db": level_db(x)} for x in range(-10, 11)]


ROLLING = trace(40) + trace(50) + trace(60)


def fitted(traces):
    found = fit(Measurements.model_validate({"traces": traces}))
    return found, next(point for point in found.tyre.left.positions if point.x_m == 5)


def test_free_rolling_gives_alpha_and_beta():
    found, point = fitted(ROLLING)
    assert (point.alpha_db, point.beta_db, point.gamma_db) == (63, 33.5, None)
    assert found.tyre.right is None and "right" in found.warnings[0]


def test_one_acceleration_gives_zeta():
    assert fitted(ROLLING + trace(50, 2, 0.1 * (2 * 4 + 2)))[0].tyre.zeta == 0.1


def test_two_accelerations_give_the_torque_term():
    _, point = fitted(ROLLING + trace(50, 1, 0.3 + 0.2) + trace(55, 2, 0.3 * 4 + 0.2 * 2))
    assert (point.gamma_db, point.delta_db, point.epsilon_db) == (0.3, 0.2, 0)


def test_the_quality_is_what_the_fit_leaves():
    quality = fitted(trace(40) + trace(60) + trace(50, off_db=0.4) + trace(50, off_db=-0.4))[0].quality[
        "left"
    ]
    assert (quality.runs, quality.scatter_db, quality.worst_db) == (4, 0.28, 0.4)


@pytest.mark.parametrize("traces", [trace(40) + trace(60), trace(49) + trace(50) + trace(51)])
def test_too_few_speeds_are_refused(traces):
    with pytest.raises(InputError, match="three traces without torque"):
        fitted(traces)
