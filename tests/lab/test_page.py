"""The page for lab dashboards, as its reader would follow it."""

import json
import re
import subprocess
from pathlib import Path

import httpx
import pytest

from support import need_program
from support.processes import HEMICELL, running, wait_for

pytestmark = pytest.mark.system

PAGE = (Path(__file__).parents[2] / "docs/lab-dashboards.md").read_text("utf-8")


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL))


def test_its_examples_run_and_the_log_is_json(tmp_path):
    for program in ("curl", "mosquitto_pub"):
        need_program(program)
    config, pipe = tmp_path / "cell/cell.toml", subprocess.PIPE
    serve = [HEMICELL, "serve", "--config", config, "--log-format", "json", "--port", "0"]
    with running("simulate", "--dir", config.parent):
        config.write_text(config.read_text().replace("[mqtt]\n", "[mqtt]\n" + blocks("toml")))
        with subprocess.Popen(serve, stdout=pipe, stderr=pipe, text=True) as service:
            try:
                url = service.stdout.readline().split()[-1]
                wait_for(lambda: httpx.get(f"{url}/readyz", trust_env=False).is_success)
                script = "export no_proxy=127.0.0.1\n" + blocks("sh").replace("http://127.0.0.1:8080", url)
                done = subprocess.run(["sh", "-exc", script], cwd=tmp_path, capture_output=True, text=True)
            finally:
                service.terminate()
            lines = [json.loads(line) for line in service.communicate()[1].splitlines()]
    assert done.returncode == 0, done.stderr
    for shown in ('"air_c":21.4', '"ready": true', '"Panel 2 over MQTT"', '"halted"', 'outcome="valid"'):
        assert shown in done.stdout
    assert all(line.keys() >= {"at", "level", "logger", "message"} for line in lines)
    events = {line.get("event"): line for line in lines}
    assert events.keys() >= {"run_start", "run_end", "queue", "stop", "device"}
    assert events["stop"].items() >= {"who": "a local user", "cell": "simulated"}.items()
