"""A table is shown as it is understood before it is used, and the user can correct that."""

import io
import json
from pathlib import Path

from playwright.sync_api import expect
from pypdf import PdfReader

from support import free_port
from support.processes import running
from support.tables import as_xls, template_rows

VEHICLE = Path(__file__).parents[1] / "tables/files/vehicle.json"
MARKUP = "<img src=x onerror=alert(1)>"
CZECH = f"""Protokol 7
č.;Zkouška;v_AA;v_PP;v_BB;vlevo;vpravo;Platná;{MARKUP}
1;plný plyn;45,4;49,4;54,7;67,2;66,9;X;{MARKUP}
2;plný plyn;45,4;49,4;54,7;68,6;68,3;OK;
3;plný plyn;45,4;49,4;54,7;68,8;68,5;OK;
Průměr;;45,4;49,4;54,7;68,7;68,4;;
"""


def test_mapping_a_table_and_fitting_tyres(page, look, tmp_path):
    def press(name):
        page.get_by_role("button", name=name, exact=True).click()

    def choose(label, option):
        with page.expect_response("**/tables/**"):
            page.get_by_label(label, exact=True).select_option(label=option)

    (config := tmp_path / "cell.toml").write_text(
        f'name = "c"\nmicrophones = [{{id = "L01", x_m = 0, y_m = 7.5}}]\n'
        f'[mqtt]\nprefix = "p"\nport = {free_port()}'
    )
    (table := tmp_path / "jízdy.csv").write_text(CZECH, "cp1250")
    preview = page.get_by_role("region", name="The table as it is understood")
    result = page.get_by_role("region", name="Result", exact=True)
    with running("serve", "--config", config, "--port", "0") as (_, line):
        page.goto(line.split()[-1])
        page.get_by_role("link", name="Import").click()
        page.get_by_label("Campaign (JSON").set_input_files(VEHICLE)
        page.get_by_label("Its runs").set_input_files(table)
        expect(preview).to_contain_text("no column is known as kind")
        press("Judge the file")
        expect(page.get_by_text("The table is refused")).to_be_visible()
        choose("Encoding", "Windows-1250")
        for place, key in (("B", "kind"), ("F", "left_db"), ("G", "right_db"), ("H", "valid")):
            choose(f"Read column {place} as", key)
        expect(preview).to_contain_text("'X' beside 'OK'")
        look("table-refused")
        choose("“X” means", "no")
        choose("“plný plyn” means", "wot")
        expect(preview.get_by_role("row", name="row 3")).to_contain_text("Discarded")
        expect(preview.get_by_role("row", name="row 4")).to_contain_text("Readwot45.449.454.768.668.3yes")
        expect(preview.get_by_role("row", name="row 6")).to_contain_text("Not read: a summary: Průměr")
        expect(preview).to_contain_text(MARKUP)
        assert preview.locator("img").count() == 0 and result.count() == 0
        hints = json.loads(preview.locator("code").inner_text())

        press("Judge the file")
        expect(result).to_contain_text("jízdy.csv: these rows are not read: row 6")
        look("table-understood")
        with page.expect_download() as download:
            press("Report (PDF)")
        pages = PdfReader(io.BytesIO(download.value.path().read_bytes())).pages
        assert "a summary: Průměr" in " ".join(" ".join(one.extract_text() for one in pages).split())

        page.reload()  # what was chosen can stand in the campaign file
        (named := tmp_path / "car.json").write_text(
            json.dumps(json.loads(VEHICLE.read_text()) | {"runs": hints})
        )
        page.get_by_label("Its runs").set_input_files(table)
        page.get_by_label("Campaign (JSON").set_input_files(named)
        expect(preview.get_by_role("row", name="row 4")).to_contain_text("Readwot")

        page.get_by_role("link", name="Tyres").click()
        head, *rows = template_rows("coast-by")
        (table := tmp_path / "coast.xls").write_bytes(as_xls([[*head, "Driver"], *rows]))
        page.get_by_label("Name *").fill("Summer")
        page.get_by_label("Or fit to coast-by runs").set_input_files(table)
        expect(preview).to_contain_text("40.5")
        look("table-tyres")
        press("Save the tyre set")
        expect(page.get_by_role("region", name="Stored")).to_contain_text("not known, and not read: Driver")
        expect(preview).to_be_hidden()
        page.goto("about:blank")
