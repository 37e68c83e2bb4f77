"""A campaign file whose runs name recordings, read into one whose runs have readings."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from ...drivers.validation import InputError
from ..records import Run
from ..regulations import Campaign, read_campaign
from ..rolling_sound import with_rolling_sound
from ..rules import campaign as r51
from ..rules.options import StationaryOptions
from ..rules.r138 import campaign as r138
from .acquisition import Acquisition, RecordingKeys, channel_map
from .entries import KINDS, Entry, divided, not_read_yet, with_readings
from .job import Job, Reading
from .recorded import ChannelUse, Recorded, curves_of
from .take import Take, UnreadError
from .takes import Takes

_NOT_IN_RESULT = ("id", "invalid", "discard", "left_spectrum", "right_spectrum")


def read_recorded(document: dict[str, Any], path: Path) -> tuple[Campaign, dict[int, Recorded]]:
    """The campaign with every recording read, and more about those runs by their place in `runs`.

    A mistake in the campaign or the channel map is an InputError. A flaw in a recording voids its run alone.
    """
    shared, runs = document.pop("acquisition", {}), document.get("runs", [])
    given: dict[int, tuple[RecordingKeys, Entry, Acquisition]] = {}
    maps: dict[str, Acquisition] = {}
    for index, run in enumerate(runs if isinstance(runs, list) else ()):
        if isinstance(run, dict) and "recording" in run:
            keys, entry = divided(run, document, f"{path}: runs[{index}]")
            if (own := repr(keys.acquisition)) not in maps:
                maps[own] = channel_map(shared, keys.acquisition, path, f"runs[{index}]")
            given[index], runs[index] = (keys, entry, maps[own]), not_read_yet(entry)
    checked = read_campaign(document, str(path))
    assert isinstance(checked, r51.Campaign | r138.Campaign)
    recorded: dict[int, Recorded] = {}
    with ThreadPoolExecutor(1) as hashing:
        reader = _Reader(checked, Takes(path.parent, hashing))
        # The tyre sound left on the rollers is taken off every pass-by, so those runs are read first.
        for index in sorted(given, key=lambda index: checked.runs[index].kind != "rolling"):
            try:
                runs[index], recorded[index] = reader.read(index, *given[index])
            except InputError as error:
                raise InputError(f"{path}: runs[{index}]: {error}") from None
    return read_campaign(document, str(path)), recorded


class _Reader:
    """Reads the runs of one campaign, and remembers what later runs need to know of earlier ones."""

    def __init__(self, campaign: r51.Campaign | r138.Campaign, takes: Takes) -> None:
        if isinstance(campaign, r51.Campaign) and any(run.kind == "stationary" for run in campaign.runs):
            # Then the checks take in the exhaust microphones too.
            campaign = campaign.model_copy(update={"stationary": campaign.stationary or StationaryOptions()})
        self._campaign, self._takes = campaign, takes
        self._setup: Any = campaign
        self._rolling: list[Run] = []
        self._stretches: dict[tuple[str, ...], list[tuple[int, float, float]]] = {}
        self._uses: dict[tuple[ChannelUse, ...], tuple[ChannelUse, ...]] = {}

    def read(
        self, index: int, keys: RecordingKeys, given: Entry, acquisition: Acquisition
    ) -> tuple[Entry, Recorded]:
        """The run's entry with its readings, and what else is kept of it."""
        try:
            reading = KINDS[given["kind"]].read(self._job(index, keys, acquisition))
        except UnreadError as error:
            reading = Reading(0, 0, "", reasons=[str(error)])
        take = self._takes.latest
        assert take
        files = {source.file_name: self._takes.sha256(source) for source in take.files}
        flaws = [warning for source in take.files for warning in source.file.warnings]
        (reading.warnings if reading.values else reading.reasons).extend(flaws)  # such as a file cut short
        reading.warnings += [scale.warning for scale in take.scales.values() if scale.warning]
        reading.warnings += self._repeats(index, tuple(files.values()), reading)
        reading.warnings += ["Measured in a simulated cell."] * acquisition.simulated
        entry = with_readings(given, reading, self._campaign.rules)
        entry["files"] = [{"name": name, "sha256": sha256} for name, sha256 in files.items()]
        if entry["kind"] == "rolling" and not (entry["invalid"] or entry.get("discard")):
            self._rolling.append(
                Run.model_construct(None, id=str(index), kind="rolling", valid=True, **reading.values)
            )
            self._setup = with_rolling_sound(self._campaign, self._rolling)
        shown = {key: value for key, value in entry.items() if key not in _NOT_IN_RESULT}
        if reading.placed_by:
            shown |= {"start_s": round(reading.start_s, 3), "end_s": round(reading.end_s, 3)}
            shown["placed_by"] = reading.placed_by
        uses = tuple(_uses(take, acquisition))
        return entry, Recorded(
            to_jsonable_python(shown), self._uses.setdefault(uses, uses), curves_of(reading.trace)
        )

    def _job(self, index: int, keys: RecordingKeys, acquisition: Acquisition) -> Job:
        setup = self._setup
        placement = dict(setup.placement or {}) | keys.placement.model_dump(exclude_none=True)
        if "front_x_m" in placement:
            setup = setup.model_copy(update={"placement": r51.Placement(**placement)})
        return Job(
            self._campaign.runs[index],
            keys,
            acquisition,
            setup,
            placement.get("turned", False),
            partial(self._takes.read, keys.recording, acquisition),
            partial(self._takes.calibrator_levels, keys.recording, acquisition),
        )

    def _repeats(self, index: int, hashes: tuple[str, ...], reading: Reading) -> list[str]:
        """A warning if an earlier run of the same kind was read from the same samples."""
        entry = self._campaign.runs[index]
        earlier = self._stretches.setdefault((entry.kind, *hashes), [])
        same = [at for at, start_s, end_s in earlier if start_s < reading.end_s and reading.start_s < end_s]
        if not entry.discard:
            earlier.append((index, reading.start_s, reading.end_s))
        text = "For development only: run {} was read from the same samples as run {}, and only repeats it."
        return [text.format(index + 1, at + 1) for at in same[:1]]


def _uses(take: Take, acquisition: Acquisition) -> Iterator[ChannelUse]:
    for mic in (mic for mic in acquisition.microphones if mic.id in take.microphones):
        scale, rate = take.scales[mic.id], take.microphones[mic.id].waveform.rate
        yield ChannelUse(
            mic.id, str(mic.source), rate, f"1.0 is {scale.full_scale_db:.2f} dB, by {scale.origin}", mic
        )
    for signal, source in take.signals.items():
        keys = getattr(acquisition, signal).model_dump(exclude_unset=True)
        channel, scale = keys.pop("channel"), ", ".join(f"{key} = {value}" for key, value in keys.items())
        yield ChannelUse(
            signal.replace("_", " "), str(channel), source.waveform.rate, scale or source.waveform.unit
        )
