"""A whole facility file in a service: stored, verified, listed and reported."""

import asyncio
import hashlib
import io
import json
import sqlite3
from contextlib import closing

import openpyxl
import pytest
from pypdf import PdfReader

from hemicell.service.regulations import evaluate, read_campaign
from hemicell.service.reports.dossier import of_file
from hemicell.service.reports.pdf import as_pdf
from hemicell.service.verification import verify
from hemicell.simulation.cell import array
from hemicell.simulation.vehicles import ELECTRIC
from support.facility import FILE, coast_down, outdoors, pair
from support.lab import lab

TEXT = "Four straps at 2 kN. #panic() *not bold* $x$\nCheck them after the first run."
HEAVY = {"f0_n": 600.0, "f1_n_per_kmh": 2.0, "f2_n_per_kmh2": 0.1}  # so that the coast-down is short


def pages(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


async def work_through(cell):
    """As the operator, who prepares the room for each run."""
    while request := (await cell.call("GET", f"{cell.campaign}/next")).get("request"):
        run = await cell.start(**request)
        await cell.reach(run, "armed")
        cell.sim.room.loudspeaker = (0, 0, 0, 95) if request["kind"] == "free_field" else None
        await cell.call("POST", f"{run}/trigger")
        assert (await cell.ended(run))["valid"]


@pytest.mark.system
async def test_a_whole_file_is_measured_verified_and_reported(tmp_path):
    async with lab(tmp_path, vehicle=ELECTRIC, microphones=array(spacing_m=3)) as cell:
        assert (await cell.unattended())["state"] == "complete"
        car, indoor = cell.campaign, await cell.call("GET", f"{cell.campaign}/readings")
        await cell.call("POST", "/tyres", {"name": "Summer", "tyre": ELECTRIC.tyre()})
        stated = {"road_load": HEAVY, "tyres": [{"name": "Summer"}], "bounds": {"response_s": 0.1}}
        file = await cell.call("POST", "/campaigns", FILE | stated)
        cell.campaign = f"/campaigns/{file['id']}"
        cell.sim.dyno.is_empty, cell.sim.dyno.response_s = True, 0.05
        cell.sim.room.rollers_db, cell.sim.room.absorption_m2 = 43, 20_000
        await work_through(cell)
        result = await cell.result()
        assert result["verdict"] == "incomplete" and len(result["missing"]) == 3 and not result["needs"]
        early = pages((await cell.http.get(f"/api/v1{cell.campaign}/report.pdf")).content)
        assert all("INCOMPLETE · SIMULATED" in page for page in early)

        later = {
            "procedures": {"Tie-down": TEXT},
            "coast_down": coast_down(f0=600, f1=2, f2=0.1),
            "comparisons": [{"indoor_id": car.split("/")[-1], "outdoor": outdoors(indoor, 0.4)}],
        }
        await cell.call("PATCH", cell.campaign, later)
        result = await cell.result()
        assert result["verdict"] == "pass"
        assert {one["difference_db"] for one in result["comparisons"][0]["differences"]} == {-0.4}

        # What the file names may change. Its copies do not.
        await cell.call("POST", "/tyres", {"name": "Summer", "tyre": ELECTRIC.tyre() | {"zeta": 0.15}})
        await cell.call("POST", f"/runs/{indoor['runs'][4]['id']}/discard", {"reason": "A cough."})
        amended = await cell.call("PATCH", cell.campaign, {"bounds": {"response_s": 0.1}})
        assert amended["tyres"][0]["version"] == 1 and await cell.result() == result

        assert [one["rules"] for one in await cell.call("GET", "/campaigns")] == ["facility", "r51-03"]
        pdf, table, book = [
            (await cell.http.get(f"/api/v1{cell.campaign}/{name}")).content
            for name in ("report.pdf", "runs.csv", "results.xlsx")
        ]
        url = cell.service.config.storage.url
    (tmp_path / "facility.pdf").write_bytes(pdf)
    report, [attached] = pages(pdf), PdfReader(io.BytesIO(pdf)).attachments["readings.json"]
    digest = hashlib.sha256(attached).hexdigest()
    assert all("SIMULATED" in page and "INCOMPLETE" not in page and digest in page for page in report)
    for words in (" ".join(TEXT.split()), "≤ 0.10 s the lab", "± 0.3 dB Hemicell", "stored set, version 1"):
        assert words in " ".join(report)
    again = evaluate(read_campaign(json.loads(attached), "attachment"))
    assert again.model_dump(mode="json", exclude_none=True) == result
    assert table.decode().count("counts,") == 7
    assert "Facility" in openpyxl.load_workbook(io.BytesIO(book)).sheetnames

    found = await asyncio.to_thread(verify, url)
    assert not found.problems and found.results[file["id"]].result == again
    with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as database, database:
        database.execute("UPDATE runs SET run = json_replace(run, '$.facility.response_s', 0.01)")
    assert "its record was altered" in (await asyncio.to_thread(verify, url)).problems[0]


async def test_verify_computes_the_readings_anew(tmp_path, monkeypatch):
    async with lab(tmp_path, microphones=array(spacing_m=30)) as cell:
        cell.sim.dyno.is_empty = True
        cell.campaign = "/campaigns/" + (await cell.call("POST", "/campaigns", FILE))["id"]
        body, key = {"kind": "dyno_response"}, {"Idempotency-Key": "once"}
        replies = [await cell.http.post(f"/api/v1{cell.campaign}/runs", json=body, headers=key) for _ in "12"]
        [run] = {f"/runs/{reply.json()['id']}" for reply in replies}
        await cell.reach(run, "armed")
        await cell.call("POST", f"{run}/trigger")
        assert (await cell.ended(run))["valid"]
        url = cell.service.config.storage.url
    assert not verify(url).problems
    monkeypatch.setattr("hemicell.service.facility.readings.step_n", lambda _: 1000.0)
    assert "but its recording gives" in verify(url).problems[0]


async def test_what_a_file_cannot_name_or_take(tmp_path):
    async def refusal(method, path, body):
        reply = await cell.http.request(method, f"/api/v1{path}", json=body)
        assert reply.status_code == 422
        return reply.json()["detail"]

    async with lab(tmp_path, microphones=array(spacing_m=30)) as cell:
        assert "no tyre set Winter" in await refusal(
            "POST", "/campaigns", FILE | {"tyres": [{"name": "Winter"}]}
        )
        file_id = (await cell.call("POST", "/campaigns", FILE))["id"]
        file = f"/campaigns/{file_id}"
        for indoor_id, words in (("0123", "no campaign 0123"), (file_id, "no indoor pass-by campaign")):
            assert words in await refusal("PATCH", file, {"comparisons": [pair() | {"indoor_id": indoor_id}]})
        assert "has no placement" in await refusal("PATCH", file, {"placement": {"front_x_m": 1}})
        assert "has no bounds" in await refusal("PATCH", cell.campaign, {"bounds": {"tone_db": 1}})
        assert "has no pass-bys" in await refusal("POST", f"{file}/comparison", {"phase": 2})
        assert "span at least 30" in await refusal("POST", "/road-load", coast_down(speeds=range(50, 29, -5)))
        fit = await cell.call("POST", "/road-load", coast_down())
        assert round(fit["road_load"]["f0_n"]) == 140


def test_an_empty_file_has_room_for_the_labs_procedures_and_says_so_on_every_page():
    report = pages(as_pdf(of_file(read_campaign(FILE, "test"))))
    assert all("INCOMPLETE" in page and "SIMULATED" not in page for page in report)
    assert "9 of 9 parts are incomplete" in report[0] and "Loading and tie-down" in " ".join(report)


def test_a_simulated_campaign_in_a_comparison_marks_the_whole_file():
    both = pair()
    for run in both["indoor"]["runs"]:
        run["warnings"] = ["Measured in a simulated cell."]
    assert "Simulated" in of_file(read_campaign(FILE | {"comparisons": [both]}, "test")).caveats
