"""Over sockets, against what the simulator says an outdoor microphone would have read."""

from dataclasses import replace

import pytest

from hemicell.drivers.clock import now
from hemicell.simulation.cell import array
from hemicell.simulation.vehicles import ELECTRIC, PETROL
from support import was_a_pause
from support.lab import SPEED_ONLY, lab
from support.mosquitto import mosquitto

REFERENCE_M = {"front": 2.2, "mid": 0.0, "rear": -2.2}


def swinging(vehicle, **changes):
    """Its loudest source swings by ± 3 dB at 1.5 Hz."""
    loudest = max(vehicle.sources, key=lambda source: source.level_db)
    sources = tuple(replace(s, swing_db=3) if s is loudest else s for s in vehicle.sources)
    return replace(vehicle, sources=sources, **changes)


@pytest.mark.parametrize("spacing_m", [0.5, 1.0, 1.5])
@pytest.mark.parametrize("reference", REFERENCE_M)
@pytest.mark.parametrize(("seed", "vehicle", "gear"), [(1, PETROL, 2), (2, PETROL, 3), (3, ELECTRIC, None)])
@pytest.mark.system
async def test_acceleration(tmp_path, seed, vehicle, gear, reference, spacing_m):
    vehicle = swinging(vehicle, reference_point=reference)
    async with lab(
        tmp_path, vehicle=vehicle, seed=seed + int(10 * spacing_m), microphones=array(spacing_m)
    ) as cell:
        run = await cell.measure(kind="wot", gear=gear)
        truth = cell.sim.outdoor_pass(cell.sim.time_pedal_pressed(), -10 - vehicle.pre_acceleration_m)
        await cell.assert_true_to(run, truth, REFERENCE_M[reference])
        assert run["practice_runs"] in (1, 2)
        assert abs(truth.v_pp - 50) <= 1


async def test_constant_speed_with_a_manual_trigger(tmp_path):
    async with lab(tmp_path, vehicle=swinging(PETROL), dyno=SPEED_ONLY) as cell:
        await cell.sim.driver.cruise(50.4, gear=3)
        run = await cell.start(kind="crs", gear=3, trigger={"kind": "manual"})
        assert (await cell.call("GET", f"{run}?wait=2"))["state"] == "armed"
        pressed = now()
        await cell.call("POST", f"{run}/trigger")
        await cell.assert_true_to(await cell.ended(run), cell.sim.outdoor_pass(pressed, -10), 2.2)


async def test_a_persons_pedal_with_pre_acceleration(tmp_path):
    read = SPEED_ONLY["read"] | {"pedal": {"table": "holding", "address": 3}}
    async with lab(tmp_path, vehicle=swinging(PETROL), dyno={"read": read}) as cell:
        run = await cell.start(kind="wot", gear=3, trigger={"kind": "pedal", "pre_acceleration_m": 5})
        await cell.reach(run, "armed")
        await cell.sim.driver.full_throttle(43, 3, 30)
        run = await cell.ended(run)
        await cell.assert_true_to(run, cell.sim.outdoor_pass(cell.sim.time_pedal_pressed(), -15), 2.2)


@pytest.fixture
def mosquitto_port(tmp_path):
    with mosquitto(tmp_path) as port:
        yield port


@pytest.mark.real_time
async def test_observing_another_cell_through_mosquitto(tmp_path, mosquitto_port):
    other = {"dyno": SPEED_ONLY, "node_offsets_s": (5 * 3600.0, -11 * 3600.0, 1_797_550_000.0)}
    async with lab(tmp_path, vehicle=swinging(PETROL), broker_port=mosquitto_port, **other) as cell:
        for _ in range(5):
            run = await cell.start(kind="wot", gear=3, trigger={"kind": "speed", "kmh": 45.2})
            await cell.sim.driver.full_throttle(42, 3, 42)
            if not was_a_pause((run := await cell.ended(run))["reasons"]):
                break
        await cell.assert_true_to(
            run, cell.sim.outdoor_pass(cell.sim.time_speed_rose_through(45.2), -10), 2.2
        )
        await cell.call("POST", "/stop")
    assert cell.sim.dyno.writes == 0
