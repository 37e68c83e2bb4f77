"""Request bodies for the OpenAPI description."""

from fastapi.openapi.models import Example

CAMPAIGNS: dict[str, Example] = {
    "car": {
        "summary": "A car with locked gears",
        "value": {
            "rules": "r51-03",
            "vehicle": {
                "name": "Hatchback",
                "category": "M1",
                "rated_power_kw": 120,
                "mass_running_order_kg": 1500,
                "max_laden_mass_kg": 2000,
                "length_m": 4.4,
                "reference_point": "front",
                "transmission": "locked",
                "rated_engine_speed_rpm": 5500,
                "gear_count": 6,
            },
            "placement": {"front_x_m": 2.2},
            "road_load": {"f0_n": 140, "f1_n_per_kmh": 0.6, "f2_n_per_kmh2": 0.034},
            "tyre": {"left": {"level_db": 64.0, "slope_db": 33}, "right": {"level_db": 64.3, "slope_db": 33}},
        },
    }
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
}
