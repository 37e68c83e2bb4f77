"""Request bodies for the OpenAPI description."""

from fastapi.openapi.models import Example

_VEHICLE = {
    "name": "Hatchback",
    "category": "M1",
    "rated_power_kw": 120,
    "mass_running_order_kg": 1500,
    "max_laden_mass_kg": 2000,
    "length_m": 4.4,
    "reference_point": "front",
}

CAMPAIGNS: dict[str, Example] = {
    "car": {
        "summary": "A car with locked gears",
        "value": {
            "rules": "r51-03",
            "vehicle": _VEHICLE | {"transmission": "locked", "rated_engine_speed_rpm": 5500, "gear_count": 6},
            "placement": {"front_x_m": 2.2},
            "road_load": {"f0_n": 140, "f1_n_per_kmh": 0.6, "f2_n_per_kmh2": 0.034},
            "tyre": {"left": {"level_db": 64.0, "slope_db": 33}, "right": {"level_db": 64.3, "slope_db": 33}},
        },
    },
    "avas": {
        "summary": "An electric car's AVAS",
        "value": {
            "rules": "r138-02",
            "vehicle": _VEHICLE | {"transmission": "single"},
            "placement": {"front_x_m": 2.2},
            "method": "D",
        },
    },
}

RUNS: dict[str, Example] = {
    "calibration": {"summary": "Calibration check", "value": {"kind": "calibration", "level_db": 94}},
    "background": {"summary": "Background", "value": {"kind": "background"}},
    "ambient": {"summary": "A temperature read by the operator", "value": {"kind": "ambient", "air_c": 21.4}},
    "wot": {"summary": "Acceleration", "value": {"kind": "wot", "gear": 3}},
    "speed": {
        "summary": "Acceleration, with AA' at 45.2 km/h",
        "value": {"kind": "wot", "gear": 3, "trigger": {"kind": "speed", "kmh": 45.2}},
    },
    "crs": {"summary": "Constant speed", "value": {"kind": "crs", "gear": 3}},
    "constant": {"summary": "AVAS at 10 km/h", "value": {"kind": "constant", "method": "D", "speed_kmh": 10}},
    "standstill": {"summary": "No AVAS sound in P", "value": {"kind": "standstill", "selector": "park"}},
    "shift": {"summary": "AVAS tone at 5 km/h", "value": {"kind": "shift", "speed_kmh": 5}},
}
