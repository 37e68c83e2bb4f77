"""What a facility file needs beyond the routes of every campaign."""

from ...service.facility.road_load import CoastDown, Fit
from .common import router

api = router("facility")


@api.post("/road-load")
def fit_road_load(coast_down: CoastDown) -> Fit:
    """The `road_load` of a campaign, from a coast-down on a track. Nothing is stored."""
    return coast_down.fit()
