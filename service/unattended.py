"""A whole campaign, one next step after another."""

from collections import Counter
from collections.abc import Awaitable, Callable
from typing import Literal

from ..drivers.validation import Model
from .planning.steps import NextStep
from .records import Run
from .requests import CHECKS, RunRequest


class Unattended(Model):
    campaign_id: str
    state: Literal["running", "complete", "stopped"]
    reason: str | None = None
    """Why it stopped short."""


async def work_through(
    next_step: Callable[[], Awaitable[tuple[NextStep, bool]]],
    measure: Callable[[RunRequest], Awaitable[Run]],
    tries: int,
) -> str | None:
    """Measure until the campaign is complete, or return why not."""
    made: Counter[str] = Counter()
    last: dict[str, Run] = {}
    while True:
        step, complete = await next_step()
        if step.request is None:
            return None if complete else step.text
        key = step.request.model_dump_json(exclude={"trigger"})
        # A series is four runs, and a check is made before and after it. UN R138 gives an engine ten tries.
        allowed = (
            (2 if step.request.kind in CHECKS else 4)
            + tries
            + (10 if key in last and last[key].engine_running else 0)
        )
        if made[key] >= allowed:
            cause = " ".join(last[key].reasons) or "They lie over 2 dB apart, or a later check voided them."
            return f"Gave up after {made[key]} runs. Still needed: {step.text} {cause}"
        made[key] += 1
        last[key] = run = await measure(step.request)
        if run.state != "done":
            return " ".join(run.reasons)
