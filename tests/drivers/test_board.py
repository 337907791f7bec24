import numpy as np
import pytest

from drivers import DeviceError
from firmware.registers import SIMULATION_BITFILE, VERSION
from simulator import Faults, SimulatedRig
from tests.drivers.bench import DRIVE_V, open_driver, prepare, shoot, table_for


def edited_bitfile(tmp_path, old, new):
    text = SIMULATION_BITFILE.read_text(encoding="utf-8")
    assert old in text
    path = tmp_path / "edited.lvbitx"
    path.write_text(text.replace(old, new), encoding="utf-8")
    return path


def test_another_version_is_refused_before_the_logic_runs():
    with SimulatedRig(faults=Faults(wrong_firmware=True)) as sim:
        with pytest.raises(DeviceError, match=f"version {VERSION + 1}.*needs version 1 or 2"):
            open_driver(sim, "board")
        assert sim.is_released
        assert not sim.board.running


def test_a_bitfile_that_answers_only_once_it_runs(sim):
    sim.board.implicit_enable_removed = True
    with open_driver(sim, "board") as board:
        assert (board.read("version"), sim.board.drive_v) == (VERSION, 0)


def test_a_vi_is_given_time_to_start(sim):
    sim.board.version = 0
    sim.clock.after(0.05, lambda: setattr(sim.board, "version", VERSION))
    with open_driver(sim, "board") as board:
        assert board.read("version") == VERSION


def test_the_version_is_checked_again_once_the_logic_runs(sim):
    sim.board.version = 0
    with pytest.raises(DeviceError, match="firmware version 0"):
        open_driver(sim, "board")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (">rest_x1<", ">rest_v1<", "no I16 register rest_x1"),
        ("I16", "I32", "no I16 register live_i"),
        ("<SignatureRegister>", "<SignatureRegister>0", "another bitfile"),
        ("</", "<", "not a readable"),
        ("SignatureRegister", "Other", "not a readable"),
    ],
)
def test_a_wrong_bitfile_is_refused(sim, tmp_path, old, new, complaint):
    with pytest.raises(DeviceError, match=complaint):
        open_driver(sim, "board", bitfile=edited_bitfile(tmp_path, old, new))
    assert sim.is_released
    assert not sim.board.running


def test_a_missing_bitfile_or_board_is_named(sim, tmp_path):
    with pytest.raises(DeviceError, match=r"no bitfile .*loop\.lvbitx"):
        open_driver(sim, "board", bitfile=tmp_path / "loop.lvbitx")
    with pytest.raises(DeviceError, match=r"set board\.resource"):
        open_driver(sim, "board", resource="SimRio0")


@pytest.mark.parametrize("allows_reset", [True, False])
def test_a_board_left_driving_is_made_safe_on_opening(sim, board, allows_reset, recwarn):
    prepare(board)
    sim.clock.sleep(0.001)
    assert sim.board.drive_v == pytest.approx(-DRIVE_V, rel=0.01)
    sim.board.implicit_enable_removed = not allows_reset
    with open_driver(sim, "board") as second:
        assert (sim.board.drive_v, sim.board.enabled, sim.board.running) == (0, False, True)
        assert second.read("output_limit") == 0
    assert not recwarn


@pytest.mark.parametrize(
    "bad", [{"rest_x0": 40_000}, {"prelude_samples": -1}, {"busy": 1}, {"rest_x2": 0}]
)
def test_one_bad_value_means_that_nothing_is_written(board, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        board.write_all({"rest_x1": 5} | bad)
    assert board.read("rest_x1") == 0


def test_numpy_integers_are_taken_and_floats_are_not(board):
    board.write("rest_x1", np.int64(-7))
    with pytest.raises(TypeError):
        board.write("rest_x1", 1.5)
    assert board.read("rest_x1") == -7


def test_a_write_that_does_not_stick_is_reported(sim, board, monkeypatch):
    monkeypatch.setattr(sim.board, "write", lambda *arguments: None)
    with pytest.raises(DeviceError, match="reads back rest_x1 = 0, not 5"):
        board.write("rest_x1", 5)


def test_a_corrupted_upload_is_reported_and_cannot_play(sim, board, monkeypatch):
    prepare(board)
    read = sim.board.read

    def flip_a_bit_of_word_9(address, host_type):
        wrong = host_type == "U32" and sim.world.board.read("table_address") == 9
        return read(address, host_type) ^ wrong

    monkeypatch.setattr(sim.board, "read", flip_a_bit_of_word_9)
    with pytest.raises(DeviceError, match="word 9"):
        board.upload(table_for(board))
    assert (board.read("table_length"), board.read("table_write")) == (0, 0)


def test_an_upload_can_be_abandoned(board):
    def stop():
        raise KeyboardInterrupt

    prepare(board)
    with pytest.raises(KeyboardInterrupt):
        board.upload(table_for(board), stop)
    assert (board.read("table_length"), board.read("table_write")) == (0, 0)


def test_commands_survive_their_counters_wrapping(board, daq):
    board.write_all({"fire": 65535, "heartbeat": 65535, "clear": 65535})
    prepare(board, daq)
    shoot(board, daq)
    assert board.status().shots == 1


def test_a_disabled_board_does_not_fire(board):
    with pytest.raises(DeviceError, match="not enabled"):
        board.fire()


@pytest.mark.parametrize("exception", [None, KeyboardInterrupt()])
def test_a_hiccup_while_closing_still_zeroes_the_drive(sim, board, exception):
    prepare(board)
    sim.faults.fail_setup(1, exception)
    if exception is None:
        board.close()
    else:
        with pytest.raises(KeyboardInterrupt):
            board.close()
    assert sim.is_safe and sim.is_released


def test_an_unreachable_board_is_released_and_left_to_its_watchdog(sim, board):
    prepare(board, watchdog_s=0.1)
    sim.faults.inject("board_dies")
    with pytest.raises(DeviceError, match=r"left to the watchdog.*communication failed"):
        board.close()
    assert sim.is_released
    assert sim.board.drive_v != 0
    sim.clock.sleep(0.11)
    assert sim.board.drive_v == 0
