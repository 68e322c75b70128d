import warnings

import pytest

from tests.simulated.device import simulated


@pytest.fixture(autouse=True)
def staying_on_the_device():
    """A refusal must fail the test, not just move its run to the CPU."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*runs on the CPU")
        yield


@pytest.fixture
def device():
    with simulated() as device:
        yield device
