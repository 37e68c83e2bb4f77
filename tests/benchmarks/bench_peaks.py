"""How often a good sound is taken for a stray peak, and how often a slammed door is missed."""

from collections import Counter

import numpy as np
import pytest

from hemicell.drivers.config import Limits
from hemicell.service.acoustics.channels import Channel, channels
from hemicell.service.acoustics.doubts import about_microphones
from support import noises

SOUNDS, WINDOW = 100, (1.5, 5.0)


def any_engine(chance):
    return noises.engine(chance, chance.choice(["935", "944", "f360", "lotus", "nsx"]))


def read(sound):
    return channels(noises.metered({"L": sound}), "L")["L"]


def is_invalid(channel, every):
    """With `every` 5, as a meter that sends 20 readings a second in tenths of a dB."""
    levels_db = channel.laf_db[::every].round(1) if every > 1 else channel.laf_db
    return bool(
        about_microphones({"L": Channel("L", channel.t[::every], levels_db)}, {"L": WINDOW}, Limits())
    )


@pytest.mark.parametrize("sound", [noises.diesel, noises.whine, any_engine])
def test_peaks(sound):
    counts, missed_db = Counter(), {1: [], 5: []}
    for chance in map(np.random.default_rng, range(5000, 5000 + SOUNDS)):
        clean = read(car := sound(chance))
        clean_db = clean.within(*WINDOW).max()
        slammed = read(car + noises.door(chance, chance.uniform(1.6, 4.8), clean_db + chance.uniform(6, 18)))
        raised_db = slammed.within(*WINDOW).max() - clean_db
        counts["doors that set the reading"] += int(raised_db > 0.2)
        for every, missed in missed_db.items():
            counts[f"good sounds invalid at {100 // every} a second"] += is_invalid(clean, every)
            missed += [round(float(raised_db), 1)] * int(raised_db > 0.2 and not is_invalid(slammed, every))
    print(f"\n{sound.__name__}: {dict(counts)}; missed at 100 a second {missed_db[1]}, at 20 {missed_db[5]}")
    assert counts["good sounds invalid at 100 a second"] <= SOUNDS / 100
    assert len(missed_db[1]) <= counts["doors that set the reading"] / 10
