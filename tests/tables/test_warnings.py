"""A table's hints come from the campaign file or the request, and its warnings reach the user."""

import io
import json

import pytest
import tomli_w
from pypdf import PdfReader
from typer.testing import CliRunner

from hemicell.api.cli import app
from hemicell.drivers.config import load_config
from hemicell.service.imports import load_campaign
from hemicell.service.regulations import evaluate
from support.facility import FILE
from support.lab import lab
from support.r51 import CAR
from support.tables import as_csv, as_ods, template_rows

CZECH = "Zkouška;v_aa;v_pp;v_bb;vlevo;Řidič\nplný plyn;45;50;55;68;Novák".encode("cp1250")
HINTS = {"encoding": "Windows-1250", "columns": {"Zkouška": "kind", "vlevo": "left_db"}}
WORDS = {"words": {"kind": {"plný plyn": "wot"}}}
READINGS = {"v_aa": 45, "v_pp": 50, "v_bb": 55, "left_db": 68}
UNREAD = "not known, and not read: Řidič"


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def with_a_column(table):
    head, *rows = template_rows(table)
    return [[*head, "Řidič"], *rows]


def campaign(folder, runs):
    (folder / "runs.csv").write_bytes(CZECH)
    document = {"rules": "r51-03", "vehicle": CAR | {"transmission": "single"}, "runs": runs}
    (file := folder / "car.toml").write_text(tomli_w.dumps(document), "utf-8")
    return file


@pytest.mark.system
def test_warnings_reach_the_result_and_the_report(tmp_path):
    file = campaign(tmp_path, {"table": "runs.csv"} | HINTS | WORDS)
    assert UNREAD in json.loads(command("evaluate", "--json", file).stdout)["warnings"][0]
    shown = command("evaluate", file, "--report", tmp_path / "r.pdf")
    assert UNREAD in " ".join(shown.stdout.split())
    pages = PdfReader(io.BytesIO((tmp_path / "r.pdf").read_bytes())).pages
    assert UNREAD in " ".join(" ".join(page.extract_text() for page in pages).split())


def test_a_refused_campaign_file_keeps_the_warnings(tmp_path):
    refused = command("evaluate", campaign(tmp_path, [{"table": "runs.csv"} | HINTS]))
    assert refused.exit_code == 2 and "words.kind" in refused.stderr and UNREAD in refused.stderr
    refused = command("evaluate", campaign(tmp_path, {"table": "runs.csv", "encoding": "rot13"}))
    assert "runs: encoding: 'rot13' is not a known encoding" in refused.stderr


def test_a_facility_file_and_the_fits_repeat_the_warnings(tmp_path):
    (tmp_path / "down.ods").write_bytes(as_ods(with_a_column("coast-down")))
    down = {"mass_kg": 1545, "runs": "down.ods#Sheet"}
    (file := tmp_path / "facility.json").write_text(json.dumps(FILE | {"coast_down": down}))
    assert UNREAD in evaluate(load_campaign(file)).warnings[0]
    fitted = command("fit-road-load", tmp_path / "down.ods", "--mass-kg", 1545)
    assert UNREAD in json.loads(fitted.stdout)["warnings"][0]
    (file := tmp_path / "coast.csv").write_bytes(as_csv(with_a_column("coast-by"), encoding="cp852"))
    fitted = command("fit-tyre", "--coast-by", file, "--encoding", "cp852")
    assert UNREAD in json.loads(fitted.stdout)["warnings"][0]


def test_cell_toml_may_map_its_microphones(tmp_path):
    (tmp_path / "array.csv").write_bytes("микрофон;x;y\nЛ1;0;7,5".encode("cp1251"))
    table = {"table": "array.csv", "encoding": "cp1251", "columns": {"микрофон": "id"}}
    (file := tmp_path / "c.json").write_text(
        json.dumps({"name": "c", "mqtt": {"prefix": "p"}, "microphones": table})
    )
    assert load_config(file).microphones[0].id == "Л1"


@pytest.mark.system
async def test_over_http(tmp_path):
    async with lab(tmp_path) as opened:

        async def post(hints, content=CZECH):
            query = {
                key: json.dumps(value) if isinstance(value, dict) else value for key, value in hints.items()
            }
            return await opened.http.post("/api/v1/tables/runs", params=query, content=content)

        reply = await post(HINTS | WORDS)
        assert reply.json() == [{"kind": "wot"} | READINGS]
        assert UNREAD in json.loads(reply.headers["Hemicell-Warnings"])[0]
        reply = await post(HINTS)
        assert reply.status_code == 422 and UNREAD in reply.json()["detail"]
        assert UNREAD in json.loads(reply.headers["Hemicell-Warnings"])[0]
        view = (await post(HINTS | {"preview": True})).json()
        assert "data" not in view and "words.kind" in view["refusal"] and UNREAD in view["warnings"][0]
        assert [column["key"] for column in view["columns"]] == ["kind", *READINGS, None]
        assert view["rows"][0]["values"] == {"kind": "plný plyn"} | READINGS
        for wrong in ({"columns": "{"}, {"columns": "[]"}, {"encoding": "zip"}, {"words": '{"\\ud800": {}}'}):
            assert (await post(wrong)).status_code == 422
        wide = ";".join(["kind;v_bb;left", *(chr(0x4E00 + n) * 60 for n in range(20))]) + "\nwot;55;68"
        header = (await post({}, wide.encode())).headers["Hemicell-Warnings"]
        assert len(header) < 4000 and "preview=true" in json.loads(header)[-1]

        for depth in (250, 251, 252, 253, 254, 255, 260, 900):
            reply = await opened.http.post(
                "/api/v1/campaign-file", content='{"a":' + "[" * depth + "1" + "]" * depth + "}"
            )
            assert reply.status_code == (200 if depth <= 251 else 422), depth

        await opened.call("PATCH", opened.campaign, {"table_warnings": [UNREAD]})
        assert UNREAD in (await opened.call("GET", f"{opened.campaign}/result"))["warnings"]
