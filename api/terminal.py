"""Runs and results for a person at a terminal."""

from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..service.rules.campaign import Campaign
from ..service.rules.r138 import campaign as r138_campaign
from ..service.rules.r138 import result as r138
from ..service.rules.r138.limits import BANDS_HZ, MINIMUM_PCT_PER_KMH
from ..service.rules.result import Result
from ..service.rules.runs import PassBy
from .remarks import remarks

if TYPE_CHECKING:  # it loads the database's libraries
    from ..service.verification import Verification

_STYLES = {"pass": "bold green", "fail": "bold red", "incomplete": "bold yellow", "exempt": "bold"}


def _console() -> Console:
    """One that prints users' text as it is."""
    return Console(markup=False, emoji=False, highlight=False)


def show(campaign: Any, result: Any) -> None:
    if isinstance(result, r138.Result):
        _show_r138(campaign, result)
    else:
        _show_r51(campaign, result)


def _show_r51(campaign: Campaign, result: Result) -> None:
    out, site = _console(), "indoors (Variant A)" if campaign.site == "indoor" else "outdoors"
    out.print(f"{campaign.vehicle.name}: {campaign.edition.title}, {site}\n", style="bold")
    out.print(_runs(campaign, result))
    _show_working(out, result, implied="Annex 3, ")
    out.print()
    if result.stationary and result.stationary.level_db:
        out.print(f"Stationary sound: {result.stationary.level_db:g} dB(A)")
    for name, part in (
        ("ASEP", result.asep),
        ("RD-ASEP", result.rd_asep),
        ("Compressed air", result.compressed_air),
    ):
        if part:
            out.print(
                Text.assemble(f"{name}: ", _verdict(part.verdict), f" {getattr(part, 'missing', None) or ''}")
            )
    for line in result.failures:
        out.print(f"Failed: {line}")
    if result.uncertainty:
        terms = "scatter and instruments" if result.uncertainty.instruments_db else "scatter alone"
        out.print(
            f"Margin {result.margin_db} dB; uncertainty ± {result.uncertainty.expanded_db} dB ({terms}, 95 %)"
        )
    level = f"L_urban {result.l_urban_db} dB(A) ({result.l_urban_decimal_db}), " if result.l_urban_db else ""
    bound = (
        f"limit {result.applied_limit_db} dB(A)" if result.applied_limit_db else "as a replacement silencer"
    )
    out.print(Text.assemble(f"{level}{bound}: ", _verdict(result.verdict)))


def show_verification(found: "Verification") -> None:
    out = _console()
    for campaign_id, judged in found.results.items():
        result, name = (
            judged.result,
            f"{campaign_id}, {judged.campaign.vehicle.name}, {judged.campaign.rules}",
        )
        level = (
            f" (L_urban {result.l_urban_db} dB(A))"
            if isinstance(result, Result) and result.l_urban_db
            else ""
        )
        out.print(Text.assemble(f"Campaign {name}: ", _verdict(result.verdict), level), soft_wrap=True)
    heads = (f"Last hash of {cell}: {head}" for cell, head in found.heads.items())
    for line in (*(f"Note: {note}" for note in found.notes), *found.problems, *heads):
        out.print(line, soft_wrap=True)
    outcome = f"Findings: {len(found.problems)}." if found.problems else "Nothing was altered."
    out.print(f"Checked {found.entries} log entries and {found.runs} runs. {outcome}", style="bold")
    if found.notes:
        out.print(f"Notes: {len(found.notes)}. The stored readings stay as they are.")


def show_levels(channels: list[dict[str, Any]]) -> None:
    for number, channel in enumerate(channels, start=1):
        overload = ", OVERLOADED" if channel["overload"] else ""
        table = _table("Band, Hz", "LAeq, dB", "LAFmax, dB")
        names = ("Overall", *map(str, BANDS_HZ))
        columns = ([channel[key], *channel[f"bands_{key}"]] for key in ("laeq_db", "lafmax_db"))
        for name, leq_db, max_db in zip(names, *columns, strict=True):
            table.add_row(name, f"{leq_db:.2f}", f"{max_db:.2f}")
        _console().print(f"Channel {number}, full scale {channel['full_scale_db']} dB{overload}", table)


def _runs(campaign: Campaign, result: Result) -> Table:
    table = _table("Run", "Test", "Gear", "v_AA", "v_PP", "v_BB", "a_wot", "Left", "Right", "Counts")
    for number, (run, status) in enumerate(zip(campaign.runs, result.runs, strict=True), start=1):
        if isinstance(run, PassBy):
            speeds = ("" if v is None else f"{v:.1f}" for v in (run.v_aa, run.v_pp, run.v_bb))
            levels = ("" if level is None else f"{level:.1f}" for level in (run.left_db, run.right_db))
            counts = "both" if len(status.counts_for) == 2 else "".join(status.counts_for)
            a_wot = "" if status.a_wot is None else f"{status.a_wot:.2f}"
            counts = counts or ("no" if status.valid else "invalid")
            table.add_row(str(number), run.kind, str(run.gear or ""), *speeds, a_wot, *levels, counts)
    return table


def _show_r138(campaign: r138_campaign.Campaign, result: r138.Result) -> None:
    out = _console()
    purpose = ", conformity of production" if campaign.production else ""
    out.print(f"{campaign.vehicle.name}: UN R138.02{purpose}\n", style="bold")
    _show_working(out, result)
    for name, mode in (result.modes or {"": result}).items():
        out.print(f"\nMode {name}" if name else "", style="bold")
        out.print(_conditions(mode))
    for line in result.failures:
        out.print(f"Failed: {line}")
    out.print(Text.assemble("UN R138.02: ", _verdict(result.verdict)))


def _conditions(mode: r138.ModeResult) -> Table:
    table = _table("Test", "Left", "Right", "Level", "Min", "Highest", "Max", "Verdict")
    for one in mode.conditions.values():
        figures = (one.left_db, one.right_db, one.level_db, one.minimum_db, one.highest_db, one.maximum_db)
        cells = ("" if figure is None else str(figure) for figure in figures)
        table.add_row(f"{one.title}, dB(A)", *cells, _verdict(one.verdict))
    shifts = (mode.shift.left_pct_per_kmh, mode.shift.right_pct_per_kmh)
    cells = ("" if shift is None else f"{shift:.2f}" for shift in shifts)
    table.add_row(
        "shift, % per km/h", *cells, "", str(MINIMUM_PCT_PER_KMH), "", "", _verdict(mode.shift.verdict)
    )
    return table


def _verdict(verdict: str) -> Text:
    return Text(verdict.upper(), _STYLES[verdict])


def _show_working(out: Console, result: Result | r138.Result, implied: str = "") -> None:
    """`implied` is the start of a paragraph's name that the heading has already given."""
    left_out: dict[str, list[str]] = {}
    for number, status in enumerate(result.runs, start=1):
        if why := " ".join(status.reasons) or status.note:
            left_out.setdefault(why, []).append(str(number))
    for why, numbers in left_out.items():
        out.print(f"Run{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {why}")
    steps = _table("Step", "Value", "Working", "Paragraph")
    for step in result.steps:
        steps.add_row(step.name, f"{step.value:g}", step.working, step.paragraph.removeprefix(implied))
    out.print(steps)
    for line in remarks(result):
        out.print(line)


def _table(*columns: str) -> Table:
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
