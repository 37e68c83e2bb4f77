"""Everything that a report or an export is made from."""

import asyncio
import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...drivers.config import CellConfig
from .. import replay
from ..judging import judge
from ..offline.recorded import Recorded
from ..records import CampaignRecord, Run, Trace
from ..regulations import Campaign, Result, evaluate, says_simulated
from ..rules.result import RunStatus, Step
from ..rules.runs import PassBy
from ..storage.database import open_existing
from ..storage.store import Store

Row = dict[str, Any]


@dataclass(frozen=True)
class Dossier:
    campaign: Campaign
    result: Result
    record: CampaignRecord | None = None
    """A file has none, nor `runs` and `cells`."""
    runs: Sequence[Run] = ()
    cells: Sequence[CellConfig] = ()
    """Each configuration that a run was made with."""
    traces: dict[int, Trace] = field(default_factory=dict)
    """By number, of one run that counts for each test and gear."""
    recorded: Mapping[int, Recorded] = field(default_factory=dict)
    """By their place in a file's runs, those that were read from recordings."""

    @cached_property
    def readings(self) -> bytes:
        """The campaign as a file for `hemicell evaluate`, in the one spelling that is hashed."""
        document = json.loads(self.campaign.model_dump_json(by_alias=True, exclude_none=True))
        return json.dumps(document, sort_keys=True, separators=(",", ":")).encode()

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.readings).hexdigest()

    @cached_property
    def rows(self) -> list[Row]:
        """Every run in order. Those that were measured to the end have the `number` that the steps cite."""
        entries = [
            entry.model_dump(exclude_none=True, exclude={"invalid"})
            | status.model_dump(exclude_none=True, exclude={"index"})
            | {"number": status.index + 1, "kind": getattr(entry, "test", entry.kind)}
            for entry, status in zip(self.campaign.runs, self.result.runs, strict=True)
        ]
        if not self.record:
            return entries
        by_id = {entry["id"]: entry for entry in entries}
        return [
            run.model_dump(exclude_none=True, exclude={"campaign_id", "message"}) | by_id.get(run.id, {})
            for run in self.runs
        ]

    def of_kind(self, *kinds: str) -> list[Row]:
        return [row for row in self.rows if row["kind"] in kinds]

    @property
    def steps(self) -> Sequence[Step]:
        """Of the calculation. A facility file has none."""
        return getattr(self.result, "steps", ())

    @property
    def caveats(self) -> list[str]:
        """What must be said on every page."""
        warnings = " ".join(self.result.warnings).lower()
        applies = {
            "Incomplete": self.result.verdict == "incomplete" or bool(self.result.missing),
            "Simulated": any(cell.simulated for cell in self.cells) or says_simulated(warnings),
            "For development only": "for development only" in warnings,
        }
        return [caveat for caveat, is_so in applies.items() if is_so]


def of_file(campaign: Campaign, recorded: Mapping[int, Recorded] | None = None) -> Dossier:
    result, recorded = evaluate(campaign), recorded or {}
    shown = (index for index in _plotted(campaign, result) if index in recorded)
    traces = {index + 1: trace for index in shown if (trace := recorded[index].trace)}
    return Dossier(campaign, result, traces=traces, recorded=recorded)


def _plotted(campaign: Campaign, result: Result) -> list[int]:
    """For each test and gear, the place of the first pass-by that counts for the most sides."""
    shown: dict[tuple[str, int | None], RunStatus] = {}
    for entry, status in zip(campaign.runs, result.runs, strict=True):
        if isinstance(entry, PassBy) and entry.kind in ("wot", "crs") and status.counts_for:
            first = shown.setdefault((entry.kind, entry.gear), status)
            if len(status.counts_for) > len(first.counts_for):
                shown[entry.kind, entry.gear] = status
    return [status.index for status in shown.values()]


async def of_campaign(store: Store, config: CellConfig, campaign_id: str, traced: bool = True) -> Dossier:
    """`config` stands in until there is a run. Only a PDF needs to be `traced`."""
    record, setup = await store.campaign(campaign_id), await store.setup(campaign_id)
    judged = await asyncio.to_thread(judge, setup, await store.runs(campaign_id))
    cells: list[CellConfig] = []
    for run in judged.runs:
        cell, _ = await store.conditions(run.id)
        if cell not in cells:
            cells.append(cell)
    shown = _plotted(judged.campaign, judged.result) if traced else []
    traces = {index + 1: await replay.trace(store, judged.campaign.runs[index].id or "") for index in shown}
    return Dossier(judged.campaign, judged.result, record, judged.runs, cells or [config], traces)


async def from_database(config: CellConfig, campaign_id: str, traced: bool = True) -> Dossier:
    """Beside a running service: the store is not entered, since that would migrate the database."""
    open_existing(config.storage.url).dispose()
    async with AsyncExitStack() as stack:
        store = stack.push_async_exit(Store(config.storage.url, config.name))
        return await of_campaign(store, config, campaign_id, traced)
