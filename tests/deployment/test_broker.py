"""The shipped configuration on a real Mosquitto, and two cells that share it and a PostgreSQL."""

import asyncio
import json
from contextlib import AsyncExitStack

import aiomqtt
import pytest
import trustme

from hemicell.api.mqtt_news import News
from hemicell.drivers.config import CellConfig, MqttConfig
from hemicell.drivers.frames import MAX_FRAME_BYTES
from hemicell.drivers.mqtt import Broker
from hemicell.service.verification import verify
from hemicell.simulation.cell import array
from hemicell.simulation.devices import SimulatedDevices
from hemicell.simulation.vehicles import PETROL
from support import free_port, until
from support.lab import Lab, served
from support.mosquitto import deployed_mosquitto
from support.postgres import postgres

pytestmark = pytest.mark.real_time

CELLS = ("cell-1", "cell-2")
SERVICE, NODE, OPERATOR, VIEWER = "", "-node", "-operator", "-viewer"
# Each topic's writers and readers.
TOPICS = {
    **dict.fromkeys(("mics/a/levels", "mics/a/audio", "ambient"), ([NODE], [SERVICE])),
    **dict.fromkeys(("listen", "calibrate"), ([SERVICE], [NODE])),
    **dict.fromkeys(("state", "runs", "results", "replies"), ([SERVICE], [OPERATOR, VIEWER])),
    **{
        f"commands/{name}": ([OPERATOR], [SERVICE])
        for name in ("run", "unattended", "queue", "abort", "reset")
    },
    "commands/stop": ([OPERATOR, VIEWER], [SERVICE]),
    "other": ([], []),
}


@pytest.fixture
def signed_in(tmp_path):
    """Gives a user's [mqtt]."""
    with deployed_mosquitto(tmp_path) as (port, passwords):
        yield lambda cell, role: MqttConfig(
            port=port, prefix=f"hemicell/{cell}", username=cell + role, password=passwords[cell + role]
        )


async def client(stack, config):
    """It listens to everything that it may. Gives its broker, and the list of what it hears."""
    broker, heard = await stack.enter_async_context(Broker(config)), []
    broker.subscribe("#", lambda *message: heard.append(message), lambda *message: heard.append(message))
    await until(lambda: not broker.problem)
    return broker, heard


async def test_each_user_reaches_its_own_topics_and_no_others(signed_in):
    async with AsyncExitStack() as stack:
        roles = (SERVICE, NODE, OPERATOR, VIEWER)
        users = {cell + role: await client(stack, signed_in(cell, role)) for cell in CELLS for role in roles}
        for name, (broker, _) in users.items():
            for topic in (f"hemicell/{cell}/{topic}" for cell in CELLS for topic in TOPICS):
                await broker.publish(topic, name, confirmed=True)
        for cell in CELLS:  # the broker keeps the order, so nothing is on its way after these
            for role, topic in ((SERVICE, "state"), (SERVICE, "listen"), (NODE, "ambient")):
                await users[cell + role][0].publish(f"hemicell/{cell}/{topic}", "end")
        await until(lambda: all(heard and heard[-1][1] == b"end" for _, heard in users.values()))
    passed = {
        (writer.decode(), topic, reader)
        for reader, (_, heard) in users.items()
        for topic, writer in heard
        if writer != b"end"
    }
    assert passed == {
        (cell + writer, f"hemicell/{cell}/{topic}", cell + reader)
        for cell in CELLS
        for topic, (writers, readers) in TOPICS.items()
        for writer in writers
        for reader in readers
    }


async def test_the_largest_frame_passes_and_a_larger_message_does_not(signed_in):
    async with AsyncExitStack() as stack:
        _, heard = await client(stack, signed_in("cell-1", SERVICE))
        node, _ = await client(stack, signed_in("cell-1", NODE))
        await node.publish(topic := "hemicell/cell-1/mics/a/audio", bytes(MAX_FRAME_BYTES), confirmed=True)
        too_large = asyncio.create_task(node.publish(topic, bytes(2 * MAX_FRAME_BYTES)))
        await until(lambda: node.problem)
        too_large.cancel()
        await asyncio.gather(too_large, return_exceptions=True)
        await until(lambda: heard)
        assert [len(payload) for _, payload in heard] == [MAX_FRAME_BYTES]


async def test_both_listeners_ask_for_a_password_and_the_networks_has_tls(tmp_path):
    authority, tls_port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    (certificate := authority.issue_cert("127.0.0.1")).cert_chain_pems[0].write_to_path(
        tmp_path / "broker.pem"
    )
    certificate.private_key_pem.write_to_path(tmp_path / "broker.key")
    with deployed_mosquitto(tmp_path, tls_port) as (port, passwords):
        for place in ({"port": port}, {"port": tls_port, "tls": True, "tls_ca": tmp_path / "ca.pem"}):
            for wrong in ({}, {"username": "cell-1", "password": passwords["cell-2"]}):
                async with Broker(MqttConfig(prefix="p", **place, **wrong)) as broker:
                    await until(lambda: "Not authorized" in broker.problem)
            right = MqttConfig(prefix="p", username="cell-1", password=passwords["cell-1"], **place)
            async with Broker(right) as broker:
                await until(lambda: not broker.problem)
        with pytest.raises(aiomqtt.MqttError):
            await aiomqtt.Client(
                "127.0.0.1", tls_port, username="cell-1", password=passwords["cell-1"], timeout=1
            ).__aenter__()


@pytest.fixture
def url():
    with postgres() as server:
        yield server.database()


async def test_two_cells_on_one_broker_and_one_database(signed_in, url):
    async def start(name, air_c):
        mqtt = signed_in(name, SERVICE).model_copy(update={"commands": True})
        config = CellConfig(name=name, simulated=True, storage={"url": url}, mqtt=mqtt, microphones=array(10))
        nodes = SimulatedDevices(config.model_copy(update={"mqtt": signed_in(name, NODE)}), ["microphones"])
        nodes.weather["air_c"] = air_c
        service, http = await stack.enter_async_context(served(config))
        await stack.enter_async_context(News(service).published())
        await until(lambda: not any(d.problem for d in service.devices() if d.name == "Broker"))
        await stack.enter_async_context(nodes)
        dashboard, heard = await client(stack, signed_in(name, OPERATOR))
        await until(lambda: any(json.loads(state)["ready"] for _, state in heard))
        return Lab(nodes, http, service=service), dashboard, heard

    async def measure(name, kind):
        cell, dashboard, heard = cells[name]
        command = {"id": kind, "campaign_id": cell.campaign.rpartition("/")[2], "request": {"kind": kind}}
        heard.clear()
        await dashboard.publish(f"hemicell/{name}/commands/run", json.dumps(command))
        await until(lambda: any(topic.endswith("/results") for topic, _ in heard))
        return next(json.loads(run) for topic, run in heard if topic == f"hemicell/{name}/runs")

    async with AsyncExitStack() as stack:
        cells = {"cell-1": await start("cell-1", 18.0), "cell-2": await start("cell-2", 27.0)}
        one, two = (cells[name][0] for name in CELLS)
        await one.call("POST", "/tyres", {"name": "Summer", "tyre": PETROL.tyre()})
        for cell in (one, two):
            await cell.open_campaign(tyre=None, tyre_set={"name": "Summer"})
        assert (await two.call("GET", two.campaign))["tyre_set"] == {"name": "Summer", "version": 1}
        weather = await asyncio.gather(*(measure(name, "ambient") for name in CELLS))
        assert [run["air_c"] for run in weather] == [18, 27]
        checks = await asyncio.gather(*(measure(name, "calibration") for name in CELLS))
        assert [run["state"] for run in checks] == ["done", "done"]

        viewer, heard = await client(stack, signed_in("cell-1", VIEWER))
        for name in reversed(CELLS):
            await viewer.publish(f"hemicell/{name}/commands/stop", "{}", confirmed=True)
        await until(lambda: any(topic.endswith("/replies") for topic, _ in heard))
        stops = [[e for e in await cell.call("GET", "/log") if e["action"] == "stop"] for cell in (one, two)]
        assert [len(own) for own in stops] == [1, 0]
    found = verify(url)
    assert (found.problems, found.runs, sorted(found.heads)) == ([], 4, list(CELLS))
