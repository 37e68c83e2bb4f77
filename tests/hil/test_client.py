import asyncio
import dataclasses
import inspect
import json
import math
import pickle
import subprocess
import sys
import types
import typing
from pathlib import Path

import anyio
import httpx
import pytest

from hemicell.api import client as public
from hemicell.api.client import (
    AsyncClient,
    Client,
    NotReadyError,
    RefusedError,
    Run,
    Status,
    UnreachableError,
)
from hemicell.api.rig import Rig
from hemicell.simulation.cell import array
from support.processes import wait_for

pytestmark = pytest.mark.system

STATUS = {"name": "c", "state": "idle", "problems": [], "levels_db": {}}
RUN = {"id": "r", "campaign_id": "c", "kind": "crs", "state": "armed"}
NEVER = {"gear": 3, "trigger": {"kind": "manual"}}


@pytest.fixture(scope="module")
def shared():
    with Rig(microphones=array(5), speed_up=20) as rig:
        yield rig


@pytest.fixture
def rig(shared):
    yield shared
    shared.client.stop()
    shared.client.wait_until_ready()


def test_a_run_from_its_start_to_the_exports(rig):
    cell, campaign = rig.client, rig.open_campaign()
    run = cell.start_run(campaign, "crs", **NEVER)
    wait_for(lambda: cell.run(run.id, wait_s=0.05).state == "armed")
    with pytest.raises(NotReadyError, match="The cell is running"):
        cell.wait_until_ready(0)
    with pytest.raises(RefusedError, match=f"Run {run.id} is active") as refusal:
        cell.measure(campaign, "ambient")
    assert pickle.loads(pickle.dumps(refusal.value)).status == 409
    assert not cell.trigger(run.id).ended  # the refused start has not stopped it
    run = cell.run(run.id, math.inf)
    assert run.valid and run.v_pp == pytest.approx(50, abs=1) and run.raw["started_by"] == "a local user"
    assert max(cell.trace(run.id).left_db) == pytest.approx(run.left_db, abs=0.06)
    assert cell.discard(run.id, "A cough.").discard == cell.runs(campaign)[0].discard == "A cough."
    assert cell.result(campaign).verdict == "incomplete"
    assert b"A cough." in cell.report(campaign, "csv") and cell.report(campaign, "xlsx").startswith(b"PK")
    assert len(json.loads(cell.report(campaign, "json"))["runs"]) == 1
    assert [one["id"] for one in cell.request("get", "/api/v1/campaigns", params={"limit": 1})] == [campaign]
    assert b"# TYPE" in cell.request("GET", "/metrics")


def test_an_id_cannot_reach_another_route(rig):
    with pytest.raises(RefusedError) as refusal:
        rig.client.run("../status?")
    assert refusal.value.status == 404


def test_a_start_whose_reply_is_lost_starts_once(rig, stand_in):
    def lossy(method, path, headers, body):
        passed = {name: headers[name] for name in ("Idempotency-Key", "Content-Type") if name in headers}
        reply = httpx.request(method, rig.url + path, content=body, headers=passed, trust_env=False)
        tries.append(method)
        return (reply.status_code, reply.json()) if len(tries) > 2 else None

    tries, campaign = [], rig.open_campaign()
    with Client(stand_in(lossy)) as cell:
        run = cell.measure(campaign, "ambient", air_c=20)
    assert tries[:3] == ["POST"] * 3 and [one.id for one in rig.client.runs(campaign)] == [run.id]
    again = [rig.client.start_run(campaign, "ambient", idempotency_key="mine").id for _ in range(2)]
    assert again[0] == again[1] != run.id


@pytest.mark.real_time
@pytest.mark.parametrize("whole_campaign", [False, True])
async def test_a_cancelled_measurement_stops_the_rollers(rig, whole_campaign):
    campaign = rig.open_campaign()
    async with rig.async_client() as cell, cell.events() as events:
        work = cell.measure_campaign(campaign) if whole_campaign else cell.measure(campaign, "crs", **NEVER)
        task = asyncio.create_task(work)
        async for event in events:
            if isinstance(event, Status) and event.v_kmh > 5:
                break
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        assert rig.call(lambda sim: sim.dyno.mode) == "stop"
        assert (await cell.runs(campaign))[-1].state == "aborted"
        assert (await cell.unattended(campaign)).state == "stopped"


@pytest.mark.real_time
@pytest.mark.parametrize("how", ["scope", "again and again", "closed"])
async def test_no_way_of_cancelling_a_measurement_cuts_its_stop_short(stand_in, how):
    def service(method, path, *_):
        asked.append(path)
        return 200, RUN

    async def measure():
        with scope:
            await cell.measure("c", "crs")

    asked, scope = [], anyio.CancelScope()
    async with AsyncClient(stand_in(service)) as cell:
        task = asyncio.create_task(measure())
        await asyncio.to_thread(wait_for, lambda: len(asked) > 1)
        if how == "closed":  # as when Ctrl-C takes the main task out of this block
            await cell.close()
        while not task.done():
            (scope if how == "scope" else task).cancel()
            await asyncio.sleep(0)
        assert asked.count("/api/v1/stop") == 1
    assert scope.cancelled_caught if how == "scope" else task.cancelled()


def test_a_measurement_whose_client_another_thread_closes_stops_the_cell(stand_in):
    def service(method, path, headers, _):
        asked.append((path, headers["Authorization"]))
        if method == "GET":
            cell.close()
        return 200, RUN

    asked = []
    cell = Client(stand_in(service), token="hush")
    with pytest.raises(RuntimeError, match="closed"):
        cell.measure("c", "crs")
    assert asked[-1] == ("/api/v1/stop", "Bearer hush") and "hush" not in repr(vars(cell))


def test_a_lost_start_whose_retry_meets_a_failure_is_stopped(stand_in):
    def failing(method, path, *_):
        asked.append(path)
        return [None, (503, {"detail": "The database failed."}), (200, STATUS)][min(len(asked), 3) - 1]

    asked = []
    with Client(stand_in(failing)) as cell, pytest.raises(RefusedError, match="database"):
        cell.measure("c", "crs")
    assert asked[-1] == "/api/v1/stop"


def test_the_queue(rig):
    cell, campaigns = rig.client, [rig.open_campaign(), rig.open_campaign()]
    with cell.events() as events:
        assert [entry.campaign_id for entry in cell.enqueue(campaigns).entries] == campaigns
        assert next(event for event in events if isinstance(event, public.Queue)).entries
    assert cell.queue(wait_s=0.1).state == "running"
    assert "waiting" not in [entry.state for entry in cell.clear_queue().entries]
    cell.stop()
    queue = cell.queue(math.inf)
    assert (queue.state, queue.entries[0].state) == ("halted", "stopped") and "Stopped by" in queue.reason


def test_a_measurement_that_loses_the_service_tries_to_stop_it_and_says_if_it_could_not(stand_in):
    def dying(method, path, *_):
        asked.append(path)
        return (202, RUN) if len(asked) == 1 else (502, b"<html>Bad gateway</html>")

    asked = []
    with Client(stand_in(dying)) as cell, pytest.raises(UnreachableError, match="could not be told to stop"):
        cell.measure("c", "crs")
    assert asked[-1] == "/api/v1/stop"


def test_a_reset_is_never_repeated(stand_in):
    asked = []
    with Client(stand_in(lambda *request: asked.append(request))) as cell, pytest.raises(UnreachableError):
        cell.reset()
    assert len(asked) == 1


def test_a_wait_outlasts_both_the_timeout_and_what_the_service_allows(stand_in):
    def slow(method, path, *_):
        waits.append(float(path.partition("wait=")[2]))
        return 200, RUN | ({"state": "done"} if len(waits) == 3 else {})

    waits = []
    with Client(stand_in(slow)) as cell:
        assert cell.run("r", wait_s=86_400).ended
    assert len(waits) == 3 and all(0 < wait_s <= 3600 for wait_s in waits)


def test_a_later_service_and_an_operators_line_separator_do_no_harm(stand_in):
    run = json.dumps(RUN | {"discard": "a\u2028b\x85c", "colour": "red"}, ensure_ascii=False)
    stream = f": ping\n\nevent: weather\ndata: 1\n\nevent: run\ndata: {run}\n\n".encode()
    with Client(stand_in(lambda *_: (200, stream))) as cell, cell.events() as events:
        event = next(events)
        with pytest.raises(UnreachableError, match="ended the stream"):
            next(events)
    assert isinstance(event, Run) and (event.discard, event.raw["colour"]) == ("a\u2028b\x85c", "red")


def test_a_run_that_a_later_service_ends_in_a_new_state_has_ended(stand_in):
    run = RUN | {"state": "skipped", "ended_at": "2027-01-01T00:00:00.000+00:00"}
    with Client(stand_in(lambda *_: (200, run))) as cell:
        assert cell.run("r").ended and cell.measure("c", "crs").state == "skipped"


def test_another_servers_refusal_names_its_address(stand_in):
    with Client(stand_in(lambda *_: (404, b"<html>"))) as cell, pytest.raises(RefusedError, match=cell.url):
        cell.status()


@pytest.mark.parametrize("key", ["", "a\nb", " a", "é", 7])
def test_a_key_that_cannot_be_sent_is_refused(dead_port, key):
    with Client(f"http://127.0.0.1:{dead_port}") as cell, pytest.raises(ValueError, match="idempotency_key"):
        cell.start_run("c", "crs", idempotency_key=key)


def test_another_servers_page_is_not_a_report(stand_in):
    with (
        Client(stand_in(lambda *_: (200, b"<html>Sign in</html>"))) as cell,
        pytest.raises(UnreachableError, match="not a Hemicell service"),
    ):
        cell.report("c")


@pytest.mark.parametrize("body", [b"<html>A printer</html>", {"name": "c"}, []])
def test_another_kind_of_server_is_named_as_such(stand_in, body):
    with Client(stand_in(lambda *_: (200, body))) as cell:
        for call in (cell.status, lambda: cell.runs("c")[0:1] or cell.status()):
            with pytest.raises(UnreachableError, match="not a Hemicell service"):
                call()


def test_a_proxy_in_the_environment_is_not_used(stand_in, dead_port, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{dead_port}")
    monkeypatch.setenv("no_proxy", "")
    with Client(stand_in(lambda *_: (200, STATUS)) + "/api/v1/") as cell:
        assert cell.status().name == "c"


@pytest.mark.parametrize(
    ("url", "options", "cause"),
    [
        ("127.0.0.1:{}", {}, "should be like"),
        ("http://me:hush@127.0.0.1:{}", {}, "no password"),
        ("http://127.0.0.1:{}", {"token": "hush\nhush"}, "token should be"),
        ("http://127.0.0.1:{}", {"timeout_s": 0}, "timeout_s should be"),
        ("http://127.0.0.1:{}", {"timeout_s": math.inf}, "timeout_s should be"),
        ("http://127.0.0.1:{}", {"ca": __file__}, "https"),
        ("https://127.0.0.1:{}", {"ca": __file__}, "certificate authority"),
    ],
)
def test_bad_settings_are_refused_without_showing_secrets(dead_port, url, options, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        Client(url.format(dead_port), **options)
    assert "hush" not in str(refusal.value)


def kinds(hint):
    """The JSON types that an annotation takes."""
    if isinstance(hint, types.UnionType):
        return set().union(*map(kinds, typing.get_args(hint)))
    names = {
        str: "string",
        int: "integer",
        float: "number",
        bool: "boolean",
        list: "array",
        type(None): "null",
    }
    return {names.get(typing.get_origin(hint) or hint, "object")}


def test_the_replies_are_in_step_with_the_openapi_description(rig):
    described = rig.client.request("GET", "/openapi.json")

    def choices(schema):
        if "$ref" in schema:
            return choices(described["components"]["schemas"][schema["$ref"].split("/")[-1]])
        inner = schema.get("anyOf") or schema.get("oneOf")
        return [one for part in inner for one in choices(part)] if inner else [schema]

    def compare(reply, schema):
        checked.add(reply.__name__)
        shapes = [shape for shape in choices(schema) if shape["type"] != "null"]
        for field in dataclasses.fields(reply)[1:]:
            served = [
                shape["properties"][field.name] for shape in shapes if field.name in shape["properties"]
            ]
            sent = {one["type"] for part in served for one in choices(part)}
            assert sent and sent <= kinds(field.type), (reply, field.name)
            if field.default is field.default_factory is dataclasses.MISSING:
                for shape in shapes:
                    always = field.name in shape["required"] or "default" in shape["properties"][field.name]
                    assert always, (reply, field.name)
            if part := parts.get((reply, field.name)):
                inner = choices(served[0])[0]
                compare(part, inner.get("items") or inner.get("additionalProperties") or inner)

    checked, campaign = set(), "/campaigns/{campaign_id}"
    parts = {
        (public.Result, "conditions"): public.Condition,
        (public.Result, "shift"): public.Shift,
        (public.Queue, "entries"): public.QueueEntry,
    }
    for reply, path in {
        Status: "/status",
        Run: "/runs/{run_id}",
        public.Trace: "/runs/{run_id}/trace",
        public.Campaign: campaign,
        public.Result: f"{campaign}/result",
        public.Unattended: f"{campaign}/unattended",
        public.Queue: "/queue",
    }.items():
        answer = described["paths"][f"/api/v1{path}"]["get"]["responses"]["200"]
        compare(reply, answer["content"]["application/json"]["schema"])
    assert checked == {name for name in public.__all__ if dataclasses.is_dataclass(getattr(public, name))}


def test_the_page_names_every_call_and_both_clients_have_it(dead_port):
    page, url = (
        (Path(__file__).parents[2] / "docs/hil.md").read_text("utf-8"),
        f"http://127.0.0.1:{dead_port}",
    )
    blocking, awaited = Client(url), AsyncClient(url)
    for name in {name for name in dir(Client) if name[0] != "_"} - {"close", "events"}:
        assert f"`{name}(" in page
        assert inspect.iscoroutinefunction(getattr(awaited, name))
        assert list(inspect.signature(getattr(blocking, name)).parameters)[:1] != ["self"]


def test_the_client_and_the_stop_command_import_nothing_of_the_service(stand_in):
    url = stand_in(lambda *_: (200, STATUS | {"devices": []}))
    program = f"""
import sys
from hemicell.api.cli import app
app(["stop", "--url", {url!r}], standalone_mode=False)
print(*sys.modules)
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "hemicell.api.client" in loaded
    assert not loaded & {"numpy", "fastapi", "hemicell.service", "hemicell.drivers"}
