"""docs/facility.md, as its reader would follow it."""

import json
import os
import re
import select
import shlex
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from pypdf import PdfReader

from hemicell.api.commands.facility import _enter_after
from hemicell.api.rig import Rig
from hemicell.service.facility.file import Bounds
from hemicell.simulation.cell import array
from support.facility import FILE, LOAD, pair
from support.lab import SPEED_ONLY
from support.processes import HEMICELL, wait_for

PAGE = (Path(__file__).parents[2] / "docs/facility.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def operated(line, folder, url, enters=20, on_line=lambda line: None):
    """The command, with an operator who presses Enter twice at each of so many prompts, and then leaves."""
    command, environment = [HEMICELL, *shlex.split(line)[1:]], os.environ | {"HEMICELL_URL": url}
    pipes, said = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE), ""
    with subprocess.Popen(command, cwd=folder, env=environment, encoding="utf-8", **pipes) as process:
        try:
            for text in process.stderr:
                said += text
                on_line(text)
                if "Press Enter" in text and said.count("Press Enter") > enters:
                    process.stdin.close()
                elif "Press Enter" in text:
                    os.write(process.stdin.fileno(), b"\n\n")
            shown = process.stdout.read()
            return subprocess.CompletedProcess(command, process.wait(), shown, said)
        finally:
            process.kill()


needs_pipes = pytest.mark.skipif(sys.platform == "win32", reason="only a console can confirm a run there")


@pytest.fixture
def url(tmp_path):
    command = [sys.executable, Path(__file__).parents[1] / "support/empty_service.py", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            wait_for(lambda: httpx.get(f"{address}/readyz", trust_env=False, timeout=60).is_success)
            yield address
        finally:
            process.kill()


@needs_pipes
@pytest.mark.timeout(900)
@pytest.mark.system
def test_the_examples_make_a_file_that_passes_after_a_repair(tmp_path, url):
    def shell(line, enters=20):
        return operated(line, tmp_path, url, enters)

    (tmp_path / "facility.toml").write_text(*blocks("toml"), "utf-8")
    for site, campaign in pair(0.3).items():
        (tmp_path / f"{site}.json").write_text(json.dumps(campaign))
    *preparing, measuring = "".join(blocks("sh")).splitlines()
    assert [shell(line).returncode for line in preparing] == [0, 0]

    alone = shell(measuring, enters=0)
    assert alone.returncode == 4 and "Nobody said" in alone.stderr and "Running up" not in alone.stderr
    measuring += " " + re.search(r"--id \w+", alone.stderr)[0]

    (tmp_path / "sluggish").touch()
    sluggish = shell(measuring)
    assert sluggish.returncode == 1 and "Dyno response: fail" in sluggish.stdout, sluggish.stderr
    assert "Make sure that the rollers are empty" in sluggish.stderr

    (tmp_path / "sluggish").unlink()
    with (tmp_path / "facility.toml").open("a") as file:
        file.write("[bounds]\ntone_db = 0.2\n")
    repaired = shell(f"{measuring} --repeat-failed", enters=1)
    assert repaired.returncode == 0, repaired.stderr
    assert "the lab's bound is ± 0.2 dB" in repaired.stdout
    assert re.search(r"background_db = 36\.\d\nFacility file: PASS", repaired.stdout)

    [attached] = PdfReader(tmp_path / "facility.pdf").attachments["readings.json"]
    (tmp_path / "readings.json").write_bytes(attached)
    assert shell("hemicell evaluate readings.json").stdout in repaired.stdout
    assert "facility: PASS" in shell("hemicell verify --config cell.toml").stdout


@needs_pipes
@pytest.mark.system
def test_the_door_is_open_while_the_room_is_prepared_and_one_prompt_fires_one_run(tmp_path):
    def prepare(line):
        if "Press Enter" in line:
            assert rig.client.status().raw.get("run_id") is None
            rig.switch_on("door_open")
            opened = rig.call(lambda sim: sim.dyno.history[-1].t)
            rig.wait_until(lambda sim: sim.dyno.history[-1].t > opened + 1)
            rig.switch_off("door_open")

    (tmp_path / "f.json").write_text(json.dumps(FILE))
    with Rig(microphones=array(spacing_m=15, sides=["left"]), speed_up=10) as rig:
        rig.call(lambda sim: setattr(sim.dyno, "is_empty", True))
        done = operated("hemicell facility f.json", tmp_path, rig.url, 1, prepare)
        assert done.returncode == 4 and "Constant tone: pass" in done.stdout, done.stderr
        assert "The rollers will run up to 50 km/h" in done.stderr.split("Press Enter")[0]
        assert len(rig.client.result(re.search(r"--id (\w+)", done.stderr)[1]).raw["runs"]) == 1
        assert not rig.client.status().fault


@needs_pipes
@pytest.mark.system
def test_an_observed_cell_makes_the_runs_that_it_can_and_gives_its_result(tmp_path):
    def work_the_dyno(line):
        for words, keys in (
            ("Stay out", {"mode": "stop"}),
            ("turn at 82", {"mode": "speed", "set_point_kmh": 82, "f0": 900}),
            ("let it coast", {"mode": "road"}),
        ):
            if words in line:
                rig.call(lambda sim, keys=keys: [setattr(sim.dyno, *item) for item in keys.items()])
        if line.startswith("Next:"):
            assert rig.call(lambda sim: sim.dyno.speed_kmh) < 0.5

    elsewhere = dict.fromkeys(("tone", "empty_dyno", "free_field"), "Report 3")
    file = FILE | {"road_load": LOAD | {"f0_n": 900}, "elsewhere": elsewhere}
    (tmp_path / "f.json").write_text(json.dumps(file))
    with Rig(microphones=array(spacing_m=15, sides=["left"]), speed_up=10, dyno=SPEED_ONLY) as rig:
        rig.call(lambda sim: setattr(sim.dyno, "is_empty", True))
        done = operated("hemicell facility f.json", tmp_path, rig.url, on_line=work_the_dyno)
    assert done.returncode == 4 and "Coast-down of the dyno: pass" in done.stdout, done.stderr
    assert "elsewhere.dyno_response" in done.stderr.splitlines()[-1]


@needs_pipes
@pytest.mark.parametrize("is_terminal", [True, False])
def test_an_enter_pressed_earlier_confirms_nothing(monkeypatch, is_terminal):
    keyboard, end = os.openpty() if is_terminal else os.pipe()[::-1]
    with os.fdopen(keyboard, "wb", buffering=0) as keys, os.fdopen(end) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        keys.write(b"\n")
        assert select.select([stdin], [], [], 30)[0]
        leave = (lambda: keys.write(b"\x04")) if is_terminal else keys.close
        monkeypatch.setattr("typer.echo", lambda *_, **__: leave())
        assert not _enter_after("Ready?")


def test_the_page_gives_each_default_bound():
    rows = re.findall(r"^\| (`.*`) \| ([±\d ,.]+) \|", PAGE, re.MULTILINE)
    stated = {
        key: float(value)
        for keys, values in rows
        for key, value in zip(re.findall(r"\w+", keys), re.findall(r"[\d.]+", values), strict=True)
    }
    assert stated == Bounds().model_dump()
