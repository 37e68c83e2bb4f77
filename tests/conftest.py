"""Async tests run on the simulator's fast loop, or in real time when marked `real_time`."""

import asyncio
import inspect

import pytest
from hypothesis import settings

from hemicell.api.process import keep_time
from hemicell.simulation.fast_loop import run_fast

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "real_time: run this async test on an ordinary event loop")
    config.addinivalue_line("markers", "system: long, or needs a real clock, a browser or a server program")


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    test = pyfuncitem.obj
    if not inspect.iscoroutinefunction(test):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}
    if pyfuncitem.get_closest_marker("real_time"):
        keep_time()
        asyncio.run(test(**arguments))
    else:
        run_fast(test(**arguments))
    return True
