"""Each layout, language and format of a lab's reads like the clean table, or is refused with the cause."""

import re

import pytest

from hemicell.drivers.validation import InputError
from hemicell.service.imports import READERS
from hemicell.service.rules.r138.limits import BANDS_HZ
from support.tables import FORMATS, WORKBOOKS, as_csv, as_ods, as_xlsx, read, rows_of, template_rows


def clean(table):
    return read(as_csv(template_rows(table)), table)


def turned(rows):
    width = max(map(len, rows))
    return list(zip(*([*row, *[None] * (width - len(row))] for row in rows), strict=True))


@pytest.mark.parametrize("saved", FORMATS)
@pytest.mark.parametrize("table", READERS)
def test_each_table_in_each_format_and_with_its_runs_in_columns(table, saved):
    rows = template_rows(table)
    assert clean(table)[0] and not clean(table)[1]
    assert read(FORMATS[saved](rows), table) == clean(table)
    assert read(FORMATS[saved](turned(rows)), table) == clean(table)


def test_runs_in_columns_may_have_a_title_and_a_column_of_units():
    rows = template_rows("runs")
    names = [re.fullmatch(r"(.*?)(?: \[(.*)\])?", cell).groups() for cell in rows[0]]
    runs, warnings = read(as_csv([["Test of 3 May"], *turned([*zip(*names, strict=True), *rows[1:]])]))
    assert runs == clean("runs")[0] and "Test of 3 May" in warnings
    with pytest.raises(InputError, match=r"column C, row 3 \(left\): 'loud' is not a number"):
        read("kind;wot;wot\nv_bb;55;55\nleft;68;loud")


TWO_ROWS = {
    "runs": [
        "kind;gear;Speed [km/h];;;Engine speed;Level [dB(A)];;air;discard\n;;AA';PP';BB';BB';left;right;°C;",
        ";;Geschwindigkeit;;;Drehzahl;Pegel;;;verworfen\nArt;Gang;v_AA;v_PP;v_BB;1/min;L;R;Luft;Grund",
        "工况;挡位;车速（km/h）;;;转速;声级 dB(A);;气温;作废\n;;AA';PP';BB';;左;右;;",
        "kind;gear;Speed;;;n_BB;Level;;air;discard\n;;AA';PP';BB';;left;right;;\n;;km/h;km/h;km/h;rpm;dB;dB;°C;",
    ],
    "r138-runs": [
        "kind;method;speed_kmh;v_kmh;selector;Level;;Frequency [Hz];;discard\n;;;;;left;right;left;right;"
    ],
    "coast-by": ["Speed;Level [dB(A)];;air;wind\nPP';left;right;;"],
    "coast-down": ["run;direction;time;speed\n;;[s];[km/h]"],
    "tyre-curve": ["side;Position;alpha;beta\n;x;;"],
    "tyre-traces": ["run;x;v;a;Niveau [dB(A)];\n;;;;gauche;droite"],
    "microphones": ["id;group;Position [m];;\n;;x;y;z"],
}


def merges_of(head):
    """Each heading is merged down over empty cells, or else across."""
    merges = []
    for at, cell in enumerate(head[0]):
        end = next((end for end in range(at + 1, len(head[0])) if head[0][end]), len(head[0]))
        if cell and not head[1][at]:
            merges.append((0, at, 1, at))
        elif cell and end - at > 1:
            merges.append((0, at, 0, end - 1))
    return merges


@pytest.mark.parametrize("saved", FORMATS)
@pytest.mark.parametrize(("table", "text"), [(t, text) for t, texts in TWO_ROWS.items() for text in texts])
def test_two_header_rows(table, text, saved):
    head = rows_of(text)
    rows = [*head, *template_rows(table)[1:]]
    data, warnings = read(FORMATS[saved](rows, merges_of(head)), table)
    assert data == clean(table)[0] and warnings in (
        "",
        "t: these cells in or before the header are not read: J2 ('Grund')",
    )


def test_bands_under_the_heading_of_their_side():
    head = [["kind", "method", "speed_kmh", "v", "left", "left", *[None] * 15], [*[None] * 5, *BANDS_HZ]]
    (run,), _ = read(as_csv([*head, ["constant", "D", 10, 10, 55, *range(30, 46)]]), "r138-runs")
    assert run["left_db"] == [55] and run["left_bands_db"] == [list(range(30, 46))]


def test_the_unit_of_a_heading_holds_for_its_columns():
    (run,), _ = read("kind;Speed [mph];;;left\n;AA;PP;BB;\nwot;25;30;35;68")
    assert [run[key] for key in ("v_aa", "v_pp", "v_bb")] == pytest.approx([40.2336, 48.28032, 56.32704])
    assert read("id;Position in mm;\n;x;y\nL1;500;7500", "microphones")[0][0]["y_m"] == 7.5


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("coast-down", ";Logger (mph);\nrun;time;speed\n1;0;56", "'Logger .mph.' is above the header"),
        ("runs", "kind;;Speed [mph];;left\n;v_AA;v_PP;v_BB;\nwot;25;30;35;68", "may or may not be.*v_AA"),
        ("runs", "kind;Speed [knots];;left\n;AA;BB;\nwot;25;30;68", "the unit 'knots'"),
        ("runs", "kind;Speed [mph];;left\n;AA;BB [km/h];\nwot;25;30;68", "two units"),
        ("runs", "kind;v_bb;Measured;;Corrected;\n;;left;right;left;right\nwot;55;1;2;3;4", "both left_db"),
        ("runs", "kind;v_bb;level\nwot;55;68", "give the columns left and right, or a column side"),
        ("runs", "kind;v_bb;side;level\nwot;55;vlevo;68", "should be left or right, not 'vlevo'.*words.side"),
        ("coast-down", "time;speed\n00:10:00;90", "'00:10:00' is not a number"),
    ],
)
def test_a_layout_that_could_be_misread_is_refused(table, text, words):
    with pytest.raises(InputError, match=words):
        read(text, table)


def on_rows(table, order, numbered=False):
    """The template with a row for each side."""
    head, *rows = template_rows(table)
    pairs = {"level": head.index("L left [dB(A)]")} | (
        {"f": head.index("left_hz")} if "left_hz" in head else {}
    )
    others = [at for at in range(len(head)) if at not in pairs.values() and at - 1 not in pairs.values()]
    both = [
        [
            [*[number] * numbered, *(row[at] for at in others), name, *(row[at + i] for at in pairs.values())]
            for i, name in enumerate(("links", "R"))
        ]
        for number, row in enumerate(rows, start=1)
    ]
    shared = len(others) + numbered
    lines = {
        "in turn": [row for pair in both for row in pair],
        "right first": [row for pair in both for row in pair[::-1]],
        "in blocks": [pair[i] for i in (0, 1) for pair in both],
        "said once": [row for a, b in both for row in (a, [None] * shared + b[shared:])],
    }[order]
    merges = [(top, at, top + 1, at) for top in range(1, len(lines), 2) for at in range(shared)]
    return [["No"] * numbered + [head[at] for at in others] + ["side", *pairs], *lines], merges


@pytest.mark.parametrize("table", ["runs", "r138-runs", "coast-by", "tyre-traces"])
def test_left_and_right_on_separate_rows(table):
    for order in ("in turn", "right first", "in blocks", "said once"):
        for numbered in (False, True)[: 1 + (table != "tyre-traces")]:
            assert read(as_csv(on_rows(table, order, numbered)[0]), table) == clean(table), (order, numbered)
    assert read(as_xlsx(*on_rows(table, "said once")), table) == clean(table)
    assert read(as_csv(turned(on_rows(table, "in turn")[0])), table) == clean(table)


def test_sides_that_differ_in_more_than_their_level_stay_apart():
    head = "run;kind;v_bb;side;level;valid\n"
    runs, warnings = read(head + "1;wot;55.1;left;68;yes\n1;wot;55.4;right;69;yes")
    assert [(run["v_bb"], run.get("left_db"), run.get("right_db")) for run in runs] == [
        (55.1, 68, None),
        (55.4, None, 69),
    ]
    assert "row 2 and row 3" in warnings
    runs, _ = read(head + "1;wot;55;left;68;no\n;;;right;75;yes")
    assert "discard" in runs[0] and runs[1] == {"kind": "wot", "v_bb": 55, "right_db": 75}
    runs, warnings = read("kind;v_bb;side;level;discard\nwot;55;left;68;door\nwot;55;right;69;")
    assert len(runs) == 1 and runs[0]["discard"] == "door" and "the whole run taken out" in warnings


LANGUAGES = {
    "runs": [
        "Messart;Gang;Geschwindigkeit AA';v PP';Ausfahrt [km/h];"
        "Drehzahl [U/min];Pegel links;Pegel rechts;Lufttemperatur;Ungültig",
        "Type d’essai;Rapport;Vitesse AA';Vitesse en PP';Vitesse de sortie;"
        "Régime (tr/min);Niveau gauche;Niveau droit;Température;Rejeté",
        "试验工况;档位;入线车速;PP'线车速;出线车速(km/h);发动机转速（r/min）;"
        "左侧声级;右侧噪声 dB(A);环境温度（℃）;作废",
    ],
    "r138-runs": [
        "Art;Verfahren;Sollgeschwindigkeit;Istgeschwindigkeit;Wählhebel;"
        "links;rechts;Frequenz links;Frequenz rechts;verworfen",
        "Type;Méthode;Vitesse nominale;Vitesse réelle;Sélecteur;G;D;Fréquence gauche;Fréquence droite;Rejeté",
        "类型;方法;目标车速;实际车速;挡位;左侧;右侧;左侧频率;右侧频率;作废",
    ],
    "coast-by": [
        "Geschwindigkeit;links;rechts;Temperatur [°C];Wind",
        "Vitesse;gauche;droite;Température de l'air;Vent",
        "车速;左;右;气温;风速",
    ],
    "coast-down": [
        "Lauf;Richtung;Zeit;Geschwindigkeit",
        "Essai;Sens;Temps;Vitesse",
        "次数;方向;时间（秒）;车速",
    ],
    "tyre-curve": ["Seite;Position;alpha;beta", "Côté;x;alpha;beta", "侧别;位置;α;β"],
    "tyre-traces": [
        "Lauf;x;Geschwindigkeit;Beschleunigung;links;rechts",
        "Passage;Position;Vitesse;Accélération;gauche;droite",
        "次数;位置;车速;加速度;左侧;右侧",
    ],
    "microphones": ["Mikrofon;Gruppe;x;y;Höhe", "Nom;Groupe;x;y;Hauteur", "传声器;组别;x坐标;y坐标;高度"],
}
KINDS = [
    {"wot": "Volllast", "crs": "Konstantfahrt", "reverse": "rückwärts"},
    {"wot": "Accélération", "crs": "Vitesse stabilisée", "standstill": "À l'arrêt"},
    {"wot": "加速", "crs": "匀速", "shift": "频移"},
]


@pytest.mark.parametrize("table", READERS)
def test_german_french_and_chinese_headers(table):
    for head, kinds, page in zip(LANGUAGES[table], KINDS, ("cp1252", "cp1252", "gbk"), strict=True):
        rows = [head.split(";"), *([kinds.get(row[0], row[0]), *row[1:]] for row in template_rows(table)[1:])]
        for encoding in ("utf-8", page):
            assert read(as_csv(rows, encoding=encoding), table) == clean(table), (head, encoding)


@pytest.mark.parametrize(
    ("reason", "encoding", "is_sure"),
    [
        ("Tür schlug zu", "cp1252", True),
        ("fenêtre ouverte, à refaire", "cp1252", False),
        ("døren smækkede", "cp1252", False),
        ("upadło narzędzie", "cp1250", False),
        ("příliš silný vítr", "cp1250", False),
        ("ütődés", "cp1250", False),
        ("车门关闭声", "gbk", False),
        ("风大", "gbk", False),
        ("工具掉落", "gbk", False),
        ("ドアの音", "cp932", False),
        ("工具落下", "cp932", False),
        ("문 닫는 소리", "cp949", False),
        ("바람이 강함", "cp949", False),
    ],
)
def test_text_in_a_code_page(reason, encoding, is_sure):
    raw = f"kind;v_bb;left;discard\nwot;55;68;{reason}\nwot;55;69;".encode(encoding)
    runs, warnings = read(raw)
    assert runs[0]["discard"] == reason and ("give its encoding" not in warnings) == is_sure
    assert read(raw, encoding=encoding) == (runs, "")


@pytest.mark.parametrize(
    ("reason", "encoding"), [("хлопнула дверь", "cp1251"), ("πόρτα", "cp1253"), ("똘깎뚤", "cp949")]
)
def test_text_whose_code_page_cannot_be_told_is_refused(reason, encoding):
    raw = f"kind;v_bb;left;discard\nwot;55;68;{reason}".encode(encoding)
    with pytest.raises(InputError, match=r"row 2, column D.*unknown encoding; give its encoding"):
        read(raw)
    assert read(raw, encoding=encoding)[0][0]["discard"] == reason


@pytest.mark.parametrize("saved", WORKBOOKS)
def test_what_a_workbook_shows_counts_in_each_format(saved):
    rows = rows_of("kind;v_bb;left;discard\nwot;35;68;Rain\nwot;55;69;\nwot;55;70;\nwot;55;71;")
    file = WORKBOOKS[saved](rows, [(1, 3, 2, 3)], {(1, 1): "mph"}, hidden=[3], struck=[(4, 2)])
    runs, warnings = read(file)
    assert [run.get("discard") for run in runs] == ["Rain", "Rain", None, None]
    assert runs[0]["v_bb"] == 56.32704 and "hidden or struck out, and read like the others: 4, 5" in warnings
    rows[3][3] = "#REF!"
    with pytest.raises(InputError, match=r"row 4, column D.*the error #REF!"):
        read(WORKBOOKS[saved](rows))
    with pytest.raises(InputError, match=f"not a readable {saved if saved == 'xls' else 'xlsx'} file"):
        read(file[: len(file) // 3])


@pytest.mark.parametrize("save", [as_xlsx, as_ods])
def test_a_comment_on_a_cell_is_named(save):
    runs, warnings = read(save(rows_of("kind;v_bb;left\nwot;55;68"), comments=[(1, 2)]))
    assert runs[0]["left_db"] == 68 and "the comments on these cells are not read: C2" in warnings


@pytest.mark.parametrize("saved", WORKBOOKS)
def test_a_run_that_is_merged_over_two_rows_is_one_run(saved):
    rows = rows_of("kind;v_bb;left;air;discard\nwot;55;68;;a tool\n;;;21;fell\nwot;55;69;20;\n;;;;")
    merges = [(top, at, top + 1, at) for top in (1, 3) for at in range(3)]
    runs, _ = read(WORKBOOKS[saved](rows, merges))
    assert [(run["left_db"], run["air_c"], run.get("discard")) for run in runs] == [
        (68, 21, "a tool fell"),
        (69, 20, None),
    ]
    rows[4][3] = 22
    with pytest.raises(InputError, match=r"row 5, column D.*merged with row 4"):
        read(WORKBOOKS[saved](rows, merges))


@pytest.mark.parametrize("gear", ["3ème", "3. Gang", "3速", "三档", "Gear 3", "３"])
def test_a_gear_as_people_write_it(gear):
    assert read(f"kind;gear;v_bb;left\nwot;{gear};55;68")[0][0]["gear"] == 3
