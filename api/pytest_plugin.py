"""The pytest plugin. Every pytest run in the environment loads it, so it imports nothing until it is used."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from .rig import Rig


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "hemicell(regulation, vehicle, seed, speed_up, faults, ...): sets up hemicell_rig"
    )


@pytest.fixture
def hemicell_rig(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator["Rig"]:
    """A running Hemicell service on a simulated cell, set up by the `hemicell` marks."""
    from .rig import Rig

    options: dict[str, Any] = {}
    for mark in request.node.iter_markers("hemicell"):  # the nearest comes first
        if mark.args:
            raise TypeError(f'The hemicell mark takes keywords, such as regulation="r138", not {mark.args}.')
        options = {**mark.kwargs, **options}
    options.setdefault("directory", tmp_path_factory.mktemp("hemicell"))
    with Rig(**options) as rig:
        yield rig
