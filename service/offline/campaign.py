"""A campaign file whose runs name recordings, read into one whose runs have readings."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from ...drivers.validation import InputError
from ..records import Run
from ..regulations import SIMULATED, Campaign, read_campaign
from ..rolling_sound import with_rolling_sound
from ..rules import campaign as r51
from ..rules.options import StationaryOptions
from ..rules.peaks import about_peaks
from ..rules.r138 import campaign as r138
from .acquisition import Acquisition, RecordingKeys, channel_map
from .calibration import wrong_scales
from .entries import KINDS, Entry, divided, not_read_yet, with_readings
from .job import Job, Reading
from .recorded import ChannelUse, Recorded, curves_of
from .take import Take, UnreadError
from .takes import Takes

_FIRST = {"calibration": 0, "rolling": 1}
_NOT_IN_RESULT = ("id", "invalid", "discard", "left_spectrum", "right_spectrum")


def read_recorded(document: dict[str, Any], path: Path) -> tuple[Campaign, dict[int, Recorded]]:
    """The campaign with every recording read, and more about those runs by their place in `runs`.

    A mistake in the campaign or the channel map is an InputError. A flaw in a recording voids its run alone.
    """
    _refuse_misspelt(document, "acquisition", f"{path}: ")
    shared, runs = document.pop("acquisition", {}), document.get("runs", [])
    given: dict[int, tuple[RecordingKeys, Entry, Acquisition]] = {}
    maps: dict[str, Acquisition] = {}
    for index, run in enumerate(runs if isinstance(runs, list) else ()):
        if not isinstance(run, dict):
            continue
        _refuse_misspelt(run, "recording", f"{path}: runs[{index}].")
        if "recording" in run:
            keys, entry = divided(run, document, f"{path}: runs[{index}]")
            if (own := repr(keys.acquisition)) not in maps:
                maps[own] = channel_map(shared, keys.acquisition, path, f"runs[{index}]")
            given[index], runs[index] = (keys, entry, maps[own]), not_read_yet(entry)
    checked = read_campaign(document, str(path))
    assert isinstance(checked, r51.Campaign | r138.Campaign)
    with ThreadPoolExecutor(1) as hashing:
        reader = _Reader(checked, Takes(path.parent, hashing))
        # The checks vouch for the scales, and the tyre sound on the rollers is taken off every pass-by.
        for index in sorted(given, key=lambda index: _FIRST.get(checked.runs[index].kind, len(_FIRST))):
            try:
                runs[index] = reader.read(index, *given[index])
            except InputError as error:
                if not (entry := given[index][1]).get("discard"):
                    raise InputError(f"{path}: runs[{index}]: {error}") from None
                runs[index] = with_readings(entry, Reading(0, 0, "", reasons=[str(error)]), checked.rules)
    campaign = read_campaign(document, str(path))
    for index, peaks in about_peaks(campaign.runs).items():
        if run := reader.recorded.get(index):
            run.readings["warnings"].extend(peaks.warnings)
    return campaign, reader.recorded


def _refuse_misspelt(table: dict[str, Any], key: str, where: str) -> None:
    if key not in table and (close := get_close_matches(key, table, n=1, cutoff=0.8)):
        raise InputError(f"{where}{close[0]}: unknown key (did you mean {key}?)")


class _Reader:
    """Reads the runs of one campaign, and remembers what later runs need to know of earlier ones."""

    def __init__(self, campaign: r51.Campaign | r138.Campaign, takes: Takes) -> None:
        if isinstance(campaign, r51.Campaign) and any(run.kind == "stationary" for run in campaign.runs):
            # Then the checks take in the exhaust microphones too.
            campaign = campaign.model_copy(update={"stationary": campaign.stationary or StationaryOptions()})
        self._campaign, self._takes = campaign, takes
        self._setup: Any = campaign
        self.recorded: dict[int, Recorded] = {}
        self._checks: list[tuple[dict[str, float], float | None]] = []
        self._rolling: list[Run] = []
        self._stretches: dict[tuple[str, ...], list[tuple[int, float, float]]] = {}
        self._uses: dict[tuple[ChannelUse, ...], tuple[ChannelUse, ...]] = {}

    def read(self, index: int, keys: RecordingKeys, given: Entry, acquisition: Acquisition) -> Entry:
        """Return the run's entry with its readings. What else is kept of it goes into `recorded`."""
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
        reading.warnings += [SIMULATED] * acquisition.simulated
        if given["kind"] != "calibration":
            reading.reasons += wrong_scales(self._checks, take.microphones)
        elif reading.values and not (given.get("discard") or given.get("invalid")):
            self._checks.append((reading.values["levels_db"], keys.calibrator_db))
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
        self.recorded[index] = Recorded(
            to_jsonable_python(shown), self._uses.setdefault(uses, uses), curves_of(reading.trace)
        )
        return entry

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
