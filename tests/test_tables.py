"""Tables as people save them."""

import csv
import io
import json
import re
import zipfile

import openpyxl
import pytest
import tomli_w
from openpyxl.styles import Font

from hemicell.drivers.config import load_config
from hemicell.drivers.documents import read_part
from hemicell.drivers.validation import InputError
from hemicell.service.exports import template
from hemicell.service.imports import READERS, load_campaign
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
    book.worksheets[0].append(["Notes"])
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


@pytest.mark.parametrize(
    ("table", "text", "key", "value"),
    [
        ("coast-by", "v;L left dB(A)\n50;68", "left_db", 68),
        ("coast-by", "v;Right dB(A)\n50;68", "right_db", 68),
        ("coast-by", "v;left;air [℃]\n50;68;21", "air_c", 21),
        ("microphones", "id;x_mm;y_mm\nL1;50;7500", "x_m", 0.05),
        ("microphones", "id;x [mm];y [mm]\nL1;500.000;7500.000", "x_m", 0.5),
        ("runs", "kind;level;engine [rpm]\nstationary;80;3750", "engine_rpm", 3750),
        ("runs", "kind;gear [#];v_bb;left\nwot;3;55;68", "gear", 3),
        ("runs", "N°;kind;v_bb;left\n1;wot;55;68", "n_bb", None),
        ("runs", "kind;v_bb;left;Δv\nwot;55;68;9", "v_pp", None),
        ("runs", "kind;v_bb;left;rpm\nwot;55;68;850.000", "n_bb", 850),
        ("runs", "kind;v_bb;left;discard\nwot;55;68;FALSCH", "discard", None),
        ("runs", "kind;v_bb;left;discard\nwot;55;68;0.0", "discard", None),
        ("runs", "kind;v_bb;left;discard\nwot;55;68;none", "discard", None),
        ("runs", "mode;kind;v_bb;left\nEco;wot;55;68\nMax;wot;55;68", "mode", "Max"),
        ("runs", 'kind,v_bb,left,discard\nwot,55,68,"a tool,\nor a cup, fell"', "left_db", 68),
        ("runs", "kind,v_bb,left\nwot,55,68,\nwot,55,69,", "left_db", 69),
        ("r138-runs", "kind;method;v_test;v;left_hz\nshift;D;5;5;402.125", "left_hz", 402.125),
        ("r138-runs", "kind;method;v_test;v;f left [kHz]\nshift;D;5;5;1,250", "left_hz", 1250),
        ("coast-by", "Run;v;left\n1;50;68\n2;40;60\nMax;50;68\nMean of both;45;64", "left_db", 60),
    ],
)
def test_the_last_row_means_what_a_person_reads(table, text, key, value):
    assert read(text, table)[-1].get(key) == value


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949"])
def test_the_celsius_sign_of_an_asian_code_page(encoding):
    assert READERS["coast-by"]("v,left,air [℃]\n50,68,21".encode(encoding), "t", "")[0]["air_c"] == 21


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("coast-by", "v [м/с];left\n14;68", "row 2, column A.*the unit"),
        ("coast-by", "v;left\nм/с;dB\n14;68", "row 3, column A.*the unit"),
        ("coast-down", "time [µs];speed\n0;90", "row 2, column A.*the unit"),
        ("microphones", 'id;x ["];y\nL1;12;7', "row 2, column B.*the unit"),
        ("coast-by", "v [km/h];left\nmph;dB\n31;68", "row 2, column A.*two units"),
        ("coast-by", "Speed [mph];Sound\n\nv_PP;left\n31;68", "row 1, column A.*above the header"),
        ("microphones", "id;x [mm];y [mm]\nL1;1.500;7500", "row 2, column B.*thousands or decimals"),
        ("runs", "kind;v_bb;left;rpm\nwot;55;68;25.000", "row 2, column D.*thousands or decimals"),
        ("coast-by", 'v,left,note\n40,60,"wet\n50,64,\n60,66,', "row 2, column C.*quotation mark"),
        ("coast-by", 'v;left;note\n40;60;wet\n50;64;"\n60;66;"', "row 3, column C.*quotation mark"),
        ("coast-by", "v,left,right,note\n40.1,60.2,60.3,\n50.1,64,2,64.3,", "row 3 has more cells"),
        ("runs", "kind;v_bb;left\ncrs;50;64\n\nkind;v_bb;left;rpm\nwot;55;68;2600", "rows 1 and 4"),
        ("runs", "kind;v_bb;left\n#wot;55;68", "row 2, column A.*'#wot'"),
        ("runs", "kind;v_bb;left;discard\nwot;55;68;#REF!", "row 2, column D.*error"),
        ("runs", "kind;v_bb;left;discard\nwot;55;68;OK", "row 2, column D.*yes, no or a reason"),
        ("runs", "kind;v_bb;left;valid\nwot;55;68;x\nwot;55;72;", "row 3, column D.*yes or no"),
        ("runs", "\r\n", "the file is empty"),
    ],
)
def test_what_could_be_misread_is_refused(table, text, words):
    with pytest.raises(InputError, match=words):
        read(text, table)


def test_a_direction_is_the_same_in_any_case():
    text = template("coast-down", False).decode("utf-8-sig")
    assert read(text.replace("north,9", "North,9"), "coast-down") == read(text, "coast-down")


def two_runs():
    book = openpyxl.Workbook()
    for row in (["kind", "v_bb", "left", "pedal", "discard"], ["wot", 55, 68], ["wot", 56, 69]):
        book.worksheets[0].append(row)
    return book, book.worksheets[0]


def read_book(book, edits=None, sheet=""):
    """`edits` turn what openpyxl writes into what another program does."""
    plain, edited = io.BytesIO(), io.BytesIO()
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            for old, new in (edits or {}).items():
                text = re.sub(old, new, text)
            target.writestr(name, text)
    return READERS["runs"](edited.getvalue(), "t", sheet)


def test_a_formula_counts_only_with_a_calculated_value():
    book, sheet = two_runs()
    sheet["E2"] = '=IF(C2>70,"loud","")'
    with pytest.raises(InputError, match=r"row 2, column E.*formula has no value"):
        read_book(book)
    assert "discard" not in read_book(book, {'r="E2"': 'r="E2" t="str"'})[0]  # Excel's empty text
    sheet["E2"], sheet["C2"] = None, "=C3-69"
    zero = {"<v ?/>|<v></v>": "<v>0</v>"}
    with pytest.raises(InputError, match=r"row 2, column C.*formula has no value"):
        read_book(book, zero)  # XlsxWriter's placeholder
    assert read_book(book, zero | {'fullCalcOnLoad="1"': ""})[0]["left_db"] == 0


def test_a_cell_merged_downwards_holds_for_each_of_its_rows():
    book, sheet = two_runs()
    sheet["E2"] = "Rain"
    sheet.merge_cells("E2:E4")
    assert [run["discard"] for run in read_book(book)] == ["Rain", "Rain"]


def test_a_header_may_be_merged_with_the_row_of_units():
    book, sheet = two_runs()
    sheet.insert_rows(2)
    sheet["B2"] = "m/s"
    for cells in ("A1:A2", "C1:C2"):
        sheet.merge_cells(cells)
    assert read_book(book)[0] == {"kind": "wot", "v_bb": 198, "left_db": 68}


def test_a_header_may_be_merged_with_a_row_of_groups_above_it():
    book, sheet = two_runs()
    sheet.insert_rows(1)
    sheet["B1"], sheet["E1"], sheet["E4"] = "Readings", "discard", "Rain"
    for cells in ("B1:D1", "E1:E2"):
        sheet.merge_cells(cells)
    assert [run.get("discard") for run in read_book(book)] == [None, "Rain"]


def test_a_unit_in_the_format_of_a_cell_counts():
    book, sheet = two_runs()
    sheet["D2"] = 0.5
    for cell, shown in (("B2", '0.0" mph"'), ("C2", '0.0\\ "dB(A)"'), ("D2", "0%"), ("B3", "#,##0.00_)")):
        sheet[cell].number_format = shown
    first, second = read_book(book)
    assert (first["v_bb"], first["left_db"], first["pedal_pct"], second["v_bb"]) == (88.51392, 68, 50, 56)


def test_what_a_person_may_see_otherwise_is_named_in_a_warning(caplog):
    book, sheet = two_runs()
    sheet.row_dimensions[2].hidden = True
    sheet["C3"].font = Font(strike=True)
    other = book.create_sheet("Stationary")
    for row in (["kind", "level"], ["stationary", 80]):
        other.append(row)
    assert len(read_book(book)) == 2
    assert "hidden or struck out, and read like the others: 2, 3" in caplog.text
    assert "the sheet 'Stationary' is not read" in caplog.text
    read("kind;level\nstationary;80\nkind;v_bb;left;right\nwot;55;68;68")
    assert "row 1 and the rows up to the header in row 3 are not read" in caplog.text


def test_a_wrong_sheet_or_kind_of_workbook_is_named(tmp_path):
    with pytest.raises(InputError, match="no sheet 'Runs'; it has 'Sheet'"):
        read_book(two_runs()[0], sheet="Runs")
    with zipfile.ZipFile(file := tmp_path / "RUNS.XLSX", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(InputError, match="save it as xlsx or CSV"):
        READERS["runs"](*read_part(file, "RUNS.XLSX#Runs"))


def test_a_table_does_not_replace_the_positions_of_a_side(tmp_path):
    (tmp_path / "curve.csv").write_bytes(template("tyre-curve", False))
    tyre = {"positions": "curve.csv", "left": {"positions": [{"x_m": 0, "alpha_db": 60, "beta_db": 33}]}}
    (file := tmp_path / "car.json").write_text(json.dumps({"rules": "r51-03", "vehicle": CAR, "tyre": tyre}))
    with pytest.raises(InputError, match=r"tyre.left.positions.*only one"):
        load_campaign(file)


def test_misspelt_rules_are_named_before_their_table_is_read(tmp_path):
    (tmp_path / "runs.csv").write_bytes(template("r138-runs", False))
    (file := tmp_path / "car.json").write_text('{"rules": "r138", "runs": "runs.csv"}')
    with pytest.raises(InputError, match="rules: should be one of"):
        load_campaign(file)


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
