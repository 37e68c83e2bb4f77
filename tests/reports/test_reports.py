"""Reports and exports, read back as their users would."""

import asyncio
import csv
import hashlib
import io
import json
import re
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
from hemicell.service.reports.runs import run_table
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


def test_a_workbook_drops_what_xml_cannot_hold():
    document = case("r51-electric")
    document["vehicle"]["name"] = "a\ufffeb\uffffc\x1bd"
    assert openpyxl.load_workbook(io.BytesIO(results_xlsx(dossier(document))))["Result"]["B2"].value == "abcd"


def test_an_invalid_run_shows_that_its_cell_was_simulated():
    document = case("r51-electric")
    document["runs"][0] |= {"invalid": ["A gap."], "warnings": ["Measured in a simulated cell.", "Other."]}
    found = dossier(document)
    assert "Simulated" in found.caveats and "Other." not in found.result.warnings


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


@pytest.mark.system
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


async def test_checks_alone_show_that_their_cell_was_simulated(tmp_path):
    async with lab(tmp_path) as cell:
        for kind in ("ambient", "calibration", "background"):
            await cell.measure(kind=kind)
        readings = await cell.call("GET", f"{cell.campaign}/readings")
    assert len(readings["runs"]) == 3
    assert all("Simulated" in dossier(readings | {"runs": [run]}).caveats for run in readings["runs"])


async def test_the_audio_in_mdf_is_in_pascals(tmp_path):
    async with lab(tmp_path, vehicle=ELECTRIC, microphones=planes(), avas=SOUND, rollers=False) as cell:
        run = await cell.measure(kind="shift", speed_kmh=10)
        reply = await cell.http.get(f"/api/v1/runs/{run['id']}/recording.mf4")
    with MDF(io.BytesIO(reply.content)) as mdf:
        pressure, level = mdf.get("FL3.pressure_pa").samples, mdf.get("FL3.laf_db").samples
        assert 20 * np.log10(pressure.std() / 20e-6) == pytest.approx(np.median(level[-200:]), abs=5)
        assert mdf.get("injection.speed_kmh").samples.max() == run["v_kmh"]


def changed(name, *runs, vehicle=None, **more):
    """The text of a case's report, with `runs` after its own."""
    document = case(name)
    document["vehicle"] |= vehicle or {}
    return text_of(document | {"runs": [*document["runs"], *runs]} | more)


def air(left_db, right_db, **more):
    return [{"kind": "compressed_air", "left_db": left_db, "right_db": right_db} | more] * 2


def test_l_wot_of_the_higher_side_needs_both_sides():
    document = case("r51-outdoor-cold")
    document["runs"] = [run | {"left_db": None} if run["kind"] == "crs" else run for run in document["runs"]]
    assert "L_wot (i), higher side –" in text_of(document)


def test_a_heavy_vehicle_has_the_mass_that_was_tested():
    assert "Test mass, as calculated 12500 kg" in changed("r51-heavy-two-gears")  # 50 kg/kW × 250 kW
    text = changed("r51-heavy-two-gears", vehicle={"test_mass_kg": 12_900})
    assert "Target mass 12500 kg Test mass 12900 kg" in text and "Test mass 12500" not in text


def test_the_addendum_has_each_event_of_compressed_air():
    runs = air(80, 79, event="service brake") + air(66, None, event="Parking_brake")
    text = changed("r51-heavy-two-gears", *runs)
    assert "2.2.1 Compressed air, service brake 79.0 dB(A), limit 72 dB(A)" in text  # 1 dB under the reading
    assert "2.2.2 Compressed air, Parking_brake incomplete: 65.0 dB(A) on the left" in text
    assert "2.2.3 Compressed air, pressure regulator not measured" in text
    assert "the third quietest counts" in text
    text = changed("r51-heavy-two-gears", *air(70, 71), air(60, 60, event="horn")[0])
    assert "2.2.1–3 Compressed air, horn incomplete" in text and "Compressed air, service" not in text
    assert "2.2.1–3 Compressed air, loudest of all three events 70.0 dB(A)" in text


def test_the_addendum_has_each_stationary_mode():
    runs = [{"kind": "stationary", "level_db": 85, "mode": mode} for mode in ["eco"] * 3 + ["sport"] * 2]
    text = changed("r51-two-gears", *runs, stationary={"modes": ["track"], "target_rpm": 3000})
    for entry in ("85 dB(A) at 3000 1/min, mode eco", "incomplete, mode sport", "not measured, mode track"):
        assert f"2.2 Stationary sound level {entry}" in text


def test_the_headline_has_the_bound_that_was_applied():
    text = changed("r51-electric", limit_db=67, production={})
    assert "), limit in production 68 dB(A)" in text and "vehicle 1 by itself: " in text
    silencer = {"approval_db": 74, "original_db": 73.2, "original_stationary_db": 80}
    text = changed("eu-two-gears", limit_db=68, silencer=silencer)
    assert "), allowed 1 dB over the approval's 74 dB(A) or the original silencer's 73.2 dB(A)" in text
    assert "Stationary, original silencer 80.0 dB(A)" in text and "approval_db" not in text


def test_the_tyre_report_has_the_origin_of_each_side():
    document = case("r51-outdoor-cold") | {"tyre": {"right": {"level_db": 61.25, "slope_db": 31}}}
    document["runs"] = [r | {"right_db": None} if r["kind"] == "coast" else r for r in document["runs"]]
    text = text_of(document)
    assert "The left figures come from the coast-by runs" in text
    assert "The right figures come from the data supplied" in text
    assert "/ 61.3 dB(A) 5.1.7.2" in text and "span under 10 km/h" in text


def test_an_asep_run_outside_the_control_range_is_marked():
    last = case("r51-asep")["runs"][13]
    text = changed("r51-asep", last | {"v_aa": 55, "v_pp": 62, "v_bb": 69, "n_bb": 4900, "left_db": 88})
    assert re.search(r" 4900 [\d.]+ 88\.0 – \S+ not used", text)


def test_the_readings_are_those_that_bear_on_the_campaign():
    plain = changed("r51-two-gears")
    assert "kP rests on" in plain and "Of several gears" in plain and "fails the campaign" in plain
    assert not any(words in plain for words in ("only a warning", "span under", "third quietest"))
    assert "only a warning until the checks" in changed("r51-two-gears", measured_in_cell=True)
    assert "only a warning until the checks" in changed("r138-shift-too-small", measured_in_cell=True)
    text = changed("r51-two-gears", production={"gears": [3, 4], "k": 0.5, "kp": 0.3})
    assert "approval's kP holds" in text and "approval's test speed" in text
    assert "a first vehicle that fails leaves the type incomplete" in text
    for words in ("kP rests on", "special cases of kP", "Of several gears", "fails the campaign"):
        assert words not in text


def test_only_a_level_that_was_read_is_said_to_be():
    assert "Levels are shown as read" in changed("r51-outdoor-cold")
    text = changed("r51-electric")
    assert "is its Variant A total" in text and "Levels are shown as read" not in text


def test_a_rolling_run_is_left_out_only_if_its_sound_is_given():
    document = case("r51-electric")
    document["runs"].insert(0, {"kind": "rolling", "v_pp": 50, "left_db": 45, "right_db": 45})
    row = table(runs_csv(dossier(document)))[0]
    assert (row["status"], row["reason"]) == ("counts", "")
    row = table(runs_csv(dossier(document | {"rolling_sound": {"left": {"level_db": 45, "slope_db": 30}}})))[
        0
    ]
    assert row["status"] == "not used" and "rolling_sound is given" in row["reason"]


def test_the_avas_addendum_tells_a_part_from_nothing():
    document = case("r138-shift-too-small")
    first = {run["kind"]: run for run in reversed(document["runs"])}
    text = text_of(document | {"runs": [first["reverse"], first["shift"]]})
    assert "at 6 km/h in reverse incomplete" in text and "at standstill in reverse not measured" in text
    assert "Frequency shift, left / right incomplete" in text


def test_the_avas_addendum_names_its_modes():
    name = "r138-pass-five-microphones"
    level = expected(FOLDER / f"{name}.json")["conditions"]["forward_10"]["level_db"]
    one = [run | {"mode": "one"} for run in case(name)["runs"]]
    two = [run | {"mode": "two"} for run in one if run["kind"] == "reverse"]
    two += [
        {"kind": "shift", "method": "C", "mode": "two", "speed_kmh": v, "v_kmh": v, "left_hz": 400 + v}
        for v in (5, 10, 15, 20)
    ]
    text = changed(name, runs=one + two, modes=["one"])
    assert "Sounds that the driver can select 2 (one, two)" in text
    assert f"{level} dB(A) at 10 km/h so far" in text
    assert f"10 km/h incomplete in mode two; lowest so far {level} dB(A), mode one" in text
    assert re.search(r"6 km/h in reverse \d+ dB\(A\), mode one", text)
    assert "incomplete in mode two; lowest so far 0.25 / – % per km/h, mode two" in text  # 100 / 405


def test_the_avas_runs_show_what_decides():
    passing = {"kind": "constant", "method": "A", "speed_kmh": 15, "v_kmh": 15, "left_db": 60, "right_db": 60}
    parked = {"kind": "standstill", "method": "D", "selector": "park", "avas_heard": True}
    text = changed("r138-shift-too-small", passing | {"left_max_db": 77.7, "right_max_db": 61.1}, parked)
    assert "60.0 60.0 77.7 61.1" in text and "yes counts" in text


def test_avas_runs_that_were_discarded_are_not_passed_off_as_counting():
    background = {"kind": "background", "level_db": 60, "bands_db": [55] * 16, "discard": "fan on"}
    runs = case("r138-shift-too-small")["runs"]
    text = changed("r138-shift-too-small", background, runs[0] | {"method": "A", "discard": "wrong file"})
    assert f"Run {len(runs) + 1}, discarded 55.0" in text and "A, in motion outdoors" not in text


def test_bands_clear_only_a_background_that_was_measured():
    assert "stands clear of the background" in changed("r138-shift-too-small")
    text = changed("r138-shift-too-small", background_bands_db=None)
    assert "stands clear" not in text
    assert "Runs 1, 3–6, 8–10 have no background in each band" in text  # 2 and 7 were too slow


def test_five_microphones_share_their_room_with_the_mode():
    row = {"kind": "constant", "mode": "eco", "left_db": [50.0] * 5, "right_db": [50.0]}
    [block] = run_table([row], {"mode": "Mode", "left_db": "Left", "right_db": "Right"})
    assert block["layout"] == ["w", "w", "r", "l"]
