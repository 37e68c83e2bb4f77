import json
from pathlib import Path

CASES = sorted(p for p in (Path(__file__).parents[1] / "cases").glob("*.json") if ".expected" not in p.name)


def expected(case):
    return json.loads(case.with_suffix(".expected.json").read_text())


def like(pattern, result):
    """`result` without the keys that `pattern` does not have, since a result may hold more."""
    if isinstance(pattern, dict):
        return {key: like(value, result[key]) for key, value in pattern.items()}
    if isinstance(pattern, list):
        return [like(*pair) for pair in zip(pattern, result, strict=True)]
    return result
