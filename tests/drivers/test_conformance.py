"""What any board and DAQ must do: the emulator, each version's Verilog, and a real rig (`--rig`).

These tests see only the drivers. They never open the bias source, and while the board is enabled
its output is limited to 50 mV.
"""

from contextlib import ExitStack

import numpy as np
import pytest

from drivers import Board, Daq, DeviceError, RetakeError
from firmware import registers
from labctl.rig.bench import Bench
from labctl.rig.config import load_rig
from tests.drivers.bench import (
    DRIVE_V,
    assert_is_the_small_shot,
    drive_raw,
    prepare,
    shoot,
    table_for,
)
from tests.drivers.redpitaya.server import through_ssh
from tests.firmware.tools import needs_hdl
from tests.firmware.version_1 import fit_version_1

SIMULATED = {
    "emulator": ("simulated", {}),
    "hdl": ("simulated", {"sim.board": "hdl"}),
    "firmware-1": ("simulated", {"sim.board": "hdl"}),
    "redpitaya-ssh": ("redpitaya", {}),
    # Its every clock is simulated, so the network's time is left out.
    "redpitaya-hdl": ("redpitaya", {"sim.board": "hdl", "sim.link_round_trip_ms": 0}),
}


def pytest_generate_tests(metafunc):
    kinds = [
        pytest.param(kind, marks=needs_hdl if "sim.board" in settings else ())
        for kind, (_, settings) in SIMULATED.items()
    ]
    if metafunc.config.getoption("--rig"):
        kinds.append("real")
    metafunc.parametrize("bench", kinds, indirect=True)


@pytest.fixture
def bench(request, tmp_path, monkeypatch):
    rig, settings = SIMULATED.get(request.param, (request.config.getoption("--rig"), {}))
    if request.param == "firmware-1":
        fit_version_1(monkeypatch)
    with ExitStack() as held:
        if request.param.endswith("ssh"):
            held.enter_context(through_ssh(tmp_path))
        bench = Bench(load_rig(rig, settings), seed=0)
        held.callback(bench.close)
        yield bench


@pytest.fixture
def board(bench):
    with bench.connect(Board, "board") as driver:
        yield driver


@pytest.fixture
def daq(bench, board):
    with bench.connect(Daq, "daq") as driver:
        yield driver


def monitor_v(daq):
    return daq.volts(daq.record(2000))[2, 1000:].mean()


def drive_of(volts):
    return pytest.approx(volts, abs=DRIVE_V / 5)


def test_board_opens_safe_and_says_its_version(board, daq):
    assert str(board.read("version")) == board.identity["firmware"]
    assert [board.read(r.name) for r in registers.CONTROLS] == [r.reset for r in registers.CONTROLS]
    assert monitor_v(daq) == drive_of(0)


def test_every_control_holds_its_extremes(board):
    for register in registers.CONTROLS:
        if register.name != "enable":
            for raw in (register.minimum, register.maximum, register.reset):
                board.write(register.name, raw)
                assert board.read(register.name) == raw
    assert board.read("live_drive") == 0


def test_a_record_needs_no_trigger_and_may_have_any_length(daq):
    for samples in (2, 1001, 5000):
        assert daq.record(samples).shape == (3, samples)


def test_board_and_daq_see_the_same_light(board, daq):
    seen_v = daq.volts(daq.record(2000))[:2].mean(axis=1)
    assert board.inputs_v() == pytest.approx(seen_v, abs=0.5)


def test_each_shot_plays_the_table_in_step_with_the_record(board, daq):
    prepare(board, daq)
    before = board.status()
    for _ in range(3):
        assert_is_the_small_shot(daq, shoot(board, daq))
    after = board.status()
    assert (after.triggers - before.triggers, after.shots - before.shots) == (3, 3)
    assert not (after.playing or after.tripped or after.watchdog)


def test_a_long_table_is_stored_and_replaced(board, daq):
    t_s = np.arange(200) * 1e-4
    zigzag = table_for(board, t_s, np.random.default_rng(1).uniform(-DRIVE_V, DRIVE_V, 200))
    board.upload(zigzag)
    assert board.read("table_length") == zigzag.segments > 150
    prepare(board, daq)
    assert_is_the_small_shot(daq, shoot(board, daq))


def test_no_trigger_means_no_record_and_the_next_shot_is_clean(board, daq):
    prepare(board, daq)
    daq.arm()
    with pytest.raises(RetakeError, match="no trigger"):
        daq.read(timeout_s=0.02, poll_s=0.01)
    assert_is_the_small_shot(daq, shoot(board, daq))


def test_the_comparator_chooses_the_side_and_the_limit_binds(board, daq):
    prepare(board)
    board.write_all({"rest_x0": 0, "rest_x1": 2 * drive_raw(board)})
    for side in (1, -1):
        board.write("offset", 1000 * side)
        assert monitor_v(daq) == drive_of(side * DRIVE_V)


def test_the_watchdog_zeroes_the_drive_unless_it_is_fed(bench, board, daq):
    watchdog_s = 0.02 if bench.simulation else 0.2  # a real host can be late
    prepare(board, watchdog_s=watchdog_s)
    for _ in range(5):
        bench.clock.sleep(watchdog_s / 4)
        board.heartbeat()
    assert (board.status().watchdog, board.read("live_drive")) == (False, -drive_raw(board))
    bench.clock.sleep(1.25 * watchdog_s)
    assert board.status().watchdog
    assert monitor_v(daq) == drive_of(0)
    with pytest.raises(DeviceError, match="watchdog"):
        board.fire()
    board.enable()
    assert (board.status().watchdog, board.read("live_drive")) == (False, -drive_raw(board))


def test_an_excursion_zeroes_the_drive_until_it_is_cleared(board, daq):
    prepare(board)
    board.write_all({"trip_level": 1000, "offset": 2000})
    assert monitor_v(daq) == drive_of(0)
    board.write("offset", 0)
    assert monitor_v(daq) == drive_of(0)
    with pytest.raises(DeviceError, match="excursion"):
        board.fire()
    board.enable()
    assert monitor_v(daq) == drive_of(-DRIVE_V)


def test_making_safe_abandons_a_shot(board, daq):
    prepare(board)
    board.write("prelude_samples", round(board.converters.sample_rate_hz))
    shots = board.status().shots
    board.fire()
    with pytest.raises(DeviceError, match="still playing"):
        board.fire()
    with pytest.raises(DeviceError, match="while a shot is playing"):
        board.upload(table_for(board))
    board.make_safe()
    status = board.status()
    assert (status.enabled, status.playing, status.shots) == (False, False, shots)
    assert monitor_v(daq) == drive_of(0)


def test_closing_zeroes_the_drive(board, daq):
    prepare(board)
    assert monitor_v(daq) == drive_of(-DRIVE_V)
    board.close()
    assert monitor_v(daq) == drive_of(0)
