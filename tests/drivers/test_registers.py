import asyncio
import math

import pytest

from hemicell.drivers.registers import decode, encode, kmh_per_unit, plan_reads, width, wrap_span
from hemicell.drivers.signals import CounterSignal, Signal, SpeedSignal
from support import need_program


def signal(address=0, table="holding", **keys):
    return Signal(table=table, address=address, **keys)


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        ({"type": "int16"}, -2, [0xFFFE]),
        ({"type": "uint16"}, 65534, [0xFFFE]),
        ({"order": "BADC"}, 0x1234, [0x3412]),
        ({"order": "CDAB"}, 0x1234, [0x1234]),
        ({"type": "uint32"}, 0xAABBCCDD, [0xAABB, 0xCCDD]),
        ({"type": "uint32", "order": "CDAB"}, 0xAABBCCDD, [0xCCDD, 0xAABB]),
        ({"type": "uint32", "order": "BADC"}, 0xAABBCCDD, [0xBBAA, 0xDDCC]),
        ({"type": "uint32", "order": "DCBA"}, 0xAABBCCDD, [0xDDCC, 0xBBAA]),
        ({"type": "int32", "order": "CDAB", "scale": 0.5}, -1.5, [0xFFFD, 0xFFFF]),
        ({"type": "float32"}, 20.0, [0x41A0, 0]),
        ({"type": "float64"}, math.pi, [0x4009, 0x21FB, 0x5444, 0x2D18]),
        ({"type": "float64", "order": "CDAB"}, math.pi, [0x2D18, 0x5444, 0x21FB, 0x4009]),
        ({"type": "float64", "order": "DCBA"}, math.pi, [0x182D, 0x4454, 0xFB21, 0x0940]),
        ({"scale": 0.25, "offset": -40}, 10, [200]),
        ({"type": "int16", "bit": 15}, 1, [0x8000]),
        ({"type": "uint32", "order": "CDAB", "bit": 17}, 1, [0, 2]),
        ({"table": "coil"}, 1, [1]),
        ({"table": "discrete"}, 0, [0]),
    ],
)
def test_known_words(keys, value, words):
    assert decode(signal(**keys), words) == value
    assert encode(signal(**keys), value) == words
    assert width(signal(**keys)) == len(words)


def test_a_bit_ignores_and_keeps_its_neighbours():
    assert decode(signal(bit=2), [0b1011]) == 0
    assert encode(signal(bit=1), 0, [0b1011]) == [0b1001]


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({}, -1),
        ({}, math.nan),
        ({}, math.inf),
        ({"scale": 0.001}, 65.536),
        ({"type": "int16"}, 32768),
        ({"type": "float32"}, 1e39),
        ({"table": "coil"}, 2),
        ({"bit": 3}, -1),
    ],
)
def test_a_value_that_does_not_fit_is_refused(keys, value):
    with pytest.raises(ValueError, match="does not fit"):
        encode(signal(**keys), value)


@pytest.mark.parametrize(
    ("keys", "span"),
    [
        ({"type": "int16"}, 65536),
        ({"type": "uint32", "scale": 0.5}, 2**31),
        ({"type": "uint32", "scale": 0.001, "wraps_at": 1_000_000}, 1000),
        ({"type": "float32"}, None),
    ],
)
def test_wrap_span(keys, span):
    assert wrap_span(CounterSignal(table="input", address=0, **keys)) == span


@pytest.mark.parametrize(("unit", "kmh"), [("km/h", 1), ("m/s", 3.6), ("mph", 1.609344), ("rpm", 0.12)])
def test_speed_units(unit, kmh):
    assert kmh_per_unit(SpeedSignal(table="input", address=0, unit=unit), 2 / math.pi) == pytest.approx(kmh)


def test_only_neighbours_share_a_request():
    signals = [signal(4), signal(0, type="float32"), signal(2, bit=0), signal(2, bit=1), signal(5, "input")]
    assert plan_reads(signals) == [("holding", range(3)), ("holding", range(4, 5)), ("input", range(5, 6))]


def test_a_long_run_is_split_between_values():
    signals = [signal(address, type="float32") for address in range(0, 130, 2)]
    assert plan_reads(signals) == [("holding", range(124)), ("holding", range(124, 130))]


@pytest.mark.real_time
@pytest.mark.parametrize(("order", "flags"), [("ABCD", ["-B"]), ("CDAB", [])])
@pytest.mark.parametrize(("kind", "value"), [("float", -12.375), ("int", -123456)])
async def test_word_order_agrees_with_mbpoll(device, order, flags, kind, value):
    async with device.tcp() as url:
        options = ["-0", "-r", "0", "-t", f"4:{kind}", "-p", url.rpartition(":")[2], *flags]
        mbpoll = await asyncio.create_subprocess_exec(
            need_program("mbpoll"), *options, "127.0.0.1", "--", str(value)
        )
        assert await mbpoll.wait() == 0
    assert decode(signal(type=f"{kind}32", order=order), device.writes[0][1:]) == value
