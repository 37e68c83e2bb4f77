import asyncio
import json
import math
import tracemalloc

import aiomqtt
import pytest

from hemicell.drivers import microphones
from hemicell.drivers.clock import now
from hemicell.drivers.config import CellConfig
from hemicell.drivers.frames import MAX_FRAME_BYTES
from hemicell.drivers.microphones import Microphones
from hemicell.drivers.mqtt import Broker
from support import until
from support.mosquitto import mosquitto


def cell(port=1883):
    mics = [{"id": f"L0{number}", "x_m": number, "y_m": 7.5} for number in (1, 2)]
    return CellConfig(name="cell", mqtt={"port": port, "prefix": "cell"}, microphones=mics)


def frame(**keys):
    whole = {"v": 1, "boot": "a3f1", "seq": 1, "t": 1797550000.12, "dt": 0.01, "laf": {"L01": [61.23, 61.31]}}
    return json.dumps(whole | keys).encode()


class Feed:
    """Stands in for the broker where a test needs minutes to pass."""

    def __init__(self):
        self.handlers = {}
        self.mics = Microphones(self, cell())

    def subscribe(self, topic, handler, on_retained=None):
        self.handlers[topic] = handler

    def levels(self, payload, node="n1"):
        self.handlers["cell/mics/+/levels"](f"cell/mics/{node}/levels", payload)

    def ambient(self, **keys):
        self.handlers["cell/ambient"]("cell/ambient", json.dumps(keys).encode())


@pytest.fixture
def feed():
    return Feed()


@pytest.mark.real_time
async def test_frames_and_calibration_through_mosquitto(tmp_path):
    with mosquitto(tmp_path) as port:
        async with aiomqtt.Client("127.0.0.1", port) as node, asyncio.timeout(30):
            await node.publish("cell/mics/off/levels", frame(laf={"L02": [94]}), qos=1, retain=True)
            await node.subscribe("cell/calibrate")
            broker = Broker(cell(port).mqtt)
            mics = Microphones(broker, cell(port))
            async with broker:
                await until(lambda: broker.problem is None)
                for payload in (frame(), frame(), b"\xff", frame(seq=2, laf={"X": [1]})):
                    await node.publish("cell/mics/n1/levels", payload)
                await node.publish("cell/ambient", '{"air_c": 21.4, "humidity_pct": 45, "wind_ms": 0.5}')
                ambient = await until(lambda: mics.ambient)
                await mics.request_calibration(94.0, 2.0)
                request = await anext(node.messages)
    assert [(heard.node, list(heard.laf)) for heard in mics.frames_since(0)] == [("n1", ["L01"])]
    assert mics.ignored == {"retained": 1, "duplicate": 1, "malformed": 1, "foreign": 1}
    assert (ambient.air_c, ambient.humidity_pct, ambient.pressure_hpa, ambient.wind_ms) == (
        21.4,
        45,
        None,
        0.5,
    )
    assert request.payload == b'{"v":1,"level_db":94.0,"seconds":2.0}'


async def test_a_frame_keeps_only_the_cells_microphones(feed):
    bands = [list(range(16)), list(range(1, 17))]
    laf = {"L01": [61, 62.5], "X": [1, 2]}
    feed.levels(frame(laf=laf, bands={"L01": bands, "X": bands}, overload=["L01", "X"], firmware="2.1"))
    (kept,) = feed.mics.frames_since(-1)
    assert (kept.boot, kept.seq, kept.t, kept.dt, kept.received) == ("a3f1", 1, 1797550000.12, 0.01, now())
    assert {mic: levels.tolist() for mic, levels in kept.laf.items()} == {"L01": [61, 62.5]}
    assert {mic: levels.tolist() for mic, levels in kept.bands.items()} == {"L01": bands}
    assert kept.overload == {"L01"}


MALFORMED = {
    "empty": b"",
    "cut off": frame()[:-5],
    "a list": b"[1]",
    "deeply nested": b"[" * 60_000,
    "huge": frame(padding="x" * MAX_FRAME_BYTES),
    "another version": frame(v=2),
    "a true version": frame(v=True),
    "negative seq": frame(seq=-1),
    "infinite t": frame(t=math.inf),
    "no step": frame(dt=0),
    "long step": frame(dt=0.031),
    "no readings": frame(laf={"L01": []}),
    "NaN": frame(laf={"L01": [math.nan]}),
    "text": frame(laf={"L01": ["61"]}),
    "absurd level": frame(laf={"L01": [999]}),
    "unequal lengths": frame(laf={"L01": [61], "L02": [61, 62]}),
}


@pytest.mark.parametrize("fault", MALFORMED)
async def test_a_malformed_frame_does_not_shadow_the_proper_one(feed, fault):
    feed.levels(MALFORMED[fault])
    feed.levels(frame())
    assert feed.mics.ignored == {"malformed": 1}
    assert feed.mics.latest_db() == {"L01": 61.31}


async def test_reordered_frames_restarts_and_other_nodes_are_not_duplicates(feed):
    sent = [("n1", "a", 2), ("n1", "a", 1), ("n1", "b", 1), ("n2", "b", 1)]
    for node, boot, seq in sent * 2:
        feed.levels(frame(boot=boot, seq=seq), node)
    assert [(kept.node, kept.boot, kept.seq) for kept in feed.mics.frames_since(-1)] == sent


async def test_large_frames_are_rationed_and_small_ones_are_not(feed):
    for seq in range(10):
        feed.levels(frame(seq=seq, padding="x" * 490_000))
    feed.levels(frame(seq=10))
    await asyncio.sleep(0.5)
    feed.levels(frame(seq=11, padding="x" * 490_000))
    assert [kept.seq for kept in feed.mics.frames_since(-1)] == [0, 1, 2, 3, 10, 11]
    assert feed.mics.ignored == {"flood": 6}


async def test_a_microphone_falls_silent_after_a_second(feed):
    assert feed.mics.silent() == ["L01", "L02"]
    feed.levels(frame(laf={"L01": [60], "L02": [70]}))
    await asyncio.sleep(0.9)
    assert feed.mics.silent() == []
    feed.levels(frame(seq=2))
    await asyncio.sleep(0.2)
    assert (feed.mics.silent(), feed.mics.latest_db()) == (["L02"], {"L01": 61.31})


async def test_frames_are_kept_for_a_minute(feed):
    for seq in range(4):
        await asyncio.sleep(21)
        feed.levels(frame(seq=seq))
    assert [kept.seq for kept in feed.mics.frames_since(0)] == [1, 2, 3]
    assert [kept.seq for kept in feed.mics.frames_since(now() - 22)] == [2, 3]


async def test_an_ambient_reading_outlasts_rubbish_but_not_two_minutes(feed):
    feed.ambient(air_c=21)
    received = now()
    await asyncio.sleep(119)
    feed.ambient(air_c=294)
    feed.ambient(air_c=22, padding="x" * 10_000)
    assert (feed.mics.ambient.air_c, feed.mics.ambient.received) == (21, received)
    await asyncio.sleep(2)
    assert feed.mics.ambient is None


@pytest.mark.parametrize(
    ("count", "readings", "name_length"), [(5000, 1, 5), (100, 5000, 5), (100, 1, 60_000)]
)
async def test_memory_is_bounded_in_a_flood(feed, monkeypatch, count, readings, name_length):
    monkeypatch.setattr(microphones, "_KEPT_BYTES", 1_000_000)
    payload = frame(laf={"L01": [1] * readings})
    tracemalloc.start()
    try:
        for number in range(count):
            feed.levels(payload, str(number).zfill(name_length))
        taken, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 300_000 < taken < 1_200_000
