import asyncio
import itertools
import math
from dataclasses import asdict

import pytest

from hemicell.drivers.clock import now
from hemicell.drivers.dyno import DynoError
from support import free_port, until
from support.dynos import GEAR, MODE, PEDAL, SET_POINT, at, dyno_at, samples

TIMEOUT_S = 0.1
SERIAL = pytest.param(
    "rtu", marks=pytest.mark.real_time
)  # the kernel passes a pty's bytes on in its own time
on_both_wires = pytest.mark.parametrize("wire", ["tcp", SERIAL])


def observer(url, **inputs):
    return dyno_at(url, inputs)


def controller(url, control="full", **outputs):
    return dyno_at(url, write=outputs, control=control)


def replies(*tampered):
    """A tamper that sends these replies in turn, and then the proper ones."""
    left = list(tampered)

    async def tamper(request, reply):
        return left.pop(0) if left else reply

    return tamper


async def silence(request, reply):
    return None


@on_both_wires
async def test_every_input_is_read_and_nothing_else(device, wire):
    device.put("input", 100, 12500, 0, 2500, 0b100)
    device.put("holding", 20, 125, 0x4020, 0)
    device.put("discrete", 3, 0)
    inputs = {
        "speed": at("input", 100, type="int32", order="CDAB", scale=0.001, unit="m/s"),
        "engine_speed": at("input", 102),
        "fault": at("input", 103, bit=2),
        "pedal": at("holding", 20, scale=0.5),
        "distance": at("holding", 21, type="float32"),
        "emergency_stop": at("discrete", 3, invert=True),
        "door_open": at("coil", 0),
    }
    async with getattr(device, wire)() as url, observer(url, **inputs) as dyno:
        (sample,) = await samples(dyno, 1)
        assert dyno.latest is sample and dyno.problem is None
    assert asdict(sample) == {
        "t": sample.t,
        "speed_kmh": 45,
        "engine_rpm": 2500,
        "pedal_pct": 62.5,
        "distance_m": 2.5,
        "clock_s": None,
        "emergency_stop": True,
        "door_open": False,
        "fault": True,
        "unread": frozenset(),
    }
    assert set(device.requests) == {(4, 100, 4), (3, 20, 3), (2, 3, 1), (1, 0, 1)}


async def test_polls_keep_their_rate_and_wake_every_waiter(device):
    async with device.tcp() as url, observer(url) as dyno:
        first, second = await asyncio.gather(samples(dyno, 201), samples(dyno, 201))
    assert first == second == list(dyno.samples)
    assert first[-1].t - first[0].t == pytest.approx(2, abs=0.02)


async def test_a_sample_is_stamped_in_the_middle_of_the_request_for_the_speed(device):
    asked = {}

    async def slow(request, reply):
        asked[request[0]] = now()
        await asyncio.sleep(0.04)
        return reply

    device.tamper = slow
    async with device.tcp() as url, observer(url, speed=at("holding", 0), pedal=at("input", 0)) as dyno:
        (sample,) = await samples(dyno, 1)
        assert sample.t == pytest.approx(asked[3] + 0.02, abs=0.005)


@pytest.mark.parametrize(
    ("keys", "raw", "expected"),
    [
        ({}, [65000, 65535, 3, 65534, 10], [65000, 65535, 65539, 65534, 65546]),
        ({"type": "int16", "scale": 0.5}, [32767, 32768], [16383.5, 16384]),
        ({"wraps_at": 1000}, [700, 100, 500, 900, 300], [700, 1100, 1500, 1900, 2300]),
    ],
)
async def test_counters_run_on_across_wraps(device, keys, raw, expected):
    device.tamper = replies(*(b"\x04\x04\0\0" + value.to_bytes(2) for value in raw))
    counter = at("input", 1, **keys)
    async with device.tcp() as url, observer(url, distance=counter, clock=counter) as dyno:
        taken = await samples(dyno, len(raw))
    assert [s.distance_m for s in taken] == [s.clock_s for s in taken] == expected


async def test_a_counter_goes_forward_over_an_outage(device):
    device.put("input", 1, 30000)
    async with device.tcp() as url, observer(url, distance=at("input", 1)) as dyno:
        await samples(dyno, 1)
        device.tamper = replies(*[None] * 10)
        device.put("input", 1, 20000)
        assert (await samples(dyno, 1))[0].distance_m == 85536


async def test_a_dyno_that_is_down_is_named_until_it_comes_up(device):
    port = free_port()
    async with controller(f"tcp://127.0.0.1:{port}") as dyno:
        await until(lambda: "refused" in dyno.problem)
        assert f"tcp://127.0.0.1:{port}" in dyno.problem and dyno.latest is None
        with pytest.raises(DynoError, match=r"refused.*pedal was not set"):
            await dyno.set_pedal(80)
        async with device.tcp(port):
            await samples(dyno, 5)
            assert dyno.problem is None and not device.writes
        await until(lambda: dyno.problem)
        assert dyno.latest is None


async def test_a_missing_serial_port_is_named(tmp_path):
    async with observer(f"rtu://{tmp_path}/ttyUSB0") as dyno:
        await until(lambda: "No such file" in dyno.problem)


async def test_a_dropped_link_is_back_before_it_makes_a_gap(device):
    async def drop(request, reply):
        device.tamper = None if len(device.clients) > 1 else drop  # the first new connection too
        device.drop_clients()

    async with device.tcp() as url, observer(url) as dyno:
        (before,) = await samples(dyno, 1)
        device.tamper = drop
        assert "connection was lost" in await until(lambda: dyno.problem)
        assert (await samples(dyno, 1))[0].t - before.t < 0.1


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (None, "no reply within 0.1 s"),
        (b"\x84\x02", "exception 2 (illegal address) when reading input 0 to 1; speed could not be read"),
        (b"\x04\x02\x41\xa0", "1 of 2 values came"),
        (b"\x03\x04\x41\xa0\0\0", "no reply"),
        (b"\x63rubbish", "not Modbus"),
        (b"\x04\x04\x7f\xc0\0\0", "speed reads nan"),
        (b"\x04\x04\x7f\x80\0\0", "speed reads inf"),
        (b"\x04\x04\0\0\x41\xa0", 'speed reads next to 0, but 20 km/h with order = "CDAB"'),
        (b"\x04\x04\x66\x66\x41\xa0", "check its type, order and scale"),
    ],
)
async def test_a_bad_reply_gives_a_cause_and_no_sample(device, reply, cause):
    device.put("input", 0, 0x4248, 0)
    device.tamper = replies(reply, reply)
    async with device.tcp() as url, observer(url, speed=at("input", 0, type="float32")) as dyno:
        await until(lambda: cause in (dyno.problem or "") and "yet" not in dyno.problem)
        await samples(dyno, 1)
        assert [sample.speed_kmh for sample in dyno.samples] == [50]


async def test_a_filtered_speed_that_has_decayed_to_almost_nothing_is_a_standstill(device):
    device.put("input", 0, 0, 4)
    async with device.tcp() as url, observer(url, speed=at("input", 0, type="float32")) as dyno:
        assert (await samples(dyno, 1))[0].speed_kmh == pytest.approx(0)


async def test_half_a_poll_gives_no_sample(device):
    async with device.tcp() as url, observer(url, engine_speed=at("input", 7)) as dyno:
        await until(lambda: "input 7; engine_speed could not be read" in dyno.problem)
        assert not dyno.samples


async def test_frozen_values_are_told_by_the_clock(device):
    device.put("input", 1, 7)
    async with device.tcp() as url, observer(url, clock=at("input", 1)) as dyno:
        await samples(dyno, 1)
        assert "frozen" in await until(lambda: dyno.problem, within_s=1)
        device.put("input", 1, 8)
        assert (await samples(dyno, 1))[0].clock_s == 8


@pytest.mark.parametrize(
    ("wire", "echo", "late_s"),
    [
        ("tcp", "answers", 0.17),
        *[
            pytest.param("rtu", echo, late_s, marks=pytest.mark.real_time)
            for echo, late_s in [("answers", 0.17), ("answers", 0.5), ("refuses", 0.35), ("ignores", 0.2)]
        ],
    ],
)
async def test_a_late_reply_is_not_taken_for_the_next(device, wire, echo, late_s):
    async def late(request, reply):
        device.tamper = None
        await asyncio.sleep(late_s)
        sent.set()
        return b"\x04\x02\x00\x63"

    sent, device.echo = asyncio.Event(), echo
    async with getattr(device, wire)() as url, observer(url) as dyno:
        await samples(dyno, 1)
        device.tamper = late
        await sent.wait()
        await samples(dyno, 3)
    assert {sample.speed_kmh for sample in dyno.samples} == {50}


@on_both_wires
async def test_commands_reach_their_registers_in_order(device, wire):
    outputs = {"speed": at("holding", 1, unit="m/s", scale=0.01), "f2": at("holding", 8, type="float32")}
    async with getattr(device, wire)() as url, controller(url, **outputs) as dyno:
        assert dyno.controls and dyno.has_pedal and dyno.has_gear
        await dyno.set_road_load(120, 2, 0.03125, test_mass_kg=1500)
        await dyno.hold_speed(36)
        await dyno.set_gear(3)
        await dyno.simulate_road()
        await dyno.set_pedal(80)
        await dyno.stop_rollers()
        await dyno.clear_set_point()
    assert [write for write, _ in itertools.groupby(device.writes)] == [
        *[(2, 120), (3, 2), (8, 0x3D00, 0), (5, 1500)],
        *[(SET_POINT, 1000), (MODE, 1), (GEAR, 3), (MODE, 2), (PEDAL, 80), (MODE, 0), (SET_POINT, 0)],
    ]


async def test_observing_never_writes(device):
    async with device.tcp() as url, controller(url, "observe", heartbeat=at("coil", 0)) as dyno:
        assert not (dyno.controls or dyno.has_pedal or dyno.has_gear)
        commands = [dyno.set_road_load(1, 1, 1, 1), dyno.hold_speed(5), dyno.simulate_road()]
        for command in [*commands, dyno.set_pedal(1), dyno.set_gear(1), dyno.stop_rollers()]:
            with pytest.raises(DynoError, match='control = "full"'):
                await command
        await samples(dyno, 50)
    assert set(device.requests) == {(4, 0, 1)}


@pytest.mark.parametrize("kmh", [math.nan, 1e39])
async def test_a_set_point_that_cannot_be_written_leaves_the_mode_alone(device, kmh):
    async with device.tcp() as url, controller(url, speed=at("holding", 8, type="float32")) as dyno:
        with pytest.raises(DynoError, match="speed"):
            await dyno.hold_speed(kmh)
    assert not device.writes


@on_both_wires
async def test_a_stop_waits_behind_one_stalled_read_only(device, wire):
    async def ignore_reads(request, reply):
        stalled.set()
        await asyncio.sleep(0.03)  # time enough for the next poll to queue
        return reply if request[0] == 16 else None

    stalled, device.tamper = asyncio.Event(), ignore_reads
    async with getattr(device, wire)() as url, controller(url) as dyno:
        await stalled.wait()
        await dyno.set_pedal(0)
        await dyno.stop_rollers()
        await dyno.clear_set_point()
        await dyno.set_gear(0)
        assert [function for function, *_ in device.requests[:5]] == [4, 16, 16, 16, 16]


async def test_a_command_goes_ahead_of_a_waiting_heartbeat(device):
    async with device.tcp() as url, controller(url, heartbeat=at("holding", 9)) as dyno:
        await asyncio.sleep(0.15)
        device.tamper = replies(None)
        await asyncio.sleep(0.07)  # the second beat is now due, behind the stalled read
        await dyno.set_gear(0)
        await until(lambda: len(device.writes) == 3)
    assert device.writes == [(9, 0), (GEAR, 0), (9, 1)]


async def test_a_command_to_a_silent_dyno_fails_quickly(device):
    device.tamper = silence
    async with device.tcp() as url, controller(url, heartbeat=at("coil", 0)) as dyno:
        await until(lambda: device.requests)
        with pytest.raises(DynoError, match="no reply"):
            async with asyncio.timeout(3.5 * TIMEOUT_S):
                await dyno.set_pedal(0)


@pytest.mark.real_time
async def test_a_stop_is_sent_on_a_serial_line_that_brings_no_replies(device):
    device.tamper = silence
    async with device.rtu() as url, controller(url) as dyno:
        for command in (dyno.stop_rollers, dyno.clear_set_point):
            with pytest.raises(DynoError):
                await command()
    assert set(device.writes) == {(MODE, 0), (SET_POINT, 0)}


async def test_a_command_survives_one_lost_reply(device):
    async with device.tcp() as url, controller(url) as dyno:
        await samples(dyno, 1)
        device.tamper = replies(None)
        await dyno.set_gear(2)
    assert device.writes == [(GEAR, 2)] * 2


async def test_cancelled_commands_leave_the_link_usable(device):
    async def cancel(request, reply):
        if request[0] == 16:
            device.tamper = None
            on_the_wire.cancel()
            queued.cancel()
        return reply

    async with device.tcp() as url, controller(url) as dyno:
        device.tamper = cancel
        on_the_wire, queued = (
            asyncio.create_task(dyno.hold_speed(50)),
            asyncio.create_task(dyno.set_pedal(100)),
        )
        await asyncio.wait([on_the_wire, queued])
        await dyno.set_gear(0)
        await samples(dyno, 1)
    assert device.writes == [(SET_POINT, 50), (GEAR, 0)]


async def test_commands_fail_once_the_driver_is_closed(device):
    device.tamper = silence
    async with device.tcp() as url, controller(url) as dyno:
        under_way = asyncio.create_task(dyno.set_gear(1))
        await until(lambda: device.writes)
    for command in (under_way, dyno.set_gear(1)):
        with pytest.raises(DynoError, match="closed"):
            await command


@pytest.mark.parametrize(
    ("table", "address", "beats"), [("coil", 0, [0, 1, 0, 1]), ("holding", 9, [0, 1, 2, 3])]
)
async def test_the_heartbeat_keeps_changing(device, table, address, beats):
    async with device.tcp() as url, controller(url, heartbeat=at(table, address)):
        started = now()
        await until(lambda: len(device.writes) == 4)
        assert now() - started == pytest.approx(3 * 0.2, abs=0.05)
    assert device.writes == [(address, beat) for beat in beats]


async def test_a_heartbeat_bit_does_not_undo_a_command_in_the_same_register(device):
    device.put("holding", 9, 0x8000)
    outputs = {"heartbeat": at("holding", 9, bit=0), "gear": at("holding", 9, bit=1)}

    async def command_during_the_beat(request, reply):
        if request[0] == 3 and not commands:
            commands.append(asyncio.create_task(dyno.set_gear(1)))
        return reply

    commands, device.tamper = [], command_during_the_beat
    async with device.tcp() as url, controller(url, **outputs) as dyno:
        await until(lambda: len(device.writes) == 3)
    assert device.writes == [(9, 0x8000), (9, 0x8002), (9, 0x8003)]
