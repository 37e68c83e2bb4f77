"""Campaigns with ASEP, for the car of `support.r51`.

The car passes Annex 3 in gear 3 with 69.0 and 65.0 dB at 2500 1/min: kP 0.31 and L_urban 67.8, so that
with a limit of 68, x is 2.2. n_BB_ASEP is 2.0 × 80^−0.222 × 5500 = 4158, so 4160.
"""

from support.r51 import crs, judge, wot


def annex_3(gear=3, a=1.62, n_bb=2500, db=69.0):
    return wot(gear, a, db, n_bb=n_bb) + crs(gear, 65.0)


def run(v_bb, db=69.0, gear=3, ratio=50, a=1.62, **more):
    v_aa, v_pp = (round((v_bb**2 - 2 * metres * 3.6**2 * a) ** 0.5, 1) for metres in (20, 10))
    speeds = {"v_aa": v_aa, "v_pp": v_pp, "v_bb": v_bb, "n_bb": round(v_bb * ratio)}
    return [{"kind": "asep", "gear": gear, **speeds, "left_db": db - 1, "right_db": db} | more]


def four(slope=4.0, speeds=(36, 50, 64, 78), ratio=50, over=(0, 0, 0, 0), **more):
    """On a line through the anchor."""
    levels = [
        round(69 + slope * (v * ratio - 2500) / 1000 + db, 1) for v, db in zip(speeds, over, strict=True)
    ]
    return [one for v, db in zip(speeds, levels, strict=True) for one in run(v, db, ratio=ratio, **more)]


def asep(runs, vehicle=None, base=None, **more):
    return judge((base or annex_3()) + runs, vehicle, **{"limit_db": 68, "asep": {}} | more)


def wanted(result):
    return [(n.gear, n.point, n.v_aa or n.v_bb) for n in result.needs if n.kind == "asep"]
