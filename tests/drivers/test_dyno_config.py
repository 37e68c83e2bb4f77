import pytest

from hemicell.drivers.dyno_config import DynoConfig
from hemicell.drivers.validation import InputError, validate

SPEED = {"table": "input", "address": 0}
NAMES = ("mode", "speed", "f0", "f1", "f2", "test_mass")


def holding(address, **keys):
    return {"table": "holding", "address": address, **keys}


def read(**keys):
    return {"read": {"speed": SPEED | keys}}


def write(**signals):
    return {"write": {name: holding(10 * i) for i, name in enumerate(NAMES)} | signals}


def check(keys):
    return validate(DynoConfig, {"url": "tcp://127.0.0.1:502", **read(), **keys}, "cell.toml")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *[
            ({"url": url}, 'url: should be like "tcp://HOST:PORT" or "rtu://')
            for url in ("dyno:502", "tcp://", "tcp://a:x", "tcp://a:70000", "tcp://a?unit=2", "rtu://")
        ],
        ({"url": "rtu://COM3?baud=9600"}, "baud: unknown key (did you mean baudrate?)"),
        ({"url": "rtu://COM3?parity=X"}, "parity: should be 'N', 'E' or 'O'"),
        ({"url": "rtu://COM3", "device_id": 0}, "device_id should be 1 to 247"),
        ({"control": "full"}, "needs a [dyno.write] section"),
        (read(unit="rpm"), "needs roller_diameter_m"),
        (write(speed=holding(10, unit="rpm")), "needs roller_diameter_m"),
        (read(scale=0), "read.speed: scale should be any number but 0"),
        (read(address=65533, type="float64"), "read.speed: address should be at most 65532"),
        (read(table="coil"), "read.speed: a speed needs whole registers"),
        (write(gear=holding(70, bit=16)), "write.gear: bit should be 0 to 15"),
        (write(gear=holding(70, bit=0, type="float32")), "write.gear: bit needs an integer type"),
        (write(gear=SPEED), "gear.table should be 'holding' or 'coil'"),
        (write(gear=holding(9, type="int32")), "speed and gear both write holding address 10"),
        (write(gear=holding(70, bit=0), heartbeat=holding(70, bit=0)), "gear and heartbeat both write"),
        (
            write(gear=holding(70, bit=0), heartbeat=holding(70, bit=16, type="uint32")),
            "gear and heartbeat both write",
        ),
        (write(pedal=holding(70, offset=5)), "pedal should be able to hold 0"),
        (write(mode={"table": "coil", "address": 0}), "modes.road = 2 does not fit write.mode"),
        (write() | {"modes": {"stop": -1}}, "modes.stop = -1 does not fit write.mode"),
        ({"modes": {"stop": 1}}, "modes: stop, speed, road and reverse should be different numbers"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError) as error:
        check(keys)
    assert message in str(error.value)


@pytest.mark.parametrize(
    "keys",
    [
        {"url": "tcp://[::1]"},
        {"url": "rtu://COM3?baudrate=9600&parity=E&stopbits=2"},
        read(address=65532, type="float64"),
        write(gear=holding(70, bit=0), heartbeat=holding(70, bit=1)),
        write(mode=holding(0, type="int16")) | {"modes": {"stop": -32768, "road": 32767}},
    ],
)
def test_what_is_allowed(keys):
    check(keys)
