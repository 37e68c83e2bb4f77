"""A run's recording as ASAM MDF 4."""

import io
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ...drivers.audio import FULL_SCALE
from ..acoustics.channels import channels
from ..errors import UnfitError
from ..recording import Floats, Recording
from ..records import Run, Stored
from ..rules.r138.limits import BANDS_HZ

_UNITS = {"kmh": "km/h", "rpm": "1/min", "pct": "%", "m": "m", "s": "s"}


class _Group(NamedTuple):
    """Signals on one time base, each with its unit."""

    name: str
    t: Floats
    signals: dict[str, tuple[Any, str]]


def as_mdf(run: Run, stored: Stored) -> bytes:
    try:
        from asammdf import MDF, Signal
    except ImportError:
        raise UnfitError(
            "MDF needs the optional extra. Install it with: pip install 'hemicell[mdf]'"
        ) from None
    recording = stored.recording
    groups = [group for group in _groups(recording) if len(group.t)]
    if not groups:
        raise UnfitError(f"This {run.kind} run recorded no signals.")
    zero = min(float(group.t[0]) for group in groups)
    marks = {name: value - zero if name.endswith("_t") else value for name, value in recording.marks.items()}
    notes = {"run": run.id, "kind": run.kind, "simulated": stored.config.simulated, **marks}
    file = io.BytesIO()
    with MDF(version="4.10") as mdf:
        mdf.header.start_time = datetime.fromisoformat(run.started_at)
        mdf.header.description = "\n".join(f"{name} = {value}" for name, value in notes.items())
        for group in groups:
            t = group.t - zero
            signals = [
                Signal(values, t, name=name, unit=unit) for name, (values, unit) in group.signals.items()
            ]
            mdf.append(signals, acq_name=group.name, common_timebase=True)
        mdf.save(file, compression=2)
        return file.getvalue()


def _groups(recording: Recording) -> Iterator[_Group]:
    for source, columns in (("dyno", recording.dyno), ("injection", recording.injection)):
        signals = {
            f"{source}.{name}": (np.asarray(column, float), _UNITS.get(name.rpartition("_")[2], ""))
            for name, column in columns.items()
            if name != "t"
        }
        if signals:
            yield _Group(source, columns["t"], signals)
    ids = sorted({mic for frame in recording.frames for mic in frame.laf})
    for mic, channel in channels(recording.frames, ids).items():
        overload = np.zeros(len(channel.t), np.uint8)
        for start, end in channel.overloads:
            overload[(channel.t >= start) & (channel.t <= end)] = 1
        levels = {f"{mic}.laf_db": (channel.laf_db, "dB(A)"), f"{mic}.overload": (overload, "")}
        if channel.bands_db is not None:
            levels |= {
                f"{mic}.band_{hz}_db": (channel.bands_db[:, i], "dB(A)") for i, hz in enumerate(BANDS_HZ)
            }
        yield _Group(mic, channel.t, levels)
    yield from _audio(recording)


def _audio(recording: Recording) -> Iterator[_Group]:
    """A group for each microphone and start of its node, placed by the least-delayed frame."""
    for mic, boot in dict.fromkeys((frame.mic, frame.boot) for frame in recording.audio):
        frames = sorted((f for f in recording.audio if (f.mic, f.boot) == (mic, boot)), key=lambda f: f.seq)
        times = [f.t - frames[0].t + np.arange(len(f.samples)) / f.rate for f in frames]
        offset = min(f.received - t[-1] for f, t in zip(frames, times, strict=True))
        pascals = np.concatenate(
            [f.samples / FULL_SCALE * 20e-6 * 10 ** (f.full_scale_db / 20) for f in frames]
        )
        t = np.concatenate(times) + offset
        rising = t > np.maximum.accumulate(np.concatenate([[-np.inf], t]))[:-1]
        yield _Group(
            f"{mic} audio", t[rising], {f"{mic}.pressure_pa": (pascals[rising].astype(np.float32), "Pa")}
        )
