"""The service in its own process, in real time, behind Mosquitto. The simulator runs in this one."""

import asyncio
import gc
import json
import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import DEVNULL, PIPE

import httpx
import numpy as np
import psutil
import pytest
from playwright.sync_api import sync_playwright

from hemicell.simulation.cell import SimulatedCell, array
from hemicell.simulation.fast_loop import run_fast
from support import need_program
from support.lab import lab
from support.many_runs import USUAL
from support.mosquitto import mosquitto
from support.processes import hemicell, open_campaign, serving, wait_for

SECONDS = float(os.environ.get("HEMICELL_BENCH_S", 120))
SUPPORT = {"PYTHONPATH": str(Path(__file__).parents[1])}


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """A folder whose database holds one whole campaign, and that campaign's path."""

    async def measure():
        async with lab(folder, microphones=USUAL) as cell:
            assert (await cell.unattended())["state"] == "complete"
            return cell.campaign

    folder = tmp_path_factory.mktemp("measured")
    return folder, run_fast(measure())


def beside_a_cell(folder, work, **cell):
    async def main(port):
        async with SimulatedCell(broker_port=port, **{"microphones": USUAL} | cell) as sim:
            sim.write_files(folder)
            gc.freeze()
            return await asyncio.to_thread(work, sim)

    with mosquitto(folder) as port:
        return asyncio.run(main(port))


@contextmanager
def timed_service(folder):
    """A client, and a dict that has the timings afterwards."""
    command = [sys.executable, "-m", "support.timed_service", "serve", "--config", "cell.toml", "--port", "0"]
    timings, env = {}, os.environ | SUPPORT | {"TIMINGS": "timings.json"}
    with subprocess.Popen(command, cwd=folder, env=env, stdout=PIPE, stderr=DEVNULL, text=True) as process:
        try:
            url = process.stdout.readline().split()[-1]
            with httpx.Client(base_url=f"{url}/api/v1", trust_env=False, timeout=60) as http:
                yield http, timings
        finally:
            process.terminate()
    timings |= json.loads((folder / "timings.json").read_text())


@contextmanager
def dashboard(url):
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=need_program("chromium"), args=flags)
        browser.new_page().goto(url)
        yield
        browser.close()


def metric(text, name):
    return float(re.search(rf"^hemicell_{name}\S+ (.*)", text, re.M)[1])


def load(folder, **cell):
    """The service's share of one core, and its peak in MB, during an unattended campaign."""

    def work(sim):
        with serving(folder / "cell.toml") as (process, http):
            campaign, service = open_campaign(http, folder / "r51.json"), psutil.Process(process.pid)
            root, missing, peak_mb = str(http.base_url.copy_with(path="/")), 0, 0
            with dashboard(f"{root}#{campaign}"):
                http.post(f"{campaign}/unattended").raise_for_status()
                wait_for(lambda: sim.dyno.history[-1].speed_kmh > 1, within_s=120)
                started, cpu_s = time.monotonic(), sum(service.cpu_times()[:4])
                while time.monotonic() < started + SECONDS:
                    assert http.get(f"{campaign}/unattended?wait=10").json()["state"] == "running"
                    missing += metric(http.get(f"{root}metrics").text, "frames_missing")
                    family = [service, *service.children(recursive=True)]
                    peak_mb = max(peak_mb, sum(one.memory_info().rss for one in family) / 1e6)
                share = (sum(service.cpu_times()[:4]) - cpu_s) / (time.monotonic() - started)
            runs = [run for run in http.get(f"{campaign}/runs").json()[3:] if "valid" in run]
        print(
            f"\n{len(sim.config.microphones)} microphones: {share:.1%} of a core, {peak_mb:.0f} MB,"
            f" {missing:.0f} frames lost, {sum(run['valid'] for run in runs)} of {len(runs)} pass-bys valid"
        )
        assert not missing and runs and all(run["valid"] for run in runs), runs
        return share, peak_mb

    folder.mkdir()
    return beside_a_cell(folder, work, **cell)


def test_the_usual_cell_and_ten_times_its_microphones(tmp_path):
    share, peak_mb = load(tmp_path / "usual")
    many = {"microphones": array(0.15, -14.925, 14.925), "node_offsets_s": range(20)}
    assert load(tmp_path / "large", **many)[0] <= 10 * share
    assert share < 0.15 and peak_mb < 200


def test_the_first_look_at_each_page_leaves_no_gap_in_the_poll(tmp_path):
    def work(_):
        with serving(tmp_path / "cell.toml") as (_, http):
            campaign = open_campaign(http, tmp_path / "r51.json")
            root = str(http.base_url.copy_with(path="/"))

            def gap_s():
                return metric(http.get(f"{root}metrics").text, "dyno_gap_seconds")

            wait_for(lambda: gap_s() < 0.1, within_s=60)  # until the service's start is forgotten
            for url in (root, f"{root}docs", f"{root}openapi.json", f"{campaign}/report.pdf"):
                http.get(url).raise_for_status()
            return gap_s()

    gap_s = beside_a_cell(tmp_path, work)
    print(f"\nThe longest gap in the poll, at the first look at each page: {1000 * gap_s:.0f} ms")
    assert gap_s < 0.1


def test_memory_over_200_runs(tmp_path):
    """Faster than life, so here the simulator shares the process."""
    command = [sys.executable, "-m", "support.many_runs", tmp_path]
    sizes_mb = json.loads(subprocess.check_output(command, env=os.environ | SUPPORT))
    early, middle, late = (np.median(sizes_mb[end - 20 : end]) for end in (40, 120, 200))
    print(f"\nMemory at runs 21 to 40, 101 to 120 and 181 to 200: {early:.0f}, {middle:.0f}, {late:.0f} MB")
    assert late < 1.05 * early


def test_the_poll_while_reports_render_and_20_clients_stream(measured):
    folder, campaign = measured

    def work(sim):
        bare = [sys.executable, "-m", "support.polling", sim.config.dyno.url.rpartition(":")[2]]
        with timed_service(folder) as (http, timings), ExitStack() as others:
            wait_for(lambda: not http.get("/status").json()["problems"])
            stream = [need_program("curl"), "-sN", "--noproxy", "*", f"{http.base_url}events"]
            streams = [others.enter_context(subprocess.Popen(stream, stdout=DEVNULL)) for _ in range(20)]
            loop = others.enter_context(subprocess.Popen(bare, env=os.environ | SUPPORT, stdout=PIPE))
            for process in (*streams, loop):
                others.callback(process.terminate)
            started, reports = time.monotonic(), 0
            while time.monotonic() < started + SECONDS / 2:
                reports += http.get(f"{campaign}/report.pdf").content.startswith(b"%PDF")
            ended = time.monotonic()
            assert reports and all(process.poll() is None for process in streams)
            loop.terminate()
            theirs = json.loads(loop.communicate()[0])
        since = theirs[0][0]
        ours, theirs = (
            [1000 * s for t, s in polls if since < t < ended] for polls in (timings["polls"], theirs)
        )
        return reports, np.percentile(ours, [50, 99, 100]), np.percentile(theirs, [50, 99, 100])

    reports, ours, theirs = beside_a_cell(folder, work)
    print(f"\nPoll delay over {reports} reports, median, 99 % and worst in ms:")
    print(f"service {ours.round(1)}, bare pymodbus {theirs.round(1)}: {ours[1] / theirs[1]:.2f} times")
    assert ours[1] <= 2 * theirs[1]


def test_from_the_last_frame_to_the_verdict(tmp_path):
    def work(_):
        with timed_service(tmp_path) as (http, timings):
            campaign = open_campaign(http, tmp_path / "r51.json")
            http.post(f"{campaign}/unattended").raise_for_status()
            assert http.get(f"{campaign}/unattended?wait=900", timeout=None).json()["state"] == "complete"
        return 1000 * np.array(timings["verdicts_s"])

    delays_ms = beside_a_cell(tmp_path, work)
    print(
        f"\n{len(delays_ms)} verdicts: median {np.median(delays_ms):.0f} ms, worst {delays_ms.max():.0f} ms"
    )
    assert delays_ms.max() < 100


def timed_ms(work, times=20):
    def once():
        started = time.perf_counter()
        work()
        return 1000 * (time.perf_counter() - started)

    return np.percentile([once() for _ in range(times)], [50, 100])


def test_judging_16_runs_again(measured):
    folder, campaign = measured

    def work(sim):
        other = {"tyre": sim.campaign()["tyre"] | {"reference_speed_kmh": 55}}
        with serving(folder / "cell.toml") as (_, http):
            wait_for(lambda: not http.get("/status").json()["problems"])
            assert sum(run["kind"] in ("wot", "crs") for run in http.get(f"{campaign}/runs").json()) == 16
            return timed_ms(lambda: http.post(f"{campaign}/comparison", json=other).raise_for_status())

    median, worst = beside_a_cell(folder, work)
    print(f"\nJudging again: median {median:.0f} ms, worst {worst:.0f} ms")
    assert median < 200


def test_help():
    median, worst = timed_ms(lambda: hemicell("--help").check_returncode())
    print(f"\nhemicell --help: median {median:.0f} ms, worst {worst:.0f} ms")
    assert median < 300
