"""Campaigns to UN R51, built from a few figures.

The car has 120 kW and 1500 kg: PMR 80, a_urban 1.11, a_wot_ref 1.62 (5 % is 1.539 to 1.701), and with
S = 5500, n_MAX 3170. Its reference point is the rear, so v_BB² = v_AA² + 2 × 20 × 3.6² × a.
"""

from hemicell.drivers.validation import validate
from hemicell.service.rules.campaign import Campaign
from hemicell.service.rules.evaluate import evaluate

CAR = {
    "name": "car",
    "category": "M1",
    "rated_power_kw": 120,
    "mass_running_order_kg": 1500,
    "max_laden_mass_kg": 2000,
    "length_m": 4.4,
    "reference_point": "rear",
    "transmission": "locked",
    "rated_engine_speed_rpm": 5500,
}
SINGLE = {"transmission": "single"}


def wot(gear, a, db=70.0, v_test=50, **more):
    """With the speeds, in tenths, that come closest to `a`."""
    pairs = [(v / 10, round(((v / 10) ** 2 + 518.4 * a) ** 0.5, 1)) for v in range(380, 400)]
    v_aa, v_bb = min(pairs, key=lambda v: abs((v[1] ** 2 - v[0] ** 2) / 518.4 - a))
    speeds = {"v_test": v_test, "v_aa": v_aa, "v_pp": v_test, "v_bb": v_bb}
    return [{"kind": "wot", "gear": gear, **speeds, "left_db": db, "right_db": db} | more] * 4


def crs(gear, db=66.0, v_test=50, **more):
    speeds = dict.fromkeys(("v_test", "v_aa", "v_pp", "v_bb"), v_test)
    return [{"kind": "crs", "gear": gear, **speeds, "left_db": db, "right_db": db} | more] * 4


def check(kind, **values):
    return [{"kind": kind, **values}]


def only(side, runs):
    return [run | {"right_db" if side == "left" else "left_db": None} for run in runs]


def judge(runs, vehicle=None, **more):
    data = {"rules": "r51-03", "vehicle": CAR | (vehicle or {}), "runs": runs, **more}
    return evaluate(validate(Campaign, data, "car.json"))
