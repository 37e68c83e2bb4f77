"""Each cell that has content is read or named in a warning. Where the reader would guess, it asks."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hemicell.drivers import table_body
from hemicell.drivers.sheet_grid import letters
from hemicell.drivers.validation import InputError
from hemicell.service import exports
from hemicell.service.imports import READERS
from support.tables import as_csv, as_xlsx, read, rows_of, template_rows


@given(
    st.sampled_from(sorted(READERS)), st.integers(0, 30), st.integers(0, 13), st.sampled_from(["zq", 7.25])
)
def test_no_cell_can_be_filled_in_without_a_trace(table, down, across, content):
    rows = [[None, *row] for row in ([], [], *template_rows(table), [], [])]
    rows = [row + [None] * (14 - len(row)) for row in rows]
    before = read(as_csv(rows), table)
    rows[down % len(rows)][across] = content
    try:
        data, warnings = read(as_csv(rows), table)
    except InputError as error:
        assert "row" in str(error)
    else:
        assert data != before[0] or str(content) in warnings or f"{letters(across)} (" in warnings


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("kind;v_bb;left;\nwot;55;68;slipped", "without a header, and not read: D ('slipped')"),
        ("kind;v_bb;left;Bemerkung\nwot;55;68;ungültig", "notes, and not read: Bemerkung ('ungültig')"),
        ("Car 7\n\nkind;v_bb;left\nwot;55;68", "A1 ('Car 7')"),
        (";;Background;\nkind;v_bb;left;right\nwot;55;68;68", "C1 ('Background')"),
        ("kind;v_bb;left\nwot;55;68\n# wot;55;75", "row 3 (a comment"),
        ("kind;v_bb;left\nwot;55;68\nSigned: Anna;;", "row 3 (text under the table: Signed: Anna)"),
        ("run;kind;v_bb;left\n1;wot;55;68\nSport;;;\n2;wot;55;69", "row 3 (no values: Sport)"),
        ("run;kind;v_bb;left\n1;wot;55;68\n2;wot;55;69\n3 void;wot;55;75", "row 4 (3 void)"),
        (
            "kind;v_bb;left;air\nbackground;;40;21",
            "column D (air) is not read for the kind background: row 2",
        ),
        (
            "kind;v_bb;left;valid\nwot;55;68;yes\nwot;55;68;no\nwot;55;68;",
            "neither yes nor no of these, so they count: row 4",
        ),
        ("kind;v_bb;left;valid\nwot;55;68;no\nwot;55;69;no", "takes out every run"),
        (
            "kind;v_bb;left;discard\nbackground;;40;\nwot;55;68;●\nwot;55;69;○",
            "takes out every run, with '●', '○'",
        ),
        (
            "kind;v_bb;left;discard\nwot;55;68;\nwot;55;69;ei",
            "taken as reasons to discard: 'ei' (1 of 2 runs)",
        ),
    ],
)
def test_what_is_not_read_or_is_doubtful_is_named(text, warning):
    assert warning in read(text)[1]


def test_a_refusal_keeps_the_warnings():
    with pytest.raises(
        InputError, match=r"(?s)needs left_db.*Note: .*not known, and not read: vlevo, vpravo"
    ):
        read("kind;v_bb;vlevo;vpravo\nwot;55;68;69")


def marks(column, *cells):
    runs, _ = read(f"kind;v_bb;left;{column}\n" + "".join(f"wot;55;68;{cell}\n" for cell in cells))
    return ["discard" not in run for run in runs]


@pytest.mark.parametrize("no", ["ne", "NEPRAVDA", "否", "いいえ", "아니오", "keep", "i.O.", "☐", "nie"])
def test_a_word_for_no_discards_nothing(no):
    assert marks("discard", "door", no) == [False, True]


@pytest.mark.parametrize(
    ("yes", "no"),
    [("OK", "NOK"), ("○", "×"), ("√", "×"), ("✓", "✗"), ("x", "no"), ("i.O.", "n.i.O."), ("是", "否")],
)
def test_pairs_for_yes_and_no(yes, no):
    assert marks("valid", yes, no) == [True, False]


@pytest.mark.parametrize(
    "cells", [("yes", "x"), ("1", "X"), ("×", ""), ("ok", "ok?"), ("1", "-1"), ("OK", "maybe")]
)
def test_a_word_that_may_mean_yes_or_no_is_refused(cells):
    with pytest.raises(InputError, match=r"column D \(valid\).*yes or no.*words.valid"):
        marks("valid", *cells)


THREE = "1;wot;55.1;68.1;67.8\n2;wot;55.5;68.2;68.3\n3;wot;55.3;68.6;67.9\n"
MEAN = "55.3;68.3;68.0"


@pytest.mark.parametrize(
    "last",
    [
        *(
            f"{label};wot;{MEAN}"
            for label in ("MW", "Průměr", "平均值", "평균", "Ave.", "Ø", "Keskiarvo", "Ka 1-3", "")
        ),
        f";keskiarvo;{MEAN}",
        ";;;68.3;68.0",
        ";;ka;68.3;68.0",
        "Suurin;wot;55.5;68.6;68.3",
    ],
)
@pytest.mark.parametrize("numbers", ["run", "Mittaus"])
def test_a_summary_is_left_out_in_any_language(numbers, last):
    runs, warnings = read(f"{numbers};kind;v_bb;left;right\n{THREE}{last}")
    assert len(runs) == 3 and "not read: row 5" in warnings


@pytest.mark.parametrize(
    ("last", "words"),
    [
        ("Výsledek;wot;55;68;68", "row 5: it is called 'Výsledek' among numbered runs"),
        ("4;wot;55.3;7O.1;68.0", "row 5, column D"),
        (f"4;wto;{MEAN}", "row 5, column B"),
    ],
)
def test_a_row_that_is_neither_a_clear_run_nor_a_summary_is_refused(last, words):
    with pytest.raises(InputError, match=words):
        read(f"run;kind;v_bb;left;right\n{THREE}{last}")


def test_names_that_resemble_a_summary_are_read():
    assert len(read("mode;kind;v_bb;left\nEco;wot;55;68\nMittel;wot;55;72")[0]) == 2
    microphones, warnings = read("id;x;y\nMW1;0;7\nMW2;1;7\nexhaust;-3;1", "microphones")
    assert len(microphones) == 3 and not warnings


def test_a_numbered_run_may_equal_the_mean_by_chance():
    rows = "".join(f"{n};wot;55;{db};68\n" for n, db in enumerate((68.1, 68.2, 68.3, 68.2), start=1))
    assert read(f"run;kind;v_bb;left;right\n{rows}")[1] == ""


def test_a_mean_in_a_table_without_run_numbers():
    def count(*rows):
        runs, warnings = read("kind;v_bb;left;right;note\n" + "".join(f"wot;{row}\n" for row in rows))
        return len(runs), "mean of those above" in warnings

    assert count("55.1;68.1;67.8", "55.5;68.2;68.3", "55.3;68.6;67.9", MEAN) == (3, True)
    assert count("55;68.1;68", "55;68.2;68", "55;68.2;68", "55;68.1667;68") == (3, True)
    assert count("55;68.1;68", "55;68.2;68", "55;68.3;68", "55;68.2;68;Mittel") == (3, True)
    assert count("55;68.1;68", "55;68.2;68", "55;68.3;68", "55;68.2;68") == (4, True)  # it may be chance
    assert count(*["55;68.2;68"] * 4) == (4, False)


def test_a_mean_of_the_runs_that_count_or_of_each_side_or_in_a_column():
    text = "run;kind;v_bb;left;discard\n1;wot;55;68;\n2;wot;55;75;door\n3;wot;55;69;\nKa;wot;55;68.5;"
    assert len(read(text)[0]) == 3
    sides = "1;50;L;60\n1;50;R;61\n2;52;L;62\n2;52;R;63\nKa;51;L;61\nKa;51;R;62"
    assert len(read(f"run;v;side;level\n{sides}", "coast-by")[0]) == 2
    runs, warnings = read("run;1;2;Ka\nv;50;52;51\nleft;60;62;61", "coast-by")
    assert len(runs) == 2 and "column D (the mean of those" in warnings


def test_the_user_maps_headers_units_and_words():
    text = "Zkouška;Rychlost (mph);Hladina (vlevo);Platná;Teplota;\nplný plyn;35;68;P;99;69"
    with pytest.raises(
        InputError, match=r"If row 1 is the header, give the keys of its columns.*Zkouška, Rych"
    ):
        read(text)
    columns = {"zkouška": "kind", "Rychlost": "v_bb", "Hladina (vlevo)": "left_db [dB]", "Platná": "valid"}
    columns |= {"Teplota": "ignore", "column F": "right_db", "Vítr": "wind_ms"}
    words = {"kind": {"Plný plyn": "wot"}, "valid": {"P": True}}
    runs, warnings = read(text.encode("cp1250"), columns=columns, words=words)
    assert runs == [{"kind": "wot", "v_bb": 56.32704, "left_db": 68, "right_db": 69}]
    assert "to be ignored, and not read: Teplota" in warnings and "not in the table: 'Vítr'" in warnings
    assert "encoding" not in warnings  # the user's own words show it


@pytest.mark.parametrize(
    ("hints", "words"),
    [
        ({"columns": {"left": "links"}}, "columns: 'left' should be one of kind, gear"),
        ({"words": {"type": {}}}, "words: 'type' should be the key of a column"),
        ({"encoding": "ascii"}, "line 2 is not in the encoding ascii"),
    ],
)
def test_a_wrong_hint_is_refused(hints, words):
    with pytest.raises(InputError, match=words):
        read("kind;v_bb;left;discard\nwot;55;68;Tür", **hints)


@pytest.mark.system
def test_too_many_runs_are_refused_without_reading_them_all(monkeypatch):
    cells, value_of = [], table_body.value_of
    monkeypatch.setattr(table_body, "value_of", lambda *given: cells.append(1) or value_of(*given))
    with pytest.raises(InputError, match="over 5000 rows"):
        read("kind;v_bb;left\n" + "wot;55;68\n" * 99_999)
    assert len(cells) < 3 * 7000
    assert len(read("kind;v_bb;left\n" + "wot;55;68\n" * 5000)[0]) == 5000
    with pytest.raises(InputError, match="over 5000 rows"):
        read("kind;v_bb;left\n" + "wot;55;68\n" * 5001)


def test_a_sheet_is_not_read_in_part():
    with pytest.raises(InputError, match="over 100000 rows"):
        read(as_xlsx([*rows_of("time;speed\n0;90"), *[[]] * 100_000, [1, 80]]), "coast-down")


@pytest.mark.parametrize(
    "text", ["x;=3+3", "x\t=3+3", "x|@A1", 'x;"=3+3', "x; +A1", "x\n-A1", "x,=3+3", "x =3+3", "=3"]
)
def test_an_exported_cell_stays_text_whichever_separator_splits_it(text):
    saved = exports.as_csv([[1, text, "a - b = -3.5 dB"]]).decode("utf-8-sig")
    for separator in ",;\t|":
        cells = [cell for row in csv.reader(io.StringIO(saved), delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]
    assert " =3" not in saved and "a - b = -3.5 dB" in saved


def test_a_numbered_row_that_surely_is_the_mean_is_named():
    rows = ["1,wot,45.4,49.4,54.7,68.1", "2,wot,45.5,49.5,54.6,68.3", "3,wot,45.3,49.6,55.1,68.8"]
    text = "\n".join(["run,kind,v_aa,v_pp,v_bb,left", *rows, "4,wot,45.4,49.5,54.8,68.4"])
    runs, warnings = read(text.encode())
    assert len(runs) == 4 and "equal the mean of those above" in warnings and "row 5" in warnings


def test_a_side_that_counts_beside_one_that_does_not_is_named():
    text = "run,kind,v_bb,side,level,valid\n1,wot,35,left,70,yes\n1,wot,35,right,71,no"
    runs, warnings = read(text.encode())
    assert [bool(run.get("discard")) for run in runs] == [False, True] and "still counts" in warnings


CRS = "4;crs;50;68.0;67.7\n5;crs;50;68.1;67.8\n6;crs;50;68.5;67.9\n"


@pytest.mark.parametrize(
    "rows",
    [f";wot;{MEAN}\n{THREE}{CRS}", f"{THREE}{CRS};wot;{MEAN}", f"{THREE}{THREE.splitlines()[-1]}\n{CRS}"],
    ids=["a mean above its runs", "a mean at the bottom", "a row pasted twice"],
)
def test_nothing_stands_in_for_the_fourth_of_three_numbered_runs(rows):
    runs, warnings = read(f"run;kind;v_bb;left;right\n{rows}")
    assert len(runs) == 6 and "not read: row" in warnings


def test_a_mean_apart_from_its_series_in_a_table_without_run_numbers():
    rows = [f"{kind};55;{db};68" for kind in ("wot", "crs") for db in (68.1, 68.2, 68.3)]
    runs, warnings = read("\n".join(["kind;v_bb;left;right", *rows, "wot;55;68.2;68"]))
    assert len(runs) == 6 and "not read: row 8" in warnings


def test_a_row_of_maxima_without_a_number_is_left_out():
    assert len(read(f"run;kind;v_bb;left;right\n{THREE};wot;55.5;68.6;68.3")[0]) == 3


def test_identical_runs_under_one_label_are_all_read():
    assert len(read("Auto;kind;v_bb;left;right\n" + "V1;crs;50;68;68\n" * 4)[0]) == 4


def test_a_run_that_an_unread_column_calls_invalid_is_named():
    warnings = read("kind;v_bb;left;Status\nwot;55;68;NOK\nwot;55;69;OK")[1]
    assert "still count" in warnings and "row 2 ('NOK')" in warnings


def test_a_mean_at_the_head_of_runs_without_numbers_is_named():
    rows = [f"wot;{MEAN}", *(row.partition(";")[2] for row in THREE.splitlines())]
    assert "read like them: row 2" in read("\n".join(["kind;v_bb;left;right", *rows]))[1]
