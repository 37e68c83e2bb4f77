"""Five seconds of a vehicle's sound at one speed, real or simulated (UN R138, Annex 3, 3.3 and 4.3)."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

import numpy as np

from ...drivers.avas.injector import Injector
from ...drivers.avas.profile import LEASE_S
from ...drivers.clock import now
from ..acoustics.levels import decibels, energy
from ..acoustics.planes import Stand
from ..acoustics.screening import Screened
from ..errors import SpoiltError
from ..recording import Recording
from ..requests import AvasRequest
from ..rules.r138.runs import DEFAULT_MODE
from . import triggers
from .bench import Bench
from .driving import gear_for, hold_with_pedal, load_vehicle, run_up, standstill
from .waiting import confirmed, deadline, last_audio, last_frames

MEASURING_S = 5.0
UNCONFIRMED = "injection_unconfirmed"
"""The mark of a run whose output could not tell whether the speed reached the vehicle."""

_LETTERS = {"drive": "D", "reverse": "R", "park": "P"}
_RAMP_S, _CONFIRMING_S = 15.0, 5.0
_SETTLED_DB, _SETTLING_S, _LOOK_S = 0.5, 15.0, 0.25


async def steady_sound(bench: Bench, request: AvasRequest, stand: Stand, settle_s: float | None) -> None:
    if request.trigger:
        mode = "" if request.mode == DEFAULT_MODE else f" and the mode {request.mode}"
        await confirmed(bench, f"Select {_LETTERS[request.position]}{mode}")
    async with AsyncExitStack() as during:
        await during.enter_async_context((_injected if request.is_injected else _on_rollers)(bench, request))
        if request.kind == "shift":
            await during.enter_async_context(
                bench.microphones.audio.listen([*stand.middle.values()], bench.audio)
            )
        bench.announce("preparing", "Waiting for the sound to settle.")
        await (asyncio.sleep(settle_s) if settle_s else _settled(bench, stand.needed))
        bench.announce("measuring", f"Measuring for {MEASURING_S:g} s.")
        start = bench.marks["start_t"] = now()
        bench.record_from = start - 2
        await asyncio.sleep(MEASURING_S)
        bench.note_ambient(since=start)
        await last_frames(bench, start, start + MEASURING_S, stand.needed)
        if request.kind == "shift":
            await last_audio(bench, start, MEASURING_S, [*stand.middle.values()])


@asynccontextmanager
async def _injected(bench: Bench, request: AvasRequest) -> AsyncIterator[None]:
    """Methods B and D (Annex 3, 3.3.2.2 and 3.3.3.2). A standstill needs no output."""
    if (injector := bench.injector) is None:
        yield
        return
    bench.announce("preparing", f"Injecting {request.speed_kmh} km/h in {_LETTERS[request.position]}.")
    injector.start(request.speed_kmh, request.position, request.mode)
    async with asyncio.TaskGroup() as tasks:
        renewal = tasks.create_task(_keep_renewing(injector), name="injection")
        async with deadline(_RAMP_S, f"The injected speed did not reach {request.speed_kmh} km/h"):
            while not (injector.sent and injector.sent[-1].asked_kmh == request.speed_kmh):  # noqa: ASYNC110
                await asyncio.sleep(0.02)
        yield
        ended = now()
        async with deadline(_CONFIRMING_S, "The last frames of the injected speed were not confirmed"):
            while not injector.has_checked(ended):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        renewal.cancel()
        _renew(injector)
    if not injector.is_confirming:
        bench.marks[UNCONFIRMED] = 1


async def _keep_renewing(injector: Injector) -> None:
    while True:
        _renew(injector)
        await asyncio.sleep(LEASE_S / 10)


def _renew(injector: Injector) -> None:
    is_alive = injector.renew()
    if injector.fault:
        raise SpoiltError(f"{injector.fault} Repeat the run.")
    if not is_alive:
        raise SpoiltError(f"The injected speed expired: the service stalled for over {LEASE_S:g} s.")


@asynccontextmanager
async def _on_rollers(bench: Bench, request: AvasRequest) -> AsyncIterator[None]:
    """Method C (Annex 3, 3.3.2.1, 3.3.3.1 and 3.3.3.3)."""
    assert bench.config.dyno
    dyno, gear = bench.dyno, request.gear or gear_for(bench.config, request.position)
    if not request.speed_kmh:
        await standstill(
            bench, f"Stop the rollers, select {_LETTERS[request.position]} and release the brake."
        )
        if gear is not None and dyno.has_gear:
            await dyno.set_gear(gear)
        yield
        return
    backwards = request.kind == "reverse"
    kmh = -request.speed_kmh if backwards else request.speed_kmh
    shown_kmh = kmh if bench.config.dyno.read.shows_direction else request.speed_kmh
    async with asyncio.TaskGroup() as tasks:
        robot = None
        if dyno.controls:
            await load_vehicle(bench)
            if dyno.has_pedal:
                bench.announce("preparing", f"Running up to {kmh} km/h.")
                await run_up(bench, kmh, gear)
            await dyno.simulate_road()
        if dyno.has_pedal:
            robot = tasks.create_task(hold_with_pedal(bench, kmh), name="driver robot")
        bench.cue_kmh = request.speed_kmh
        bench.announce("armed", f"Hold {request.speed_kmh} km/h {'in reverse' if backwards else 'forward'}.")
        async with deadline(bench.config.limits.armed_s, f"The speed did not settle at {kmh} km/h"):
            await triggers.speed_is_steady(bench, shown_kmh, 0.3 if robot else min(1, abs(kmh) / 2), hold_s=1)
        yield
        if robot:
            robot.cancel()


async def _settled(bench: Bench, ids: list[str]) -> None:
    """Until two seconds in a row have the same mean level. A microphone that is not heard fails later."""
    began = now()
    await asyncio.sleep(2 - _LOOK_S)
    while now() < began + _SETTLING_S:
        await asyncio.sleep(_LOOK_S)
        recent = Recording({}, bench.microphones.frames_since(now() - 3), {})
        heard = Screened.of(recent, bench.config.limits.max_gap_s).channels(ids)
        changes_db = {}
        for mic, channel in heard.items():
            seconds = [channel.within(end - 1, end) for last in channel.t[-1:] for end in (last - 1, last)]
            if seconds and all(map(len, seconds)):
                changes_db[mic] = np.ptp(decibels(np.array([energy(second).mean() for second in seconds])))
        if max(changes_db.values(), default=0) <= _SETTLED_DB:
            return
    raise SpoiltError(
        f"The sound did not settle to {_SETTLED_DB} dB within {_SETTLING_S:g} s. If it is meant to swell"
        " and fade, give the campaign a settle_s."
    )
