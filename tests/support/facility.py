"""A facility file for the simulated car, and the closed forms of a coast-down."""

import json
import math
from pathlib import Path

from hemicell.simulation.vehicles import PETROL

LOAD = {"f0_n": 140.0, "f1_n_per_kmh": 0.6, "f2_n_per_kmh2": 0.034}
FILE = {"rules": "facility", "vehicle": PETROL.description(), "road_load": LOAD}


def coast_s(from_kmh, to_kmh, f0=140, f1=0.6, f2=0.034, mass_kg=1500):
    """m dv/dt = -(f0 + f1 v + f2 v²), integrated."""
    root = math.sqrt(4 * f0 * f2 - f1**2)
    high, low = (math.atan((2 * f2 * kmh + f1) / root) for kmh in (from_kmh, to_kmh))
    return mass_kg / 3.6 * 2 / root * (high - low)


def coast(run="1", direction=None, speeds=range(90, 9, -10), **terms):
    times = [coast_s(speeds[0], kmh, **terms) for kmh in speeds]
    return {"run": run, "direction": direction, "t_s": times, "v_kmh": list(speeds)}


def coast_down(**terms):
    return {"mass_kg": 1500, "runs": [coast("1", "north", **terms), coast("2", "south", **terms)]}


def pair(louder_db=0.0):
    """At 20 °C an outdoor reading needs no correction, so the two differ by just that much."""
    indoor = json.loads((Path(__file__).parents[1] / "cases/r51-two-gears.json").read_text())
    return {"indoor": indoor, "outdoor": outdoors(indoor, -louder_db)}


def outdoors(indoor, louder_db=0.0):
    runs = [
        {key: run[key] for key in ("kind", "gear", "v_aa", "v_pp", "v_bb", "n_bb") if key in run}
        | {key: round(run[key] + louder_db, 1) for key in ("left_db", "right_db")}
        | {"air_c": 20}
        for run in indoor["runs"]
        if run["kind"] in ("wot", "crs") and not (run.get("discard") or run.get("invalid"))
    ]
    tyre = dict.fromkeys(("left", "right"), {"level_db": 60, "slope_db": 33})  # noqa: RUF024
    keys = {key: indoor[key] for key in ("rules", "vehicle")}
    return keys | {"site": "outdoor", "tyre": tyre, "runs": runs}
