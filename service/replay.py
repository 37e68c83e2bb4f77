"""What a stored recording shows, beyond its run's readings."""

import asyncio

from .acoustics.spectrum import AudioError, Clip
from .errors import ConflictError, UnfitError
from .judging import judge
from .readings import pass_by, shift
from .records import Run, Spectra, Stored, Trace
from .rejudging import Alternative, Analysis, Comparison, analyse, judge_again
from .rules import campaign as r51
from .rules.r138 import campaign as r138
from .rules.result import Result
from .rules.runs import Side
from .storage.store import Store

_PASS_BYS = ("wot", "crs", "asep", "rd_asep")


async def trace(store: Store, run_id: str) -> Trace:
    recording, config, setup = await _recorded(store, run_id, _PASS_BYS, "a pass-by that is done has a trace")
    assert isinstance(setup, r51.Setup)
    return await asyncio.to_thread(pass_by.trace, recording, config, setup)


async def spectra(store: Store, run_id: str) -> Spectra:
    return await asyncio.to_thread(shift.spectra, await _clips(store, run_id))


async def wav(store: Store, run_id: str, side: Side) -> bytes:
    return await asyncio.to_thread(shift.wav, (await _clips(store, run_id))[side])


async def _clips(store: Store, run_id: str) -> dict[Side, Clip]:
    recording, config, setup = await _recorded(
        store, run_id, ("shift",), "a shift run that is done has audio"
    )
    assert isinstance(setup, r138.Setup)
    try:
        return shift.clips(recording, config, setup)
    except AudioError as error:
        raise ConflictError(str(error)) from None


async def comparison(store: Store, campaign_id: str, other: Alternative) -> Comparison:
    if other.tyre_set:
        if other.tyre:
            raise UnfitError("Give either tyre or tyre_set.")
        other = other.model_copy(update={"tyre": (await store.tyre_set(other.tyre_set)).tyre})
    if other.tyre and not (other.tyre.left and other.tyre.right):
        raise UnfitError("The other tyre needs both left and right.")
    setup, runs, stored = await _pass_bys(store, campaign_id)

    def compare() -> Comparison:
        results = judge(setup, runs).result, judge_again(setup, runs, stored, other).result
        return Comparison.model_validate(dict(zip(("original", "alternative"), results, strict=True)))

    return await asyncio.to_thread(compare)


async def analysis(store: Store, campaign_id: str) -> Analysis:
    setup, runs, stored = await _pass_bys(store, campaign_id)
    result = (await asyncio.to_thread(judge, setup, runs)).result
    if not isinstance(result, Result) or result.margin_db is None:
        raise ConflictError("The campaign has no L_urban yet.")
    return await asyncio.to_thread(analyse, setup, runs, stored, result)


async def _pass_bys(store: Store, campaign_id: str) -> tuple[r51.Setup, list[Run], dict[str, Stored]]:
    setup, runs = await store.setup(campaign_id), await store.runs(campaign_id)
    if not isinstance(setup, r51.Setup):
        raise UnfitError(f"A campaign to {setup.rules} has no pass-bys.")
    return (
        setup,
        runs,
        await store.stored([run.id for run in runs if run.kind in _PASS_BYS and run.state == "done"]),
    )


async def _recorded(store: Store, run_id: str, kinds: tuple[str, ...], only: str) -> Stored:
    run = await store.run(run_id)
    if run.state != "done" or run.kind not in kinds:
        raise ConflictError(f"Only {only}; this {run.kind} run is {run.state}.")
    return (await store.stored([run_id]))[run_id]
