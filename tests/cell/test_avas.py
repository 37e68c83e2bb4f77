"""UN R138 in the simulated cell. Expected levels follow from the distance law."""

import asyncio
import io
import math
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from hemicell.api import examples
from hemicell.drivers.avas.config import Checksum
from hemicell.service.regulations import evaluate, read_campaign
from hemicell.simulation import avas
from hemicell.simulation.cell import planes
from hemicell.simulation.register_bank import DEFAULT_MAP
from hemicell.simulation.vehicles import ELECTRIC
from support import until
from support.lab import SPEED_ONLY, lab

PAIR = planes(ends=["front"])[:2]
FRONT = planes(ends=["front"])


def quiet_lab(directory, microphones=PAIR, sound=avas.SOUND, rollers=False, **options):
    return lab(directory, vehicle=ELECTRIC, microphones=microphones, avas=sound, rollers=rollers, **options)


def expected_db(kmh, y_m, z_m=1.2, along_m=0.3, tones_db=(51, 49, 45, 53)):
    """The loudspeaker is 0.3 m inside the plane, 0.1 m to the left and 0.5 m high."""
    at_2_m = 10 * math.log10(sum(10 ** (db / 10) for db in tones_db)) + 0.4 * kmh
    return at_2_m - 20 * math.log10(math.hypot(along_m, y_m - 0.1, z_m - 0.5) / 2)


async def repeat(lab, times=4, **request):
    return [await lab.measure(**request) for _ in range(times)]


async def shift(lab, **more):
    return [await lab.measure(kind="shift", speed_kmh=kmh, **more) for kmh in (5, 10, 15, 20)]


@pytest.mark.parametrize(("injection", "wire_kmh"), [("can", 167 * 0.06), ("modbus", 286 * 0.035)])
async def test_method_d_without_rollers(tmp_path, injection, wire_kmh):
    async with quiet_lab(tmp_path, FRONT, injection=injection) as cell:
        run = await cell.measure(kind="constant", method="D", speed_kmh=10)
        assert run["valid"] and run["v_kmh"] == pytest.approx(wire_kmh)
        levels = [run["left_db"], run["right_db"], run["ahead_db"], run["left_bands_db"][11]]
        truth = [expected_db(10, 2), expected_db(10, -2), expected_db(10, 0, along_m=2.3)]
        assert levels == pytest.approx([*truth, expected_db(10, 2, tones_db=[53])], abs=0.11)
        assert cell.sim.avas.driving[:2] == (0, "park") and not cell.sim.avas.rejected


async def test_a_vehicle_without_an_avas_is_tested_on_the_rollers(tmp_path):
    async with quiet_lab(tmp_path, rollers=True) as cell:
        await cell.open_campaign(vehicle=ELECTRIC.description() | {"avas": False})
        assert (await cell.call("GET", await cell.start(kind="constant", speed_kmh=10)))["method"] == "C"


async def test_five_microphones_a_side(tmp_path):
    async with quiet_lab(tmp_path, planes(per_side=5, ends=["front"])[9::-1]) as cell:
        run = await cell.measure(kind="constant", speed_kmh=20)
    assert run["right_db"] == pytest.approx(
        [expected_db(20, -2, z) for z in (0.8, 1, 1.2, 1.4, 1.6)], abs=0.11
    )
    assert np.shape(run["left_bands_db"]) == (5, 16)


@pytest.mark.parametrize("signed", [True, False])
async def test_method_c_turns_the_rollers_both_ways(tmp_path, signed):
    unsigned = {
        "modes": {"reverse": 3},
        "read": DEFAULT_MAP["read"] | {"reverse": {"table": "input", "address": 8, "bit": 3}},
    }
    options = {"rollers": True, "injection": None, "dyno": DEFAULT_MAP | ({} if signed else unsigned)}
    async with quiet_lab(tmp_path, [m for m in planes() if m.y_m], **options) as cell:
        for request, kmh in (({"kind": "reverse"}, -6), ({"kind": "constant", "speed_kmh": 10}, 10))[
            : 1 + signed
        ]:
            await cell.reach(started := await cell.start(**request), "measuring")
            assert cell.sim.dyno.speed_kmh == pytest.approx(kmh, abs=0.3) and cell.sim.dyno.mode == "road"
            run = await cell.ended(started)
            assert run["valid"] and run["method"] == "C" and run["v_kmh"] == pytest.approx(abs(kmh), abs=0.2)
            assert run["left_db"] == pytest.approx(expected_db(abs(kmh), 2), abs=0.25)
            await until(lambda: cell.sim.dyno.speed_kmh == 0)
        assert (await cell.measure(kind="standstill"))["left_db"] == pytest.approx(
            expected_db(0, 2), abs=0.11
        )


async def test_a_person_drives_method_c_and_injection_is_refused_meanwhile(tmp_path):
    async with quiet_lab(tmp_path, rollers=True, dyno=SPEED_ONLY) as cell:
        await cell.sim.driver.cruise(13, gear=1)
        reply = await cell.http.post(
            f"/api/v1{cell.campaign}/runs", json={"kind": "constant", "speed_kmh": 10}
        )
        assert reply.status_code == 409 and "rollers turn at 13.0" in reply.text
        run = await cell.measure(kind="constant", method="C", speed_kmh=10)
        assert not run["valid"] and "13.0 km/h, outside 8.0 to 12.0" in run["reasons"][0]
        await cell.sim.driver.stop()
        await until(lambda: cell.service.status().v_kmh == 0)
        await cell.reach(started := await cell.start(kind="constant", speed_kmh=20), "measuring")
        await cell.sim.driver.cruise(3, gear=1)
        assert "rollers turn" in (await cell.ended(started))["reasons"][0]
        assert cell.service.status().injected_kmh is None and cell.sim.dyno.writes == 0


@pytest.mark.parametrize("route", ["abort", "stop"])
async def test_the_speed_is_back_at_zero_when_a_run_is_cut_short(tmp_path, route):
    async with quiet_lab(tmp_path, injection="modbus") as cell:
        await cell.reach(run := await cell.start(kind="constant", speed_kmh=20), "measuring")
        assert cell.sim.avas.driving.kmh >= 20
        await cell.call("POST", f"{run}/abort" if route == "abort" else "/stop")
        assert cell.sim.avas.driving.kmh == 0 and (await cell.ended(run))["state"] == "aborted"


async def test_a_failed_frame_spoils_the_run_and_the_next_is_sound(tmp_path, monkeypatch):
    def fail(*_):
        monkeypatch.undo()
        raise OSError("No buffer space available")

    async with quiet_lab(tmp_path) as cell:
        await cell.reach(started := await cell.start(kind="constant", speed_kmh=10), "measuring")
        monkeypatch.setattr("can.interfaces.slcan.slcanBus.send", fail)
        run = await cell.ended(started)
        assert (run["state"], run["valid"]) == ("done", False) and "The CAN bus" in run["reasons"][0]
        assert (await cell.measure(kind="constant", speed_kmh=10))["valid"]


# A CRC with another data ID is wrong in every frame. One that is left out is right in one of 256.
OTHER_DATA_ID = Checksum(signal="Crc", kind="crc8", data_id=(0x5B,))


@pytest.mark.parametrize(
    ("cause", "wrong"), [("checksum", {"checksum": OTHER_DATA_ID}), ("counter", {"counter_signal": None})]
)
async def test_the_simulated_avas_ignores_frames_that_are_not_in_order(tmp_path, cause, wrong):
    def spoil(config):
        wheels, driving = config.avas.messages
        return {
            "avas": config.avas.model_copy(update={"messages": (wheels.model_copy(update=wrong), driving)})
        }

    async with quiet_lab(tmp_path, change=spoil) as cell:
        run = await cell.measure(kind="constant", speed_kmh=10)
        assert cell.sim.avas.rejected.keys() == {cause}
        assert run["left_db"] == pytest.approx(expected_db(0, 2), abs=0.11)


async def test_method_b_takes_the_strongest_gust(tmp_path):
    async with quiet_lab(tmp_path) as cell:
        await cell.open_campaign(site="outdoor")
        assert "wind is not known" in (await cell.measure(kind="constant", speed_kmh=10))["reasons"][0]
        cell.sim.weather["wind_ms"] = 5.0
        assert (await cell.measure(kind="constant", speed_kmh=10))["valid"]
        await cell.reach(run := await cell.start(kind="constant", speed_kmh=10), "measuring")
        cell.sim.weather["wind_ms"] = 5.1
        await until(lambda: cell.service.microphones.ambient.wind_ms == 5.1)
        cell.sim.weather["wind_ms"] = 1.0
        assert "wind reached 5.1" in (await cell.ended(run))["reasons"][0]


async def test_the_tone_is_found_and_its_spectra_and_audio_are_kept(tmp_path):
    async with quiet_lab(tmp_path) as cell:
        await shift(cell)
        runs = await cell.call("GET", f"{cell.campaign}/runs")
        truth = [370 + 4.6 * run["v_kmh"] for run in runs]
        for side in ("left", "right"):
            assert [run[f"{side}_hz"] for run in runs] == pytest.approx(truth, abs=0.05)
        assert (await cell.result())["shift"]["left_pct_per_kmh"] == 1.17  # 23 Hz in 5 km/h, from 393 Hz
        assert all(run[f"{side}_spectrum"]["below_top"] for run in runs for side in ("left", "right"))
        spectra = await cell.call("GET", f"/runs/{runs[0]['id']}/spectra")
        assert spectra["hz"][np.argmax(spectra["right_db"][:2000])] == pytest.approx(truth[0], abs=0.25)
        reply = await cell.http.get(f"/api/v1/runs/{runs[0]['id']}/audio/left.wav")
        audio, rate = soundfile.read(io.BytesIO(reply.content))
        assert len(audio) == 5 * rate and np.abs(np.fft.rfft(audio))[:5000].argmax() / 5 == pytest.approx(
            393.2
        )
        named = await cell.measure(kind="shift", speed_kmh=10, tone_hz=830)
        assert named["right_hz"] == pytest.approx(2 * truth[1], abs=0.05)
        assert (
            "no tone near 600" in (await cell.measure(kind="shift", speed_kmh=10, tone_hz=600))["reasons"][0]
        )


@pytest.mark.parametrize(
    ("sound", "words"),
    [
        (avas.TOO_QUIET, "52 dB is under the minimum of 56"),
        (replace(avas.SOUND, gain_db=-200), "under the minimum of 56"),
        (avas.TOO_LOUD, "77 dB on the left is over the maximum of 75"),
        (avas.ONE_BAND, "reaches Table 3 in 500 Hz; it needs two bands"),
        (avas.LITTLE_SHIFT, "0.47 % per km/h on the left is under 0.8"),  # 395, 404, 414 and 423 Hz
    ],
    ids=["too quiet", "silent", "too loud", "one band", "little shift"],
)
@pytest.mark.system
async def test_each_faulty_avas_fails_for_its_own_reason(tmp_path, sound, words):
    async with quiet_lab(tmp_path, sound=sound) as cell:
        async with cell.between_checks():
            await repeat(cell, kind="constant", speed_kmh=20)
            if sound.gain_db > -100:
                await shift(cell)
            assert (await cell.result())["verdict"] == "incomplete"  # a check may still void the runs
        result = await cell.result()
    assert result["verdict"] == "fail" and words in result["failures"][0]
    kinds = {
        next(k for k in ("minimum", "maximum", "Table 3", "shift") if k in f) for f in result["failures"]
    }
    assert (
        len(kinds - ({"Table 3"} if sound.gain_db < 0 else set())) == 1
    )  # too quiet, it misses the bands too


@pytest.mark.system
async def test_a_cell_with_one_plane_asks_for_the_vehicle_to_be_moved(tmp_path):
    async with quiet_lab(tmp_path) as cell:
        await cell.open_campaign(declared=["forward_standstill"])
        paused = await cell.unattended()
        assert paused["state"] == "stopped" and "rear plane" in paused["reason"]
        assert "front_x_m = 6.6" in paused["reason"]
        assert (
            await cell.http.post(f"/api/v1{cell.campaign}/runs", json={"kind": "reverse"})
        ).status_code == 422
        cell.sim.avas.front_x_m = 6.6
        await cell.call("PATCH", cell.campaign, {"placement": {"front_x_m": 6.6}})
        assert (await cell.unattended())["state"] == "complete"
        result = await cell.result()
        file = await cell.call("GET", f"{cell.campaign}/readings")
    assert result["verdict"] == "pass" and result["conditions"]["park"]["verdict"] == "pass"
    assert result["conditions"]["reverse_6"]["left_db"] == pytest.approx(expected_db(6, 2), abs=0.11)
    from_file = evaluate(read_campaign(file, "file")).model_dump(mode="json", exclude_none=True)
    assert from_file == result


async def test_modes_are_selected_over_can_and_the_quietest_is_reported(tmp_path):
    async with quiet_lab(tmp_path) as cell:
        await cell.open_campaign(modes=["normal", "soft"])
        for mode in ("normal", "soft"):
            await repeat(cell, kind="constant", speed_kmh=10, mode=mode)
        figures = (await cell.result())["conditions"]["forward_10"]
    assert figures["mode"] == "soft" and figures["left_db"] == pytest.approx(expected_db(10, 2) - 2, abs=0.11)


async def test_what_the_cell_cannot_select_a_person_confirms(tmp_path):
    async with quiet_lab(tmp_path, injection="modbus") as cell:
        await cell.open_campaign(modes=["city", "sport"])
        await cell.call("POST", f"{cell.campaign}/unattended")
        while not (runs := [r for r in await cell.call("GET", f"{cell.campaign}/runs") if "method" in r]):  # noqa: ASYNC110
            await asyncio.sleep(2)
        await cell.reach(run := f"/runs/{runs[0]['id']}", "armed")
        assert (await cell.call("GET", run))["message"].startswith("Select D and the mode city")
        await cell.call("POST", f"{run}/trigger")
        assert (await cell.ended(run))["valid"]
        assert "trigger" not in (await cell.call("GET", f"{cell.campaign}/next"))["request"]


async def test_the_sweep_finds_a_speed_at_which_the_avas_drops_out(tmp_path):
    async with quiet_lab(tmp_path, sound=replace(avas.SOUND, silent_kmh=(14, 17))) as cell:
        await cell.open_campaign(sweep_step_kmh=15)
        async with cell.between_checks():
            for kmh in (1, 15, 50):
                await cell.measure(kind="constant", speed_kmh=kmh)
        result = await cell.result()
    verdicts = [result["conditions"][f"forward_{kmh}"]["verdict"] for kmh in (1, 15, 30, 50)]
    assert verdicts == ["pass", "fail", "incomplete", "pass"]


@pytest.mark.system
async def test_a_running_engine_is_seen_or_reported_and_sound_in_park_is_the_operators_call(tmp_path):
    async with quiet_lab(tmp_path, sound=replace(avas.SOUND, sounds_in_park=True), rollers=True) as cell:
        await cell.open_campaign(vehicle=ELECTRIC.description() | {"hybrid": True})
        seen = await cell.measure(kind="constant", method="C", speed_kmh=10)  # the dyno reads 750 1/min
        assert seen["engine_running"] and "combustion engine ran" in seen["reasons"][0]
        run = await cell.measure(kind="constant", speed_kmh=10)
        assert run["valid"] and not run["engine_running"]
        assert not (await cell.call("POST", f"/runs/{run['id']}/observation", {"engine_running": True}))[
            "valid"
        ]
        async with cell.between_checks():
            park = await cell.measure(kind="standstill", selector="park")
        assert (await cell.result())["conditions"]["park"]["verdict"] == "incomplete"
        await cell.call("POST", f"/runs/{park['id']}/observation", {"avas_heard": True})
        assert (await cell.result())["failures"] == ["Standstill in P: the AVAS sounds (6.2.4)."]


async def test_a_sound_that_keeps_swelling_is_waited_for(tmp_path):
    async with quiet_lab(tmp_path) as cell:
        run = await cell.start(kind="constant", speed_kmh=10)
        for gain_db in np.arange(-12, 0.1, 0.5):
            cell.sim.avas.sound = replace(avas.SOUND, gain_db=gain_db)
            await asyncio.sleep(0.3)
            assert (await cell.call("GET", run))["state"] == "preparing"
        assert (await cell.ended(run))["left_db"] == pytest.approx(expected_db(10, 2), abs=0.11)


async def test_requests_that_the_cell_cannot_meet_are_refused_in_words(tmp_path):
    async with quiet_lab(tmp_path, injection=None) as cell:
        for request, words in (
            ({"kind": "constant", "speed_kmh": 10}, "no [avas]"),
            ({"kind": "constant", "speed_kmh": 10, "method": "C"}, "no [dyno]"),
            ({"kind": "constant", "speed_kmh": 10, "method": "A"}, "method: should be 'B', 'C' or 'D'"),
            ({"kind": "constant", "speed_kmh": 51}, "from 1 to 50"),
            ({"kind": "constant"}, "from 1 to 50"),
            ({"kind": "shift", "speed_kmh": 6}, "5 or 10 or 15 or 20"),
            ({"kind": "standstill", "selector": "drive", "mode": "sport"}, "campaign's modes: default"),
            ({"kind": "wot"}, "r138-02 has no wot runs"),
        ):
            reply = await cell.http.post(f"/api/v1{cell.campaign}/runs", json=request)
            assert reply.status_code == 422 and words in reply.json()["detail"]


async def test_the_openapi_examples_work(tmp_path):
    async with quiet_lab(tmp_path) as cell:
        await cell.open_campaign(**examples.CAMPAIGNS["avas"]["value"])
        runs = [
            await cell.measure(**run["value"]) for run in examples.RUNS.values() if "AVAS" in run["summary"]
        ]
    assert [run["valid"] for run in runs] == [True] * 3
