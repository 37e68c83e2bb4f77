"""Tyre sets, the tyre sound left on the rollers, and judging recordings again."""

from dataclasses import replace

import pytest

from hemicell.simulation.cell import array
from hemicell.simulation.vehicles import ELECTRIC, ROLLING
from support.lab import lab
from support.postgres import postgres, stored_in

pytestmark = pytest.mark.system


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/hemicell.db"
    else:
        with postgres() as server:
            yield server.database()


def louder(tyre, by_db):
    def side(name):
        return {"positions": [p | {"alpha_db": p["alpha_db"] + by_db} for p in tyre[name]["positions"]]}

    return tyre | {"left": side("left"), "right": side("right")}


async def test_a_new_version_changes_no_result_and_can_be_compared(tmp_path, url):
    options = {"vehicle": ELECTRIC, "microphones": array(2.5), "node_offsets_s": [0]}
    async with lab(tmp_path, change=stored_in(url), **options) as cell:
        tyre, name = ELECTRIC.tyre(), "Škoda 205/55 R16"
        assert (await cell.call("POST", "/tyres", {"name": name, "tyre": tyre}))["version"] == 1
        await cell.open_campaign(tyre=None, tyre_set={"name": name})
        assert (await cell.unattended())["state"] == "complete"
        before = await cell.result()
        assert (await cell.call("POST", "/tyres", {"name": name, "tyre": louder(tyre, 6)}))["version"] == 2
        assert await cell.result() == before
        first = await cell.call("GET", f"/tyres/{name}?version=1")
        assert first["tyre"]["left"]["positions"][0]["alpha_db"] == tyre["left"]["positions"][0]["alpha_db"]
        assert [one["version"] for one in await cell.call("GET", "/tyres")] == [2, 1]

        async def with_(**alternative):
            both = await cell.call("POST", f"{cell.campaign}/comparison", alternative)
            assert both["original"] == before
            return both["alternative"]

        assert await with_() == before
        assert (before["limit_db"], (await with_(phase=1))["limit_db"]) == (68, 72)
        assert any("Annex II" in step["paragraph"] for step in (await with_(rules="eu-540"))["steps"])

        # Four times the energy in the tyres' share of the sound.
        analysis = await cell.call("GET", f"{cell.campaign}/analysis")
        rise_db = (await with_(tyre_set={"name": name}))["l_urban_decimal_db"] - before["l_urban_decimal_db"]
        assert 10 ** (rise_db / 10) == pytest.approx(1 + 2.98 * analysis["tyre_share_pct"] / 100, rel=0.04)
        headroom_db = analysis["tyre_headroom_db"]
        assert analysis["loudest_tyre_db"]["left"] == pytest.approx(64 + headroom_db, abs=0.1)
        assert (await with_(tyre=louder(tyre, headroom_db)))["verdict"] == "pass"
        assert (await with_(tyre=louder(tyre, headroom_db + 0.1)))["verdict"] == "fail"

        unknown = await cell.http.post(f"/api/v1{cell.campaign}/comparison", json={"tyre_set": {"name": "x"}})
        assert unknown.status_code == 404


async def test_tyre_sound_left_on_the_rollers_is_measured_and_taken_off(tmp_path):
    vehicle = replace(ELECTRIC, sources=(*ELECTRIC.sources, ROLLING))
    async with lab(tmp_path, vehicle=vehicle, node_offsets_s=[0]) as cell:

        async def error_db():
            run = await cell.measure(kind="crs")
            return run["left_db"] - (await cell.truth(run)).left_db.max()

        assert await error_db() > 1
        await cell.open_campaign(rolling_check=True)
        while (request := (await cell.call("GET", f"{cell.campaign}/next"))["request"])["kind"] != "wot":
            assert (run := await cell.measure(**request))["valid"], run
        # The sound on the rollers scatters from run to run, and only its mean can be taken off.
        assert abs(sum([await error_db() for _ in range(4)]) / 4) <= 0.3
