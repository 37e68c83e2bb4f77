"""A recording with its corrupt samples left out, and what is to be said about them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..recording import Floats, Recording
from ..rules.r138.limits import BANDS_HZ
from .channels import Channel, channels
from .corrupt import CLOCK, DISTANCE, ENGINE, LEVEL, PEDAL, SPEED, Corrupt, Flags, mended

COLUMNS = {
    "speed_kmh": SPEED,
    "engine_rpm": ENGINE,
    "pedal_pct": PEDAL,
    "distance_m": DISTANCE,
    "clock_s": CLOCK,
}

IMPOSSIBLE_SPEEDS = "impossible_speeds"
"""The mark that counts the polls which gave no sample, since their speed was no number or out of range."""

_MOST_NAMED = 5


@dataclass(frozen=True)
class Screened(Recording):
    """Its `dyno` columns and its channels are interpolated where they were corrupt."""

    corrupt: Mapping[str, list[Corrupt]] = field(default_factory=dict)
    """By column."""
    max_gap_s: float | None = None
    """None if nothing is left out, as in the first release."""

    @staticmethod
    def of(recording: Recording, max_gap_s: float | None) -> "Screened":
        if isinstance(recording, Screened):
            return recording
        dyno, corrupt = dict(recording.dyno), {}
        for name in COLUMNS if max_gap_s else ():
            if name in dyno:
                dyno[name], corrupt[name] = mended(dyno["t"], dyno[name], COLUMNS[name])
        others = recording.frames, recording.marks, recording.injection, recording.audio
        return Screened(dyno, *others, corrupt=corrupt, max_gap_s=max_gap_s)

    def channels(self, ids: Iterable[str]) -> dict[str, Channel]:
        """Return the channel of each of `ids`, empty for one that no frame carries."""
        ids = list(ids)
        if lacking := [mic for mic in ids if mic not in self._read]:
            for mic, channel in channels(self.frames, lacking).items():
                self._read[mic] = _mended(channel, self.max_gap_s) if self.max_gap_s else channel
        return {mic: self._read[mic] for mic in ids}

    @cached_property
    def _read(self) -> dict[str, Channel]:
        return {}

    def faults(self, column: str, start: float, end: float, max_gap_s: float | None = None) -> list[str]:
        """Return why that column cannot be read from `start` to `end`, if it is too corrupt there."""
        max_gap_s = max_gap_s or self.max_gap_s
        for one in self.corrupt.get(column, ()):
            if max_gap_s and one.touches(start, end) and not one.is_bridged(max_gap_s):
                return [f"The {one.physics.name} {one.fault(max_gap_s)}. Check its sensor and wiring."]
        return []

    def warnings(self, since: float) -> list[str]:
        """Name what was left out since then, of the dyno's signals and the channels that have been read."""
        found: defaultdict[str, list[Corrupt]] = defaultdict(list)
        for own in self.corrupt.values():
            for one in own:
                found[f"the {one.physics.name}"].append(one)
        for mic, channel in self._read.items():
            for band, one in channel.corrupt:
                found[f"microphone {mic}" + ("" if band is None else f" at {BANDS_HZ[band]} Hz")].append(one)
        named = [
            f"{sum(one.count for one in recent)} of {name} ({recent[0].values})"
            for name, own in found.items()
            if (recent := [one for one in own if one.count and one.end >= since])
        ]
        if count := self.marks.get(IMPOSSIBLE_SPEEDS):
            named.insert(0, f"{count:g} of the roller speed (no number, or out of range)")
        more = f", and some of {len(named) - _MOST_NAMED} more signals" * (len(named) > _MOST_NAMED)
        text = f"Corrupt samples were left out: {', '.join(named[:_MOST_NAMED])}{more}."
        return [f"{text} If this recurs, check the sensor and its wiring."] if named else []


def _mended(channel: Channel, max_gap_s: float) -> Channel:
    """A band that is too corrupt to bridge is NaN there, like one that was not sent."""
    t, laf_db, bands_db, corrupt = channel.t, channel.laf_db, channel.bands_db, list(channel.corrupt)
    if _is_suspect(t, laf_db[:, np.newaxis])[0]:
        laf_db, found = mended(t, laf_db, LEVEL)
        corrupt += [(None, one) for one in found]
    if bands_db is not None and len(suspects := np.flatnonzero(_is_suspect(t, bands_db))):
        bands_db, was_sent = bands_db.copy(), np.isfinite(bands_db).sum(axis=1) > 0
        for band in suspects.tolist():
            bands_db[:, band], found = mended(t, bands_db[:, band], LEVEL)
            for one in found:
                inside = (t > one.start) & (t < one.end)
                if not one.is_bridged(max_gap_s):
                    ends = (t == one.start) | (t == one.end)
                    is_lost = inside | (ends & (np.isin(t, t[[0, -1]]) if one.count else True))
                    bands_db[is_lost, band] = np.nan
                if one.is_bridged(max_gap_s) or was_sent[inside].any():
                    corrupt.append((band, one))
    return replace(channel, laf_db=laf_db, bands_db=bands_db, corrupt=corrupt)


def _is_suspect(t: Floats, levels_db: Floats) -> Flags:
    """Return which columns need a closer look. That is seldom, and a cell has hundreds of them."""
    falls = levels_db[:-1] - levels_db[1:] > (LEVEL.least + LEVEL.rate * np.diff(t))[:, np.newaxis]
    return np.asarray(falls.any(axis=0) | ~(np.abs(levels_db) <= LEVEL.highest).all(axis=0))
