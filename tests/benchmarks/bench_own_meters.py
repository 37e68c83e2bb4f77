"""What meters with their own JSON cost in accuracy and processor time."""

import asyncio
import json
import multiprocessing
import socket
import time

import pytest

from hemicell.drivers.config import CellConfig
from hemicell.drivers.microphones import Microphones
from hemicell.drivers.mqtt import Broker
from hemicell.simulation.cell import array
from support.mosquitto import mosquitto
from support.own_meters import MAPPING, SWINGING, TIMED, WOT, OwnMeters, metered


@pytest.mark.timeout(1200)
@pytest.mark.parametrize(
    ("mapping", "per_s", "delay_s"),
    [
        (TIMED, 100, (0.001, 0.02)),
        (TIMED, 20, (0.001, 0.02)),
        (TIMED, 50, (0.001, 0.08)),
        (MAPPING, 50, (0.001, 0.003)),
        (MAPPING, 50, (0.001, 0.02)),
        (MAPPING, 50, (0.001, 0.08)),
        (MAPPING, 50, (0.2, 0.2)),
    ],
)
async def test_accuracy(tmp_path, mapping, per_s, delay_s):
    errors = []
    for seed in (1, 2, 3):
        options = {"vehicle": SWINGING, "seed": seed}
        async with metered(tmp_path / str(seed), OwnMeters(), mapping, per_s, delay_s, **options) as cell:
            run = await cell.measure(**WOT)
            assert run["valid"], run["reasons"]
            errors.append(await cell.errors(run, await cell.truth(run), 2.2))
    maximum_db, curve_db, _ = map(max, zip(*errors, strict=True))
    print(
        f"\ntimed {mapping == TIMED}, {per_s}/s, {delay_s} s: max {maximum_db:.2f}, curve {curve_db:.2f} dB"
    )


def publish(port, ids):
    """MQTT 3.1.1 by hand, since a client library would take the processor that is to be measured."""
    with socket.create_connection(("127.0.0.1", port)) as broker:
        broker.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        start = time.monotonic()
        for step in range(10_000):
            time.sleep(max(start + step / 100 - time.monotonic(), 0))
            message = json.dumps({"ts": 10 * step, "laf": 600 + step % 7}).encode()
            bodies = [b"\x00\x07slm/" + mic.encode() + message for mic in ids]
            broker.sendall(b"".join(bytes([0x30, len(body)]) + body for body in bodies))


@pytest.mark.real_time
async def test_forty_topics_at_a_hundred_messages_a_second(tmp_path):
    meters = {"topic": "slm/{id}", "level": "laf", "scale": 0.1, "time": "ts", "time_unit": "ms"}
    with mosquitto(tmp_path) as port:
        mqtt = {"port": port, "prefix": "c"}
        config = CellConfig(name="c", mqtt=mqtt, meters=meters, microphones=array()[:40])
        ids, broker = [mic.id for mic in config.microphones], Broker(config.mqtt)
        mics = Microphones(broker, config)
        sender = multiprocessing.Process(target=publish, args=(port, ids), daemon=True)
        sender.start()
        async with broker:
            cpu_s = time.process_time()
            await asyncio.sleep(90)
            share = (time.process_time() - cpu_s) / 90
        sender.terminate()
    held = sum(frame.count for frame in mics.frames_since(0))
    print(f"\n{100 * share:.0f} % of a core; {held} readings held")
    assert held == pytest.approx(60 * 4000, rel=0.02) and not mics.ignored
