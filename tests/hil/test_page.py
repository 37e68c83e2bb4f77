"""The examples of docs/hil.md, on ports of the test's own."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from hemicell.api.client import Client
from hemicell.simulation.cell import array
from support import need_program
from support.processes import running

pytestmark = pytest.mark.system

PAGE = (Path(__file__).parents[2] / "docs/hil.md").read_text("utf-8")
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL)
FILES = {text.split()[1]: text for language, text in BLOCKS if language == "python"}
WHOLE_CELL, COMMANDS, ONE_BY_ONE = (text for language, text in BLOCKS if language == "sh")
(BENCH,) = (text for language, text in BLOCKS if language == "toml")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def finished(*command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def in_terminals(terminals, block):
    """The address of the service, which comes last."""
    for line in block.replace("8080", "0").splitlines():
        process, said = terminals.enter_context(running(*shlex.split(line)[1:]))
        assert said and process.poll() is None, line
    return said.split()[-1]


def test_the_tests_pass():
    assert sorted(FILES) == ["measure.py", "test_cell.py", "test_controller.py"]
    for name, text in FILES.items():
        Path(name).write_text(text)
    assert " 4 passed " in finished(sys.executable, "-m", "pytest", "--strict-markers", "-W", "error")


def test_the_whole_cell_starts():
    with ExitStack() as terminals, Client(in_terminals(terminals, WHOLE_CELL)) as cell:
        assert cell.wait_until_ready(60).v_kmh == 0


@pytest.mark.hemicell(directory=Path("sim"), seed=3, speed_up=200, microphones=array(5))
def test_the_script_and_the_commands(hemicell_rig):
    Path("measure.py").write_text(FILES["measure.py"].replace("http://127.0.0.1:8080", hemicell_rig.url))
    assert re.search(r"done \d\d\.\d\n\d+ points; incomplete", finished(sys.executable, "measure.py"))
    Path("report.pdf").unlink()
    said = finished(need_program("sh"), "-ec", COMMANDS.replace("http://127.0.0.1:8080", hemicell_rig.url))
    assert "dB(A): PASS" in said and said.endswith("simulated is at rest.\n")
    assert Path("report.pdf").read_bytes().startswith(b"%PDF")


def test_each_device_runs_alone(reserve_port):
    Path("bench.toml").write_text(re.sub("1883|5020", lambda _: str(reserve_port()), BENCH))
    with ExitStack() as terminals, Client(in_terminals(terminals, ONE_BY_ONE)) as cell:
        assert list(cell.wait_until_ready(60).levels_db) == ["L01"]
    assert sorted(path.name for path in Path("campaigns").iterdir()) == ["r138.json", "r51.json"]
