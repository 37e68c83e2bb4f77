"""What was tested, with what, and in which conditions: the sections that both regulations share."""

from collections.abc import Iterable, Iterator

from ...drivers.config import CellConfig, Microphone
from ..offline.recorded import ChannelUse
from ..rules.result import Step
from .blocks import BY_HAND, NOTHING, Blocks, facts, form, heading, number, paragraph, spans, table, word
from .dossier import Dossier, Row
from .runs import run_table

_VEHICLE = {
    "name": ("Name", ""),
    "category": ("Category", ""),
    "rated_power_kw": ("Rated power", "kW"),
    "rated_engine_speed_rpm": ("Rated engine speed", "1/min"),
    "mass_running_order_kg": ("Mass in running order", "kg"),
    "max_laden_mass_kg": ("Maximum laden mass", "kg"),
    "test_mass_kg": ("Test mass", "kg"),
    "length_m": ("Length", "m"),
    "gear_count": ("Gears", ""),
    "first_gear": ("First gear tried", ""),
    "pre_acceleration_m": ("Pre-acceleration", "m"),
    "wot_pedal_pct": ("Pedal in the acceleration test", "%"),
    "r_point_height_mm": ("Height of the R-point", "mm"),
    "engine_capacity_cc": ("Engine capacity", "cm³"),
    "front_axle_to_r_point_mm": ("Front axle to R-point", "mm"),
    "rpm_per_kmh": ("Engine speed in each gear", "1/min per km/h"),
    "derived_from_n1": ("Derived from an N1", ""),
    "avas": ("AVAS fitted", ""),
}
_TRANSMISSIONS = {
    "locked": "locked gears",
    "single": "single ratio",
    "unlocked_controlled": "not locked, with shifting controlled",
    "unlocked": "not locked",
}


def vehicle(dossier: Dossier) -> Blocks:
    campaign = dossier.campaign
    given = campaign.vehicle.model_dump(exclude_defaults=True)
    given["transmission"] = _TRANSMISSIONS[campaign.vehicle.transmission]
    pairs = [(name, f"{word(given[key])} {unit}") for key, (name, unit) in _VEHICLE.items() if key in given]
    pairs += [
        (key.replace("_", " ").capitalize(), word(v)) for key, v in given.items() if key not in _VEHICLE
    ]
    if place := campaign.placement:
        facing = ", turned round" if place.turned else ""
        pairs.append(("Latest place in the room", f"front end at x = {number(place.front_x_m)} m{facing}"))
    if load := campaign.road_load:
        terms = f"{load.f0_n:g} N, {load.f1_n_per_kmh:g} N/(km/h), {load.f2_n_per_kmh2:g} N/(km/h)²"
        pairs.append(("Road load f0, f1, f2", terms))
    return [heading("Vehicle"), facts(pairs)]


def instruments(dossier: Dossier) -> Blocks:
    blocks = [heading("Cell and instruments" if dossier.cells else "Site and instruments")]
    if dossier.recorded:
        blocks += _channel_maps(dossier)
    elif not dossier.cells:
        blocks.append(paragraph("The readings come from a file, which does not describe the instruments."))
    for index, cell in enumerate(dossier.cells, start=1):
        if len(dossier.cells) > 1:
            blocks.append(heading(f"Configuration {index} of {len(dossier.cells)}, in order of use", 2))
        blocks += [facts(_cell(cell)), *_microphones(cell.microphones)]
    subjects = (
        "Sound level meters: type, serial numbers, last verification",
        "Calibrator: type, serial number, last verification",
        "Instruments for speed and weather",
        "Qualification of the room or track",
    )
    return [*blocks, form(("", subject, BY_HAND) for subject in subjects)]


def _cell(cell: CellConfig) -> Iterator[tuple[str, str]]:
    yield "Cell", cell.name + (" (a simulation: nothing physical was measured)" if cell.simulated else "")
    if dyno := cell.dyno:
        role = "controlled" if dyno.control == "full" else "observed"
        yield "Dynamometer", f"{role} over Modbus, read {dyno.poll_hz:g} times a second"
        yield "Background of the rollers", number(dyno.background_db, 1, "dB(A)")
    if avas := cell.avas:
        yield "Speed injection", "CAN" if avas.kind == "can" else "signal generator, over Modbus"
    yield "Longest gap allowed in a signal", number(cell.limits.max_gap_s, unit="s")


def _channel_maps(dossier: Dossier) -> Blocks:
    uses = dict.fromkeys(use for run in dossier.recorded.values() for use in run.channels)
    alike: dict[tuple[bool, float, str], list[ChannelUse]] = {}
    for use in sorted(uses, key=lambda use: use.microphone is None):
        alike.setdefault((use.microphone is None, use.rate, use.scale), []).append(use)
    rows = [
        [", ".join(dict.fromkeys(map(_on_channel, own))), number(rate), scale or NOTHING]
        for (_, rate, scale), own in alike.items()
    ]
    text = "Hemicell's meter made the readings from recorded waveforms. It has no Class 1 certificate."
    return [
        paragraph(text),
        *_microphones(dict.fromkeys(use.microphone for use in uses if use.microphone)),
        table(["Signals, each with its channel", "Rate, Hz", "Scale"], rows, "wrw"),
    ]


def _on_channel(use: ChannelUse) -> str:
    return use.purpose if use.purpose == use.channel else f"{use.purpose}\u00a0({use.channel})"


def _microphones(microphones: Iterable[Microphone]) -> Blocks:
    lines: dict[tuple[str, float, float], list[tuple[float, str]]] = {}
    for mic in microphones:
        lines.setdefault((mic.group, mic.y_m, mic.z_m), []).append((mic.x_m, mic.id))
    rows = [
        [group, number(y), number(z), ", ".join(f"{name}\u00a0({number(x)})" for x, name in sorted(mics))]
        for (group, y, z), mics in lines.items()
    ]
    return [table(["Group", "y, m", "z, m", "Microphones, each with its x in m"], rows, "lrrw")]


def checks(dossier: Dossier) -> Blocks:
    stated = getattr(dossier.campaign, "background_db", None)
    background = run_table(dossier.of_kind("background"), {"level_db": "Level\ndB(A)"})
    if stated is not None:
        background.append(facts([("Stated for the campaign", number(stated, 1, "dB(A)"))]))
    weather = {
        "air_c": "Air\n°C",
        "humidity_pct": "Humidity\n%",
        "pressure_hpa": "Pressure\nhPa",
        "wind_ms": "Wind\nm/s",
    }
    ambient = run_table(dossier.of_kind("ambient"), weather)
    if air := [row["air_c"] for row in dossier.rows if "air_c" in row and row["kind"] != "ambient"]:
        ambient.append(facts([("Air during the runs", f"{number(min(air), 1)} to {number(max(air), 1)} °C")]))
    blocks = [heading("Calibration, background and ambient conditions")]
    parts = {"Calibration": _calibration(dossier.of_kind("calibration")), "Background": background}
    for title, part in (parts | {"Ambient conditions": ambient}).items():
        blocks += [heading(title, 2), *(part or [facts([("Not recorded.", "")])])]
    return blocks


def _calibration(rows: list[Row]) -> Blocks:
    summary, before = [], dict[str, float]()
    for row in rows:
        levels: dict[str, float] = row.get("levels_db", {})
        drifts = [(round(abs(db - before[mic]), 4), mic) for mic, db in levels.items() if mic in before]
        drift_db, mic = max(drifts, default=(None, None))
        summary.append(
            row
            | {
                "nominal": row.get("request", {}).get("level_db"),
                "count": str(len(levels) or NOTHING),
                "lowest": number(min(levels.values(), default=None), 2),
                "highest": number(max(levels.values(), default=None), 2),
                "drift": f"{number(drift_db, 2)} ({mic})" if drift_db else number(drift_db, 2),
            }
        )
        before |= levels if row.get("valid") else {}
    columns = {
        "nominal": "Calibrator\ndB",
        "count": "Microphones",
        "lowest": "Lowest\ndB",
        "highest": "Highest\ndB",
        "drift": "Largest drift\ndB",
    }
    return run_table(summary, columns)


def calculation(dossier: Dossier) -> Blocks:
    rows = [
        [
            step.name,
            number(step.value, _places(step), step.unit),
            step.working,
            spans(index + 1 for index in step.runs),
            step.paragraph,
        ]
        for step in dossier.steps
    ]
    if not rows:
        return []
    return [
        heading("Calculation"),
        table(["Quantity", "Value", "Working", "Runs", "Paragraph"], rows, "wrwll"),
    ]


def _places(step: Step) -> int | None:
    """A step's value has lost its trailing zeros."""
    if step.unit in ("m/s²", "% per km/h") or step.name.startswith(("k", "Run ")):
        return 2
    if step.name.lower().endswith(("limit", ": level", ": highest")) or step.working.endswith("rounded"):
        return None
    return 1 if step.unit.startswith(("dB", "km/h")) or step.name == "PMR" else None
