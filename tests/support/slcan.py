"""An slcan adapter that keeps what it is sent, written from the protocol."""

import asyncio
from contextlib import asynccontextmanager
from typing import NamedTuple

from hemicell.drivers.clock import now
from hemicell.simulation.tcp import loopback_server


class Frame(NamedTuple):
    t: float
    identifier: int
    data: bytes

    def bits(self, start, length):
        """An Intel signal."""
        return int.from_bytes(self.data, "little") >> start & (2**length - 1)


class Adapter:
    def __init__(self):
        self.frames, self.reply = [], b"z\r"

    @asynccontextmanager
    async def plugged_in(self, port=0):
        async def serve(reader: asyncio.StreamReader, writer):
            while line := (await reader.readuntil(b"\r")).decode():
                if line[0] in "tT" and self.reply == b"z\r":
                    end = 4 if line[0] == "t" else 9
                    self.frames.append(Frame(now(), int(line[1:end], 16), bytes.fromhex(line[end + 1 :])))
                writer.write(self.reply if line[0] in "tT" else b"\r")

        async with loopback_server(serve, port) as self.port:
            yield {"kind": "can", "interface": "slcan", "channel": f"socket://127.0.0.1:{self.port}"}
