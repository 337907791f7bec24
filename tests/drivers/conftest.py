import pytest

from simulator import SimulatedRig
from tests.drivers.bench import open_driver


@pytest.fixture
def sim():
    with SimulatedRig() as rig:
        yield rig


@pytest.fixture
def daq(sim):
    with open_driver(sim, "daq") as driver:
        yield driver


@pytest.fixture
def board(sim):
    with open_driver(sim, "board") as driver:
        yield driver


@pytest.fixture
def bias(sim):
    with open_driver(sim, "bias") as driver:
        yield driver


@pytest.fixture
def gauge(sim):
    with open_driver(sim, "gauge") as driver:
        yield driver
