"""Everything that a report or an export is made from."""

import asyncio
import hashlib
import json
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...drivers.config import CellConfig
from .. import replay
from ..judging import judge
from ..records import CampaignRecord, Run, Trace
from ..regulations import Campaign, Result, evaluate, says_simulated
from ..rules.result import Step
from ..storage.database import open_existing
from ..storage.store import Store

Row = dict[str, Any]


@dataclass(frozen=True)
class Dossier:
    campaign: Campaign
    result: Result
    record: CampaignRecord | None = None
    """A file has neither this nor what follows."""
    runs: Sequence[Run] = ()
    cells: Sequence[CellConfig] = ()
    """Each configuration that a run was made with."""
    traces: dict[str, Trace] = field(default_factory=dict)
    """By id, of one run that counts for each test and gear."""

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
            | {"number": status.index + 1}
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


def of_file(campaign: Campaign) -> Dossier:
    return Dossier(campaign, evaluate(campaign))


async def of_campaign(store: Store, config: CellConfig, campaign_id: str, traced: bool = True) -> Dossier:
    """`config` stands in until there is a run. Only a PDF needs to be `traced`."""
    record, setup = await store.campaign(campaign_id), await store.setup(campaign_id)
    judged = await asyncio.to_thread(judge, setup, await store.runs(campaign_id))
    cells: list[CellConfig] = []
    shown: dict[tuple[str, int | None], Run] = {}
    for run in judged.runs:
        cell, _ = await store.conditions(run.id)
        if cell not in cells:
            cells.append(cell)
        if traced and run.kind in ("wot", "crs") and run.counts_for:
            first = shown.setdefault((run.kind, run.gear), run)
            if len(run.counts_for) > len(first.counts_for):
                shown[run.kind, run.gear] = run
    traces = {run.id: await replay.trace(store, run.id) for run in shown.values()}
    return Dossier(judged.campaign, judged.result, record, judged.runs, cells or [config], traces)


async def from_database(config: CellConfig, campaign_id: str, traced: bool = True) -> Dossier:
    """Beside a running service: the store is not entered, since that would migrate the database."""
    open_existing(config.storage.url).dispose()
    async with AsyncExitStack() as stack:
        store = stack.push_async_exit(Store(config.storage.url, config.name))
        return await of_campaign(store, config, campaign_id, traced)
