"""The service as a real process that is killed, frozen or started twice. The simulator runs in this one."""

import asyncio
import shutil
import signal
import sys
import threading
from contextlib import asynccontextmanager

import pytest

from hemicell.simulation.avas import SOUND
from hemicell.simulation.cell import SimulatedCell, array, planes
from support import until, was_a_pause
from support.processes import hemicell, open_campaign, serving, under_way, wait_for

pytestmark = pytest.mark.real_time


@asynccontextmanager
async def simulated(directory, **options):
    async with SimulatedCell(**{"microphones": array(10)} | options) as sim:
        sim.write_files(directory)
        yield sim


def start(http, campaign, **request):
    return "/runs/" + http.post(f"{campaign}/runs", json=request).json()["id"]


def rolls(status):
    return status.get("v_kmh", 0) > 10


async def test_after_sigkill_the_watchdog_stops_the_rollers_and_nothing_acknowledged_is_lost(tmp_path):
    def crash():
        with serving(tmp_path / "cell.toml") as (service, http):
            campaign = open_campaign(http, tmp_path / "r51.json")
            kept = http.get(start(http, campaign, kind="ambient", air_c=19.5) + "?wait=30").json()
            under_way(http, campaign, rolls, kind="crs", gear=3)
            service.kill()
        return campaign, kept

    def restart():
        with serving(tmp_path / "cell.toml") as (_, http):
            first, *repeated, cut_off = http.get(f"{campaign}/runs").json()
            assert all(was_a_pause(run["reasons"]) for run in repeated)
            assert first == kept and cut_off["state"] == "error" and "stopped during" in cut_off["reasons"][0]
            assert http.get(start(http, campaign, kind="ambient") + "?wait=30").json()["valid"]
        assert hemicell("verify", "--config", tmp_path / "cell.toml").returncode == 0

    async with simulated(tmp_path) as sim:
        campaign, kept = await asyncio.to_thread(crash)
        await until(lambda: (sim.dyno.mode, sim.dyno.pedal_pct, sim.dyno.speed_kmh) == ("stop", 0, 0))
        distance_m = sim.dyno.advance().distance_m
        await asyncio.to_thread(restart)
        assert sim.dyno.advance().distance_m == distance_m


async def test_a_service_that_hangs_is_stopped_by_the_watchdog_and_does_not_resume(tmp_path):
    def hang():
        with serving(tmp_path / "cell.toml") as (service, http):
            run = under_way(http, open_campaign(http, tmp_path / "r51.json"), rolls, kind="crs", gear=3)
            service.send_signal(signal.SIGSTOP)
            try:
                distance_m = wait_for(
                    lambda: (last := sim.dyno.history[-1]).speed_kmh == 0 and last.distance_m
                )
            finally:
                service.send_signal(signal.SIGCONT)
            assert http.get(f"{run}?wait=30").json()["state"] == "error"
            assert http.get("/status").json()["state"] == "fault"
            assert sim.dyno.history[-1].distance_m == distance_m

    async with simulated(tmp_path) as sim:
        await asyncio.to_thread(hang)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
async def test_a_generator_is_at_zero_after_sigterm_or_once_the_service_is_back(tmp_path, how):
    def end():
        with serving(tmp_path / "cell.toml") as (service, http):
            campaign = open_campaign(http, tmp_path / "r138.json")
            under_way(http, campaign, lambda s: s.get("injected_kmh", 0) >= 20, kind="constant", speed_kmh=20)
            service.send_signal(how)
            service.wait(30)

    def restart():
        with serving(tmp_path / "cell.toml"):
            cleared.wait(30)

    microphones, cleared = planes(ends=["front"])[:2], threading.Event()
    async with simulated(
        tmp_path, microphones=microphones, avas=SOUND, injection="modbus", rollers=False
    ) as sim:
        await asyncio.to_thread(end)
        if how == signal.SIGKILL:
            assert sim.avas.driving.kmh >= 20
            back = asyncio.create_task(asyncio.to_thread(restart))
            await until(lambda: sim.avas.driving.kmh == 0)
            cleared.set()
            await back
        assert sim.avas.driving.kmh == 0


async def test_a_second_service_refuses_to_start_even_from_a_copy_of_the_config(tmp_path):
    def twice():
        (tmp_path / "copy").mkdir()
        copy = shutil.copy(tmp_path / "cell.toml", tmp_path / "copy")
        with serving(tmp_path / "cell.toml") as (_, http):
            run = start(http, open_campaign(http, tmp_path / "r51.json"), kind="calibration", level_db=80)
            for config in [tmp_path / "cell.toml", copy][: 1 + (sys.platform == "linux")]:
                second = hemicell("serve", "--config", config, "--port", "0")
                assert second.returncode == 2 and "Another service" in second.stderr
            assert http.get(f"{run}?wait=30").json()["state"] == "done"

    async with simulated(tmp_path):
        await asyncio.to_thread(twice)


async def test_a_backup_made_while_serving_is_restored(tmp_path):
    def back_up_and_restore():
        config, copy = tmp_path / "cell.toml", tmp_path / "copy.db"
        with serving(config) as (_, http):
            campaign = open_campaign(http, tmp_path / "r51.json")
            run = start(http, campaign, kind="calibration")
            kept = http.get(f"{run}?wait=30").json(), http.get(f"{run}/recording.npz").content
            start(http, campaign, kind="background")
            assert hemicell("backup", "--config", config, copy).returncode == 0
        again = hemicell("backup", "--config", config, copy)
        assert again.returncode == 2 and "exists already" in again.stderr
        assert hemicell("verify", "--database", copy).returncode == 0
        copy.replace(tmp_path / "hemicell.db")
        with serving(config) as (_, http):
            assert (http.get(run).json(), http.get(f"{run}/recording.npz").content) == kept
            assert [run["state"] for run in http.get(f"{campaign}/runs").json()] == ["done", "error"]

    async with simulated(tmp_path):
        await asyncio.to_thread(back_up_and_restore)
