"""Single runs: what makes one invalid, what the driver is told, and how each ends."""

from dataclasses import replace

import pytest

from hemicell.drivers.config import Limits, Microphone
from hemicell.service.recording import Recording
from hemicell.simulation.cell import array
from hemicell.simulation.register_bank import DEFAULT_MAP
from hemicell.simulation.vehicles import PETROL
from support.lab import SPEED_ONLY, lab


async def test_a_run_loads_the_dyno_and_ends_safe_and_stored(tmp_path):
    async with lab(tmp_path) as cell:
        vehicle = cell.sim.campaign()["vehicle"] | {"test_mass_kg": 1620}
        await cell.open_campaign(
            vehicle=vehicle, road_load={"f0_n": 150, "f1_n_per_kmh": 0.5, "f2_n_per_kmh2": 0.03125}
        )
        run, rollers = await cell.measure(kind="crs", gear=3), cell.sim.dyno
        assert run["valid"] and run["air_c"] == 21.4 and run["software_version"]
        assert run["n_bb"] == pytest.approx(50 * 50, abs=25)
        assert (rollers.f0, rollers.f1, rollers.f2, rollers.test_mass) == (150, 0.5, 0.03125, 1620)
        await cell.comes_to_rest()
        conditions = await cell.call("GET", f"/runs/{run['id']}/conditions")
        assert conditions["cell"]["dyno"]["url"] == cell.sim.config.dyno.url
        recording = Recording.from_bytes(
            (await cell.http.get(f"/api/v1/runs/{run['id']}/recording.npz")).content
        )
        assert recording.dyno["speed_kmh"][-1] == pytest.approx(50, abs=0.5)
        assert len({mic for frame in recording.frames for mic in frame.laf}) == 42


async def test_the_driver_is_told_what_to_change(tmp_path):
    async def accelerate(**request):
        run = await cell.start(kind="wot", gear=3, **request)
        await cell.reach(run, "armed")
        await cell.sim.driver.full_throttle(40, 3, 60)
        return await cell.ended(run)

    async with lab(tmp_path, dyno=SPEED_ONLY) as cell:
        fast = await accelerate(trigger={"kind": "speed", "kmh": 48})
        assert not fast["valid"] and f"Enter {fast['v_pp'] - 50:.1f} km/h slower" in fast["reasons"][0]
        corrected = await accelerate()
        assert corrected["valid"] and corrected["v_aa"] == fast["next_entry_kmh"]

        await cell.sim.driver.cruise(47, gear=3)
        assert "Drive 3.0 km/h faster" in (await cell.measure(kind="crs", gear=3))["reasons"][0]


async def test_a_person_drives_in_full_mode_without_a_robot(tmp_path):
    write = {name: signal for name, signal in DEFAULT_MAP["write"].items() if name not in ("pedal", "gear")}
    async with lab(tmp_path, dyno=DEFAULT_MAP | {"write": write}) as cell:
        run = await cell.start(kind="wot", gear=3)
        await cell.reach(run, "armed")
        assert cell.sim.dyno.mode == "road"
        await cell.sim.driver.full_throttle(44, 3, 20)  # 7.4 m too soon
        assert "The pedal was at 0 %" in (await cell.ended(run))["reasons"][0]
        assert cell.sim.dyno.mode == "stop"


async def test_the_robot_obeys_a_speed_trigger(tmp_path):
    async with lab(tmp_path) as cell:
        run = await cell.measure(kind="wot", gear=3, trigger={"kind": "speed", "kmh": 45.2})
        assert run["valid"] and run["v_aa"] == 45.2


@pytest.mark.parametrize(("x_m", "valid"), [(0.7, False), (-45, True)])
async def test_only_a_microphone_that_the_run_reads_must_be_heard(tmp_path, x_m, valid):
    silent = Microphone(id="X1", x_m=x_m, y_m=7.5)
    async with lab(tmp_path, microphones=array(3, -39, 15), unplugged=[silent]) as cell:
        run = await cell.measure(kind="crs", gear=3)
        assert (run["state"], run["valid"]) == ("done", valid)
        assert all("X1" in reason for reason in run["reasons"])
        ready = await cell.http.get("/readyz")
        assert ready.status_code == 503 and "X1" in ready.text


@pytest.mark.parametrize(("from_m", "to_m", "way"), [(1.5, 15, "rear"), (-15, -6, "front")])
async def test_a_maximum_beyond_the_array_is_invalid(tmp_path, from_m, to_m, way):
    async with lab(tmp_path, microphones=array(1.5, from_m, to_m)) as cell:
        run = await cell.measure(kind="crs", gear=3)
        assert not run["valid"] and f"towards the vehicle's {way}" in run["reasons"][0]


async def test_closer_lines_are_corrected_and_marked(tmp_path):
    central = replace(PETROL, sources=(replace(PETROL.sources[1], x_m=-2.2, z_m=1.2, level_db=90),))
    closer = [mic.model_copy(update={"y_m": mic.y_m * 2 / 3}) for mic in array(1.0)]
    async with lab(tmp_path, vehicle=central, microphones=closer) as cell:
        run = await cell.measure(kind="wot", gear=3)
        truth = cell.sim.outdoor_pass(cell.sim.time_pedal_pressed(), -13)
        assert run["left_db"] == pytest.approx(truth.left_db.max(), abs=0.1)
        assert "For development only" in (await cell.result())["warnings"][0]


async def test_full_throttle_is_not_held_for_a_speed_that_never_comes(tmp_path):
    limits = {"limits": Limits(max_engine_rpm=9000)}
    async with lab(tmp_path, microphones=array(5), change=lambda _: limits) as cell:
        run = await cell.measure(kind="wot", gear=1, trigger={"kind": "speed", "kmh": 60})
        assert run["state"] == "error" and "within 25 s" in run["reasons"][0]
        await cell.comes_to_rest()
