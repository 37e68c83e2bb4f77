import json
from pathlib import Path

CASES = sorted(p for p in (Path(__file__).parents[1] / "cases").glob("*.json") if ".expected" not in p.name)


def expected(case):
    return json.loads(case.with_suffix(".expected.json").read_text())
