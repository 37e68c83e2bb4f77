"""From a campaign's readings to its verdict, or to what is still to be measured."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from .asep import judge_asep
from .campaign import Campaign
from .coast_by import fit_coast_by
from .compressed_air import judge_air
from .conditions import check_conditions
from .conformity import judge_production, judge_silencer, silencer_fails_from_db
from .editions import Edition
from .heavy import judge_heavy
from .light import Motion, judge_light, side_result
from .limits import limit
from .needs import rolling_needs, with_checks
from .peaks import about_peaks
from .rd_asep import judge_rd_asep
from .result import Result
from .rounding import round_half_up
from .runs import CompressedAir, PassBy, Stationary
from .stationary import judge_stationary
from .statuses import statuses
from .tyres import Tyre
from .uncertainty import uncertainty
from .unchecked import lacking_data, left_to_the_lab
from .validity import Screened, screen
from .worksheet import Worksheet

_CITING = {
    "paragraph",
    "working",
    "text",
    "note",
    "reasons",
    "missing",
    "failures",
    "not_checked",
    "warnings",
}


def evaluate(campaign: Campaign) -> Result:
    """Annex 3, 3.1.3, against the limit of 6.2.2, and whichever other tests the campaign has."""
    screened, sheet = list(screen(campaign)), Worksheet()
    valid = [s for s in screened if not s.reasons]
    passes = [s for s in valid if isinstance(s.run, PassBy)]
    fits = fit_coast_by([s for s in valid if s.run.kind == "coast"], campaign.tyre or Tyre(), sheet)
    rolling = rolling_needs(campaign, screened, sheet)
    if campaign.vehicle.is_light:
        motion = judge_light(campaign, passes, fits, sheet)
    else:
        motion = judge_heavy(campaign, passes, sheet)
    limit_db, working = (campaign.limit_db, "given") if campaign.limit_db else limit(campaign)
    allowed_db = limit_db + campaign.allowance_db
    figures = motion.figures | _judge_level(campaign, motion, allowed_db, sheet) | {"tyre": fits or None}
    sheet.note("Limit", Decimal(limit_db), "dB", working, "6.2.2")
    figures["asep"] = judge_asep(campaign, passes, motion, limit_db, sheet)
    figures["rd_asep"] = judge_rd_asep(campaign, passes, motion, limit_db, sheet)
    standing = figures["stationary"] = judge_stationary(campaign, _of(screened, Stationary), sheet)
    figures["compressed_air"] = judge_air(campaign, _of(screened, CompressedAir), sheet)
    if campaign.silencer:
        judge_silencer(campaign.silencer, motion.urban and motion.urban.l_urban, standing, sheet)

    places = {index for index, _ in sheet.counting} | {s.index for s in motion.used}
    used = [s for s in screened if s.index in places]
    check_conditions(campaign, valid, used, sheet)
    sheet.needs = rolling + sheet.needs
    if campaign.measured_in_cell:
        sheet.needs = with_checks(campaign, screened, used, sheet.needs)
        if not all(s.calibration.closed and s.background.closed and s.air_c is not None for s in used):
            sheet.warnings += [f"Unless a check voids it: {failure}" for failure in sheet.failures]
            sheet.failures.clear()
    if campaign.production:
        figures["production"] = judge_production(campaign.production, allowed_db, sheet)
    result = Result.model_validate(
        figures
        | {
            "verdict": sheet.verdict,
            "limit_db": limit_db,
            "applied_limit_db": None if campaign.silencer else allowed_db,
            "failures": sheet.failures,
            "missing": [*(need.text for need in sheet.needs), *sheet.missing],
            "needs": sheet.needs,
            "not_checked": [
                *lacking_data(campaign, used),
                *sheet.not_checked,
                *left_to_the_lab(campaign, used),
            ],
            "warnings": [*sheet.warnings, *_warnings(campaign), *_own_peaks(campaign, passes)],
            "steps": sheet.steps,
            "runs": statuses(campaign, screened, sheet),
        }
    )
    if not campaign.edition.citations:
        return result
    return Result.model_validate(_cited(result.model_dump(), campaign.edition))


def _of(screened: Sequence[Screened], kind: type) -> list[Screened]:
    return [s for s in screened if isinstance(s.run, kind)]


def _judge_level(campaign: Campaign, motion: Motion, allowed_db: int, sheet: Worksheet) -> dict[str, Any]:
    if (urban := motion.urban) is None:
        return {}
    side = f"the higher side ({urban.side}), " if urban.side else ""
    rule = "3.1.3.4.1.2" if campaign.vehicle.is_light else "3.1.3.4.2"
    level_db = sheet.note("L_urban", round_half_up(urban.l_urban, 0), "dB", f"{side}rounded", rule)
    paragraph = "Annex 6, 3" if campaign.production else "6.2.2"
    if level_db > allowed_db and not campaign.silencer:
        sheet.failures.append(f"L_urban is {level_db} dB, over {allowed_db} ({paragraph}).")
    fails_from_db = (
        silencer_fails_from_db(campaign.silencer) if campaign.silencer else allowed_db + Decimal("0.5")
    )
    weights = [
        {"runs": [s.index for s in series.four[own]], "side": own, "weight": weight}
        for weight, series, own in urban.terms
    ]
    return side_result(urban).model_dump() | {
        "deciding_side": urban.side,
        "l_urban_db": level_db,
        "margin_db": round_half_up(fails_from_db - urban.l_urban, 2),
        "weights": weights,
        "uncertainty": uncertainty(urban, campaign.instrument_uncertainty_db),
    }


def _warnings(campaign: Campaign) -> list[str]:
    has_no_method = campaign.edition.is_older and campaign.site == "indoor"
    return ["This edition has no indoor method, so the result is for information only."] * has_no_method


def _own_peaks(campaign: Campaign, valid: Sequence[Screened]) -> list[str]:
    peaks = about_peaks(campaign.runs)
    return [
        f"Run {s.index + 1}: {text}" for s in valid if s.index in peaks for text in peaks[s.index].warnings
    ]


def _cited(value: Any, edition: Edition, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _cited(item, edition, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_cited(item, edition, key) for item in value]
    is_ours = isinstance(value, str) and key in _CITING and not value.startswith("Discarded")
    return edition.cite(value) if is_ours else value
