"""A front end that saves its recordings as WAV or UFF 58b, and the campaign file that lists them."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import soundfile

from ..drivers.config import Microphone
from ..drivers.validation import InputError
from .source_sounds import noise
from .waveform_meter import Signal, pascal

Form = Literal["wav", "uff"]

_FULL_SCALE_DB = 110
_RATES = range(25_600, 192_001)
_BACKGROUND_HZ = (40.0, 1000.0)
_CHECK_S = {"calibration": 3.0, "background": 10.6}


def write_uff(path: Path, channels: Mapping[str, tuple[Signal, str]], rate: int) -> None:
    """Saves each channel's samples and unit as one data set 58b, in single precision."""

    def axis(kind: int, label: str = "NONE", unit: str = "NONE") -> str:
        return f"{kind:10}{0:5}{0:5}{0:5} {label:20} {unit:20}"

    with path.open("wb") as file:
        for number, (name, (samples, unit)) in enumerate(channels.items(), 1):
            header = [
                f"{-1:6}",
                f"{58:6}b{1:6}{2:6}{11:12}{4 * len(samples):12}{0:6}{0:6}{0:12}{0:12}",
                *(f"{line:80}" for line in (name, "Simulated", "NONE", "NONE", "NONE")),
                f"{1:5}{number:10}{0:5}{0:10} {'NONE':10}{number:10}{0:4} {'NONE':10}{0:10}{0:4}",
                f"{2:10}{len(samples):10}{1:10}{0:13.5e}{1 / rate:13.5e}{0:13.5e}",
                axis(17, "Time", "s"),
                axis(21, "Sound pressure", unit) if unit == "Pa" else axis(1, "Voltage", unit),
                axis(0),
                axis(0),
            ]
            file.write("".join(f"{line}\n" for line in header).encode("ascii"))
            file.write(samples.astype("<f4").tobytes())
            file.write(f"{-1:6}\n".encode("ascii"))


class Recorder:
    """Collects a campaign's runs, and writes a file for each that has waveforms."""

    def __init__(
        self,
        folder: Path,
        form: Form,
        rate: int,
        microphones: Sequence[Microphone],
        others: Mapping[str, dict[str, Any]],
        background_db: float,
        chance: np.random.Generator,
    ) -> None:
        """`others` holds the keys in `acquisition` of each channel that is not a microphone."""
        if form not in ("wav", "uff"):
            raise InputError(f"form should be 'wav' or 'uff', not {form!r}.")
        if rate not in _RATES:
            raise InputError(f"rate should be from {_RATES[0]} to {_RATES[-1]} Hz, not {rate}.")
        self._folder, self._form, self._rate, self._chance = folder, form, rate, chance
        self._microphones, self._others = {mic.id: mic for mic in microphones}, others
        # A WAV file ends with the last channel in use, so those of the stationary test come first.
        outlets = [mic.id for mic in microphones if mic.group == "exhaust"]
        self._numbers = {
            name: n for n, name in enumerate(dict.fromkeys([*outlets, *others, *self._microphones]), 1)
        }
        self._background_pa = pascal(background_db)
        self._background: Signal = np.empty(0)
        self.runs: list[dict[str, Any]] = []

    def _room_noise(self, count: int) -> Signal:
        """A random stretch of one long noise, which is quicker than new noise for each microphone."""
        if len(self._background) < 2 * count:
            self._background = self._background_pa * noise(
                3 * count, self._rate, _BACKGROUND_HZ, self._chance
            )
        start = self._chance.integers(len(self._background) - count)
        return self._background[start : start + count]

    def record(self, run: dict[str, Any], channels: Mapping[str, Signal], *, in_room: bool = True) -> None:
        """Adds a run. Microphones are in pascal, and `in_room` they receive the background noise too."""
        self._folder.mkdir(parents=True, exist_ok=True)
        path, count = (
            self._folder / f"run-{len(self.runs) + 1:02}.{self._form}",
            len(next(iter(channels.values()))),
        )
        channels = {
            name: samples + self._room_noise(count) if in_room and name in self._microphones else samples
            for name, samples in channels.items()
        }
        run = run | {"recording": path.name}
        if self._form == "uff":
            units = {name: "Pa" if name in self._microphones else "V" for name in channels}
            write_uff(path, {name: (channels[name], unit) for name, unit in units.items()}, self._rate)
        elif (full_scale_db := self._write_wav(path, channels, count)) != _FULL_SCALE_DB:
            run["acquisition"] = {"full_scale_db": full_scale_db}
        self.runs.append(run)

    def _write_wav(self, path: Path, channels: Mapping[str, Signal], count: int) -> int:
        """Returns the full scale, which rises in steps of 10 dB until the peak has 3 dB of headroom."""
        peak_pa = max(float(abs(channels[name]).max()) for name in channels.keys() & self._microphones)
        full_scale_db = max(10 * math.ceil((20 * math.log10(peak_pa / pascal(0)) + 3) / 10), _FULL_SCALE_DB)
        words = np.zeros((max(self._numbers[name] for name in channels), count), np.int16)
        for name, samples in channels.items():
            scale = 2**15 / (pascal(full_scale_db) if name in self._microphones else 1)
            words[self._numbers[name] - 1] = np.rint(samples * scale).clip(-(2**15), 2**15 - 1)
        with soundfile.SoundFile(path, "w", self._rate, len(words), "PCM_16") as file:
            for start in range(0, count, 2048):  # interleaving is several times quicker within the cache
                file.write(np.ascontiguousarray(words[:, start : start + 2048].T))
        return full_scale_db

    def check(self, kind: Literal["calibration", "background"]) -> None:
        """Records every microphone under a calibrator of 94 dB at 1 kHz, or in the quiet room."""
        t = np.arange(round(_CHECK_S[kind] * self._rate)) / self._rate
        peak_pa = math.sqrt(2) * pascal(94) if kind == "calibration" else 0
        # No two recordings of a calibrator begin at the same phase.
        tone = (peak_pa * np.sin(math.tau * 1000 * t + len(self.runs))).astype(np.float32)
        self.record({"kind": kind}, dict.fromkeys(self._microphones, tone), in_room=kind == "background")

    def write_campaign(self, setup: dict[str, Any]) -> Path:
        is_wav = self._form == "wav"

        def channel(name: str) -> dict[str, Any]:
            return {"channel": self._numbers[name] if is_wav else name}

        acquisition = {
            "simulated": True,
            "microphones": [mic.model_dump() | channel(mic.id) for mic in self._microphones.values()],
            **({"full_scale_db": _FULL_SCALE_DB} if is_wav else {}),
            **{name: channel(name) | keys for name, keys in self._others.items()},
        }
        path = self._folder / "campaign.json"
        path.write_text(
            json.dumps(setup | {"acquisition": acquisition, "runs": self.runs}, indent=1), "utf-8"
        )
        return path
