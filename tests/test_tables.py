"""Tables as people save them."""

import csv
import io
import json
import re

import openpyxl
import pytest
import tomli_w

from hemicell.drivers.config import load_config
from hemicell.drivers.validation import InputError
from hemicell.service.exports import template
from hemicell.service.imports import READERS
from support.processes import hemicell
from support.r51 import CAR


def german(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))


def with_a_row_of_units(text):
    head, *rows = text.splitlines()
    cells = [re.fullmatch(r"(.*?)(?: \[(.*)\])?", cell).groups("") for cell in head.split(",")]
    return "\n".join([*(",".join(row) for row in zip(*cells, strict=True)), *rows])


def workbook(text):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Test of 3 May"], [], *csv.reader(text.splitlines())):
        sheet.append([None, *row])
    book.save(file)
    return file.getvalue()


SAVED = {
    "semicolons and decimal commas": lambda text: german(text).encode(),
    "Windows-1252": lambda text: german(text).encode("cp1252"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "GBK": lambda text: text.replace("²", "2").encode("gbk"),
    "a row of means": lambda text: f"{text}Mean,,1,1\r\n".encode(),
    "a title": lambda text: f"Test of 3 May, cell 2\r\n\r\n{text}".encode(),
    "empty rows": lambda text: text.replace("\r\n", "\r\n,,\r\n\r\n").encode(),
    "a row of units": lambda text: with_a_row_of_units(text).encode(),
    "a workbook of text cells": workbook,
}


def read(text, table="runs"):
    return READERS[table](text.encode(), "t.csv", "")


@pytest.mark.parametrize("table", READERS)
def test_a_template_reads_the_same_however_it_is_saved(table):
    clean = READERS[table](template(table, False), "t", "")
    assert clean and READERS[table](template(table, True), "t", "") == clean
    for how, save in SAVED.items():
        assert READERS[table](save(template(table, False).decode("utf-8-sig")), "t", "") == clean, how


def test_headers_units_and_words():
    text = "Run;Test;Gear;v_AA' [m/s];v PP;VBB (km/h);rpm;L left;Right dB(A)\n"
    text += "1;WOT;3rd;12,5;50;55,1;2.780;68,1 dB;-"
    figures = {"gear": 3, "v_aa": 45, "v_pp": 50, "v_bb": 55.1, "n_bb": 2780, "left_db": 68.1}
    assert read(text) == [{"kind": "wot"} | figures]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("kind;v_bb;L left\nwot;55;6 8", r"row 2, column C \(L left\): '6 8' is not a number"),
        ("kind,v_bb,L left\nwot,55,68,1", "row 2 has more cells than the header"),
        ("kind,v_bb [knots],L left\nwot,55,68", "row 2, column B.*the unit 'knots'"),
        ("kind,v_bb,L left,left_db\nwot,55,68,69", "row 1.*are both left_db"),
        ("kind,v_bb,L left\nwot,55,68\nwot,555,68", "row 3, column B"),
        ("kind,v_bb,L left\n", "no rows"),
        ("a,b\n1,2", "no row has headers"),
        ("a,b\n" * 100_001, "over 100000 rows"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_ambiguous_is_refused_with_its_place(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_a_campaign_and_a_cell_name_their_tables(tmp_path):
    for table, name in (("runs", "runs.xlsx"), ("microphones", "array.csv")):
        assert hemicell("template", table, tmp_path / name).returncode == 0
    assert "exists" in hemicell("template", "runs", tmp_path / "runs.xlsx").stderr
    campaign = {"rules": "r51-03", "vehicle": CAR | {"transmission": "single"}, "runs": "runs.xlsx"}
    (tmp_path / "car.toml").write_text(tomli_w.dumps(campaign))
    result = json.loads(hemicell("evaluate", "--json", tmp_path / "car.toml").stdout)
    assert result["per_gear"][0]["l_wot_db"] == {"left": 68.2, "right": 68.3}  # without the discarded run
    (tmp_path / "cell.json").write_text('{"name": "c", "mqtt": {"prefix": "p"}, "microphones": "array.csv"}')
    assert load_config(tmp_path / "cell.json").microphones[1].x_m == -1.5


def test_a_tyre_is_fitted_from_the_command_line(tmp_path):
    rows = [f"{kmh},{db},20" for kmh, db in ((40, 61), (50, 64), (60, 66.5))] * 2
    (file := tmp_path / "coast.csv").write_text("\n".join(["speed,L left,air", *rows]))
    found = json.loads(hemicell("fit-tyre", "--coast-by", file).stdout)
    assert found["tyre"]["left"] == {"level_db": 64, "slope_db": 31.2}  # 5.5 dB / lg 1.5
    assert found["quality"]["left"]["runs"] == 6
