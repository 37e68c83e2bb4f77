import json
from pathlib import Path

CHECKS = ("calibration", "background", "ambient")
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


def serves(runs, index):
    """Return whether some run is held against this check: the next before it, or the next after it."""
    kind = runs[index]["kind"]
    others = {*CHECKS, "unread", *(["shift"] if kind == "background" else [])} - {kind}
    before, after = (
        [r["kind"] for r in own if r["kind"] not in others] for own in (runs[:index], runs[index + 1 :])
    )
    looks_back = kind != "ambient" or kind not in before
    return after[:1] not in ([], [kind]) or (looks_back and before[-1:] not in ([], [kind]))
