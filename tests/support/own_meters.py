"""Meters of another make, listening in the simulated room."""

import asyncio
import itertools
import json
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

import numpy as np

from hemicell.drivers.clock import now
from hemicell.drivers.config import load_config
from hemicell.drivers.mqtt import Broker
from hemicell.drivers.tasks import background
from hemicell.simulation.cell import SimulatedCell
from hemicell.simulation.rollers import STEP_S
from hemicell.simulation.sound import BACKGROUND, FastMeter
from hemicell.simulation.vehicles import PETROL

from . import until
from .lab import Lab, served

MAPPING = '[meters]\ntopic = "slm/{id}/data"\nlevel = "values.LAF"\nscale = 0.1\noverload = "ovl"\n'
TIMED = MAPPING + 'time = "ts"\ntime_unit = "ms"\n'
WOT = {"kind": "wot", "gear": 3, "trigger": {"kind": "pedal", "entry_kmh": 44.5, "pre_acceleration_m": 3}}

LOUDEST = max(PETROL.sources, key=lambda source: source.level_db)
SWINGING = replace(
    PETROL, sources=tuple(replace(s, swing_db=3) if s is LOUDEST else s for s in PETROL.sources)
)


class OwnMeters:
    """Each sends {"ts": ms, "values": {"LAF": tenths}, "ovl": false} to slm/ID/data, by its own clock."""

    def __init__(self):
        self.tamper = lambda mic, message: [message]
        """The messages to send in place of that one."""

    @asynccontextmanager
    async def running(self, sim, per_s=50, delay_s=(0.001, 0.02)):
        ids, chance = [mic.id for mic in sim.config.microphones], np.random.default_rng(5)
        queues = {mic: asyncio.Queue() for mic in ids}
        clocks = dict(zip(ids, 1.8e9 + chance.uniform(-5e4, 5e4, len(ids)), strict=True))

        async def measure():
            meter, steps = FastMeter(np.full(len(ids), BACKGROUND)), round(1 / per_s / STEP_S)
            for step in itertools.count(sim.dyno.steps, steps):
                await asyncio.sleep(sim.dyno.started + (step + steps - 1) * STEP_S + 1e-4 - now())
                states = sim.dyno.states(step, steps)
                shown = 10 * np.log10(meter.feed(sim.room.heard(states, ids, chance))[-1])
                for mic, level_db in zip(ids, shown.tolist(), strict=True):
                    ms = round(1000 * (states[-1].t + clocks[mic]))
                    message = {"ts": ms, "values": {"LAF": round(10 * level_db)}, "ovl": False}
                    due = states[-1].t + round(chance.uniform(*delay_s), 3)
                    queues[mic].put_nowait((due, self.tamper(mic, message)))

        async def send(mic):
            while True:
                due, messages = await queues[mic].get()
                await asyncio.sleep(due - now())
                for message in messages:
                    await broker.publish(f"slm/{mic}/data", json.dumps(message))

        async with AsyncExitStack() as parts:
            broker = await parts.enter_async_context(Broker(sim.config.mqtt))
            await until(lambda: broker.problem is None)
            for work in (measure(), *map(send, ids)):
                await parts.enter_async_context(background(work, "meters"))
            yield


@asynccontextmanager
async def metered(directory, meters, mapping, per_s, delay_s=(0.001, 0.02), **options):
    async with SimulatedCell(node_offsets_s=(), **options) as sim, meters.running(sim, per_s, delay_s):
        sim.write_files(directory)
        with (directory / "cell.toml").open("a") as file:
            file.write(mapping)
        async with served(load_config(directory / "cell.toml")) as (service, http):
            await until(lambda: not service.problems() and service.status().state == "idle")
            cell = Lab(sim, http, service=service)
            await cell.open_campaign()
            yield cell
