"""Tokens, other origins, retries, limits and TLS."""

import asyncio
import getpass
import re
import ssl
import subprocess
from pathlib import Path

import httpx
import pytest
import trustme

from hemicell.api.examples import CAMPAIGNS
from hemicell.drivers.config import MqttConfig, load_config
from hemicell.drivers.mqtt import Broker
from hemicell.drivers.validation import InputError
from hemicell.simulation.cell import array
from support import free_port, need_program, until
from support.fuzzing import fuzz
from support.lab import lab, served
from support.mosquitto import mosquitto
from support.processes import hemicell, serving

CAR = CAMPAIGNS["car"]["value"]
SECRETS = {"anna": "annas-secret-token", "ben": "bens-secret-token-0", "mqtt": "secret-password"}
TOKENS = f"""
[[http.tokens]]
name = "anna"
role = "operator"
token = "{SECRETS["anna"]}"
[[http.tokens]]
name = "ben"
role = "viewer"
token = {{ file = "ben.txt" }}
"""


def cell_toml(directory, more=""):
    """A cell whose broker is not there."""
    (directory / "ben.txt").write_text(SECRETS["ben"] + "\r\n")
    mqtt = f'prefix = "p"\nport = {free_port()}\nusername = "cell"\npassword = "{SECRETS["mqtt"]}"'
    text = f'name = "c"\nmicrophones = [{{id = "L01", x_m = 0, y_m = 7.5}}]\n[mqtt]\n{mqtt}\n{more}'
    (directory / "cell.toml").write_text(text)
    return directory / "cell.toml"


def bearer(name):
    return {"Authorization": f"Bearer {SECRETS[name]}"}


async def test_every_route_needs_a_token_and_a_viewer_may_only_watch_and_stop(tmp_path):
    async with served(load_config(cell_toml(tmp_path, TOKENS))) as (_, http):
        paths = (await http.get("/openapi.json")).json()["paths"]
        routes = [
            (method, re.sub(r"{\w+}", "x", path))
            for path in paths
            for method in paths[path]
            if "/v1/" in path
        ]
        for method, path in routes:
            for wrong in ({}, bearer("mqtt"), {"Authorization": SECRETS["anna"]}):
                assert (await http.request(method, path, headers=wrong)).status_code == 401, path
        writes = [route for route in routes if route[0] != "get"]
        let_in = [r[1] for r in writes if (await http.request(*r, headers=bearer("ben"))).status_code != 403]
        store_nothing = {
            "campaigns/x/comparison",
            "tyres/fit",
            "road-load",
            "evaluate",
            "tables/x",
            "campaign-file",
            "report.pdf",
        }
        assert {path.removeprefix("/api/v1/") for path in let_in} - store_nothing == {"stop", "runs/x/abort"}
        assert len(writes) >= 15
        assert (await http.get("/api/v1/status", headers=bearer("ben"))).is_success
        ready = await http.get("/readyz")
        assert (
            ready.status_code == 503 and "L01" not in ready.text and (await http.get("/healthz")).is_success
        )
        assert "L01" in (await http.get("/readyz", headers=bearer("ben"))).text


async def test_names_are_logged_and_secrets_are_kept_nowhere(tmp_path, caplog):
    caplog.set_level("DEBUG")
    config = load_config(cell_toml(tmp_path, TOKENS))
    async with served(config) as (_, http):
        http.headers.update(bearer("anna"))
        campaign = (await http.post("/api/v1/campaigns", json=CAR)).json()["id"]
        run = (await http.post(f"/api/v1/campaigns/{campaign}/runs", json={"kind": "background"})).json()[
            "id"
        ]
        aborted = (await http.post(f"/api/v1/runs/{run}/abort", headers=bearer("ben"))).json()
        assert (aborted["started_by"], aborted["reasons"]) == ("anna", ["Aborted by ben."])
        log = await http.get("/api/v1/log")
        assert [(e["action"], e["who"]) for e in log.json()][-3::2] == [
            ("run_start", "anna"),
            ("abort", "ben"),
        ]
        shown = (
            (await http.get(f"/api/v1/runs/{run}/conditions")).text + log.text + repr(config) + caplog.text
        )
    assert "secret-" not in shown and b"secret-" not in (tmp_path / "hemicell.db").read_bytes()


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('[http]\nhost = "0.0.0.0"', "listening on 0.0.0.0 needs [[http.tokens]]"),
        (TOKENS.replace(SECRETS["anna"], "secret-"), "tokens[0].token: should be 16 or more"),
        (TOKENS.replace(SECRETS["anna"], SECRETS["ben"]), "the same as another"),
        (TOKENS.replace('file = "ben.txt"', 'env = "NO_SUCH_NAME"'), "NO_SUCH_NAME is not set"),
        (f'[http]\ntokens = ["{SECRETS["anna"]}"]', "http.tokens[0]: should be a table"),
        ('[http]\ntls_certificate = "ben.txt"', "ben.txt cannot be used"),
    ],
)
def test_a_config_that_would_let_anyone_in_is_refused_without_showing_a_secret(tmp_path, more, words):
    done = hemicell("serve", "--config", cell_toml(tmp_path, more), "--port", "0")
    assert done.returncode == 2 and words in done.stderr and "secret-" not in done.stderr


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:8080", "Origin": "http://localhost:8080"}, 200),
        ({"Host": "[::1]:8080"}, 200),
        ({"Origin": "http://dashboard.test:1880"}, 200),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:3000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "other.test:8080", "Origin": "http://other.test:8080"}, 403),
        ({"Host": "127.0.0.1.other.test"}, 403),
    ],
)
async def test_without_tokens_only_our_own_and_allowed_pages_act(tmp_path, headers, status):
    config = cell_toml(tmp_path, '[http]\nallowed_origins = ["http://dashboard.test:1880"]')
    async with served(load_config(config)) as (_, http):
        reply = await http.post("/api/v1/stop", headers=headers)
        assert reply.status_code == status and reply.headers["X-Frame-Options"] == "SAMEORIGIN"
        assert ("access-control-allow-origin" in reply.headers) == ("dashboard" in str(headers))
        assert len((await http.get("/api/v1/log")).json()) == 1 + (status == 200)


async def test_a_retry_never_starts_a_second_run_even_after_a_restart(tmp_path):
    def post(path, body, key="k"):
        return cell.http.post(f"/api/v1{campaign}/{path}", json=body, headers={"Idempotency-Key": key})

    async with lab(tmp_path, microphones=array(10)) as cell:
        campaign = cell.campaign
        replies = await asyncio.gather(*(post("runs", {"kind": "crs", "gear": 3}) for _ in range(3)))
        assert {reply.status_code for reply in replies} == {202} and len(
            {r.json()["id"] for r in replies}
        ) == 1
        assert "another request" in (await post("runs", {"kind": "crs", "gear": 4})).text
        await cell.call("POST", "/stop")
        assert (await post("unattended", None, "u")).json()["state"] == "running"
        await cell.call("POST", "/stop")
        assert (await post("unattended", None, "u")).json()["state"] == "stopped"
    async with lab(tmp_path, microphones=array(10)) as cell:
        again = (await post("runs", {"gear": 3, "kind": "crs"})).json()
        assert (again["id"], again["state"]) == (replies[0].json()["id"], "aborted")
        assert cell.service.status().run_id is None


@pytest.fixture
def certificates(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    return tmp_path


@pytest.mark.system
def test_http_over_tls_and_the_limit_on_a_body(certificates):
    config = cell_toml(certificates, '[http]\ntls_certificate = "server.pem"' + TOKENS)
    trusting = ssl.create_default_context(cafile=certificates / "ca.pem")
    with serving(config, verify=trusting, headers=bearer("anna")) as (_, http):
        assert http.base_url.scheme == "https" and http.post("/campaigns", json=CAR).status_code == 201
        with pytest.raises(httpx.TransportError):
            http.get(str(http.base_url).replace("https", "http"))
        for body in (b" " * 2_000_001, iter([b" " * 1_000_001] * 2)):
            reply = http.post("/campaigns", content=body)
            assert reply.status_code == 413 and "limit of 2 MB" in reply.json()["detail"]


@pytest.fixture
def guarded_broker(certificates):
    users, pem = certificates / "users", certificates / "server.pem"
    subprocess.run([need_program("mosquitto_passwd"), "-b", "-c", users, "cell", SECRETS["mqtt"]], check=True)
    settings = f"user {getpass.getuser()}\npassword_file {users}\ncertfile {pem}\nkeyfile {pem}"
    with mosquitto(certificates, settings=settings) as port:
        keys = {
            "username": "cell",
            "password": SECRETS["mqtt"],
            "tls": True,
            "tls_ca": certificates / "ca.pem",
        }
        yield {"prefix": "p", "port": port} | keys


@pytest.mark.real_time
async def test_mqtt_over_tls_with_a_password(guarded_broker):
    heard = []
    async with Broker(MqttConfig(**guarded_broker)) as broker:
        broker.subscribe("p", lambda _, payload: heard.append(payload))
        await until(lambda: not broker.problem)
        await broker.publish("p", b"x" * 100_000)
        await until(lambda: heard)
    for change, words in (({"password": "wrong"}, "Not authorized"), ({"tls_ca": None}, "verify failed")):
        async with Broker(MqttConfig(**guarded_broker | change)) as broker:
            await until(lambda: words in broker.problem)  # noqa: B023
    with pytest.raises(InputError, match=r"mqtt\.tls_ca"):
        Broker(MqttConfig(**guarded_broker | {"tls_ca": Path("absent.pem")}))


@pytest.mark.system
def test_schemathesis_finds_no_server_error(tmp_path):
    done = fuzz(cell_toml(tmp_path, "[limits]\nrun_s = 1"), examples=10, phases="examples,fuzzing")
    assert done.returncode == 0, done.stdout[-5000:]
