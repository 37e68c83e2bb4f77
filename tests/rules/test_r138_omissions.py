"""UN R138.02: no valid measurement is dropped, and each requirement is checked or named."""

import json
from pathlib import Path

import pytest

from hemicell.service.acoustics.planes import Stand
from hemicell.service.readings.avas import placement_caveats
from hemicell.service.regulations import evaluate, read_campaign
from support.r138 import forward, judge, reverse, says, sound, standstill, tone, whole

CALIBRATION = {"kind": "calibration", "levels_db": {"L": 94}}
BACKGROUND = {"kind": "background", "level_db": 30, "bands_db": [10] * 16}
AIR = {"kind": "ambient", "air_c": 20}
WEATHER = {"humidity_pct": 45, "pressure_hpa": 1008}


def swept_to_50(*more):
    document = json.loads(Path(__file__).with_name("r138-silence-above-50.json").read_text())
    return evaluate(read_campaign(document | {"runs": [*document["runs"], *more]}, "file"))


def test_a_sweep_does_not_show_silence_above_50_kmh():
    result = swept_to_50()
    assert result.verdict == "pass"
    assert says(result.not_checked, "no AVAS sound above 50 km/h")
    assert says(result.not_checked, "between the speeds of the sweep")


@pytest.mark.parametrize(
    ("level", "heard", "verdict"),
    [(35.9, None, "pass"), (36, None, "incomplete"), (65, False, "pass"), (None, True, "fail")],
)
def test_no_avas_sound_above_50_kmh(level, heard, verdict):
    result = swept_to_50(sound("constant", 60, level, method="D", avas_heard=heard))
    assert (result.verdict, result.conditions["forward_60"].verdict) == (verdict, verdict)
    assert result.runs[-1].counts_for == ["left", "right"]


@pytest.mark.parametrize(("level", "verdict"), [(40, "pass"), (75.4, "pass"), (75.5, "fail")])
def test_in_reverse_only_the_maximum_holds_above_20_kmh(level, verdict):
    assert judge([*whole(), sound("reverse", 30, level)]).verdict == verdict


@pytest.mark.parametrize(
    ("nominal", "actual", "is_valid"),
    [(21, 20, False), (21, 20.1, True), (19, 20, False), (9, 10, False), (11, 10, True), (50, 50.5, True)],
)
def test_a_run_of_a_sweep_stays_in_its_row_of_table_2a(nominal, actual, is_valid):
    assert judge([forward(nominal, v_kmh=actual)]).runs[0].valid == is_valid


@pytest.mark.parametrize(
    ("ambient", "own", "is_named"),
    [
        ({}, {}, True),
        ({"humidity_pct": 45}, {}, True),
        (WEATHER | {"pressure_hpa": 0}, {}, True),
        (WEATHER, {}, False),
        ({}, WEATHER, False),
    ],
)
@pytest.mark.parametrize("in_cell", [False, True])
def test_humidity_and_pressure_are_recorded_or_named(ambient, own, is_named, in_cell):
    runs = [CALIBRATION, BACKGROUND, AIR | ambient, *(run | own for run in whole()), CALIBRATION]
    result = judge(runs, measured_in_cell=in_cell, declared=["forward_standstill", "park"])
    assert result.verdict == "pass"
    assert says(result.not_checked, "humidity and barometric pressure (Annex 3, 2.2.2)") == is_named


def test_what_data_cannot_show_is_named_in_a_few_lines_that_fit_the_test():
    indoors = judge(whole()).not_checked
    outdoors = judge([run | {"method": "B"} for run in whole()], {"combustion_engine": False}).not_checked
    assert len(indoors) <= 6 and len(outdoors) <= 6
    for paragraph in ("6.2.6", "6.2.7", "6.2.8", "1.1.1", "1.1.3", "1.3", "3.2.2", "3.2.3", "3.2.5", "4.2"):
        assert says(indoors, paragraph) and says(outdoors, paragraph)
    for words in ("ISO 26101", "air handling", "combustion engine", "steady speed"):
        assert says(indoors, words) and not says(outdoors, words)
    assert says(outdoors, "2.1.2") and not says(indoors, "2.1.2")
    assert not says(judge(whole(), {"avas": False}).not_checked, "AVAS")


@pytest.mark.parametrize(
    ("levels", "verdict"),
    [
        ((60, 85), "fail"),
        ((60, 60, 49.4), "fail"),
        ((60, 70, 65), "pass"),
        ((75, 75.9, 75, 75), "pass"),  # four within 2 dB have their mean, 75.2
    ],
)
def test_every_run_at_a_speed_of_the_sweep_counts(levels, verdict):
    result = judge([*whole(), *(forward(15, level) for level in levels)])
    assert result.verdict == verdict and all(status.counts_for for status in result.runs)


def test_a_later_run_of_a_sweep_counts_on_its_only_side_and_ahead():
    assert judge([*whole(), forward(30), forward(30, 85, right_db=None)]).verdict == "fail"
    assert judge([*whole(), forward(30, ahead_db=60), forward(30, ahead_db=85)]).verdict == "fail"


@pytest.mark.parametrize(("count", "verdict"), [(4, "fail"), (1, "incomplete")])
def test_readings_ahead_count_even_if_only_later_runs_have_them(count, verdict):
    result = judge([*whole(), *[reverse(ahead_db=80)] * count])
    assert (result.verdict, result.conditions["reverse_6"].ahead_db) == (verdict, 80)
    assert "reading ahead counts" in result.runs[-1].note


def test_a_reading_that_has_no_level_beside_it_is_named():
    note = judge([reverse(left_db=None, left_max_db=90)] * 4).runs[0].note
    assert "left_max_db is not used" in note


@pytest.mark.parametrize(
    "later",
    [
        [reverse(46, method="D")] * 4,
        [reverse(80, method="A", right_db=None)] * 4,
        [forward(10, peaks={}, method="D")] * 4,
        [forward(30), forward(30, 85, method="D")],
        [tone(kmh, 500, method="D") for kmh in (5, 10, 15, 20)],
    ],
    ids=["minimum", "one side", "bands", "sweep", "shift"],
)
def test_a_pass_does_not_rest_on_which_method_came_first(later):
    result = judge([*whole(), *later])
    assert result.verdict == "incomplete" and says(result.missing, "while method C passes")
    assert judge([*whole(), *later], method="C").verdict == "pass"
    assert judge([*whole(), *later[:-1], later[-1] | {"discard": "not chosen"}]).verdict == "pass"


@pytest.mark.parametrize(
    ("repeats", "verdict"),
    [
        ({5: 500, 10: 500, 15: 500, 20: 500}, "incomplete"),
        ({20: 510}, "incomplete"),  # (1 + 1 + 0.13) / 3 = 0.71
        ({20: 574}, "pass"),
        ({5: 2000, 10: 2000, 15: 2000, 20: 2000}, "pass"),  # only one tone needs to shift (6.2.3.1.2)
    ],
)
def test_repeated_shift_runs_must_not_contradict_a_pass(repeats, verdict):
    assert judge([*whole(), *(tone(kmh, hz) for kmh, hz in repeats.items())]).verdict == verdict


def test_runs_whose_tone_is_not_settled_say_so():
    runs = [tone(kmh, None, left_tones=[], right_tones=[]) for kmh in (5, 10, 15, 20)]
    assert all("do not settle" in status.note for status in judge(runs).runs)


@pytest.mark.parametrize("level", [55, 40])
@pytest.mark.parametrize("in_cell", [False, True])
def test_a_microphone_out_of_place_gives_no_verdict(level, in_cell):
    warnings = placement_caveats(Stand({}, None, None, ["FL3"]))
    runs = [CALIBRATION, BACKGROUND, AIR, *whole(r6=[reverse(level, warnings=warnings)] * 4), CALIBRATION]
    result = judge(runs, measured_in_cell=in_cell, declared=["forward_standstill", "park"])
    assert (result.verdict, result.conditions["reverse_6"].level_db) == ("incomplete", level)
    assert says(result.missing, "in its place (Annex 3, 3.1)")


def test_an_observation_in_p_counts_without_levels():
    assert judge([standstill(None, selector="park", avas_heard=False)]).runs[0].counts_for


@pytest.mark.parametrize(("check", "idle"), [(CALIBRATION, [0, 5]), (BACKGROUND, [0, 5]), (AIR, [0, 4, 5])])
def test_a_check_that_no_run_rests_on_says_so(check, idle):
    statuses = judge([check, check, reverse(), reverse(), check, check]).runs
    assert [i for i in (0, 1, 4, 5) if statuses[i].note] == idle
    assert judge([check]).runs[0].note is None


def test_a_mean_shift_of_exactly_0_795_passes():
    # (79/6 + 186/9 + 208/15) / 3 = 15.9 Hz per km/h, of 2000 Hz. Each quotient alone recurs.
    runs = [tone(5, 2000), tone(10, 2079, v_kmh=11), tone(15, 2186, v_kmh=14), tone(20, 2208)]
    shift = judge(whole(shift=runs)).shift
    assert (shift.left_pct_per_kmh, shift.verdict) == (0.8, "pass")


def test_the_mean_speed_of_method_a_is_not_rounded():
    # 40/5.05/1000 = 0.792 % and 80/10.05/1000 = 0.796 % give 0.79. From 10.0 km/h they would give 0.80.
    runs = [tone(10, 1000, v_kmh=v) for v in (9.9, 10, 9.9, 10)] + [tone(15, 1040), tone(20, 1080)] * 4
    shift = judge([run | {"method": "A"} for run in runs]).shift
    assert (shift.left_points[0].v_kmh, shift.left_pct_per_kmh, shift.verdict) == (9.95, 0.79, "fail")


def test_a_tone_is_chosen_by_the_shift_that_would_be_reported():
    # The louder tone shifts by 0.80, but by 0.79 in whole Hz (Annex 3, 4.5.1). The other shifts by 1.5.
    def peaks(kmh):
        louder, quieter = 150.5 + 1.205 * (kmh - 5), 1000 + 15 * (kmh - 5)
        return [{"hz": louder, "level_db": 50}, {"hz": quieter, "level_db": 47}]

    runs = [tone(kmh, None, left_tones=peaks(kmh), right_tones=peaks(kmh)) for kmh in (5, 10, 15, 20)]
    shift = judge(runs).shift
    assert (shift.left_pct_per_kmh, shift.verdict) == (1.5, "pass")
