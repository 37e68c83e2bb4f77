"""UN R138.02 beyond the cases. Each expected value is worked out from the regulation."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from hemicell.api.cli import app
from hemicell.drivers.validation import InputError
from hemicell.service.regulations import read_campaign
from support.r138 import HZ, document, forward, judge, reverse, says, sound, spectrum, standstill, tone, whole


@pytest.mark.parametrize(
    ("run", "methods", "low", "high"),
    [
        (forward(10), "AC", 8, 12),
        (forward(20), "AC", 18, 22),
        (forward(10), "BD", 10, 11),
        (forward(20), "BD", 20, 21),
        (reverse(), "AC", 4, 8),
        (reverse(), "BD", 5.5, 6.5),
        (tone(15, 500), "AC", 13, 17),
        (tone(15, 500), "BD", 14, 16),
        (tone(20, 500), "BD", 20, 21),
    ],
)
def test_speed_tolerances_include_their_ends(run, methods, low, high):
    for method in methods:
        result = judge([run | {"method": method, "v_kmh": v} for v in (low - 0.1, low, high, high + 0.1)])
        assert [status.valid for status in result.runs] == [False, True, True, False]


def test_temperature_counts_everywhere_and_wind_outdoors():
    runs = [reverse(air_c=air) for air in (4.9, 5, 40, 40.1)]
    runs += [reverse(method=method, wind_ms=5.1) for method in "ABCD"] + [reverse(method="A", wind_ms=5)]
    valid = [status.valid for status in judge(runs).runs]
    assert valid == [False, True, True, False, False, False, True, True, True]


def test_an_ambient_entry_serves_the_runs_after_it():
    result = judge([{"kind": "ambient", "air_c": 20, "wind_ms": 6}, reverse(method="B")])
    assert says(result.runs[1].reasons, "wind reached 6 m/s")
    assert says(judge([reverse(method="B")] * 4).not_checked, "Wind")


@pytest.mark.parametrize(("after_db", "verdict"), [(94.5, "pass"), (94.6, "incomplete")])
def test_calibration_may_drift_half_a_decibel(after_db, verdict):
    before, after = ({"kind": "calibration", "levels_db": {"L": level}} for level in (94, after_db))
    result = judge([before, *whole(), after])
    assert result.verdict == verdict and not says(result.not_checked, "Calibration")
    assert says(result.runs[1].reasons, "(Annex 3, 1.1.2)") == (verdict == "incomplete")


def test_a_cell_needs_its_checks_and_a_file_does_not():
    calibration = {"kind": "calibration", "levels_db": {"L": 94}}
    room = [{"kind": "ambient", "air_c": 20}, {"kind": "background", "level_db": 30, "bands_db": [10] * 16}]
    assert judge(whole()).verdict == "pass"
    needs = judge(whole(), measured_in_cell=True).needs
    assert [need.selector or need.kind for need in needs] == [
        *("ambient", "calibration", "background", "drive", "park", "calibration")
    ]
    in_cell = {"measured_in_cell": True, "declared": ["forward_standstill", "park"]}
    assert judge([calibration, *room, *whole(), calibration], **in_cell).verdict == "pass"
    del room[1]["bands_db"]
    assert says(judge([calibration, *room, *whole(), calibration], **in_cell).missing, "in each band")


@pytest.mark.parametrize(
    ("run", "minimum"),
    [(forward(1), 45), (forward(9), 45), (forward(11), 50), (forward(19), 50), (sound("reverse", 20, 0), 47)],
)
def test_the_other_speeds_of_tables_2a_and_2b_take_one_run(run, minimum):
    for level, verdict in ((minimum - 0.6, "fail"), (minimum - 0.5, "pass"), (75.4, "pass"), (75.5, "fail")):
        assert judge([*whole(), run | {"left_db": level, "right_db": level}]).verdict == verdict


def test_a_sweep_asks_for_both_tables_to_their_ends_and_has_no_minimum_over_20():
    result = judge([*whole(), forward(40, 20)], sweep_step_kmh=20)
    assert [(need.kind, need.speed_kmh) for need in result.needs] == [
        *(("constant", 1), ("constant", 50), ("reverse", 1), ("reverse", 20))
    ]
    assert result.conditions["forward_40"].verdict == "pass"


@pytest.mark.parametrize(("room_db", "verdict"), [(41, "fail"), (41.1, "incomplete")])
def test_a_vehicle_no_louder_than_a_room_that_is_quiet_enough_fails(room_db, verdict):
    assert judge(whole(r6=[reverse(42)] * 4), background_db=room_db).verdict == verdict


def test_runs_without_the_margin_never_help_a_vehicle_pass():
    runs = [forward(10, level) for level in (49.4, 49.4, 50.1, 50.1)]
    assert judge(whole(f10=runs), background_db=44).verdict == "incomplete"


def test_without_an_avas_the_shift_cannot_fail_before_the_natural_sound_is_known():
    flat = [tone(kmh, 500) for kmh in (5, 10, 15, 20)]
    assert judge(flat, {"avas": False}).verdict == "incomplete"


@pytest.mark.parametrize(("hz", "verdict"), [(500, "pass"), (0.3, "incomplete"), (8000, "incomplete")])
def test_a_file_may_give_peaks_and_only_those_in_table_3_count(hz, verdict):
    peaks = {kmh: [{"hz": hz * (1 + kmh / 100), "level_db": 50}] for kmh in (5, 10, 15, 20)}
    runs = [tone(kmh, None, left_tones=tones, right_tones=tones) for kmh, tones in peaks.items()]
    assert judge(whole(shift=runs)).verdict == verdict


def test_a_speed_that_strays_during_the_five_seconds_spoils_the_run():
    assert says(judge([forward(10, v_min=7.9, v_max=11)]).runs[0].reasons, "7.9 km/h, outside")


def test_each_side_takes_its_first_four_within_2_db():
    # Left: 50 to 52.1 spans 2.1, so runs 1 to 4 count, and (52.1 + 51 + 51 + 50.1) / 4 = 51.05 is 51.1.
    result = judge([reverse(left_db=level) for level in (50, 52.1, 51, 51, 50.1)])
    assert result.conditions["reverse_6"].left_db == 51.1
    both = ["left", "right"]
    assert [status.counts_for for status in result.runs] == [["right"], both, both, both, ["left"]]


def test_five_microphones_give_their_mean_level_and_their_highest_bands():
    # Runs of 50.04, 50.04, 50.04 and 50.08 give 50.05, so 50.1; rounded first they would give 50.0.
    bands = [spectrum({500: 45})] + [spectrum({})] * 3 + [spectrum({2000: 42})]
    runs = [forward(10, [50] * 4 + [top], left_bands_db=bands) for top in (50.2, 50.2, 50.2, 50.4)]
    condition = judge(runs).conditions["forward_10"]
    assert (condition.left_db, condition.left_bands_met_hz, condition.verdict) == (50.1, [500, 2000], "pass")


@pytest.mark.parametrize(
    ("key", "run", "minimum", "maximum"),
    [
        ("forward_10", forward(10), 50, 75),
        ("forward_20", forward(20), 56, 75),
        ("reverse_6", reverse(), 47, 75),
        ("reverse_standstill", standstill(), 47, 69),
    ],
)
def test_tables_2a_and_2b(key, run, minimum, maximum):
    def verdict(**levels):
        return judge([run | levels] * 4).conditions[key].verdict

    assert [verdict(right_db=minimum - 0.5), verdict(right_db=minimum - 0.6)] == ["pass", "fail"]
    for place in ("left_db", "ahead_db", "right_max_db"):
        assert [verdict(**{place: maximum + over}) for over in (0.4, 0.5)] == ["pass", "fail"]


def test_a_failure_decides_while_other_conditions_are_missing():
    result = judge([reverse(46)] * 4)
    assert result.verdict == "fail" and says(result.missing, "20 km/h forward")
    assert judge([reverse(46)] * 3).verdict == "incomplete"


@pytest.mark.parametrize(("level", "verdict"), [(30, "pass"), (69.4, "pass"), (69.5, "fail")])
def test_standstill_in_drive_has_only_a_maximum(level, verdict):
    assert judge(whole(drive=[standstill(level, selector="drive")] * 4), background_db=30).verdict == verdict


@pytest.mark.parametrize(
    ("level", "heard", "verdict"),
    [(35.9, None, "pass"), (36, None, "incomplete"), (50, False, "pass"), (31, True, "fail")],
)
def test_no_avas_sound_in_park(level, heard, verdict):
    result = judge(whole(park=[standstill(level, selector="park", avas_heard=heard)]), background_db=30)
    assert result.verdict == verdict and not says(result.not_checked, "in P")


def test_the_background_must_be_6_db_below_and_is_not_subtracted():
    result = judge([reverse(left_db=49.9), *[reverse(50)] * 4], background_db=44)
    assert says(result.runs[0].reasons, "5.9 dB above") and result.conditions["reverse_6"].left_db == 50


@pytest.mark.parametrize(
    ("speed", "minima"),
    [
        (10, [45, 44, 43, 44, 45, 45, 46, 46, 46, 46, 44, 42, 39, 36, 34, 31]),
        (20, [50, 49, 48, 49, 50, 50, 51, 51, 51, 51, 49, 47, 44, 41, 39, 36]),
    ],
)
def test_table_3(speed, minima):
    left, right = ([minimum - under for minimum in minima] for under in (0.5, 0.6))
    result = judge([forward(speed, left_bands_db=left, right_bands_db=right)] * 4)
    condition = result.conditions[f"forward_{speed}"]
    assert (condition.left_bands_met_hz, condition.right_bands_met_hz, result.verdict) == (HZ, [], "fail")


@pytest.mark.parametrize(
    ("peaks", "room_db", "verdict"),
    [
        ({1600: 50, 2000: 50}, 44, "pass"),
        ({1600: 50, 2000: 50}, 44.1, "incomplete"),
        ({2000: 50, 2500: 50}, 44.1, "fail"),
        ({1600: 50}, 10, "fail"),
    ],
)
def test_two_bands_one_of_them_low_and_clear_of_the_room(peaks, room_db, verdict):
    result = judge(whole(f10=[forward(10, peaks=peaks)] * 4), background_bands_db=[room_db] * 16)
    assert result.verdict == verdict


def test_a_run_without_bands_leaves_them_missing():
    result = judge(whole(f10=[forward(10)] * 3 + [forward(10, left_bands_db=None)]))
    assert result.verdict == "incomplete" and says(result.missing, "bands of the four runs")


def test_the_quietest_mode_is_reported_and_every_mode_must_comply():
    calm = [run | {"mode": "calm"} for run in whole(r6=[reverse(48)] * 4)]
    sport = [run | {"mode": "sport"} for run in whole(r6=[reverse(76)] * 4, r0=[standstill(50)] * 4)]
    result = judge(sport + calm)
    moving, still = result.conditions["reverse_6"], result.conditions["reverse_standstill"]
    assert (moving.mode, moving.level_db, moving.verdict) == ("calm", 48, "fail")
    assert (still.mode, still.level_db, still.verdict) == ("sport", 50, "pass")
    assert result.modes["calm"].conditions["reverse_6"].verdict == "pass"
    assert says(judge([*calm, reverse(mode="eco")]).missing, "mode eco")


def test_ten_tries_in_a_row_with_the_engine_running_exempt_that_test():
    lost = {"kind": "constant", "method": "C", "speed_kmh": 20, "engine_running": True}
    result = judge(whole(f20=[lost] * 10))
    assert (result.verdict, result.conditions["forward_20"].verdict) == ("pass", "exempt")
    assert judge(whole(f20=[lost] * 9)).verdict == "incomplete"
    assert judge(whole(f20=[lost] * 5 + [forward(20)] + [lost] * 5)).verdict == "incomplete"
    assert judge(whole(f20=[lost] * 10 + [forward(20, 55)] * 4)).verdict == "fail"


@pytest.mark.parametrize(
    ("avas", "at_10", "at_20", "verdict"),
    [(False, 53, 59, "pass"), (False, 52.4, 59, "fail"), (False, 53, 58.4, "fail"), (None, 53, 59, "fail")],
)
def test_3_db_of_natural_sound_over_table_2a_waive_bands_and_shift(avas, at_10, at_20, verdict):
    flat = {"f10": [forward(10, at_10, {})] * 4, "f20": [forward(20, at_20, {})] * 4}
    assert judge(whole(**flat, r6=[reverse(47)] * 4, shift=[]), {"avas": avas}).verdict == verdict


def test_the_maximum_binds_only_a_vehicle_with_an_avas():
    assert judge(whole(f20=[forward(20, 80)] * 4), {"avas": False}).verdict == "pass"


@pytest.mark.parametrize(("level", "verdict"), [(47, "fail"), (48, "pass"), (90, "pass")])
def test_a_reverse_warning_must_exceed_the_minimum_and_has_no_maximum(level, verdict):
    runs = whole(r6=[reverse(level)] * 4, r0=[standstill(level)] * 4)
    assert judge(runs, {"category": "N3", "reverse_warning": True}).verdict == verdict


@pytest.mark.parametrize(
    ("approved", "method", "maximum"), [("C", "A", 76), ("D", "C", 76), ("B", "A", 77), ("D", "A", 77)]
)
def test_production_has_a_tolerance_on_the_maximum_only(approved, method, maximum):
    def verdict(level):
        result = judge([reverse(level, method=method)] * 4, production={"approval_method": approved})
        return result.conditions["reverse_6"].verdict

    assert [verdict(level) for level in (46, 47, maximum, maximum + 1)] == ["fail", "pass", "pass", "fail"]


@pytest.mark.parametrize(("top_hz", "shift", "verdict"), [(558.5, 0.8, "pass"), (558.4, 0.79, "fail")])
def test_shift_is_the_mean_of_equation_1(top_hz, shift, verdict):
    # 20/5/500 = 0.8 %, 40/10/500 = 0.8 %, and 59/15/500 = 0.787 % or 58/15/500 = 0.773 %: 0.796 or 0.791.
    result = judge([tone(5, 500), tone(10, 520), tone(15, 540), tone(20, 575, right_hz=top_hz)]).shift
    assert (result.right_pct_per_kmh, result.verdict) == (shift, verdict)


def test_method_a_averages_four_passes_and_starts_at_10():
    # 400.5 gives 401 Hz at 10.5 km/h. 19/4.5/401 = 1.053 % and 39/9.5/401 = 1.024 %: 1.04.
    runs = [tone(10, hz, v_kmh=v) for hz, v in ((399, 10), (400, 11), (401, 10), (402, 11))]
    runs = [run | {"method": "A"} for run in [tone(5, 300), *runs, *[tone(15, 420), tone(20, 440)] * 4]]
    result = judge(runs)
    assert result.shift.left_pct_per_kmh == 1.04 and not result.runs[0].valid
    assert says(judge(runs[:-1]).missing, "four valid runs at 20 km/h")


def test_a_tone_outside_table_3_does_not_count():
    valid = [status.valid for status in judge([tone(5, hz) for hz in (0.1, 140, 141, 5623, 5624)]).runs]
    assert valid == [False, False, True, True, False]


def test_a_method_that_does_not_fit_the_site_is_pointed_out():
    assert says(judge([reverse(method="B")] * 4, site="indoor").warnings, "not an indoor")


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (document([], rules="r138"), "r51-03.*r138-02.*not 'r138'"),
        (document([], rules=["r138-02"]), "should be one of"),
        ({}, "rules: this key is required"),
        ([], "should be a table"),
        (document([forward(10.2)]), r"runs\[0\]: speed_kmh, the nominal speed, should be a whole number"),
        (document([reverse([50, 50])]), "left_db: .* five, not 2"),
        (document([forward(10, left_bands_db=[40] * 15)]), "sixteen bands"),
        (document([reverse(v_kmh=None)]), "needs v_kmh"),
        (document([reverse(None)]), "needs left_db or right_db"),
        (document([reverse(selector="park")]), "standstill runs only"),
        (document([], {"reverse_warning": True}), "only for M2 over 3500 kg"),
        (document([], {"test_mass_kg": 2001}), "from 1200 to 2000"),
    ],
)
def test_bad_files_are_refused_in_words(bad, words):
    with pytest.raises(InputError, match=words):
        read_campaign(bad, "file")


def test_the_test_mass_may_be_25_percent_off():
    assert not says(judge([], {"test_mass_kg": 1200}).not_checked, "Test mass")


KEYS = sorted({*forward(10), *tone(5, 1), "selector", "mode", "avas_heard", "engine_running", "discard"})
VALUES = [None, True, False, 0, 0.01, 5, 20, 200, 1e300, "", "A", "park", "drive", [], [[]], [50] * 5, {}]


@settings(max_examples=300, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 20), st.sampled_from(KEYS), st.sampled_from(VALUES)), max_size=3))
def test_any_damage_gives_a_refusal_or_an_explained_verdict(changes):
    runs = whole(park=[standstill(30, selector="park")])
    for place, key, value in changes:
        runs[place] = runs[place] | {key: value}
    try:
        result = judge(runs, background_db=30)
    except InputError:
        return
    assert (result.verdict == "pass") == (not result.failures and not result.missing)


def test_the_terminal_shows_each_mode_and_why_it_failed(tmp_path):
    runs = whole() + [run | {"mode": "[/i]"} for run in whole(r6=[reverse(46)] * 4)]
    (tmp_path / "car.json").write_text(json.dumps(document(runs)))
    text = " ".join(CliRunner().invoke(app, ["evaluate", str(tmp_path / "car.json")]).stdout.split())
    assert text.startswith("[/b]quiet car: UN R138.02") and text.endswith("UN R138.02: FAIL")
    assert "Mode [/i]" in text and "6 km/h in reverse, dB(A) 46.0 46.0 46 47 46 75 FAIL" in text
    assert "46 dB is under the minimum of 47" in text


def test_a_mode_that_is_lower_on_its_only_side_is_the_one_reported():
    flat = [tone(kmh, 400 + kmh, right_hz=None, mode="flat") for kmh in (5, 10, 15, 20)]
    shift = judge(whole() + flat).shift
    assert (shift.mode, shift.left_pct_per_kmh, shift.right_pct_per_kmh) == ("flat", 0.25, None)  # 100 / 405


def test_a_valid_run_that_does_not_count_says_why():
    def notes(runs, vehicle=None):
        return [status.note for status in judge(runs, vehicle).runs]

    assert notes(whole()) == [None] * 20
    assert notes([reverse(left_db=58), *[reverse()] * 4]) == [
        "On the left, it and the next three lie over 2 dB apart (Annex 3, 3.4).",
        *[None] * 3,
        "On the right, four earlier runs already count (Annex 3, 3.4).",
    ]
    assert "not yet four in a row" in notes([reverse()])[0]
    assert "four earlier runs already count (Annex 3, 3.4)" in notes([forward(35)] * 5)[4]
    assert "an earlier run already counts (Annex 3, 4.4)" in notes([*whole(), tone(20, 600)])[-1]
    assert "method C counts" in notes([tone(20, 600, method="A"), *whole()])[0]
    assert "not yet a tone at every speed" in notes([tone(5, 500)])[0]
    assert "natural sound waives" in notes(whole(), {"avas": False})[-1]
    assert "exempt" in notes([reverse(), *[reverse(engine_running=True)] * 10])[0]


def test_a_series_is_made_by_one_method():
    # Method C hears the whole vehicle and D its AVAS (Table 1), so their mean of 47 would describe neither.
    mixed = [reverse(48), reverse(48), *[reverse(46, method="D")] * 2]
    assert judge(whole(r6=mixed)).verdict == "incomplete"
    result = judge([*mixed, *[reverse(46, method="D")] * 2])
    assert (result.verdict, result.conditions["reverse_6"].level_db) == ("fail", 46)
    assert "method D" in result.runs[0].note and not result.runs[0].counts_for
    sides = [reverse(right_db=None)] * 4 + [reverse(left_db=None, method="D")] * 4
    assert judge(whole(r6=sides)).verdict == "incomplete"


def test_the_method_that_is_complete_first_counts():
    runs = [reverse(method="D"), *[reverse(46)] * 4, *[reverse(method="D")] * 3]
    assert judge(whole(r6=runs)).verdict == "fail"


@pytest.mark.parametrize(("methods", "verdict"), [("CCDD", "pass"), ("AABB", "pass"), ("BBDD", "incomplete")])
def test_a_standstill_is_measured_either_indoors_or_outdoors(methods, verdict):
    assert judge(whole(r0=[standstill(method=method) for method in methods])).verdict == verdict


def test_the_shift_is_measured_by_one_method():
    flat = [tone(kmh, 500, method="A") for kmh in (10, 15, 20)] * 4
    assert judge(whole(shift=[tone(5, 400, method="D"), *flat])).verdict == "fail"
    rising = [tone(5, 500), tone(10, 525), tone(15, 550, method="D"), tone(20, 575, method="D")]
    assert judge(whole(shift=rising)).verdict == "incomplete"
    on_track = [tone(kmh, 40 * kmh, method="A") for kmh in (10, 15, 20)] * 4
    assert judge(whole(shift=[*on_track, tone(10, 400)])).verdict == "pass"


@pytest.mark.parametrize(
    ("hz", "verdict"),
    [((500, 600, 500, 500), "incomplete"), ((500, 540, 560, 559), "pass"), ((500, 520, 500, 500), "fail")],
)
def test_a_tone_that_falls_again_does_not_pass_on_its_mean(hz, verdict):
    # 100/5/500 = 4 % at 10 km/h and none at 15 and 20 is 1.33 in the mean, but not in proportion to speed.
    assert judge(whole(shift=list(map(tone, (5, 10, 15, 20), hz)))).verdict == verdict


@pytest.mark.parametrize("hz", [(500, 560, 560, 560), (500, 545, 541, 537), (500, 500, 500, 700)])
def test_nor_does_a_tone_that_rises_in_one_step(hz):
    result = judge(whole(shift=list(map(tone, (5, 10, 15, 20), hz))))
    assert result.verdict == "incomplete" and says(result.missing, "in one step")


def test_a_simulated_speed_without_an_avas_gives_no_pass():
    """Table 1: by methods B and D, the limits mean AVAS sound."""
    result = judge([run | {"method": "D"} for run in whole(shift=[])], {"avas": False})
    assert result.verdict == "incomplete" and says(result.missing, "natural sound")


@pytest.mark.parametrize(
    ("run", "verdict"), [(forward(5, 48), "pass"), (forward(5, 47), "fail"), (forward(30, 2), "pass")]
)
def test_the_natural_sound_needs_its_margin_in_each_row_of_table_2a_that_was_measured(run, verdict):
    runs = whole(f10=[forward(10, 60, {})] * 4, shift=[], swept=[run])
    assert judge(runs, {"avas": False}).verdict == verdict


def test_an_exempt_speed_shows_no_margin_of_natural_sound():
    result = judge(whole(f10=[forward(10, engine_running=True)] * 10, shift=[]), {"avas": False})
    assert (result.verdict, result.shift.verdict) == ("incomplete", "incomplete")


@pytest.mark.parametrize(
    ("fault", "vehicle"), [({"v_kmh": 40}, {}), ({"air_c": -10}, {}), ({}, {"combustion_engine": False})]
)
def test_the_ten_tries_must_follow_annex_3_and_have_an_engine_to_blame(fault, vehicle):
    lost = [forward(20, engine_running=True)] * 9 + [forward(20, engine_running=True, **fault)]
    assert judge(whole(f20=lost), vehicle).verdict == "incomplete"


def test_a_simulated_speed_is_not_rounded_into_its_tolerance():
    runs = [forward(10, method="D", v_kmh=9.96), forward(20, method="B", v_kmh=21.04)]
    low, high = judge(runs).runs
    assert says(low.reasons, "9.96 km/h, outside") and not high.valid


def test_a_standstill_does_not_move():
    assert not judge([standstill(v_kmh=None, v_max=3)]).runs[0].valid


def test_wind_counts_on_an_outdoor_site_whatever_the_method():
    assert not judge([reverse(wind_ms=5.1)], site="outdoor").runs[0].valid
    assert says(judge(whole(), site="outdoor").not_checked, "Wind")


def test_a_band_far_above_the_overall_level_is_no_reading():
    # (20 + 20 + 20 + 120) / 4 would be the 45 dB that Table 3 asks at 500 Hz.
    runs = [forward(10, peaks={2000: 55})] * 3 + [forward(10, peaks={500: 120, 2000: 55})]
    result = judge(whole(f10=runs))
    assert result.verdict == "incomplete" and says(result.runs[3].reasons, "500 Hz")


@pytest.mark.parametrize("place", ["ahead_db", "left_max_db"])
@pytest.mark.parametrize(
    ("levels", "verdict"),
    [
        ((78, 78, 78, 7.8), "incomplete"),
        ((60, 60, 60, 160), "incomplete"),
        ((78, None, None, None), "incomplete"),
        ((76, 76, 76, 80), "fail"),
        ((60, 60, 60, 70), "pass"),
        ((74, 76, 76, 75), "pass"),
    ],
)
def test_a_stray_reading_does_not_decide_the_maximum(place, levels, verdict):
    assert judge(whole(r6=[reverse(**{place: level}) for level in levels])).verdict == verdict


@pytest.mark.parametrize(("room_db", "verdict"), [(64, "fail"), (64.1, "incomplete")])
def test_a_loud_room_does_not_break_the_maximum(room_db, verdict):
    assert judge([standstill(70, selector="drive")] * 4, background_db=room_db).verdict == verdict


def test_silence_in_park_is_needed_on_both_sides():
    left, right = (standstill(30, selector="park", **{key: None}) for key in ("right_db", "left_db"))
    assert judge(whole(park=[left]), background_db=30).verdict == "incomplete"
    assert judge(whole(park=[left, right]), background_db=30).verdict == "pass"


def test_a_standstill_measured_in_one_mode_is_not_checked_in_the_other():
    runs = whole(park=[standstill(selector="park", avas_heard=False)])
    assert says(judge(runs + [run | {"mode": "sport"} for run in whole()]).not_checked, "in P")
