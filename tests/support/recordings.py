"""Recordings whose readings follow from arithmetic: a 1 kHz tone, which A-weighting leaves as it is."""

import json

import numpy as np
import soundfile
from typer.testing import CliRunner

from hemicell.api.cli import app

RATE, FULL_SCALE_DB, PULSES_PER_M, RPM_PER_KMH = 25_600, 110, 20, 50
LENGTH_M, FRONT_X_M, AT_7_5_M_DB = 4.0, 2.0, 72.0
PLACES = [
    (f"{side}{n:02}", x, y) for side, y in (("L", 7.5), ("R", -7.5)) for n, x in enumerate(range(-12, 9, 2))
]
VEHICLE = {
    "name": "Tone on wheels",
    "category": "M1",
    "rated_power_kw": 110,
    "mass_running_order_kg": 1480,
    "max_laden_mass_kg": 1990,
    "length_m": LENGTH_M,
    "reference_point": "front",
    "transmission": "single",
    "combustion_engine": True,
    "rated_engine_speed_rpm": 6000,
}
SILENT_TYRE = {side: {"level_db": 0, "slope_db": 30} for side in ("left", "right")}


def times(seconds, rate=RATE):
    return np.arange(round(seconds * rate)) / rate


def tone(level_db, t, hz=1000):
    """With full scale at 1, and the faint noise without which a level would be stuck."""
    peak = np.sqrt(2) * 10 ** ((level_db - FULL_SCALE_DB) / 20)
    return peak * (np.sin(2 * np.pi * hz * t) + np.random.default_rng(0).normal(0, 0.003, len(t)))


def fast_db(energies, dt):
    shown, kept = [energies[0]], np.exp(-dt / 0.125)
    for energy in energies[1:]:
        shown.append(kept * shown[-1] + (1 - kept) * energy)
    return 10 * np.log10(shown)


class Drive:
    """Steady at `kmh` until `aa_s`, when the front is on AA', and then accelerating until `release_s`."""

    def __init__(self, kmh=46.0, ms2=1.5, aa_s=1.5, release_s=3.4, seconds=5.2):
        self.t, self.kmh, self.ms2, self.aa_s, self.release_s = times(seconds), kmh, ms2, aa_s, release_s
        self.speed_kmh = kmh + 3.6 * ms2 * (np.clip(self.t, aa_s, release_s) - aa_s)
        travelled_m = np.cumsum(self.speed_kmh) / 3.6 / RATE
        self.x_m = travelled_m - np.interp(aa_s, self.t, travelled_m) - 10

    def kmh_at(self, x_m):
        return float(np.sqrt(self.kmh**2 + 2 * self.ms2 * (x_m + 10) * 3.6**2))

    def level_db(self, along_m):
        """Of a source in the middle of the vehicle, so far along the line of microphones."""
        return AT_7_5_M_DB - 10 * np.log10(1 + (along_m / 7.5) ** 2)

    def outdoor_db(self, first_m=-10, last_m=34):
        x_m = self.x_m[::32]
        levels_db = fast_db(10 ** (self.level_db(x_m - LENGTH_M / 2) / 10), 32 / RATE)
        return float(levels_db[(x_m >= first_m) & (x_m <= last_m)].max())

    def signals(self):
        crank = np.cumsum(self.speed_kmh * RPM_PER_KMH / 60) / RATE
        return {
            "roller": 0.5 * np.tanh(4 * np.sin(2 * np.pi * PULSES_PER_M * self.x_m)),
            "crank": 0.5 * np.tanh(4 * np.sin(2 * np.pi * 2 * crank)),
            "pedal": np.where((self.t >= self.aa_s) & (self.t < self.release_s), 0.5, 0.05),
            "barrier": np.where((self.x_m >= -10) & (self.x_m < -10 + LENGTH_M), 0.0, 0.5),
        }

    def indoors(self):
        return self.signals() | {name: tone(self.level_db(x), self.t) for name, x, _ in PLACES}

    def outdoors(self):
        sound = tone(self.level_db(self.x_m - LENGTH_M / 2), self.t)
        return self.signals() | {"L": sound, "R": sound / 2}


def write_wav(path, channels, rate=RATE, subtype="PCM_24"):
    soundfile.write(path, np.column_stack(list(channels.values())), rate, subtype)


def indoor_campaign(*runs, **acquisition):
    """For a file of `Drive.indoors`. A key of the acquisition that is None is left out."""
    microphones = [{"id": name, "x_m": x, "y_m": y, "channel": n} for n, (name, x, y) in enumerate(PLACES, 5)]
    keys = {
        "microphones": microphones,
        "full_scale_db": FULL_SCALE_DB,
        "speed": {"channel": 1, "pulses_per_m": PULSES_PER_M},
        "engine_speed": {"channel": 2, "pulses_per_rev": 2},
    }
    return {
        "rules": "r51-03",
        "vehicle": VEHICLE,
        "placement": {"front_x_m": FRONT_X_M},
        "tyre": SILENT_TYRE,
        "acquisition": {key: value for key, value in (keys | acquisition).items() if value is not None},
        "runs": list(runs),
    }


def outdoor_campaign(*runs, **acquisition):
    microphones = [
        {"id": "L", "x_m": 0, "y_m": 7.5, "channel": 5},
        {"id": "R", "x_m": 0, "y_m": -7.5, "channel": 6},
    ]
    campaign = indoor_campaign(*runs, **{"microphones": microphones, "barrier": {"channel": 4}} | acquisition)
    return {key: value for key, value in campaign.items() if key not in ("placement", "tyre")} | {
        "site": "outdoor"
    }


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def evaluated(folder, campaign, *options):
    """What `hemicell evaluate --json` prints: the result, or else `error`."""
    (file := folder / "campaign.json").write_text(json.dumps(campaign))
    return json.loads(command("evaluate", file, "--json", *options).stdout)
