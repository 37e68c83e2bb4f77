"""Schemathesis against a service of ours."""

import json
import subprocess
import sys
from pathlib import Path

from hemicell.api.examples import CAMPAIGNS

from .processes import serving


def fuzz(config, examples, phases):
    """Most requests go to campaigns and a run that exist, or they would all end at a 404."""
    with serving(config) as (_, http):
        campaigns = [http.post("/campaigns", json=body["value"]).json()["id"] for body in CAMPAIGNS.values()]
        run = http.post(f"/campaigns/{campaigns[0]}/runs", json={"kind": "ambient", "air_c": 20}).json()["id"]
        (config.parent / "schemathesis.toml").write_text(
            f"[dictionaries.campaigns]\nvalues = {json.dumps(campaigns)}\n"
            f"[dictionaries.runs]\nvalues = {json.dumps([run])}\n"
            "[parameters]\n"
            '"path.campaign_id" = { dictionary = "campaigns", probability = 0.8 }\n'
            '"path.run_id" = { dictionary = "runs", probability = 0.8 }\n'
            '"query.wait" = 0\n'
        )
        # The events never end, and a cell that is not ready rightly answers 503.
        options = "--checks not_a_server_error --exclude-path /api/v1/events --exclude-path /readyz --seed 1"
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            str(http.base_url.join("/openapi.json")),
        ]
        command += [*options.split(), "--max-examples", str(examples), "--phases", phases]
        return subprocess.run(command, cwd=config.parent, capture_output=True, text=True)
