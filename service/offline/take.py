"""A take: one run's channels, read into the same recording that a live run leaves."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from ...drivers.audio import FULL_SCALE, AudioFrame
from ...drivers.config import Limits
from ...drivers.frames import LevelFrame
from ...drivers.meter import tacho
from ...drivers.validation import InputError
from ..acoustics.channels import Channel, channels
from ..acoustics.corrupt import ENGINE, SPEED, Physics, mended
from ..recording import Floats, Recording
from .acquisition import Acquisition, PedalChannel, RecordedMicrophone
from .metering import meter_channels
from .run_files import RunFiles, Source, named
from .scaling import Scale, Scales

Signal = Literal["speed", "engine_speed", "pedal", "barrier"]

_PURPOSES: dict[Signal, str] = {
    "speed": "the speed",
    "engine_speed": "the engine speed",
    "pedal": "the pedal",
    "barrier": "the light barrier",
}
_MAX_GAP_S = Limits().max_gap_s
_SLOWEST_STEP_S = 0.1 + 1e-6
_LAST_READING_S = 0.011  # readings come every 0.01 s, so the last may precede the last sample by that
_PEDAL_MEAN_S, _PEDAL_REST_S = 0.01, 0.2
_SWITCH_MEANS = 11  # so that a corrupt sample does not set a switch's full travel
_LINGERS_S = 1.0  # in a Fast level
_RESOLVED_DB = 75  # a sound further below full scale may round to zeros in 16 bits
_NO_SIGNAL_DB = -10  # below the noise of any measuring microphone


class UnreadError(Exception):
    """The recording cannot give this run's readings. The run is invalid, and the others go on."""


@dataclass(frozen=True)
class Wanted:
    """What a kind of run reads."""

    microphones: tuple[RecordedMicrophone, ...]
    signals: tuple[Signal, ...] = ()
    """Each is read if the acquisition maps it."""
    bands: bool = False
    audio: tuple[str, ...] = ()


@dataclass
class Take:
    microphones: dict[str, Source]
    signals: dict[Signal, Source]
    scales: dict[str, Scale]
    calibrators: list[Source]
    frames: list[LevelFrame] = field(default_factory=list)
    zeros_s: dict[str, list[float]] = field(default_factory=dict)
    clicks_s: dict[str, list[float]] = field(default_factory=dict)
    audio: list[AudioFrame] = field(default_factory=list)
    speeds: dict[Signal, tacho.Speed] = field(default_factory=dict)
    """On the recording's clock."""
    pedal: tuple[Floats, Floats] | None = None
    """Time and per cent."""
    pedal_is_switch: bool = False
    barrier: Floats | None = None

    @property
    def span_s(self) -> tuple[float, float]:
        """The time in which every microphone has samples."""
        sources = self.microphones.values()
        return max(s.waveform.start_s for s in sources), min(s.end_s for s in sources)

    @property
    def files(self) -> list[Source]:
        """One channel of each file that the readings rest on."""
        sources = *self.microphones.values(), *self.signals.values(), *self.calibrators
        return list({source.file_name: source for source in sources}.values())

    @cached_property
    def levels(self) -> dict[str, Channel]:
        return channels(self.frames, self.microphones)

    def recording(self, **marks: float) -> Recording:
        """With every speed on the time steps of the first."""
        if not self.speeds:
            return Recording({}, self.frames, marks, audio=self.audio)
        t = next(iter(self.speeds.values())).t
        dyno: dict[str, Floats] = {"t": t, "speed_kmh": np.zeros_like(t)}
        for signal, speed in self.speeds.items():
            dyno["speed_kmh" if signal == "speed" else "engine_rpm"] = np.interp(t, speed.t, speed.values)
        if self.pedal and not self.pedal_is_switch:
            dyno["pedal_pct"] = np.interp(t, *self.pedal)
        return Recording(dyno, self.frames, marks, audio=self.audio)

    def require(self, start_s: float, end_s: float) -> None:
        """Raise UnreadError unless every channel has a signal from `start_s` to `end_s`."""
        sources = [*self.microphones.values(), *(s for k, s in self.signals.items() if k != "barrier")]
        if late := [s for s in sources if s.waveform.start_s > start_s + 1e-6]:
            raise UnreadError(
                f"{named(late)}: the recording begins {late[0].waveform.start_s - start_s:.2f} s too late for"
                " the reading. Export more of the time before it, or check the trigger."
            )
        if short := [s for s in sources if s.end_s < end_s - _LAST_READING_S]:
            raise UnreadError(
                f"{named(short)}: the recording ends at {min(s.end_s for s in short):.2f} s, before the"
                f" reading does at {end_s:.2f} s. Export more of the run, or check the trigger."
            )
        loudest_db = {
            mic: own.within(start_s, end_s).max(initial=-np.inf) for mic, own in self.levels.items()
        }
        if silent := [
            self.microphones[mic] for mic, level_db in loudest_db.items() if level_db < _NO_SIGNAL_DB
        ]:
            raise UnreadError(
                f"{named(silent)}: no signal, or one under {_NO_SIGNAL_DB} dB(A). Check the channel map and"
                " the scale."
            )

    def require_unbroken(self, start_s: float, end_s: float) -> None:
        """Raise UnreadError if a running vehicle's sound gives way to zeros, as when samples are lost."""
        lost: dict[str, float] = {}
        for mic, zeros_s in self.zeros_s.items():
            if (t := next((t for t in zeros_s if start_s <= t < end_s), None)) is not None:
                level_db = np.interp(t, self.levels[mic].t, self.levels[mic].laf_db)
                if level_db > self.scales[mic].full_scale_db - _RESOLVED_DB:
                    lost[mic] = t
        if lost:
            raise UnreadError(
                f"{named([self.microphones[mic] for mic in lost])}: the samples are all zero at"
                f" {min(lost.values()):.2f} s, so some were lost. Check the front end and the export."
            )

    def about_clicks(self, start_s: float, end_s: float) -> list[str]:
        """Return a warning if corrupt samples of a microphone were left out in that time, or just before."""
        found = {
            mic: inside[0]
            for mic, own in self.clicks_s.items()
            if (inside := [t for t in own if start_s - _LINGERS_S <= t <= end_s])
        }
        if not found:
            return []
        return [
            f"{named([self.microphones[mic] for mic in found])}: corrupt samples were left out at"
            f" {min(found.values()):.2f} s. Check the front end and the export."
        ]

    def vet_speed(self, signal: Signal, start_s: float, end_s: float) -> list[str]:
        """The repairs to a speed in that time, as warnings. Raise UnreadError if it has a fault there."""
        if (speed := self.speeds.get(signal)) is None:
            return []

        def said(findings: Sequence[tacho.Finding]) -> list[str]:
            texts = [one.text for one in findings if one.start_s <= end_s and one.end_s >= start_s]
            more = f"; and {len(texts) - 3} more" if len(texts) > 3 else ""
            return (
                [f"{self.signals[signal]}, {_PURPOSES[signal]}: {'; '.join(texts[:3])}{more}."]
                if texts
                else []
            )

        if faults := said(speed.faults):
            raise UnreadError(faults[0])
        return said(speed.repairs)

    def located(self, reason: str) -> str:
        """A reason of the live checks, with the file and channel of whatever it names."""
        words = reason.partition(": ")[0] if reason.startswith("Microphone") else reason
        sources = [
            source
            for mic, source in self.microphones.items()
            if re.search(rf"(?:[Mm]icrophones?|,) {re.escape(mic)}(?=[ ,.]|$)", words)
        ]
        for signal, pattern in (("speed", r"(roller|dyno's) speed|rollers turned"), ("pedal", "pedal was")):
            sources += [self.signals[signal]] if signal in self.signals and re.search(pattern, reason) else []
        return f"{named(sources)}: {reason}" if sources else reason


def locate(files: RunFiles, acquisition: Acquisition, wanted: Wanted, scales: Scales) -> Take:
    """Find and scale the channels, without reading their samples yet."""
    microphones = {mic.id: files.find(mic.source, f"microphone {mic.id}") for mic in wanted.microphones}
    signals: dict[Signal, Source] = {
        signal: files.find(given.channel, _PURPOSES[signal])
        for signal in wanted.signals
        if (given := getattr(acquisition, signal))
    }
    users: dict[tuple[str, int], str] = {}
    for purpose, source in (
        *((f"microphone {mic}", source) for mic, source in microphones.items()),
        *((_PURPOSES[signal], source) for signal, source in signals.items()),
    ):
        if (other := users.setdefault(source.key, purpose)) != purpose:
            raise InputError(f"{source}: the channel map has both {other} and {purpose} on it.")
    return Take(microphones, signals, *scales.of(acquisition, wanted.microphones, microphones))


def read(take: Take, acquisition: Acquisition, wanted: Wanted) -> None:
    """Fill in the take's levels, speeds and audio. Its files must still be open."""
    kept: dict[str, Source] = {f"audio of {mic}": take.microphones[mic] for mic in wanted.audio}
    kept |= {str(signal): source for signal, source in take.signals.items()}
    full_scale_db = {mic: scale.full_scale_db for mic, scale in take.scales.items()}
    metered = meter_channels(take.microphones, full_scale_db, kept, wanted.bands)
    take.frames, samples, take.zeros_s, take.clicks_s = metered
    take.audio = list(_audio(take, {mic: samples[f"audio of {mic}"] for mic in wanted.audio}))
    for signal, source in take.signals.items():
        try:
            _decode(take, acquisition, signal, samples[signal])
        except InputError as error:
            raise InputError(f"{source}, {_PURPOSES[signal]}: {str(error).rstrip('.')}.") from None


def _decode(take: Take, acquisition: Acquisition, signal: Signal, samples: Floats) -> None:
    own = take.signals[signal].waveform
    if 1 / own.rate > _SLOWEST_STEP_S:
        raise InputError(f"it has {own.rate:g} samples a second, and needs 10 or more")
    if len(samples) < 2:
        raise InputError("it has no samples")
    if signal == "barrier":
        take.barrier = samples
    elif signal == "pedal":
        assert acquisition.pedal
        _pedal(take, acquisition.pedal, samples)
    else:
        decode = tacho.roller_speed if signal == "speed" else tacho.engine_speed
        speed = decode(samples.astype(float), own.rate, getattr(acquisition, signal), own.unit)
        speed = _screened(speed, SPEED if signal == "speed" else ENGINE)
        repairs, faults = (
            [one._replace(start_s=one.start_s + own.start_s, end_s=one.end_s + own.start_s) for one in found]
            for found in (speed.repairs, speed.faults)
        )
        take.speeds[signal] = tacho.Speed(speed.t + own.start_s, speed.values, repairs, faults)


def _screened(speed: tacho.Speed, physics: Physics) -> tacho.Speed:
    """Leave out the corrupt samples here already, so that none can pass for a trigger."""
    values, found = mended(speed.t, speed.values, physics)
    repairs, faults = list(speed.repairs), list(speed.faults)
    for one in found:
        if one.is_bridged(_MAX_GAP_S):
            text = f"corrupt samples ({one.values}) were left out at {one.start:.2f} s"
            repairs.append(tacho.Finding(one.start, one.end, text))
        elif not any(one.touches(fault.start_s, fault.end_s) for fault in speed.faults):
            text = f"at {one.start:.2f} s it {one.fault(_MAX_GAP_S)}"
            faults.append(tacho.Finding(one.start, one.end, text))
    return tacho.Speed(speed.t, values.astype(float), repairs, faults)


def _pedal(take: Take, given: PedalChannel, samples: Floats) -> None:
    own = take.signals["pedal"].waveform
    size = min(max(round(own.rate * _PEDAL_MEAN_S), 1), len(samples))
    means = samples[: len(samples) // size * size].reshape(-1, size).mean(axis=1, dtype=float)
    t = own.start_s + (np.arange(len(means)) * size + (size - 1) / 2) / own.rate
    take.pedal_is_switch = given.scale is None and own.unit.strip("[] ") != "%"
    if take.pedal_is_switch:
        travel = np.abs(means - np.median(means[t <= t[0] + _PEDAL_REST_S]))
        take.pedal = t, 100 * travel / (median_filter(travel, _SWITCH_MEANS, mode="nearest").max() or 1)
    else:
        take.pedal = t, means * (1 if given.scale is None else given.scale) + given.offset


def _audio(take: Take, samples: Mapping[str, Floats]) -> Iterator[AudioFrame]:
    """Each channel as one frame with its peak at half of full scale. The levels show any overload."""
    for mic, own in samples.items():
        source, peak = take.microphones[mic], 2 * float(np.abs(own).max(initial=0)) or 1.0
        counts = np.rint(own * (FULL_SCALE / peak)).astype(np.int32)
        level_db = take.scales[mic].full_scale_db + 20 * np.log10(peak)
        start_s, rate = source.waveform.start_s, round(source.waveform.rate)
        yield AudioFrame(mic, mic, "", 0, start_s, rate, level_db, counts, start_s + len(counts) / rate)
