"""Listing, searching and opening campaigns with 10,000 runs stored, from a service that hears a live cell."""

import asyncio
import math
import time
import tomllib
from contextlib import ExitStack

import numpy as np
import pytest
import tomli_w
from sqlalchemy import insert, select

from hemicell.service.recording import Recording
from hemicell.service.records import new_id
from hemicell.service.storage.database import open_engine
from hemicell.service.storage.store import Store
from hemicell.service.storage.tables import log, recordings, runs
from hemicell.simulation.fast_loop import run_fast
from support.lab import lab
from support.postgres import postgres
from support.processes import running, serving, wait_for

RUNS, CAMPAIGNS, TIMES, BOUND_MS = 10_000, 2_000, 100, 100


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """A whole campaign to UN R51."""

    async def measure():
        async with lab(tmp_path_factory.mktemp("measured")) as cell:
            assert (await cell.unattended())["state"] == "complete"
            store, campaign_id = cell.service.store, cell.campaign.rpartition("/")[2]
            return cell.service.config, await store.setup(campaign_id), await store.runs(campaign_id)

    return run_fast(measure())


async def fill(url, config, setup, made):
    """Gives the campaigns that have runs. Recordings are empty, since these routes read none."""
    ids = []
    async with Store(url, config.name) as store:
        for number in range(CAMPAIGNS):
            vehicle = setup.vehicle.model_copy(update={"name": f"Škoda prototype no{number:04}"})
            ids.append((await store.add_campaign(setup.model_copy(update={"vehicle": vehicle}))).id)
        for run in (run.model_copy(update={"campaign_id": ids[0]}) for run in made):
            await store.add_run(run, setup, config)
            await store.end_run(run, Recording({}, [], {}))
    copy_runs(url, (full := ids[: math.ceil(RUNS / len(made))])[1:])
    return full


def copy_runs(url, campaign_ids):
    """Row by row, with their recordings and log entries. The store would take minutes."""

    def rows(table, *where):
        columns = (column for column in table.columns if column.name != "number")
        return (
            connection.execute(select(*columns).where(*where).order_by(*table.primary_key)).mappings().all()
        )

    with (engine := open_engine(url)).begin() as connection:
        first, raw, entries = rows(runs), rows(recordings), rows(log, log.c.action.startswith("run_"))
        for campaign_id in campaign_ids:
            new = {row["id"]: {"id": new_id(), "campaign_id": campaign_id} for row in first}
            copies = [{**row, **new[row["id"]], "run": row["run"] | new[row["id"]]} for row in first]
            connection.execute(insert(runs), copies)
            connection.execute(
                insert(recordings), [{**row, "run_id": new[row["run_id"]]["id"]} for row in raw]
            )
            connection.execute(
                insert(log), [{**row, "subject": new[row["subject"]]["id"]} for row in entries]
            )
    engine.dispose()


@pytest.mark.parametrize("database", ["SQLite", "PostgreSQL"])
def test_storage(tmp_path, measured, database):
    with ExitStack() as stack:
        is_file, config = database == "SQLite", tmp_path / "cell.toml"
        url = f"sqlite:///{tmp_path}/hemicell.db" if is_file else stack.enter_context(postgres()).database()
        full = asyncio.run(fill(url, *measured))
        stack.enter_context(running("simulate", "--dir", tmp_path))
        config.write_text(tomli_w.dumps(tomllib.loads(config.read_text()) | {"storage": {"url": url}}))
        _, http = stack.enter_context(serving(config))
        wait_for(lambda: not http.get("/status").json()["problems"])
        assert http.get(f"/campaigns/{full[0]}/result").json()["verdict"] == "pass"
        print(
            f"\n{database}: {len(full) * len(measured[2])} runs, {CAMPAIGNS} campaigns, {TIMES} requests each"
        )
        slowest = {}
        for what, path, length in [
            ("List the newest 50", "/campaigns", 50),
            ("List the oldest 50", f"/campaigns?offset={CAMPAIGNS - 50}", 50),
            ("Search, 50 found", "/campaigns?search=škoda r51", 50),
            ("Search, the oldest found", "/campaigns?search=ŠKODA no0000", 1),
            ("Open a campaign", "/campaigns/{}", None),
            ("Its runs, judged", "/campaigns/{}/runs", len(measured[2])),
            ("Its result", "/campaigns/{}/result", None),
            ("Its next step", "/campaigns/{}/next", None),
        ]:
            times_ms = []
            for campaign_id in full[:: len(full) // TIMES][:TIMES]:
                began = time.perf_counter()
                reply = http.get(path.format(campaign_id))
                times_ms.append(1000 * (time.perf_counter() - began))
                assert reply.status_code == 200 and length in (None, len(reply.json()))
            median, slowest[what], worst = np.percentile(times_ms, [50, 95, 100])
            print(f"  {what:26} median {median:5.1f} ms, 95 % {slowest[what]:5.1f} ms, worst {worst:5.1f} ms")
    assert max(slowest.values()) < BOUND_MS
