"""The units, as far as they can be tested without a running systemd."""

import json
import os
import re
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import pytest
import tomli_w
from sqlalchemy import make_url

from support import need_program
from support.postgres import postgres
from support.processes import HEMICELL, hemicell, running, wait_for

ROOT = Path(__file__).parents[2]
INSTALLED = "/opt/hemicell/bin/hemicell"


def unit(name):
    return (ROOT / f"deploy/systemd/{name}@.service").read_text()


def setting(name, key):
    return re.findall(rf"^{key}=(.*)", unit(name), re.MULTILINE)


def example(language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs/deployment.md").read_text(), re.DOTALL)[1]


def analyze(*arguments):
    return subprocess.run([need_program("systemd-analyze"), *arguments], capture_output=True, text=True)


def system_calls(group):
    names = re.findall(r"^ +([@\w-]+)$", analyze("syscall-filter", group).stdout, re.MULTILINE)
    return {call for name in names for call in (system_calls(name) if name[0] == "@" else [name])}


@pytest.mark.parametrize("name", ["hemicell", "hemicell-meter"])
@pytest.mark.system
def test_a_unit_verifies_and_is_hardened(tmp_path, name):
    (file := tmp_path / f"{name}@cell-1.service").write_text(unit(name).replace(INSTALLED, str(HEMICELL)))
    done = analyze("verify", "--man=no", file)
    assert done.returncode == 0 and "hemicell" not in done.stderr, done.stderr  # an unknown key only warns
    rated = analyze("security", "--offline=true", "--threshold=25", file)
    assert rated.returncode == 0, rated.stdout


def test_the_meters_command_takes_the_options_of_the_example():
    options = re.search(r"OPTIONS=(.*)", unit("hemicell-meter"))[1]
    command = setting("hemicell-meter", "ExecStart")[0].replace("$OPTIONS", options).split()
    assert hemicell(*command[1:], "--help").returncode == 0


def write_example(tmp_path, url):
    """The documented files, for the simulated cell's devices. Gives the unit's command and environment."""

    def moved(text):
        text = text.replace(INSTALLED, str(HEMICELL)).replace("/etc/hemicell/%i", str(tmp_path))
        return text.replace("/run/credentials/hemicell@cell-1.service", "%d").replace("%d", str(tmp_path))

    (tmp_path / "secret_token").write_text("0123456789abcdef\n")
    (tmp_path / "secret_mqtt").write_text("any\n")
    service = example("ini").replace("5432", str(url.port)).replace("PASSWORD", url.password)
    (tmp_path / "secret_postgres").write_text(service.replace("dbname=hemicell", f"dbname={url.database}"))
    simulated, own = (
        tomllib.loads((tmp_path / "cell.toml").read_text()),
        tomllib.loads(moved(example("toml"))),
    )
    own["mqtt"] |= simulated["mqtt"]
    own["http"]["port"] = 0
    (tmp_path / "cell.toml").write_text(tomli_w.dumps(simulated | own))
    environment = dict(moved(line).split("=") for line in setting("hemicell", "Environment"))
    return moved(setting("hemicell", "ExecStart")[0]).split(), environment


@pytest.mark.system
def test_the_service_of_the_example_does_nothing_that_its_unit_forbids(tmp_path):
    """It polls a dyno, sends CAN frames, stores a run, typesets a report and is stopped."""
    trace, allowed = tmp_path / "trace", set()
    for line in setting("hemicell", "SystemCallFilter"):
        allowed = allowed - system_calls(line[1:]) if line[0] == "~" else allowed | system_calls(line)
    strace = [need_program("strace"), "--follow-forks", "--daemonize", "--output", trace]
    with postgres() as server, running("simulate", "--dir", tmp_path):
        command, environment = write_example(tmp_path, make_url(server.database()))
        (private_tmp := tmp_path / "tmp").mkdir()
        environment |= {"PYTHONDONTWRITEBYTECODE": "1", "TMPDIR": str(private_tmp)}
        environment = os.environ | environment
        with subprocess.Popen(
            [*strace, *command], env=environment, stdout=subprocess.PIPE, text=True
        ) as service:
            try:
                use(re.search(r"http://[\d.:]+", service.stdout.readline())[0], tmp_path / "r51.json")
            finally:
                service.send_signal(signal.SIGTERM)
        assert service.returncode == 0
    wait_for(lambda: re.search(rf"^{service.pid} +\+\+\+ exited", trace.read_text(), re.MULTILINE))

    calls = re.findall(r"^\d+ +(\w+)\((.*)", trace.read_text(), re.MULTILINE)
    assert not {name for name, _ in calls} - allowed

    def arguments(*names):
        return [rest for name, rest in calls if name in names]

    families = {rest.partition(",")[0] for rest in arguments("socket")}
    assert (
        {"AF_UNIX", "AF_INET"} <= families <= set(setting("hemicell", "RestrictAddressFamilies")[0].split())
    )
    assert not made_executable(trace)
    written = [rest for rest in arguments("openat", "open") if re.search("O_WRONLY|O_RDWR", rest)]
    assert not [rest for rest in written if not re.search(f'"({private_tmp}|/dev/null)', rest)]
    (priority,) = {re.search(r"SCHED_FIFO, \[(\d+)", rest)[1] for rest in arguments("sched_setscheduler")}
    assert setting("hemicell", "LimitRTPRIO") == [priority] and setting("hemicell", "RestrictRealtime") == [
        "no"
    ]


def made_executable(trace):
    """The calls that MemoryDenyWriteExecute refuses."""
    return re.findall(r"mmap\(.*PROT_WRITE\|PROT_EXEC.*|mprotect\(.*PROT_EXEC.*", trace.read_text())


@pytest.mark.system
def test_writing_audio_needs_no_memory_that_the_unit_forbids(tmp_path):
    program = (
        "import numpy; from hemicell.service.acoustics.spectrum import Clip;"
        " from hemicell.service.readings.shift import wav;"
        " assert wav(Clip(samples=numpy.zeros(480), rate=48000, full_scale_db=120))[:4] == b'RIFF'"
    )
    strace = [
        need_program("strace"),
        "--follow-forks",
        "--trace=mmap,mprotect",
        "--output",
        tmp_path / "trace",
    ]
    subprocess.run([*strace, sys.executable, "-c", program], check=True)
    assert not made_executable(tmp_path / "trace")


def use(address, campaign_file):
    token = {"Authorization": "Bearer 0123456789abcdef"}
    with httpx.Client(base_url=address, headers=token, trust_env=False, timeout=120) as http:
        opened = http.post("/api/v1/campaigns", json=json.loads(campaign_file.read_text()))
        campaign = f"/api/v1/campaigns/{opened.json()['id']}"
        run = http.post(f"{campaign}/runs", json={"kind": "ambient"}).json()
        assert "ended_at" in http.get(f"/api/v1/runs/{run['id']}?wait=100").json()
        assert http.get(f"{campaign}/report.pdf").content.startswith(b"%PDF")
        assert http.get(f"{campaign}/results.xlsx").is_success
        assert http.get("/metrics").is_success
