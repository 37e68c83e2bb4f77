"""Which runs are valid, given their speeds and the checks around them."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Generic, TypeVar

from ..rounding import exact, round_half_up, tenths
from ..runs import SIDES, Ambient, Calibration
from ..validity import Bracket, bracket_of, checks, drift_faults, taken_out
from .campaign import Campaign, Vehicle
from .limits import BACKGROUND_MARGIN_DB, BANDS_HZ, TONE_RANGE_HZ, TOP_KMH, condition, overall_limits_db
from .runs import Background, Run, Shift, Sound

R = TypeVar("R", bound=Run, covariant=True)

_BAND_OVER_LEVEL_DB = 6
"""A band is part of the overall level. This leaves room for five microphones' maximum against their mean."""
_POSSIBLE_WEATHER = {"humidity_pct": (0, 105), "pressure_hpa": (500, 1200)}
"""A hygrometer may read 5 % high (Annex 3, 1.3). A value outside these bounds is no record."""


@dataclass(frozen=True)
class Screened(Generic[R]):
    index: int
    run: R
    reasons: list[str]
    calibration: Bracket[Calibration]
    background_db: Decimal | None
    background_bands_db: list[Decimal]
    air_c: float | None
    wind_ms: float | None
    has_humidity_and_pressure: bool
    is_outdoor: bool
    """By its method or by the site."""
    is_lost_to_engine: bool
    """It was made as Annex 3 asks, and the combustion engine spoilt it."""


def screen(campaign: Campaign) -> Iterator[Screened[Any]]:
    """Annex 3, 1.1.2, 2.2, 2.3 and 3.3."""
    calibrations, backgrounds = checks(campaign.runs, Calibration), checks(campaign.runs, Background)
    ambients = checks(campaign.runs, Ambient)
    for index, run in enumerate(campaign.runs):
        if not isinstance(run, Run):
            continue
        calibration, background = bracket_of(calibrations, index), bracket_of(backgrounds, index)
        ambient = bracket_of(ambients, index).in_force
        air_c = ambient.air_c if run.air_c is None and ambient else run.air_c
        wind_ms = ambient.wind_ms if run.wind_ms is None and ambient else run.wind_ms
        around = [check for check in (background.before, background.after) if check]
        loudest = max((check.level_db for check in around), default=campaign.background_db)
        background_db = None if loudest is None else tenths(loudest)
        spectra = [check.bands_db for check in around if check.bands_db]
        bands = zip(*spectra or [campaign.background_bands_db or []], strict=True)

        is_outdoor = run.is_outdoor or campaign.site == "outdoor"
        departures = [
            *_speed_faults(run),
            *_weather_faults(air_c, wind_ms if is_outdoor else None),
            *_vehicle_faults(run, campaign.vehicle),
        ]
        reasons = [*taken_out(run), *departures, *drift_faults(calibration, "1.1.2")]
        if campaign.measured_in_cell and calibration.after and not calibration.before:
            reasons.append("No calibration check came before this run. Repeat it.")
        if campaign.measured_in_cell and is_outdoor and wind_ms is None:
            reasons.append(
                "The wind is not known (Annex 3, 2.2.1). Send wind_ms, or give it in an ambient run."
            )
        if run.engine_running:
            reasons.append("The combustion engine ran (Annex 3, 3.3.1). Charge the battery and repeat.")
        if isinstance(run, Shift):
            reasons += _tone_faults(run)
        else:
            reasons += [*background_faults(run, background_db), *_band_faults(run)]
        bands_db = [tenths(max(band)) for band in bands]
        is_lost = run.engine_running and not departures
        yield Screened(
            index=index,
            run=run,
            reasons=reasons,
            calibration=calibration,
            background_db=background_db,
            background_bands_db=bands_db,
            air_c=air_c,
            wind_ms=wind_ms,
            has_humidity_and_pressure=_has_humidity_and_pressure(run, ambient),
            is_outdoor=is_outdoor,
            is_lost_to_engine=is_lost,
        )


def _has_humidity_and_pressure(run: Run, ambient: Ambient | None) -> bool:
    """Annex 3, 2.2.1 and 2.2.2."""
    return all(
        any(
            (value := getattr(entry, key, None)) is not None and low <= value <= high
            for entry in (run, ambient)
        )
        for key, (low, high) in _POSSIBLE_WEATHER.items()
    )


def speed_window(kind: str, speed_kmh: float, is_simulated: bool) -> tuple[Decimal, Decimal, str]:
    """With its paragraph. The shift's 5 and 15 km/h have no tolerance of their own in Annex 3, 3.3.2."""
    if kind == "standstill":
        below, above, paragraph = 0, 0, "3.3.3.3"
    elif kind != "shift" and condition("reverse" if kind == "reverse" else "drive", int(speed_kmh)).is_swept:
        below, above, paragraph = 0.5 if is_simulated or speed_kmh == 1 else 1, 1, ""
    elif kind == "reverse":
        below, above, paragraph = (0.5, 0.5, "3.3.3.2") if is_simulated else (2, 2, "3.3.3.1")
    elif is_simulated:
        below, above, paragraph = 0 if speed_kmh in (10, 20) else 1, 1, "3.3.2.2"
    else:
        below, above, paragraph = 2, 2, "3.3.2.1"
    source = f"Annex 3, {paragraph}" if paragraph else "in a sweep"
    return exact(speed_kmh - below), exact(speed_kmh + above), source


def _speed_faults(run: Sound | Shift) -> Iterator[str]:
    if run.kind == "shift" and run.method == "A" and run.speed_kmh == 5:
        yield "Method A has no run at 5 km/h (Annex 3, Table 4). Begin at 10 km/h."
    low, high, source = speed_window(run.kind, run.speed_kmh, run.is_simulated)
    read = exact if run.is_simulated and run.speed_kmh else tenths  # a simulated speed is known exactly
    speeds = [read(kmh) for kmh in (run.v_kmh, run.v_min, run.v_max) if kmh is not None]
    if outside := [speed for speed in speeds if not low <= speed <= high]:
        yield (
            f"The speed was {float(outside[0])} km/h, outside {low:.1f} to {high:.1f} for method {run.method}"
            f" ({source}). Repeat it at {run.speed_kmh:g} km/h."
        )
    elif isinstance(run, Sound) and run.v_kmh is not None and _has_other_limits(run, speeds[0]):
        yield (
            f"The speed was {float(speeds[0])} km/h, which has other limits than {run.speed_kmh:g} km/h"
            f" (6.2.8). Repeat it at {run.speed_kmh:g} km/h."
        )


def _has_other_limits(run: Sound, kmh: Decimal) -> bool:
    """Return whether a sweep's run strayed into another row of its table, other than past its end."""
    own = run.condition
    if not own.is_swept or own.speed_kmh == TOP_KMH[own.kind]:
        return False
    return overall_limits_db(own.selector, kmh) != (own.minimum_db, own.maximum_db)


def _vehicle_faults(run: Sound | Shift, vehicle: Vehicle) -> Iterator[str]:
    if run.engine_running and vehicle.combustion_engine is False:
        yield "The run has engine_running, but the vehicle's combustion_engine is false. Correct one of them."


def _weather_faults(air_c: float | None, wind_ms: float | None) -> Iterator[str]:
    """Annex 3, 2.2."""
    if air_c is not None and not 5 <= air_c <= 40:
        yield f"The air was at {air_c:g} °C, outside 5 to 40 (Annex 3, 2.2)."
    if wind_ms is not None and wind_ms > 5:
        yield f"The wind reached {wind_ms:g} m/s, more than 5 (Annex 3, 2.2.1). Wait for it to drop."


def background_faults(run: Sound, background_db: Decimal | None) -> Iterator[str]:
    """Annex 3, 2.3.2."""
    minimum_db, maximum_db = run.condition.minimum_db, run.condition.maximum_db
    if background_db is None or maximum_db is None:
        return
    masked = [level for level in run.levels().values() if level - background_db < BACKGROUND_MARGIN_DB]
    if not masked:
        return
    # The room can only have raised a reading, and no series within 2 dB of it is rounded to more than this.
    most_db = round_half_up(max(masked) + 2, 0)
    if minimum_db is None:  # the vehicle may be as quiet as the room
        stands = most_db <= maximum_db
    else:  # a room that is quiet enough for the minimum is not at fault
        stands = background_db <= minimum_db - BACKGROUND_MARGIN_DB and most_db < minimum_db
    if not stands:
        margin_db = min(masked) - background_db
        yield (
            f"The vehicle was {margin_db} dB above the background of {background_db:.1f} dB, less than"
            f" {BACKGROUND_MARGIN_DB} (Annex 3, 2.3.2). Quieten the room, or check that the AVAS sounds."
        )


def _band_faults(run: Sound) -> Iterator[str]:
    """Where Table 3 applies, one impossible band would lift the mean of four (Annex 3, 3.5.3)."""
    for side, levels in zip(SIDES, (run.left_db, run.right_db), strict=True):
        if run.condition.bands_db and levels and (bands := run.bands(side)):
            band_db, level_db = max(bands), tenths(max(levels))
            if band_db - level_db > _BAND_OVER_LEVEL_DB:
                yield (
                    f"On the {side}, the band at {BANDS_HZ[bands.index(band_db)]} Hz has {band_db:.1f} dB,"
                    f" more than the overall level of {level_db:.1f} (Annex 3, 3.4). Check both, and that"
                    " they are A-weighted."
                )


def _tone_faults(run: Shift) -> Iterator[str]:
    """6.2.3.1.2."""
    low, high = TONE_RANGE_HZ
    for side, hz in run.frequencies().items():
        if not low <= round_half_up(exact(hz), 0) <= high:
            yield (
                f"The tone on the {side} was at {hz:g} Hz, outside the bands of Table 3, {low} to {high} Hz"
                " (6.2.3.1.2). Follow another tone."
            )
