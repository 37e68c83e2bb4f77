"""What is on the channels of a recording, and a first channel map from that."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...drivers.meter.design import HIGHEST_RATE, LOWEST_RATE
from ...drivers.meter.levels import Meter
from ...drivers.meter.tacho import describe_pulses
from ...drivers.validation import InputError, Model
from ..recording import Floats
from .acquisition import MOST_CHANNELS
from .metering import blocks_of, sampled_alike
from .run_files import RunFiles, Source
from .scaling import may_be_sound, own_scale, pascals, volts

_SAMPLE_S = 1.0  # of each channel, the liveliest such stretch is searched for pulses
_SLOW_SHARE = 1e-4  # a channel with less than this of its power in the A-weighted range is a value
_NAMES = {
    "engine_speed": r"rpm|engine|crank|drehzahl|1/min|u/min|min-1",
    "speed": r"speed|roller|dyno|km/?h|kph|mph|^m/s$|geschw|radar|gps|tach",
    "pedal": r"pedal|throttle|^%$",
    "barrier": r"barrier|gate|trigger|schranke|photo",
}


class Surveyed(Model):
    channel: int
    file: str
    name: str
    unit: str
    rate: float
    seconds: float
    rms: float
    """In the channel's own unit."""
    peak: float
    full_scale_db: float | None
    """Where the file itself gives it."""
    laeq_db: float | None
    overload: bool
    signal: Literal["sound", "pulses", "value", "silence"]
    """What it looks like."""
    pulses_per_rev: int | None = None
    missing_pulses: int = 0


def survey(paths: Sequence[Path]) -> tuple[list[Surveyed], list[str]]:
    """Every channel, numbered as a channel map would number it, and what is wrong with the files."""
    names = list(dict.fromkeys(map(str, paths)))
    if len(names) > MOST_CHANNELS:
        raise InputError(f"A recording has at most {MOST_CHANNELS} files, not {len(names)}.")
    with RunFiles(Path(), tuple(names)) as files:
        sources = files.sources(names)
        numbers = {s.key: n if names[1:] else s.waveform.number for n, s in enumerate(sources, start=1)}
        found, warnings = [], [warning for file in files.opened.values() for warning in file.warnings]
        groups = sampled_alike(sources)
        while groups:
            group = groups.pop()
            try:
                found += _measured(group, numbers, bool(names[1:]))
            except InputError as error:  # one channel that cannot be read does not hide the others
                groups += [[source] for source in group] if group[1:] else []
                warnings += [] if group[1:] else [f"{str(error).rstrip('.')}. It is not listed."]
    warnings += [
        f"{one.file}, channel {one.channel} is in {one.unit}, but a sound level needs {LOWEST_RATE} samples a"
        f" second, not {one.rate:g}."
        for one in found
        if pascals(one.unit) and one.rate < LOWEST_RATE
    ]
    return sorted(found, key=lambda one: one.channel), warnings


def _measured(sources: list[Source], numbers: dict[tuple[str, int], int], several: bool) -> list[Surveyed]:
    rate, count = sources[0].waveform.rate, sources[0].waveform.count
    clips_at = [source.waveform.clips_at for source in sources]
    is_fast = LOWEST_RATE <= rate <= HIGHEST_RATE
    meter = Meter(rate, [0.0] * len(sources), bands=False, clips_at=clips_at) if is_fast else None
    squares, peaks, liveliest = np.zeros((3, len(sources)))
    stretches = [np.empty(0)] * len(sources)
    for block in blocks_of(sources, max(round(_SAMPLE_S * rate), 1000)):
        squares += np.einsum("ij,ij->j", block, block)
        peaks = np.maximum(peaks, np.abs(block).max(axis=0))
        activity = np.abs(np.diff(block, axis=0)).sum(axis=0)
        for index in np.flatnonzero(activity > liveliest):
            stretches[index], liveliest[index] = block[:, index].copy(), activity[index]
        if meter:
            meter.feed(block)
    found, levels = [], meter.summary() if meter else [None] * len(sources)
    for source, square, peak, stretch, level in zip(sources, squares, peaks, stretches, levels, strict=True):
        own, scale, mean_square = source.waveform, own_scale(source), square / max(count, 1)
        pulses = describe_pulses(stretch, rate) if len(stretch) and not pascals(own.unit) else None
        is_sound = (
            level and may_be_sound(own.unit) and 10 ** (level["laeq_db"] / 10) > _SLOW_SHARE * mean_square
        )
        is_sound = is_sound and not _is_switched(stretch)
        signal = "silence" if not peak else "pulses" if pulses else "sound" if is_sound or scale else "value"
        is_alone = several and len(source.file.channels) == 1
        found.append(
            Surveyed(
                channel=numbers[source.key],
                file=source.file_name,
                name=own.name or (source.file.path.stem if is_alone else ""),
                unit=own.unit,
                rate=rate,
                seconds=count / rate,
                rms=float(np.sqrt(mean_square)),
                peak=float(peak),
                full_scale_db=scale and round(scale.full_scale_db, 2),
                laeq_db=round(level["laeq_db"] + scale.full_scale_db, 1)
                if level and scale and peak
                else None,
                overload=bool(level and level["overload"] and signal == "sound"),
                signal=signal,
                pulses_per_rev=pulses and pulses.pulses_per_rev,
                missing_pulses=pulses.missing_pulses if pulses else 0,
            )
        )
    return found


def _is_switched(samples: Floats) -> bool:
    """Whether nearly all of them sit at one of two values, as a light barrier's or a pedal's do."""
    if not len(samples):
        return False
    away = np.minimum(samples - samples.min(), samples.max() - samples)
    return bool(np.mean(away <= 0.1 * np.ptp(samples)) > 0.9)


def draft(found: Sequence[Surveyed]) -> dict[str, Any]:
    """An `acquisition` with null for all that a file cannot tell, such as where a microphone stood."""
    uses = Counter(one.name.casefold() for one in found)

    def channel(one: Surveyed) -> int | str:
        return one.name if one.name and uses[one.name.casefold()] == 1 else one.channel

    signals: dict[str, Any] = {}
    microphones = []
    for one in sorted(found, key=lambda one: _role_by_name(one) is None):
        if role := _role_by_name(one) or _role_by_signal(one, signals):
            signals.setdefault(role, {"channel": channel(one)} | _scale_keys(role, one))
        elif one.signal == "sound" and one.rate >= LOWEST_RATE:
            microphones.append(one)
    acquisition: dict[str, Any] = {"microphones": []}
    for one in microphones:
        name = channel(one)
        mic_id = name if isinstance(name, str) and len(name) <= 64 else f"M{one.channel:02}"
        acquisition["microphones"].append({"id": mic_id, "channel": name, "x_m": None, "y_m": None})
    for one in (one for one in microphones if one.full_scale_db is None):
        acquisition["sensitivity_mv_per_pa" if volts(one.unit) else "full_scale_db"] = None
    return acquisition | signals


def _role_by_name(one: Surveyed) -> str | None:
    if one.signal == "sound" or pascals(one.unit):
        return None
    for text in (one.unit, one.name):
        if role := next((role for role, words in _NAMES.items() if re.search(words, text, re.I)), None):
            return role
    return None


def _role_by_signal(one: Surveyed, taken: dict[str, Any]) -> str | None:
    """Only a crankshaft's wheel has missing teeth. Other pulses are offered as the rollers' first."""
    if one.signal != "pulses":
        return None
    return "engine_speed" if one.missing_pulses or "speed" in taken else "speed"


def _scale_keys(role: str, one: Surveyed) -> dict[str, Any]:
    if role == "barrier":
        return {"x_m": None}
    if one.signal == "pulses" and role == "speed":
        return {"pulses_per_m": None}
    if one.signal == "pulses" and role == "engine_speed":
        return {"pulses_per_rev": one.pulses_per_rev, "missing_pulses": one.missing_pulses}
    return {"scale": None} if may_be_sound(one.unit) else {}
