import asyncio
import re
import struct
from contextlib import asynccontextmanager

import pytest
from pymodbus.client import AsyncModbusTcpClient

from hemicell.drivers.dyno import Dyno
from hemicell.drivers.dyno_config import DynoConfig
from hemicell.simulation.modbus_server import modbus_server
from hemicell.simulation.register_bank import DEFAULT_MAP, RegisterBank
from hemicell.simulation.rollers import Rollers
from hemicell.simulation.vehicles import PETROL
from support import need_program, until


@asynccontextmanager
async def served(section=DEFAULT_MAP):
    rollers, config = Rollers(PETROL, 1), DynoConfig(url="tcp://127.0.0.1", **section)
    async with (
        modbus_server(RegisterBank(rollers, config, 1), config.device_id) as port,
        AsyncModbusTcpClient("127.0.0.1", port=port) as client,
    ):
        yield rollers, client, port


async def test_the_driver_commands_and_reads_the_default_map():
    async with (
        served() as (rollers, _, port),
        Dyno(DynoConfig(url=f"tcp://127.0.0.1:{port}", **DEFAULT_MAP)) as dyno,
    ):
        await dyno.set_road_load(100, 0.5, 0.25, 1300)
        await dyno.set_gear(3)
        await dyno.set_pedal(12.5)
        await dyno.hold_speed(20)
        rollers.door_open = True
        await until(lambda: rollers.speed_kmh == 20)
        sample = await dyno.next_sample()
    assert (rollers.f0, rollers.f1, rollers.f2, rollers.test_mass) == (100, 0.5, 0.25, 1300)
    assert sample.speed_kmh == pytest.approx(20, abs=0.03)
    assert (sample.engine_rpm, sample.pedal_pct) == (1000, 12.5)
    assert (sample.emergency_stop, sample.door_open, sample.fault) == (False, True, False)


async def test_both_counters_wrap_early_and_the_clock_ticks_with_the_cycle():
    async def counters():
        words = (await client.read_input_registers(4, count=4)).registers
        return struct.unpack(">II", struct.pack(">4H", *words))

    async with served() as (rollers, client, _):
        assert await counters() == (2**32 - 100_000, 2**32 - 200_000)
        rollers.mode, rollers.set_point_kmh = "speed", 54
        await asyncio.sleep(21.0031)
        distance, clock = await counters()
    assert distance / 1000 == pytest.approx(37.5 + 16 * 15 - 100, abs=0.2)
    assert clock in (10_000, 10_050)


async def test_another_map_is_served_in_its_own_tables_types_orders_and_units():
    speed = {"table": "holding", "address": 100, "type": "int32", "order": "CDAB", "scale": 1e-4}
    read = {
        "speed": speed | {"unit": "m/s"},
        "clock": {"table": "holding", "address": 102, "type": "int16", "scale": 0.01},
        "door_open": {"table": "discrete", "address": 5, "invert": True},
    }
    async with served({"read": read, "device_id": 7}) as (rollers, client, _):
        rollers.mode, rollers.set_point_kmh = "speed", 36
        await asyncio.sleep(4)
        low, high, clock = (await client.read_holding_registers(100, count=3, device_id=7)).registers
        assert (await client.read_discrete_inputs(5, device_id=7)).bits[0]
    assert high << 16 | low == pytest.approx(100_000, abs=100)
    assert clock == pytest.approx(2**15 - 1600, abs=2)
    assert rollers.writes == 0


async def test_what_is_not_mapped_or_not_a_number_is_refused_and_changes_nothing():
    async with served() as (rollers, client, _):
        replies = [
            await client.read_input_registers(0, count=10),
            await client.read_coils(0),
            await client.write_registers(11, [3, 1, 1]),
            await client.write_registers(1, [0x7FC0, 0]),
            await client.report_device_id(),
            await client.read_input_registers(0, device_id=9),
        ]
        assert [reply.exception_code for reply in replies] == [2, 2, 2, 3, 1, 11]
        assert (await client.read_holding_registers(0, count=13)).registers == [0] * 13
    assert (rollers.writes, rollers.gear, rollers.set_point_kmh) == (2, 0, 0)


async def test_a_value_too_large_for_its_type_is_a_device_failure():
    read = {"speed": {"table": "input", "address": 0, "scale": 1e-4}}
    async with served({"read": read}) as (rollers, client, _):
        rollers.mode, rollers.set_point_kmh = "speed", 10
        await asyncio.sleep(1)
        assert (await client.read_input_registers(0)).exception_code == 4


@pytest.mark.real_time
async def test_mbpoll_reads_the_speed():
    mbpoll = need_program("mbpoll")
    async with served() as (rollers, _, port):
        rollers.mode, rollers.set_point_kmh = "speed", 3.5
        await until(lambda: rollers.speed_kmh == 3.5)
        arguments = f"-1 -0 -r 0 -t 3:float -B -p {port} 127.0.0.1".split()
        process = await asyncio.create_subprocess_exec(mbpoll, *arguments, stdout=asyncio.subprocess.PIPE)
        output, _ = await process.communicate()
    assert float(re.search(rb"\[0\]:\s+(\S+)", output)[1]) == pytest.approx(3.5, abs=0.03)
