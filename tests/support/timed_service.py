"""`hemicell serve` with stop-watches. At its end it writes their readings to the file in $TIMINGS."""

import atexit
import json
import os
import time
from bisect import bisect_left
from pathlib import Path

from hemicell.api.cli import app
from hemicell.drivers.dyno import Dyno
from hemicell.service.acoustics.channels import channels
from hemicell.service.events import Events
from hemicell.service.procedures import pass_by
from support.polling import Schedule

schedule, waits, verdicts = Schedule(), [], []
sample, last_frames, publish = Dyno._sample, pass_by.last_frames, Events.publish


async def timed_sample(dyno):
    taken = await sample(dyno)
    schedule.answered()
    return taken


async def timed_last_frames(bench, start, end, ids):
    await last_frames(bench, start, end, ids)
    waits.append((bench.microphones.frames_since(bench.record_from), end, ids))


def timed_publish(events, name, data):
    publish(events, name, data)
    if name == "run" and data.ended and len(waits) > len(verdicts):
        verdicts.append(time.monotonic())


def last_frame_at(frames, end, ids):
    """When the first frame came with which every microphone reached the end of the reading."""

    def is_enough(last):
        return all(len(c.t) and c.t[-1] >= end for c in channels(frames[: last + 1], ids).values())

    return frames[bisect_left(range(len(frames)), True, key=is_enough)].received


def write():
    verdicts_s = [at - last_frame_at(*wait) for wait, at in zip(waits, verdicts, strict=False)]
    Path(os.environ["TIMINGS"]).write_text(json.dumps({"polls": schedule.delays, "verdicts_s": verdicts_s}))


if __name__ == "__main__":
    Dyno._sample, pass_by.last_frames, Events.publish = timed_sample, timed_last_frames, timed_publish
    atexit.register(write)
    app()
