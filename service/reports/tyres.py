"""The tyre data, and the report of Annex 3, Appendix 3."""

from math import log10

from ..rules.campaign import Campaign
from ..rules.result import Result
from ..rules.rounding import tenths
from ..rules.runs import SIDES
from ..rules.tyres import Tyre
from .blocks import BY_HAND, NOTHING, Blocks, facts, form, heading, number, paragraph, table
from .dossier import Dossier
from .plots import SIDE_COLOURS, Series, figures, plot


def tyre_data(dossier: Dossier, campaign: Campaign, result: Result) -> Blocks:
    blocks = [heading("Tyre data")]
    if stored := campaign.tyre_set:
        blocks.append(facts([("Stored set", f"{stored.name}, version {stored.version or 'not stated'}")]))
    for title, tyre in (
        ("Tyre/road sound as supplied", campaign.tyre),
        ("The same tyre on the reference track", campaign.reference_tyre),
        ("Tyre sound left on the rollers", campaign.rolling_sound),
    ):
        if tyre and (tyre.left or tyre.right):
            blocks += [heading(title, 2), *supplied(tyre, campaign.site == "indoor")]
    if result.tyre or (campaign.tyre and (campaign.tyre.left or campaign.tyre.right)):
        blocks += _appendix_3(dossier, campaign.tyre or Tyre(), result)
    return blocks if len(blocks) > 1 else [*blocks, facts([("None were given.", "")])]


def supplied(tyre: Tyre, indoors: bool) -> Blocks:
    rows, curves = [], []
    for side in SIDES:
        if not (data := getattr(tyre, side)):
            continue
        points = data.positions or []
        torque = "measured" if points and points[0].gamma_db is not None else f"ζ = {tyre.zeta:g}"
        along = [str(len(points) or "none"), torque] if indoors else [NOTHING] * 2
        speed = number(tyre.reference_speed_kmh)
        rows.append(
            [side, tyre.tyre_class, speed, number(data.level_db, 1), number(data.slope_db, 1), *along]
        )
        curves.append(Series(side, sorted((p.x_m, p.alpha_db) for p in points), SIDE_COLOURS[side]))
    head = ["Side", "Class", "Speed, km/h", "Level, dB(A)", "Slope, dB/lg v", "Positions", "Torque term"]
    title = f"Free-rolling level at {tyre.reference_speed_kmh:g} km/h"
    return [table(head, rows, "lrrrrrr"), *figures(plot(title, "Track position, m", "dB(A)", curves))]


def _appendix_3(dossier: Dossier, tyre: Tyre, result: Result) -> Blocks:
    fits = result.tyre or {}
    sides = [fits.get(side) or getattr(tyre, side) for side in SIDES]

    def both(key: str, unit: str) -> str | None:
        values = [side and getattr(side, key) for side in sides]
        shown = " / ".join(NOTHING if v is None else number(float(tenths(v)), 1) for v in values)
        return f"{shown} {unit}" if values != [None, None] else BY_HAND

    measured, given = (
        "coast-by runs of this campaign",
        "data supplied, not from a measurement in this campaign",
    )
    origins = {
        side: measured if side in fits else given for side in SIDES if side in fits or getattr(tyre, side)
    }
    origin = " ".join(f"The {side} figures come from the {source}." for side, source in origins.items())
    if origins.get("left") == origins.get("right"):
        origin = f"The figures come from the {origins['left']}."
    vehicle = dossier.campaign.vehicle.name + "".join(f" ({side} only)" for side in fits if len(fits) == 1)
    items = [
        ("5.1", "Authority present", BY_HAND),
        ("5.1.1", "Applicant", BY_HAND),
        ("5.1.2, 5.1.3", "Report number, date of the tyre test", BY_HAND),
        ("5.1.4", "Track; date, issuer and method of its certificate", BY_HAND),
        ("5.1.5", "Vehicle used", vehicle if fits else BY_HAND),
        ("5.1.6.1", "Make and brand of the tyre", BY_HAND),
        ("5.1.6.2", "Tyre class", tyre.tyre_class),
        ("5.1.6.3", "Category of use", BY_HAND),
        ("5.1.6.4–7", "By axle: size, service description, pressure", BY_HAND),
        ("5.1.7.1", "Rolling sound level L_TR, left / right", both("level_db", "dB(A)")),
        ("5.1.7.2", "Reference speed", number(tyre.reference_speed_kmh, unit="km/h")),
        ("5.1.7.3", "Slope, left / right", both("slope_db", "dB(A)/lg v")),
        ("5.1.8", "Comments", BY_HAND),
        ("5.1.9", "Date and signature", BY_HAND),
    ]
    series = []
    for side, fit in fits.items():
        runs = [row for row in dossier.of_kind("coast") if side in row["counts_for"]]
        points = [(row["v_pp"], row[f"{side}_db"]) for row in runs]
        speeds = sorted(v for v, _ in points)
        line = [(v, fit.level_db + fit.slope_db * log10(v / tyre.reference_speed_kmh)) for v in speeds]
        series.append(Series(f"{side}, as read", points, SIDE_COLOURS[side], "dots"))
        name = f"{side}, fit at 20 °C (scatter {fit.scatter_db:g} dB)"
        series.append(Series(name, line, SIDE_COLOURS[side]))
    return [
        heading("Tyre report (UN R51, Annex 3, Appendix 3)", 2),
        paragraph(origin),
        form(items),
        *figures(plot("Coast-by", "v_PP, km/h", "dB(A)", series)),
    ]
