import json
import signal
import subprocess
import threading

import pytest
import trustme
from typer.testing import CliRunner

from hemicell.api.cli import app
from hemicell.api.commands import connected
from hemicell.simulation.cell import array
from support.processes import HEMICELL, running, wait_for

pytestmark = [pytest.mark.system, pytest.mark.hemicell(microphones=array(5))]

STATUS = {"name": "c", "state": "idle", "problems": [], "levels_db": {}, "devices": []}
CELL = """
name = "locked"
[http]
tls_certificate = "server.pem"
tokens = [{{ name = "Vi", role = "viewer", token = "a-token-for-a-viewer" }}]
[mqtt]
port = {}
prefix = "p"
[[microphones]]
id = "L01"
x_m = 0
y_m = 7.5
"""


def command(url, *words, **env):
    return CliRunner().invoke(app, [*map(str, words), "--url", url], env=env, catch_exceptions=False)


@pytest.mark.parametrize(
    ("how", "words"),
    [
        (signal.SIGINT, ["run", "crs", "gear=3", "trigger.kind=manual"]),
        (signal.SIGINT, ["campaign"]),
        (signal.SIGTERM, ["campaign"]),
        (signal.SIGHUP, ["run", "crs", "gear=3", "trigger.kind=manual"]),
    ],
)
def test_an_interrupted_command_leaves_the_cell_at_rest(hemicell_rig, how, words):
    rig, campaign = hemicell_rig, hemicell_rig.open_campaign()
    with subprocess.Popen(
        [HEMICELL, words[0], campaign, *words[1:], "--url", rig.url],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as process:
        rig.wait_until(lambda sim: sim.dyno.speed_kmh > 5 or process.poll() is not None, within_s=10_000)
        process.send_signal(how)
        process.send_signal(how)
        assert "Interrupted. The cell is at rest.\n" in process.stderr.read()
    assert process.returncode == 130
    assert rig.call(lambda sim: (sim.dyno.mode, sim.dyno.pedal_pct, sim.dyno.speed_kmh < 0.5)) == (
        "stop",
        0,
        True,
    )
    assert rig.client.status().state == "idle" and rig.client.unattended(campaign).state == "stopped"


def test_an_interrupted_command_whose_reader_has_gone_too_exits_with_130(stand_in):
    """As in `hemicell campaign ID 2>&1 | tee log`, where 1 would say that the vehicle has failed."""

    def service(method, path, *_):
        asked.append(path)
        return 200, {"campaign_id": "c", "state": "running"} if "unattended" in path else STATUS

    asked = []
    words = [HEMICELL, "campaign", "c", "--url", stand_in(service)]
    with subprocess.Popen(words, stderr=subprocess.PIPE) as process:
        wait_for(lambda: any("wait=" in path for path in asked) or process.poll() is not None, within_s=200)
        process.stderr.close()
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130 and "/api/v1/stop" in asked


def test_exit_codes_tell_what_became_of_a_run_or_a_campaign(hemicell_rig, tmp_path):
    rig, campaign = hemicell_rig, hemicell_rig.open_campaign()
    done = command(rig.url, "run", campaign, "ambient", "air_c=19.5", "--json")
    assert done.exit_code == 0 and json.loads(done.stdout)["air_c"] == 19.5
    rig.switch_on("microphone_overloaded")
    done = command(rig.url, "run", campaign, "crs", "gear=3")
    assert done.exit_code == 1 and "overload" in done.stdout and done.stdout.endswith(": invalid\n")
    rig.switch_off("microphone_overloaded")
    rig.client.wait_until_ready()
    rig.switch_on("emergency_stop", when=lambda sim: sim.dyno.speed_kmh > 20)
    done = command(rig.url, "campaign", rig.directory / "r51.json", "--json")
    assert done.exit_code == 4 and "emergency stop" in done.stderr.splitlines()[-1]
    assert rig.client.result(json.loads(done.stdout)["campaign_id"]).verdict == "incomplete"
    done = command(rig.url, "status")
    assert done.exit_code == 1 and done.stdout.startswith("simulated: fault")
    for words, cause in (
        (["run", campaign, "crs", "gear=3"], "HTTP 409"),
        (["run", campaign, "crs", "gaer=3"], "did you mean gear?"),
        (["run", campaign, "crs", "3"], "such as gear=3"),
        (["run", campaign, "crs", "trigger=1", "trigger.kind=manual"], "given twice"),
        (["campaign", "abc"], "no campaign abc"),
        (["campaign", tmp_path / "absent.json"], "absent.json: cannot be read"),
        (["report", campaign, "--out", tmp_path / "a.doc"], "should end in"),
        (["report", "abc", "--out", tmp_path / "a.pdf"], "no campaign abc"),
    ):
        done = command(rig.url, *words)
        assert (done.exit_code, done.stdout) == (2, "") and cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_campaign_that_fails_exits_with_1(stand_in):
    lists = {key: [] for key in ("missing", "not_checked", "warnings")}
    result = lists | {"verdict": "fail", "failures": ["Too loud."], "limit_db": 68, "applied_limit_db": 68}
    url = stand_in(lambda *_: (200, result | {"campaign_id": "c", "state": "complete"}))
    done = command(url, "campaign", "c")
    assert (done.exit_code, done.stdout) == (1, "Failed: Too loud.\nlimit 68 dB(A): FAIL\n")


@pytest.mark.hemicell(dyno={"read": {"speed": {"table": "input", "address": 0, "type": "float32"}}})
def test_stop_does_not_call_a_cell_at_rest_that_is_not(hemicell_rig):
    hemicell_rig.call(lambda sim: sim.driver.cruise(30, gear=3))
    done = command(hemicell_rig.url, "stop")
    assert (done.exit_code, done.stdout) == (1, "") and "still turn at 30.0 km/h" in done.stderr
    hemicell_rig.switch_on("modbus_dropped")
    done = command(hemicell_rig.url, "stop")
    assert done.exit_code == 1 and "cannot be seen" in done.stderr


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (
            {"unconfirmed_stop": "The pedal is down.", "problems": ["The pedal is down."]},
            "The pedal is down.",
        ),
        ({"run_id": "r"}, "Run r has not ended."),
    ],
)
def test_a_latched_fault_does_not_hide_that_a_stop_is_unfinished(stand_in, monkeypatch, keys, said):
    monkeypatch.setattr(connected, "_SLOWING_S", 0.1)
    done = command(stand_in(lambda *_: (200, STATUS | {"state": "fault", "v_kmh": 0} | keys)), "stop")
    assert (done.exit_code, done.stdout) == (1, "") and done.stderr.count(said) == 1


def test_a_stop_that_loses_sight_of_the_cell_says_so(stand_in):
    url = stand_in(lambda method, *_: (200, STATUS | {"v_kmh": 40}) if method == "POST" else None)
    done = command(url, "stop")
    assert (done.exit_code, done.stdout) == (1, "") and "told to stop, but cannot be seen" in done.stderr


def test_a_stop_that_is_kept_waiting_points_to_the_emergency_stop(stand_in):
    def hung(*_):
        told.wait()
        return 200, STATUS

    told = threading.Event()
    with subprocess.Popen([HEMICELL, "stop", "--url", stand_in(hung)], stderr=subprocess.PIPE) as process:
        line = process.stderr.readline()
        told.set()
    assert b"emergency stop" in line and process.returncode == 0


def test_a_stop_that_reaches_nobody_says_so(dead_port):
    done = command(f"http://127.0.0.1:{dead_port}", "stop")
    assert done.exit_code == 3 and f"{dead_port}" in done.stderr and "WAS NOT STOPPED" in done.stderr


def test_a_token_and_an_authority_of_ones_own(tmp_path, dead_port):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    (tmp_path / "cell.toml").write_text(CELL.format(dead_port))
    trust, token = {"HEMICELL_CA": str(tmp_path / "ca.pem")}, {"HEMICELL_TOKEN": "a-token-for-a-viewer"}
    with running("serve", "--config", tmp_path / "cell.toml", "--port", "0") as (_, line):
        for words, env, code, said in (
            (["status"], trust | token, 1, "Not heard in the last second: L01"),
            (["status"], token, 3, "CERTIFICATE_VERIFY_FAILED"),
            (["status"], trust, 2, "HEMICELL_TOKEN"),
            (["run", "abc", "ambient"], trust | token, 2, "Vi is a viewer"),
            (["stop"], trust | token, 0, "locked is at rest"),
        ):
            done = command(line.split()[-1], *words, **env)
            assert done.exit_code == code and said in done.output and "a-token" not in done.output
