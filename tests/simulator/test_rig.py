from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from drivers import DeviceError
from simulator import SimulatedRig
from tests.drivers.bench import DRIVERS, assert_is_the_small_shot, open_driver, prepare, shoot


def one_shot(seed=0, stream=0):
    """Through all four drivers."""
    with (
        SimulatedRig(seed=seed, stream=stream) as sim,
        open_driver(sim, "daq") as daq,
        open_driver(sim, "board") as board,
        open_driver(sim, "bias") as bias,
        open_driver(sim, "gauge") as gauge,
    ):
        bias.ramp_to(5)
        assert gauge.read().good
        prepare(board, daq)
        record = shoot(board, daq)
        assert not (sim.is_safe or sim.is_released)
    assert_is_the_small_shot(daq, record)
    assert sim.is_safe and sim.is_released
    assert sim.daq.records == 1
    return record


def test_the_seed_and_stream_decide_the_samples():
    first = one_shot()
    assert np.array_equal(first, one_shot())
    assert not np.array_equal(first, one_shot(seed=1))
    assert not np.array_equal(first, one_shot(stream=1))


def test_rigs_in_several_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(one_shot, range(8)))
    assert np.array_equal(together, [one_shot(seed) for seed in range(8)])


def test_identities_do_not_depend_on_which_rig_it_is():
    with SimulatedRig() as one, SimulatedRig() as other:
        for section in DRIVERS:
            with open_driver(one, section) as first, open_driver(other, section) as second:
                assert first.identity == second.identity


def test_devices_keep_their_state_between_sessions():
    with SimulatedRig() as sim:
        bias = open_driver(sim, "bias")
        bias.ramp_to(3)
        sim.bias.dead = True
        with pytest.raises(DeviceError):
            bias.close()
        sim.bias.dead = False
        with open_driver(sim, "bias") as again:
            assert again.found_live_v == 3


@pytest.mark.parametrize("section", DRIVERS)
def test_a_closed_rig_is_unreachable(section):
    with SimulatedRig() as sim:
        open_driver(sim, section).close()
    with pytest.raises(DeviceError):
        open_driver(sim, section)


def test_closing_the_rig_does_not_make_it_safe():
    with SimulatedRig() as sim:
        board = open_driver(sim, "board")
        prepare(board)
    with pytest.raises(DeviceError, match="no longer valid"):
        board.close()
    assert sim.board.enabled and not sim.is_safe
