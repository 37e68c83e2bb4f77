"""Waveform files put together byte by byte, and read back whole."""

import struct

import numpy as np

from hemicell.service.files.waveforms import open_waveforms


def read(path, numbers=None, size=1000):
    """The file's channels, its warnings, and the samples of each channel."""
    with open_waveforms(path) as file:
        numbers = numbers or [own.number for own in file.channels]
        samples = [np.concatenate([np.empty((0, 1)), *file.blocks([n], size)])[:, 0] for n in numbers]
        return file.channels, " ".join(file.warnings), samples


def chunk(name, content, size=None):
    return (
        name + struct.pack("<I", len(content) if size is None else size) + content + bytes(len(content) % 2)
    )


def wav(data, channels=1, bits=16, width=2, kind=1, before=b"", after=b"", size=None, riff_size=None, used=0):
    """At 48 kHz. The sizes are true unless given. With `used` bits, the format is the extensible one."""
    frame = channels * width
    form = struct.pack("<HHIIHH", 0xFFFE if used else kind, channels, 48_000, 48_000 * frame, frame, bits)
    if used:
        form += struct.pack("<HHIH", 22, used, 0, kind) + bytes.fromhex("000000001000800000aa00389b71")
    body = b"WAVE" + chunk(b"fmt ", form) + before + chunk(b"data", data, size) + after
    return chunk(b"RIFF", body, riff_size)


def uff58(data, count, name="Mic", unit="Pa", step="2.08333E-05", start="0.0", **form):
    """A dataset around `data`. It is binary if it has a byte `order`, and uneven if `step` is None."""
    form = {"function": 1, "precision": 2, "quantity": 21, "order": 0, "x": (17, "s"), "label": "p"} | form
    kind = f"    58b{form['order']:6}{2:6}{11:12}{len(data):12}" if form["order"] else "    58"
    axes = [
        (form["x"][0], "x", form["x"][1]),
        (form["quantity"], form["label"], unit),
        *[(0, "NONE", "NONE")] * 2,
    ]
    lines = [
        *("    -1", kind, name, *["NONE"] * 4),
        f"{form['function']:5}{0:10}{0:5}{0:10} {'NONE':10}{0:10}{0:4} {'NONE':10}{0:10}{0:4}",
        f"{form['precision']:10}{count:10}{bool(step):10}{start:>13}{step or '0.0':>13}{'0.0':>13}",
        *(f"{quantity:10}{0:5}{0:5}{0:5} {label:20} {own:20}" for quantity, label, own in axes),
    ]
    return "\n".join([*lines, ""]).encode(form.get("encoding", "utf-8")) + data + b"    -1\n"


def text_lines(numbers, field="%13.5E", per_line=6):
    rows = [numbers[at : at + per_line] for at in range(0, len(numbers), per_line)]
    return "".join(field * len(row) % tuple(row) + "\n" for row in rows).encode()
