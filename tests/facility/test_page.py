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

from hemicell.api.commands.facility import _forget_typing
from hemicell.service.facility.file import Bounds
from support.facility import pair
from support.processes import HEMICELL, wait_for

PAGE = (Path(__file__).parents[2] / "docs/facility.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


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


@pytest.mark.timeout(900)
def test_the_examples_make_a_file_that_passes_after_a_repair(tmp_path, url):
    def shell(line, enters=20):
        command, environment = [HEMICELL, *shlex.split(line)[1:]], os.environ | {"HEMICELL_URL": url}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, input="\n" * enters, capture_output=True, encoding="utf-8"
        )

    (tmp_path / "facility.toml").write_text(*blocks("toml"), "utf-8")
    for site, campaign in pair(0.3).items():
        (tmp_path / f"{site}.json").write_text(json.dumps(campaign))
    *preparing, measuring = "".join(blocks("sh")).splitlines()
    assert [shell(line).returncode for line in preparing] == [0, 0]

    alone = shell(measuring, enters=0)
    assert alone.returncode == 4 and "Aborted" in alone.stderr and "Running up" not in alone.stderr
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


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_an_enter_pressed_earlier_confirms_nothing(monkeypatch):
    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "wb", buffering=0) as keys, os.fdopen(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        keys.write(b"\n")
        assert select.select([stdin], [], [], 30)[0]
        _forget_typing()
        keys.write(b"now\n")
        assert stdin.readline() == "now\n"


def test_the_page_gives_each_default_bound():
    rows = re.findall(r"^\| (`.*`) \| ([±\d ,.]+) \|", PAGE, re.MULTILINE)
    stated = {
        key: float(value)
        for keys, values in rows
        for key, value in zip(re.findall(r"\w+", keys), re.findall(r"[\d.]+", values), strict=True)
    }
    assert stated == Bounds().model_dump()
