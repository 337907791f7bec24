"""What the board does, stated in numbers worked out by hand, on the fast form and the Verilog."""

import numba
import numpy as np
import pytest

from firmware.errors import SettingError
from firmware.fast import FastBoard
from firmware.hdl import HdlBoard
from firmware.link import hdl_step
from firmware.registers import FAULT_EXCURSION, FAULT_WATCHDOG, REGISTERS
from firmware.table import pack
from tests.firmware.bench import armed_board, drive, write
from tests.firmware.tools import needs_hdl
from tests.firmware.version_1 import Version1Board


@pytest.fixture(
    params=[FastBoard, *(pytest.param(hdl, marks=needs_hdl) for hdl in (HdlBoard, Version1Board))]
)
def make(request):
    return request.param


def x1_steps(*levels, samples=2):
    """A table of single wells at each of `levels` in turn."""
    starts = np.array([[-32767] * len(levels), levels, [0] * len(levels)]) << 8
    return pack(np.full(len(levels), samples << 32), starts, np.zeros_like(starts))


def test_reset_gives_the_mapped_values_and_no_drive(make):
    board = armed_board(make, prelude_samples=50, fire=1)
    assert drive(board, [5, 5]) == [1000, 1000]
    board.reset()
    assert {name: board.read(name) for name in REGISTERS} == {
        name: register.reset for name, register in REGISTERS.items()
    } | ({"version": 1} if make is Version1Board else {})
    write(board, [("rest_x1", 1000), ("enable", 1)])
    assert drive(board, [5, -5]) == [0, 0]


def test_an_indicator_cannot_be_written(make):
    with pytest.raises(SettingError, match="shot_count is an indicator"):
        make().write("shot_count", 3)


def test_projection_rounds_down_and_saturates(make):
    board = armed_board(make, gain_i=5 << 15, gain_q=-(1 << 15), offset=10)
    for adc_i, adc_q, x in [(3, 0, 17), (-3, 0, 2), (4, 6, 17), (20000, 0, 32767)]:
        board.run([adc_i], [adc_q])
        assert [board.read(name) for name in ("live_i", "live_q", "live_x")] == [adc_i, adc_q, x]
    board.run([-20000], [0])
    assert board.read("live_x") == -32767


def test_lowpass_settles_exactly(make):
    board = armed_board(make, lowpass_alpha=1 << 12)
    drive(board, [1600])
    assert board.read("live_x") == 100
    drive(board, [1600] * 250)
    assert board.read("live_x") == 1600


@pytest.mark.parametrize(
    ("registers", "x", "signs"),
    [
        ({"rest_x0": 7}, [6, 7, 8, 7, 6], "-+++-"),
        ({"hysteresis": 2}, [1, 2, -2, -3, 1], "-++--"),
        ({"hysteresis": -2, "holdoff_samples": 2}, [-3, -2, 0, 1, 2, 1, 0], "-++++--"),
        ({"holdoff_samples": 2}, [1, -1, -1, -1, 1, 1, 1], "+++---+"),
        ({"lead": 2 << 7, "velocity_shift": 0, "rest_x0": 50}, [10, 20, 30, 40], "--++"),
    ],
)
def test_comparator(make, registers, x, signs):
    assert drive(armed_board(make, **registers), x) == [int(f"{sign}1000") for sign in signs]


@pytest.mark.parametrize("hysteresis", [-32768, 0, 32767])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_full_scale_threshold_is_a_single_well(make, side, hysteresis):
    board = armed_board(
        make, hysteresis=hysteresis, lead=2**17 - 1, velocity_shift=0, trip_level=32767
    )
    drive(board, [-side * 32767] * 2)
    board.write("rest_x0", -side * 32767)
    assert drive(board, [32767, -32768] * 5) == [side * 1000] * 10


def test_damping_opposes_the_velocity_and_saturates_at_the_limit(make):
    board = armed_board(make, rest_x0=-32767, rest_damping=48, velocity_shift=0, output_limit=2000)
    assert drive(board, [10, 10, 0, -5000, 5000]) == [970, 1000, 1030, 2000, -2000]


def test_a_shot_is_prelude_then_table_with_its_repeat_then_rest(make):
    words = x1_steps(1, 2, 3, 4)
    board = armed_board(make, words, table_length=4, repeat_first=1, repeat_last=2, repeat_count=1)
    write(board, [("prelude_samples", 3), ("prelude_x0", 32767), ("fire", 1)])
    assert drive(board, [9] * 4) == [-1000] * 3 + [1]
    board.write("fire", 2)  # Ignored, and not remembered.
    assert drive(board, [9] * 11) == [1, 2, 2, 3, 3, 2, 2, 3, 3, 4, 4]
    assert [board.read(name) for name in ("busy", "trigger_count", "shot_count")] == [1, 1, 0]
    assert drive(board, [9] * 3) == [1000] * 3
    assert [board.read(name) for name in ("busy", "trigger_count", "shot_count")] == [0, 1, 1]


@pytest.mark.parametrize("make", [FastBoard, pytest.param(HdlBoard, marks=needs_hdl)])
def test_a_shot_keeps_to_the_registers_that_it_began_with(make):
    board = armed_board(make, x1_steps(1, 2, 3), table_length=3, prelude_samples=2, fire=1)
    assert drive(board, [9]) == [1000]
    write(board, [("prelude_samples", 0), ("table_length", 1), ("repeat_count", 1)])
    assert drive(board, [9] * 8) == [1000, 1, 1, 2, 2, 3, 3, 1000]
    board.write("fire", 2)
    assert drive(board, [9] * 5) == [1, 1, 1, 1, 1000]


def test_the_table_reads_back_and_is_locked_during_a_shot(make):
    words = x1_steps(1, 2)
    board = armed_board(make, words, table_length=2, fire=1)
    drive(board, [0])
    write(board, [("table_address", 1), ("table_data", 99), ("table_write", 1), ("table_write", 0)])
    for address, word in enumerate(words):
        board.write("table_address", address)
        assert board.read("table_readback") == word


def test_disabling_zeroes_the_drive_at_once_and_abandons_the_shot(make):
    board = armed_board(make, prelude_samples=5, fire=1)
    assert drive(board, [9]) == [1000]
    board.write("enable", 0)
    assert board.read("live_drive") == 0
    assert drive(board, [32767] * 9) == [0] * 9
    assert [board.read(name) for name in ("busy", "shot_count", "faults")] == [0, 0, 0]


def test_watchdog_latches_until_cleared(make):
    board = armed_board(make, watchdog_samples=3, prelude_samples=2)
    for beat in range(1, 4):
        board.write("heartbeat", beat)
        assert drive(board, [9] * 3) == [1000] * 3
    assert drive(board, [9]) == [0]
    write(board, [("heartbeat", 9), ("fire", 1)])
    assert drive(board, [9]) == [0]
    assert (board.read("faults"), board.read("trigger_count")) == (FAULT_WATCHDOG, 0)
    write(board, [("clear", 1), ("fire", 2)])
    assert drive(board, [9]) == [1000]
    assert (board.read("faults"), board.read("trigger_count")) == (0, 1)


@pytest.mark.parametrize("side", [-1, 1])
def test_trip_zeroes_the_very_sample_and_latches(make, side):
    board = armed_board(make, trip_level=500)
    assert drive(board, [side * 500, side * 501, 0]) == [side * 1000, 0, 0]
    write(board, [("enable", 0), ("enable", 1)])
    assert drive(board, [0]) == [0]
    assert board.read("faults") == FAULT_EXCURSION


@needs_hdl
def test_a_kernel_can_step_the_verilog():
    step = numba.njit(lambda address, handle, x: hdl_step(address, handle, x, 0))
    board = armed_board(HdlBoard, prelude_samples=2, fire=1)
    assert [step(*board.link, x) for x in (-4, 4, -4)] == [(-1000, 1), (1000, 1), (-1000, 0)]
