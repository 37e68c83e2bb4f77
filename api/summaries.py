"""The client's replies in a few lines, for a person. It imports nothing that would slow a command down."""

from collections.abc import Iterator

from .client import Result, Run, Status
from .remarks import remarks


def of_status(status: Status) -> Iterator[str]:
    yield f"{status.name}: {status.state}" + (f" (run {status.run_id})" if status.run_id else "")
    if status.v_kmh is not None:
        yield f"Rollers: {status.v_kmh:.1f} km/h"
    if status.injected_kmh:
        yield f"Injected: {status.injected_kmh:.1f} km/h"
    yield from (f"Not ready: {problem}" for problem in status.problems)


def of_run(run: Run) -> str:
    return f"{run.kind:11} {_readings(run) if run.valid else ' '.join(run.reasons)}"


def _readings(run: Run) -> str:
    raw, levels = run.raw, f"{run.left_db} / {run.right_db} dB"
    if run.levels_db and run.kind == "calibration":
        return f"{min(run.levels_db.values()):.2f} to {max(run.levels_db.values()):.2f} dB"
    if run.v_pp is not None:
        practice = f", after practice runs: {raw['practice_runs']}" if raw.get("practice_runs") else ""
        return f"gear {run.gear}, " * bool(run.gear) + f"{run.v_pp} km/h, {levels}{practice}"
    if run.kind == "shift":
        left, right = (len(raw.get(f"{side}_tones", [])) for side in ("left", "right"))
        return f"{run.v_kmh} km/h" + f", {left} / {right} tones" * bool(left or right)
    if "method" in raw:
        return (f"{run.v_kmh} km/h" if raw.get("speed_kmh") else raw["selector"]) + f", {levels}"
    if run.level_db is not None:
        return f"{run.level_db} dB"
    return f"{run.air_c} °C" if run.kind == "ambient" else levels if run.left_db else "done"


def of_result(result: Result) -> Iterator[str]:
    for name, one in (result.conditions or {}).items():
        yield f"{name}: " + f"{one.level_db} dB(A), " * (one.level_db is not None) + one.verdict
    if result.shift:
        yield f"shift: {result.shift.verdict}"
    yield from remarks(result)
    yield from (f"Failed: {line}" for line in result.failures)
    level = f"L_urban {result.l_urban_db} dB(A) ({result.l_urban_decimal_db}), " * bool(result.l_urban_db)
    yield (
        level
        + f"limit {result.applied_limit_db} dB(A): " * bool(result.applied_limit_db)
        + result.verdict.upper()
    )
