import asyncio
import json
from contextlib import asynccontextmanager

import numpy as np
import pytest

from hemicell.drivers.clock import now
from hemicell.drivers.config import load_config
from hemicell.drivers.dyno_config import DynoConfig
from hemicell.drivers.microphones import Microphones
from hemicell.drivers.mqtt import Broker
from hemicell.service.rules.campaign import Campaign
from hemicell.service.rules.evaluate import evaluate
from hemicell.simulation.broker import embedded_broker
from hemicell.simulation.cell import SimulatedCell, array
from hemicell.simulation.vehicles import PETROL
from support import until

FOUR = array(from_x_m=0, to_x_m=1.5)


@asynccontextmanager
async def listening(**options):
    async with SimulatedCell(microphones=FOUR, **options) as cell:
        broker = Broker(cell.config.mqtt)
        heard = Microphones(broker, cell.config)
        async with broker:
            await until(lambda: not heard.silent())
            yield cell, heard


def reads(heard, **levels_db):
    return all(abs(heard.latest_db()[mic] - level) < 0.005 for mic, level in levels_db.items())


async def test_frames_are_gapless_and_each_node_has_its_own_clock_phase_and_delay():
    offsets_s = {"node1": 10_800, "node2": -7_200}
    async with listening(node_offsets_s=list(offsets_s.values()), resolution_db=0.1) as (_, heard):
        start = now()
        await until(lambda: len(heard.frames_since(start)) >= 60 and heard.ambient)
        frames = heard.frames_since(start)
    phases = set()
    for node, offset_s in offsets_s.items():
        own = [frame for frame in frames if frame.node == node]
        assert set(np.diff([frame.seq for frame in own])) == {1}
        assert np.diff([frame.t for frame in own]) == pytest.approx(0.1)
        assert {(frame.dt, frame.count) for frame in own} == {(0.01, 10)}
        delays = [frame.received - (frame.t - offset_s + 0.09) for frame in own]
        assert 0.001 <= min(delays) < 0.005 < 0.015 < max(delays) < 0.025
        phases.add(round((own[0].t - offset_s) % 0.005, 5))
    assert len(phases) == 2
    levels = np.concatenate([levels for frame in frames for levels in frame.laf.values()])
    assert levels == pytest.approx(36, abs=1)
    assert set(np.diff(np.unique(levels)).round(6)) == {0.1}


async def test_a_calibration_request_reaches_every_channel_for_its_time_and_shows_a_gain_error():
    async with listening() as (cell, heard):
        cell.set_gain_error("R01", 0.7)
        asked = now()
        await heard.request_calibration(94, 2)
        await until(lambda: reads(heard, L01=94, L02=94, R01=94.7, R02=94))
        await until(lambda: max(heard.latest_db().values()) < 93)
        assert now() - asked == pytest.approx(2.15, abs=0.15)


async def test_a_calibrator_is_heard_on_its_microphone_alone_until_removed():
    async with listening() as (cell, heard):
        cell.place_calibrator("L02", 114)
        await until(lambda: reads(heard, L02=114))
        assert [mic for mic, level in heard.latest_db().items() if level > 40] == ["L02"]
        cell.remove_calibrator("L02")
        await until(lambda: heard.latest_db()["L02"] < 40)


async def test_the_array_hears_what_the_outdoor_microphone_hears_at_walking_pace():
    async with listening() as (cell, heard):
        await cell.driver.cruise(7, gear=1)
        start, indoors = now(), heard.latest_db()
        await asyncio.sleep(23)
        truth = cell.outdoor_pass(start, -10)
        x_m = cell.campaign()["placement"]["front_x_m"] - 1.5 + 7 / 3.6 * 0.125  # the meter's lag
        await cell.driver.stop()
        await until(lambda: max(heard.latest_db().values()) < 37)
    assert indoors["L02"] == pytest.approx(np.interp(x_m, truth.x_m, truth.powertrain_left_db), abs=0.1)
    assert indoors["R02"] == pytest.approx(np.interp(x_m, truth.x_m, truth.powertrain_right_db), abs=0.1)


async def test_nodes_come_back_to_a_broker_that_restarts():
    first = embedded_broker()
    port = await first.__aenter__()
    async with listening(broker_port=port) as (_, heard):
        await first.__aexit__(None, None, None)
        await until(lambda: len(heard.silent()) == 4)
        async with embedded_broker(port):
            await until(lambda: not heard.silent())
            await heard.request_calibration(94, 2)
            await until(lambda: reads(heard, L01=94, L02=94))


async def test_the_petrol_car_needs_gears_3_and_4_and_makes_67_db():
    def run(kind, gear, truth):
        lines = {name: getattr(truth, name) for name in ("v_aa", "v_pp", "v_bb", "n_bb")}
        levels = {"left_db": truth.left_db.max(), "right_db": truth.right_db.max()}
        return {"kind": kind, "gear": gear, **lines, **levels}

    runs = []
    async with SimulatedCell(microphones=FOUR[:1]) as cell:
        for gear, entry_kmh in ((3, 44.2), (4, 46)):
            await cell.driver.full_throttle(entry_kmh, gear, PETROL.pre_acceleration_m + 24.4)
            await asyncio.sleep(1.6)
            truth = cell.outdoor_pass(cell.time_pedal_pressed(), -10 - PETROL.pre_acceleration_m)
            same = cell.outdoor_pass(cell.time_speed_rose_through(truth.v_pp), 0)
            assert same.v_aa == pytest.approx(truth.v_aa, abs=1e-3)
            await cell.driver.cruise(50, gear)
            await asyncio.sleep(3.4)
            runs += 4 * [run("wot", gear, truth), run("crs", gear, cell.outdoor_pass(now() - 3.4, -10))]
    result = evaluate(Campaign.model_validate(cell.campaign() | {"runs": runs}))
    assert (result.gears, result.l_urban_db, cell.dyno.writes) == ([3, 4], 67, 0)


@pytest.mark.parametrize(
    "dyno", [None, DynoConfig(url="tcp://127.0.0.1:1", read={"speed": {"table": "holding", "address": 9}})]
)
async def test_the_files_describe_the_running_cell(tmp_path, dyno):
    async with SimulatedCell(dyno=dyno, microphones=array(sides=["left"])) as cell:
        cell.turn_vehicle()
        cell.write_files(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cell.toml", "r138.json", "r51.json"]
    config = load_config(tmp_path / "cell.toml")
    assert config.storage.url == f"sqlite:///{tmp_path / 'hemicell.db'}"
    assert config.model_dump(exclude={"storage"}) == cell.config.model_dump(exclude={"storage"})
    assert config.dyno.control == ("observe" if dyno else "full")
    placement = Campaign.model_validate(json.loads((tmp_path / "r51.json").read_text())).placement
    assert (placement.front_x_m, placement.turned) == (-2.2, True)
