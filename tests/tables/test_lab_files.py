"""Made-up files, after what labs really save, that were once misread or refused."""

import json
from pathlib import Path

import pytest

from hemicell.drivers.validation import InputError, validate
from hemicell.service import tyre_sets
from hemicell.service.imports import document_from
from hemicell.service.regulations import evaluate, read_campaign
from support.tables import read

FILES = Path(__file__).with_name("files")
RUNS = [
    {"kind": "wot", "gear": 3, "v_aa": aa, "v_pp": pp, "v_bb": bb, "left_db": left, "right_db": right}
    for aa, pp, bb, left, right in (
        (45.3, 49.9, 55.4, 68.1, 68.3),
        (45.2, 50.1, 55.3, 68.3, 68.2),
        (45.4, 50.0, 55.5, 69.9, 68.4),
    )
]


def file(number):
    (path,) = FILES.glob(f"{number}-*")
    return path.read_bytes()


def result_of(runs):
    return evaluate(read_campaign(json.loads((FILES / "vehicle.json").read_text()) | {"runs": runs}, "t"))


@pytest.mark.parametrize(("number", "hints"), [("01", {}), ("02", {"words": {"valid": {"X": "no"}}})])
def test_a_quiet_run_that_is_taken_out_does_not_make_a_pass(number, hints):
    runs, warnings = read(file(number), **hints)
    result = result_of(runs)
    assert (result.verdict, result.l_urban_decimal_db, warnings) == ("fail", 68.6, "")


@pytest.mark.parametrize(
    ("number", "count", "warning"),
    [("03", 4, "notes, and not read: comment"), ("04", 6, "row 5 (a summary: Moyenne), row 9")],
)
def test_what_is_no_run_does_not_complete_a_test(number, count, warning):
    runs, warnings = read(file(number))
    assert len(runs) == count and warning in warnings and result_of(runs).verdict == "incomplete"


def test_a_row_of_means_is_not_the_sixth_coast_by_run():
    runs, warnings = read(file("04b"), "coast-by")
    assert len(runs) == 5 and "row 7 (the mean of those above)" in warnings
    given = validate(tyre_sets.Measurements, {"coast_by": runs, "table_warnings": [warnings]}, "t")
    with pytest.raises(InputError, match=r"(?s)needs 6 valid.*row 7"):
        tyre_sets.fit(given)


def test_a_czech_no_discards_nothing():
    assert ["discard" in run for run in read(file("05"))[0]] == [True] + [False] * 8


def test_a_unit_in_a_merged_heading_counts():
    assert read(file("06"), "coast-down")[0][0]["v_kmh"][0] == pytest.approx(56 * 1.609344, abs=1e-4)


def test_the_sheet_that_a_person_sees_is_read_before_a_hidden_one():
    runs, warnings = read(file("07"))
    assert runs == RUNS[2:] and "the hidden sheet 'old' is not read" in warnings
    runs, warnings = read(file("07"), sheet="old")
    assert runs == RUNS[:2] and "the sheet 'old' is hidden" in warnings


def test_a_code_page_that_no_header_shows_is_named_in_a_warning():
    microphones, warnings = read(file("08"), "microphones")
    assert [mic["id"] for mic in microphones] == ["左1", "右1"] and "taken to be GBK" in warnings
    assert read(file("08"), "microphones", encoding="gbk") == (microphones, "")
    runs, warnings = read(file("08c"))
    assert runs[2]["discard"] == "Bouchly dveře, měření zrušeno" and "Windows-1250" in warnings


@pytest.mark.parametrize(
    ("number", "runs"),
    [
        *((number, RUNS) for number in ("15", "15b", "16", "16b", "17", "17b", "18b")),
        *((number, RUNS[:1]) for number in ("13", "13b", "18", "19b")),
        ("18c", [*RUNS[:2], RUNS[2] | {"left_db": 68.2}]),
        ("19", [RUNS[0] | {"n_bb": 2630}]),
        ("19c", [RUNS[0] | {"air_c": 21.5}]),
    ],
)
def test_an_ordinary_file_reads_like_the_clean_one(number, runs):
    assert read(file(number)) == (runs, "")


def test_a_time_in_minutes_and_seconds():
    assert read(file("19d"), "coast-down")[0][0]["t_s"] == [0, 10, 21, 33]


@pytest.mark.parametrize(
    ("number", "table", "words"),
    [
        ("02", "runs", r"row 2, column G \(valid\): 'X' beside 'OK' may mean yes or no"),
        ("15c", "runs", "this is an HTML page"),
        ("21", "coast-down", "the direction changes within run 1, from 'north.' to 'north'"),
    ],
)
def test_a_refusal_names_the_cause(number, table, words):
    with pytest.raises(InputError, match=words):
        read(file(number), table)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (file("12"), "nested too deeply"),
        (b"a" + b".a" * 300 + b" = 1", "nested too deeply"),
        (file("22"), "line 1 has a comment, and JSON has no comments"),
        (b'# car\n{"rules": "r51-03"}', "JSON has no comments"),
        (b'{"rules": "r51-03" /* or eu-540 */}', "JSON has no comments"),
        ('{"name": "左1"}'.encode("gbk"), "unknown encoding"),
        ('{"name": "měření"}'.encode("cp1250"), "unknown encoding"),
    ],
    ids=range(7),
)
def test_a_campaign_file_is_refused_with_the_cause(raw, words):
    with pytest.raises(InputError, match=words):
        document_from(raw)
