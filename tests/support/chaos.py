"""Runs with a random fault at a random moment, held against what the simulator knows."""

import asyncio
import random
from collections import Counter
from dataclasses import dataclass, field

from hemicell.service.verification import verify
from hemicell.simulation.avas import SOUND
from hemicell.simulation.cell import Fault, array, planes

from . import until
from .lab import lab

CAN = [fault for fault in Fault if fault.startswith("can_")]
MISHAPS = [*Fault, "abort", "stop"]
AVAS_DB = (60.19, 59.46)  # at 10.02 km/h, by the distance law


@dataclass
class Tally:
    outcomes: Counter = field(default_factory=Counter)
    worst_db: float = 0.0
    unsafe: list = field(default_factory=list)
    lost: list = field(default_factory=list)
    wrong: list = field(default_factory=list)


async def chaos(directory, runs, seed):
    chance, tally, reported = random.Random(seed), Tally(), {}
    rounds = -(-runs // len(MISHAPS))
    mishaps = [mishap for _ in range(rounds) for mishap in chance.sample(MISHAPS, len(MISHAPS))][:runs]
    for options, own in (
        ({"microphones": array()}, [mishap for mishap in mishaps if mishap not in CAN]),
        ({"microphones": planes(ends=["front"])[:2], "avas": SOUND}, [m for m in mishaps if m in CAN]),
    ):
        async with lab(directory, seed=seed, **options) as cell:
            for mishap in own:
                run = await _one(cell, chance, mishap, tally)
                reported[run["id"]] = run["state"]
            url = cell.service.config.storage.url
    found = verify(url)
    stored = {run.id: run.state for judged in found.results.values() for run in judged.runs}
    tally.lost = [*found.problems, *(reported.items() - stored.items())]
    return tally


async def _one(cell, chance, mishap, tally):
    sim = cell.sim
    request = (
        {"kind": "constant", "speed_kmh": 10}
        if mishap in CAN
        else {"kind": chance.choice(["wot", "crs"]), "gear": 3}
    )
    started = await cell.start(**request)
    if chance.random() < 0.7:  # most should fall where they matter
        await cell.reach(started, "measuring")
        await asyncio.sleep(chance.uniform(0, 3))
    else:
        await asyncio.sleep(chance.uniform(0, 8))
    seconds, microphone = chance.choice([0.05, 0.2, 0.6, 2, 6]), chance.choice(sim.config.microphones).id
    what = f"{request['kind']} with {mishap} for {seconds} s at {microphone}"
    if mishap in ("abort", "stop"):
        await cell.call("POST", f"{started}/abort" if mishap == "abort" else "/stop")
    else:
        async with sim.fault(mishap, microphone):
            await asyncio.sleep(seconds)
    run = await cell.ended(started)
    try:
        await cell.comes_to_rest()
    except TimeoutError:
        tally.unsafe.append(what)
    tally.outcomes["valid" if run["valid"] else "invalid" if run["state"] == "done" else run["state"]] += 1
    # A door that slams after the pedal is released cannot be told from a pop, and the run says so.
    is_taken_for_a_pop = mishap == "door_slam" and any("the vehicle's own" in w for w in run["warnings"])
    if run["valid"] and not is_taken_for_a_pop:
        truth = None if mishap in CAN else await cell.truth(run)
        truth_db = (truth.left_db.max(), truth.right_db.max()) if truth else AVAS_DB
        error_db = max(abs(run["left_db"] - truth_db[0]), abs(run["right_db"] - truth_db[1]))
        tally.worst_db = max(tally.worst_db, error_db)
        tally.wrong += [f"{what}: {error_db:.2f} dB"] * bool(error_db > 0.2)
    await until(lambda: all("latched" in problem for problem in cell.service.problems()))
    await cell.call("POST", "/reset")
    return run
