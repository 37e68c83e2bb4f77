"""Devices of a user's cell.toml. A second simulation stands for the real one."""

import asyncio
import json
import socket
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
import tomli_w
from typer.testing import CliRunner

from hemicell.api.cli import app
from hemicell.api.mqtt_news import News
from hemicell.drivers.config import load_config
from hemicell.drivers.microphones import Microphones
from hemicell.drivers.mqtt import Broker
from hemicell.drivers.validation import InputError
from hemicell.service.cell import Cell
from hemicell.simulation.cell import array, planes
from hemicell.simulation.devices import SimulatedDevices
from hemicell.simulation.register_bank import DEFAULT_MAP
from support import free_port, until
from support.lab import SPEED_ONLY, Lab, served
from support.processes import running

DBC = """BO_ 2147484000 Motion: 4 Esp
 SG_ Speed : 7|16@0+ (0.01,-100) [-100|555] "mph" Avas
 SG_ Lever : 16|4@1+ (1,0) [0|15] "" Avas
"""
CAN = {
    "kind": "can",
    "interface": "slcan",
    "dbc": "car.dbc",
    "message": "Motion",
    "speed_signal": "Speed",
    "states": {"drive": {"Lever": 9}, "reverse": {"Lever": 4}, "park": {"Lever": 1}},
}
GENERATOR = {
    "kind": "modbus",
    "device_id": 7,
    "write": {
        "speed": {"table": "holding", "address": 40, "type": "float32", "order": "CDAB", "unit": "m/s"},
        "state": {"table": "holding", "address": 50},
    },
    "states": {"park": 0, "drive": 5, "reverse": 6},
}


def cell_file(folder, microphones=None, dyno=DEFAULT_MAP, **keys):
    document = {
        "name": "bench",
        "simulated": True,
        "mqtt": {"port": free_port(), "prefix": "lab/bench"},
        "microphones": [mic.model_dump() for mic in microphones or array(3)],
    } | ({"dyno": {"url": f"tcp://127.0.0.1:{free_port()}"} | dyno} if dyno else {})
    (folder / "car.dbc").write_text(DBC)
    (folder / "cell.toml").write_text(tomli_w.dumps(document | keys))
    return folder / "cell.toml"


@asynccontextmanager
async def service(config, sim, regulation="r51"):
    async with served(config) as (cell, http):
        await until(lambda: not cell.problems() and cell.status().state == "idle")
        lab = Lab(sim, http, service=cell, regulation=regulation)
        await lab.open_campaign()
        yield lab


@asynccontextmanager
async def heard(config):
    microphones = Microphones(broker := Broker(config.mqtt), config)
    async with broker:
        yield microphones


async def test_microphones_on_their_own_sound_like_the_car_on_the_other_dyno(tmp_path):
    config = load_config(cell_file(tmp_path, array()))
    async with (
        SimulatedDevices(config, ["dyno", "broker"]) as real,
        SimulatedDevices(config, ["microphones"]),
        service(config, real) as lab,
    ):
        run = await lab.measure(kind="wot", gear=3)
        truth = await lab.truth(run)
    assert run["valid"] and "Measured in a simulated cell." in run["warnings"]
    assert run["left_db"] == pytest.approx(truth.left_db.max(), abs=0.5)  # each draws its own scatter


@pytest.mark.parametrize(
    "inputs", [DEFAULT_MAP, SPEED_ONLY | {"control": "observe", "write": DEFAULT_MAP["write"]}]
)
async def test_the_real_dyno_is_followed_and_never_written_and_without_it_nothing_is_made_up(
    tmp_path, inputs
):
    config = load_config(cell_file(tmp_path, dyno=inputs))
    async with (
        SimulatedDevices(config, ["dyno"]) as real,
        SimulatedDevices(config, ["microphones", "broker"]) as sim,
        heard(config) as microphones,
    ):
        await real.driver.cruise(50, gear=3)
        followed, true = sim.dyno.advance(), real.dyno.advance()
        assert followed.speed_kmh == pytest.approx(50, abs=0.05)
        assert followed.engine_rpm == pytest.approx(true.engine_rpm, abs=3)
        assert followed.load == pytest.approx(true.load, abs=0.02)
        assert microphones.latest_db()["L06"] > 50
        async with real.fault("modbus_dropped"):
            await until(lambda: len(microphones.silent()) == len(config.microphones), within_s=2)
        await real.driver.stop()
        await until(lambda: not microphones.silent() and microphones.latest_db()["L06"] < 38)
    assert real.dyno.writes == 0


async def test_simulated_microphones_keep_away_from_a_real_service(tmp_path):
    config = load_config(cell_file(tmp_path, dyno=None))
    async with (
        SimulatedDevices(config, ["broker"]),
        Cell(config.model_copy(update={"simulated": False})) as cell,
    ):
        async with AsyncExitStack() as real:
            async with SimulatedDevices(config, ["microphones"]) as earlier:
                await real.enter_async_context(News(cell).published())
                assert "another mqtt.prefix" in await asyncio.wait_for(earlier.clash, 5)
            await until(lambda: not cell.status().levels_db)
            with pytest.raises(InputError, match="not marked as simulated"):
                await SimulatedDevices(config, ["microphones"]).__aenter__()
            assert not cell.status().levels_db
        async with SimulatedDevices(config, ["microphones"]) as later:
            assert not later.clash.done()


async def test_a_real_microphone_is_left_alone(tmp_path):
    config = load_config(cell_file(tmp_path, dyno=None))
    async with SimulatedDevices(config, real_microphones=["L02"]), heard(config) as microphones:
        await until(lambda: microphones.ambient)
        await asyncio.sleep(1.5)
        assert microphones.silent() == ["L02"]


@pytest.mark.parametrize("section", [CAN, GENERATOR])
async def test_the_avas_understands_the_users_messages_or_registers(tmp_path, section):
    key, scheme = ("channel", "socket") if section is CAN else ("url", "tcp")
    avas = section | {key: f"{scheme}://127.0.0.1:{free_port()}"}
    moved = [mic.model_copy(update={"x_m": mic.x_m + 5}) for mic in planes(4)]
    config = load_config(cell_file(tmp_path, moved, dyno=None, avas=avas))
    async with SimulatedDevices(config) as sim, service(config, sim, "r138") as lab:
        for request, driving in (
            ({"kind": "constant", "speed_kmh": 20}, "drive"),
            ({"kind": "reverse"}, "reverse"),
        ):
            run = await lab.start(**request)
            await lab.reach(run, "measuring")
            assert sim.avas.driving[:2] == (pytest.approx(request.get("speed_kmh", 6), abs=0.02), driving)
            run = await lab.ended(run)
            assert run["valid"] and run["left_db"] > 50, run


async def test_servers_listen_only_where_they_are_told_to(tmp_path):
    config = load_config(cell_file(tmp_path))
    for listen, bound, free in ((None, "127.0.0.1", "127.0.0.2"), ("127.0.0.2", "127.0.0.2", "127.0.0.1")):
        async with SimulatedDevices(config, listen=listen) as sim:
            for _, port in sim.addresses.values():
                socket.create_server((free, port)).close()
                with pytest.raises(OSError, match="in use"):
                    socket.create_server((bound, port))
            for device in ("dyno", "broker"):
                with pytest.raises(InputError, match=f"the simulated {device} cannot listen on .* in use"):
                    await SimulatedDevices(config, [device], listen=listen).__aenter__()


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({"simulated": False}, {"only": ["microphones"]}, "simulated = true"),
        ({"simulated": False}, {"only": ["dyno"]}, "simulated = true"),
        ({"dyno": SPEED_ONLY | {"url": "tcp://dyno.invalid"}}, {}, "dyno.url names dyno.invalid"),
        ({"mqtt": {"host": "0.0.0.0", "prefix": "p"}}, {}, "give --listen"),
        ({"mqtt": {"prefix": "p", "commands": True}}, {"listen": "0.0.0.0"}, "anyone on the network"),
        ({"mqtt": {"prefix": "p", "tls": True}}, {}, "no TLS"),
        ({"dyno": SPEED_ONLY | {"url": "rtu:///absent"}}, {"only": ["dyno"]}, "tcp://127.0.0.1:PORT"),
        ({"dyno": SPEED_ONLY | {"url": "rtu:///absent"}}, {"only": ["microphones"]}, "share a serial line"),
        ({"avas": CAN | {"interface": "virtual", "channel": "a"}}, {}, "avas.interface"),
        ({"avas": CAN | {"channel": "socket://127.0.0.1"}}, {}, "avas.channel"),
        ({}, {"only": ["avas"]}, r"no \[avas\]"),
        ({}, {"real_microphones": ["X"]}, "no microphone X"),
        ({}, {"listen": "everywhere"}, "IPv4 address"),
    ],
)
def test_what_cannot_be_simulated_safely_is_refused_before_any_socket_opens(tmp_path, keys, options, cause):
    with pytest.raises(InputError, match=cause):
        SimulatedDevices(load_config(cell_file(tmp_path, **keys)), **options)


@pytest.mark.system
def test_the_command_names_the_file_and_what_it_lacks(tmp_path, reserve_port):
    file = cell_file(tmp_path, simulated=False, mqtt={"port": reserve_port(), "prefix": "lab/bench"})
    for words, cause in (([], "Give --dir"), (["--dir", tmp_path, "--only", "dyno"], "need --config")):
        done = CliRunner().invoke(app, ["simulate", *map(str, words)])
        assert done.exit_code == 2 and cause in done.stderr
    before = file.read_text()
    with running(
        "simulate", "--config", file, "--only", "broker", "--dir", tmp_path, "--vehicle", "truck"
    ) as (_, said):
        assert said == f"Simulated: broker on 127.0.0.1:{load_config(file).mqtt.port}\n"
    assert json.loads((tmp_path / "r51.json").read_text())["vehicle"]["category"] == "N3"
    assert file.read_text() == before
