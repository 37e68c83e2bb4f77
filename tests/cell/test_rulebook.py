"""The further tests of UN R51 in the cell: a truck, ASEP, RD-ASEP, and a vehicle that stands."""

import asyncio
import math

import pytest

from hemicell.drivers.config import Microphone
from hemicell.service.rules.campaign import Campaign
from hemicell.service.rules.evaluate import evaluate
from hemicell.simulation.cell import array
from hemicell.simulation.vehicles import FLAP, PETROL, TRUCK
from support import until
from support.lab import lab

COARSE = {"microphones": array(2.5), "node_offsets_s": [0]}


async def complete(cell):
    ended = await cell.unattended()
    assert ended["state"] == "complete", ended
    result = await cell.result()
    from_file = evaluate(Campaign.model_validate(await cell.call("GET", f"{cell.campaign}/readings")))
    assert from_file.model_dump(mode="json")["steps"] == result["steps"]
    return result, await cell.call("GET", f"{cell.campaign}/runs")


@pytest.mark.system
async def test_a_truck_is_driven_to_its_targets_and_read_to_5_m_past_bb(tmp_path):
    async with lab(tmp_path, vehicle=TRUCK) as cell:
        run = await cell.measure(kind="wot", gear=8)
        truth = cell.sim.outdoor_pass(cell.sim.time_pedal_pressed(), -10)
        assert (await cell.call("GET", f"/runs/{run['id']}/trace"))["x_m"][-1] == pytest.approx(15, abs=0.1)
        assert run["left_db"] == pytest.approx(truth.left_db[truth.x_m <= 15].max(), abs=0.1)
        result, _ = await complete(cell)
        # 85 to 89 % of 1800 1/min is 34.0 to 35.6 km/h in gear 8, at 45 1/min per km/h.
        assert (result["gears"], result["test_mass_kg"]) == ([8], 15_000)
        assert 1530 <= result["per_gear"][0]["n_bb"] <= 1602 and 34 <= result["per_gear"][0]["v_bb"] <= 35.6


@pytest.mark.parametrize(("vehicle", "verdict"), [(PETROL, "pass"), (FLAP, "fail")], ids=["plain", "flap"])
@pytest.mark.system
async def test_asep_is_driven_unattended_in_each_valid_gear(tmp_path, vehicle, verdict):
    async with lab(tmp_path, vehicle=vehicle, **COARSE) as cell:
        await cell.open_campaign(asep={})
        result, runs = await complete(cell)
        assert result["l_urban_db"] <= result["limit_db"]
        assert result["verdict"] == result["asep"]["verdict"] == verdict, result["failures"]
        gears = set(range(1, result["gears"][0] + 1)) - set(result["asep"]["invalid_gears"])
        driven = {(run["gear"], run.get("point")) for run in runs if run["kind"] == "asep" and run["valid"]}
        assert len(gears) >= 2 and driven >= {(gear, f"P{n}") for gear in gears for n in (1, 2, 3, 4)}
        if verdict == "fail":
            over = [
                point for point in result["asep"]["points"] if point["level_db"] > point.get("limit_db", 999)
            ]
            assert len(over) >= 3 and all(point["n_bb"] > 3300 for point in over)


async def test_asep_is_driven_at_full_throttle_after_a_test_at_partial_load(tmp_path):
    async with lab(tmp_path, **COARSE) as cell:
        await cell.open_campaign(vehicle=PETROL.description() | {"wot_pedal_pct": 60})
        run = await cell.start(kind="asep", gear=3, v_aa=40)
        await cell.reach(run, "measuring")
        await until(lambda: cell.sim.dyno.pedal_pct == 100, within_s=1)
        assert (await cell.ended(run))["valid"]


@pytest.mark.system
async def test_a_cell_waits_for_each_mode_of_asep_to_be_selected(tmp_path):
    async with lab(tmp_path, **COARSE) as cell:
        await cell.open_campaign(asep={"modes": ["comfort", "sport"]})
        await cell.call("POST", f"{cell.campaign}/unattended")
        asked = []
        while (await cell.call("GET", f"{cell.campaign}/unattended?wait=5"))["state"] == "running":
            run_id = (await cell.call("GET", "/status")).get("run_id")
            run = await cell.call("GET", f"/runs/{run_id}") if run_id else {}
            if run.get("state") == "armed" and run["message"].startswith("Select"):
                asked.append(run["message"])
                await cell.comes_to_rest()
                await cell.call("POST", f"/runs/{run['id']}/trigger")
        assert asked == [f"Select the mode {mode}, then fire the trigger." for mode in ("comfort", "sport")]
        result = await cell.result()
        assert [mode["verdict"] for mode in result["asep"]["modes"].values()] == ["pass", "pass"]
        assert result["verdict"] == "pass"


async def test_rd_asep_in_the_cell_is_for_development(tmp_path):
    async with lab(tmp_path, **COARSE) as cell:
        run = await cell.measure(kind="rd_asep", gear=3, v_aa=40, pedal_pct=60)
        assert run["valid"] and run["v_aa"] == pytest.approx(40, abs=1) and run["v_bb"] > 42, run
        assert any("for development only" in warning for warning in (await cell.result())["warnings"])


@pytest.mark.system
async def test_stationary_sound_at_two_outlets(tmp_path):
    near = [
        Microphone(id=name, group="exhaust", x_m=-2.45, y_m=y_m, z_m=0.3)
        for name, y_m in (("near", -0.85), ("far", 0.85))
    ]
    async with lab(tmp_path, microphones=[*array(5), *near], node_offsets_s=[0]) as cell:
        await cell.open_campaign(stationary={})
        async with cell.between_checks():
            for outlet in ("near", "far") * 3:
                run = await cell.measure(kind="stationary", outlet=outlet)
                assert run["valid"] and run["engine_rpm"] == pytest.approx(3750, rel=0.03), run
                assert cell.sim.dyno.speed_kmh == 0

        result = (await cell.result())["stationary"]
        outlets = result["outlets"]["default"]
        assert result["target_rpm"] == 3750  # for S over 5000 and under 7500 1/min
        assert result["level_db"] == outlets["near"] > outlets["far"] + 3


async def test_compressed_air_is_the_reading_less_1_db(tmp_path):
    beside = [Microphone(id=f"air{y_m}", group="air", x_m=0, y_m=y_m, z_m=1.2) for y_m in (8, -8)]
    async with lab(tmp_path, vehicle=TRUCK, microphones=[*array(5), *beside], node_offsets_s=[0]) as cell:
        await cell.open_campaign(vehicle=TRUCK.description() | {"air_brakes": True})
        async with cell.between_checks():
            for level_db in (73.4, 74.0):
                run = await cell.start(kind="compressed_air", seconds=4)
                await cell.reach(run, "measuring")
                await asyncio.sleep(1)
                cell.sim.vent_air(level_db)
                assert math.isclose((await cell.ended(run))["left_db"], level_db, abs_tol=0.11)

        result = await cell.result()
        assert result["compressed_air"]["level_db"] == pytest.approx(73, abs=0.11)
        assert result["verdict"] == "fail" and "Annex 5, 3" in result["failures"][0]
