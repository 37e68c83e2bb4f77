"""The examples of docs/commissioning.md, as they stand there."""

import asyncio
import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from hemicell.drivers.config import load_config
from hemicell.drivers.meter_mapping import Meters
from hemicell.simulation.cell import SimulatedCell, array
from hemicell.simulation.register_bank import DEFAULT_MAP
from support.lab import lab
from support.own_meters import TIMED
from support.processes import HEMICELL

PAGE = (Path(__file__).parents[2] / "docs/commissioning.md").read_text("utf-8")


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


INIT, CHECK, CHECK_FOR_SCRIPTS = examples("sh")
READ, METERS, *DRIVES = examples("toml")


async def shell(line, folder):
    """Its exit code and what it printed. The simulated cell goes on meanwhile."""
    program, *arguments = shlex.split(line)
    assert program == "hemicell"
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(HEMICELL, *arguments, cwd=folder, stdout=pipe, stderr=pipe)
    out, error = await process.communicate()
    assert not error
    return process.returncode, out.decode()


@pytest.mark.real_time
async def test_from_an_empty_folder_to_a_checked_cell(tmp_path):
    file = tmp_path / "cell.toml"
    code, out = await shell(CHECK_FOR_SCRIPTS, tmp_path)
    assert code == 2 and "cannot be read" in json.loads(out)["error"]
    assert (await shell(INIT, tmp_path))[0] == 0
    async with SimulatedCell(dyno=tomllib.loads(READ)["dyno"]) as sim:
        assert load_config(file).microphones == sim.config.microphones
        await sim.driver.cruise(50, 3)
        text = re.sub(r"\[dyno\.read\]\nspeed = .*\n", READ, file.read_text())
        text = text.replace("1883", str(sim.config.mqtt.port)).replace(
            "hemicell/cell-1", sim.config.mqtt.prefix
        )
        text = text.replace("tcp://127.0.0.1:5020", sim.config.dyno.url)
        text = text.replace("poll_hz = 100", "poll_hz = 100\ntimeout_s = 2")  # for a busy machine
        file.write_text(text)
        (tmp_path / "wrong").mkdir()
        (tmp_path / "wrong/cell.toml").write_text(text.replace('order = "CDAB", ', ""))
        (code, out), (wrong_code, wrong) = await asyncio.gather(
            shell(CHECK_FOR_SCRIPTS, tmp_path), shell(CHECK, tmp_path / "wrong")
        )
    found = json.loads(out)
    assert (code, found["ok"]) == (0, True), found["findings"]
    assert found["signals"][0]["value"] == pytest.approx(50, abs=0.1) and len(found["levels_db"]) == 42
    keys = {
        *found,
        *found["poll"],
        *(key for part in ("signals", "nodes", "findings") for key in found[part][0]),
    }
    assert all(f"`{key}`" in PAGE for key in keys)

    def words(text):
        return re.sub(r"reads \S+", "", " ".join(text.split()))

    assert wrong_code == 1 and words(examples("text")[0]) in words(wrong) and "node2" in wrong


def test_the_mapping_reads_its_message_and_is_the_one_that_pass_bys_are_tested_with():
    meters = Meters(**tomllib.loads(METERS)["meters"])
    assert meters.parse(examples("json")[0].encode()) == (pytest.approx(1797550000.12, abs=1e-4), 61.2, False)
    assert tomllib.loads(METERS) == tomllib.loads(TIMED)


@pytest.mark.parametrize("drive", DRIVES, ids=["two registers", "one"])
async def test_each_drive_makes_a_run_and_takes_a_reset(tmp_path, drive):
    async with lab(tmp_path, dyno=DEFAULT_MAP | tomllib.loads(drive)["dyno"], microphones=array(5)) as cell:
        async with cell.sim.fault("dyno_fault"):
            await asyncio.sleep(0.5)
        assert "latched" in await cell.refusal(kind="crs", gear=3)
        await cell.call("POST", "/reset")
        assert (await cell.measure(kind="crs", gear=3))["valid"]
