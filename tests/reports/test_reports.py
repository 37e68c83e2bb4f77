"""Reports and exports, read back as their users would."""

import asyncio
import csv
import hashlib
import io
import json
import sys
import time
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from asammdf import MDF
from pypdf import PdfReader

from hemicell.service.regulations import read_campaign
from hemicell.service.reports.dossier import of_file
from hemicell.service.reports.pdf import as_pdf
from hemicell.service.reports.sheets import results_xlsx, runs_csv
from hemicell.simulation.avas import SOUND
from hemicell.simulation.cell import planes
from hemicell.simulation.vehicles import ELECTRIC
from support.cases import CASES, expected
from support.lab import lab
from support.processes import hemicell

FOLDER = Path(__file__).parents[1] / "cases"


def case(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def dossier(document):
    return of_file(read_campaign(document, "test"))


def pages(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


def text_of(document):
    return " ".join(pages(as_pdf(dossier(document))))


def table(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_each_case_is_reported_with_its_figures_and_its_data(path):
    found, wanted = dossier(json.loads(path.read_text())), expected(path)
    pdf = as_pdf(found)
    report = pages(pdf)
    assert wanted.get("verdict", found.result.verdict).upper() in report[0]
    if "l_urban_db" in wanted:
        assert f"2.1 Sound level in motion {wanted['l_urban_db']} dB(A)" in " ".join(report)
    else:
        level = wanted["conditions"]["forward_10"]["level_db"]
        assert f"2.1 Sound level at 10 km/h {level} dB(A)" in " ".join(report)
    [attached] = PdfReader(io.BytesIO(pdf)).attachments["readings.json"]
    assert all(hashlib.sha256(attached).hexdigest() in page and "SIMULATED" not in page for page in report)
    again = dossier(json.loads(attached))
    assert (again.result, again.readings) == (found.result, attached)


@pytest.mark.parametrize("name", ["r51-two-gears", "r138-pass-five-microphones"])
@pytest.mark.parametrize("runs", [0, 3])
def test_an_incomplete_campaign_says_so_on_every_page(name, runs):
    document = case(name)
    assert "INCOMPLETE" not in text_of(document)
    report = pages(as_pdf(dossier(document | {"runs": document["runs"][:runs]})))
    assert len(report) > 1 and all("INCOMPLETE" in page for page in report)


def test_rd_asep_indoors_is_for_development_on_every_page():
    report = pages(as_pdf(dossier(case("r51-two-gears") | {"rd_asep": {}})))
    assert all("FOR DEVELOPMENT ONLY" in page for page in report)


def test_an_outdoor_report_has_the_tyre_report_and_the_runs_left_out():
    text = text_of(case("r51-outdoor-cold"))
    assert "Slope, left / right 27.4 / 28.3" in text
    assert "21 wot invalid v_PP was 51.4 km/h" in text and "door slammed" in text
    assert "L_urban 70 dB the higher side" in text and "ISO 362-3" not in text


def test_table_5_has_each_frequency():
    document = case("r138-pass-five-microphones")
    tones = " ".join(f"{run['left_hz']:.0f}" for run in document["runs"] if run["kind"] == "shift")
    assert f"Frequency, left, Hz {tones}" in text_of(document)


@pytest.mark.parametrize("words", ["<b>x</b>", "#panic()", "=1+1", "Škoda", '$a_b$ *c* \\ "] @d // e'])
def test_text_stays_text(words):
    document = case("r51-electric")
    document["vehicle"]["name"] = words
    document["runs"][0]["discard"] = words
    text, found = text_of(document), dossier(document)
    assert f"Name {words}" in text and f"Discarded: {words}" in text
    assert table(runs_csv(found))[0]["discard"] == ("'=1+1" if words == "=1+1" else words)
    cell = openpyxl.load_workbook(io.BytesIO(results_xlsx(found)))["Result"]["B2"]
    assert (cell.value, cell.data_type) == (words, "s")


@pytest.mark.real_time
async def test_typesetting_in_a_thread_leaves_the_loop_free():
    document = case("r51-two-gears")
    found = dossier(document | {"runs": document["runs"] * 15})
    began, longest = time.monotonic(), 0.0
    work = asyncio.create_task(asyncio.to_thread(as_pdf, found))
    while not work.done():
        before = time.monotonic()
        await asyncio.sleep(0.005)
        longest = max(longest, time.monotonic() - before)
    assert work.result().startswith(b"%PDF") and longest < (time.monotonic() - began) / 2


def test_evaluate_writes_a_report_of_one_file(tmp_path):
    file, out = FOLDER / "r51-asep.json", tmp_path / "out.pdf"
    for wrong in ([file, file, "--report", out], [file, "--report", tmp_path / "car.json"]):
        assert "--report takes one" in hemicell("evaluate", *wrong).stderr
    assert not list(tmp_path.iterdir())
    done = hemicell("evaluate", file, "--json", "--report", out)
    point = json.loads(done.stdout)["asep"]["points"][0]
    assert f"{point['level_db']:.1f} {point['limit_db']:.1f}" in " ".join(pages(out.read_bytes()))


async def test_a_live_campaign_in_every_form(tmp_path, monkeypatch):
    async with lab(tmp_path) as cell:

        async def get(path):
            reply = await cell.http.get(f"/api/v1{path}")
            assert reply.is_success, reply.text
            return reply.content

        assert all("SIMULATED" in page for page in pages(await get(f"{cell.campaign}/report.pdf")))
        aborted = await cell.start(kind="crs", gear=3)
        assert (await cell.http.get(f"/api/v1{aborted}/recording.mf4")).status_code == 409
        await cell.call("POST", f"{aborted}/abort")
        await cell.comes_to_rest()
        run = await cell.measure(kind="crs", gear=3)

        readings = await cell.call("GET", f"{cell.campaign}/readings")
        spelt = json.dumps(readings, sort_keys=True, separators=(",", ":")).encode()
        sha256 = hashlib.sha256(spelt).hexdigest()
        report = pages(await get(f"{cell.campaign}/report.pdf"))
        assert all("INCOMPLETE" in page and "SIMULATED" in page and sha256 in page for page in report)
        assert "Aborted by a local user." in " ".join(report)
        of_export = pages((await cell.http.post("/api/v1/report.pdf", json=readings)).content)
        assert all(sha256 in page and "SIMULATED" in page for page in of_export)
        assert (await cell.http.post("/api/v1/report.pdf", json={"rules": "r51-03"})).status_code == 422
        assert (await cell.http.get("/api/v1/campaigns/absent/report.pdf")).status_code == 404

        first, second = table(await get(f"{cell.campaign}/runs.csv"))
        assert (first["status"], first["number"], second["number"]) == ("aborted", "", "1")
        assert float(second["left_db"]) == run["left_db"] and "Simulated" in second["caveats"]
        book = openpyxl.load_workbook(io.BytesIO(await get(f"{cell.campaign}/results.xlsx")))
        assert dict(book["Result"].values)["sha256"] == sha256

        with MDF(io.BytesIO(await get(f"/runs/{run['id']}/recording.mf4"))) as mdf:
            speed, level = mdf.get("dyno.speed_kmh"), mdf.get("L11.laf_db")
            assert speed.unit == "km/h" and speed.samples[-1] == pytest.approx(50, abs=1)
            assert level.timestamps[-1] == pytest.approx(speed.timestamps[-1], abs=0.5)
        monkeypatch.setitem(sys.modules, "asammdf", None)
        refusal = await cell.http.get(f"/api/v1/runs/{run['id']}/recording.mf4")
        assert refusal.status_code == 422 and "extra" in refusal.json()["detail"]

        options = "--config", tmp_path / "cell.toml", "--out", tmp_path / "export.json"
        assert hemicell("report", run["campaign_id"], *options).returncode == 0
        assert (tmp_path / "export.json").read_bytes() == spelt
        absent = hemicell("report", "absent", *options)
        assert (absent.returncode, absent.stderr) == (2, "There is no campaign absent.\n")


async def test_the_audio_in_mdf_is_in_pascals(tmp_path):
    async with lab(tmp_path, vehicle=ELECTRIC, microphones=planes(), avas=SOUND, rollers=False) as cell:
        run = await cell.measure(kind="shift", speed_kmh=10)
        reply = await cell.http.get(f"/api/v1/runs/{run['id']}/recording.mf4")
    with MDF(io.BytesIO(reply.content)) as mdf:
        pressure, level = mdf.get("FL3.pressure_pa").samples, mdf.get("FL3.laf_db").samples
        assert 20 * np.log10(pressure.std() / 20e-6) == pytest.approx(np.median(level[-200:]), abs=5)
        assert mdf.get("injection.speed_kmh").samples.max() == run["v_kmh"]
