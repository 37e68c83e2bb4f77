"""Meters with their own JSON: what becomes of each message, and what a run would make of it."""

import asyncio
import json

import numpy as np
import pytest

from hemicell.drivers.clock import now
from hemicell.drivers.config import CellConfig, Limits
from hemicell.drivers.meter_mapping import Meters
from hemicell.drivers.microphones import Microphones
from hemicell.drivers.mqtt import Broker
from hemicell.drivers.validation import InputError, validate
from hemicell.service.acoustics.channels import Channel, channels
from hemicell.service.acoustics.doubts import about_microphones
from hemicell.service.recording import Recording
from hemicell.simulation.broker import embedded_broker
from support import until

METERS = {"topic": "slm/no-{id}/laf", "level": "L", "scale": 0.1, "time": "ts", "overload": "ovl"}
EPOCH = 1_797_550_000


def cell(port=1883, mic="A", **keys):
    mics = [{"id": mic, "x_m": 0, "y_m": 7.5}]
    return {"name": "c", "mqtt": {"port": port, "prefix": "c"}, "meters": METERS | keys, "microphones": mics}


async def heard(tamper, per_s=100, **keys):
    """Four seconds of a level that rises by 10 dB a second. `tamper` gives each message's delays and keys."""
    async with embedded_broker() as port:
        config = CellConfig.model_validate(cell(port, **keys))
        broker = Broker(config.mqtt)
        mics = Microphones(broker, config)
        async with broker, Broker(config.mqtt) as meter:
            await until(lambda: not (broker.problem or meter.problem))
            start, messages = now(), []
            for t in np.arange(4 * per_s) / per_s:
                for delay_s, changes in tamper(round(float(t), 3)):
                    message = {"ts": EPOCH + t, "L": round(400 + 100 * t), "ovl": 0} | changes
                    messages.append((t + delay_s, json.dumps(message)))
            for due, message in sorted(messages, key=lambda pair: pair[0]):
                await asyncio.sleep(start + due - now())
                await meter.publish("slm/no-A/laf", message)
            await asyncio.sleep(0.6)
    frames = Recording.from_bytes(Recording({}, mics.frames_since(-1), {}).to_bytes()).frames
    channel = channels(frames, ["A"])["A"]
    doubts = about_microphones({"A": channel}, {"A": (start + 1, start + 3)}, Limits())
    late_s = channel.t - start - (channel.laf_db - 40) / 10
    return mics, late_s, " ".join(doubts)


def on_time(_):
    return [(0, {})]


async def test_a_timestamp_takes_out_jitter_a_stall_and_duplicates():
    def network(t):
        return [(max(0.009 * (round(100 * t) % 3 == 1), (2.4 - t) * (t > 2) + t / 1e6), {})] * 2

    mics, late_s, doubts = await heard(network)
    assert (len(late_s), doubts, mics.ignored) == (400, "", {"duplicate": 400})
    assert np.abs(late_s).max() < 0.001


async def test_without_one_a_reading_counts_as_taken_when_it_comes_and_a_stall_is_a_gap():
    mics, late_s, doubts = await heard(lambda _: [(0.03, {}), (0.031, {})], time=None)
    assert (doubts, mics.ignored) == ("", {}) and late_s == pytest.approx(0.0305, abs=0.001)
    assert "a gap of 0.40 s" in (await heard(lambda t: [(max((2.4 - t) * (t > 2), 0), {})], time=None))[2]


@pytest.mark.parametrize("time", ["ts", None])
@pytest.mark.parametrize(
    ("tamper", "words"),
    [
        (lambda t: [] if 2 < t < 2.11 else [(0, {})], "a gap of 0.11 s"),
        (lambda t: [] if 2 < t < 2.09 or 0.2 < t < 0.8 else [(0, {})], ""),
        (lambda t: [(0, {"L": None} if 2 < t < 2.2 else {})], "a gap of 0.20 s"),
        (lambda t: [] if t > 2.93 else [(0, {})], ""),
        (lambda t: [(0, {"ovl": t == 2.03})], "overloaded"),
        (lambda t: [(0, {"ovl": t == 0.5})], ""),
        (lambda t: [(0, {"ovl": True, "L": None} if 2 < t < 2.06 else {})], "overloaded"),
        (lambda t: [(0, {"ovl": True, "L": 9999} if 2 < t < 2.06 else {})], "overloaded"),
        (lambda t: [(0, {"ovl": True, "L": None} if t == 0.5 else {})], ""),
    ],
)
async def test_gaps_and_overload_count_inside_the_window_only(tamper, words, time):
    doubts = (await heard(tamper, time=time))[2]
    assert words in doubts and bool(doubts) == bool(words)


@pytest.mark.parametrize("step_s", [-3600, -0.7, -0.08, 0.08, 0.7, 3600])
async def test_a_clock_that_jumps_spoils_only_the_window_that_it_falls_in(step_s):
    assert (await heard(lambda t: [(0, {"ts": EPOCH + t + step_s * (t > 2.8)})]))[2]
    _, late_s, doubts = await heard(lambda t: [(0, {"ts": EPOCH + t + step_s * (t > 0.5)})])
    assert not doubts and np.abs(late_s).max() < 0.001


async def test_a_clock_that_drifts_or_counts_whole_seconds_and_a_slow_meter_are_doubted():
    assert "drifts" in (await heard(lambda t: [(0, {"ts": EPOCH + 0.92 * t})]))[2]
    assert (await heard(lambda t: [(0, {"ts": EPOCH + int(t)})]))[2]
    assert "only 10 readings a second" in (await heard(on_time, per_s=10))[2]
    assert not (await heard(on_time, per_s=20))[2]


def test_in_tenths_a_level_that_turns_is_not_stuck_but_one_that_then_jumps_is():
    t = np.arange(400) / 100
    turning, held = 70 - (t - 2) ** 2, np.where((t > 1.8) & (t < 2.2), 58, 40 + 10 * t)
    levels = {"turning": turning, "held": held, "rising": 40 + 10 * t}
    own = {mic: Channel(mic, t, level_db.round(1)) for mic, level_db in levels.items()}
    assert np.count_nonzero(own["turning"].laf_db == 70) > 40
    assert about_microphones(own, dict.fromkeys(own, (1, 3)), Limits()) == [
        "Microphone held: stuck at one level. Check the channel."
    ]


async def test_retained_foreign_and_malformed_messages_are_ignored():
    async with embedded_broker() as port:
        config = CellConfig.model_validate(cell(port))
        broker = Broker(config.mqtt)
        mics = Microphones(broker, config)
        async with Broker(config.mqtt) as meter:
            await until(lambda: not meter.problem)
            await meter.publish("slm/no-A/laf", '{"ts": 1, "L": 940}', retain=True)
            await asyncio.sleep(0.1)
            async with broker:
                await until(lambda: not broker.problem)
                await meter.publish("slm/no-B/laf", '{"ts": 2, "L": 600}')
                await meter.publish("slm/no-A/laf", '{"ts": 2}')
                await asyncio.sleep(0.6)
                assert mics.silent() == ["A"] and "L is missing" in mics.last_malformed
                await meter.publish("slm/no-A/laf", '{"ts": 3, "L": 612}')
                assert await until(mics.latest_db, within_s=0.6) == {"A": 61.2}
    assert mics.ignored == {"retained": 1, "foreign": 1, "malformed": 1}


@pytest.mark.parametrize(
    ("keys", "payload", "reading"),
    [
        ({"level": None, "time": None}, "612", (None, 61.2, False)),
        ({"level": "ch.1.LAF"}, '{"ts": 5, "ch": [{}, {"LAF": "612"}], "ovl": true}', (5, 61.2, True)),
        ({"level": "a.b", "time_unit": "ms"}, '{"ts": 5500, "a.b": 612, "ovl": 0}', (5.5, 61.2, False)),
        ({}, '{"ts": "1970-01-02T01:00:00.25+01:00", "L": 0}', (86400.25, 0, False)),
        ({}, '{"ts": "1970-01-02 00:00:00.25", "L": 0}', (86400.25, 0, False)),
    ],
)
def test_forms_of_message(keys, payload, reading):
    assert Meters(**METERS | keys).parse(payload.encode()) == reading


@pytest.mark.parametrize(
    "payload",
    [
        *(f'{{"ts": 1, "L": {level}}}' for level in ("NaN", "true", "[1]", '"x"', "2501", "9" * 400)),
        *(f'{{"ts": {stamp}, "L": 1}}' for stamp in ("null", '"12:61"', "1e13", "Infinity", "{}")),
        '{"ts": 1, "L": 1, "ovl": "maybe"}',
        '{"ts": 1, "L": 1}' + " " * 10_000,
        "[" * 5000,
        "",
    ],
    ids=lambda payload: payload[:30],
)
def test_malformed_messages(payload):
    with pytest.raises(ValueError):
        Meters(**METERS).parse(payload.encode())


@pytest.mark.parametrize("keys", [{"topic": "slm/laf"}, {"topic": "+/{id}"}, {"mic": "A/1"}])
def test_a_topic_that_cannot_name_each_microphone_is_refused(keys):
    with pytest.raises(InputError, match=r"meters\.topic"):
        validate(CellConfig, cell(**keys), "cell.toml")
