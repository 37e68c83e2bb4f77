"""The service's state, results and commands on the broker."""

import asyncio
import json
from collections import defaultdict
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from hemicell.api.mqtt_commands import Commands
from hemicell.api.mqtt_news import News
from hemicell.drivers.config import MqttConfig
from hemicell.drivers.mqtt import Broker
from hemicell.drivers.validation import InputError
from hemicell.simulation.cell import SimulatedCell, array
from support import until
from support.lab import lab
from support.mosquitto import mosquitto
from support.processes import serving


class Panel:
    """A lab's dashboard."""

    def __init__(self, mqtt):
        self.broker, self.prefix, self.heard = Broker(mqtt), mqtt.prefix, defaultdict(list)
        for topic in ("state", "runs", "results", "replies"):
            self.broker.subscribe(f"{self.prefix}/{topic}", self._hear, self._hear)

    def _hear(self, topic, payload):
        self.heard[topic.rpartition("/")[2]].append(json.loads(payload))

    async def sees(self, state):
        await until(lambda: self.heard["state"] and self.heard["state"][-1]["state"] == state)
        return self.heard["state"][-1]

    async def send(self, name, body, retain=False):
        payload = body if isinstance(body, bytes) else json.dumps(body)
        await self.broker.publish(f"{self.prefix}/commands/{name}", payload, retain)

    async def ask(self, name, body):
        self.heard["replies"].clear()
        await self.send(name, body)
        return (await until(lambda: self.heard["replies"]))[0]


@asynccontextmanager
async def connected(mqtt):
    panel = Panel(mqtt)
    async with panel.broker:
        await until(lambda: not panel.broker.problem)
        yield panel


@asynccontextmanager
async def watched(folder, commands=True):
    def change(config):
        return {"mqtt": config.mqtt.model_copy(update={"commands": commands})}

    async with (
        lab(folder, change=change, microphones=array(5)) as cell,
        connected(cell.sim.config.mqtt) as panel,
    ):
        yield cell, panel, {"campaign_id": cell.campaign.rpartition("/")[2]}


async def test_a_run_is_started_once_and_its_result_published(tmp_path):
    async with watched(tmp_path) as (cell, panel, campaign):
        async with News(cell.service).published():
            assert (await panel.sees("idle"))["ready"]
            command = campaign | {"id": "a", "by": "Panel 2", "request": {"kind": "crs", "gear": 3}}
            first, again = await panel.ask("run", command), await panel.ask("run", command)
            assert (first["id"], first["ok"]) == ("a", True)
            assert (
                (await panel.sees("running"))["run"]["id"] == first["result"]["id"] == again["result"]["id"]
            )
            (result,) = await until(lambda: panel.heard["results"], within_s=120)
            assert result == campaign | await cell.result()
            assert panel.heard["runs"] == await cell.call("GET", f"{cell.campaign}/runs")
            assert panel.heard["runs"][0]["valid"]
            assert panel.heard["runs"][0]["started_by"] == "Panel 2 over MQTT"
        assert not (await panel.sees("offline"))["ready"]


@pytest.mark.parametrize("name", ["unattended", "queue"])
async def test_a_stop_is_obeyed_whatever_comes_with_it(tmp_path, name):
    async with watched(tmp_path) as (cell, panel, campaign), News(cell.service).published():
        await panel.sees("idle")
        body = campaign if name == "unattended" else {"campaign_ids": [campaign["campaign_id"]]}
        assert (await panel.ask(name, body | {"id": "a"}))["ok"]
        await until(lambda: cell.sim.dyno.speed_kmh > 10, within_s=120)
        assert (await panel.ask("stop", b"\xff now"))["ok"]
        await cell.comes_to_rest()
        assert (await panel.sees("idle"))["unattended"]["reason"] == "Stopped by someone over MQTT."


async def test_an_abort_and_a_fault_with_its_reset(tmp_path):
    async with watched(tmp_path) as (cell, panel, _), News(cell.service).published():
        await panel.sees("idle")
        run_id = (await cell.start(kind="background")).rpartition("/")[2]
        assert (await panel.ask("abort", {"run_id": run_id}))["result"]["state"] == "aborted"
        async with cell.sim.fault("emergency_stop"):
            assert "emergency stop" in (await panel.sees("fault"))["fault"]
            assert "cannot be reset" in (await panel.ask("reset", b""))["detail"]
        assert (await panel.ask("reset", b""))["ok"]
        await panel.sees("idle")


async def test_bad_and_retained_commands_start_nothing(tmp_path):
    async with watched(tmp_path) as (cell, panel, campaign):
        good = campaign | {"id": "a", "request": {"kind": "ambient"}}
        await panel.send("run", good, retain=True)
        async with News(cell.service).published():
            await panel.sees("idle")
            for name, body, cause in [
                ("run", b"{", "JSON object"),
                ("run", b"[" * 50_000, "JSON object"),
                ("run", good | {"by": "x" * 100_000}, "100 kB"),
                ("run", campaign | {"request": {"kind": "ambient"}}, "id"),
                ("run", good | {"request": {"kind": "wot", "gear": "top"}}, "gear"),
                ("run", good | {"campaign_id": "none"}, "no campaign"),
                ("go", good, "stop, abort"),
            ]:
                reply = await panel.ask(name, body)
                assert not reply["ok"] and cause in reply["detail"]
        assert await cell.call("GET", f"{cell.campaign}/runs") == []


async def test_commands_are_off_by_default_and_runs_wait_for_a_broker_that_is_down(tmp_path):
    async with watched(tmp_path, commands=False) as (cell, panel, campaign), News(cell.service).published():
        await panel.sees("idle")
        await panel.send("run", campaign | {"id": "a", "request": {"kind": "ambient"}})
        await cell.measure(kind="ambient", air_c=18)
        await until(lambda: panel.heard["results"])
        assert len(await cell.call("GET", f"{cell.campaign}/runs")) == 1 and not panel.heard["replies"]
        async with cell.sim.fault("broker_restart"):
            await until(lambda: panel.broker.problem)
            await cell.measure(kind="ambient", air_c=19)
        async with connected(cell.sim.config.mqtt) as back:  # ahead of the others, who wait to retry
            await until(lambda: back.heard["runs"])
            assert back.heard["runs"][0]["air_c"] == 19


def test_commands_are_refused_on_an_open_broker_beyond_loopback():
    mqtt = MqttConfig(host="broker.invalid", prefix="cell", commands=True)
    with pytest.raises(InputError, match=r"mqtt\.commands: anyone"):
        Commands(SimpleNamespace(config=SimpleNamespace(mqtt=mqtt)), None)


@pytest.mark.real_time
@pytest.mark.parametrize("end", ["kill", "terminate"])
async def test_mosquitto_keeps_the_state_and_says_when_the_service_is_gone(tmp_path, end):
    with mosquitto(tmp_path) as port:
        async with SimulatedCell(microphones=array(10), broker_port=port) as sim:
            sim.write_files(tmp_path)
            service = serving(tmp_path / "cell.toml")
            process, _ = await asyncio.to_thread(service.__enter__)
            try:
                async with connected(sim.config.mqtt) as panel:
                    await panel.sees("idle")
                    getattr(process, end)()
                    await panel.sees("offline")
            finally:
                await asyncio.to_thread(service.__exit__, None, None, None)
            async with connected(sim.config.mqtt) as latecomer:
                assert (await latecomer.sees("offline"))["name"] == "simulated"
