"""The one-third-octave bands of a forward condition."""

from collections.abc import Sequence

from ..rounding import round_half_up
from ..runs import Side
from .findings import Findings
from .limits import BACKGROUND_MARGIN_DB, BANDS_HZ
from .series import Series


def bands_met(series: Series, side: Side) -> tuple[list[int], list[int]]:
    """The bands that reach Table 3, and those of them that also clear the background (Annex 3, 2.3.3)."""
    rooms = [s.background_bands_db for s in series.four[side] if s.background_bands_db]
    loud, clear = [], []
    for band, (level, minimum) in enumerate(zip(series.bands(side), series.condition.bands_db, strict=True)):
        if round_half_up(level, 0) >= minimum:
            loud.append(BANDS_HZ[band])
            if all(level - room[band] >= BACKGROUND_MARGIN_DB for room in rooms):
                clear.append(BANDS_HZ[band])
    return loud, clear


def judge_bands(series: Series, side: Side, found: Findings) -> None:
    """6.2.1.1.2 (b) and (c)."""
    if not series.bands(side):
        found.missing.append(found.say(f"the bands of the four runs that count on the {side} (6.2.1.1.2)."))
        return
    loud, clear = bands_met(series, side)
    found.note(f"bands met, {side}", len(clear), "", _listed(clear), "6.2.1.1.2", series.four[side])
    if not _suffice(loud):
        found.failures.append(
            found.say(
                f"the {side} reaches Table 3 in {_listed(loud)}; it needs two bands, one of them at or below"
                " 1600 Hz (6.2.1.1.2)."
            )
        )
    elif not _suffice(clear):
        masked = _listed([hz for hz in loud if hz not in clear])
        found.missing.append(
            found.say(
                f"on the {side}, the background is less than {BACKGROUND_MARGIN_DB} dB below the vehicle at"
                f" {masked} (Annex 3, 2.3.3). Discard these runs and repeat them in a quieter room."
            )
        )


def _suffice(bands_hz: Sequence[int]) -> bool:
    return len(bands_hz) >= 2 and min(bands_hz) <= 1600


def _listed(bands_hz: Sequence[int]) -> str:
    return f"{', '.join(map(str, bands_hz))} Hz" if bands_hz else "no band"
