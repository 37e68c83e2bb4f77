import asyncio
import math

import pytest

from hemicell.drivers.clock import now
from hemicell.simulation.outdoor import time_speed_rose_through
from hemicell.simulation.person import Person
from hemicell.simulation.rollers import Rollers
from hemicell.simulation.vehicles import ELECTRIC, PETROL


async def rolling(kmh, gear=0, vehicle=PETROL, seed=1):
    rollers = Rollers(vehicle, seed)
    await Person(rollers).cruise(kmh, gear)
    return rollers


async def test_a_coast_down_follows_the_closed_form():
    rollers = await rolling(80)
    rollers.f0, rollers.f1, rollers.f2, rollers.test_mass, rollers.mode = 200, 1.5, 0.05, 1200, "road"
    await asyncio.sleep(20)
    root = math.sqrt(4 * 200 * 0.05 - 1.5**2)
    angle = math.atan((2 * 0.05 * 80 + 1.5) / root) - root / 2 * 3.6 / 1200 * 20
    assert rollers.speed_kmh == pytest.approx((root * math.tan(angle) - 1.5) / (2 * 0.05), abs=0.02)


async def test_speed_control_ramps_up_and_down_and_holds_against_the_car():
    rollers = Rollers(PETROL, 1)
    rollers.mode, rollers.set_point_kmh, rollers.gear, rollers.pedal_pct = "speed", 54, 2, 100
    await asyncio.sleep(6)
    assert rollers.speed_kmh == 54
    assert rollers.advance().distance_m == pytest.approx(3 * 5**2 / 2 + 15, abs=0.1)
    assert time_speed_rose_through(rollers.history, 20) - rollers.started == pytest.approx(20 / 3.6 / 3)
    rollers.set_point_kmh = 10
    await asyncio.sleep(2)
    assert rollers.speed_kmh == pytest.approx(54 - 2 * 3 * 3.6, abs=0.1)


async def test_the_pedal_acts_with_its_lag_and_the_engine_brakes_without_it():
    rollers = await rolling(50, gear=3)
    rollers.mode, rollers.pedal_pct = "road", 0
    await asyncio.sleep(2)
    in_gear = rollers.advance().acceleration_ms2
    rollers.gear, rollers.pedal_pct = 0, 100
    assert rollers.pedal_pressed_at == now()
    await asyncio.sleep(PETROL.pedal_lag_s)
    assert rollers.advance().load == pytest.approx(1 - 1 / math.e, abs=0.02)
    assert in_gear < rollers.advance().acceleration_ms2 - 0.1 < -0.1


async def test_the_cruising_pedal_holds_the_speed_on_the_road():
    rollers = await rolling(50, gear=4)
    rollers.mode = "road"
    await asyncio.sleep(10)
    assert rollers.speed_kmh == pytest.approx(50, abs=0.01)


async def test_the_past_does_not_depend_on_when_anyone_looked():
    watched, ignored = Rollers(PETROL, 1), Rollers(PETROL, 1)
    for gear in (1, 2, 0):
        for rollers in (watched, ignored):
            rollers.gear, rollers.mode, rollers.pedal_pct = gear, "road", 80
        for _ in range(30):
            await asyncio.sleep(0.0371)
            watched.advance()
    assert ignored.speed_kmh > 10
    assert ignored.history == watched.history


async def test_torque_scatters_from_start_to_start_and_repeats_with_the_seed():
    async def two_runs(seed):
        rollers, accelerations = Rollers(ELECTRIC, seed), []
        for _ in range(2):
            await Person(rollers).full_throttle(45, gear=4, distance_m=13)
            accelerations.append(rollers.advance().acceleration_ms2)
            await Person(rollers).stop()
        return accelerations

    first, again, other = await asyncio.gather(two_runs(1), two_runs(1), two_runs(2))
    assert first == pytest.approx(again, abs=1e-4)
    assert len({round(a, 3) for a in first + other}) == 4
    assert first + other == pytest.approx([1.8] * 4, abs=0.05)


async def test_the_watchdog_brakes_and_needs_a_heartbeat_and_then_a_mode_to_let_go():
    rollers = await rolling(50, gear=3)
    for beat in range(4):
        rollers.heartbeat(beat)
        await asyncio.sleep(0.9)
    assert rollers.speed_kmh == 50
    rollers.heartbeat(3)  # the same value again is no sign of life
    await asyncio.sleep(1.1)
    assert (rollers.mode, rollers.pedal_pct) == ("stop", 0)
    assert rollers.speed_kmh == pytest.approx(50 - 3.5 * 3.6, abs=0.1)

    rollers.mode = "speed"
    rollers.heartbeat(4)
    rollers.pedal_pct = 30
    await asyncio.sleep(0.5)
    assert (rollers.mode, rollers.pedal_pct) == ("stop", 0)

    rollers.mode, rollers.pedal_pct = "speed", 30
    await asyncio.sleep(0.2)
    assert (rollers.mode, rollers.pedal_pct) == ("speed", 30)


@pytest.mark.parametrize("cause", ["emergency_stop", "fault"])
async def test_a_trip_stops_the_rollers_and_the_driver_says_so(cause):
    rollers = await rolling(30, gear=2)
    setattr(rollers, cause, True)
    with pytest.raises(RuntimeError, match="the dyno is in stop"):
        await Person(rollers).cruise(50, 2)
    setattr(rollers, cause, False)
    await asyncio.sleep(4)
    assert rollers.speed_kmh == 0


async def test_the_history_keeps_two_minutes_and_no_more():
    rollers = Rollers(PETROL, 1)
    await asyncio.sleep(125)
    assert rollers.states(0, 20) == []
    assert rollers.history[-1].t - rollers.history[0].t == pytest.approx(120)
