"""Async tests run on the simulator's fast loop, or in real time when marked `real_time`.

`make test` runs what is quick and repeats exactly. `make test-system` runs the tests marked `system`.
"""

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
def pytest_collection_modifyitems(items):
    """Those that plainly need the real clock, the browser or PostgreSQL need no mark of their own."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if (
            item.get_closest_marker("real_time")
            or {"page", "hemicell_rig", "server"}.intersection(item.fixturenames).difference(parameters)
            or any(isinstance(value, str) and value == "postgresql" for value in parameters.values())
        ):
            item.add_marker(pytest.mark.system)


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
