"""/metrics, and the Grafana dashboard that reads it."""

import json
import re
from pathlib import Path

import promql_parser
import pytest
from prometheus_client.parser import text_string_to_metric_families

from hemicell.drivers.config import HttpConfig
from hemicell.simulation.avas import SOUND
from hemicell.simulation.cell import array, planes
from support import until
from support.lab import lab, served

ROOT = Path(__file__).parents[2]


async def scrape(http):
    families = text_string_to_metric_families((await http.get("/metrics")).text)
    return [sample for family in families for sample in family.samples]


async def values(http):
    """By name, and the label besides `cell`."""
    return {
        ":".join(
            [s.name.removeprefix("hemicell_"), *(v for k, v in s.labels.items() if k != "cell")]
        ): s.value
        for s in await scrape(http)
    }


async def test_they_follow_the_cell_and_show_no_old_value(tmp_path):
    async with lab(tmp_path, microphones=array(10)) as cell:
        await cell.measure(kind="ambient")
        run = await cell.start(kind="crs", gear=3)
        await cell.reach(run, "measuring")
        now = await values(cell.http)
        assert now["roller_speed_kmh"] == pytest.approx(50, abs=1) and now["air_celsius"] == 21.4
        assert (now["state:running"], now["state:idle"], now["ready"]) == (1, 0, 1)
        assert now["dyno_gap_seconds"] < 0.1 and now["microphone_level_db:L01"] > 40
        async with cell.sim.fault("modbus_silent"), cell.sim.fault("frames_duplicated"):
            await cell.ended(run)
            await until(lambda: cell.service.microphones.ignored["duplicate"])
            now = await values(cell.http)
        assert "roller_speed_kmh" not in now and now["dyno_gap_seconds"] >= 0.5
        assert (now["device_up:Dyno"], now["device_up:Broker"], now["state:fault"]) == (0, 1, 1)
        assert [now[f"runs_total:{one}"] for one in ("valid", "invalid", "aborted", "error")] == [1, 0, 0, 1]
        assert now["frames_ignored_total:duplicate"] > 0 and now["frames_missing"] == 0
        async with cell.sim.fault("frames_missing"):
            await until(cell.service.microphones.silent)
        await until(lambda: not cell.service.microphones.silent())
        assert (await values(cell.http))["frames_missing"] >= 9  # a second's worth


async def test_they_need_a_token_where_there_are_tokens(tmp_path):
    async with lab(tmp_path, microphones=array(10)) as cell:
        config = cell.service.config
    tokens = HttpConfig(tokens=[{"name": "Prometheus", "role": "viewer", "token": "x" * 20}])
    async with served(config.model_copy(update={"http": tokens, "dyno": None})) as (_, http):
        assert (await http.get("/metrics")).status_code == 401
        assert (await http.get("/metrics", headers={"Authorization": "Bearer " + "x" * 20})).is_success


def selectors(node):
    if isinstance(node, promql_parser.VectorSelector):
        return [node]
    parts = [getattr(node, name, None) for name in ("expr", "lhs", "rhs", "vector_selector")]
    return [found for part in [*parts, *getattr(node, "args", [])] if part for found in selectors(part)]


async def test_grafana_and_the_docs_ask_only_for_what_is_there(tmp_path):
    async with lab(tmp_path, microphones=[*array(10), *planes()], avas=SOUND) as cell:
        await cell.reach(await cell.start(kind="constant", method="D", speed_kmh=10), "measuring")
        labels = {sample.name: set(sample.labels) for sample in await scrape(cell.http)}
    dashboard = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())
    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    assert len(targets) > 10
    for target in targets:
        found = selectors(promql_parser.parse(target["expr"].replace("$__rate_interval", "1m")))
        assert found and all({m.name for m in s.matchers.matchers} <= labels[s.name] for s in found)
        shown = re.findall(r"(?:\{\{|by \()(\w+)", target["legendFormat"] + target["expr"])
        assert set(shown) <= labels[found[0].name]
    name, label = re.findall(r"\w+", dashboard["templating"]["list"][1]["query"])[1:]
    assert label in labels[name]
    documented = re.findall(r"`(hemicell_\w+)", (ROOT / "docs/lab-dashboards.md").read_text("utf-8"))
    assert set(documented) == {name for name in labels if name.startswith("hemicell_")}
