"""A night's work."""

from pydantic import Field

from ...drivers.validation import Model
from ...service.night import LONGEST, Queue
from .common import OPERATOR, Keyed, TheCell, Wait, router

api = router("queue")


class Queued(Model):
    campaign_ids: list[str] = Field(min_length=1, max_length=LONGEST)


@api.post("/queue", status_code=202, dependencies=OPERATOR)
async def enqueue(cell: TheCell, body: Queued, once: Keyed) -> Queue:
    """Measure these campaigns unattended, after those that wait. A stop or a latched fault halts all."""
    return await cell.enqueue(body.campaign_ids, once)


@api.get("/queue")
async def get_queue(cell: TheCell, wait: Wait = 0) -> Queue:
    return await cell.night.wait(wait)


@api.delete("/queue", dependencies=OPERATOR)
async def drop_waiting(cell: TheCell) -> Queue:
    """Drop the campaigns that wait. The one that is being measured goes on."""
    return await cell.drop_waiting()
