"""Which runs are valid, given their speeds and the checks around them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Generic, TypeVar

from .acceleration import Targets, acceleration_from_aa, engine_window
from .campaign import Campaign, Setup
from .peaks import about_peaks
from .rolling import RollingSound
from .rounding import exact, round_half_up, tenths
from .runs import Ambient, Background, BaseEntry, Calibration, Coast, Measured, PassBy, Side, Stationary
from .vehicle import Vehicle

Check = TypeVar("Check", bound=BaseEntry)
M = TypeVar("M", bound=Measured, covariant=True)

STATIONARY_TOLERANCE = Decimal("0.03")
LEAST_PEDAL = Decimal("0.9")
"""Of the travel that is wanted."""


@dataclass(frozen=True)
class Bracket(Generic[Check]):
    """The checks of one kind that come next before and next after a run."""

    before: Check | None
    after: Check | None

    @property
    def closed(self) -> bool:
        return bool(self.before and self.after)

    @property
    def in_force(self) -> Check | None:
        """The latest before the run, or else the first after it."""
        return self.before or self.after


@dataclass(frozen=True)
class Screened(Generic[M]):
    index: int
    run: M
    reasons: list[str]
    levels: dict[Side, Decimal]
    """Corrected for the background."""
    corrections: dict[Side, Decimal]
    calibration: Bracket[Calibration]
    background: Bracket[Background]
    air_c: float | None
    wind_ms: float | None


def taken_out(entry: BaseEntry) -> list[str]:
    return [*entry.invalid, *([f"Discarded: {entry.discard}"] if entry.discard else [])]


def checks(runs: Sequence[BaseEntry], kind: type[Check]) -> dict[int, Check]:
    return {i: run for i, run in enumerate(runs) if isinstance(run, kind) and not taken_out(run)}


def screen(campaign: Campaign) -> Iterator[Screened]:
    calibrations, backgrounds = checks(campaign.runs, Calibration), checks(campaign.runs, Background)
    ambients, peaks = checks(campaign.runs, Ambient), about_peaks(campaign.runs)
    rolling = rolling_sound(campaign)
    for index, run in enumerate(campaign.runs):
        if not isinstance(run, Measured):
            continue
        calibration, background = bracket_of(calibrations, index), bracket_of(backgrounds, index)
        ambient = bracket_of(ambients, index).in_force
        air_c = ambient.air_c if run.air_c is None and ambient else run.air_c
        wind_ms = ambient.wind_ms if run.wind_ms is None and ambient else run.wind_ms
        measured = [check.level_db for check in (background.before, background.after) if check]
        background_db = max(measured, default=campaign.background_db)

        reasons = reasons_against(
            run.model_copy(update={"air_c": air_c, "wind_ms": wind_ms}),
            campaign.model_copy(update={"background_db": background_db}),
        )
        reasons += peaks[index].reasons if index in peaks else []
        reasons += drift_faults(calibration, "1.2")
        reasons += rolling.faults(index, run) if isinstance(run, PassBy) else []
        for name, bracket in (("calibration check", calibration), ("background measurement", background)):
            if campaign.measured_in_cell and bracket.after and not bracket.before:
                reasons.append(f"No {name} came before this run. Repeat it.")
        corrections: dict[Side, Decimal] = {
            side: background_correction(margin)
            for side, margin in _margins(run, background_db).items()
            if isinstance(run, PassBy | Coast)
        }
        levels: dict[Side, Decimal] = {
            side: tenths(level) - corrections.get(side, 0) for side, level in run.levels().items()
        }
        yield Screened(index, run, reasons, levels, corrections, calibration, background, air_c, wind_ms)


def rolling_sound(campaign: Campaign) -> RollingSound:
    """Collect the `rolling` runs that were neither discarded nor badly measured."""
    made = {i: run for i, run in checks(campaign.runs, Coast).items() if run.kind == "rolling"}
    return RollingSound(campaign, made)


def screen_coasts(coasts: Sequence[Coast], background_db: float | None) -> list[Screened]:
    """Coast-by runs by themselves. No rule for them looks at the vehicle."""
    outdoors = {"rules": "r51-03", "site": "outdoor", "background_db": background_db, "runs": list(coasts)}
    return list(screen(Campaign.model_construct(None, **outdoors)))


def reasons_against(run: Measured, setup: Setup) -> list[str]:
    """What is wrong with one run by itself (Annex 3, 2.1.3 and 3.1.2)."""
    reasons = [*taken_out(run), *_driving_faults(run, setup), *weather_faults(run, setup)]
    if is_masked(run, setup.background_db):
        reasons.append(
            f"The vehicle was {min(_margins(run, setup.background_db).values())} dB above the background of"
            f" {setup.background_db:g} dB, less than 10 (Annex 3, 2.1.3.2.4). Quieten the room."
        )
    return reasons


def is_masked(run: Measured, background_db: float | None) -> bool:
    """Less than 10 dB above the background on either side (Annex 3, 2.1.3.2.4)."""
    return any(margin < 10 for margin in _margins(run, background_db).values())


def _margins(run: Measured, background_db: float | None) -> dict[Side, Decimal]:
    if background_db is None or (isinstance(run, Coast) and run.kind == "rolling"):  # that may be silent
        return {}
    return {side: tenths(level) - tenths(background_db) for side, level in run.levels().items()}


def background_correction(margin_db: Decimal) -> Decimal:
    """0.5 dB at a margin of 10 dB, falling to none at 15 (Annex 3, 2.1.3.2.4)."""
    return max(15 - round_half_up(margin_db, 0), Decimal(0)) / 10


def bracket_of(found: dict[int, Check], index: int) -> Bracket[Check]:
    before = next((found[i] for i in reversed(found) if i < index), None)
    return Bracket(before, next((found[i] for i in found if i > index), None))


def weather_faults(run: Measured, setup: Setup) -> Iterator[str]:
    """Annex 3, 2.1.3. Outdoors, the manufacturer may ask for a test below 5 °C."""
    outdoors = setup.site == "outdoor" or (isinstance(run, Coast) and run.kind == "coast")
    may_be_cold = outdoors and not setup.edition.is_older
    is_cold = run.air_c is not None and run.air_c < 5
    if (is_cold and not may_be_cold) or (run.air_c or 0) > 40:
        mend = (
            "" if outdoors else f" {'Warm' if is_cold else 'Cool'} the room and record its temperature again."
        )
        yield f"The air was at {run.air_c:g} °C, outside 5 to 40 (Annex 3, 2.1.3.{1 + outdoors}.2).{mend}"
    if (
        may_be_cold
        and run.surface_c is not None
        and (run.surface_c > 60 or (run.surface_c < 5 and not is_cold))
    ):
        yield f"The surface was at {run.surface_c:g} °C, outside 5 to 60 (Annex 3, 2.1.3.2.2)."
    if outdoors and (run.wind_ms or 0) > 5:
        yield f"The wind reached {run.wind_ms:g} m/s, more than 5 (Annex 3, 2.1.3.2.3)."


def _driving_faults(run: Measured, setup: Setup) -> Iterator[str]:
    if isinstance(run, Coast) and run.kind == "coast" and not 40 <= tenths(run.v_pp) <= 60:
        yield f"v_PP was {run.v_pp:g} km/h, outside 40 to 60 (Annex 3, Appendix 3, 3.3)."
    elif isinstance(run, Stationary) and run.engine_rpm is not None and (target := stationary_rpm(setup)):
        if abs(exact(run.engine_rpm) - target) > target * STATIONARY_TOLERANCE:
            yield f"The engine was at {run.engine_rpm:g} 1/min, not {target:.0f} ± 3 % (Annex 3, 3.2.5.3.2)."
    elif isinstance(run, PassBy):
        if not setup.vehicle.is_light:
            yield from _aim_faults(run, setup)
        elif run.kind in ("wot", "crs"):
            yield from _speed_faults(run, setup)
        if run.kind in ("wot", "asep") and (fault := _throttle_fault(run, setup)):
            yield fault


def _aim_faults(run: PassBy, setup: Setup) -> Iterator[str]:
    """A heavy vehicle's run that misses both its own aim and the targets would only spoil their means."""
    if not (aim_kmh := run.v_bb_target):
        return
    kmh, (low, high) = tenths(run.v_bb), target_window(setup, aim_kmh)
    slowest, fastest = (25, 30) if aim_kmh < 30 else (30, 40) if aim_kmh <= 40 else (40, 45)
    window, rpm = engine_window(setup.vehicle), round_half_up(exact(run.n_bb or 0), -1)
    is_on_target = slowest <= kmh <= fastest and (window is None or window[0] <= rpm <= window[1])
    if not (low <= kmh <= high or is_on_target):
        yield (
            f"v_BB was {run.v_bb:g} km/h, over 2 % from its target of {aim_kmh:g}, and the run misses the"
            " target conditions (Annex 3, 3.1.2.2)."
        )


def pedal_rule(kind: str, vehicle: Vehicle) -> tuple[float, str]:
    """Return how far the pedal is held down in an acceleration, in per cent, and the paragraph for it.

    A defined partial load belongs to Annex 3 alone: for ASEP, its result is converted to full load.
    """
    if kind != "wot":
        return 100, "Annex 7, 2.5.1" if kind == "asep" else "Annex 9, 4.4"
    return vehicle.wot_pedal_pct, "Annex 3, 3.1.2.1.5" if vehicle.is_light else "Annex 3, 3.1.2.2.2"


def _throttle_fault(run: PassBy, setup: Setup) -> str | None:
    vehicle = setup.vehicle
    wanted_pct, rule = pedal_rule(run.kind, vehicle)
    if run.pedal_pct is not None and exact(run.pedal_pct) < LEAST_PEDAL * exact(wanted_pct):
        return f"The pedal was at {run.pedal_pct:g} % ({rule}). Hold it at {wanted_pct:g} %."
    rated_rpm = vehicle.rated_engine_speed_rpm
    if run.kind == "asep" and rated_rpm and run.highest_rpm > 0.9 * rated_rpm:
        return None  # it shows where the control range ends, even if a limiter or the driver then let go
    if run.v_aa is not None and tenths(run.v_bb) <= tenths(run.v_aa):
        return (
            f"The vehicle did not accelerate: v_AA was {run.v_aa:g} and v_BB {run.v_bb:g} km/h"
            f" ({rule}). Hold the pedal down until the vehicle has passed BB'."
        )
    if run.kind == "asep" and run.pedal_pct is None:
        a, a_urban = acceleration_from_aa(run, vehicle), Targets.of(setup).a_urban
        if 3 * a < a_urban:
            return (
                f"The acceleration was {a} m/s², under a third of a_urban of {a_urban}, so the pedal cannot"
                f" have been fully down ({rule}). If it was, give the run a pedal_pct of 100."
            )
    return None


def target_window(setup: Setup, kmh: float) -> tuple[Decimal, Decimal]:
    tolerance_kmh = 1 if setup.vehicle.is_light else exact(kmh) / 50
    return exact(kmh) - tolerance_kmh, exact(kmh) + tolerance_kmh


def _speed_faults(run: PassBy, setup: Setup) -> Iterator[str]:
    """Annex 3, 3.1.2.1 and 3.1.2.1.6."""
    assert run.v_aa is not None and run.v_pp is not None
    if run.v_test != 50 and setup.edition.is_older:
        yield f"The test speed was {run.v_test:g} km/h; in this edition it is always 50 (Annex 3, 3.1.2.1)."
    elif run.v_test != 50 and setup.vehicle.transmission == "single":
        yield f"The test speed was {run.v_test:g} km/h; with one gear it is 50 (Annex 3, 3.1.2.1.4.3)."
    speeds = {"v_PP": run.v_pp}
    if run.kind == "crs":
        between = {"The lowest speed": run.v_min, "The highest speed": run.v_max}
        speeds |= {"v_AA": run.v_aa, "v_BB": run.v_bb} | {k: v for k, v in between.items() if v is not None}
    name, speed = max(speeds.items(), key=lambda item: abs(tenths(item[1]) - exact(run.v_test)))
    off_kmh = tenths(speed) - exact(run.v_test)
    low, high = target_window(setup, run.v_test)
    if not low <= tenths(speed) <= high:
        paragraph, verb = ("3.1.2.1", "Enter") if run.kind == "wot" else ("3.1.2.1.6", "Drive")
        yield (
            f"{name} was {tenths(speed):.1f} km/h, outside {run.v_test:g} ± 1 (Annex 3, {paragraph})."
            f" {verb} {abs(off_kmh):.1f} km/h {'slower' if off_kmh > 0 else 'faster'}."
        )


def drift_faults(calibration: Bracket[Calibration], paragraph: str) -> Iterator[str]:
    if not (calibration.before and calibration.after):
        return
    before, after = calibration.before.levels_db, calibration.after.levels_db
    for mic in sorted(before.keys() | after.keys()):
        if mic not in before or mic not in after:
            yield f"Microphone {mic} is in only one of the two calibration checks (Annex 3, {paragraph})."
        elif (drift_db := abs(exact(after[mic]) - exact(before[mic]))) > Decimal("0.5"):
            yield (
                f"Microphone {mic} drifted {drift_db} dB between the calibration checks, more than 0.5"
                f" (Annex 3, {paragraph}). Repeat the run."
            )


def stationary_rpm(setup: Setup) -> Decimal | None:
    """Annex 3, 3.2.5.3.2.1."""
    if setup.stationary and setup.stationary.target_rpm:
        return exact(setup.stationary.target_rpm)
    if not setup.vehicle.rated_engine_speed_rpm:
        return None
    rated_rpm = exact(setup.vehicle.rated_engine_speed_rpm)
    return rated_rpm * 3 / 4 if rated_rpm <= 5000 else Decimal(3750) if rated_rpm < 7500 else rated_rpm / 2
