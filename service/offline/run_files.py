"""The file or files of one recording, and where each channel is in them."""

import re
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...drivers.meter.speed_channels import ChannelName
from ...drivers.validation import InputError
from ..files.waveforms import Waveform, WaveformFile, open_waveforms
from .acquisition import FileNames

_PLACEHOLDER = re.compile(r"\{channel(?::0([1-9])d?)?\}")
_MOST_NAMED = 12


@dataclass(frozen=True)
class Source:
    """One channel of one file."""

    file_name: str
    """As the campaign gives it."""
    file: WaveformFile
    waveform: Waveform

    @property
    def key(self) -> tuple[str, int]:
        return self.file_name, self.waveform.number

    @property
    def end_s(self) -> float:
        return self.waveform.start_s + self.waveform.count / self.waveform.rate

    def __str__(self) -> str:
        name = f" ({self.waveform.name})" if self.waveform.name else ""
        return f"{self.file_name}, channel {self.waveform.number}{name}"


class RunFiles(ExitStack):
    """Opens a recording's files as their channels are asked for. Names are relative to `folder`."""

    def __init__(self, folder: Path, names: FileNames) -> None:
        super().__init__()
        self._folder, self._names = folder, names
        self.opened: dict[str, WaveformFile] = {}

    def __enter__(self) -> Self:
        return self

    def find(self, channel: ChannelName, purpose: str, alone_will_do: bool = False) -> Source:
        """Raise InputError if it is not there. If `alone_will_do`, a file's only channel is taken for it."""
        names = [self._names] if isinstance(self._names, str) else list(self._names)
        if len(names) == 1 and _PLACEHOLDER.search(names[0]):
            names = [_PLACEHOLDER.sub(lambda found: str(channel).zfill(int(found[1] or 0)), names[0])]
            alone_will_do = True
        try:
            sources = self.sources(names)
        except InputError as error:
            raise InputError(f"{error} (looking for channel {channel!r}, {purpose})") from None
        if alone_will_do and len(sources) == 1:
            return sources[0]
        found = _matching(sources, channel, by_file_name=len(names) > 1)
        where = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more files"
        if len(found) > 1:
            raise InputError(
                f"{where}: {len(found)} channels are named {channel!r}. Give that of {purpose} by its number."
            )
        if not found:
            flaws = "".join(f" {warning}" for name in names for warning in self.opened[name].warnings[:1])
            raise InputError(
                f"{where}: there is no channel {channel!r} for {purpose}. {_offer(sources)}{flaws}"
            )
        return found[0]

    def sources(self, names: list[str]) -> list[Source]:
        for name in names:
            if name not in self.opened:
                path = self._folder / name.replace("\\", "/")  # as a campaign written on Windows has it
                self.opened[name] = self.enter_context(open_waveforms(path))
        return [Source(name, self.opened[name], own) for name in names for own in self.opened[name].channels]


def _matching(sources: list[Source], channel: ChannelName, by_file_name: bool) -> list[Source]:
    if isinstance(channel, int):
        if by_file_name:
            return sources[channel - 1 : channel]
        return [source for source in sources if source.waveform.number == channel]

    def names(source: Source) -> list[str]:
        is_alone = by_file_name and len(source.file.channels) == 1
        return [source.waveform.name, *([source.file.path.stem] if is_alone else [])]

    exact = [source for source in sources if channel in names(source)]
    alike = [source for source in sources if _plain(channel) in map(_plain, names(source))]
    return exact or alike or [s for s in sources if _plain(channel) == _plain(s.waveform.other_name)]


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _offer(sources: list[Source]) -> str:
    count = f"{len(sources)} channel{'s' * (len(sources) != 1)}"
    if not (names := [repr(source.waveform.name) for source in sources if source.waveform.name]):
        return f"It has {count} and no names for them: give a number from 1."
    return f"It has {count}: {', '.join(names[:_MOST_NAMED])}{', ...' * (len(names) > _MOST_NAMED)}."


def named(sources: list[Source]) -> str:
    """Several channels in few words, with the file of each."""
    by_file: dict[str, list[Source]] = {}
    for source in sources:
        by_file.setdefault(source.file_name, []).append(source)
    parts = [
        str(own[0]) if len(own) == 1 else f"{name}, channels {_spans([s.waveform.number for s in own])}"
        for name, own in by_file.items()
    ]
    return "; ".join(parts[:3]) + (f"; and {len(parts) - 3} more files" if len(parts) > 3 else "")


def _spans(numbers: list[int]) -> str:
    firsts = [n for n in sorted(numbers) if n - 1 not in numbers]
    lasts = [n for n in sorted(numbers) if n + 1 not in numbers]
    return ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True))
