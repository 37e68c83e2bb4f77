"""From a microphone's samples to sound pressure. Where nothing settles the scale, the run is refused."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...drivers.meter.calibrator import calibrator_levels_db
from ...drivers.meter.design import HIGHEST_RATE, LOWEST_RATE
from ...drivers.validation import InputError
from .acquisition import Acquisition, Calibrator, RecordedMicrophone, Scaling
from .run_files import RunFiles, Source

_REFERENCE_PA = 20e-6
_PASCALS = {"pa": 1.0, "pascal": 1.0, "pascals": 1.0, "n/m2": 1.0, "n/m^2": 1.0, "n/m²": 1.0}
_PASCALS |= {"hpa": 100.0, "kpa": 1e3, "upa": 1e-6, "μpa": 1e-6, "mbar": 100.0, "bar": 1e5, "psi": 6894.757}
_VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3}
_BARE = {"", "-", "1", "eu", "fs", "count", "counts", "lsb"}
_NOTE_TOLERANCE_DB = 0.1


class Scale(NamedTuple):
    full_scale_db: float
    """The peak level of a sample of 1.0."""
    origin: str
    """Where that comes from, for the report."""
    warning: str | None = None


def pascals(unit: str) -> float | None:
    """How many pascals the unit is, if it is one of pressure."""
    return 1e-3 if _bare(unit) == "mPa" else _PASCALS.get(_bare(unit).casefold())


def volts(unit: str) -> float | None:
    return _VOLTS.get(_bare(unit).casefold())


def may_be_sound(unit: str) -> bool:
    return bool(pascals(unit) or volts(unit)) or _bare(unit).casefold() in _BARE


def own_scale(source: Source) -> Scale | None:
    """What the file itself says."""
    if factor := pascals(source.waveform.unit):
        return Scale(_level_db(factor), f"the file's unit, {source.waveform.unit}")
    if (level_db := source.waveform.full_scale_db) is not None:
        return Scale(level_db, "the file's bext note")
    return None


def check_rate(source: Source, mic: RecordedMicrophone) -> None:
    if not LOWEST_RATE <= source.waveform.rate <= HIGHEST_RATE:
        raise InputError(
            f"{source}: microphone {mic.id} has {source.waveform.rate:g} samples a second. A sound level"
            f" needs {LOWEST_RATE} to {HIGHEST_RATE}."
        )


def calibrator_tones_db(sources: Mapping[str, Source]) -> dict[str, float | str]:
    """By microphone, the level of its calibrator tone with a full scale of 0 dB, or why there is none."""
    together: dict[object, list[str]] = {}
    for mic, source in sources.items():
        own = source.waveform
        together.setdefault((source.file_name, own.rate, own.count, own.start_s, own.unit), []).append(mic)
    found: dict[str, float | str] = {}
    for mics in together.values():
        file, waveforms = sources[mics[0]].file, [sources[mic].waveform for mic in mics]
        blocks = file.blocks([own.number for own in waveforms], round(waveforms[0].rate / 10))
        levels = calibrator_levels_db(blocks, waveforms[0].rate, [own.clips_at for own in waveforms])
        found |= dict(zip(mics, levels, strict=True))
    return found


class Scales:
    """Settles the microphones' scales for the runs of one campaign. Each calibrator is read once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._tones: dict[tuple[Calibrator, RecordedMicrophone], tuple[Source, float]] = {}

    def of(
        self,
        acquisition: Acquisition,
        microphones: Sequence[RecordedMicrophone],
        sources: Mapping[str, Source],
    ) -> tuple[dict[str, Scale], list[Source]]:
        """Each microphone's scale, and the calibrator recordings that were used."""
        for mic in microphones:
            check_rate(sources[mic.id], mic)
        by_calibrator: dict[Calibrator, list[RecordedMicrophone]] = {}
        for mic in microphones:
            if calibrator := _given(acquisition, mic).calibrator:
                by_calibrator.setdefault(calibrator, []).append(mic)
        for calibrator, own in by_calibrator.items():
            if not all((calibrator, mic) in self._tones for mic in own):
                self._read(calibrator, own)
        used = [self._tones[calibrator, mic][0] for calibrator, own in by_calibrator.items() for mic in own]
        return {mic.id: self._scale(acquisition, mic, sources[mic.id]) for mic in microphones}, used

    def _read(self, calibrator: Calibrator, microphones: Sequence[RecordedMicrophone]) -> None:
        with RunFiles(self._folder, calibrator.recording) as files:
            sources = {
                mic.id: files.find(mic.source, f"the calibrator on {mic.id}", bool(mic.calibrator))
                for mic in microphones
            }
            for mic in microphones:
                check_rate(sources[mic.id], mic)
            tones = calibrator_tones_db(sources)
        for mic in microphones:
            if isinstance(tone := tones[mic.id], str):
                raise InputError(f"{sources[mic.id]}: microphone {mic.id} cannot be calibrated: {tone}.")
            self._tones[calibrator, mic] = sources[mic.id], tone

    def _scale(self, acquisition: Acquisition, mic: RecordedMicrophone, source: Source) -> Scale:
        given, unit = _given(acquisition, mic), _unit(acquisition, mic, source)
        if given.calibrator:
            tone_source, tone_db = self._tones[given.calibrator, mic]
            tone_unit = _unit(acquisition, mic, tone_source)
            if (pascals(unit), volts(unit)) != (pascals(tone_unit), volts(tone_unit)):
                raise InputError(
                    f"{source}: its unit is {unit or 'not given'}, but that of its calibrator recording"
                    f" ({tone_source}) is {tone_unit or 'not given'}. Export both in the same way."
                )
            level_db = given.calibrator.level_db
            return _against_the_file(Scale(level_db - tone_db, f"a {level_db:g} dB calibrator"), source)
        if factor := pascals(unit):
            if mic.ways:
                raise InputError(
                    f"{source}: it is in {unit} already. Take {mic.ways[0]} off microphone {mic.id}."
                )
            return Scale(_level_db(factor), f"the {'file' if source.waveform.unit else 'map'}'s unit, {unit}")
        if given.full_scale_db is not None:
            in_volts = (
                f"Channels in {unit} were scaled by full_scale_db, taken as the peak level of 1 {unit}."
            )
            scale = Scale(given.full_scale_db, "the full scale given", in_volts if volts(unit) else None)
            return _against_the_file(scale, source)
        if sensitivity := given.sensitivity_mv_per_pa:
            if not (sample_v := volts(unit) or mic.full_scale_v or acquisition.full_scale_v):
                raise InputError(
                    f"{source}: microphone {mic.id} has a sensitivity, but the file is not in volts."
                    " Give full_scale_v, the peak voltage of a sample of 1.0."
                )
            scale = Scale(_level_db(1000 * sample_v / sensitivity), f"{sensitivity:g} mV/Pa")
            return _against_the_file(scale, source)
        if scale := own_scale(source):
            return scale
        raise InputError(
            f"{source}: microphone {mic.id} has no calibration, and the file's unit is {unit or 'not given'}."
            ' Give full_scale_db, sensitivity_mv_per_pa or calibrator, or unit = "Pa" if it is in pascal.'
        )


def _given(acquisition: Acquisition, mic: RecordedMicrophone) -> Scaling:
    return mic if mic.ways or pascals(mic.unit or "") else acquisition


def _unit(acquisition: Acquisition, mic: RecordedMicrophone, source: Source) -> str:
    """The file's, unless it says nothing. A channel map may not contradict the file."""
    own, stated = source.waveform.unit, mic.unit or acquisition.unit
    if not may_be_sound(own):
        raise InputError(
            f"{source}: its unit is {own}, but microphone {mic.id} needs a pressure or a voltage."
            " Check the channel map."
        )
    if stated and not (pascals(stated) or volts(stated)):
        raise InputError(
            f"{source}: the unit given for microphone {mic.id} should be Pa, V or mV, not {stated}."
        )
    if not (pascals(own) or volts(own)):
        return stated or own
    if stated and (pascals(own), volts(own)) != (pascals(stated), volts(stated)):
        raise InputError(f"{source}: its unit is {own}, but the channel map says {stated} for {mic.id}.")
    return own


def _against_the_file(scale: Scale, source: Source) -> Scale:
    if not -100 <= scale.full_scale_db <= 200:
        raise InputError(f"{source}: {scale.origin} gives it a full scale of {scale.full_scale_db:.1f} dB.")
    own = own_scale(source)
    if own is None or abs(off_db := scale.full_scale_db - own.full_scale_db) <= _NOTE_TOLERANCE_DB:
        return scale
    return scale._replace(
        warning=f"Channel {source.waveform.number} was scaled by {scale.origin}, and reads {abs(off_db):.1f}"
        f" dB {'higher' if off_db > 0 else 'lower'} than by {own.origin}."
    )


def _level_db(pressure_pa: float) -> float:
    return 20 * math.log10(pressure_pa / _REFERENCE_PA)


def _bare(unit: str) -> str:
    return unit.strip("[]() ")
