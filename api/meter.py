"""What `hemicell meter` does with its audio."""

import math
from collections.abc import Sequence
from pathlib import Path

from ..drivers.config import MqttConfig, load_config
from ..drivers.meter.levels import Meter, calibrate
from ..drivers.meter.sources import Audio, audio_file
from ..drivers.validation import InputError


def full_scales(given: Sequence[float], calibration: Path | None, calibrator_db: float) -> list[float]:
    if bool(given) == bool(calibration):
        raise InputError("Give either --full-scale-db or --calibration.")
    if not all(math.isfinite(level) and 0 <= level <= 200 for level in (*given, calibrator_db)):
        raise InputError("--full-scale-db and --calibrator-db should be 0 to 200.")
    if calibration is None:
        return list(given)
    with audio_file(calibration) as audio:
        found = calibrate(audio.blocks, audio.rate, audio.channels, calibrator_db)
        for number, level in enumerate(found, start=1):
            if not 0 <= level <= 200:
                raise InputError(f"channel {number} would have a full scale of {level:.1f} dB, not 0 to 200")
    return found


def meter_for(audio: Audio, full_scale_db: list[float], calibration: Path | None) -> Meter:
    if calibration and len(full_scale_db) != audio.channels:
        raise InputError(
            f"{calibration} should have as many channels as the audio, {audio.channels},"
            f" not {len(full_scale_db)}"
        )
    if len(full_scale_db) not in (1, audio.channels):
        raise InputError(
            f"{audio.channels} channels need one sensitivity or one each, not {len(full_scale_db)}"
        )
    return Meter(audio.rate, full_scale_db * (audio.channels // len(full_scale_db)))


def destination(config_path: Path, node: str, ids: str | None, channels: int) -> tuple[MqttConfig, list[str]]:
    """The cell's broker, and the microphone on each channel."""
    config = load_config(config_path)
    known = [mic.id for mic in config.microphones]
    names = [name.strip() for name in ids.split(",")] if ids else known
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"--ids: {config_path} has no microphone {', '.join(unknown)}")
    if not len(set(names)) == len(names) == channels:
        raise InputError(f"--ids should name {channels} different microphones, one for each channel")
    if not node or set(node) & set("/+#"):
        raise InputError("--node should be a name without /, + or #")
    return config.mqtt, names
