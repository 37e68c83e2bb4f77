"""One bad value costs neither the good ones beside it nor a flag."""

import asyncio
import base64
import json
import math
import struct
from contextlib import asynccontextmanager

import numpy as np
import pytest

from hemicell.drivers.clock import now
from hemicell.drivers.config import CellConfig, Limits
from hemicell.drivers.microphones import Microphones
from hemicell.drivers.mqtt import Broker
from hemicell.service.acoustics.channels import channels
from hemicell.service.acoustics.doubts import about_channels
from hemicell.service.acoustics.spectrum import AudioError, clip
from hemicell.service.recording import Recording
from hemicell.simulation.broker import embedded_broker
from support import until
from support.dynos import at, dyno_at, samples

IDS = ("A", "B", "C")
NO_LEVELS = [None, math.inf, -math.inf, math.nan, 999, 10**400, "OL", True, [60], {}]
LEVELS = [60 + step / 100 for step in range(5)]


@asynccontextmanager
async def cell(**keys):
    """Gives the service's microphones, and a function that publishes a message and lets it arrive."""
    async with embedded_broker() as port:
        microphones = [{"id": mic, "x_m": x, "y_m": 7.5} for x, mic in enumerate(IDS)]
        config = CellConfig(name="c", mqtt={"port": port, "prefix": "c"}, microphones=microphones, **keys)
        mics = Microphones(broker := Broker(config.mqtt), config)
        async with broker, Broker(config.mqtt) as node:
            await until(lambda: not (broker.problem or node.problem))

            async def send(topic, message, seconds=0.05):
                await node.publish(topic, json.dumps(message))
                await asyncio.sleep(seconds)

            yield mics, send


def as_stored(mics, audio=()):
    return Recording.from_bytes(Recording({}, mics.frames_since(-1), {}, audio=audio).to_bytes())


async def received(*changes):
    """The channels and their faults, from 20 frames of 50 ms whose tenth is sent once with each change."""
    async with cell() as (mics, send):
        start = now()
        for seq in range(20):
            laf = {mic: [db + seq / 20 for db in LEVELS] for mic in IDS}
            frame = {"v": 1, "boot": "a", "seq": seq, "t": seq / 20, "dt": 0.01, "laf": laf}
            frame["bands"] = {mic: [[50] * 16] * 5 for mic in IDS}
            for change in changes if seq == 10 else [{}]:
                merged = {k: frame[k] | v for k, v in change.items() if k in ("laf", "bands") and v}
                await send("c/mics/n/levels", frame | change | merged, 0)
            await asyncio.sleep(0.05)
    found = channels(as_stored(mics).frames, IDS)
    return found, about_channels(found, dict.fromkeys(IDS, (start + 0.2, start + 0.8)), Limits())


def counts(found):
    return [len(found[mic].t) for mic in IDS]


@pytest.mark.parametrize("bad", NO_LEVELS, ids=lambda bad: str(bad)[:8])
async def test_a_value_that_is_no_level_costs_only_itself(bad):
    spectra = [[50] * 16] * 4 + [[bad] + [50] * 15]
    found, faults = await received(
        {"laf": {"A": [bad, *LEVELS[1:]], "X": [bad] * 5, "Y": bad}, "bands": {"B": spectra, "X": bad}}
    )
    assert (counts(found), faults) == ([99, 100, 100], [])
    assert [np.isnan(found[mic].bands_db).sum() for mic in IDS] == [0, 1, 0]


@pytest.mark.parametrize(
    ("change", "readings"),
    [
        ({"laf": {"A": None}}, [95, 100, 100]),
        ({"laf": {"A": []}}, [95, 100, 100]),
        ({"laf": {"A": LEVELS[:4]}}, [95, 100, 100]),
        ({"bands": {"A": [[50] * 15] * 5, "B": [[50] * 16], "C": None}}, [100] * 3),
        ({"bands": 0, "overload": False}, [100] * 3),
        ({"overload": ["X", None]}, [100] * 3),
    ],
)
async def test_so_does_a_list_of_the_wrong_shape(change, readings):
    found, faults = await received(change)
    assert (counts(found), faults) == (readings, [])


@pytest.mark.parametrize(
    "change",
    [
        *({"laf": {"A": [*LEVELS[:4], bad]}} for bad in NO_LEVELS[:5]),
        {"laf": {"A": [None] * 5}},
        {"laf": {"A": None}},
        {"laf": {mic: [math.inf] * 5 for mic in IDS}},
        {"laf": {"X": [None]}},
        {"laf": None},
        {"bands": {"A": [[math.inf] * 16] * 5}},
        {"t": None},
        {"dt": 0},
        {"overload": "A"},
        {"overload": ["A", None]},
        {"overload": {"A": True, "B": False}},
    ],
    ids=lambda change: str(change)[:40],
)
async def test_an_overload_flag_outlives_whatever_is_wrong_with_its_frame(change):
    _, faults = await received({"overload": ["A"]} | change)
    assert faults[0] == "Microphone A: overloaded. Choose a higher range."


async def test_a_flag_that_names_no_microphone_applies_to_all():
    assert (await received({"overload": True}))[1][0].startswith("Microphones A, B, C: overloaded")


@pytest.mark.parametrize("order", [1, -1])
async def test_of_two_copies_of_a_frame_the_levels_and_the_flag_are_both_kept(order):
    found, faults = await received(*[{}, {"overload": ["A"], "laf": {"A": [None] * 5}}][::order])
    assert counts(found) == [100] * 3 and faults == ["Microphone A: overloaded. Choose a higher range."]


@pytest.mark.parametrize(
    ("change", "is_overloaded"),
    [
        *(({"ovl": flag}, True) for flag in ("true", "1", 1.0, "OVERLOAD")),
        ({"ovl": "false"}, False),
        ({"ovl": True, "L": None}, True),
        ({"ovl": True, "L": math.inf, "ts": None}, True),
        ({"ovl": True, "ts": 0.45}, True),
    ],
)
async def test_a_labs_own_meter_keeps_its_flag_in_the_last_message_of_a_window(change, is_overloaded):
    async with cell(meters={"topic": "slm/{id}", "level": "L", "time": "ts", "overload": "ovl"}) as (
        mics,
        send,
    ):
        start = now()
        for step in range(10):
            await send("slm/A", {"ts": step / 20, "L": 60 + step / 10, "ovl": False})
        await send("slm/A", {"ts": 0.5, "L": 61} | change, 0.6)
    found = channels(as_stored(mics).frames, ["A"])
    faults = about_channels(found, {"A": (start + 0.1, start + 0.52)}, Limits())
    assert faults == ["Microphone A: overloaded. Choose a higher range."] * is_overloaded


async def test_audio_keeps_its_good_channels_and_its_flag():
    pcm, audio = base64.b64encode(struct.pack("<800h", *range(800))).decode(), []
    async with cell() as (mics, send), mics.audio.listen(IDS, audio):
        start = now()
        for seq in range(10):
            frame = {"v": 1, "boot": "a", "seq": seq, "t": seq / 20, "rate": 16_000, "bits": 16}
            frame["pcm"] = {"A": pcm, "B": pcm, "C": "?" if seq == 4 else pcm, "X": None}
            frame["full_scale_db"] = dict.fromkeys(IDS, 120) | {"X": None}
            await send("c/mics/n/audio", frame | {"overload": ["B"] * (seq == 4)})
    audio = as_stored(mics, audio).audio
    assert len(clip(audio, "A", start, 0.4).samples) == 6400 and clip(audio, "B", start + 0.25, 0.1)
    for mic, words in (("B", "overloaded"), ("C", "a gap")):
        with pytest.raises(AudioError, match=words):
            clip(audio, mic, start, 0.4)


@pytest.mark.parametrize("key", ["humidity_pct", "pressure_hpa", "wind_ms"])
@pytest.mark.parametrize("bad", [-0.1, 2000.4, math.nan, "n/a"])
async def test_a_bad_ambient_value_costs_only_itself(key, bad):
    weather = {"air_c": 21.4, "humidity_pct": 45, "pressure_hpa": 1008, "wind_ms": 0.2}
    async with cell() as (mics, send):
        await send("c/ambient", weather | {key: bad})
        assert mics.ambient.model_dump(exclude={"received"}) == weather | {key: None}
        assert key in mics.last_malformed


async def test_a_gust_counts_though_its_message_has_no_temperature():
    async with cell() as (mics, send):
        start = now()
        await send("c/ambient", {"air_c": 21.4, "humidity_pct": 100.4, "wind_ms": 1})
        await send("c/ambient", {"air_c": None, "wind_ms": 7})
        await send("c/ambient", {"air_c": 999, "wind_ms": 2})
        assert (mics.ambient.air_c, mics.ambient.wind_ms, mics.highest_wind_ms(start)) == (21.4, 2, 7)


FLOATS = {"speed": at("input", 0, type="float32"), "engine_speed": at("input", 2, type="float32")}
FIFTY, NAN = (0x4248, 0), (0x7FC0, 0)


@pytest.mark.parametrize("write", [None, {}], ids=["observe", "full"])
async def test_an_engine_speed_that_is_no_number_does_not_cost_the_roller_speed(device, write):
    device.put("input", 0, *FIFTY, *FIFTY)
    async with device.tcp() as url, dyno_at(url, FLOATS, write) as dyno:
        await samples(dyno, 2)
        device.put("input", 2, *NAN)
        async with asyncio.timeout(0.1):
            last = (await samples(dyno, 3))[-1]
        assert (last.speed_kmh, last.engine_rpm, last.unread) == (50, 50, {"engine_rpm"})
        await asyncio.sleep(0.1)
        if dyno.controls:  # the guard against over-revving cannot do without it
            assert "engine_speed reads nan" in dyno.problem
        else:
            assert (dyno.latest.speed_kmh, dyno.latest.engine_rpm) == (50, None)


async def test_a_flag_outlives_the_bad_speed_that_came_with_it(device):
    device.put("input", 0, *FIFTY, *FIFTY, 0)
    async with device.tcp() as url, dyno_at(url, FLOATS | {"door_open": at("input", 4)}) as dyno:
        await samples(dyno, 1)
        device.put("input", 0, *NAN, *FIFTY, 1)
        await until(lambda: dyno.problem)
        device.put("input", 0, *FIFTY, *FIFTY, 0)
        assert [sample.door_open for sample in await samples(dyno, 2)] == [True, False]
