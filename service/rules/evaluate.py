"""From a campaign's readings to its verdict, or to what is still to be measured."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from .asep import judge_asep
from .campaign import Campaign
from .coast_by import fit_coast_by
from .compressed_air import judge_air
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
from .validity import Screened, screen
from .vehicle import kilograms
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
    rolling = rolling_needs(campaign, valid)
    modes = dict.fromkeys(s.run.mode for s in passes if s.run.kind in ("wot", "crs") and s.run.mode)
    if len(modes) > 1:
        sheet.missing.append(
            f"One campaign for each mode: the pass-bys of this one are in {' and '.join(modes)}."
        )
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
            "not_checked": [*_not_checked(campaign, used, valid), *sheet.not_checked],
            "warnings": [*sheet.warnings, *_warnings(campaign, used), *_own_peaks(campaign, passes)],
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


def _not_checked(campaign: Campaign, used: Sequence[Screened], valid: Sequence[Screened]) -> list[str]:
    vehicle, wot = campaign.vehicle, [s.run for s in used if s.run.kind == "wot"]
    indoors = campaign.site == "indoor"
    bound = "n_MAX (Annex 3, 3.1.2.1.4)" if vehicle.is_light else "its target (Annex 3, 3.1.2.2)"
    checked = {
        "Calibration before and after the runs (Annex 3, 1.2).": all(s.calibration.closed for s in used),
        "Background noise (Annex 3, 2.1.3.2.4).": campaign.background_db is not None
        or all(s.background.closed for s in used),
        "Ambient temperature (Annex 3, 2.1.3.1.2).": all(s.air_c is not None for s in used),
        "Surface temperature (Annex 3, 2.1.3.2.2).": indoors
        or campaign.edition.is_older
        or all(s.run.surface_c is not None for s in used),
        "Wind speed (Annex 3, 2.1.3.2.3).": indoors or all(s.wind_ms is not None for s in used),
        "Test mass (Annex 3, 2.2.2).": vehicle.test_mass_kg is not None,
        "The load on the rear axle (Annex 3, 2.2.2.3.1).": vehicle.is_light or vehicle.axles is not None,
        f"Engine speed against {bound}.": not vehicle.has_engine
        or (vehicle.rated_engine_speed_rpm is not None and all(run.n_bb is not None for run in wot)),
        "Tyre sound left on the rollers (Annex 8, 2.2).": not indoors
        or campaign.rolling_sound is not None
        or any(s.run.kind == "rolling" for s in valid),
    }
    return [text for text, done in checked.items() if not done]


def _warnings(campaign: Campaign, used: Sequence[Screened]) -> list[str]:
    vehicle, older = campaign.vehicle, campaign.edition.is_older
    loaded = vehicle.test_mass_kg and kilograms(vehicle.test_mass_kg) != kilograms(
        vehicle.mass_running_order_kg
    )
    found = {
        "This edition has no indoor method, so the result is for information only.": older
        and campaign.site == "indoor",
        "The test mass should be the mass in running order (Annex 3, 2.2.2).": older
        and loaded
        and vehicle.category in ("M1", "N1"),
        "Runs below 5 °C count only at the manufacturer's request (Annex 3, 2.1.3.2.2).": any(
            s.air_c is not None and s.air_c < 5 for s in used
        ),
    }
    return [text for text, applies in found.items() if applies]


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
