"""The margin and the uncertainty of L_urban."""

import pytest

from support.r51 import crs, judge, wot

# With kP = 0.31, a standard deviation of 1 dB in four runs gives 0.69 × 1 / 2 = 0.345 dB.
RUNS = [wot(3, 1.6, db)[0] for db in (69.5, 69.5, 69.5, 71.5)] + crs(3, 64)


def test_scatter_alone_has_three_degrees_of_freedom():
    result = judge(RUNS)
    found = result.uncertainty
    assert found.scatter_db == pytest.approx(0.345, abs=0.0051) and found.instruments_db is None
    assert (found.coverage_factor, found.expanded_db) == (3.18, 1.1)
    assert result.margin_db == 0.36  # 68.5 − (70 − 0.31 × 6)


def test_instrument_terms_add_in_squares():
    found = judge(RUNS, instrument_uncertainty_db={"meter": 0.3, "room": 0.4}).uncertainty
    assert (found.instruments_db, found.combined_db, found.coverage_factor) == (
        0.5,
        0.61,
        2.05,
    )  # 28.8 degrees


def test_two_gears_count_by_their_weights():
    """Each mean has s / 2 = 0.5 dB and, with k = kP = 0.5, a weight of 0.25: 12 degrees of freedom."""
    runs = [
        four[0] | {"left_db": four[0]["left_db"] + db}
        for four in (wot(3, 1.9, 72), wot(4, 1.3, 68), crs(3), crs(4))
        for db in (0, 0, 0, 2)
    ]
    found = judge(runs, production={"gears": [3, 4], "k": 0.5, "kp": 0.5}).uncertainty
    assert (found.scatter_db, found.coverage_factor, found.expanded_db) == (0.25, 2.18, 0.54)


def test_without_scatter_the_factor_is_the_normal_one():
    found = judge(wot(3, 1.6) + crs(3), instrument_uncertainty_db={"meter": 0.5}).uncertainty
    assert (found.scatter_db, found.coverage_factor, found.expanded_db) == (0, 1.96, 0.98)
