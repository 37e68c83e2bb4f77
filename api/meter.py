"""What `hemicell meter` does with its audio."""

import math
from collections.abc import Sequence
from pathlib import Path

from ..drivers.config import MqttConfig, load_config
from ..drivers.meter.calibrator import calibrate
from ..drivers.meter.levels import Meter
from ..drivers.meter.sources import Audio, audio_file
from ..drivers.validation import InputError
from ..service.files.waveforms import read_header

_PASCAL_DB = 20 * math.log10(1 / 20e-6)
_ONE_SCALE = "Give either --full-scale-db or --calibration."


def full_scales(given: Sequence[float], calibration: Path | None, calibrator_db: float) -> list[float]:
    """The full scales that the options give. Empty if they leave that to the file."""
    if given and calibration:
        raise InputError(_ONE_SCALE)
    if not all(math.isfinite(level) and 0 <= level <= 200 for level in (*given, calibrator_db)):
        raise InputError("--full-scale-db and --calibrator-db should be 0 to 200.")
    if calibration is None:
        return list(given)
    with audio_file(calibration, read_header) as audio:
        found = calibrate(audio.blocks, audio.rate, audio.clips_at, calibrator_db)
        for number, level in enumerate(found, start=1):
            if not 0 <= level <= 200:
                raise InputError(f"channel {number} would have a full scale of {level:.1f} dB, not 0 to 200")
    return found


def meter_for(audio: Audio, full_scale_db: list[float], calibration: Path | None) -> Meter:
    full_scale_db = full_scale_db or _own_scales(audio)
    if calibration and len(full_scale_db) != audio.channels:
        raise InputError(
            f"{calibration} should have as many channels as the audio, {audio.channels},"
            f" not {len(full_scale_db)}"
        )
    if len(full_scale_db) not in (1, audio.channels):
        raise InputError(
            f"{audio.channels} channels need one sensitivity or one each, not {len(full_scale_db)}"
        )
    return Meter(audio.rate, full_scale_db * (audio.channels // len(full_scale_db)), clips_at=audio.clips_at)


def _own_scales(audio: Audio) -> list[float]:
    """From a file's unit, if that is the pascal, or its bext note."""
    scales = [_PASCAL_DB if own.unit == "Pa" else own.full_scale_db for own in audio.waveforms]
    if not scales or None in scales:
        raise InputError(_ONE_SCALE)
    return [scale for scale in scales if scale is not None]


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
