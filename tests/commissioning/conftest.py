import pytest

from support.own_meters import OwnMeters


@pytest.fixture
def own_meters():
    return OwnMeters()
