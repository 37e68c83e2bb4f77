"""The results of an AVAS campaign, with the addendum (Annex 1) and Table 5 (Annex 3)."""

from collections.abc import Iterator

from ..rules.r138.campaign import Campaign
from ..rules.r138.limits import BANDS_HZ, MINIMUM_PCT_PER_KMH
from ..rules.r138.result import ConditionResult, ModeResult, Result, ShiftResult
from ..rules.r138.runs import SHIFT_SPEEDS_KMH, Shift, Sound
from ..rules.r138.validity import screen
from ..rules.runs import SIDES
from .blocks import BY_HAND, NOTHING, Blocks, form, heading, number, paragraph, spans, table, word
from .dossier import Dossier
from .plots import LIMIT, SIDE_COLOURS, Series, figures, plot
from .runs import status

_ITEMS = {
    "forward_10": ("2.1", "10 km/h"),
    "forward_20": ("2.2", "20 km/h"),
    "reverse_6": ("2.3", "6 km/h in reverse"),
    "reverse_standstill": ("2.4", "standstill in reverse"),
}
_METHODS = {
    "A": "A, in motion outdoors",
    "B": "B, simulated speed outdoors",
    "C": "C, on rollers indoors",
    "D": "D, simulated speed indoors",
}


def headline(result: Result) -> str:
    levels = [
        f"{found.level_db} dB(A) at {where}" + " so far" * bool(_open_modes(result, key))
        for key, (_, where) in _ITEMS.items()
        if (found := result.conditions.get(key)) and found.level_db is not None
    ]
    return "; ".join(levels) or "No level is known yet."


def _open_modes(result: Result, key: str) -> list[str]:
    """Of several modes, those that lack this condition's figure or the shift's, and may yet be the lowest."""

    def is_open(mode: ModeResult) -> bool:
        if key == "shift":
            return mode.shift.verdict != "exempt" and None in _rates(mode.shift)
        return mode.conditions[key].verdict != "exempt" and mode.conditions[key].level_db is None

    return [name for name, mode in (result.modes or {}).items() if is_open(mode)]


def _rates(shift: ShiftResult) -> list[float | None]:
    return [shift.left_pct_per_kmh, shift.right_pct_per_kmh]


def summary(dossier: Dossier, campaign: Campaign, result: Result) -> Iterator[tuple[str, str]]:
    valid = [row for row in dossier.rows if "method" in row and row.get("valid")]
    methods = sorted({row["method"] for row in [row for row in valid if row["counts_for"]] or valid})
    yield "Method", "; ".join(_METHODS[method] for method in methods) or NOTHING
    yield "Frequency shift", result.shift.verdict
    yield "Declared by the manufacturer", word([name.replace("_", " ") for name in campaign.declared])
    if campaign.production:
        yield (
            "Conformity of production",
            f"of a type approved by method {campaign.production.approval_method}",
        )


def results(dossier: Dossier, campaign: Campaign, result: Result) -> Blocks:
    blocks = _addendum(campaign, result)
    modes: dict[str, ModeResult] = result.modes or {"": result}
    for name, mode in modes.items():
        blocks.append(heading(f"Results in mode {name}" if name else "Results"))
        blocks += [
            *_levels(mode),
            *_bands(mode, _without_bands(campaign, result, name)),
            *_table_5(mode.shift),
        ]
    spectra = [
        (
            f"Run {row['number']}" + ("" if row["valid"] else f",\n{status(row)}"),
            row["bands_db"],
            row["valid"],
        )
        for row in dossier.rows
        if "bands_db" in row and "number" in row
    ]
    if campaign.background_bands_db:
        spectra.append(("Stated", campaign.background_bands_db, True))
    if spectra:
        rows = [[name, *(number(db, 1) for db in bands)] for name, bands, _ in spectra]
        muted = [i for i, (_, _, is_valid) in enumerate(spectra) if not is_valid]
        blocks.append(heading("Background in each band, dB(A)", 2))
        blocks.append(table(["Hz", *map(str, BANDS_HZ)], rows, "l" + "r" * len(BANDS_HZ), muted))
    return blocks


def _addendum(campaign: Campaign, result: Result) -> Blocks:
    runs = [run for run in campaign.runs if isinstance(run, Sound | Shift) and not run.discard]
    tried = {run.condition.key if isinstance(run, Sound) else "shift" for run in runs}

    def entry(key: str, found: ConditionResult | ShiftResult, figure: str | None) -> str:
        if found.verdict == "exempt" or key not in tried:
            return "exempt" if found.verdict == "exempt" else "not measured"
        figure = f"{figure}, mode {found.mode}" if figure and found.mode else figure
        if modes := _open_modes(result, key):
            return f"incomplete in mode {word(modes)}" + (f"; lowest so far {figure}" if figure else "")
        return figure or "incomplete"

    def level(key: str) -> str:
        found = result.conditions[key]
        return entry(key, found, None if found.level_db is None else f"{found.level_db} dB(A)")

    rates, shift = _rates(result.shift), None
    if rates != [None, None]:
        shift = f"{' / '.join(number(rate, 2) for rate in rates)} % per km/h"
    sounds = f"{len(campaign.all_modes)} ({word(campaign.all_modes)})"
    items = [
        ("0.1, 0.2", "Make; marking of the type, and where it is", BY_HAND),
        ("0.3", "Category", campaign.vehicle.category),
        ("0.4–6", "Manufacturer, representative, assembly plants", BY_HAND),
        ("1.1", "Propulsion; manufacturer and code of the engine", BY_HAND),
        ("1.2", "AVAS, and how it fades out", BY_HAND if campaign.vehicle.has_avas else "none fitted"),
        ("1.2.1", "Sound when stationary", BY_HAND),
        ("1.2.2", "Sounds that the driver can select", sounds if campaign.modes else BY_HAND),
        ("1.2.3", "Speed at which the AVAS switches off", BY_HAND),
        *((item, f"Sound level at {where}", level(key)) for key, (item, where) in _ITEMS.items()),
        ("2.5", "Frequency shift, left / right", entry("shift", result.shift, shift)),
        ("3", "Remarks", BY_HAND),
    ]
    return [
        heading("Addendum to the communication form"),
        paragraph("Items are numbered as in Annex 1. Dotted lines are for the technical service."),
        form(items),
    ]


def _levels(mode: ModeResult) -> Blocks:
    head = ["Condition", "Left", "Right", "Ahead", "Behind", "Reported", "Minimum", "Highest", "Maximum"]
    rows = [
        [
            c.title,
            *(number(db, 1) for db in (c.left_db, c.right_db, c.ahead_db, c.behind_db)),
            *map(number, (c.level_db, c.minimum_db, c.highest_db, c.maximum_db)),
            c.verdict,
        ]
        for c in mode.conditions.values()
    ]
    return [heading("Overall levels, dB(A)", 2), table([*head, "Verdict"], rows, "lrrrrrrrrr")]


def _without_bands(campaign: Campaign, result: Result, mode: str) -> list[int]:
    """The numbers of the runs whose bands count, but have no background to be held against."""
    return [
        s.index + 1
        for s in screen(campaign)
        if isinstance(s.run, Sound) and s.run.condition.bands_db and not s.background_bands_db
        if mode in ("", s.run.mode) and result.runs[s.index].counts_for
    ]


def _bands(mode: ModeResult, unchecked: list[int]) -> Blocks:
    measured = [
        c for c in mode.conditions.values() if c.minimum_bands_db and (c.left_bands_db or c.right_bands_db)
    ]
    if not measured:
        return []
    head, rows, plots = ["Band\nHz"], [[str(hz)] for hz in BANDS_HZ], []
    ticks = {float(i): str(hz) for i, hz in enumerate(BANDS_HZ) if i % 3 == 0}
    for condition in measured:
        minima = condition.minimum_bands_db or []
        head += [f"{condition.title}\nminimum", *SIDES]
        for i, row in enumerate(rows):
            row += [str(minima[i]), *(_band(condition, side, i) for side in SIDES)]
        series = [
            Series(side, list(enumerate(getattr(condition, f"{side}_bands_db") or [])), SIDE_COLOURS[side])
            for side in SIDES
        ]
        series.append(Series("minimum", list(enumerate(minima)), LIMIT, "bars"))
        plots += plot(condition.title, "One-third octave band, Hz", "dB(A)", series, ticks)
    text = "A band marked • is met: it reaches its minimum and stands clear of the background."
    if unchecked:
        text = (
            f"A band marked • reaches its minimum. Runs {spans(unchecked)} have no background in each band,"
            " so their margin to it was not checked."
        )
    return [
        heading("One-third octave bands, dB(A)", 2),
        paragraph(text),
        table(head, rows, "l" + "r" * (len(head) - 1)),
        *figures(plots),
    ]


def _band(condition: ConditionResult, side: str, index: int) -> str:
    levels, met = getattr(condition, f"{side}_bands_db"), getattr(condition, f"{side}_bands_met_hz") or []
    return "• " * (BANDS_HZ[index] in met) + number(levels[index], 1) if levels else NOTHING


def _table_5(shift: ShiftResult) -> Blocks:
    sides = {"left": shift.left_points, "right": shift.right_points}
    blocks = [
        heading("Frequency shift (Annex 3, Table 5)", 2),
        paragraph(f"Verdict: {shift.verdict}. Each side needs a mean of {MINIMUM_PCT_PER_KMH} % per km/h."),
    ]
    if not (count := max(map(len, sides.values()))):
        return blocks
    reference, *above = SHIFT_SPEEDS_KMH[-count:]  # method A has no 5 km/h
    head = ["Target speed", f"{reference} km/h (reference)", *(f"{kmh} km/h" for kmh in above), "Mean"]
    measured = {side: points for side, points in sides.items() if points}
    speeds = {side: [number(p.v_kmh, 1) for p in points] for side, points in measured.items()}
    rows = [[f"Reported speed, {side}, km/h", *values, ""] for side, values in speeds.items()]
    if speeds.get("left") == speeds.get("right"):
        rows = [["Reported speed, km/h", *speeds["left"], ""]]
    rows += [
        [f"Frequency, {side}, Hz", *(str(p.hz) for p in points), ""] for side, points in measured.items()
    ]
    series = []
    for side, points in measured.items():
        mean = number(getattr(shift, f"{side}_pct_per_kmh"), 2)
        rows.append([f"Shift, {side}, % per km/h", *(number(p.pct_per_kmh, 2) for p in points), mean])
        tones = [(p.v_kmh, p.hz) for p in points]
        series += [Series(side, tones, SIDE_COLOURS[side]), Series("", tones, SIDE_COLOURS[side], "dots")]
    first, *_, last = next(iter(measured.values()))
    least_hz = first.hz * (1 + float(MINIMUM_PCT_PER_KMH) / 100 * (last.v_kmh - first.v_kmh))
    series.append(Series("least shift", [(first.v_kmh, first.hz), (last.v_kmh, least_hz)], LIMIT, "dashed"))
    return [
        *blocks,
        table(head, rows, "l" + "r" * (count + 1)),
        *figures(plot("The tone that was followed", "Speed, km/h", "Hz", series)),
    ]
