"""What tests of every layer share."""

import asyncio
import os
import re
import shutil
import socket
from pathlib import Path
from unittest import mock

import pytest


def need_program(name):
    """The path of a system program. Without it a user's test is skipped, and one in CI fails."""
    path = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"this test needs the program {name!r}, which is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def until(condition, within_s=30):
    """Wait for `condition()` to be true, and return its value."""
    async with asyncio.timeout(within_s):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return value


def clock_runs_on():
    """For a thread that is made to hang: the fast clock must not wait for it, as no real cell would."""
    return mock.patch.object(asyncio.get_running_loop(), "_patience_s", 0)


def was_a_pause(reasons):
    """On the real clock, a computer that pauses rightly spoils a run, and an operator would repeat it."""
    words = r"ms late|fallen behind|no speed has gone out|no reply within|sends no roller speed|a gap of"
    return any(re.search(words, reason) for reason in reasons)


def outside(*parts):
    """Other people's files, which are no part of the project."""
    if "HEMICELL_OUTSIDE_DATA" not in os.environ:
        pytest.skip("HEMICELL_OUTSIDE_DATA does not name a folder with other people's files")
    return Path(os.environ["HEMICELL_OUTSIDE_DATA"], *parts)
