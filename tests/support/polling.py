"""The delay of a poll at 100 Hz. As a program: pymodbus alone polls a port until it is signalled."""

import asyncio
import json
import signal
import sys
import time

from pymodbus.client import AsyncModbusTcpClient

PERIOD_S = 0.01


class Schedule:
    """A poll's delay runs from when it was due until its reply is in hand."""

    def __init__(self):
        self.due, self.delays = time.monotonic(), []

    def answered(self):
        now = time.monotonic()
        self.delays.append((now, now - self.due))
        self.due = max(self.due + PERIOD_S, now)


async def poll(port):
    signalled = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, signalled.set)
    async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:
        schedule = Schedule()
        while not signalled.is_set():
            await client.read_input_registers(0, count=9)
            schedule.answered()
            await asyncio.sleep(schedule.due - time.monotonic())
    print(json.dumps(schedule.delays))


if __name__ == "__main__":
    asyncio.run(poll(int(sys.argv[1])))
