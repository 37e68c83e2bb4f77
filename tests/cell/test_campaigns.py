"""Whole campaigns: the next step, the checks around the runs, and unattended work."""

import pytest

from hemicell.service.rules.campaign import Campaign
from hemicell.service.rules.evaluate import evaluate
from hemicell.simulation.cell import array
from hemicell.simulation.register_bank import DEFAULT_MAP
from hemicell.simulation.vehicles import ELECTRIC
from support import until
from support.lab import lab


@pytest.mark.system
async def test_one_line_then_a_discard_then_a_drift(tmp_path):
    async with lab(tmp_path, vehicle=ELECTRIC, microphones=array(sides=["left"])) as cell:
        stopped = await cell.unattended()
        assert (
            stopped["state"] == "stopped" and "Turn the vehicle so that its right side" in stopped["reason"]
        )
        cell.sim.turn_vehicle()
        await cell.call("PATCH", cell.campaign, {"placement": cell.sim.campaign()["placement"]})
        run = await cell.measure(kind="wot")
        truth = cell.sim.outdoor_pass(cell.sim.time_pedal_pressed(), -10 - ELECTRIC.pre_acceleration_m)
        assert "left_db" not in run and run["right_db"] == pytest.approx(truth.right_db.max(), abs=0.1)
        assert (await cell.unattended())["state"] == "complete"

        result, runs = await cell.result(), await cell.call("GET", f"{cell.campaign}/runs")
        assert result["verdict"] == "pass" and not result["missing"]
        assert [run["kind"] for run in runs] == [
            *("ambient", "calibration", "background"),
            *(["wot"] * 4 + ["crs"] * 4) * 2,
            *("background", "calibration"),
        ]
        from_file = evaluate(Campaign.model_validate(await cell.call("GET", f"{cell.campaign}/readings")))
        assert from_file.model_dump(mode="json")["steps"] == result["steps"]

        discarded = await cell.call("POST", f"/runs/{run['id']}/discard", {"reason": "a door slammed"})
        assert not discarded["valid"] and discarded["right_db"] == run["right_db"]
        assert (await cell.result())["verdict"] == "incomplete"
        assert (await cell.call("GET", f"{cell.campaign}/next"))["request"] == {"kind": "wot", "v_test": 50}

        repeated = await cell.measure(kind="wot")
        cell.sim.set_gain_error("L07", 0.6)
        assert repeated["valid"] and (await cell.measure(kind="calibration"))["levels_db"]["L07"] == 94.6
        assert "L07 drifted 0.6 dB" in (await cell.call("GET", f"/runs/{repeated['id']}"))["reasons"][0]


@pytest.mark.system
async def test_an_unattended_campaign_gives_up_with_the_reason(tmp_path):
    async with lab(tmp_path, vehicle=ELECTRIC, microphones=array(1.5, 3, 9)) as cell:
        stopped = await cell.unattended()
        assert "Gave up after 9 runs" in stopped["reason"] and "Extend the array" in stopped["reason"]


async def test_stop_ends_an_unattended_campaign(tmp_path):
    async with lab(tmp_path, microphones=array(3)) as cell:
        await cell.call("POST", f"{cell.campaign}/unattended")
        await until(lambda: cell.sim.dyno.speed_kmh > 10, within_s=60)
        assert (
            await cell.http.post(f"/api/v1{cell.campaign}/runs", json={"kind": "ambient"})
        ).status_code == 409
        await cell.call("POST", "/stop")
        assert (await cell.call("GET", f"{cell.campaign}/unattended"))["state"] == "stopped"
        await until(lambda: cell.sim.dyno.speed_kmh == 0)
        assert (await cell.call("GET", f"{cell.campaign}/runs"))[-1]["state"] == "aborted"
        assert (await cell.measure(kind="ambient", air_c=19))["air_c"] == 19


async def test_a_calibrator_is_carried_from_microphone_to_microphone(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "hemicell.simulation.calibrators.calibrate_topic", lambda _: "no/electrical/calibration"
    )
    async with lab(tmp_path, microphones=array(1, 0, 1, ["left"]), node_offsets_s=[0]) as cell:
        cell.sim.set_gain_error("L02", -0.3)
        run = await cell.start(kind="calibration", level_db=114)
        for mic in ("L02", "L01"):
            cell.sim.place_calibrator(mic, 114)
            while mic in (await cell.call("GET", f"{run}?wait=0.2")).get("message", mic):
                pass
            cell.sim.remove_calibrator(mic)
        assert (await cell.ended(run))["levels_db"] == {"L01": 114.0, "L02": 113.7}


async def test_the_background_is_the_loudest_moment_of_any_microphone(tmp_path):
    async with lab(tmp_path, vehicle=ELECTRIC, microphones=array(5), node_offsets_s=[0]) as cell:
        run = await cell.start(kind="background")
        await cell.reach(run, "measuring")
        await cell.call("GET", f"{run}?wait=8")
        cell.sim.set_gain_error("R03", 1.5)
        run = await cell.ended(run)
        assert run["level_db"] == run["levels_db"]["R03"] and 37.5 <= run["level_db"] <= 38.5


async def test_a_robot_that_cannot_change_gear_does_not_search_for_gears(tmp_path):
    write = {name: signal for name, signal in DEFAULT_MAP["write"].items() if name != "gear"}
    async with lab(tmp_path, microphones=array(5), dyno=DEFAULT_MAP | {"write": write}) as cell:
        reply = await cell.http.post(f"/api/v1{cell.campaign}/unattended")
        assert reply.status_code == 422 and "dyno.write.gear" in reply.text
