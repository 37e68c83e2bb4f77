"""Control words, against a drive whose state machine is written here and knows nothing of the sequences."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from hemicell.drivers.clock import now
from hemicell.drivers.dyno import Dyno, DynoError
from hemicell.drivers.dyno_config import DynoConfig
from hemicell.drivers.validation import InputError, validate
from hemicell.service.safe_state import SafeState
from support import until

MODE, SPEED, CONTROL = 0, 1, 9
DISABLED, READY, ON, ENABLED, FAULT = 0x40, 0x21, 0x23, 0x27, 0x08
NEXT = {(DISABLED, 6): READY, (READY, 7): ON, (ON, 0xF): ENABLED, (FAULT, 0x80): DISABLED}


def write(value, register="control"):
    return {"write": register, "value": value}


def wait(equals, **keys):
    return {"wait": "status", "mask": 0x6F, "equals": equals, **keys}


ENABLE = [write(6), wait(READY), write(7), wait(ON), write(0xF), wait(ENABLED)]
STOP, RESET = [write(2), wait(DISABLED, within_s=0.2)], [write(0x80), {"pause_s": 0.6}, wait(DISABLED)]


def section(url="tcp://127.0.0.1", sequences=None, **keys):
    names = ("mode", "speed", "f0", "f1", "f2", "test_mass", "pedal", "gear")
    return {
        "url": url,
        "control": "full",
        "heartbeat_waiver": "the rollers may keep turning if the service dies",
        "read": {"speed": {"table": "input", "address": 0}},
        "write": {name: {"table": "holding", "address": at} for at, name in enumerate(names)},
        "registers": {
            "control": {"table": "holding", "address": CONTROL},
            "status": {"table": "input", "address": 9},
        },
        "sequences": {"enable": ENABLE, "stop": STOP, "reset": RESET} | (sequences or {}),
    } | keys


class Drive:
    """It takes 50 ms over each change of state."""

    def __init__(self, device):
        self.device, self.refuses, self.reads_hang, self._change = device, set(), False, None
        device.put("input", 0, 0)
        self.show(DISABLED)
        device.tamper = self._react

    @property
    def state(self):
        return self.device.words["input", 9]

    @property
    def words(self):
        return [value for address, value in self.device.writes if address == CONTROL]

    def show(self, state):
        self.device.put("input", 9, state)

    async def _react(self, request, reply):
        if request[0] != 16:
            return None if self.reads_hang else reply
        if self.device.writes[-1] in self.refuses:
            return b"\x90\x04"
        address, word = self.device.writes[-1]
        stopped = DISABLED if word == 2 and self.state != FAULT else None
        if address == CONTROL and (state := stopped or NEXT.get((self.state, word))):
            if self._change:
                self._change.cancel()
            self._change = asyncio.get_running_loop().call_later(0.05, self.show, state)
        return reply


@pytest.fixture
def drive(device):
    return Drive(device)


@asynccontextmanager
async def driven(device, **keys):
    async with device.tcp() as url, Dyno(DynoConfig.model_validate(section(url, **keys))) as dyno:
        await dyno.next_sample()
        safe = SafeState(dyno, None, follow_s=3)
        yield dyno, safe
        await safe.close()


async def test_it_is_enabled_before_the_set_point_once_in_a_run_and_anew_after_a_stop(device, drive):
    async with driven(device) as (dyno, safe):
        await dyno.hold_speed(30)
        await dyno.simulate_road()
        assert device.writes == [(CONTROL, 6), (CONTROL, 7), (CONTROL, 15), (SPEED, 30), (MODE, 1), (MODE, 2)]
        assert drive.state == ENABLED
        device.writes.clear()
        await safe.command()
        assert device.writes == [(6, 0), (MODE, 0), (SPEED, 0), (7, 0), (CONTROL, 2)]
        await dyno.simulate_road()
        assert drive.words == [2, 6, 7, 15] and safe.problem is None


async def test_a_status_that_does_not_come_is_named_and_nothing_follows(device, drive):
    drive.show(FAULT)
    async with driven(device) as (dyno, _):
        with pytest.raises(
            DynoError, match=r"step 2.*status & 0x006f = 0x0021 within 0.5 s; it reads 0x0008"
        ):
            await dyno.hold_speed(30)
    assert device.writes == [(CONTROL, 6)]


@pytest.mark.parametrize("is_cancelled", [True, False])
@pytest.mark.parametrize("after_s", [0, 0.02, 0.05, 0.06, 0.3, 1.05, 1.07, 1.11, 1.13])
async def test_a_stop_neither_waits_for_an_enable_nor_lets_it_go_on(device, drive, after_s, is_cancelled):
    enable = [*ENABLE[:2], {"pause_s": 1}, *ENABLE[2:]]
    async with driven(device, sequences={"enable": enable}) as (dyno, safe):
        moving = asyncio.create_task(dyno.hold_speed(30))
        await asyncio.sleep(after_s)
        if is_cancelled:
            moving.cancel()
        asked, stop = now(), asyncio.create_task(safe.command())
        await until(lambda: (CONTROL, 2) in device.writes)
        assert now() - asked <= 0.011
        await stop
        await asyncio.wait([moving])
        assert moving.cancelled() or isinstance(moving.exception(), DynoError)
        await asyncio.sleep(2)
    assert device.writes[device.writes.index((6, 0)) :] == [
        (6, 0),
        (MODE, 0),
        (SPEED, 0),
        (7, 0),
        (CONTROL, 2),
    ]
    assert drive.state == DISABLED


async def test_reads_that_hang_hold_up_no_write_of_the_stop(device, drive):
    stop = [write(2), {"pause_s": 0.1}, wait(DISABLED, within_s=0.2), write(0)]
    async with driven(device, timeout_s=2, sequences={"stop": stop}) as (dyno, safe):
        drive.reads_hang = True
        moving = asyncio.create_task(dyno.hold_speed(30))
        await until(lambda: drive.words == [6])
        asked = now()
        await safe.command()
        assert drive.words == [6, 2, 0] and now() - asked < 0.1 + 0.1 + 0.1 + 0.2 + 0.1
        assert "step 3 of the stop sequence" in safe.problem
        drive.reads_hang = False
        await asyncio.gather(moving, return_exceptions=True)


async def test_a_failing_step_of_the_stop_skips_no_other_and_the_stop_is_repeated(device, drive):
    stop = [write(0x10F), wait(0x07, within_s=0.2), write(2)]
    async with driven(device, sequences={"stop": stop}) as (dyno, safe):
        await dyno.hold_speed(30)
        drive.refuses = {(MODE, 0), (CONTROL, 0x10F)}
        await safe.command()
        assert drive.words[-1] == 2 and device.words["holding", SPEED] == 0
        assert all(part in safe.problem for part in ("stop the rollers", "step 1 of", "step 2 of"))
        assert dyno.withholds_heartbeat
        await until(lambda: drive.words.count(2) == 3)


async def test_two_stops_at_once_do_not_mix_their_words(device, drive):
    async with driven(device, sequences={"stop": [write(0x10F), {"pause_s": 0.1}, write(2)]}) as (_, safe):
        await asyncio.gather(safe.command(), safe.command())
    assert drive.words == [0x10F, 2, 0x10F, 2]


async def test_a_reset_gets_through_while_the_faulted_drive_confirms_no_stop(device, drive):
    async with driven(device) as (_, safe):
        drive.show(FAULT)
        await safe.command()
        assert "it reads 0x0008" in safe.problem
        assert await safe.reset_drive() == []
        assert (drive.state, safe.problem, safe.stopping) == (DISABLED, None, False)
    assert set(drive.words) == {2, 0x80} and drive.words[-1] == 2


async def test_no_reset_unless_the_set_point_is_cleared(device, drive):
    async with driven(device) as (_, safe):
        drive.refuses = {(SPEED, 0)}
        assert "clear the set point" in (await safe.reset_drive())[0]
    assert 0x80 not in drive.words


async def test_a_stop_breaks_into_a_reset(device, drive):
    async with driven(device, sequences={"reset": [write(0), {"pause_s": 5}, write(0x80)]}) as (_, safe):
        reset = asyncio.create_task(safe.reset_drive())
        await until(lambda: drive.words == [0])
        async with asyncio.timeout(0.1):
            await safe.command()
        assert "A stop came in between" in (await reset)[0]
    assert 0x80 not in drive.words


async def test_observing_writes_no_word(device, drive):
    async with driven(device, control="observe") as (dyno, safe):
        await safe.command()
        for command in (dyno.hold_speed(30), dyno.simulate_road(), dyno.reset_drive()):
            with pytest.raises(DynoError, match='control = "full"'):
                await command
    assert not device.writes


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sequences": {"stop": []}}, "enable needs a stop"),
        ({"sequences": {"stop": [write(2), wait(0x40, within_s=20)]}}, "1 s in all, not 20"),
        ({"sequences": {"reset": [write(0x80), write(0xF)]}}, r"reset\[1\].*enables or moves"),
        ({"sequences": {"stop": [write(1, "mode")]}}, r"stop\[0\].*enables or moves"),
        ({"sequences": {"reset": [write(1, "contrl")]}}, "no register 'contrl'; there are control, status"),
        ({"sequences": {"reset": [write(1, "status")]}}, "cannot be written"),
        ({"sequences": {"reset": [write(0x10000)]}}, "does not fit"),
        ({"sequences": {"reset": [write(1) | {"pause_s": 1}]}}, "a step has either"),
        ({"sequences": {"reset": [{"wait": "status"}]}}, "a step has either"),
        ({"sequences": {"reset": [wait(0x10)]}}, "outside mask"),
        ({"sequences": {"reset": [wait(0, mask=0x10000)]}}, "bits that status does not have"),
        (
            {
                "registers": section()["registers"]
                | {"status": {"table": "input", "address": 9, "type": "int16"}},
                "sequences": {"enable": [{"wait": "status", "equals": 0x8040}]},
            },
            "status never reads 0x8040",
        ),
        ({"write": None, "control": "observe"}, r"need a \[dyno.write\]"),
        ({"registers": {"speed": {"table": "holding", "address": 30}}}, "registers.speed needs a name"),
        (
            {"registers": section()["registers"] | {"control": {"table": "holding", "address": MODE}}},
            'share an address; write to "mode"',
        ),
    ],
)
def test_sequences_that_cannot_work_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        validate(DynoConfig, section(**keys), "dyno")
