"""A facility file keeps a copy of each tyre set and campaign that it names, so that none can change it."""

import asyncio
from collections.abc import Collection

from ..errors import NotFoundError, UnfitError
from ..judging import judge
from ..rules import campaign as r51
from ..storage.store import Store
from .file import Pair, Setup, TyreData


async def with_copies(store: Store, setup: Setup, changed: Collection[str] | None) -> Setup:
    """Of a stored file, only the keys that are `changed` get new ones."""
    copies: dict[str, object] = {}
    try:
        if changed is None or "tyres" in changed:
            copies["tyres"] = [await _tyre(store, one) for one in setup.tyres]
        if changed is None or "comparisons" in changed:
            copies["comparisons"] = [await _pair(store, pair) for pair in setup.comparisons]
    except NotFoundError as error:
        raise UnfitError(str(error)) from None
    return setup.model_copy(update=copies)


async def _tyre(store: Store, given: TyreData) -> TyreData:
    if given.tyre and not given.version:
        return given
    stored = await store.tyre_set(given)
    return TyreData(name=stored.name, version=stored.version, tyre=stored.tyre)


async def _pair(store: Store, pair: Pair) -> Pair:
    if not pair.indoor_id:
        return pair
    setup = await store.setup(pair.indoor_id)
    if not (isinstance(setup, r51.Setup) and setup.site == "indoor"):
        raise UnfitError(f"Campaign {pair.indoor_id} is no indoor pass-by campaign.")
    judged = await asyncio.to_thread(judge, setup, await store.runs(pair.indoor_id))
    return pair.model_copy(update={"indoor": judged.campaign})
