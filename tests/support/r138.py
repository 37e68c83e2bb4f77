"""Runs and campaigns to UN R138, as a file gives them."""

from hemicell.service.regulations import evaluate, read_campaign

HZ = [160, 200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000]
VEHICLE = {
    "name": "[/b]quiet car",
    "category": "M1",
    "rated_power_kw": 100,
    "mass_running_order_kg": 1600,
    "max_laden_mass_kg": 2100,
    "length_m": 4.2,
    "reference_point": "front",
    "transmission": "single",
}


def spectrum(peaks, floor=20):
    return [peaks.get(hz, floor) for hz in HZ]


def sound(kind, speed, level, **more):
    run = {"kind": kind, "method": "C", "speed_kmh": speed, "v_kmh": speed}
    return run | {"left_db": level, "right_db": level} | more


def forward(speed, level=60, peaks=None, **more):
    bands = spectrum({500: 55, 2000: 55} if peaks is None else peaks)
    return sound("constant", speed, level, **{"left_bands_db": bands, "right_bands_db": bands} | more)


def reverse(level=55, **more):
    return sound("reverse", 6, level, **more)


def standstill(level=55, **more):
    return sound("standstill", 0, level, **more)


def tone(speed, hz, **more):
    run = {"kind": "shift", "method": "C", "speed_kmh": speed, "v_kmh": speed}
    return run | {"left_hz": hz, "right_hz": hz} | more


def whole(**parts):
    """A campaign's runs that pass, but for the `parts` given."""
    passing = {
        "f10": [forward(10)] * 4,
        "f20": [forward(20)] * 4,
        "r6": [reverse()] * 4,
        "r0": [standstill()] * 4,
        "shift": [tone(5, 500), tone(10, 525), tone(15, 550), tone(20, 575)],
    }
    return [run for runs in (passing | parts).values() for run in runs]


def document(runs, vehicle=None, **more):
    return {"rules": "r138-02", "vehicle": VEHICLE | (vehicle or {}), "runs": runs} | more


def judge(runs, vehicle=None, **more):
    campaign = read_campaign(document(runs, vehicle, **more), "file")
    return evaluate(campaign)


def says(lines, words):
    return any(words in line for line in lines)
