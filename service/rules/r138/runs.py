"""The entries of a campaign's `runs`, which stand in the order measured."""

import base64
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ....drivers.avas.config import Selector
from ....drivers.validation import Model
from .. import runs as common
from ..rounding import tenths
from ..runs import Ambient, Calibration, Level, Side, Speed, Temperature, Unread, Wind
from .limits import BANDS_HZ, TONE_RANGE_HZ, TOP_KMH, Condition, condition

SHIFT_SPEEDS_KMH = (5, 10, 15, 20)
DEFAULT_MODE = "default"
MOST_TONES = 40
_FASTEST_KMH = 250
LOWEST_BIN_HZ, BIN_WIDTH, BINS = 100, 0.002, 2130
"""The axis of a `LogSpectrum`: bin n is centred on 100 Hz x exp(0.002 n), so the last is at 7067 Hz."""


def _one_or_five(microphones: list[Any]) -> list[Any]:
    """Annex 3, 3.1."""
    if len(microphones) not in (1, 5):
        raise ValueError(f"should come from one microphone or from five, not {len(microphones)}")
    return microphones


def _as_levels(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _as_spectra(value: object) -> object:
    return value if isinstance(value, list) and value and isinstance(value[0], list) else [value]


def _sixteen(levels: list[float]) -> list[float]:
    if len(levels) != len(BANDS_HZ):
        raise ValueError(f"should hold the sixteen bands from 160 to 5000 Hz, not {len(levels)}")
    return levels


Method = Literal["A", "B", "C", "D"]
Mode = Annotated[str, Field(min_length=1, max_length=100)]
Frequency = Annotated[float, Field(gt=0, le=100_000)]
Spectrum = Annotated[list[Level], AfterValidator(_sixteen)]
Levels = Annotated[list[Level], BeforeValidator(_as_levels), AfterValidator(_one_or_five)]
Spectra = Annotated[list[Spectrum], BeforeValidator(_as_spectra), AfterValidator(_one_or_five)]


def check_speed(kind: str, speed_kmh: float, top_kmh: int | None = None) -> None:
    """Raise ValueError unless that kind of run has this nominal speed.

    By default the speeds end with Tables 2a and 2b, as those of a cell do.
    """
    if kind == "shift" and speed_kmh not in SHIFT_SPEEDS_KMH:
        raise ValueError(f"speed_kmh should be {' or '.join(map(str, SHIFT_SPEEDS_KMH))} for a shift run")
    if kind == "standstill" and speed_kmh:
        raise ValueError("speed_kmh should be 0 at standstill")
    if kind in TOP_KMH and speed_kmh not in range(1, (top_kmh := top_kmh or TOP_KMH[kind]) + 1):
        raise ValueError(f"speed_kmh, the nominal speed, should be a whole number from 1 to {top_kmh}")


def selector_of(kind: str, at_standstill: Selector | None) -> Selector:
    if at_standstill and kind != "standstill":
        raise ValueError("selector belongs to standstill runs only")
    return "drive" if kind in ("constant", "shift") else at_standstill or "reverse"


class Run(common.BaseEntry):
    method: Method
    mode: Mode = DEFAULT_MODE
    """The selected sound or operating mode (Annex 3, 3.2.3)."""
    speed_kmh: Speed = 0
    v_kmh: Speed | None = None
    v_min: Speed | None = None
    """With `v_max`, the extremes during the measurement."""
    v_max: Speed | None = None
    air_c: Temperature | None = None
    humidity_pct: float | None = None
    pressure_hpa: float | None = None
    wind_ms: Wind | None = None
    engine_running: bool = False
    """The combustion engine ran and spoilt the measurement."""

    @property
    def is_outdoor(self) -> bool:
        return self.method in ("A", "B")

    @property
    def is_simulated(self) -> bool:
        return self.method in ("B", "D")

    def _require(self, kind: str, *readings: str) -> None:
        """One of the nominal speeds and, unless the run is spoilt, its actual speed and some reading."""
        check_speed(kind, self.speed_kmh, _FASTEST_KMH)
        if self.invalid or self.discard or self.engine_running:
            return
        if self.speed_kmh and self.v_kmh is None:
            raise ValueError("needs v_kmh, the actual speed")
        if all(getattr(self, key) is None for key in readings):
            raise ValueError(f"needs {' or '.join(readings[:2])}")


class Sound(Run):
    kind: Literal["constant", "reverse", "standstill"]
    selector: Selector | None = None
    """At standstill; reverse if left out."""
    left_db: Levels | None = None
    right_db: Levels | None = None
    left_bands_db: Spectra | None = None
    right_bands_db: Spectra | None = None
    left_max_db: Levels | None = None
    right_max_db: Levels | None = None
    """Method A reads one vehicle length further for the maximum (Annex 3, 3.4)."""
    ahead_db: Level | None = None
    behind_db: Level | None = None
    avas_heard: bool | None = None
    """In P, or forward above 50 km/h: whether the operator heard the AVAS."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        must_be_silent = self.condition.must_be_silent
        if not must_be_silent and self.avas_heard is not None:
            raise ValueError('avas_heard belongs to runs with the selector "park" only, or above 50 km/h')
        self._require(self.kind, "left_db", "right_db", *(["avas_heard"] if must_be_silent else []))
        return self

    @property
    def condition(self) -> Condition:
        return condition(selector_of(self.kind, self.selector), int(self.speed_kmh))

    def levels(self) -> dict[Side, Decimal]:
        """Each side's mean over its microphones (Annex 3, 3.5.1.1)."""
        return _means(self.left_db, self.right_db)

    def maxima(self) -> dict[Side, Decimal]:
        """The levels to hold against the maximum (Annex 3, 3.4)."""
        longer = _means(self.left_max_db, self.right_max_db)
        return {side: max(level, longer.get(side, level)) for side, level in self.levels().items()}

    def bands(self, side: Side) -> list[Decimal]:
        """Each band's maximum over the microphones, if measured (Annex 3, 3.5.1.2)."""
        spectra = self.left_bands_db if side == "left" else self.right_bands_db
        return [tenths(max(band)) for band in zip(*spectra or [], strict=True)]


def _means(*sides: list[float] | None) -> dict[Side, Decimal]:
    both = zip(common.SIDES, sides, strict=True)
    return {side: sum(map(tenths, levels), Decimal(0)) / len(levels) for side, levels in both if levels}


class Tone(Model):
    hz: Frequency
    level_db: Level


Tones = Annotated[list[Tone], Field(max_length=MOST_TONES)]


def _a_byte_for_each_bin(text: str) -> str:
    try:
        count = len(base64.b64decode(text, validate=True))
    except ValueError:
        raise ValueError("should be base64, as Hemicell wrote it") from None
    if count != BINS:
        raise ValueError(f"should hold {BINS} levels, not {count}")
    return text


class LogSpectrum(Model):
    """An unweighted power spectrum in bins that are 0.2 % wide, so that a change of pitch slides it whole."""

    top_db: Level
    """The level of the loudest bin."""
    below_top: Annotated[str, AfterValidator(_a_byte_for_each_bin), Field(repr=False)]
    """In base64, one byte for each bin: how far it lies below `top_db`, in steps of 0.5 dB."""


class Shift(Run):
    kind: Literal["shift"]
    left_hz: Frequency | None = None
    right_hz: Frequency | None = None
    left_tones: Tones | None = None
    """In place of `left_hz`: the peaks of the spectrum, among which the rules find the tone that moves."""
    right_tones: Tones | None = None
    left_spectrum: LogSpectrum | None = None
    """Beside `left_tones`: the spectrum itself, which shows bands of noise and how the whole sound moves."""
    right_spectrum: LogSpectrum | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.method == "A" and (self.left_tones is not None or self.right_tones is not None):
            raise ValueError("method A needs left_hz and right_hz, not tones")
        for side in common.SIDES:
            if self.spectrum(side) and getattr(self, f"{side}_tones") is None:
                raise ValueError(f"{side}_spectrum needs {side}_tones beside it")
        self._require(self.kind, "left_hz", "right_hz", "left_tones", "right_tones")
        return self

    def frequencies(self) -> dict[Side, float]:
        both = zip(common.SIDES, (self.left_hz, self.right_hz), strict=True)
        return {side: hz for side, hz in both if hz is not None}

    def tones(self, side: Side) -> list[Tone] | None:
        """Those that could be the one, or None if that side was not measured."""
        if (hz := self.frequencies().get(side)) and not self.spectrum(side):
            return [Tone(hz=hz, level_db=0)]
        peaks = self.left_tones if side == "left" else self.right_tones
        return peaks and [tone for tone in peaks if TONE_RANGE_HZ[0] <= tone.hz <= TONE_RANGE_HZ[1]]

    def spectrum(self, side: Side) -> LogSpectrum | None:
        return self.left_spectrum if side == "left" else self.right_spectrum


class Background(common.Background):
    bands_db: Spectrum | None = None


Entry = Annotated[Sound | Shift | Calibration | Background | Ambient | Unread, Field(discriminator="kind")]
