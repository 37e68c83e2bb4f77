"""The additional sound emission provisions, in each mode of the vehicle (6.2.3; Annex 7, 2.1)."""

from collections.abc import Sequence

from .asep_assessment import Assessment, Basis
from .asep_points import Run
from .asep_range import engine_limit, exemption, is_narrow, measured_range_rpm
from .campaign import Campaign
from .light import Motion
from .result import Asep, AsepMode, AsepPoint
from .rounding import exact
from .runs import DEFAULT_NAME
from .worksheet import Worksheet

_WORST_FIRST = ("fail", "incomplete", "pass")


def judge_asep(
    campaign: Campaign, valid: Sequence[Run], motion: Motion, limit_db: int, whole: Worksheet
) -> Asep | None:
    """Evaluate ASEP if the campaign asks for it or has its runs, once the test of Annex 3 is complete."""
    runs = [s for s in valid if s.run.kind == "asep"]
    exempt = exemption(campaign) or _narrow_range(campaign, [*runs, *motion.used], whole)
    if not (modes := _modes(campaign)):
        whole.not_checked += [] if exempt else ["ASEP (Annex 7), which the manufacturer may declare."]
        return None
    if exempt:
        whole.warnings.append(f"The vehicle is exempt from ASEP: {exempt} (6.2.3).")
        if not runs:
            return Asep(verdict="exempt")
    n_limit = engine_limit(campaign)
    if motion.urban is None:
        whole.leave_out(runs, "ASEP is evaluated once the test of Annex 3 is complete (Annex 7, 1).")
        return Asep(verdict="exempt" if exempt else "incomplete")
    if n_limit is None or any(not s.run.n_bb for s in [*runs, *motion.wot[0].used]):
        lacking = "rated_engine_speed_rpm, and n_bb of every run (Annex 7, 2.3)."
        whole.leave_out(runs, f"ASEP needs {lacking}")
        whole.missing += [] if exempt else [f"ASEP: {lacking}"]
        return Asep(verdict="exempt" if exempt else "incomplete")

    sheet = Worksheet()
    basis, points = Basis(campaign, motion, limit_db, n_limit, sheet), list[AsepPoint]()
    found: dict[str, AsepMode] = {}
    for mode in modes:
        own = [s for s in valid if s.run.kind != "asep" or (s.run.mode or DEFAULT_NAME) == mode]
        assessment = Assessment(basis, own)
        found[mode] = assessment.result
        points += assessment.points
        sheet.add(_titled(assessment.sheet, mode, is_only=modes == [DEFAULT_NAME]))
    named = dict.fromkeys(
        mode for run in campaign.runs if not run.discard and (mode := getattr(run, "mode", None))
    )
    if others := [mode for mode in named if mode not in (*modes, DEFAULT_NAME)]:
        sheet.not_checked.append(
            f"ASEP in the mode {' or '.join(others)}, which other runs name (Annex 7, 2.1)."
        )
    sheet.needs.sort(key=lambda need: bool(need.sides))  # a vehicle is turned last
    if exempt:
        sheet.needs, sheet.missing, sheet.failures, sheet.not_checked = [], [], [], []
    whole.add(sheet)
    deciding = min(found, key=lambda mode: _WORST_FIRST.index(found[mode].verdict))
    return Asep.model_validate(
        dict(found[deciding])
        | basis.figures
        | {
            "verdict": "exempt" if exempt else sheet.verdict,
            "points": sorted(points, key=lambda point: point.run),
            "deciding_mode": deciding,
            "modes": found,
        }
    )


def _modes(campaign: Campaign) -> list[str]:
    """Return the modes that must comply. A run asks for its mode even if it is invalid, until discarded."""
    listed = (campaign.asep.modes or []) if campaign.asep else []
    kept = [run for run in campaign.runs if not run.discard]
    named = [run.mode or DEFAULT_NAME for run in kept if run.kind == "asep"]
    is_due = campaign.asep or any(run.kind == "unread" and run.test == "asep" for run in kept)
    return list(dict.fromkeys([*listed, *named])) or ([DEFAULT_NAME] if is_due else [])


def _narrow_range(campaign: Campaign, runs: Sequence[Run], sheet: Worksheet) -> str | None:
    """Return the exemption by a documented range of engine speeds, unless the runs contradict it (6.2.3)."""
    declared_rpm, n_limit = campaign.asep and campaign.asep.engine_speed_range_rpm, engine_limit(campaign)
    if declared_rpm is None or n_limit is None or not is_narrow(campaign, exact(declared_rpm)):
        return None
    accelerations = [s for s in runs if s.run.kind != "crs"]
    if is_narrow(campaign, range_rpm := measured_range_rpm(campaign, accelerations, n_limit)):
        return "its engine speed at BB' varies by no more than 0.15 S"
    sheet.warnings.append(
        f"The vehicle is not exempt from ASEP: its engine speed at BB' is documented to vary by"
        f" {declared_rpm:g} 1/min, but the runs vary by {range_rpm:f}, more than 0.15 S (6.2.3)."
    )
    return None


def _titled(sheet: Worksheet, mode: str, is_only: bool) -> Worksheet:
    """Put "ASEP" and the mode before each of one mode's findings."""
    where = "" if is_only else ", runs that name no mode" if mode == DEFAULT_NAME else f", mode {mode}"
    for texts in (sheet.missing, sheet.failures, sheet.warnings, sheet.not_checked):
        texts[:] = [f"ASEP{where}: {text}" for text in texts]
    named = None if mode == DEFAULT_NAME else mode
    sheet.needs = [
        need.model_copy(update={"text": f"ASEP{where}: {need.text}", "mode": named}) for need in sheet.needs
    ]
    sheet.steps = [step.model_copy(update={"name": step.name + where}) for step in sheet.steps]
    return sheet
