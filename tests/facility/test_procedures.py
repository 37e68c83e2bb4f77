"""Each check on the simulated cell: true to physics when all is well, and failing for its own reason."""

import math
from contextlib import asynccontextmanager

import numpy as np
import pytest

from hemicell.drivers.config import Limits
from hemicell.simulation.cell import array
from hemicell.simulation.register_bank import DEFAULT_MAP
from hemicell.simulation.vehicles import ELECTRIC, TRUCK
from support import until
from support.facility import FILE, LOAD, coast_down, coast_s
from support.lab import SPEED_ONLY, lab

FEW = array(spacing_m=5)


@asynccontextmanager
async def empty_cell(directory, file=None, **options):
    async with lab(directory, **{"microphones": FEW} | options) as cell:
        cell.sim.dyno.is_empty = True
        cell.campaign = "/campaigns/" + (await cell.call("POST", "/campaigns", FILE | (file or {})))["id"]
        yield cell


async def fired(cell, **request):
    run = await cell.start(**request)
    await cell.reach(run, "armed")
    await cell.call("POST", f"{run}/trigger")
    return run


async def measure(cell, **request):
    return await cell.ended(await fired(cell, **request))


async def check(cell, part):
    found = (await cell.result())["checks"][part]
    return found["verdict"], {figure["name"]: figure["value"] for figure in found["figures"]}


async def test_a_constant_tone_passes_unchanged_and_a_gain_error_is_found(tmp_path):
    async with empty_cell(tmp_path, microphones=array(spacing_m=2.5, from_x_m=-20, to_x_m=20)) as cell:
        tone = (await measure(cell, kind="tone"))["facility"]
        assert tone["v_kmh"] == 50 and set(tone["levels_db"].values()) == {94}
        for curve in tone["pass_by"].values():  # 40 m, which is longer than one pass
            assert {x_m for x_m, _ in curve} >= {i / 4 for i in range(-79, 80)}
            assert {db for _, db in curve} == {94}
        assert (await check(cell, "tone"))[0] == "pass"
        await cell.comes_to_rest()

        cell.sim.set_gain_error("R07", 0.8)  # at x = -5 m
        tone = (await measure(cell, kind="tone", level_db=90))["facility"]
        verdict, figures = await check(cell, "tone")
        assert verdict == "fail" and figures.pop("Channel R07") == 0.8
        assert {db for _, db in tone["pass_by"]["left"]} == {90}
        # Its share of the line is the Catmull-Rom kernel, passed at 50 km/h and smoothed by the Fast filter.
        t = np.arange(-0.4, 0.4, 0.001)
        u = np.abs(t) * 50 / 3.6 / 2.5
        share = np.select([u < 1, u < 2], [1.5 * u**3 - 2.5 * u**2 + 1, -0.5 * u**3 + 2.5 * u**2 - 4 * u + 2])
        shown = np.convolve(share, np.exp(-np.arange(800) / 125) / 125)[:800]
        x_m, db = max(tone["pass_by"]["right"], key=lambda point: point[1])
        assert x_m == pytest.approx(-5 - t[shown.argmax()] * 50 / 3.6, abs=0.3)
        assert db - 90 == pytest.approx(10 * math.log10(1 + shown.max() * (10**0.08 - 1)), abs=0.02)
        assert [run.get("note") for run in (await cell.result())["runs"]] == ["Replaced by run 2.", None]


async def test_closer_lines_get_no_correction_for_distance_and_a_dead_channel_is_named(tmp_path):
    near = [mic.model_copy(update={"y_m": 5.0}) for mic in array(spacing_m=5, sides=["left"])]
    async with empty_cell(tmp_path, microphones=near) as cell:
        assert {db for _, db in (await measure(cell, kind="tone"))["facility"]["pass_by"]["left"]} == {94}
        cell.sim.set_gain_error("L02", -20)
        run = await measure(cell, kind="tone")
        assert run["reasons"] == ["No steady tone near 94 dB was heard on L02."]
        await cell.comes_to_rest()
        assert not cell.service.status().fault


async def test_the_free_field_and_a_room_that_reflects(tmp_path):
    def level_db(metres, absorption_m2):
        return 10 * math.log10(10**9.5 * (1 / metres**2 + 8 * math.pi / absorption_m2) + 10**3.6)

    async with empty_cell(tmp_path) as cell:
        await measure(cell, kind="empty_dyno", speed_kmh=0)
        near_m, far_m = math.hypot(7.5, 1.2), math.hypot(15, 7.5, 1.2)
        for absorption_m2, verdict in ((math.inf, "pass"), (1500, "fail")):
            cell.sim.room.loudspeaker, cell.sim.room.absorption_m2 = (0, 0, 0, 95), absorption_m2
            heard = (await measure(cell, kind="free_field"))["facility"]["microphones"]
            assert heard[0]["distance_m"] == pytest.approx(far_m, abs=0.001)
            # The mean of 10 s of the simulator's noise has a standard deviation of 0.03 dB.
            assert heard[0]["level_db"] == pytest.approx(level_db(far_m, absorption_m2), abs=0.1)
            fall_db = level_db(near_m, absorption_m2) - level_db(far_m, absorption_m2)
            found, figures = await check(cell, "free_field")
            assert found == verdict
            assert [*figures.values()] == [pytest.approx(20 * math.log10(far_m / near_m) - fall_db, abs=0.2)]
        assert "The free field band by band" in " ".join((await cell.result())["not_checked"])

        cell.sim.room.loudspeaker, cell.sim.room.absorption_m2 = (0, 0, 0, 69), math.inf  # 45 dB at the ends
        faint = await measure(cell, kind="free_field")
        assert not faint["valid"] and "L01, L07, R01, R07. Turn it up." in faint["reasons"][0]
        assert (await check(cell, "free_field"))[0] == "fail"


@pytest.mark.parametrize(("rollers_db", "verdict"), [(44, "pass"), (56, "fail")])
@pytest.mark.system
async def test_the_background_of_a_quiet_and_of_a_loud_dyno(tmp_path, rollers_db, verdict):
    def nearest_db(kmh):
        rollers = 10 ** (rollers_db / 10) * (kmh / 50) ** 3 * 7.5**2 / (7.5**2 + 1.2**2)
        return 10 * math.log10(rollers + 10**3.6)

    async with empty_cell(tmp_path) as cell:
        cell.sim.room.rollers_db = rollers_db
        for kmh in (0, 35, 50):
            assert "background_db" not in await cell.result()
            levels_db = (await measure(cell, kind="empty_dyno", speed_kmh=kmh))["facility"]["levels_db"]
            assert 0 < levels_db["L04"] - nearest_db(kmh) < 1  # the maximum of a noise that wanders by 0.2 dB
        assert (await cell.result())["background_db"] == max(levels_db.values())
        assert (await check(cell, "empty_dyno"))[0] == verdict
        await cell.comes_to_rest()


@pytest.mark.parametrize(
    ("response_s", "extra_kg", "failing"),
    [
        (0, 0, []),
        (0.08, 0, []),
        (0.3, 0, ["Response time"]),
        (0, 100, ["Deceleration against force over mass"]),
    ],
)
async def test_the_response_of_a_quick_a_sluggish_and_a_heavy_dyno(tmp_path, response_s, extra_kg, failing):
    async with empty_cell(tmp_path) as cell:
        cell.sim.dyno.response_s, cell.sim.dyno.extra_mass_kg = response_s, extra_kg
        found = (await measure(cell, kind="dyno_response"))["facility"]
        assert found["response_s"] == pytest.approx(response_s, abs=0.015)
        assert found["deceleration_ms2"] == pytest.approx(1500 / (1500 + extra_kg), abs=0.002)
        figures = (await cell.result())["checks"]["dyno_response"]["figures"]
        assert [figure["name"] for figure in figures if not figure["passed"]] == failing
        await cell.comes_to_rest()


@pytest.mark.parametrize(("friction_n", "verdict"), [(0, "pass"), (25, "fail")])
@pytest.mark.system
async def test_the_dyno_coasts_as_it_is_set_or_with_a_wrong_load(tmp_path, friction_n, verdict):
    track = {"road_load": None, "coast_down": coast_down(f0=200, f1=1, f2=0.05)}
    async with empty_cell(tmp_path, track, microphones=FEW[:2]) as cell:
        cell.sim.dyno.friction_n = friction_n
        found = (await measure(cell, kind="coast_down"))["facility"]
        assert found["seconds"] == pytest.approx(coast_s(80, 20, 200 + friction_n, 1, 0.05), abs=0.15)
        assert [round(kmh) for kmh, _ in found["forces"]] == [75, 65, 55, 45, 35, 25]
        for kmh, newtons in found["forces"]:
            assert newtons == pytest.approx(200 + friction_n + kmh + 0.05 * kmh**2, abs=0.7)
        assert (await check(cell, "coast_down"))[0] == verdict
        await cell.comes_to_rest()

        await cell.call("PATCH", cell.campaign, {"coast_down": coast_down()})
        assert (await check(cell, "coast_down"))[0] == "incomplete"


async def test_a_truck_on_a_dyno_that_reads_tenths_and_has_no_clock(tmp_path):
    dyno = DEFAULT_MAP | {"read": {"speed": {"table": "input", "address": 0, "scale": 0.1}}}
    truck = {"vehicle": TRUCK.description(), "road_load": LOAD | {"f0_n": 9000}}
    async with empty_cell(tmp_path, truck, dyno=dyno, microphones=array(15, sides=["right"])) as cell:
        cell.sim.dyno.response_s = 0.3
        curve = (await measure(cell, kind="tone"))["facility"]["pass_by"]["right"]
        assert {db for _, db in curve} == {94} and len(curve) >= 119
        step = (await measure(cell, kind="dyno_response"))["facility"]
        assert step["deceleration_ms2"] == pytest.approx(5000 / 15_000, rel=0.01)
        assert step["response_s"] == pytest.approx(0.3, abs=0.05)  # half a digit takes 0.04 s
        for kmh, newtons in (await measure(cell, kind="coast_down"))["facility"]["forces"]:
            assert newtons == pytest.approx(9000 + 0.6 * kmh + 0.034 * kmh**2, rel=0.005)


async def test_a_dyno_that_is_only_observed_is_worked_by_a_person(tmp_path):
    file = {"road_load": LOAD | {"f0_n": 900}}
    async with empty_cell(tmp_path, file, dyno=SPEED_ONLY, microphones=FEW[:2]) as cell:
        rollers = cell.sim.dyno
        run = await fired(cell, kind="empty_dyno")
        rollers.mode, rollers.set_point_kmh = "speed", 46
        assert "not 50 ± 1" in (await cell.ended(run))["reasons"][0]

        run = await fired(cell, kind="coast_down")
        rollers.set_point_kmh = 80
        assert "held at 80.0 km/h" in (await cell.ended(run))["reasons"][0]

        run = await fired(cell, kind="coast_down")
        rollers.f0, rollers.set_point_kmh = 900, 82
        await until(lambda: "let it coast" in cell.service.active_run.message)
        rollers.mode = "road"
        assert (await cell.ended(run))["facility"]["seconds"] == pytest.approx(coast_s(80, 20, 900), abs=0.15)
        assert (await check(cell, "coast_down"))[0] == "pass" and rollers.writes == 0

        reply = await cell.http.post(f"/api/v1{cell.campaign}/runs", json={"kind": "dyno_response"})
        assert reply.status_code == 422 and "elsewhere.dyno_response" in reply.text


async def test_nobody_is_sent_to_rollers_that_turn_and_they_stand_for_the_free_field(tmp_path):
    async with empty_cell(tmp_path, dyno=SPEED_ONLY) as cell:
        rollers, cell.sim.room.loudspeaker = cell.sim.dyno, (0, 0, 0, 95)
        rollers.mode, rollers.set_point_kmh = "speed", 50
        await until(lambda: rollers.speed_kmh == 50)
        run = await cell.start(kind="free_field")
        waiting = await cell.call("GET", f"{run}?wait=5")
        assert waiting["state"] == "preparing" and "Stay out" in waiting["message"]
        rollers.mode = "stop"
        await cell.reach(run, "armed")
        assert rollers.speed_kmh < 0.5
        await cell.call("POST", f"{run}/trigger")
        rollers.mode = "speed"
        assert "not 0 ± 1" in (await cell.ended(run))["reasons"][0]


@pytest.mark.parametrize("kind", ["tone", "empty_dyno", "dyno_response", "coast_down"])
async def test_nothing_turns_unconfirmed_and_a_stop_or_a_door_ends_it(tmp_path, kind):
    async with empty_cell(tmp_path, microphones=FEW[:2]) as cell:
        rollers, run = cell.sim.dyno, await cell.start(kind=kind)
        await cell.reach(run, "armed")
        prompt = (await cell.call("GET", f"{run}?wait=5"))["message"]
        assert prompt.startswith(f"The rollers will run up to {82 if kind == 'coast_down' else 50} km/h.")
        assert "rollers are empty" in prompt
        assert (rollers.mode, rollers.speed_kmh) == ("stop", 0)
        await cell.call("POST", f"{run}/trigger")
        await until(lambda: rollers.speed_kmh > 30)
        await cell.call("POST", "/stop")
        assert (await cell.ended(run))["state"] == "aborted"
        await cell.comes_to_rest()

        run = await fired(cell, kind=kind)
        await cell.reach(run, "measuring")
        async with cell.sim.fault("door_open"):
            assert (await cell.ended(run))["reasons"] == ["The chamber's door is open."]
        await cell.comes_to_rest()
        assert "door" in await cell.refusal(kind=kind)


async def test_a_vehicle_left_on_the_rollers_ends_the_run_at_once(tmp_path):
    async with empty_cell(tmp_path, microphones=FEW[:2]) as cell:
        cell.sim.dyno.is_empty = False
        assert "Take the vehicle off" in (await measure(cell, kind="coast_down"))["reasons"][0]
        await cell.comes_to_rest()
        assert max(state.speed_kmh for state in cell.sim.dyno.history) < 2


@pytest.mark.parametrize(
    "asked", [{"kind": "tone"}, {"kind": "empty_dyno", "speed_kmh": 0}, {"kind": "free_field"}]
)
async def test_an_idling_engine_ends_a_run_before_any_command_to_move(tmp_path, asked):
    async with empty_cell(tmp_path) as cell:
        cell.sim.dyno.is_empty, cell.sim.dyno.gear = False, 1
        assert "Take the vehicle off" in (await measure(cell, **asked))["reasons"][0]
        assert not any(state.speed_kmh for state in cell.sim.dyno.history)


async def test_an_engine_that_starts_late_ends_the_run_too(tmp_path):
    async with empty_cell(tmp_path, microphones=FEW[:2]) as cell:
        run = await fired(cell, kind="coast_down")
        await cell.reach(run, "measuring")
        cell.sim.dyno.is_empty = False
        assert "Take the vehicle off" in (await cell.ended(run))["reasons"][0]
        assert cell.sim.dyno.speed_kmh > 70


@pytest.mark.parametrize("name", ["f0", "f1", "f2", "test_mass"])
async def test_a_load_that_does_not_fit_its_register_is_refused_before_any_run(tmp_path, name):
    async def assert_refused(**request):
        reply = await cell.http.post(f"/api/v1{cell.campaign}/runs", json=request)
        assert reply.status_code == 422 and f"does not fit dyno.write.{name}" in reply.text

    load = {"f0_n": 140, "f1_n_per_kmh": -0.2, "f2_n_per_kmh2": 0.07}
    narrow = DEFAULT_MAP["write"][name] | {"type": "uint16", "scale": 1e-6 if name == "f2" else 1e-3}
    dyno = DEFAULT_MAP | {"write": DEFAULT_MAP["write"] | {name: narrow}}
    planes = [mic.model_copy(update={"id": f"P{mic.id}", "group": "front"}) for mic in FEW if mic.x_m == 0]
    planes = [mic.model_copy(update={"y_m": math.copysign(2, mic.y_m)}) for mic in planes]
    async with empty_cell(tmp_path, {"road_load": load}, dyno=dyno, microphones=[*FEW, *planes]) as cell:
        await assert_refused(kind="coast_down")
        if name in ("f0", "test_mass"):
            await assert_refused(kind="dyno_response")
        await cell.open_campaign(road_load=load)
        await assert_refused(kind="wot", gear=3)
        avas = {"rules": "r138-02", "vehicle": ELECTRIC.description(), "road_load": load}
        opened = await cell.call("POST", "/campaigns", avas | {"placement": {"front_x_m": 0}})
        cell.campaign = f"/campaigns/{opened['id']}"
        await assert_refused(kind="constant", speed_kmh=10, method="C")
        assert not cell.service.status().fault


@pytest.mark.parametrize("kind", ["dyno_response", "coast_down"])
async def test_rollers_that_run_away_latch_a_fault_without_a_robot_too(tmp_path, kind):
    write = {key: value for key, value in DEFAULT_MAP["write"].items() if key not in ("pedal", "gear")}
    dyno = {"control": "full", "read": DEFAULT_MAP["read"], "write": write}
    async with empty_cell(tmp_path, dyno=dyno, microphones=FEW[:2]) as cell:
        run = await fired(cell, kind=kind)
        await until(lambda: cell.sim.dyno.mode == "road")
        async with cell.sim.fault("runaway"):
            assert "gain speed" in (await cell.ended(run))["reasons"][0]
        await cell.comes_to_rest()
        assert cell.service.status().fault


async def test_what_a_cell_or_a_file_cannot_do_is_refused(tmp_path):
    async def refusal(campaign, **request):
        reply = await cell.http.post(f"/api/v1{campaign}/runs", json=request)
        assert reply.status_code == 422
        return reply.json()["detail"]

    slow = {"limits": Limits(max_speed_kmh=66)}
    async with empty_cell(tmp_path, {"road_load": None}, change=lambda _: slow) as cell:
        file = cell.campaign
        assert "max_speed_kmh" in await refusal(file, kind="empty_dyno", speed_kmh=65)
        assert "needs road_load or coast_down" in await refusal(file, kind="coast_down")
        assert "1 m from microphone L04" in await refusal(
            file, kind="free_field", source={"y_m": 7.4, "z_m": 1}
        )
        assert "has no wot runs" in await refusal(file, kind="wot", gear=3)
        await cell.call("PATCH", file, {"road_load": {"f0_n": 0, "f1_n_per_kmh": 0, "f2_n_per_kmh2": 0}})
        assert "nothing would slow" in await refusal(file, kind="coast_down")
        await cell.call("PATCH", file, {"road_load": {"f0_n": 900, "f1_n_per_kmh": 0, "f2_n_per_kmh2": 0}})
        forces = (await measure(cell, kind="coast_down"))["facility"]["forces"]
        assert [round(kmh) for kmh, _ in forces] == [55, 45, 35, 25]
        await cell.open_campaign()
        assert "has no tone runs" in await refusal(cell.campaign, kind="tone")
