"""Corrupt values on their way from the simulated cell to the service, and in a stored recording."""

import asyncio
import struct
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np
from pydantic import TypeAdapter

from hemicell.drivers.registers import decode, encode
from hemicell.drivers.rows import Rows
from hemicell.service.acoustics.channels import channels
from hemicell.service.recording import Recording
from hemicell.service.regulations import SETUP
from hemicell.service.requests import RunRequest

from .field_devices import Device
from .lab import lab


class CorruptingGateway(Device):
    """It passes everything on to the simulated dyno, but changes a signal in some of the replies."""

    def __init__(self):
        super().__init__()
        self.config = self._dyno = None
        self._signal, self._change, self.left = None, None, 0

    def corrupt(self, name, change, polls=1):
        """`change` makes the corrupt value from the true one, or a list of its registers."""
        self._signal, self._change, self.left = getattr(self.config.read, name), change, polls

    async def answer(self, pdu):
        port = int(self.config.url.rpartition(":")[2])
        reader, writer = self._dyno = self._dyno or await asyncio.open_connection("127.0.0.1", port)
        writer.write(struct.pack(">HHHB", 1, 0, len(pdu) + 1, 1) + pdu)
        reply = (await reader.readexactly(int.from_bytes((await reader.readexactly(6))[4:])))[1:]
        first, count = struct.unpack(">HH", pdu[1:5])
        if not (self.left and pdu[0] == 4 and first <= self._signal.address < first + count):
            return reply
        self.left -= 1
        words = list(struct.unpack(f">{count}H", reply[2:]))
        own = slice(self._signal.address - first, self._signal.addresses.stop - first)
        value = self._change(decode(self._signal, words[own]))
        words[own] = value if isinstance(value, list) else encode(self._signal, value)
        return reply[:2] + struct.pack(f">{count}H", *words)


@asynccontextmanager
async def corrupting_lab(directory, **options):
    """Gives a lab, and the gateway through which its service reaches the dyno."""
    async with (gateway := CorruptingGateway()).on_a_socket() as address:

        def change(config):
            gateway.config = config.dyno
            return {"dyno": config.dyno.model_copy(update={"url": f"tcp://{address}"})}

        async with lab(directory, change=change, **options) as cell:
            yield cell, gateway


async def stored(cell, run):
    """The arguments from which that run's readings are made."""
    request = TypeAdapter(RunRequest).validate_python(run["request"])
    recording = Recording.from_bytes(await cell.service.store.recording(run["id"]))
    return request, recording, cell.service.config, SETUP.validate_python(cell.sim.campaign(cell.regulation))


def with_samples(recording, name, t, change, count=1):
    """With `count` samples of a dyno column changed, from that time on."""
    values = recording.dyno[name].copy()
    own = slice(first := np.searchsorted(recording.dyno["t"], t), first + count)
    values[own] = change(values[own])
    return replace(recording, dyno={**recording.dyno, name: values})


def with_levels(recording, mic, t, change, count=1, band=None):
    """Likewise of a microphone's overall level, or of one of its bands."""
    order = sorted((f for f in recording.frames if mic in f.laf), key=lambda frame: frame.seq)
    first, changed = int(np.searchsorted(channels(recording.frames, [mic])[mic].t, t)), {}
    for frame in order:
        if (own := slice(max(first, 0), max(first + count, 0))).stop and own.start < frame.count:
            laf, bands = dict(frame.laf), dict(frame.bands)
            levels = (laf if band is None else bands)[mic] = (laf if band is None else bands)[mic].copy()
            at = own if band is None else (own, band)
            levels[at] = change(levels[at])
            changed[id(frame)] = replace(frame, laf=Rows.of(laf), bands=bands)
        first -= frame.count
    return replace(recording, frames=[changed.get(id(frame), frame) for frame in recording.frames])
