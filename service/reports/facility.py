"""The report of a facility file (UN R51, Annex 8, 1)."""

from collections.abc import Callable, Iterator
from typing import Literal, TypeVar

from ..facility import free_field
from ..facility.evaluate import ROAD_LOAD_KMH, difference, force_error
from ..facility.file import Campaign, Part
from ..facility.measured import DynoCoastDown, DynoResponse, EmptyDyno, FreeField, Measured, Tone
from ..facility.result import Figure, Result
from ..facility.road_load import force_n
from ..rules.campaign import RoadLoad
from ..rules.r138.limits import BANDS_HZ
from ..rules.rounding import rounded
from ..rules.runs import SIDES, Side
from . import conditions
from .blocks import BY_HAND, NOTHING, Blocks, facts, form, heading, number, paragraph, prose, spans, table
from .dossier import Dossier
from .plots import COLOURS, GREY, LIMIT, SIDE_COLOURS, Series, figures, plot
from .runs import facility_runs
from .tyres import supplied

M = TypeVar("M", bound=Measured)

BOUNDS = (
    "Annex 8, 1 lists what the file shall show, and sets no bounds. Each bound here is either Hemicell's"
    " default or the lab's own, as marked. None is quoted from ISO 362-3, ISO 26101, ISO 3745 or IEC 61672-3."
    " Whether they are acceptable is for the technical service to decide."
)
_OUTCOMES = {"pass": "pass", "fail": "FAIL", "incomplete": "incomplete", "elsewhere": "shown elsewhere"}
_MARKS: dict[Side, Literal["dots", "rings"]] = {"left": "rings", "right": "dots"}
_TOPICS = (
    "Set-up of the dyno",
    "Set-up of the software",
    "Loading and tie-down",
    "Air handling",
    "The vehicle's temperature",
)


def headline(result: Result) -> str:
    checks = result.checks.values()
    if failed := [check.title for check in checks if check.verdict == "fail"]:
        return f"Out of bounds: {'; '.join(failed)}."
    if incomplete := sum(check.verdict == "incomplete" for check in checks):
        return f"{incomplete} of {len(checks)} parts {'is' if incomplete == 1 else 'are'} incomplete."
    if result.verdict == "incomplete":
        return "Nothing was measured here."
    if elsewhere := [check.title for check in checks if check.verdict == "elsewhere"]:
        return f"What was measured keeps the stated bounds. Not judged here: {'; '.join(elsewhere)}."
    return "Every part is present, and keeps the stated bounds."


def overview(result: Result) -> Blocks:
    rows = []
    for check in result.checks.values():
        worst = max(check.figures, key=lambda f: (not f.passed, abs(f.value) / (f.bound or 1)), default=None)
        is_stated = check.verdict == "pass" and not check.figures
        outcome = "on file" if is_stated else _OUTCOMES[check.verdict]
        rows.append([check.title, check.paragraph, *_judged(worst), outcome])
    muted = [i for i, check in enumerate(result.checks.values()) if check.verdict != "pass"]
    head = ["Part", "Paragraph", "Worst", "Bound", "Bound from", "Outcome"]
    return [table(head, rows, "wlrrll", muted), prose(BOUNDS)]


def sections(dossier: Dossier, file: Campaign, result: Result) -> Blocks:
    def counting(part: Part, model: type[M]) -> list[M]:
        runs = (file.runs[index].facility for index in result.checks[part].runs)
        return [run for run in runs if isinstance(run, model)]

    def each(part: Part, model: type[M], show: Callable[[M, Campaign], Blocks]) -> Blocks:
        return [block for run in counting(part, model) for block in show(run, file)]

    bodies: dict[Part, Blocks] = {
        "tone": each("tone", Tone, _tone),
        "empty_dyno": _empty_dyno(counting("empty_dyno", EmptyDyno), dossier, result),
        "free_field": each("free_field", FreeField, _free_field),
        "dyno_response": each("dyno_response", DynoResponse, _dyno_response),
        "procedures": _procedures(file),
        "road_load": _road_load(file, result),
        "coast_down": each("coast_down", DynoCoastDown, _coast_down),
        "tyres": _tyres(file),
        "comparisons": _comparisons(file, result),
    }
    blocks = conditions.instruments(dossier)
    for part, check in result.checks.items():
        blocks += [heading(f"{check.title} ({check.paragraph})"), *bodies[part][:1]]
        if check.figures:
            rows = [[f.name, *_judged(f), "pass" if f.passed else "FAIL"] for f in check.figures]
            which = f", from run{'s' * (len(check.runs) > 1)} {spans(i + 1 for i in check.runs)}"
            head = [f"Worst figure{which * bool(check.runs)}", "Value", "Bound", "Bound from", "Outcome"]
            blocks.append(
                table(head, rows, "wrrll", [i for i, f in enumerate(check.figures) if not f.passed])
            )
        blocks += bodies[part][1:]
        if part in file.elsewhere:
            blocks.append(facts([("Shown, and not judged here, in", file.elsewhere[part])]))
        elif not bodies[part]:
            blocks.append(prose("Nothing is on file yet."))
    return [*blocks, *facility_runs(dossier)]


def _judged(figure: Figure | None) -> list[str]:
    if figure is None:
        return [NOTHING] * 3
    places = 2 if figure.unit == "s" else 1
    value = (_signed if figure.either_way else number)(figure.value, places)
    bound = f"{'±' if figure.either_way else '≤'} {number(figure.bound, places, figure.unit)}"
    return [f"{value} {figure.unit}", bound, "Hemicell" if figure.bound_from == "hemicell" else "the lab"]


def _signed(value: float, places: int) -> str:
    return "+" * (value > 0) + number(value + 0.0, places)


def _band(xs: list[float], half: float, name: str = "bound") -> list[Series]:
    return [Series(name * (y > 0), [(min(xs), y), (max(xs), y)], LIMIT, "dashed") for y in (half, -half)]


def _tone(run: Tone, file: Campaign) -> Blocks:
    curves = [
        Series(side, [(x_m, db - run.reference_db) for x_m, db in curve], SIDE_COLOURS[side])
        for side, curve in run.pass_by.items()
    ]
    xs = [x_m for curve in run.pass_by.values() for x_m, _ in curve]
    cells = [(mic, _signed(difference(db, run.reference_db, 2), 2)) for mic, db in run.levels_db.items()]
    return [
        paragraph(
            f"Every channel was fed a tone of {number(run.reference_db, 1, 'dB(A)')} while the rollers"
            f" turned at {number(run.v_kmh, 1, 'km/h')}. The recording went through the same virtual pass-by"
            " as a test does, along the whole array, without tyre/road sound or a correction for distance."
        ),
        *figures(
            plot(
                "The virtual pass-by, less the tone",
                "Position in the room, m",
                "dB",
                [*curves, *_band(xs, file.bounds.tone_db)],
            )
        ),
        _folded(["Channel", "Off, dB"], cells, 6),
    ]


def _folded(head: list[str], rows: list[tuple[str, ...]], across: int) -> dict[str, object]:
    """A long, narrow table in several columns."""
    down = -(-len(rows) // across)
    padded = [*rows, *[("",) * len(head)] * (down * across - len(rows))]
    body = [[cell for row in padded[i::down] for cell in row] for i in range(down)]
    return table(head * across, body, "lrw"[: len(head)] * across)


def _empty_dyno(runs: list[EmptyDyno], dossier: Dossier, result: Result) -> Blocks:
    if not runs:
        return []
    runs = sorted(runs, key=lambda run: run.speed_kmh)
    names = [f"{run.speed_kmh} km/h" if run.speed_kmh else "At rest" for run in runs]
    found = []
    if (db := result.background_db) is not None:
        configured = (
            dossier.cells[-1].dyno.background_db if dossier.cells and dossier.cells[-1].dyno else None
        )
        too_low = ", which is too low" * (configured is not None and configured < db)
        found = [
            ("dyno.background_db, for cell.toml", number(db, 1, "dB(A)")),
            ("As configured for the latest run", number(configured, 1, "dB(A)") + too_low),
            (
                "Quietest vehicle (Annex 3, 2.1.3.2.4)",
                f"{db + 10:.1f} dB(A); from {db + 15:.1f} without correction",
            ),
        ]
    rows = [
        [
            name,
            number(min(run.levels_db.values()), 1),
            number(run.level_db, 1),
            max(run.levels_db, key=run.levels_db.__getitem__),
        ]
        for name, run in zip(names, runs, strict=True)
    ]
    spectra = [
        Series(name, list(enumerate(run.bands_db or ())), COLOURS[i % len(COLOURS)])
        for i, (name, run) in enumerate(zip(names, runs, strict=True))
    ]
    return [
        paragraph(
            "Each microphone's highest level in 10 s, with no vehicle on the rollers and with the air"
            " handling running (Annex 3, 2.1.3.1.4)."
        ),
        table(["Rollers", "Quietest microphone, dB(A)", "Loudest, dB(A)", "Which is"], rows, "lrrr"),
        *([facts(found)] if found else []),
        *figures(
            plot("Highest level in each band", "Hz", "dB(A)", spectra, dict(enumerate(map(str, BANDS_HZ))))
        ),
    ]


def _free_field(run: FreeField, file: Campaign) -> Blocks:
    deviations, levels, offs = free_field.deviations(run), [], []
    for side in SIDES:
        if line := sorted((m for m in run.microphones if m.side == side), key=lambda m: m.distance_m):
            ideal = [(m.distance_m, line[0].level_db - free_field.drop_db(m, line[0])) for m in line]
            levels.append(
                Series(side, [(m.distance_m, m.level_db) for m in line], SIDE_COLOURS[side], _MARKS[side])
            )
            levels.append(Series(f"free field, {side}", ideal, SIDE_COLOURS[side], "dotted"))
            own = [(d.microphone.distance_m, d.db) for d in deviations if d.microphone in line and not d.hz]
            offs.append(Series(side, own, SIDE_COLOURS[side], _MARKS[side]))
    bound, axis = (
        _band([m.distance_m for m in run.microphones], file.bounds.free_field_db),
        "From the source, m",
    )
    blocks = [
        paragraph(
            f"A broadband source stood at {run.source}. Along each line, the mean level over 10 s is held"
            " against a fall of 20 lg(r/r₀) from the microphone nearest to the source. A deviation above 0 is"
            " sound that the room has returned."
        ),
        *figures(
            plot("Overall level", axis, "dB(A)", levels) + plot("Its deviation", axis, "dB", offs + bound)
        ),
    ]
    by_band = [[d for d in deviations if d.hz == hz] for hz in BANDS_HZ]
    if worst := [max(band, key=lambda d: abs(d.db)) for band in by_band if band]:
        cells = [(str(d.hz), _signed(d.db, 1), d.microphone.id) for d in worst]
        blocks.append(_folded(["Band, Hz", "Worst, dB", "At"], list(cells), 2))
    return blocks


def _dyno_response(run: DynoResponse, _: Campaign) -> Blocks:
    before = [kmh for s, kmh in run.speeds if s < 0] or [run.speeds[0][1]]
    start_kmh, ms2 = sum(before) / len(before), run.force_n / run.mass_kg
    ideal = [(s, start_kmh - 3.6 * ms2 * max(s, 0)) for s, _ in run.speeds]
    speeds = [Series("rollers", run.speeds, COLOURS[0]), Series("force over mass", ideal, GREY, "dashed")]
    lag = [
        Series("", [(s, kmh - due) for (s, kmh), (_, due) in zip(run.speeds, ideal, strict=True)], COLOURS[0])
    ]
    axis = "From the command, s"
    return [
        paragraph(
            f"The empty dyno was switched from speed control to simulating {number(run.mass_kg, unit='kg')}"
            f" against a constant {number(run.force_n, unit='N')}, which should slow it by {ms2:.3f} m/s². It"
            f" settled at {number(rounded(run.deceleration_ms2, 3), 3, 'm/s²')}. The response time is how"
            " long the settled speed lags behind the command: dead time plus time constant."
            " The swing is how far the speed strays from what that lag alone would give."
        ),
        *figures(plot("Speed", axis, "km/h", speeds) + plot("Above force over mass", axis, "km/h", lag)),
    ]


def _procedures(file: Campaign) -> Blocks:
    if not file.procedures:
        return [] if "procedures" in file.elsewhere else [form(("", topic, BY_HAND) for topic in _TOPICS)]
    return [
        paragraph("As the lab states them."),
        *(block for title, text in file.procedures.items() for block in (heading(title, 2), prose(text))),
    ]


def _terms(name: str, load: RoadLoad) -> list[str]:
    return [name, number(load.f0_n, 1), number(load.f1_n_per_kmh, 3), number(load.f2_n_per_kmh2, 5)]


def _forces(name: str, load: RoadLoad, low_kmh: float, high_kmh: float, colour: str) -> Series:
    speeds = [low_kmh + (high_kmh - low_kmh) * i / 30 for i in range(31)]
    return Series(name, [(kmh, force_n(load, kmh)) for kmh in speeds], colour)


def _road_load(file: Campaign, result: Result) -> Blocks:
    if not (file.coast_down and (fit := result.coast_down)):
        return []
    runs = file.coast_down.runs
    ways = list(dict.fromkeys(run.direction for run in runs))
    firsts = [next(run for run in runs if run.direction == way) for way in ways]
    speeds = [
        Series(
            (run.direction or "") * (run in firsts),
            list(zip(run.t_s, run.v_kmh, strict=True)),
            COLOURS[ways.index(run.direction)],
        )
        for run in runs
    ]
    rows = [_terms("Fitted to the track", fit.road_load)]
    forces = [_forces("track", fit.road_load, fit.to_kmh, fit.from_kmh, COLOURS[0])]
    if given := file.road_load:
        rows.append(_terms("The dyno's setting", given))
        shown = [(kmh, force_n(given, kmh)) for kmh in ROAD_LOAD_KMH]
        forces.append(Series("setting", shown, COLOURS[1], "rings"))
    return [
        paragraph(
            f"{file.vehicle.name} coasted {len(runs)} time{'s' * (len(runs) > 1)} between {fit.from_kmh:g}"
            f" and {fit.to_kmh:g} km/h, with a mass of {file.coast_down.mass_kg:g} kg including what"
            " rotates. The force f0\u00a0+\u00a0f1\u00a0v\u00a0+\u00a0f2\u00a0v² is fitted"
            " by least squares to the speeds"
            + (" of each direction, and the two are averaged" if len(ways) > 1 else "")
            + f". The speeds scatter by {fit.scatter_kmh:.2f} km/h about the fit. There is no correction for"
            " the air's density or the tyres' temperature."
            + " The dyno is set to this fit."
            * (not given and result.checks["road_load"].verdict == "pass")
        ),
        table(["", "f0, N", "f1, N/(km/h)", "f2, N/(km/h)²"], rows, "wrrr"),
        *figures(plot("On the track", "s", "km/h", speeds) + plot("Road load", "km/h", "N", forces)),
    ]


def _coast_down(run: DynoCoastDown, file: Campaign) -> Blocks:
    rows, load = [], run.setting
    for kmh, newtons in run.forces:
        off_n, bound_n = force_error(kmh, newtons, load, file.bounds)
        rows.append(
            [f"{kmh:.1f}", f"{force_n(load, kmh):.1f}", number(newtons, 1), _signed(off_n, 1), f"± {bound_n}"]
        )
    speeds = [kmh for kmh, _ in run.forces]
    forces = [
        _forces("setting", load, min(speeds) - 5, max(speeds) + 5, GREY),
        Series("measured", run.forces, COLOURS[0], "dots"),
    ]
    return [
        paragraph(
            f"The empty dyno simulated {run.mass_kg:g} kg with f0 = {load.f0_n:g} N,"
            f" f1 = {number(load.f1_n_per_kmh)} N/(km/h) and f2 = {load.f2_n_per_kmh2:g} N/(km/h)², and"
            f" coasted for {run.seconds:g} s. In each step of 10 km/h, the force is that mass times the"
            " deceleration."
        ),
        table(["Speed, km/h", "Setting, N", "Measured, N", "Off, N", "Bound, N"], rows, "rrrrr"),
        *figures(plot("Force on the rollers", "km/h", "N", forces)),
    ]


def _tyres(file: Campaign) -> Blocks:
    blocks = []
    for one in file.tyres:
        if one.tyre and (one.tyre.left or one.tyre.right):
            origin = f"stored set, version {one.version}" if one.version else "as supplied"
            blocks += [heading(f"{one.name} ({origin})", 2), *supplied(one.tyre, indoors=True)]
    return blocks


def _comparisons(file: Campaign, result: Result) -> Blocks:
    blocks = list(_compared(file, result))
    text = "Both campaigns of each vehicle are attached, and were judged anew. Levels are the means of four."
    return blocks and [paragraph(text), *blocks]


def _compared(file: Campaign, result: Result) -> Iterator[dict[str, object]]:
    for pair, compared in zip((p for p in file.comparisons if p.indoor), result.comparisons, strict=True):
        yield heading(compared.vehicle + (f" (campaign {pair.indoor_id})" if pair.indoor_id else ""), 2)
        rows = [
            [d.name, number(d.indoor_db, 1), number(d.outdoor_db, 1), _signed(d.difference_db, 1)]
            for d in compared.differences
        ]
        over = [
            i for i, d in enumerate(compared.differences) if abs(d.difference_db) > file.bounds.comparison_db
        ]
        head = ["Level", "Indoor, dB(A)", "Outdoor, dB(A)", "Difference, dB"]
        yield (
            table(head, rows, "wrrr", over)
            if rows
            else prose("Its campaigns cannot be compared: see what is still missing.")
        )
