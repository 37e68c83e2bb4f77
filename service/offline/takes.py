"""A campaign's recordings, read one after another. Only the latest take is held, so memory stays level."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ..files.waveforms import sha256_of
from .acquisition import Acquisition, FileNames
from .run_files import RunFiles, Source
from .scaling import Scales, calibrator_tones_db
from .take import Take, Wanted, locate, read


class Takes:
    """File names are relative to `folder`. Each file is hashed once, while it goes through the meter."""

    def __init__(self, folder: Path, hashing: ThreadPoolExecutor) -> None:
        self._folder, self._hashing, self._scales = folder, hashing, Scales(folder)
        self._hashes: dict[str, Future[str]] = {}
        self._read: object = None
        self.latest: Take | None = None

    def read(self, names: FileNames, acquisition: Acquisition, wanted: Wanted) -> Take:
        """Runs that follow each other in one long recording share one reading of it."""
        if not (self.latest and self._read == (names, acquisition, wanted)):
            with RunFiles(self._folder, names) as files:
                read(self._locate(files, acquisition, wanted), acquisition, wanted)
            self._read = names, acquisition, wanted
        assert self.latest
        return self.latest

    def calibrator_levels(
        self, names: FileNames, acquisition: Acquisition, wanted: Wanted
    ) -> tuple[Take, dict[str, float | str]]:
        """By microphone, the level that its calibrator tone reads, or why there is none."""
        with RunFiles(self._folder, names) as files:
            take = self._locate(files, acquisition, wanted)
            tones = calibrator_tones_db(take.microphones)
        for mic, tone in tones.items():
            tones[mic] = tone if isinstance(tone, str) else tone + take.scales[mic].full_scale_db
        return take, tones

    def sha256(self, source: Source) -> str:
        return self._hashes[source.file_name].result()

    def _locate(self, files: RunFiles, acquisition: Acquisition, wanted: Wanted) -> Take:
        self._read, self.latest = None, locate(files, acquisition, wanted, self._scales)
        for source in self.latest.files:
            if source.file_name not in self._hashes:
                self._hashes[source.file_name] = self._hashing.submit(sha256_of, source.file.path)
        return self.latest
