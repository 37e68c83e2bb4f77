"""The readings of a frequency shift run (UN R138, Annex 3, 4.5), and its spectra and audio."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import soundfile

from ...drivers.config import CellConfig
from ..acoustics.planes import stand_for
from ..acoustics.spectrum import AudioError, Clip, clip, log_spectrum, spectrum, tones
from ..procedures.avas import MEASURING_S
from ..recording import Recording
from ..records import Spectra
from ..requests import AvasRequest
from ..rules.r138.campaign import Setup
from ..rules.r138.peaks import peaks_of
from ..rules.r138.tones import NAMED_WITHIN
from ..rules.runs import Side


def read_tones(request: AvasRequest, heard: dict[Side, Clip], found: dict[str, Any]) -> None:
    for side, audio in heard.items():
        found[f"{side}_tones"] = lines = tones(spectrum(audio))
        found[f"{side}_spectrum"] = whole = log_spectrum(audio)
        if named_hz := request.tone_hz:
            peaks = peaks_of(lines, whole)
            off_hz, hz = min(((abs(peak.hz - named_hz), peak.hz) for peak in peaks), default=(named_hz, 0))
            if off_hz <= NAMED_WITHIN * named_hz:
                found[f"{side}_hz"] = hz
            else:
                found["reasons"].append(f"The {side} has no tone near {named_hz:g} Hz. Look at its spectrum.")


def clips(recording: Recording, config: CellConfig, setup: Setup) -> dict[Side, Clip]:
    """The five seconds of a shift run, or an AudioError."""
    stand = stand_for(config, setup, "drive")
    assert stand
    if (start := recording.marks.get("start_t")) is None:
        raise AudioError("The run ended before its measurement began.")
    return {side: clip(recording.audio, mic, start, MEASURING_S) for side, mic in stand.middle.items()}


def spectra(audio: dict[Side, Clip]) -> Spectra:
    left, right = spectrum(audio["left"]), spectrum(audio["right"])
    return Spectra(
        hz=left.hz.round(3).tolist(),
        left_db=left.level_db.round(2).tolist(),
        right_db=right.level_db.round(2).tolist(),
    )


def wav(audio: Clip) -> bytes:
    """Through a file: soundfile's callbacks for a buffer need what MemoryDenyWriteExecute forbids."""
    with TemporaryDirectory() as folder:
        with soundfile.SoundFile(file := Path(folder, "audio.wav"), "w", audio.rate, 1, "PCM_24") as sound:
            sound.comment = f"A sample of 1.0 is {audio.full_scale_db:g} dB peak."
            sound.write(audio.samples)
        return file.read_bytes()
