"""What a release has stored still opens. N.db.xz is a database of format N, and N.json what it showed then.

Neither is ever made anew: a new format adds its own pair.
"""

import json
import lzma
from pathlib import Path

import pytest

from hemicell.drivers.config import CellConfig
from hemicell.service.verification import verify
from hemicell.simulation.broker import embedded_broker
from hemicell.simulation.cell import array
from support.lab import served


@pytest.mark.parametrize("shown", sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
async def test_a_database_opens_whole(tmp_path, shown):
    (file := tmp_path / "old.db").write_bytes(lzma.decompress(shown.with_suffix(".db.xz").read_bytes()))
    async with embedded_broker() as port:
        places = {"mqtt": {"port": port, "prefix": "cell"}, "storage": {"url": f"sqlite:///{file}"}}
        async with served(CellConfig(name="simulated", microphones=array(), **places)) as (_, http):
            for campaign_id, then in json.loads(shown.read_text()).items():
                path = f"/api/v1/campaigns/{campaign_id}"
                assert (await http.get(f"{path}/result")).json().items() >= then["result"].items()
                for run, old in zip((await http.get(f"{path}/runs")).json(), then["runs"], strict=True):
                    assert run.items() >= old.items()
                assert (await http.get(f"{path}/report.pdf")).is_success
            assert [one["name"] for one in (await http.get("/api/v1/tyres")).json()] == ["Škoda summer"]
    found = verify(f"sqlite:///{file}")
    assert found.runs and not found.problems
