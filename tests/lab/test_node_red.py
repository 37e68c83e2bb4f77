"""deploy/node-red in real Node-RED, on a simulated cell, over a network that can lose replies."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from support import need_program
from support.processes import open_campaign, wait_for

pytestmark = pytest.mark.system

TESTS = Path(__file__).parents[1]
DEPLOY = TESTS.parent / "deploy/node-red"
PASSWORD, HASH = "rollers", "$2b$04$Jm3JmBXVG.w.T8Xt/YTu.eyTRy6f4ghF3srY1b95Qg.VpNUM18X82"
TOKEN = "a-token-for-node-red"
WAITING = {"kind": "crs", "gear": 3, "trigger": {"kind": "manual"}}


@pytest.fixture(scope="module")
def program():
    return os.environ.get("HEMICELL_NODE_RED") or need_program("node-red")


@pytest.fixture(scope="module")
def cell(program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cell")
    command = [sys.executable, TESTS / "support/fast_service.py", "r51", folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            with httpx.Client(base_url=f"{url}/api/v1", trust_env=False, timeout=60) as http:
                campaign = open_campaign(http, folder / "r51.json")
                yield SimpleNamespace(
                    http=http, campaign=campaign, runs=lambda: http.get(f"{campaign}/runs").json()
                )
        finally:
            process.kill()


@pytest.fixture(scope="module")
def network(cell):
    """Passes requests on, notes them, and lets `passes` hold or lose a start on its way there or back."""

    class Relay(BaseHTTPRequestHandler):
        def relay(self):
            path = self.path.removeprefix("/api/v1")
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            server.seen.append(SimpleNamespace(path=path, headers=self.headers))
            if server.passes(path, "there"):
                reply = cell.http.request(self.command, path, content=body, headers=self.headers.items())
                if server.passes(path, "back"):
                    self.send_response_only(reply.status_code)
                    self.end_headers()
                    self.wfile.write(reply.content)

        do_GET = do_POST = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.seen, server.passes = [], lambda *_: True
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


class Flow:
    def __init__(self, http, log):
        self.http, self.log, self.login = http, log, {}

    def log_in(self):
        form = {"client_id": "node-red-admin", "grant_type": "password", "scope": "*"}
        reply = self.http.post("/auth/token", data=form | {"username": "operator", "password": PASSWORD})
        self.login = {"Authorization": f"Bearer {reply.json()['access_token']}"}

    def press(self, button, request=None):
        """As the editor does, with the button's payload changed to `request`."""
        payload = [{"p": "payload", "v": json.dumps(request), "vt": "json"}]
        body = {"__user_inject_props__": payload} if request else None
        self.http.post(f"/inject/hemicell-{button}", json=body, headers=self.login).raise_for_status()

    def page(self):
        return self.http.get("/hemicell", auth=("operator", PASSWORD)).text

    def shows(self, words):
        return wait_for(lambda: words in (text := html.unescape(self.page())) and text, 100)


@contextmanager
def node_red(program, folder, cell, network, *options):
    shutil.copytree(DEPLOY, folder, dirs_exist_ok=True)
    variables = {
        "PATH": os.environ["PATH"],
        "HOME": str(folder),
        "NODE_RED_PASSWORD_HASH": HASH,
        "HEMICELL_URL": f"http://127.0.0.1:{network.server_port}/",
        "HEMICELL_TOKEN": TOKEN,
        "HEMICELL_CAMPAIGN": cell.campaign.split("/")[-1],
    }
    command, log = [program, "--userDir", folder, "--port", "0", *options], folder / "log"
    with log.open("w") as out, subprocess.Popen(command, env=variables, stdout=out, stderr=out) as process:
        try:
            wait_for(lambda: "Started flows" in log.read_text() or process.poll() is not None, 100)
            assert process.poll() is None, log.read_text()
            url = re.search(r"running at (http://127\.0\.0\.1:\d+)", log.read_text())[1]
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
                yield Flow(http, log)
        finally:
            process.kill()


@pytest.fixture(scope="module")
def deployed(program, cell, network, tmp_path_factory):
    with node_red(program, tmp_path_factory.mktemp("node-red"), cell, network) as flow:
        flow.log_in()
        flow.shows("No run yet")
        assert not network.seen
        yield flow
        assert TOKEN not in flow.log.read_text()


@pytest.fixture
def flow(deployed, cell, network):
    network.seen.clear()
    yield deployed
    network.passes = lambda *_: True
    cell.http.post("/stop")
    wait_for(lambda: cell.http.get("/status").json()["state"] == "idle", 100)


def starts(network):
    return [request for request in network.seen if request.path.endswith("/runs")]


def test_nothing_fires_by_itself_and_the_page_only_shows():
    nodes = json.loads((DEPLOY / "flow.json").read_text(encoding="utf-8"))
    assert {(n["once"], n["repeat"], n["crontab"]) for n in nodes if n["type"] == "inject"} == {
        (False, "", "")
    }
    assert [n["wires"] for n in nodes if n["type"] == "http in"] == [[["hemicell-page"]]]


def test_the_next_run_is_the_campaigns_next_step(flow, cell, network):
    kind = cell.http.get(f"{cell.campaign}/next").json()["request"]["kind"]
    flow.press("next")
    flow.shows(f"{kind}: valid")
    assert cell.runs()[-1]["kind"] == kind
    assert {request.headers["Authorization"] for request in network.seen} == {f"Bearer {TOKEN}"}


def test_a_lost_reply_starts_no_second_run_and_the_levels_are_shown(flow, cell, network):
    before = len(cell.runs())
    network.passes = lambda _, way: way == "there" or len(starts(network)) > 2
    flow.press("given")
    page = flow.shows("wot in gear 3: valid")
    (run,) = cell.runs()[before:]
    assert f"Left {run['left_db']:g} dB" in page and f"Right {run['right_db']:g} dB" in page
    keys = [request.headers["Idempotency-Key"] for request in starts(network)]
    assert len(keys) >= 3 and len(set(keys)) == 1


def test_an_invalid_run_is_shown_with_its_reason(flow, cell):
    flow.press("given", {"kind": "wot", "gear": 3, "trigger": {"kind": "pedal", "entry_kmh": 35}})
    page = flow.shows("wot in gear 3: invalid")
    assert "outside 50 ± 1" in page and cell.runs()[-1]["reasons"][0] in page


def test_a_refusal_is_shown_as_text_and_not_tried_again(flow, network):
    flow.press("given", {"kind": "wot", "<b>gear</b>": 3})
    assert "Not started" in flow.shows("<b>gear</b>")
    assert "<b>" not in flow.page() and len(starts(network)) == 1


def test_stop_ends_a_run(flow, cell):
    flow.press("given", WAITING)
    flow.shows("crs in gear 3: armed")
    flow.press("stop")
    wait_for(lambda: cell.runs()[-1]["state"] == "aborted")


def test_stop_cancels_a_start_that_is_being_tried_again(flow, cell, network):
    def passes(path, _):
        if is_first := path.endswith("/runs") and len(starts(network)) == 1:
            flow.press("stop")
            flow.shows("The cell took the stop")
        return not is_first

    before, network.passes = len(cell.runs()), passes
    flow.press("given", WAITING)
    wait_for(lambda: sum(request.path == "/stop" for request in network.seen) == 2)
    assert len(starts(network)) == 1 and len(cell.runs()) == before


def test_a_start_that_arrives_after_the_stop_is_stopped_too(flow, cell, network):
    def passes(path, way):
        if (path, way) == ("/stop", "back"):
            stopped.set()
        elif path.endswith("/runs") and way == "there":
            flow.press("stop")
            stopped.wait(60)
        return True

    before, stopped, network.passes = len(cell.runs()), threading.Event(), passes
    flow.press("given", WAITING)
    wait_for(lambda: [run["state"] for run in cell.runs()[before:]] == ["aborted"])


def test_a_stop_that_does_not_arrive_says_so(flow, network):
    network.passes = lambda path, _: path != "/stop"
    flow.press("stop")
    flow.shows("NOT STOPPED")


def test_the_buttons_and_the_page_need_the_login(flow):
    assert flow.http.post("/inject/hemicell-given").status_code == 401
    assert flow.http.get("/hemicell").status_code == 401


def test_a_node_red_without_a_login_starts_nothing_but_can_stop(program, tmp_path, cell, network):
    settings = tmp_path / "plain.js"
    settings.write_text("module.exports = {uiHost: '127.0.0.1', telemetry: {enabled: false}}")
    with node_red(program, tmp_path, cell, network, "--settings", settings, tmp_path / "flow.json") as flow:
        network.seen.clear()
        flow.press("given")
        flow.shows("Give Node-RED a login")
        flow.press("stop")
        flow.shows("The cell took the stop")
    assert not starts(network)
