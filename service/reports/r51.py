"""The results of a pass-by campaign, and the addendum to the communication form (Annex 1)."""

from collections.abc import Iterator

from ..records import Trace
from ..rules.campaign import Campaign
from ..rules.result import Result
from ..rules.runs import DEFAULT_NAME, SIDES
from . import asep
from .blocks import BY_HAND, NOTHING, Blocks, facts, form, heading, number, paragraph, table, word
from .dossier import Dossier
from .plots import GREY, SIDE_COLOURS, Series, figures, plot

_TESTS = {"wot": "Acceleration", "crs": "Constant speed"}
_AIR_ITEMS = {"service brake": "2.2.1", "parking brake": "2.2.2", "pressure regulator": "2.2.3"}
_SILENCER = {
    "approval_db": ("In motion, at the approval", None, "dB(A)"),
    "original_db": ("In motion, original silencer", 1, "dB(A)"),
    "approval_stationary_db": ("Stationary, at the approval", None, "dB(A)"),
    "original_stationary_db": ("Stationary, original silencer", 1, "dB(A)"),
    "back_pressure_kpa": ("Back pressure", None, "kPa"),
    "original_back_pressure_kpa": ("Back pressure, original silencer", None, "kPa"),
}


def headline(campaign: Campaign, result: Result) -> str:
    bound = f"limit {result.limit_db} dB(A)"
    if made := result.production:
        bound = f"limit in production {made.limit_db} dB(A)"
    elif silencer := campaign.silencer:
        both = {"the approval's": silencer.approval_db, "the original silencer's": silencer.original_db}
        known = (f"{whose} {number(db)} dB(A)" for whose, db in both.items() if db is not None)
        bound = f"allowed 1 dB over {' or '.join(known)}"
    if result.l_urban_db is None:
        return f"L_urban is not known yet; {bound}"
    return f"L_urban {result.l_urban_db} dB(A) ({result.l_urban_decimal_db}), {bound}"


def summary(campaign: Campaign, result: Result) -> Iterator[tuple[str, str]]:
    yield "Site", "indoors, Variant A" if campaign.site == "indoor" else "outdoors"
    limit = "given with the campaign" if campaign.limit_db else f"from the table, phase {campaign.phase}"
    if made := result.production:
        limit += f"; {made.limit_db - result.limit_db} dB more in production"
    elif campaign.silencer:
        limit += "; a replacement silencer's L_urban is not held against it"
    yield "Limit", f"{result.limit_db} dB(A), {limit}"
    yield "Margin of the unrounded L_urban", number(result.margin_db, 2, "dB")
    if spread := result.uncertainty:
        terms = "scatter and instruments" if spread.instruments_db else "scatter of the runs alone"
        yield "Expanded uncertainty, 95 %", f"{spread.expanded_db:.2f} dB ({terms})"
    for name, part in (("ASEP", result.asep), ("Compressed air", result.compressed_air)):
        yield name, part.verdict if part else NOTHING
    if made:
        yield "Conformity of production", f"vehicle {made.vehicle} by itself: {made.vehicle_verdict}"
    for key, (name, places, unit) in _SILENCER.items() if campaign.silencer else ():
        yield name, number(getattr(campaign.silencer, key), places, unit)


def results(dossier: Dossier, campaign: Campaign, result: Result) -> Blocks:
    blocks = [*_addendum(dossier, campaign, result), *_in_motion(campaign, result)]
    blocks += figures(_plots(dossier, result))
    if result.asep:
        blocks += asep.asep(result.asep, result.runs, campaign.edition.cite("ASEP (Annex 7)"))
    return blocks + (asep.rd_asep(result.rd_asep) if result.rd_asep else [])


def _addendum(dossier: Dossier, campaign: Campaign, result: Result) -> Blocks:
    vehicle, lower = campaign.vehicle, result.per_gear[0] if result.per_gear else None
    power = number(vehicle.rated_power_kw, unit="kW")
    if vehicle.rated_engine_speed_rpm:
        power += f" at {vehicle.rated_engine_speed_rpm:g} 1/min"
    modes = dict.fromkeys(r["mode"] for r in dossier.of_kind(*_TESTS) if r["counts_for"] and "mode" in r)
    l_wot_db = max(lower.l_wot_db.values()) if lower and len(lower.l_wot_db) == len(SIDES) else None
    items = [
        ("1.1.1, 1.1.2", "Engine: manufacturer and code", BY_HAND),
        ("1.1.3", "Rated power", power),
        ("1.1.4–9", "Charger, filter, silencers, catalyst, particulate trap", BY_HAND),
        ("1.2.1", "Type of transmission", vehicle.gearbox or BY_HAND),
        ("1.3", "Other devices that reduce noise", BY_HAND),
        ("2.1", "Sound level in motion", number(result.l_urban_db, unit="dB(A)")),
        ("2.1.1", "Mode in motion", ", ".join(modes) or BY_HAND),
        *(("2.2", "Stationary sound level", text) for text in _stationary(dossier, result)),
        *_compressed_air(dossier, result),
        ("2.3.1", "Gear i, or selector position", str(lower.gear) if lower and lower.gear else BY_HAND),
        ("2.3.2", "Position of the operating switch", BY_HAND),
        ("2.3.3", "Pre-acceleration length", number(vehicle.pre_acceleration_m, unit="m")),
        ("2.3.4", "L_wot (i), higher side", number(l_wot_db, 1, "dB(A)")),
        ("2.4.1", "Test method", campaign.site),
        ("3", "Remarks", BY_HAND),
    ]
    return [
        heading("Addendum to the communication form"),
        paragraph("Items are numbered as in UN R51.03, Annex 1. Dotted lines are for the technical service."),
        form(items),
    ]


def _tried(dossier: Dossier, kind: str, key: str) -> list[str]:
    """The modes or events that have a run, valid or not."""
    rows = (row for row in dossier.of_kind(kind) if "number" in row and not row.get("discard"))
    return list(dict.fromkeys(row[key] for row in rows))


def _stationary(dossier: Dossier, result: Result) -> Iterator[str]:
    if not (still := result.stationary):
        yield "not measured"
        return
    speed = f" at {still.target_rpm:g} 1/min" if still.target_rpm else ""
    tried = _tried(dossier, "stationary", "mode")
    for mode in still.outlets:
        lacking = "incomplete" if mode in tried else "not measured"
        text = f"{still.modes[mode]:g} dB(A){speed}" if mode in still.modes else lacking
        yield text if list(still.outlets) == [DEFAULT_NAME] else f"{text}, mode {mode}"


def _compressed_air(dossier: Dossier, result: Result) -> list[tuple[str, str, str | None]]:
    """An event's name is free text. One that is not the form's has a line of its own."""
    lines: list[tuple[str, str, str | None]] = []
    air, tried = result.compressed_air, _tried(dossier, "compressed_air", "event")
    for event in tried:
        assert air
        sides, text = air.events[event], "incomplete"
        if sides:
            side = max(sides, key=sides.__getitem__)
            level = number(sides[side], 1, "dB(A)")
            text = level if len(sides) == len(SIDES) else f"incomplete: {level} on the {side}"
            text += f", limit {air.limit_db} dB(A)"
        name = "loudest of all three events" if event == DEFAULT_NAME else event
        item = _AIR_ITEMS.get(event.lower().replace("_", " "), "2.2.1–3")
        lines.append((item, f"Compressed air, {name}", text))
    items = {item for item, _, _ in lines}
    for name, item in _AIR_ITEMS.items():
        if item not in items and DEFAULT_NAME not in tried:
            lines.append((item, f"Compressed air, {name}", BY_HAND if "2.2.1–3" in items else "not measured"))
    return sorted(lines, key=lambda line: (len(line[0]), line[0]))


def _in_motion(campaign: Campaign, result: Result) -> Blocks:
    pairs = [
        ("Power to mass ratio PMR", number(result.pmr, 1)),
        ("Target acceleration a_urban", number(result.a_urban, 2, "m/s²")),
        ("Reference acceleration a_wot_ref", number(result.a_wot_ref, 2, "m/s²")),
        ("Target mass", number(result.target_mass_kg, unit="kg")),
        (
            "Test mass" if campaign.vehicle.test_mass_kg else "Test mass, as calculated",
            number(result.test_mass_kg, unit="kg"),
        ),
        ("Extra load", number(result.extra_load_kg, unit="kg")),
        ("Gears", word(result.gears)),
        ("Gear weighting k", number(result.k, 2)),
        ("Deciding side", word(result.deciding_side)),
    ]
    blocks = [heading("The vehicle in motion"), facts(pairs)]
    if gears := [
        [word(g.gear), number(g.v_test), number(g.a_wot, 2), number(g.v_bb, 1), number(g.n_bb)]
        + [number(levels.get(side), 1) for levels in (g.l_wot_db, g.l_crs_db) for side in SIDES]
        for g in result.per_gear
    ]:
        head = ["Gear", "v_test\nkm/h", "a_wot\nm/s²", "v_BB\nkm/h", "n_BB\n1/min"]
        head += [f"L_{test} {side}\ndB(A)" for test in _TESTS for side in SIDES]
        if campaign.site == "outdoor" and campaign.vehicle.is_light and not campaign.edition.is_older:
            blocks.append(paragraph("A level is given once it is corrected to 20 °C (Annex 3, Appendix 2)."))
        blocks.append(table(head, gears, "lrrrrrrrr"))
    if sides := [
        [
            side,
            number(s.l_wot_rep_db, 1),
            number(s.l_crs_rep_db, 1),
            number(s.kp, 2),
            f"{s.l_urban_decimal_db}",
        ]
        for side, s in result.per_side.items()
    ]:
        head = ["Side", "L_wot_rep, dB(A)", "L_crs_rep, dB(A)", "kP", "L_urban, dB(A)"]
        blocks.append(table(head, sides, "lrrrr"))
    return blocks


def _plots(dossier: Dossier, result: Result) -> Blocks:
    rows, series = [row for row in dossier.of_kind(*_TESTS) if "number" in row], []
    for side in SIDES:
        read = [(row["number"], row[f"{side}_db"], row["counts_for"]) for row in rows if f"{side}_db" in row]
        colour = SIDE_COLOURS[side]
        series.append(Series(f"{side}, counts", [(n, db) for n, db, s in read if side in s], colour, "dots"))
        others = [(n, db) for n, db, s in read if side not in s]
        series.append(Series(f"{side}, does not count", others, colour, "rings"))
    overview = plot("Maximum level of each run", "Run", "dB(A)", series)
    side, passes = result.deciding_side or "left", []
    for row in rows:
        if trace := dossier.traces.get(row["number"]):
            curves = [Series(one, _curve(trace, f"{one}_db"), SIDE_COLOURS[one]) for one in SIDES]
            curves.append(
                Series(f"power train, {side}", _curve(trace, f"powertrain_{side}_db"), GREY, "dashed")
            )
            curves.append(Series(f"tyres, {side}", _curve(trace, f"tyre_{side}_db"), GREY, "dotted"))
            gear = f", gear {row['gear']}" if "gear" in row else ""
            title = f"{_TESTS[row['kind']]}{gear} (run {row['number']})"
            passes += plot(title, "Track position, m (PP' at 0)", "dB(A)", curves)
    return passes + overview


def _curve(trace: Trace, column: str) -> list[tuple[float, float]]:
    return list(zip(trace.x_m, getattr(trace, column) or [], strict=False))
