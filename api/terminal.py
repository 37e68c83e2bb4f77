"""Runs and results for a person at a terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..service.rules.campaign import Campaign
from ..service.rules.result import Result
from ..service.rules.runs import PassBy

_STYLES = {"pass": "bold green", "fail": "bold red", "incomplete": "bold yellow"}


def _console() -> Console:
    """One that prints users' text as it is."""
    return Console(markup=False, emoji=False, highlight=False)


def show(campaign: Campaign, result: Result) -> None:
    out = _console()
    out.print(f"{campaign.vehicle.name}: UN R51.03, Annex 3, indoors (Variant A)\n", style="bold")
    out.print(_runs(campaign, result))
    for number, status in enumerate(result.runs, start=1):
        if status.reasons:
            out.print(f"Run {number}: {' '.join(status.reasons)}")
    steps = _table("Step", "Value", "Working", "Paragraph")
    for step in result.steps:
        steps.add_row(step.name, f"{step.value:g}", step.working, step.paragraph.removeprefix("Annex 3, "))
    out.print(steps)
    for title, lines in (
        ("Missing", result.missing),
        ("Not checked", result.not_checked),
        ("Note", result.warnings),
    ):
        for line in lines:
            out.print(f"{title}: {line}")
    level = f"L_urban {result.l_urban_db} dB(A) ({result.l_urban_decimal_db}), " if result.l_urban_db else ""
    verdict = (result.verdict.upper(), _STYLES[result.verdict])
    out.print(Text.assemble(f"\n{level}limit {result.limit_db} dB(A): ", verdict))


def _runs(campaign: Campaign, result: Result) -> Table:
    table = _table("Run", "Test", "Gear", "v_AA", "v_PP", "v_BB", "a_wot", "Left", "Right", "Counts")
    for number, (run, status) in enumerate(zip(campaign.runs, result.runs, strict=True), start=1):
        if isinstance(run, PassBy):
            speeds = (f"{v:.1f}" for v in (run.v_aa, run.v_pp, run.v_bb))
            levels = ("" if level is None else f"{level:.1f}" for level in (run.left_db, run.right_db))
            counts = "both" if len(status.counts_for) == 2 else "".join(status.counts_for)
            a_wot = "" if status.a_wot is None else f"{status.a_wot:.2f}"
            counts = counts or ("no" if status.valid else "invalid")
            table.add_row(str(number), run.kind, str(run.gear or ""), *speeds, a_wot, *levels, counts)
    return table


def _table(*columns: str) -> Table:
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
