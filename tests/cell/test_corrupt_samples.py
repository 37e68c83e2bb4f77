"""A run with corrupt samples reads as the clean run does and says so, or it is invalid."""

import asyncio
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from hemicell.drivers.config import Microphone
from hemicell.service.acoustics.pass_by import VirtualPassBy
from hemicell.service.readings.any_run import readings
from hemicell.simulation import avas
from hemicell.simulation.cell import array, planes
from hemicell.simulation.fast_loop import run_fast
from hemicell.simulation.register_bank import DEFAULT_MAP
from hemicell.simulation.vehicles import ELECTRIC
from support import until
from support.corruption import corrupting_lab, stored, with_levels, with_samples
from support.facility import FILE, LOAD, coast_s
from support.lab import lab

FEW = array(3)
WOT = {"kind": "wot", "gear": 3, "trigger": {"kind": "pedal", "entry_kmh": 44.2}}
OBSERVED = {"read": DEFAULT_MAP["read"]}
EXHAUST = [*array(15), Microphone(id="tail", group="exhaust", x_m=-2.45, y_m=-0.85, z_m=0.3)]
LEFT_OUT = "Corrupt samples were left out"
CELLS = {
    "wot": (WOT, {"microphones": FEW}),
    "crs": ({"kind": "crs", "gear": 3}, {"microphones": FEW}),
    "rolling": ({"kind": "rolling", "v_test": 50}, {"microphones": FEW}),
    "stationary": ({"kind": "stationary", "outlet": "tail"}, {"microphones": EXHAUST, "node_offsets_s": [0]}),
    "r138": (
        {"kind": "constant", "method": "C", "speed_kmh": 10},
        {"microphones": planes(ends=["front"])[:2], "avas": avas.SOUND, "vehicle": ELECTRIC},
    ),
}


@cache
def clean_run(kind):
    """The arguments of its readings, from a run over sockets."""

    async def record(folder):
        request, options = CELLS[kind]
        async with lab(folder, **options) as cell:
            if kind == "stationary":
                await cell.open_campaign(stationary={})
            return await stored(cell, await cell.measure(**request))

    with tempfile.TemporaryDirectory() as folder:
        return run_fast(record(Path(folder)))


def read(kind, spoil=lambda recording: recording):
    request, recording, *conditions = clean_run(kind)
    return readings(request, spoil(recording), *conditions)


def assert_reads_as_clean(found, clean, named):
    assert not found.get("reasons") and not found.get("stray_peaks")
    assert [named in text for text in found["warnings"] if LEFT_OUT in text] == [True]
    assert found.keys() == clean.keys() and not any(LEFT_OUT in text for text in clean["warnings"])
    for key in clean.keys() - {"reasons", "warnings"}:
        assert found[key] == pytest.approx(clean[key], abs=10 if key[:2] in ("n_", "en") else 0.101), key


def places(kind):
    """When the vehicle was at the trigger, before AA', on each line and at its maximum."""
    _, recording, *conditions = clean_run(kind)
    run = VirtualPassBy(recording, *conditions)
    loudest = run.t[run.sides["left"].total_db.argmax()]
    lines = [run.track.crossing(x_m) - 0.01 for x_m in (-11, -10, 0, 14.4)]
    return [recording.marks["anchor_t"] + 0.05, *lines, loudest]


@pytest.mark.parametrize(
    ("column", "named", "change", "count"),
    [
        ("speed_kmh", "roller speed (236 km/h", lambda _: 236, 1),
        ("speed_kmh", "roller speed (65 km/h", lambda _: 65, 1),
        ("speed_kmh", "roller speed", lambda kmh: kmh + 0.6, 1),
        ("speed_kmh", "roller speed", lambda _: 0, 5),
        ("speed_kmh", "roller speed", lambda _: [900, 20, -300], 3),
        ("engine_rpm", "engine speed", lambda rpm: rpm + 400, 2),
        ("engine_rpm", "engine speed", lambda _: 0, 3),
        ("pedal_pct", "pedal", lambda _: 6553.5, 2),
        ("distance_m", "distance counter", lambda m: m - 65.5, 2),
        ("clock_s", "clock", lambda s: s + 6.5, 1),
    ],
)
def test_a_few_corrupt_samples_anywhere_in_an_acceleration(column, named, change, count):
    clean = read("wot")
    for t in places("wot"):
        found = read("wot", lambda recording, t=t: with_samples(recording, column, t, change, count))
        if found["reasons"]:  # the speed bends at these two lines
            assert count > 1 and "the roller speed was corrupt there" in found["reasons"][0]
        else:
            assert_reads_as_clean(found, clean, named)


def test_a_pedal_that_reads_as_up_for_a_moment():
    found = read(
        "wot", lambda recording: with_samples(recording, "pedal_pct", places("wot")[3], lambda _: 0, 3)
    )
    assert_reads_as_clean(found, read("wot"), "3 of the pedal")


@pytest.mark.parametrize("off_db", [1, 40, -1, -60])
@pytest.mark.parametrize("count", [1, 4])
def test_corrupt_levels_at_the_maximum(off_db, count):
    def spoil(recording):
        for mic in ("L05", "L06"):
            recording = with_levels(recording, mic, places("wot")[-1] - 0.02, lambda db: db + off_db, count)
        return recording

    assert_reads_as_clean(read("wot", spoil), read("wot"), f"{count} of microphone L05")


@pytest.mark.parametrize(
    ("column", "change", "count", "words"),
    [
        ("speed_kmh", lambda kmh: kmh + 15, 15, "The roller speed was corrupt"),
        ("speed_kmh", lambda kmh: kmh + 2, 1000, "faster than is physically possible"),
        ("speed_kmh", lambda kmh: kmh + np.minimum(0.45 * np.arange(len(kmh)), 9), 1000, "faster than is"),
        ("engine_rpm", lambda rpm: rpm + 1000, 50, "The engine speed was corrupt"),
        ("engine_rpm", lambda _: 65_535, 1000, "The engine speed was corrupt"),
    ],
)
def test_more_than_can_be_bridged_makes_it_invalid_only_where_it_is_read(column, change, count, words):
    on_pp, end = places("wot")[3], VirtualPassBy(*clean_run("wot")[1:]).t[-1]
    assert words in read("wot", lambda r: with_samples(r, column, on_pp, change, count))["reasons"][0]
    later = end + 0.25 if column == "speed_kmh" else places("wot")[4] + 0.1
    assert read("wot", lambda r: with_samples(r, column, later, change, count))["reasons"] == []


def test_so_does_a_level_that_is_wrong_for_longer():
    found = read("wot", lambda r: with_levels(r, "L05", places("wot")[3], lambda db: db + 5, 30))
    assert "Microphone L05: the level was corrupt" in found["reasons"][0]


@pytest.mark.system
@pytest.mark.parametrize(
    ("kind", "mark", "after_s", "column", "value", "mic", "band"),
    [
        ("crs", "anchor_t", 0.7, "speed_kmh", 65, "L05", None),
        ("rolling", "anchor_t", 0.7, "speed_kmh", 30, "L05", None),
        ("stationary", "release_t", -0.1, "engine_rpm", 5000, "tail", None),
        ("r138", "start_t", 2, "speed_kmh", 14, "FL3", 11),
    ],
)
def test_other_kinds_of_run(kind, mark, after_s, column, value, mic, band):
    t = clean_run(kind)[1].marks[mark] + after_s
    assert_reads_as_clean(
        read(kind, lambda r: with_samples(r, column, t, lambda _: value)), read(kind), "1 of"
    )
    found = read(kind, lambda r: with_levels(r, mic, t, lambda db: db + 1.5, 2, band))
    assert_reads_as_clean(found, read(kind), f"2 of microphone {mic}")
    assert "corrupt" in read(kind, lambda r: with_samples(r, column, t, lambda v: 2 * v, 20))["reasons"][0]


@pytest.mark.system
@pytest.mark.parametrize(
    ("signal", "sizes", "polls"),
    [
        *(("speed_kmh", (0.5, 500), polls) for polls in (1, 5, 10)),
        ("engine_rpm", (400, 50_000), 1),
        ("pedal_pct", (20, 5000), 1),
        ("distance_m", (0.1, 1e5), 1),
        ("clock_s", (0.02, 1e4), 1),
        ("level", (1, 100), 1),
    ],
)
def test_a_sweep_of_size_and_place(signal, sizes, polls):
    """Prints the table of docs/acoustics.md. The speed is updated once in so many `polls`."""
    request, recording, config, setup = clean_run("wot")
    held = np.arange(len(recording.dyno["t"])) // polls * polls
    recording = replace(recording, dyno={**recording.dyno, "speed_kmh": recording.dyno["speed_kmh"][held]})
    clean, run = readings(request, recording, config, setup), VirtualPassBy(recording, config, setup)
    chance, errors, marked = np.random.default_rng(0), [], places("wot")
    for number in range(200):
        t = chance.choice(marked) - 0.01 if number % 2 else chance.uniform(run.t[0] - 0.8, run.t[-1])
        off = chance.choice([-1, 1]) * np.exp(chance.uniform(*np.log(sizes)))
        room_m = 2.2 - run.track.position_m(t)
        nearest = min((mic for mic in FEW if mic.y_m > 0), key=lambda mic: abs(mic.x_m - room_m)).id
        spoil, name = (with_levels, nearest) if signal == "level" else (with_samples, signal)
        spoilt = spoil(recording, name, t, lambda values, off=off: values + off, chance.choice([1, 2, 3, 5]))
        found = readings(request, spoilt, config, setup)
        if not (found["reasons"] or any(p.raised_db and not p.during for p in found.get("stray_peaks", ()))):
            keys = ("left_db", "right_db"), ("v_aa", "v_pp", "v_bb"), ("n_bb", "n_max")
            errors.append([max(abs(found[key] - clean[key]) for key in own) for own in keys])
    print(signal, polls, "valid:", len(errors), "worst:", worst := np.max(errors, axis=0).round(2))
    assert len(errors) > 100 and (worst <= [0.1, 0.1, 10]).all()


def place_m(cell):
    return -99 if (x_m := cell.service.status().x_m) is None else x_m


@pytest.mark.system
async def test_the_robot_releases_the_pedal_at_its_line_despite_a_wrong_speed(tmp_path):
    async with corrupting_lab(tmp_path, microphones=FEW) as (cell, gateway):
        started = await cell.start(**WOT)
        await until(lambda: place_m(cell) > -3)
        gateway.corrupt("speed", lambda _: 139, polls=8)
        run = await cell.ended(started)
        await cell.assert_true_to(run, await cell.truth(run), 2.2)
        track = VirtualPassBy(*(await stored(cell, run))[1:]).track
    assert (
        track.at("pedal_pct", track.crossing(14.3)) == 100 and "8 of the roller speed" in run["warnings"][0]
    )


@pytest.mark.system
@pytest.mark.parametrize(
    ("signal", "value", "words"), [("speed", 236, "Overspeed"), ("engine_speed", 9000, "Over-rev")]
)
async def test_one_sample_past_a_limit_still_stops_rollers_that_we_drive(tmp_path, signal, value, words):
    async with corrupting_lab(tmp_path, microphones=FEW) as (cell, gateway):
        await cell.reach(started := await cell.start(**WOT), "measuring")
        gateway.corrupt(signal, lambda _: value)
        assert words in (await cell.ended(started))["reasons"][0]
        await cell.comes_to_rest()


@pytest.mark.system
@pytest.mark.parametrize(
    ("trigger", "signal", "value"),
    [
        ({"kind": "speed", "kmh": 45.2}, "speed", 236),
        ({"kind": "speed", "kmh": 45.2}, "speed", 46),
        ({"kind": "pedal"}, "pedal", 100),
    ],
)
async def test_a_corrupt_sample_neither_fires_a_trigger_nor_ends_the_run(tmp_path, trigger, signal, value):
    async with corrupting_lab(tmp_path, microphones=FEW, dyno=OBSERVED) as (cell, gateway):
        await cell.sim.driver.cruise(44.2, gear=3)
        await cell.reach(started := await cell.start(kind="wot", gear=3, trigger=trigger), "armed")
        gateway.corrupt(signal, lambda _: value, polls=2)
        assert (await cell.call("GET", f"{started}?wait=1"))["state"] == "armed" and not gateway.left
        driving = asyncio.create_task(cell.sim.driver.full_throttle(44.2, 3, 45))
        await until(lambda: place_m(cell) > 3)
        gateway.corrupt("speed", lambda _: 0, polls=2)
        run, _ = await asyncio.gather(cell.ended(started), driving)
        by_pedal = trigger["kind"] == "pedal"
        at = cell.sim.time_pedal_pressed() if by_pedal else cell.sim.time_speed_rose_through(45.2)
        truth = cell.sim.outdoor_pass(at, -13 if by_pedal else -10)
    assert run["state"] == "done" and not any("orrupt" in reason for reason in run["reasons"])
    assert [run["left_db"], run["v_pp"]] == pytest.approx([truth.left_db.max(), truth.v_pp], abs=0.11)


@pytest.mark.system
async def test_a_run_is_invalid_if_a_corrupt_engine_speed_made_the_robot_lift(tmp_path):
    async with corrupting_lab(tmp_path, microphones=FEW) as (cell, gateway):
        await cell.open_campaign(asep={})
        started = await cell.start(kind="asep", gear=3, point="P2", v_pp=50, trigger=WOT["trigger"])
        await until(lambda: place_m(cell) > -3)
        gateway.corrupt("engine_speed", lambda _: 6000)
        assert "made the robot lift the pedal" in (await cell.ended(started))["reasons"][0]


@pytest.mark.system
async def test_a_corrupt_engine_speed_is_no_release_in_a_stationary_run(tmp_path):
    async with corrupting_lab(tmp_path, microphones=EXHAUST, node_offsets_s=[0], dyno=OBSERVED) as (
        cell,
        gateway,
    ):
        await cell.open_campaign(stationary={})
        started, rollers = await cell.start(kind="stationary", outlet="tail"), cell.sim.dyno
        while cell.service.active_run.state != "measuring":
            rollers.pedal_pct += (3750 - rollers.advance().engine_rpm) / 1500
            await asyncio.sleep(0.05)
        gateway.corrupt("engine_speed", lambda _: 900, polls=3)
        assert (await cell.call("GET", f"{started}?wait=3"))["state"] == "measuring"
        rollers.pedal_pct = 0
        assert (await cell.ended(started))["engine_rpm"] == pytest.approx(3750, rel=0.03)


@pytest.mark.system
@pytest.mark.parametrize(("dyno", "kmh"), [(DEFAULT_MAP, 5), (OBSERVED, 5), (OBSERVED, 236)])
async def test_a_coast_down_goes_on_past_a_corrupt_speed(tmp_path, dyno, kmh):
    async with corrupting_lab(tmp_path, microphones=array(15), dyno=dyno) as (cell, gateway):
        (rollers := cell.sim.dyno).is_empty = True
        file = FILE | {"road_load": LOAD | {"f0_n": 900}}
        cell.campaign = "/campaigns/" + (await cell.call("POST", "/campaigns", file))["id"]
        await cell.reach(started := await cell.start(kind="coast_down"), "armed")
        await cell.call("POST", f"{started}/trigger")
        if dyno is OBSERVED:
            rollers.f0, rollers.mode, rollers.set_point_kmh = 900, "speed", 82
            await until(lambda: "let it coast" in cell.service.active_run.message, within_s=60)
            rollers.mode = "road"
        await until(lambda: rollers.mode == "road" and rollers.speed_kmh < 56, within_s=60)
        gateway.corrupt("speed", lambda _: kmh, polls=5)
        run = await cell.ended(started)
    assert run["facility"]["seconds"] == pytest.approx(coast_s(80, 20, 900), abs=0.15)
    assert LEFT_OUT in run["warnings"][0]


@pytest.mark.parametrize("value", [[0x7FC0, 0], 1e9], ids=["NaN", "huge"])
async def test_polls_whose_speed_is_impossible_are_bridged_and_reported(tmp_path, value):
    async with corrupting_lab(tmp_path, microphones=FEW) as (cell, gateway):
        run = await cell.start(kind="crs", gear=3)
        await cell.reach(run, "measuring")
        gateway.corrupt("speed", lambda _: value, polls=3)
        run = await cell.ended(run)
        assert run["valid"] and any(f"{LEFT_OUT}: 3 of the roller speed" in text for text in run["warnings"])
