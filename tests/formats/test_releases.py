"""What a release has stored still opens. N.db.xz is a database of format N, and N.json what it showed then.

Neither is ever made anew: a new format adds its own pair. harmless-pop.db.xz is from the first release too.
"""

import json
import lzma
import sqlite3
from contextlib import asynccontextmanager, closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from hemicell.api.cli import app
from hemicell.drivers.config import CellConfig
from hemicell.service.verification import verify
from hemicell.simulation.broker import embedded_broker
from hemicell.simulation.cell import array
from support.lab import served


def unpacked(name, folder):
    (file := folder / "old.db").write_bytes(lzma.decompress(Path(__file__).with_name(name).read_bytes()))
    return file


@asynccontextmanager
async def serving(file):
    async with embedded_broker() as port:
        places = {"mqtt": {"port": port, "prefix": "cell"}, "storage": {"url": f"sqlite:///{file}"}}
        async with served(CellConfig(name="simulated", microphones=array(), **places)) as (_, http):
            yield http


@pytest.mark.system
@pytest.mark.parametrize("shown", sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
async def test_a_database_opens_whole(tmp_path, shown):
    async with serving(file := unpacked(f"{shown.stem}.db.xz", tmp_path)) as http:
        for campaign_id, then in json.loads(shown.read_text()).items():
            path = f"/api/v1/campaigns/{campaign_id}"
            assert (await http.get(f"{path}/result")).json().items() >= then["result"].items()
            for run, old in zip((await http.get(f"{path}/runs")).json(), then["runs"], strict=True):
                assert run.items() >= old.items()
                if old["kind"] in ("wot", "crs", "asep") and old["state"] == "done":
                    trace = (await http.get(f"/api/v1/runs/{run['id']}/trace")).json()
                    assert max(trace["right_db"]) == pytest.approx(old["right_db"], abs=0.06)
            assert (await http.get(f"{path}/report.pdf")).is_success
        assert [one["name"] for one in (await http.get("/api/v1/tyres")).json()] == ["Škoda summer"]
    found = verify(f"sqlite:///{file}")
    assert found.runs and not found.problems


async def test_a_run_that_the_first_release_voided_for_a_harmless_pop_stays_as_it_is(tmp_path):
    """The first of its two runs had a burst at x = 27 m, far below the maximum of 67.6 dB on the left."""
    async with serving(unpacked("harmless-pop.db.xz", tmp_path)) as http:
        path = "/api/v1/campaigns/6b6e05b98a21"
        popped, clean = (await http.get(f"{path}/runs")).json()
        assert (popped["valid"], clean["valid"]) == (False, True) and "left_db" not in popped
        assert "out of character" in popped["reasons"][0]
        trace = (await http.get(f"/api/v1/runs/{popped['id']}/trace")).json()
        assert max(trace["left_db"]) == pytest.approx(clean["left_db"], abs=0.5)
        assert (await http.get(f"{path}/report.pdf")).is_success


def test_verify_notes_that_this_release_would_let_it_count(tmp_path):
    done = CliRunner().invoke(app, ["verify", "--database", str(unpacked("harmless-pop.db.xz", tmp_path))])
    assert done.exit_code == 0 and "Nothing was altered." in done.output and "Notes: 1." in done.output
    assert "Note: Run 28a077829a1d: reasons is" in done.output and "this release would read []" in done.output


def test_verify_finds_that_it_was_made_to_count(tmp_path):
    with closing(sqlite3.connect(file := unpacked("harmless-pop.db.xz", tmp_path))) as database, database:
        database.execute("UPDATE runs SET run = json_set(run, '$.reasons', json('[]'))")
    done = CliRunner().invoke(app, ["verify", "--database", str(file)])
    assert done.exit_code == 1 and "Run 28a077829a1d: its record was altered" in done.output
