"""What the operator is told before a run of a facility file."""

from ..requests import TEST_KMH, EmptyDynoRequest, FacilityRequest, FreeFieldRequest, ToneRequest

COAST_FROM_KMH, ABOVE_KMH = 80, 2

_EMPTY = "Make sure that the rollers are empty and that nobody is near them"


def top_kmh(request: FacilityRequest, coast_from_kmh: int = COAST_FROM_KMH) -> int:
    if isinstance(request, EmptyDynoRequest):
        return request.speed_kmh
    return {"free_field": 0, "coast_down": coast_from_kmh + ABOVE_KMH}.get(request.kind, TEST_KMH)


def before_the_start(request: FacilityRequest) -> str:
    """The time to enter the room: a run that turns the rollers is guarded from its start."""
    text = f"Enter the room only while the rollers stand. {_task(request)}."
    if kmh := top_kmh(request):
        text += f" Shut the door, and keep it shut. The rollers will run up to {kmh} km/h."
    return text


def before_the_trigger(request: FacilityRequest, kmh: int) -> str:
    moving = f"The rollers will run up to {kmh} km/h. Keep the door shut: to go in, abort the run first. "
    return moving * bool(kmh) + _task(request)


def _task(request: FacilityRequest) -> str:
    match request:
        case ToneRequest():
            feed = f"Feed {request.level_db:g} dB to every channel, unless the nodes can do so themselves."
            return f"Take any loudspeaker out. {feed} {_EMPTY}"
        case FreeFieldRequest():
            source = f"Put a steady, broadband source that radiates evenly at {request.source}."
            return f"Take any hand-fed tone off. {source} Leave the room otherwise empty"
        case _:
            air = "Run the air handling and the exhaust extraction as in a test. "
            air *= isinstance(request, EmptyDynoRequest)
            return f"Take any loudspeaker out, and any hand-fed tone off. {air}{_EMPTY}"
