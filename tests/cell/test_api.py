"""Refusals, readiness and storage, through the routes."""

import asyncio

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import create_engine

from hemicell.api.examples import CAMPAIGNS, RUNS
from hemicell.drivers.config import CellConfig
from hemicell.drivers.dyno_config import DynoConfig
from hemicell.service.errors import ConflictError
from hemicell.service.records import Run
from hemicell.service.requests import PassByRequest
from hemicell.service.rules.campaign import Setup
from hemicell.service.storage.tables import metadata
from hemicell.simulation.broker import embedded_broker
from hemicell.simulation.cell import SimulatedCell, array
from hemicell.simulation.modbus_server import modbus_server
from hemicell.simulation.register_bank import RegisterBank
from support import free_port, until
from support.lab import SPEED_ONLY, Lab, lab, served

CAR = CAMPAIGNS["car"]["value"]


@pytest.fixture
def dead_cell(tmp_path):
    return CellConfig(
        name="cell",
        storage={"url": f"sqlite:///{tmp_path}/cell.db"},
        mqtt={"port": free_port(), "prefix": "hemicell/simulated"},
        dyno=DynoConfig(url=f"tcp://127.0.0.1:{free_port()}", **SPEED_ONLY),
        microphones=array(5),
    )


async def test_devices_that_are_down_are_named_and_found_later(dead_cell):
    async with served(dead_cell) as (cell, http):
        assert (await http.get("/healthz")).status_code == 200
        await until(lambda: "not connected yet" not in " ".join(cell.problems()))
        ready = await http.get("/readyz")
        assert ready.status_code == 503
        assert all(name in ready.text for name in (dead_cell.dyno.url, f":{dead_cell.mqtt.port}", "L01"))
        async with (
            embedded_broker(dead_cell.mqtt.port) as port,
            SimulatedCell(microphones=array(5), broker_port=port) as sim,
            modbus_server(
                RegisterBank(sim.dyno, dead_cell.dyno, 1), 1, int(dead_cell.dyno.url.split(":")[-1])
            ),
        ):
            await until(lambda: not cell.problems())
            assert (await http.get("/readyz")).status_code == 200


async def test_bad_campaigns_name_the_key(dead_cell):
    async with served(dead_cell) as (_, http):
        for body, words in [
            (CAR | {"phase": 4}, "phase: should be 1, 2 or 3"),
            (CAR | {"tyres": {}}, "tyres: unknown key (did you mean tyre?); allowed: rules,"),
            (
                CAR | {"vehicle": CAR["vehicle"] | {"length_m": "long"}},
                "vehicle.length_m: should be a valid number",
            ),
            ([], "should be a table"),
        ]:
            reply = await http.post("/api/v1/campaigns", json=body)
            assert reply.status_code == 422 and words in reply.json()["detail"]
        broken = await http.post(
            "/api/v1/campaigns", content="{", headers={"content-type": "application/json"}
        )
        assert broken.status_code == 422 and "not valid JSON" in broken.text
        assert "limit" in (await http.get("/api/v1/campaigns?limit=0")).json()["detail"]
        for path in ("campaigns/x/result", "campaigns/x/runs", "runs/x", "runs/x/trace"):
            assert (await http.get(f"/api/v1/{path}")).status_code == 404


@pytest.mark.parametrize(
    ("changes", "request_", "words"),
    [
        ({}, {"kind": "wot"}, "gear is required"),
        ({}, {"kind": "wot", "gear": 7}, "gear should be 1 to 6"),
        ({}, {"kind": "fly"}, "'wot', 'crs'"),
        ({}, {"kind": "wot", "gear": 3, "trigger": {"kind": "speed", "kph": 1}}, "trigger.kph: unknown key"),
        ({}, {"kind": "wot", "gear": 3, "trigger": {"kind": "pedal"}}, "needs dyno.read.pedal"),
        ({}, {"kind": "calibration", "levels_db": {"L01": 94}}, "check L02"),
        ({"tyre": None}, {"kind": "crs", "gear": 3}, "needs tyre.left"),
        ({"placement": None}, {"kind": "crs", "gear": 3}, "needs placement"),
    ],
)
async def test_runs_that_cannot_be_made_are_refused(dead_cell, changes, request_, words):
    async with served(dead_cell) as (_, http):
        campaign = (await http.post("/api/v1/campaigns", json=CAR | changes)).json()["id"]
        reply = await http.post(f"/api/v1/campaigns/{campaign}/runs", json=request_)
        assert reply.status_code == 422 and words in reply.json()["detail"]


async def test_a_restart_keeps_runs_and_closes_those_cut_off(dead_cell):
    async with served(dead_cell) as (cell, http):
        older, newer = [await cell.store.add_campaign(Setup.model_validate(CAR)) for _ in range(2)]
        kept = await Lab(None, http, f"/campaigns/{older.id}").measure(kind="ambient", air_c=18)
        cut_off = Run.model_validate(kept).model_copy(update={"id": "cut", "state": "measuring"})
        await cell.store.add_run(cut_off, await cell.store.setup(older.id), dead_cell)
    async with served(dead_cell) as (_, http):
        assert [campaign["id"] for campaign in (await http.get("/api/v1/campaigns")).json()] == [
            newer.id,
            older.id,
        ]
        first, second = (await http.get(f"/api/v1/campaigns/{older.id}/runs")).json()
        assert first == kept and (second["state"], second["valid"]) == ("error", False)
    with create_engine(dead_cell.storage.url).connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


async def test_the_openapi_examples_work_and_the_docs_need_no_internet(tmp_path):
    async with lab(tmp_path) as cell:
        await cell.open_campaign(**CAR)
        for example in RUNS.values():
            if "AVAS" not in example["summary"]:
                assert (await cell.measure(**example["value"]))["valid"]
        assert "shape of two passing axles" in " ".join((await cell.result())["warnings"])
        late = await cell.http.patch(f"/api/v1{cell.campaign}", json={"tyre": cell.sim.campaign()["tyre"]})
        assert late.status_code == 409
        assert "Hatchback" in (await cell.http.get("/openapi.json")).text
        assert "https://" not in (await cell.http.get("/docs")).text


async def test_a_start_that_a_stop_overtakes_does_not_happen(dead_cell):
    async with served(dead_cell) as (cell, _):
        campaign = await cell.store.add_campaign(Setup.model_validate(CAR))
        start = cell.start_run(campaign.id, PassByRequest(kind="wot", gear=3))
        refusal, _ = await asyncio.gather(start, cell.stop(), return_exceptions=True)
        assert isinstance(refusal, ConflictError) and await cell.store.runs(campaign.id) == []
