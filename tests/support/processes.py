"""The installed `hemicell` command, as real processes."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx

from . import was_a_pause

HEMICELL = Path(sys.executable).with_name("hemicell")


def hemicell(*arguments):
    return subprocess.run([HEMICELL, *arguments], capture_output=True, encoding="utf-8")


@contextmanager
def running(*arguments):
    """The process, and the first line that it prints."""
    with subprocess.Popen([HEMICELL, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline()
        finally:
            process.terminate()


@contextmanager
def serving(config, **client):
    """The service's process, and a client for its API."""
    with (
        running("serve", "--config", config, "--port", "0") as (process, line),
        httpx.Client(base_url=line.split()[-1] + "/api/v1", trust_env=False, timeout=60, **client) as http,
    ):
        yield process, http


def wait_for(condition, within_s=30):
    give_up = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.02)
    return value


def open_campaign(http, file):
    """Once the cell is ready."""
    wait_for(lambda: not http.get("/status").json()["problems"])
    return "/campaigns/" + http.post("/campaigns", json=json.loads(file.read_text())).json()["id"]


def under_way(http, campaign, reached, **request):
    """Starts a run, and returns its path once `reached` is true of the cell's status."""

    def decided():
        status = http.get("/status").json()
        return status if reached(status) or not status.get("run_id") else None

    for _ in range(5):
        if (reply := http.post(f"{campaign}/runs", json=request)).status_code == 202:
            run = "/runs/" + reply.json()["id"]
            if wait_for(decided, 60).get("run_id"):
                return run
            reasons = http.get(run).json()["reasons"]
        else:
            reasons = [reply.text]
        assert was_a_pause(reasons), reasons
        wait_for(lambda: http.post("/reset").is_success and not http.get("/status").json()["problems"])
    raise AssertionError(f"The computer is too busy for a run on the real clock: {reasons}")
