"""A facility file against its bounds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal, TypeVar

from ..requests import TEST_KMH, DynoRequest, EmptyDynoRequest, FacilityRequest, FreeFieldRequest, ToneRequest
from ..rules.campaign import RoadLoad
from ..rules.loading import dyno_mass_kg
from ..rules.result import RunStatus, Verdict
from ..rules.rounding import exact, round_half_up
from ..rules.runs import SIDES, Side
from ..rules.validity import taken_out
from . import free_field
from .comparison import compare
from .file import Bounds, Campaign, Part
from .measured import DynoCoastDown, DynoResponse, EmptyDyno, FreeField, Measured, Tone
from .prompts import before_the_start
from .result import Check, Compared, Figure, Need, Result
from .road_load import Fit, force_n
from .validity import coverage, faults

M = TypeVar("M", bound=Measured)

PARTS: dict[Part, tuple[str, str]] = {
    "tone": ("Constant tone", "Annex 3, 1.1"),
    "empty_dyno": ("Background of the empty dyno", "Annex 8, 1 (a)"),
    "free_field": ("Free-field decay", "Annex 8, 1 (a)"),
    "dyno_response": ("Dyno response", "Annex 8, 1 (a)"),
    "procedures": ("The lab's procedures", "Annex 8, 1 (b)"),
    "road_load": ("Road load from the track", "Annex 8, 1 (c)"),
    "coast_down": ("Coast-down of the dyno", "Annex 8, 1 (c)"),
    "tyres": ("Tyre data", "Annex 8, 1 (c)"),
    "comparisons": ("Indoor against outdoor", "Annex 8, 1 (d)"),
}
"""Titles and paragraphs."""

ROAD_LOAD_KMH = range(20, 81, 10)

_SCATTER_KMH, _HEAVY_KMH = 1.0, 35
_NOTHING = "Measure at least one part here: a file that only names other documents shows nothing."
_BACKGROUND = "Measure the background of the empty dyno {}."
_NOT_COMPARED = ("asep", "rd_asep", "stationary", "compressed_air")
_NEVER_CHECKED = [
    "Conformity with ISO 362-3, ISO 26101 or IEC 61672-3, to which Annex 3, 1.1 and 2.1.2 refer.",
    "The room's dimensions and floor, the cooling, and the fixing of the vehicle (Annex 3, 2.1.2).",
    "What the lab's procedures say, and whether the vehicles compared represent the production.",
    "The software, beyond the constant tone and the comparisons (Annex 8, 1 (a)).",
    "That the tyre/road sound and the outdoor results come from a track to ISO 10844 (Annex 8, 2.3).",
]


@dataclass
class _Findings:
    """Of one part."""

    bounds: Bounds
    figures: list[Figure] = field(default_factory=list)
    runs: list[int] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    needs: list[Need] = field(default_factory=list)

    def need(self, text: str, request: FacilityRequest) -> None:
        keys = request.model_dump(include={"kind", "speed_kmh", "source"})
        self.needs.append(Need(text=f"{text} {before_the_start(request)}", **keys))
        self.missing.append(text)

    def worst(
        self, values: Iterable[tuple[str, float]], unit: str, key: str, either_way: bool = True
    ) -> None:
        """Of these named values, if there are any, against the bound `key`."""
        if found := max(values, key=lambda pair: abs(pair[1]) if either_way else pair[1], default=None):
            self._add(*found, unit, getattr(self.bounds, key), either_way, key)

    def worst_force(self, name: str, forces: Iterable[tuple[float, float]], wanted: RoadLoad) -> None:
        rows = [(kmh, *force_error(kmh, newtons, wanted, self.bounds)) for kmh, newtons in forces]
        if rows:
            kmh, off_n, bound_n = max(rows, key=lambda row: abs(row[1]) / row[2])
            self._add(f"{name} at {kmh:.0f} km/h", off_n, "N", bound_n, True, "force_n", "force_pct")

    def _add(self, name: str, value: float, unit: str, bound: float, either_way: bool, *keys: str) -> None:
        is_default = all(getattr(self.bounds, key) == getattr(Bounds(), key) for key in keys)
        self.figures.append(
            Figure(
                name=name,
                value=value,
                unit=unit,
                bound=bound,
                either_way=either_way,
                bound_from="hemicell" if is_default else "lab",
                passed=(abs(value) if either_way else value) <= bound,
            )
        )

    def verdict(self, is_elsewhere: bool) -> Verdict | Literal["elsewhere"]:
        """Another document fills a gap, but does not undo what was measured here."""
        if not all(figure.passed for figure in self.figures):
            return "fail"
        return "pass" if not self.missing else "elsewhere" if is_elsewhere else "incomplete"


def force_error(kmh: float, newtons: float, wanted: RoadLoad, bounds: Bounds) -> tuple[float, float]:
    """How far the force is from the wanted one, and how far it may be."""
    wanted_n = force_n(wanted, kmh)
    bound_n = max(exact(bounds.force_n), exact(bounds.force_pct) * exact(wanted_n) / 100)
    return difference(newtons, wanted_n, 1), max(float(round_half_up(bound_n, 1)), 0.1)


def difference(value: float, reference: float, places: int) -> float:
    """Subtract in decimal and then round, since a binary difference can fall just short of a tie."""
    return float(round_half_up(exact(value) - exact(reference), places))


def in_words(figure: Figure) -> str:
    whose = "Hemicell's default" if figure.bound_from == "hemicell" else "the lab's"
    value, bound = (f"{figure.value:+g}", "± ") if figure.either_way else (f"{figure.value:g}", "")
    return f"{figure.name}: {value} {figure.unit}; {whose} bound is {bound}{figure.bound:g} {figure.unit}."


def evaluate(file: Campaign) -> Result:
    return _Judge(file).result()


def _about_fit(file: Campaign, fit: Fit) -> list[str]:
    """Why it is no road load of the file's vehicle."""
    assert file.coast_down
    vehicle, mass_kg, doubts = file.vehicle, file.coast_down.mass_kg, []
    least_kg = float(exact(vehicle.mass_running_order_kg) * 9 / 10)
    most_kg = float(
        exact(max(vehicle.max_laden_mass_kg, dyno_mass_kg(vehicle))) * 11 / 10
    )  # with what rotates
    if not least_kg <= mass_kg <= most_kg:
        doubts.append(
            f"Give a coast_down of this vehicle: mass_kg should be {least_kg:g} to {most_kg:g},"
            f" not {mass_kg:g}."
        )
    if fit.scatter_kmh > _SCATTER_KMH:
        doubts.append(
            f"Give a coast_down whose runs agree: its speeds scatter by {fit.scatter_kmh:g} km/h about the"
            f" fit, over {_SCATTER_KMH:g}. Leave out any run that was braked."
        )
    return doubts


def _swing_kmh(run: DynoResponse) -> float:
    """A speed that merely lags stays between the settled line and the same line without the lag."""
    speeds = [(exact(s), exact(kmh)) for s, kmh in run.speeds]
    before = [kmh for s, kmh in speeds if s < 0] or [speeds[0][1]]
    start_kmh, kmh_per_s = sum(before, Decimal(0)) / len(before), Decimal("3.6") * exact(run.deceleration_ms2)
    lags_s, swings = (Decimal(0), exact(max(run.response_s, 0))), [Decimal(0)]
    for s, kmh in speeds:
        low, high = sorted(start_kmh - kmh_per_s * max(s - lag_s, 0) for lag_s in lags_s)
        swings.append(kmh - min(max(kmh, low), high))
    return float(round_half_up(max(swings, key=abs), 1))


def _sides(run: Measured) -> Iterable[Side]:
    """Return the sides that a run checks. The dyno and the room's background serve both."""
    if isinstance(run, FreeField):
        return {mic.side for mic in run.microphones}
    return SIDES


class _Judge:
    def __init__(self, file: Campaign) -> None:
        self._file = file
        self._parts: dict[Part, _Findings] = {part: _Findings(file.bounds) for part in PARTS}
        self._fit = file.coast_down.fit() if file.coast_down else None
        self._fit_doubts = _about_fit(file, self._fit) if self._fit else []
        self._setting = file.road_load if self._fit_doubts else file.setting
        self._reasons = [
            [*taken_out(run), *(faults(run.facility) if run.facility else ())] for run in file.runs
        ]
        self._used: set[tuple[int, Side]] = set()
        self._notes: dict[int, str] = {}
        self._warnings: list[str] = []
        self._not_checked: list[str] = []

    def result(self) -> Result:
        self._tone()
        backgrounds = self._empty_dyno()
        self._free_field(next((run for run in reversed(backgrounds) if not run.speed_kmh), None))
        self._dyno_response()
        self._road_load()
        self._coast_down()
        self._statements()
        comparisons = self._comparisons()
        checks: dict[Part, Check] = {
            part: Check(
                title=PARTS[part][0],
                paragraph=PARTS[part][1],
                verdict=found.verdict(part in self._file.elsewhere),
                figures=found.figures,
                runs=sorted(found.runs),
            )
            for part, found in self._parts.items()
        }
        # Runs come first, and the response last of them: a cell that only observes cannot measure it.
        order = sorted(PARTS, key=lambda part: (not self._parts[part].needs, part == "dyno_response"))
        owed = [self._parts[part] for part in order if part not in self._file.elsewhere]
        missing = list(dict.fromkeys(text for found in owed for text in found.missing))
        if not (missing or any(check.figures for check in checks.values())):
            missing.append(_NOTHING)
        failures = [f"{c.title}. {in_words(f)}" for c in checks.values() for f in c.figures if not f.passed]
        elsewhere = [f"{PARTS[part][0]}: see {where}" for part, where in self._file.elsewhere.items()]
        has_all = not self._parts["empty_dyno"].missing
        return Result(
            verdict="fail" if failures else "incomplete" if missing else "pass",
            checks=checks,
            background_db=max(run.level_db for run in backgrounds) if has_all else None,
            coast_down=self._fit,
            comparisons=comparisons,
            failures=failures,
            missing=missing,
            needs=list(dict.fromkeys(need for found in owed for need in found.needs)),
            not_checked=[*elsewhere, *dict.fromkeys(self._not_checked), *_NEVER_CHECKED],
            warnings=self._warnings,
            runs=[
                RunStatus.of(index, reasons, self._used, id=run.id, note=self._notes.get(index))
                for index, (run, reasons) in enumerate(zip(self._file.runs, self._reasons, strict=True))
            ],
        )

    def _valid(self, model: type[M]) -> list[tuple[int, M]]:
        runs = enumerate(run.facility for run in self._file.runs)
        return [(index, run) for index, run in runs if isinstance(run, model) and not self._reasons[index]]

    def _counting(self, runs: list[tuple[int, M]], key: Callable[[M], object] = lambda _: None) -> list[M]:
        """Return the runs that count. A check is repeated after a repair, so the latest of each `key` does.

        An earlier run counts too while it has a reading that no later one repeats.
        """
        latest: dict[object, int] = {}
        repeated: dict[object, set[str]] = {}
        counting = []
        for index, run in reversed(runs):
            last, later = latest.setdefault(key(run), index), repeated.setdefault(key(run), set())
            alone = sorted(coverage(run) - later)
            if index != last and not alone:
                self._notes[index] = f"Replaced by run {last + 1}."
                continue
            if index != last:
                self._warnings.append(
                    f"Run {index + 1} still counts, since no later run has {', '.join(alone[:5])}"
                    f"{' and more' * (len(alone) > 5)}. Repeat it in full, or discard it."
                )
            later.update(alone)
            self._parts[run.kind].runs.append(index)
            self._used |= {(index, side) for side in _sides(run)}
            counting.append(run)
        return counting[::-1]

    def _lacks(self, part: Part, texts: list[str]) -> None:
        """Note why data that were given are of no use, even where another document fills the gap."""
        self._parts[part].missing += texts
        if part in self._file.elsewhere:
            self._warnings += [f"{PARTS[part][0]}, not evaluated in full here: {text}" for text in texts]

    def _tone(self) -> None:
        found = self._parts["tone"]
        for run in self._counting(self._valid(Tone)):
            passing = [
                (f"Virtual pass-by, {side}, at x = {x_m:.1f} m", difference(db, run.reference_db, 2))
                for side, curve in run.pass_by.items()
                for x_m, db in curve
            ]
            channels = [
                (f"Channel {mic}", difference(db, run.reference_db, 2)) for mic, db in run.levels_db.items()
            ]
            found.worst(passing, "dB", "tone_db")
            found.worst(channels, "dB", "tone_db")
        if not found.runs:
            found.need(
                "Make a pass-by at 50 km/h with a constant tone on all channels.", ToneRequest(kind="tone")
            )

    def _empty_dyno(self) -> list[EmptyDyno]:
        found, wanted, runs = self._parts["empty_dyno"], sorted({0, *self._file.speeds_kmh}), []
        for index, run in self._valid(EmptyDyno):
            if run.speed_kmh <= wanted[-1]:
                runs.append((index, run))
            else:
                self._notes[index] = (
                    f"{run.speed_kmh} km/h is above the file's speeds_kmh, which end at {wanted[-1]}."
                )
        used = sorted(self._counting(runs, lambda run: run.speed_kmh), key=lambda run: run.speed_kmh)
        levels = [(f"{mic} at {run.speed_kmh} km/h", db) for run in used for mic, db in run.levels_db.items()]
        found.worst(levels, "dB(A)", "background_db", either_way=False)
        for kmh in (kmh for kmh in wanted if all(run.speed_kmh != kmh for run in used)):
            how = f"at {kmh} km/h" if kmh else "at rest"
            found.need(_BACKGROUND.format(how), EmptyDynoRequest(kind="empty_dyno", speed_kmh=kmh))
        if wanted[-1] < (test_kmh := TEST_KMH if self._file.vehicle.is_light else _HEAVY_KMH):
            found.missing.append(f"Give speeds_kmh that reach the vehicle's test speed, {test_kmh} km/h.")
        return used

    def _free_field(self, room: EmptyDyno | None) -> None:
        found, sources, runs = self._parts["free_field"], dict.fromkeys(self._file.sources), []
        for index, run in self._valid(FreeField):
            self._reasons[index] += free_field.doubts(run, room, self._file.bounds)
        for index, run in self._valid(FreeField):
            if run.source in sources:
                runs.append((index, run))
            else:
                self._notes[index] = f"{run.source} is not among the file's sources."
        runs = self._counting(runs, lambda run: run.source)
        by_bound: dict[str, list[tuple[str, float]]] = {"free_field_db": [], "free_field_low_db": []}
        for run in runs:
            source = f", source at {run.source}" * (len(runs) > 1)
            for mic, hz, db in free_field.deviations(run):
                key = "free_field_low_db" if hz and hz <= free_field.LOW_HZ else "free_field_db"
                by_bound[key].append((f"{mic.id}, {f'{hz} Hz' if hz else 'overall'}{source}", db))
            is_banded = all(mic.bands_db for mic in run.microphones)
            self._not_checked.append(
                "The free field below 160 Hz and above 5000 Hz, band by band."
                if is_banded
                else "The free field band by band: not every microphone sent one-third octaves."
            )
        for key, values in by_bound.items():
            found.worst(values, "dB", key)
        for source in (place for place in sources if all(run.source != place for run in runs)):
            found.need(
                f"Measure the decay of a source at {source}.",
                FreeFieldRequest(kind="free_field", source=source),
            )
        if runs and not room:  # the background at rest is needed here even if its own part is shown elsewhere
            found.need(_BACKGROUND.format("at rest"), EmptyDynoRequest(kind="empty_dyno", speed_kmh=0))

    def _dyno_response(self) -> None:
        found, mass_kg, runs = self._parts["dyno_response"], dyno_mass_kg(self._file.vehicle), []
        for index, run in self._valid(DynoResponse):
            if run.mass_kg == mass_kg:
                runs.append((index, run))
            else:
                self._notes[index] = (
                    f"Made with {run.mass_kg:g} kg, not with the test mass of {mass_kg:g} kg."
                )
        for run in self._counting(runs):
            inertia_n, force = exact(run.deceleration_ms2) * exact(run.mass_kg), exact(run.force_n)
            off_pct = float(round_half_up(100 * (inertia_n - force) / force, 1))
            found.worst([("Response time", run.response_s)], "s", "response_s", either_way=run.response_s < 0)
            found.worst([("Swing of the speed", _swing_kmh(run))], "km/h", "swing_kmh")
            found.worst([("Deceleration against force over mass", off_pct)], "%", "deceleration_pct")
        if not found.runs:
            found.need("Measure the dyno's response to a step in force.", DynoRequest(kind="dyno_response"))

    def _road_load(self) -> None:
        found, fit, given = self._parts["road_load"], self._fit, self._file.road_load
        if not (fit and (track := self._file.coast_down)):
            found.missing.append("Give coast_down: the vehicle's speed against time on a track.")
            return
        self._warnings += fit.warnings
        self._lacks("road_load", self._fit_doubts)
        if not (track.covers(TEST_KMH) and track.covers(_HEAVY_KMH)):
            self._lacks("road_load", ["Give a coast_down that takes in 50 and 35 km/h in each direction."])
        if given and not self._fit_doubts:
            forces = ((kmh, force_n(given, kmh)) for kmh in ROAD_LOAD_KMH if track.covers(kmh))
            found.worst_force("The setting against the track", forces, fit.road_load)

    def _coast_down(self) -> None:
        found, runs = self._parts["coast_down"], []
        for index, run in self._valid(DynoCoastDown):
            if (run.setting, run.mass_kg) == (self._setting, dyno_mass_kg(self._file.vehicle)):
                runs.append((index, run))
            else:
                self._notes[index] = "Made with another setting or test mass than the file has now."
        for run in self._counting(runs):
            found.worst_force("The force against its setting", run.forces, run.setting)
        if not self._setting:
            found.missing.append(
                "Give road_load or a sound coast_down, and then let the dyno coast down with it."
            )
        elif not runs:
            found.need(
                "Let the empty dyno coast down with the file's road load.", DynoRequest(kind="coast_down")
            )

    def _statements(self) -> None:
        if not self._file.procedures:
            self._parts["procedures"].missing.append("Give procedures: how the lab tests indoors.")
        tyres = self._file.tyres
        if not tyres:
            self._parts["tyres"].missing.append("Give tyres: the tyre/road sound that the results rest on.")
        self._parts["tyres"].missing += [
            f"Give the tyre/road sound of {one.name}."
            for one in tyres
            if not (one.tyre and (one.tyre.left or one.tyre.right))
        ]

    def _comparisons(self) -> list[Compared]:
        found, all_compared = self._parts["comparisons"], []
        for pair in self._file.comparisons:
            if pair.indoor is None:
                self._lacks(
                    "comparisons", [f"Give indoor: only a service can look campaign {pair.indoor_id} up."]
                )
                continue
            compared, missing, warnings = compare(pair.indoor, pair.outdoor)
            named = ((f"{compared.vehicle}, {one.name}", one.difference_db) for one in compared.differences)
            found.worst(named, "dB", "comparison_db")
            self._lacks("comparisons", missing)
            self._warnings += warnings
            all_compared.append(compared)
            if any(run.kind in _NOT_COMPARED for run in (*pair.indoor.runs, *pair.outdoor.runs)):
                self._not_checked.append(
                    "Indoor against outdoor for ASEP, RD-ASEP, stationary sound and compressed air: only"
                    " L_wot, L_crs and L_urban are compared."
                )
        if not self._file.comparisons:
            found.missing.append("Give comparisons: indoor and outdoor campaigns of the same vehicles.")
        return all_compared
