"""A service on a simulated cell, used through its HTTP routes."""

from contextlib import asynccontextmanager
from dataclasses import dataclass

import httpx
import numpy as np

from hemicell.api.access import Access
from hemicell.api.app import create_app
from hemicell.drivers.config import load_config
from hemicell.service.cell import Cell
from hemicell.service.recording import Recording
from hemicell.simulation.cell import SimulatedCell

from . import until

SPEED_ONLY = {
    "read": {
        "speed": {
            "table": "input",
            "address": 100,
            "type": "int32",
            "order": "CDAB",
            "scale": 0.001,
            "unit": "m/s",
        }
    }
}


@dataclass
class Lab:
    sim: SimulatedCell
    http: httpx.AsyncClient
    campaign: str = ""
    service: Cell | None = None
    regulation: str = "r51"

    async def call(self, method, path, body=None):
        reply = await self.http.request(method, f"/api/v1{path}", json=body)
        assert reply.is_success, reply.text
        return reply.json()

    async def open_campaign(self, **changes):
        self.campaign = (
            "/campaigns/"
            + (await self.call("POST", "/campaigns", self.sim.campaign(self.regulation) | changes))["id"]
        )

    async def start(self, **request):
        return "/runs/" + (await self.call("POST", f"{self.campaign}/runs", request))["id"]

    async def reach(self, run, state):
        while (now := (await self.call("GET", f"{run}?wait=0.05"))["state"]) != state:
            assert now in ("preparing", "armed", "measuring"), await self.call("GET", run)

    async def ended(self, run):
        return await self.call("GET", f"{run}?wait=600")

    async def measure(self, **request):
        return await self.ended(await self.start(**request))

    @asynccontextmanager
    async def between_checks(self):
        for kind in ("ambient", "calibration", "background"):
            await self.measure(kind=kind)
        yield
        for kind in ("background", "calibration"):
            await self.measure(kind=kind)

    async def unattended(self):
        await self.call("POST", f"{self.campaign}/unattended")
        return await self.call("GET", f"{self.campaign}/unattended?wait=3000")

    async def result(self):
        return await self.call("GET", f"{self.campaign}/result")

    async def comes_to_rest(self):
        rollers = self.sim.dyno
        await until(lambda: (rollers.mode, rollers.pedal_pct, rollers.gear) == ("stop", 0, 0), within_s=5)
        await until(lambda: rollers.speed_kmh == 0 and self.sim.avas.driving.kmh == 0)

    async def refusal(self, **request):
        reply = await self.http.post(f"/api/v1{self.campaign}/runs", json=request)
        assert reply.status_code == 409, reply.text
        return reply.json()["detail"]

    async def truth(self, run):
        """Of a pass-by of the robot's."""
        if run["kind"] == "wot":
            return self.sim.outdoor_pass(self.sim.time_pedal_pressed(), -13)
        recording = Recording.from_bytes(await self.service.store.recording(run["id"]))
        return self.sim.outdoor_pass(recording.marks["anchor_t"], -10)

    async def errors(self, run, truth, reference_m):
        """The run's worst errors against the outdoor truth: of the maxima, the curves and the speeds."""
        trace = await self.call("GET", f"/runs/{run['id']}/trace")
        assert len({len(column) for column in trace.values()}) == 1
        assert trace["x_m"][0] == -10 and abs(trace["x_m"][-1] - truth.x_m[-1]) < 0.1
        room_m, line_m = reference_m - truth.x_m, [mic.x_m for mic in self.sim.config.microphones]
        covered = (room_m >= min(line_m)) & (room_m <= max(line_m))
        maxima, curves = [], []
        for side in ("left", "right"):
            maxima.append(abs(run[f"{side}_db"] - getattr(truth, f"{side}_db").max()))
            curve = np.interp(truth.x_m, trace["x_m"], trace[f"powertrain_{side}_db"])
            curves.append(np.abs(curve - getattr(truth, f"powertrain_{side}_db"))[covered].max())
        speeds = [abs(run[name] - getattr(truth, name)) for name in ("v_aa", "v_pp", "v_bb")]
        return max(maxima), max(curves), max(speeds)

    async def assert_true_to(self, run, truth, reference_m):
        assert run["valid"], run
        maximum_db, curve_db, speed_kmh = await self.errors(run, truth, reference_m)
        print(f"errors: maximum {maximum_db:.3f} dB, curve {curve_db:.3f} dB, speed {speed_kmh:.3f} km/h")
        assert maximum_db <= 0.1 and curve_db <= 0.25 and speed_kmh <= 0.1


@asynccontextmanager
async def served(config):
    async with (
        Cell(config) as cell,
        httpx.AsyncClient(
            transport=httpx.ASGITransport(create_app(cell, Access(config.http))), base_url="http://127.0.0.1"
        ) as http,
    ):
        yield cell, http


@asynccontextmanager
async def lab(directory, unplugged=(), change=lambda config: {}, problems=0, **options):
    """`unplugged` are further microphones in cell.toml, which no node sends. `change` gives other keys."""
    async with SimulatedCell(**options) as sim:
        sim.write_files(directory)
        config = load_config(directory / "cell.toml")
        config = config.model_copy(update={"microphones": (*config.microphones, *unplugged)} | change(config))
        async with served(config) as (cell, http):
            await until(lambda: len(cell.status().levels_db) == len(sim.config.microphones))
            await until(lambda: len(cell.problems()) == problems + bool(unplugged))
            await until(lambda: cell.status().state != "stopping")
            opened = Lab(sim, http, service=cell, regulation="r138" if "avas" in options else "r51")
            await opened.open_campaign()
            yield opened
